"""pinchloop study"""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pinchloop.commands.common import (
    ForceOption,
    RigArgument,
    RigOption,
    SetOption,
    check_output,
    err,
    load_rig,
    one_rig,
    out,
)
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.sim.study.room import Room

log = logging.getLogger(__name__)

_MAX_VALUES = 100
_MAX_DEPLOYMENTS = 100_000


def _values(what: str) -> Any:
    return typer.Option(metavar="LIST", help=f"{what}: A,B,C or FIRST:LAST:STEP.")


def study(
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    settings: SetOption = None,
    folder: Annotated[Path, typer.Option("--out", help="The folder for the images and CSV files.")] = Path("study"),
    power_dbm: Annotated[str, _values("Users' powers")] = "-30:20:5",
    length_m: Annotated[str | None, _values("Room lengths, by default a third to twice the rig's")] = None,
    beam_width: Annotated[str, _values("Beam widths")] = "1,2,4,8,16,32,64,128,256,512,1024",
    slots: Annotated[str, _values("Slot counts")] = "4,7,16,31,61,121,241",
    user_counts: Annotated[str, _values("Numbers of users, for each kind of transmitter")] = "1,2,4,8,16,32",
    users: Annotated[int, typer.Option(min=1, max=limits.MAX_USERS, help="Users in the other plots.")] = 4,
    deployments: Annotated[int, typer.Option(min=2, max=_MAX_DEPLOYMENTS, help="For each point.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="Of the deployments.")] = 0,
    exact_ms: Annotated[
        float, typer.Option(help="Leave the exact search out where it typically needs more than this.")
    ] = 10,
    force: ForceOption = False,
) -> None:
    """Sweep the searches over random deployments of users, and draw their MSE and run time."""
    ranges: dict[str, list[Any]] = {
        "power_dbm": _parse("--power-dbm", power_dbm, -200, 100),
        "beam_width": _whole("--beam-width", beam_width, limits.MAX_BEAM_WIDTH),
        "slots": _whole("--slots", slots, limits.MAX_SLOTS),
        "users": _whole("--user-counts", user_counts, limits.MAX_USERS),
    }
    if not 0 <= exact_ms <= 1e6:
        raise InputError(f"--exact-ms is {exact_ms:g}. Give 0 to 1,000,000.")

    from rich.progress import Progress

    from pinchloop.controller.search import warm
    from pinchloop.sim.study.figures import draw
    from pinchloop.sim.study.room import Room
    from pinchloop.sim.study.sweeps import PLOTS, sweep

    room = Room(load_rig(one_rig(rig_argument, rig_option), settings), users, deployments, seed)
    ranges["length_m"] = (
        [room.length_m * thirds / 3 for thirds in range(1, 7)]
        if length_m is None
        else _parse("--length-m", length_m, 0.001, limits.MAX_COORDINATE_M)
    )
    _check_sizes(room, max(ranges["slots"]), max(ranges["beam_width"]), max(ranges["users"]))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in PLOTS:
        check_output(folder / f"{name}.png", force)
        check_output(folder / f"{name}.csv", force)

    warm()
    log.info("Sweeping %s deployments for each point.", f"{deployments:,}")
    with Progress(console=err, transient=True, disable=not err.is_terminal) as progress:
        task = progress.add_task("Sweeping", total=1)
        plots = sweep(room, ranges, int(exact_ms * 1e6), lambda share: progress.update(task, completed=share))
    for plot in plots:
        plot.write_csv(folder / f"{plot.name}.csv", room)
    for plot in plots:
        draw(plot, room, folder / f"{plot.name}.png")
        out.print(f"{folder / plot.name}.png and .csv", soft_wrap=True)
        if plot.left_out and plot.quantity == "mse":
            where = ", ".join(f"{value:g}" for value in sorted(set(plot.left_out)))
            log.warning("The exact search is left out at %s = %s. Raise --exact-ms to have it.", plot.varied, where)


def _parse(option: str, text: str, lowest: float, highest: float) -> list[float]:
    given = f'{option} is "{printable(text)}".'
    values: set[float] = set()
    for item in text.split(","):
        try:
            numbers = [float(part) for part in item.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3):
            raise InputError(f"{given} Give numbers as A,B,C or FIRST:LAST:STEP.")
        first, last, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], 1)
        if not (lowest <= first <= highest and lowest <= last <= highest):
            raise InputError(f"{given} Give values from {lowest:,} to {highest:,.0f}.")
        if not (first <= last and 0 < step < math.inf):
            raise InputError(f"{given} Give FIRST no greater than LAST, and a STEP above 0.")
        steps = int(min((last - first) / step + 1e-9, _MAX_VALUES))
        values |= {round(first + index * step, 9) for index in range(steps + 1)}
        if steps == _MAX_VALUES or len(values) > _MAX_VALUES:
            raise InputError(f"{given} The limit is {_MAX_VALUES} values.")
    return sorted(values)


def _whole(option: str, text: str, highest: int) -> list[int]:
    values = _parse(option, text, 1, highest)
    if any(value % 1 for value in values):
        raise InputError(f'{option} is "{printable(text)}". Give whole numbers.')
    return [int(value) for value in values]


def _check_sizes(room: "Room", most_slots: int, widest: int, most_users: int) -> None:
    from pinchloop.controller.search import check_beam

    count, slots = room.rig.geometry.enabled.shape
    if count * max(max(slots, most_slots) * room.users, slots * most_users) > limits.MAX_TABLE_ENTRIES:
        raise InputError(
            f"A table would pass the limit of {limits.MAX_TABLE_ENTRIES:,} entries. "
            "Lower --users, --user-counts or --slots."
        )
    check_beam((count, slots, room.users), widest)
    check_beam((count, max(slots, most_slots), room.users), room.own.beam_width)
    check_beam((count, slots, most_users), room.own.beam_width)
