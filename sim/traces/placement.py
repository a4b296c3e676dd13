"""Where a trace lies against a rig, and how to move it there."""

from dataclasses import replace

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.sim.traces.trace import Trace

_MAX_POINTS = 20_000  # enough to find a crowd's outline


def share_outside(trace: Trace, rig: Rig) -> float:
    """The share of samples that lie beyond the floor that the rig serves."""
    low, high = _floor(rig)
    xy = trace.position_m[:, :2]
    return float(((xy < low) | (xy > high)).any(axis=1).mean()) if len(xy) else 0.0


def fit(trace: Trace, rig: Rig) -> Trace:
    """Turn a trace about z and shift it along the floor, to the middle of the rig. Distances and heights are kept.

    The turn is the whole degree at which the trace's outline takes the least of the floor's length or width.
    """
    xy = trace.position_m[:, :2]
    if not len(xy):
        return trace
    if trace.csi:
        raise InputError("--fit would move the users away from where their CSI was measured. Leave it out.")
    low, high = _floor(rig)
    points = xy[np.random.default_rng(0).permutation(len(xy))[:_MAX_POINTS]]
    turns = [_turn(degrees) for degrees in sorted(range(-89, 91), key=abs)]  # a tie goes to the least turn
    outlines = [_outline(points @ turn) for turn in turns]
    best = np.argmin([((far - near) / (high - low)).max().round(9) for near, far in outlines])
    turned = xy @ turns[best]
    # A tracker's stray fixes must not pull everyone else off the rig: they count only where there is room for them.
    whole = turned.min(axis=0), turned.max(axis=0)
    middle = np.where(whole[1] - whole[0] <= high - low, np.mean(whole, axis=0), np.mean(outlines[best], axis=0))
    return replace(trace, position_m=np.column_stack([turned - middle + (low + high) / 2, trace.position_m[:, 2]]))


def _floor(rig: Rig) -> tuple[FloatArray, FloatArray]:
    """Two corners: the slots' bounding box, at least as long and as wide as twice the waveguides' height."""
    geometry = rig.geometry
    low = np.array([geometry.slot_x_m.min(), geometry.y_m.min()])
    high = np.array([geometry.slot_x_m.max(), geometry.y_m.max()])
    margin = np.maximum(geometry.height_m - (high - low) / 2, 1e-9)
    return low - margin, high + margin


def _turn(degrees: float) -> FloatArray:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def _outline(xy: FloatArray) -> FloatArray:
    return np.quantile(xy, [0.005, 0.995], axis=0)
