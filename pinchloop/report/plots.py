"""One run's plots. Each function returns None if the run has nothing to draw."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from pinchloop.controller.inputs.errors import printable
from pinchloop.report.canvas import (
    AMBER,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    RED,
    SOFT,
    Plot,
    frame,
    logarithmic,
    steps,
)
from pinchloop.report.digest import FIXED_ARRAY, MSE, PARKED, Run
from pinchloop.report.reduce import Timeline

_TROUBLE = (RED + "30", "stopped, or a fault")


def everything(run: Run) -> Iterator[Plot]:
    yield from filter(None, (errors(run), *results(run), weights(run), floor_plan(run), slots(run), latency(run)))


def errors(run: Run) -> Plot | None:
    measured, basis = run.results.timelines.get("mse"), "true" if run.truth else "expected"
    if not (run.source_s or run.truth or measured):
        return None

    def draw(width_in: float) -> Axes:
        axes = _over_time(run, width_in, 3, "MSE")
        t_s, mean, low, high = steps(run.truth or run.errors)
        for column, colour in ((FIXED_ARRAY, GREY), (PARKED, AMBER)):
            axes.plot(t_s, mean[:, column], color=colour, linewidth=1)
        if run.truth:
            axes.plot(t_s, mean[:, MSE], color=INK, linewidth=1.1, zorder=3)
        band = INK if run.truth else BLUE
        axes.fill_between(t_s, low[:, MSE], high[:, MSE], color=band, alpha=0.12, linewidth=0, rasterized=True)
        t_s, mean, _, _ = steps(run.errors)
        axes.plot(t_s, mean[:, MSE], color=BLUE, linewidth=1.1)
        if measured:
            _measurements(axes, measured)
        logarithmic(axes)
        return axes

    keys = [(INK, "true")] * bool(run.truth) + [(GREEN, "measured by the lab")] * bool(measured)
    keys += [(BLUE, "expected"), (AMBER, f"parked, {basis}"), (GREY, f"fixed array, {basis}")]
    return Plot("mse", "MSE over time", keys + _shading(run), draw)


def results(run: Run) -> list[Plot]:
    """Each measured value but mse, which stands beside what was expected."""

    def draw(name: str, width_in: float) -> Axes:
        _measurements(axes := _over_time(run, width_in, 2.2, name), run.results.timelines[name])
        return axes

    names = [name for name in run.results.timelines if name != "mse"]
    return [
        Plot(f"result{number}", f"{name} over time", [(GREEN, name), *_shading(run)], partial(draw, name))
        for number, name in enumerate(names, 1)
    ]


def weights(run: Run) -> Plot | None:
    """One lane per user, from no power at its foot to full power."""
    names = list(run.weights.users)[: run.weights.DRAWN]

    def draw(width_in: float) -> Axes:
        axes = _lanes(run, width_in, len(names), "", 0.5)
        axes.set_yticks(range(len(names)), [printable(name, 6) for name in names])
        t_s, mean, _, _ = steps(run.weights.timeline)
        for k in range(len(names)):
            size, lost = mean[:, 2 * k], mean[:, 2 * k + 1]
            for values, colour, alpha in ((size, BLUE, 0.55), (lost, AMBER, 0.8)):
                look = {"color": colour, "alpha": alpha, "linewidth": 0, "rasterized": True}
                axes.fill_between(t_s, k - 0.42, k - 0.42 + 0.84 * values, **look)  # type: ignore[arg-type]
        return axes

    keys = [(BLUE, "size of the weight, 0 to 1"), (AMBER, "not followed"), *_shading(run)]
    return Plot("weights", "Each user's weight over time", keys, draw) if names else None


def floor_plan(run: Run) -> Plot:
    names = [printable(name, 32) for name in run.tracks.names]
    if (run.tracks.points()[:, 2] == run.tracks.NAMED).any():
        names.append("other users")
    keys = [(BLUE, "pinch, by its time in that slot"), *zip(COLOURS, names, strict=False)]
    return Plot("floor-plan", "The room from above", keys, partial(_draw_floor_plan, run))


def _draw_floor_plan(run: Run, width_in: float) -> Axes:
    geometry, points, count = run.rig.geometry, run.tracks.points(), len(run.dwell_s)
    length_m = np.ptp(np.r_[geometry.slot_x_m.ravel(), geometry.feed_x_m, points[:, 0]])
    span_m = np.ptp(np.r_[geometry.y_m, points[:, 1]])
    to_scale_in, legible_in = min((width_in - 1.2) * span_m / max(length_m, 0.1), 6.5), 0.16 * count
    axes = frame(width_in, max(to_scale_in, legible_in, 1.5) + 0.9, "x, m", "y, m")
    axes.set_position(axes.get_position().shrunk(1 - 0.3 / width_in, 1))
    if to_scale_in >= legible_in:
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.set_ylabel("y, m (not to scale)")
    axes.margins(0.03, min(0.07, 0.7 / count))
    axes.grid(False)
    x_m, y_m = geometry.slot_x_m, np.broadcast_to(geometry.y_m[:, None], geometry.enabled.shape)
    ends = np.c_[x_m, geometry.feed_x_m]
    axes.hlines(geometry.y_m, ends.min(axis=1), ends.max(axis=1), GREY, zorder=1)
    number = {"color": SOFT, "fontsize": 9, "va": "center", "textcoords": "offset points"}
    for m, end_m in enumerate(geometry.y_m):
        axes.annotate(f"#{m}", (ends.max(), end_m), (10, 0), **number)  # type: ignore[arg-type]
    if x_m.shape[1] <= 24 * width_in:  # more would only thicken the line
        axes.plot(x_m[geometry.enabled], y_m[geometry.enabled], "|", color=GREY, markersize=5, rasterized=True)
    axes.plot(geometry.feed_x_m, geometry.y_m, linestyle="", marker=5, color=SOFT)
    for user in np.unique(points[:, 2]).astype(int):
        x, y, _ = points[points[:, 2] == user].T
        still = max(np.ptp(x), np.ptp(y)) < 0.02 * length_m  # a speck, which the pinch beside it would hide
        size, alpha, layer = (30, 1.0, 4) if still else (width_in / 2, 0.6, 2)
        axes.scatter(x, y, size, COLOURS[user], alpha=alpha, linewidths=0, rasterized=True, zorder=layer)
    used, area = run.dwell_s > 0, 600 / max(count, 4)
    share = run.dwell_s[used] / run.duration_s
    axes.scatter(x_m[used], y_m[used], 4 + area * share, BLUE, marker="s", linewidths=0, rasterized=True, zorder=3)
    return axes


def slots(run: Run) -> Plot | None:
    """One lane per waveguide, with slot 0 at its foot."""
    count, slot_count = run.dwell_s.shape

    def draw(width_in: float) -> Axes:
        axes = _lanes(run, width_in, count, "waveguide", max(0.25, min(0.7, 5 / count)))
        for timeline, colour, width in ((run.target, GREY, 0.8), (run.actual, BLUE, 1.2)):
            t_s, _, low, high = steps(timeline)
            for m in range(count):
                foot, top = (m - 0.42 + 0.84 * edge[:, m] / max(slot_count - 1, 1) for edge in (low, high))
                axes.fill_between(t_s, foot, top, color=colour, linewidth=width, rasterized=True)
        return axes

    keys = [(BLUE, "confirmed"), (GREY, "target"), *_shading(run)]
    return Plot("slots", "Slots over time", keys, draw) if run.errors else None


def latency(run: Run) -> Plot | None:
    def draw(width_in: float) -> Axes:
        axes = _over_time(run, width_in, 2.6, "latency, ms")
        t_s, mean, _, high = run.latency.bins()
        deadline_ms = run.rig.control.deadline_ms
        axes.vlines(t_s, mean[:, 0], high[:, 0], BLUE, alpha=0.25, linewidth=0.8, rasterized=True)
        axes.plot(t_s, mean[:, 0], ".", color=BLUE, markersize=2.5, rasterized=True)
        late = high[:, 0] > deadline_ms
        axes.plot(t_s[late], high[late, 0], ".", color=RED, markersize=4, rasterized=True)
        axes.axhline(deadline_ms, color=AMBER, linewidth=1, linestyle="--")
        logarithmic(axes)
        return axes

    keys = [(BLUE, "mean, with a line up to the worst"), (AMBER, "deadline"), (RED, "missed"), *_shading(run)]
    return Plot("latency", "Latency over time", keys, draw) if run.stages.most.any() else None


def _measurements(axes: Axes, timeline: Timeline) -> None:
    t_s, mean, low, high = timeline.bins()
    axes.vlines(t_s, low[:, 0], high[:, 0], GREEN, alpha=0.25, linewidth=0.8, rasterized=True)
    axes.plot(t_s, mean[:, 0], ".", color=GREEN, markersize=4, rasterized=True, zorder=4)


def _lanes(run: Run, width_in: float, count: int, y_label: str, lane_in: float) -> Axes:
    axes = _over_time(run, width_in, 0.8 + count * lane_in, y_label)
    axes.grid(False, axis="y")
    axes.hlines(np.arange(count) + 0.5, *axes.get_xlim(), GREY, linewidth=0.5)
    axes.set(yticks=range(count), ylim=(-0.5, count - 0.5))
    return axes


def _shading(run: Run) -> list[tuple[str, str]]:
    return [_TROUBLE] if (run.trouble.bins().high > 0).any() else []


def _over_time(run: Run, width_in: float, height_in: float, y_label: str) -> Axes:
    """With trouble shaded, and a numbered line for each mark."""
    axes = frame(width_in, height_in, "time, s", y_label)
    axes.set_xlim(run.start_s, run.start_s + max(run.duration_s, 0.001))
    along = axes.get_xaxis_transform()
    if _shading(run):
        t_s, _, _, high = steps(run.trouble)
        troubled = (high[:, 0] > 0).tolist()
        axes.fill_between(t_s, 0, 1, where=troubled, color=RED, alpha=0.1, linewidth=0, transform=along)
    free_s = run.start_s
    for number, (mark_s, _) in enumerate(run.events.marks, 1):
        axes.axvline(mark_s, color=SOFT, linewidth=0.8, linestyle=":")
        if mark_s >= free_s:
            axes.text(mark_s, 1.01, str(number), color=SOFT, fontsize=9, ha="center", va="bottom", transform=along)
            free_s = mark_s + 0.22 * run.duration_s / (width_in - 1)
    return axes
