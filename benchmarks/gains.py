"""What `adaptive` gains over parked pinches, against the tracker's accuracy and the actuators' speed.

`python -m benchmarks.gains FILE.png` also draws it.
"""

import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

from benchmarks.policies import fresh_walks, warm
from pinchloop.controller.config.rig import Rig
from pinchloop.sim.replay.engine import replay
from pinchloop.sim.traces import Trace

WALK_M_S = 0.8


class Curve(NamedTuple):
    label: str
    traces: list[Trace]
    sections: list[dict[str, Any]]
    """The rig at each of the panel's values."""


def panels() -> list[tuple[str, str, list[float], list[Curve]]]:
    """Each has a title, an axis, its values and its curves."""
    still, walking = fresh_walks(Rig(), [0.0] * 96, 2, 2), fresh_walks(Rig(), [WALK_M_S] * 8, 10, 2)
    longer = fresh_walks(Rig(), [WALK_M_S] * 6, 40, 2)
    errors_mm, settles_ms, speeds_m_s = [0.3, 1, 3, 10, 50, 300, 1000], [1.0, 10, 100, 1000], [0.2, 0.5, 2, 8]
    trackers = [{"emulator": {"tracker_noise_m": error / 1e3}} for error in errors_mm]
    switches = [{"actuators": {"settle_s": settle / 1e3}} for settle in settles_ms]

    def carriages(dark: bool) -> list[dict[str, Any]]:
        return [
            {"actuators": {"kind": "sliding", "speed_m_s": speed, "accel_m_s2": 2 * speed, "dark_in_transit": dark}}
            for speed in speeds_m_s
        ]

    by_users = [Curve("users walk", walking, trackers), Curve("users stand still", still, trackers)]
    by_carriage = [
        Curve("live in transit", longer, carriages(False)),
        Curve("dark in transit", longer, carriages(True)),
    ]
    return [
        ("Tracker (switched, 10 ms)", "Error on each axis, mm", errors_mm, by_users),
        ("Switched (5 cm, users walk)", "Dark time, ms", settles_ms, [Curve("switched", longer, switches)]),
        ("Sliding (5 cm, users walk)", "Top speed, m/s", speeds_m_s, by_carriage),
    ]


def share_of_parked(pool: Executor, sections: dict[str, Any], traces: list[Trace]) -> float:
    rigs = [Rig(**sections).replace(emulator={"seed": seed}) for seed in range(len(traces))]
    summaries = list(pool.map(replay, rigs, traces))
    return sum(summary.mse or 0 for summary in summaries) / sum(summary.mse_parked or 0 for summary in summaries)


def main(image: str | None = None) -> None:
    from matplotlib.figure import Figure

    warm()
    figure = Figure(figsize=(10.5, 3.6), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    with ProcessPoolExecutor(initializer=warm) as pool:
        for plot, (title, axis, values, curves) in zip(axes, panels(), strict=True):
            print(f"{title}: MSE as a share of parked\n{axis:<24}", *(f"{value:>6g}" for value in values))
            for curve, marker in zip(curves, "os", strict=False):
                shares = [share_of_parked(pool, sections, curve.traces) for sections in curve.sections]
                print(f"{curve.label:<24}", *(f"{share:>6.2f}" for share in shares), flush=True)
                plot.plot(values, shares, marker=marker, label=curve.label)
            plot.axhline(1, color="0.4", linestyle="--", linewidth=1)
            plot.set(title=title, xlabel=axis, xscale="log", ylim=(0, 1.1))
            plot.set_xticks(values, [f"{value:g}" for value in values])
            plot.minorticks_off()
            plot.grid(color="0.9")
            if len(curves) > 1:
                plot.legend(loc="lower right")
    axes[0].set_ylabel("True MSE, as a share of parked")
    if image is not None:
        figure.savefig(image, dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
