"""`pinchloop trace`: say how a file was read, and write it as a clean trace."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pinchloop.commands import trace_options as reading
from pinchloop.commands.common import (
    ForceOption,
    JsonOption,
    RigArgument,
    RigOption,
    check_output,
    load_rig,
    one_rig,
    out,
)
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.sim.traces import Trace

log = logging.getLogger(__name__)


def trace(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A tracker's export, a ROS bag, a recording, or CSI.")],
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    columns: reading.Columns = None,
    fps: reading.Fps = None,
    unit: reading.Unit = None,
    up: reading.Up = None,
    time_unit: reading.TimeUnit = None,
    topic: reading.Topic = None,
    users: reading.Users = None,
    start: reading.Start = None,
    end: reading.End = None,
    clean: Annotated[
        Path | None, typer.Option("--out", metavar="F", help="Write a clean trace: CSV of t,user,x,y[,z].")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", metavar="F", help="Draw the users' paths and the rig, as .png, .svg or .pdf."),
    ] = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Say how a file was read, and write it as a clean trace."""
    check_output(clean, force, path)
    check_output(plot, force, path, clean)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot cannot write {plot}. End the name in .png, .svg or .pdf.")

    from pinchloop.sim.traces.write import write_trace
    from pinchloop.sim.world.crowd import Crowd

    rig = load_rig(one_rig(rig_argument, rig_option))
    read = reading.load_trace(path, columns, fps, unit, up, users, start, end, topic, time_unit)
    if (at_once := Crowd(read).most_at_once) > limits.MAX_USERS:
        raise InputError(
            f"{path} has {at_once:,} users at once, and the limit is {limits.MAX_USERS}. "
            f"Choose with --users, from {printable(', '.join(read.users), 200)}"
        )
    for note in read.notes:
        log.info("%s", note)
    if (clean or plot) and not len(read.t_s):
        raise InputError(f"{path} holds CSI and no positions, so --out and --plot have nothing to show. Replay it.")
    if clean:
        write_trace(read, clean)
        if read.csi:
            log.warning("%s has the positions alone: a clean trace holds no CSI.", clean)
    if plot:
        from pinchloop.sim.traces.plot import plot_trace

        plot_trace(read, rig.geometry, plot, path.name)
    summary = _summary(read, at_once)
    if as_json:
        print(json.dumps(summary))
    else:
        _show(summary)


def _summary(read: "Trace", at_once: int) -> dict[str, Any]:
    spans = [[float(axis.min()), float(axis.max())] if len(axis) else None for axis in read.position_m.T]
    return {
        "format": read.format,
        "users": len(read.users),
        "samples": len(read.t_s),
        "skipped": read.skipped,
        "duration_s": read.duration_s,
        "start_s": read.start_ns / 10**9,
        "ids": list(read.users),
        "most_at_once": max([at_once, *(len(update.users) for _, update in read.csi)]),
        "csi_updates": len(read.csi),
        **dict(zip(("x_m", "y_m", "z_m"), spans, strict=True)),
        "read_as": dict(read.read_as),
        "notes": list(read.notes),
    }


def _show(summary: dict[str, Any]) -> None:
    from rich.table import Table

    ids = summary["ids"]
    listed = ", ".join(printable(name, 40) for name in ids[:8]) + (", …" if len(ids) > 8 else "")
    rows = {
        "format": summary["format"],
        **summary["read_as"],
        "users": f"{len(ids):,}, at most {summary['most_at_once']} at once: {listed}",
        "samples": f"{summary['samples']:,}, and {summary['skipped']:,} skipped as lost or repeated",
        **({"CSI": f"{summary['csi_updates']:,} updates"} if summary["csi_updates"] else {}),
        "duration": f"{summary['duration_s']:,.3f} s, from t = {summary['start_s']:.3f} s",
        **{axis: f"{span[0]:.3f} to {span[1]:.3f} m" for axis in "xyz" if (span := summary[f"{axis}_m"])},
    }
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, text in rows.items():
        table.add_row(name, text)
    out.print(table)
