"""`pinchloop.replay`: one policy on one trace, with the truth over time."""

import warnings
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.loop.consulting import named_after
from pinchloop.controller.own.calling import OwnPolicy
from pinchloop.controller.recording import Recording
from pinchloop.sim import traces
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.replay.score import Scored
from pinchloop.sim.world.coverage import caveat
from pinchloop.sim.world.radio import Radio


@dataclass(frozen=True, eq=False)
class Run:
    """What `replay` returns. The arrays hold the truth every 2 ms, at the T instants when anyone is present."""

    summary: dict[str, Any]
    """What `pinchloop replay --json` prints."""
    t_s: FloatArray = field(repr=False)
    """[T], from the trace's first sample"""
    mse: FloatArray = field(repr=False)
    """[T]. Its mean is the summary's."""
    mse_parked: FloatArray = field(repr=False)
    """[T]"""
    pinch_x_m: FloatArray = field(repr=False)
    """[T, M], NaN while a pinch is dark"""


def replay(
    trace: str | PathLike[str] | traces.Trace, rig: Rig | None = None, policy: str | OwnPolicy | None = None
) -> Run:
    """Run the closed loop on a trace, with emulated boards and sensors, in virtual time.

    trace: a file in any known format, a recording, or a `Trace`
    rig: without one, the rig of a recording that is given by its path, or else the default
    policy: in place of the rig's: a name, "file.py:name", "package.module:name", a function or a class
    """
    if not isinstance(rig, Rig | None):
        raise InputError(f"replay takes a Rig, not a {type(rig).__name__}. Read a file with Rig.load(path).")
    if isinstance(trace, str | PathLike):
        path, trace = trace, traces.read_trace(trace)
        if rig is None and trace.format == "recording":
            rig = Recording(path).rig_to_run(None if policy is None else "parked")
    elif not isinstance(trace, traces.Trace):
        raise InputError(f"replay takes a path or a Trace, not a {type(trace).__name__}.")
    rig, own = rig or Rig(), policy if callable(policy) else None
    if own is not None:
        rig = named_after(rig, own)
    elif policy is not None:
        rig = rig.replace(control={"policy": policy})
    if share := traces.share_outside(trace, rig):
        warnings.warn(
            f"{share:.1%} of the trace's samples lie outside the rig. Check the rig and the unit.", stacklevel=2
        )
    engine, parts = Replay(rig, trace, own=own), list[Scored]()
    engine.score.listeners.append(parts.append)
    summary = {"policy": rig.control.policy, **asdict(engine.run())}
    if words := caveat(summary):
        warnings.warn(words, stacklevel=2)
    x_m = np.concatenate([np.empty((0, len(rig.geometry.y_m))), *(part.x_m for part in parts)])
    return Run(
        summary,
        t_s=np.concatenate([[], *(part.t_s for part in parts)]),
        mse=np.concatenate([[], *(part.figures["mse"] for part in parts)]),
        mse_parked=np.concatenate([[], *(part.figures["mse_parked"] for part in parts)]),
        pinch_x_m=Radio(rig).true_x_m(x_m),
    )
