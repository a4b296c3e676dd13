"""Draws a trace, to show at a glance whether it was read rightly."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.inputs.errors import printable
from pinchloop.sim.traces.trace import MAX_GAP_S, Trace

_COLOURS = 10
_MAX_POINTS = 200_000


def plot_trace(trace: Trace, geometry: Geometry, path: Path, title: str) -> None:
    """The users' paths from above, with the rig, and their heights. A line breaks where its user is absent."""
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
        _draw_rig(floor, geometry)
        for _ in range(2):  # the labels need the final scale, and the room that they take changes it
            figure.draw_without_rendering()
            for label in list(floor.texts):
                label.remove()
            _number_waveguides(floor, geometry)
        figure.savefig(path, dpi=120)


def _draw_rig(floor: Axes, geometry: Geometry) -> None:
    for x_m, y_m, feed_m, enabled in zip(
        geometry.slot_x_m, geometry.y_m, geometry.feed_x_m, geometry.enabled, strict=True
    ):
        floor.plot([min(feed_m, x_m.min()), max(feed_m, x_m.max())], [y_m, y_m], color="0.7", linewidth=1, zorder=1)
        floor.plot(x_m[enabled], np.full(enabled.sum(), y_m), "|", color="0.6", markersize=3, zorder=1)


def _number_waveguides(floor: Axes, geometry: Geometry) -> None:
    """In the right margin, spread as far as it takes to keep them apart, each with a line to its waveguide."""
    low, high = floor.get_ylim()
    count, order = len(geometry.y_m), np.argsort(geometry.y_m)
    height_pt = floor.bbox.height * 72 / floor.figure.dpi
    pitch_pt = min(10, height_pt / count)
    wanted_pt = (geometry.y_m[order] - low) / (high - low) * height_pt
    rungs_pt = pitch_pt * np.arange(count)
    slack_pt = wanted_pt - rungs_pt
    slack_pt = (np.maximum.accumulate(slack_pt) + np.minimum.accumulate(slack_pt[::-1])[::-1]) / 2
    placed_pt = rungs_pt + np.clip(slack_pt, 0, height_pt - rungs_pt[-1])
    for m, y_pt in zip(order.tolist(), placed_pt, strict=True):
        floor.annotate(
            f"waveguide {m}",
            (geometry.slot_x_m[m].max(), geometry.y_m[m]),
            (1.02, y_pt / height_pt),
            textcoords="axes fraction",
            va="center",
            color="0.35",
            fontsize=0.8 * pitch_pt,
            arrowprops={"arrowstyle": "-", "color": "0.8", "linewidth": 0.5, "linestyle": ":", "relpos": (0, 0.5)},
        )
