"""Reads a trace of any format."""

from dataclasses import replace
from gzip import GzipFile
from os import PathLike
from pathlib import Path

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces import plausibility
from pinchloop.sim.traces.csi import read_csi
from pinchloop.sim.traces.json_lines import is_json_lines, read_json_lines
from pinchloop.sim.traces.names import METRES_PER, unit_named
from pinchloop.sim.traces.samples import UP, Samples, in_metres, upright
from pinchloop.sim.traces.source import as_text, kind_of, unpacked
from pinchloop.sim.traces.tabular import read_table
from pinchloop.sim.traces.trace import Trace
from pinchloop.sim.traces.updates import from_updates


def read_trace(
    path: str | PathLike[str],
    *,
    columns: str | None = None,
    fps: float | None = None,
    unit: str | None = None,
    up: str | None = None,
    topic: str | None = None,
) -> Trace:
    """Read users' positions, or CSI, from a file whose content shows its format.

    The options give what a file cannot say, and override what it does:
    columns: what a table's columns hold, in order, such as "frame,user,x,y"; _ skips one.
    fps: frames a second, where time counts frames.
    unit: of positions: m, dm, cm, mm, ft or in.
    up: the file's axis that points up: z, y, x, -z, -y or -x.

    Raises `InputError` for a file that is broken, ambiguous or implausible. See `Trace.notes` for what was assumed.
    """
    if fps is not None and not 1e-3 <= fps <= 1e9:
        raise InputError(f"--fps is {fps:g}. Give the frames a second, from 0.001 to 1e9.")
    if unit is not None and unit_named(unit) not in METRES_PER:
        raise InputError(f'--unit is "{printable(unit)}". Use one of {", ".join(METRES_PER)}.')
    if up is not None and (up := up.lower().removeprefix("+")) not in UP:
        raise InputError(f'--up is "{printable(up)}". Use one of {", ".join(UP)}.')
    if topic is not None:
        raise InputError(f"{printable(path, 300)} is not read as a ROS bag. Leave out --topic.")
    try:
        return _read(Path(path), columns, fps, unit and unit_named(unit), up)
    except InputError as error:
        name = printable(path, 300)
        raise InputError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None


def _read(path: Path, columns: str | None, fps: float | None, unit: str | None, up: str | None) -> Trace:
    with unpacked(path) as file:
        kind = kind_of(file)
        if kind == "text":
            with as_text(file) as text:
                if not is_json_lines(text):
                    return read_table(text, columns, fps, unit, up)
                trace = read_json_lines(text, fps)
        elif kind == "recording":
            from pinchloop.controller.recording import read_updates

            if isinstance(file, GzipFile):
                raise InputError("It is a recording packed with gzip. Unpack it with gunzip.")
            if fps is not None:
                raise InputError("A recording has its own times. Leave out --fps.")
            trace = from_updates(read_updates(path), "recording")
        else:
            trace = read_csi(file, kind, fps)
    if columns is not None:
        raise InputError("It is not a table. Leave out --columns.")
    trace = replace(trace, position_m=upright(in_metres(trace.position_m, METRES_PER[unit or "m"]), up or "z"))
    if kind == "recording":  # what a daemon was sent is the fact of the matter, however odd
        return trace
    samples = Samples(np.rint(trace.t_s * 1e9).astype(np.int64), trace.user, trace.users, trace.position_m).by_user()
    notes = plausibility.speed(samples, unit_given=unit is not None) + plausibility.spacing(samples, refuse=False)
    return replace(trace, notes=(*trace.notes, *notes))
