"""True MSE with real radios, in replays: steered walkers beside baselines with the same feedback, and still users.

`python -m benchmarks.steering SEED WALKS` draws other walks, or more of them.
"""

import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

from benchmarks.policies import SCENARIOS, fresh_walks, share, since, still_users, warm
from pinchloop.controller.config.rig import Rig
from pinchloop.sim.replay.engine import Replay, Summary
from pinchloop.sim.traces import Trace, read_trace
from pinchloop.sim.world.radio import fixed_array_rig

SPEEDS_M_S = [0.3, 0.6, 0.9, 1.2]
SETTLED_S = 2
RADIOS: dict[str, Any] = {
    "radio": {"transmitters": "steered"},
    "emulator": {"receiver": "active", "offset_hz": 20, "phase_drift": 0.3},
}
STEERED = Rig(**RADIOS)
PARKED = STEERED.replace(control={"policy": "parked"})
STILL = {"locked": {"common_offset_hz": 3}, "free": {"phase_drift": 3}}
ROOMS = {"": {}, ", no tracker": {"tracker_hz": 0}, ", 8 scatterers": {"scattered_paths": 8}}


class Played(NamedTuple):
    whole: Summary
    settled: float
    """The MSE from SETTLED_S on, when the tracker has found everyone's velocity."""
    settled_parked: float
    cpu_s: float


def play(rig: Rig, trace: Trace) -> Played:
    start_s, run = time.process_time(), Replay(rig, trace)
    run.advance(SETTLED_S)
    early, whole = run.summary(), run.run()
    return Played(whole, since(early, whole, "mse"), since(early, whole, "mse_parked"), time.process_time() - start_s)


def replays(pool: Executor, rig: Rig, traces: list[Trace], seed: int) -> list[Played]:
    """Every rig meets the same oscillators on a trace."""
    rigs = [rig.replace(emulator={"seed": 1000 * seed + index}) for index in range(len(traces))]
    return list(pool.map(play, rigs, traces))


def column(done: list[Played], field: str) -> list[float]:
    return [getattr(each if field in Played._fields else each.whole, field) for each in done]


def compare(pool: Executor, name: str, rigs: dict[str, Rig], traces: list[Trace], seed: int) -> None:
    """The first rig's parked pinches are the yardstick for all."""
    first: list[Played] = []
    for label, rig in rigs.items():
        done = replays(pool, rig, traces, seed)
        mse, duration_s, first = column(done, "mse"), sum(column(done, "duration_s")), first or done
        print(
            f"{name:<16} {label:<22} {sum(mse) / len(mse):>6.3f} {share(mse, column(first, 'mse_parked')):>16}",
            f"{share(column(done, 'settled'), column(first, 'settled_parked')):>16}",
            f"{sum(column(done, 'mse_predicted')) / sum(mse):>9.2f}",
            f"{60 * sum(column(done, 'moves')) / duration_s:>9.0f}",
            f"{duration_s / sum(column(done, 'cpu_s')):>6.1f}",
            flush=True,
        )


def main(seed: int = 1, walks: int = 24) -> None:
    warm()
    print("Targets, of unweighted parked: 4 walkers 0.10, 8 walkers 0.045, thor_lab 0.10; sliding at most parked.")
    print("Predicted/true 0.75 to 1.25. With 4 walkers, 10 times real time.")
    print(f"{'Users':<16} {'Pinches':<22} {'MSE':>6} {'Of parked':>16} {f'From {SETTLED_S} s on':>16}", end=" ")
    print(f"{'Predicted':>9} {'Moves/min':>9} {'Speed':>6}")
    rigs = {"switched": STEERED, "parked, with weights": PARKED, "array, with weights": fixed_array_rig(STEERED)}
    more = {
        "sliding": STEERED.replace(actuators={"kind": "sliding"}),
        "switched, free": STEERED.replace(radio={"transmitters": "free"}),
    }
    with ProcessPoolExecutor(initializer=warm) as pool:
        for users, cases in ((4, rigs | more), (8, rigs)):
            speeds = SPEEDS_M_S * (walks // len(SPEEDS_M_S))
            compare(pool, f"{users} walkers", cases, fresh_walks(STEERED, speeds, 20, seed, users), seed)
        if SCENARIOS.exists():
            lab = Rig.load(SCENARIOS / "thor_lab.toml").replace(**RADIOS)
            cases = {"switched": lab, "parked, with weights": lab.replace(control={"policy": "parked"})}
            compare(pool, "thor_lab.csv", cases, [read_trace(SCENARIOS / "thor_lab.csv")], seed)
        labs = {
            kind + room: Rig(radio={"transmitters": kind}, emulator={"receiver": "active", **radios, **keys})
            for kind, radios in STILL.items()
            for room, keys in ROOMS.items()
        }
        still_users(pool, labs, 8, seed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
