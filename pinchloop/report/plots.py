"""The page's plots, each as an SVG file's bytes. No user's text goes into them: names stay in the page."""

from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.report.digest import FIXED_ARRAY, MSE, PARKED, TROUBLE, Run
from pinchloop.report.reduce import Timeline

BLUE, AMBER, RED, GREY, SOFT = "#1d5fd6", "#a85c00", "#cf2226", "#a9b4c4", "#5a6678"
USER_COLOURS = ["#d4560c", "#0b7d52", "#8a46c9", "#c9277f", "#0e8fa3", "#8c6d1f", "#6b8e00", "#3b3f8f", GREY]
"""One for each named user, and the last for the others."""

_WIDTH_IN = 10.5


def floor_plan(run: Run) -> bytes:
    geometry, points = run.rig.geometry, run.tracks.points()
    length_m = np.ptp(np.r_[geometry.slot_x_m.ravel(), geometry.feed_x_m, points[:, 0]])
    span_m = np.ptp(np.r_[geometry.y_m, points[:, 1]])
    axes = _axes(float(np.clip(_WIDTH_IN * span_m / max(length_m, 0.1) + 0.6, 2.4, 7)), "x, m", "y, m")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.03, 0.07)
    axes.grid(False)
    x_m, y_m = geometry.slot_x_m, np.broadcast_to(geometry.y_m[:, None], geometry.enabled.shape)
    ends = np.c_[x_m, geometry.feed_x_m]
    axes.hlines(geometry.y_m, ends.min(axis=1), ends.max(axis=1), GREY, zorder=1)
    if x_m.shape[1] <= 256:  # more would only thicken the line
        axes.plot(x_m[geometry.enabled], y_m[geometry.enabled], "|", color=GREY, markersize=5, rasterized=True)
    axes.plot(geometry.feed_x_m, geometry.y_m, linestyle="", marker=5, color=SOFT)
    for user in np.unique(points[:, 2]).astype(int):
        x, y, _ = points[points[:, 2] == user].T
        still = max(np.ptp(x), np.ptp(y)) < 0.02 * length_m  # a speck, which the pinch beside it would hide
        size, alpha, layer = (30, 1.0, 4) if still else (5, 0.6, 2)
        axes.scatter(x, y, size, USER_COLOURS[user], alpha=alpha, linewidths=0, rasterized=True, zorder=layer)
    used, area = run.dwell_s > 0, 600 / max(len(geometry.y_m), 4)
    share = run.dwell_s[used] / run.duration_s
    axes.scatter(x_m[used], y_m[used], 4 + area * share, BLUE, marker="s", linewidths=0, rasterized=True, zorder=3)
    return _svg(axes)


def errors(run: Run) -> bytes:
    axes = _over_time(run, 3, "expected MSE")
    t_s, mean, low, high = _steps(run.errors)
    for column, colour, width in ((FIXED_ARRAY, GREY, 1), (PARKED, AMBER, 1), (MSE, BLUE, 1.3)):
        axes.plot(t_s, mean[:, column], color=colour, linewidth=width)
    axes.fill_between(t_s, low[:, MSE], high[:, MSE], color=BLUE, alpha=0.2, linewidth=0, rasterized=True)
    _logarithmic(axes)
    return _svg(axes)


def slots(run: Run) -> bytes:
    """One lane per waveguide, with slot 0 at its foot."""
    count, slot_count = run.dwell_s.shape
    axes = _over_time(run, 0.8 + count * max(0.25, min(0.7, 5 / count)), "waveguide")
    axes.grid(False, axis="y")
    for timeline, colour, width in ((run.target, GREY, 0.8), (run.actual, BLUE, 1.2)):
        t_s, _, low, high = _steps(timeline)
        for m in range(count):
            foot, top = (m - 0.42 + 0.84 * edge[:, m] / max(slot_count - 1, 1) for edge in (low, high))
            axes.fill_between(t_s, foot, top, color=colour, linewidth=width, rasterized=True)
    axes.hlines(np.arange(count) + 0.5, *axes.get_xlim(), GREY, linewidth=0.5)
    axes.set(yticks=range(count), ylim=(-0.5, count - 0.5))
    return _svg(axes)


def latency(run: Run) -> bytes:
    axes = _over_time(run, 2.6, "latency, ms")
    t_s, mean, _, high = run.latency.bins()
    deadline_ms = run.rig.control.deadline_ms
    axes.vlines(t_s, mean[:, 0], high[:, 0], BLUE, alpha=0.25, linewidth=0.8, rasterized=True)
    axes.plot(t_s, mean[:, 0], ".", color=BLUE, markersize=2.5, rasterized=True)
    late = high[:, 0] > deadline_ms
    axes.plot(t_s[late], high[late, 0], ".", color=RED, markersize=4, rasterized=True)
    axes.axhline(deadline_ms, color=AMBER, linewidth=1, linestyle="--")
    _logarithmic(axes)
    return _svg(axes)


def _steps(timeline: Timeline) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The bins as steps: each holds until the next, and the line breaks across a gap in the recording."""
    t_s, *columns = timeline.bins()
    next_s = np.append(t_s[1:], t_s[-1] + timeline.width_s)
    gap = next_s - t_s > timeline.width_s + 1
    end_s = np.where(gap, t_s + timeline.width_s, next_s)
    after_gaps = 2 * gap.nonzero()[0] + 2
    times, mean, low, high = (
        np.insert(values, after_gaps, np.nan, axis=0)
        for values in (np.c_[t_s, end_s].ravel(), *(values.repeat(2, axis=0) for values in columns))
    )
    return times, mean, low, high


def _axes(height_in: float, x_label: str, y_label: str) -> Axes:
    # Fixed margins, so that the plots' time axes line up down the page.
    axes = Figure(figsize=(_WIDTH_IN, height_in)).add_axes((0.07, 0.5 / height_in, 0.915, 1 - 0.6 / height_in))
    axes.set_xlabel(x_label, color=SOFT)
    axes.set_ylabel(y_label, color=SOFT)
    axes.tick_params(which="both", colors=SOFT, labelsize=9, length=0, pad=5)
    axes.spines[:].set_visible(False)
    axes.grid(color="#e6eaf0")
    axes.set_axisbelow(True)
    return axes


def _over_time(run: Run, height_in: float, y_label: str) -> Axes:
    axes = _axes(height_in, "time, s", y_label)
    axes.set_xlim(0, max(run.duration_s, 0.001))
    if run.last is not None:
        t_s, _, _, high = _steps(run.errors)
        shade = {"color": RED, "alpha": 0.1, "linewidth": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(t_s, 0, 1, where=(high[:, TROUBLE] > 0).tolist(), **shade)  # type: ignore[arg-type]
    return axes


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high / 4), high)  # wide enough to hold a mark
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _svg(axes: Axes) -> bytes:
    file, figure = BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(file, format="svg", dpi=170)
    return file.getvalue()
