"""Draws a trace, to show at a glance whether it was read rightly."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pinchloop.controller.inputs.errors import printable
from pinchloop.sim.traces.trace import MAX_GAP_S, Trace

_COLOURS = 10
_MAX_POINTS = 200_000


def plot_trace(trace: Trace, path: Path, title: str) -> None:
    """The users' paths from above, and their heights over time. A line breaks where its user is absent."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    floor, heights = figure.subplots(2, height_ratios=[3, 1])
    order = np.argsort(trace.user, kind="stable")
    stay = np.cumsum(np.r_[True, (np.diff(trace.user[order]) != 0) | (np.diff(trace.t_s[order]).round(9) > MAX_GAP_S)])
    shown = slice(None, None, 1 + len(order) // _MAX_POINTS)
    order, stay = order[shown], stay[shown]
    lines = []
    for colour in range(min(_COLOURS, len(trace.users))):  # one line a colour, so that a crowd draws quickly
        own = trace.user[order] % _COLOURS == colour
        points = np.column_stack([trace.t_s[order[own]], trace.position_m[order[own]]])
        breaks = np.flatnonzero(np.diff(stay[own])) + 1
        t, x, y, z = np.insert(points, breaks, np.nan, axis=0).T
        starts = [0, *(breaks + np.arange(1, len(breaks) + 1)).tolist()] if len(t) else []
        lines += floor.plot(x, y, f"C{colour}o-", linewidth=0.8, markersize=3, markevery=starts)
        heights.plot(t, z, f"C{colour}o-", linewidth=0.8, markersize=3, markevery=starts)
    floor.set(xlabel="x (m)", ylabel="y (m)")
    floor.set_aspect("equal", adjustable="datalim")
    floor.set_title(f"{printable(title)}: paths from above, each from its dot", parse_math=False)
    heights.set(xlabel="time from the first sample (s)", ylabel="z (m)")
    if len(trace.users) <= _COLOURS:
        legend = figure.legend(lines, [f" {printable(name, 30)}" for name in trace.users], loc="outside right upper")
        for text in legend.get_texts():
            text.set_parse_math(False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id in a script that the font lacks
        figure.savefig(path, dpi=120)
