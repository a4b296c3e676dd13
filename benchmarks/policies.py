"""True MSE of the policies in replays, against parked pinches and the true optimum.

`python -m benchmarks.policies SEED` draws other fresh walks. The cases on ../shared/scenarios run where that exists.
"""

import sys
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from scipy import stats

from pinchloop.controller import policies, search
from pinchloop.controller.config.rig import Rig
from pinchloop.sim.replay.engine import Replay, Summary, replay
from pinchloop.sim.traces import Trace, read_trace
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.walkers import walk

SCENARIOS = Path(__file__).parents[2] / "shared" / "scenarios"
SPEEDS_M_S = [0.0] * 2 + [0.3] * 3 + [0.8] * 3 + [1.2] * 4
ACTUATORS: dict[str, tuple[dict[str, Any], float]] = {
    "switched": ({}, 0.58),
    "sliding": ({"kind": "sliding"}, 0.62),
    "sliding, dark in transit": ({"kind": "sliding", "dark_in_transit": True}, 1.0),
}
LABS: dict[str, dict[str, Any]] = {
    "as the rig file says": {},
    "no tracker": {"tracker_hz": 0},
    "rig file wrong": {"slot_error_m": 0.003, "effective_index": 1.45, "scattered_paths": 8, "blocked_share": 0.3},
}
STILL_LAYOUTS = 12


def warm() -> None:
    search.warm()
    policies.warm()
    replay(Rig(), walk(Rig(), 1, 0.1, 0, 0))


def timed_replay(rig: Rig, trace: Trace) -> tuple[Summary, float]:
    start_s = time.process_time()
    return replay(rig, trace), time.process_time() - start_s


def fresh_walks(rig: Rig, speeds_m_s: Sequence[float], duration_s: float, seed: int, users: int = 4) -> list[Trace]:
    return [walk(rig, users, duration_s, speed, seed * 1000 + index) for index, speed in enumerate(speeds_m_s)]


def share_and_error(ours: Sequence[float], theirs: Sequence[float]) -> tuple[float, float]:
    """The ratio of the means of paired runs, and the half-width of its 95% interval."""
    ratio = sum(ours) / sum(theirs)
    left = [a - ratio * b for a, b in zip(ours, theirs, strict=True)]
    return ratio, float(stats.t.ppf(0.975, len(left) - 1) * stats.sem(left) / fmean(theirs)) if len(left) > 1 else 0.0


def share(ours: Sequence[float], theirs: Sequence[float]) -> str:
    ratio, error = share_and_error(ours, theirs)
    return f"{ratio:.3f} ± {error:.3f}" if error else f"{ratio:.3f}"


def compare(pool: Executor, name: str, rig: Rig, traces: list[Trace], target: float | None) -> None:
    rigs = [rig.replace(emulator={"seed": seed}) for seed in range(len(traces))]
    summaries, cpu_s = zip(*pool.map(timed_replay, rigs, traces), strict=True)

    def total(field: str) -> float:
        return float(sum(getattr(summary, field) for summary in summaries))

    minutes = total("duration_s") / 60
    mses, parked = ([getattr(summary, field) for summary in summaries] for field in ("mse", "mse_parked"))
    mse, shares = sum(mses), [ours / theirs for ours, theirs in zip(mses, parked, strict=True)]
    print(
        f"{name:<40} {rig.control.policy:<9} {mse / len(traces):>6.3f} {share(mses, parked):>14}",
        f"{stdev(shares) if len(shares) > 1 else 0:>5.2f}",
        f"{target or '':>7} {total('mse_predicted') / mse:>9.2f} {total('mse_combiner') / total('mse_zero'):>8.3f}",
        f"{total('moves') / minutes:>9.1f} {total('travel_m') / minutes:>7.0f} {60 * minutes / sum(cpu_s):>6.0f}",
        flush=True,
    )


def since(early: Summary, whole: Summary, field: str) -> float:
    """A mean over the time between two summaries of one replay."""
    total: float = getattr(whole, field) * whole.duration_s - getattr(early, field) * early.duration_s
    return total / (whole.duration_s - early.duration_s)


def sounded(rig: Rig, trace: Trace, after_s: float) -> tuple[float, float, float]:
    """The true and the predicted MSE from `after_s` on, and the true optimum."""
    run = Replay(rig, trace)
    run.advance(after_s)
    early, whole = run.summary(), run.run()
    mse, predicted = since(early, whole, "mse"), since(early, whole, "mse_predicted")
    table = Radio(rig).table(trace.position_m[: len(trace.users)])
    return mse, predicted, search.solve(table, "exact", transmitters=rig.radio.transmitters).mse


def still_users(pool: Executor, labs: dict[str, Rig], after_s: float, seed: int) -> None:
    print(f'\nStill users, receiver = "active", after {after_s} s: {STILL_LAYOUTS} layouts')
    print(f"{'Lab':<40} {'MSE':>6} {'of optimum':>14} {'Worst':>6} {'Target':>7} {'Predicted':>9}")
    traces = fresh_walks(Rig(), [0.0] * STILL_LAYOUTS, after_s + 2, seed)
    for name, lab in labs.items():
        rigs = [lab.replace(emulator={"seed": index}) for index in range(len(traces))]
        mses, predicted, optima = zip(*pool.map(sounded, rigs, traces, [after_s] * len(rigs)), strict=True)
        worst = max(mse / optimum for mse, optimum in zip(mses, optima, strict=True))
        figures = f"{fmean(mses):>6.3f} {share(mses, optima):>14} {worst:>6.2f} {1.1:>7}"
        print(f"{name:<40} {figures} {sum(predicted) / sum(mses):>9.2f}", flush=True)


def main(seed: int = 1) -> None:
    warm()
    sets = {"fresh walks": fresh_walks(Rig(), SPEEDS_M_S * 9, 60, seed)}
    if SCENARIOS.exists():
        sets["walk*.csv"] = [read_trace(path) for path in sorted(SCENARIOS.glob("walk*.csv"))]
    print("Targets: predicted/true 0.75 to 1.25 under adaptive; combiner/zero at most 1; at least 10 times real time.")
    print(
        f"{'Case':<40} {'Policy':<9} {'MSE':>6} {'of parked':>14} {'SD':>5} {'Target':>7} {'Predicted':>9} "
        f"{'Combiner':>8} {'Moves/min':>9} {'m/min':>7} {'Speed':>6}"
    )
    with ProcessPoolExecutor(initializer=warm) as pool:
        for kind, (actuators, target) in ACTUATORS.items():
            rig = Rig(actuators=actuators)
            for name, traces in sets.items():
                compare(pool, f"{kind}, {name}", rig, traces, target)
            compare(
                pool, f"{kind}, fresh walks", rig.replace(control={"policy": "tiered"}), sets["fresh walks"][:12], None
            )
        if SCENARIOS.exists():
            rig, trace = Rig.load(SCENARIOS / "thor_lab.toml"), read_trace(SCENARIOS / "thor_lab.csv")
            compare(pool, "switched, thor_lab.csv", rig, [trace], 1.0)

        still_users(pool, {name: Rig(emulator={"receiver": "active", **lab}) for name, lab in LABS.items()}, 5, seed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
