"""Reads a trace of any format."""

from os import PathLike
from pathlib import Path

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.arrays.hdf5 import HDF5
from pinchloop.sim.traces.arrays.mat import MAT
from pinchloop.sim.traces.arrays.npz import NPZ
from pinchloop.sim.traces.messages.json_lines import JSON_LINES
from pinchloop.sim.traces.messages.recording import RECORDING
from pinchloop.sim.traces.reading.finish import finish
from pinchloop.sim.traces.reading.interface import Options
from pinchloop.sim.traces.reading.refusals import refusal
from pinchloop.sim.traces.reading.source import opened
from pinchloop.sim.traces.ros.bag import BAG
from pinchloop.sim.traces.streams.reader import STREAMS
from pinchloop.sim.traces.tables.reader import TABLE
from pinchloop.sim.traces.trace import Trace

FORMATS = (BAG, RECORDING, NPZ, MAT, HDF5, JSON_LINES, *STREAMS, TABLE)
"""The first that recognises a file reads it."""


def read_trace(
    path: str | PathLike[str],
    *,
    columns: str | None = None,
    fps: float | None = None,
    unit: str | None = None,
    up: str | None = None,
    topic: str | None = None,
    time_unit: str | None = None,
) -> Trace:
    """Read users' positions, or CSI, from a file whose content shows its format.

    The options give what a file cannot say, and override what it does:
    columns: what a table's columns hold, in order, such as "frame,user,x,y"; _ skips one.
    fps: frames a second, where time counts frames.
    unit: of positions: m, dm, cm, mm, ft or in.
    up: the file's axis that points up: z, y, x, -z, -y or -x.
    topic: which topic of a ROS bag. Several go with commas, and * matches any text.
    time_unit: of times that are plain numbers: s, ms, us, ns, min, h or days.

    Raises `InputError` for a file that is broken, ambiguous or implausible. See `Trace.notes` for what was assumed.
    """
    options = Options.checked(columns, fps, unit, up, topic, time_unit)
    try:
        with opened(Path(path)) as source:
            format = next((each for each in FORMATS if each.recognises(source, options)), None)
            if format is None:
                raise InputError(refusal(source))
            if unusable := [flag for flag in options.flags if flag not in format.flags]:
                raise InputError(f"It is {format.noun}. Leave out {unusable[0]}.")
            reading = format.read(source, options)
        return finish(reading, options, format.flags)
    except InputError as error:
        name = printable(path, 300)
        raise InputError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None
