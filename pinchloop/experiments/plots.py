"""Draws a sweep or a trial."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pinchloop.controller.inputs.errors import printable
from pinchloop.experiments.intervals import Interval
from pinchloop.experiments.means import Points, caption

_STYLE: Any = {"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42}  # names stay text
# Okabe and Ito's colours, for colour-blind readers. The markers tell the lines apart in grey too.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS = "os^DvPX*"
_MOST_PANELS = 24


def draw_sweep(found: Points, keys: Sequence[str], traces: int, path: Path) -> None:
    """The first key runs along x, and each setting of the others has a panel."""
    policies = list(dict.fromkeys(policy for each in found.values() for policy in each))
    panels = list(dict.fromkeys(setting[1:] for setting in found))
    shown = panels[:_MOST_PANELS]
    columns = len(shown) if len(shown) < 4 else math.ceil(math.sqrt(len(shown)))
    lines = math.ceil(len(shown) / columns)
    with rc_context(_STYLE):
        figure = Figure(figsize=(2.8 + 3.6 * columns, 1.2 + 3.1 * lines), layout="constrained")
        grid = figure.subplots(lines, columns, sharey=True, squeeze=False)
        for axes, panel in zip(grid.flat, shown, strict=False):
            along = {setting[0] if keys else "": each for setting, each in found.items() if setting[1:] == panel}
            _panel(axes, along, policies)
            title = "\n".join(f"{key} = {printable(value)}" for key, value in zip(keys[1:], panel, strict=True))
            axes.set_title(title, fontsize=9)
            axes.set_xlabel(keys[0] if keys else "")
        for axes in grid.flat[len(shown) :]:
            axes.remove()
        for axes in grid[:, 0]:
            axes.set_ylabel("True MSE")
        _scale(grid[0, 0], [point.mean for each in found.values() for point in each.values()])
        labels = [printable(policy) for policy in policies]
        figure.legend(grid[0, 0].containers, labels, loc="outside lower center", ncols=2 + columns, frameon=False)
        more = f"\nThe first {len(shown)} of {len(panels)} panels" if shown != panels else ""
        figure.suptitle(caption(found, traces) + more, fontsize=9)
        figure.savefig(path, dpi=150)


def draw_trial(summary: dict[str, Any], path: Path) -> None:
    """A row for each measured value: its blocks over time, and each policy's mean."""
    blocks, policies = summary["blocks"], summary["policies"]
    names = list(dict.fromkeys(name for block in blocks for name in block["values"]))[:_MOST_PANELS]
    with rc_context(_STYLE):
        figure = Figure(figsize=(7.2, 1 + 2.6 * len(names)), layout="constrained")
        grid = figure.subplots(len(names), 2, sharey="row", squeeze=False, width_ratios=[4, 1])
        for (course, means), name in zip(grid, names, strict=True):
            for index, policy in enumerate(policies):
                for block in (each for each in blocks if each["policy"] == policy and name in each["values"]):
                    span_s = [block[key] - blocks[0]["start_t"] for key in ("start_t", "end_t")]
                    course.plot(span_s, [block["values"][name]] * 2, **_pen(index), markersize=3, linewidth=2)
            course.set(xlabel="Time (s)", ylabel=printable(name, 40))
            course.grid(alpha=0.3)
            each = {policy: Interval(*values[name].values()) for policy, values in policies.items() if name in values}
            _panel(means, {"Mean": each}, list(policies))
        labels = list(map(printable, policies))
        figure.legend(grid[0, 1].containers, labels, loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle("What the lab measured in each block, and the means with 95% intervals", fontsize=9)
        figure.savefig(path, dpi=150)


def _pen(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def _panel(axes: Axes, along: dict[str, dict[str, Interval]], policies: list[str]) -> None:
    try:
        places, numeric = {value: float(value) for value in along}, len(along) > 1
    except ValueError:
        numeric = False
    if not numeric:
        places = {value: float(index) for index, value in enumerate(along)}
        axes.set_xlim(-0.5, len(along) - 0.5)
    elif min(places.values()) > 0 and max(places.values()) > 12 * min(places.values()):
        axes.set_xscale("log")
    for index, policy in enumerate(policies):
        shift = 0 if numeric else 0.6 * ((index + 0.5) / len(policies) - 0.5)
        line = sorted((places[value] + shift, each[policy]) for value, each in along.items() if policy in each)
        axes.errorbar(
            [x for x, _ in line],
            [point.mean for _, point in line],
            [0 if point.high is None else point.high - point.mean for _, point in line],
            **_pen(index),
            linestyle="-" if numeric else "none",
            markersize=5,
            linewidth=1.2,
            capsize=3,
        )
    if not numeric or len(along) <= 8:
        axes.set_xticks(list(places.values()), [printable(value, 24) for value in places])
        axes.set_xticks([], minor=True)
    elif axes.get_xscale() == "log":
        axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def _scale(axes: Axes, means: list[float]) -> None:
    if max(means) > 20 * min(means) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(means) < 300 * min(means) else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        axes.set_ylim(bottom=0)
