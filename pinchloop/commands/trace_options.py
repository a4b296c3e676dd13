"""The options that say how to read a trace, which `trace` and `replay` share."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pinchloop.sim.traces import Trace

Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="What the columns hold, in order, such as frame,user,x,y. Use t, frame, user, x, y, z, and _ to skip one.",
    ),
]
Fps = Annotated[float | None, typer.Option("--fps", metavar="HZ", help="Frames a second, where time counts frames.")]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="The unit of x, y and z: m, dm, cm, mm, ft or in.")
]
Up = Annotated[
    str | None, typer.Option("--up", metavar="AXIS", help="The tracker's axis that points up: z, y, x, -z, -y or -x.")
]
TimeUnit = Annotated[
    str | None, typer.Option("--time-unit", metavar="UNIT", help="The unit of times: s, ms, us, ns, min, h or days.")
]
Topic = Annotated[
    str | None, typer.Option("--topic", metavar="NAME", help="Which topic of a ROS bag. Several go with commas.")
]
Users = Annotated[
    str | None, typer.Option("--users", metavar="IDS", help="Keep only these users, with commas between them.")
]
Start = Annotated[
    float | None, typer.Option("--start", metavar="S", help="Begin this many seconds after the first sample.")
]
End = Annotated[float | None, typer.Option("--end", metavar="S", help="End this many seconds after the first sample.")]


def load_trace(
    path: Path,
    columns: str | None,
    fps: float | None,
    unit: str | None,
    up: str | None,
    users: str | None,
    start: float | None,
    end: float | None,
    topic: str | None = None,
    time_unit: str | None = None,
) -> "Trace":
    from pinchloop.sim.traces import read_trace

    trace = read_trace(path, columns=columns, fps=fps, unit=unit, up=up, topic=topic, time_unit=time_unit)
    return trace.select(None if users is None else user_names(users, trace.users), start, end)


def user_names(option: str, known: Collection[str]) -> list[str]:
    """--users is read as a row of CSV, so that an id with a comma can be quoted."""
    from pinchloop.sim.traces.values.ids import read_id

    if option in known:
        return [option]
    names = [name.strip() for row in csv.reader(option.splitlines(), skipinitialspace=True) for name in row]
    return [name if name in known else read_id(name) for name in names]
