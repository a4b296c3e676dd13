"""The time and memory of a steered decision, from parsed CSI to state, at ten times the users, slots and CSI rate."""

import time
import tracemalloc

import numpy as np

from benchmarks.policies import warm
from benchmarks.steering import STEERED
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.incoming import Update
from pinchloop.controller.messages.state import State
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.walkers import walk

CASES = {
    "4 users, 31 slots, 200 Hz": (4, STEERED),
    "40 users": (40, STEERED),
    "310 slots": (4, STEERED.replace(waveguides={"slots": 310})),
    "2,000 Hz": (4, STEERED.replace(emulator={"receiver_hz": 2000})),
}


def timed(users: int, rig: Rig) -> list[float]:
    """For each CSI, the loop's time: the update, and the step that follows it."""
    run, times_s = Replay(rig, walk(rig, users, 4, 0.8, 1)), []
    update, step, spent_s = run.runner.update, run.runner.step, []

    def timed_update(message: Update, now_s: float) -> None:
        start_s = time.perf_counter()
        update(message, now_s)
        spent_s.append(time.perf_counter() - start_s)

    def timed_step() -> State | None:
        start_s, state = time.perf_counter(), step()
        if spent_s:
            times_s.append(sum(spent_s) + time.perf_counter() - start_s)
            spent_s.clear()
        return state

    run.runner.update, run.runner.step = timed_update, timed_step
    run.run()
    return times_s


def memory_mb(users: int, rig: Rig) -> float:
    """The most that a second of replay holds at once, the emulator and the address space kept for users included."""
    trace = walk(rig, users, 1, 0.8, 1)
    tracemalloc.start()
    Replay(rig, trace).run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    warm()
    timed(*next(iter(CASES.values())))
    print(f"{'Case':<28} {'Median, µs':>11} {'p99, µs':>9} {'Growth':>7} {'Memory, MB':>11}")
    usual_us = 0.0
    for name, case in CASES.items():
        median_us, p99_us = 1e6 * np.percentile(timed(*case), [50, 99])
        usual_us = usual_us or median_us
        print(f"{name:<28} {median_us:>11.0f} {p99_us:>9.0f} {median_us / usual_us:>7.1f} {memory_mb(*case):>11.1f}")


if __name__ == "__main__":
    main()
