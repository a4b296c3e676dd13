"""Sums a sweep's rows up over their seeds, and draws them."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pinchloop.controller.inputs.errors import printable
from pinchloop.experiments.intervals import Interval, interval
from pinchloop.experiments.sheet import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Points = dict[tuple[str, ...], dict[str, Interval]]
"""The MSE by the varied keys' values, and then by policy."""

# Okabe and Ito's colours, for colour-blind readers. The markers tell the lines apart in grey too.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS = "os^DvPX*"
_MOST_PANELS = 24


def points(rows: Sequence[Row], keys: Sequence[str], traces: int) -> Points:
    """One value is a seed's mean over the traces. A seed that lacks one of them is left out: it would skew the rest."""
    errors: defaultdict[tuple[tuple[str, ...], str], defaultdict[str, list[float]]]
    errors = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row["mse"]:
            errors[tuple(row[key] for key in keys), row["policy"]][row["seed"]].append(float(row["mse"]))
    found: Points = {}
    for (setting, policy), seeds in errors.items():
        if whole := [statistics.mean(each) for each in seeds.values() if len(each) == traces]:
            found.setdefault(setting, {})[policy] = interval(whole)
    return found


def draw(found: Points, keys: Sequence[str], traces: int, path: Path) -> None:
    """The first key runs along x, and each setting of the others has a panel."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    policies = list(dict.fromkeys(policy for each in found.values() for policy in each))
    panels = list(dict.fromkeys(setting[1:] for setting in found))
    shown = panels[:_MOST_PANELS]
    columns = len(shown) if len(shown) < 4 else math.ceil(math.sqrt(len(shown)))
    lines = math.ceil(len(shown) / columns)
    with rc_context({"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42}):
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


def caption(found: Points, traces: int) -> str:
    counts = [point.values for each in found.values() for point in each.values()]
    what = "Emulated" if traces == 1 else f"Emulated, mean of {traces} traces"
    if max(counts) == 1:
        return f"{what}; one seed, so no intervals"
    return f"{what}; 95% intervals over {'up to ' * (min(counts) < max(counts))}{max(counts)} seeds"


def _panel(axes: "Axes", along: dict[str, dict[str, Interval]], policies: list[str]) -> None:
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
            color=_COLOURS[index % len(_COLOURS)],
            marker=_MARKERS[index % len(_MARKERS)],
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


def _scale(axes: "Axes", means: list[float]) -> None:
    if max(means) > 20 * min(means) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        axes.set_ylim(bottom=0)
