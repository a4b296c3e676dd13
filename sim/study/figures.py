"""Draws a plot of the study."""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pinchloop.sim.study.room import Room
from pinchloop.sim.study.sweeps import Plot
from pinchloop.sim.study.trials import ANYTIME_MS, Trial

_AXES = {
    "power_dbm": "Each user's power (dBm)",
    "length_m": "Room length (m)",
    "beam_width": "Beam width",
    "slots": "Slots per waveguide",
    "users": "Users",
    "mse": "Mean MSE",
    "time_s": "Mean run time (µs)",
}
# Colours from Okabe and Ito's set for colour-blind readers. The markers tell the lines apart in grey too.
_STYLES = {
    "fixed_array": ("Fixed array", "#777777", "x", ":"),
    "parked": ("Parked", "#000000", "+", ":"),
    "cas": ("CAS", "#E69F00", "^", "-"),
    "greedy": ("Greedy", "#009E73", "s", "-"),
    "beam": ("Beam", "#0072B2", "o", "-"),
    "exact": ("Exact", "#D55E00", "D", "--"),
    "anytime": (f"Anytime, {ANYTIME_MS} ms", "#CC79A7", "v", "--"),
}


def draw(plot: Plot, room: Room, path: Path) -> None:
    panels = plot.panels()
    figure = Figure(figsize=(3.6 + 2.8 * len(panels), 4.4), layout="constrained")
    row = figure.subplots(ncols=len(panels), sharey=True, squeeze=False)[0]
    lines: dict[str, Artist] = {}
    for axes, (kind, panel) in zip(row, panels.items(), strict=True):
        _draw_panel(axes, panel, room)
        axes.label_outer()
        axes.set_title("\n".join([f"{kind.capitalize()} transmitters", *_left_out(panel)]), fontsize=9)
        handles, labels = axes.get_legend_handles_labels()
        lines |= dict(zip(labels, handles, strict=True))
    figure.suptitle(_caption(plot, room), fontsize=9)
    figure.legend(lines.values(), list(lines), loc="outside lower center", ncols=len(lines), frameon=False, fontsize=9)
    figure.savefig(path, dpi=130)


def _draw_panel(axes: Axes, plot: Plot, room: Room) -> None:
    scale = 1e6 if plot.quantity == "time_s" else 1
    for method, means in plot.means.items():
        if any(means):
            label, colour, marker, line = _STYLES[Trial.of(method, plot.settings[0]).method]
            if method == "beam" and plot.varied != "beam_width":
                label += f" of {room.own.beam_width}"
            value, error = scale * np.transpose([(m.value, m.standard_error) if m else (np.nan,) * 2 for m in means])
            style = {"color": colour, "marker": marker, "linestyle": line, "markersize": 4, "markerfacecolor": "none"}
            axes.errorbar(plot.values, value, 1.96 * error, label=label, capsize=3, linewidth=1.2, **style)  # type: ignore[arg-type]
    axes.set(xlabel=_AXES[plot.varied], ylabel=_AXES[plot.quantity], yscale="log")
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    decades = np.ptp(np.log10(axes.get_ylim()))
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5) if decades > 0.8 else "all"))
    axes.yaxis.set(major_formatter=plain, minor_formatter=NullFormatter())
    if plot.varied in ("beam_width", "slots", "users"):
        axes.set_xscale("log")
        axes.set_xticks(_spaced(plot.values))
        axes.xaxis.set_major_formatter(plain)
        axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)


def _spaced(values: list[int]) -> list[int]:
    """Those values whose labels fit side by side on a logarithmic axis."""
    ticks, least = values[:1], (values[-1] / values[0]) ** (1 / 14)
    for value in values[1:]:
        if value >= ticks[-1] * least:
            ticks.append(value)
    return ticks


def _caption(plot: Plot, room: Room) -> str:
    count, slots = room.rig.geometry.enabled.shape
    held = {
        "users": f"{room.users} users",
        "slots": f"{slots} slots",
        "length_m": f"{room.length_m:g} m",
        "power_dbm": f"{room.own.power_dbm:g} dBm",
    }
    rig = ", ".join([f"{count} waveguides", *(v for k, v in held.items() if k != plot.varied)])
    fewer = any(mean and mean.deployments < room.deployments for means in plot.means.values() for mean in means)
    return f"{rig}\n{'Up to ' * fewer}{room.deployments:,} deployments; bars are 95% intervals"


def _left_out(plot: Plot) -> list[str]:
    if not any(plot.means["exact"]):
        return ["The exact search is too slow here, and left out"]
    where = ", ".join(f"{value:g}" for value in plot.left_out)
    return [f"The exact search is too slow, and left out, at {where}"] if where else []
