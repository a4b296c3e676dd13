"""How a sweep scales with cores, and how often a trial's intervals cover the truth.

`python -m benchmarks.experiments [sweep] [trial]` runs one part.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.state import State
from pinchloop.experiments.trial import Trial
from pinchloop.sim.replay.engine import Replay, replay
from pinchloop.sim.replay.score import Scored
from pinchloop.sim.traces import Trace
from pinchloop.sim.world.walkers import walk

WALK = Path(__file__).parents[1] / "examples" / "walk.csv"
SEEDS = 40
TRIALS, ROOMS = 200, 4
POLICIES, BLOCK_S, ROUNDS = ("cas", "beam"), 0.5, 6


def sweep_s(seeds: int, jobs: int) -> float:
    """The whole command, from its start to its plot."""
    with tempfile.TemporaryDirectory() as folder:
        command = "sweep", WALK, "--policy", "adaptive,tiered", "--seeds", seeds, "--jobs", jobs
        start_s = time.monotonic()
        subprocess.run(
            [sys.executable, "-m", "pinchloop", *map(str, command)], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )
        return time.monotonic() - start_s


def sweep() -> None:
    sweep_s(1, 1)
    one_s, two_s = sweep_s(SEEDS, 1), sweep_s(SEEDS, 2)
    print(f"{2 * SEEDS} runs of 30 s: {one_s:.1f} s on one core, {two_s:.1f} s on two, {one_s / two_s:.2f} times (1.7)")
    with ThreadPoolExecutor(2) as pool:
        halves_s = max(pool.map(sweep_s, [SEEDS // 2] * 2, [1, 1]))
    print(f"What this machine allows, as two separate sweeps of half the runs: {one_s / halves_s:.2f} times")


class VirtualDaemon:
    """The real loop in virtual time, in a lab that reports its true MSE 20 times a second."""

    def __init__(self, rig: Rig, trace: Trace) -> None:
        self._replay = Replay(rig, trace)
        self._replay.score.listeners.append(self._report)
        self._replay.advance(0.5)

    def _report(self, scored: Scored) -> None:
        result: Any = {"type": "result", "values": {"mse": float(scored.figures["mse"].mean())}}
        self._replay.runner.update(result, self._replay.now_s)

    def state(self) -> State:
        self._replay.advance(self._replay.now_s + 0.05)
        self._replay.score.means()
        return self._replay.runner.describer.state(self._replay.now_s)

    def set_policy(self, name: str) -> State:
        self._replay.runner.command({"command": "policy", "name": name}, self._replay.now_s)
        return self._replay.runner.describer.state(self._replay.now_s)


def estimates(rig: Rig, trace: Trace) -> list[dict[str, float]]:
    """Of each policy, and of their difference."""
    trial = Trial(POLICIES, BLOCK_S, BLOCK_S / 4, ROUNDS, rig.emulator.seed)
    trial.run(VirtualDaemon(rig, trace))
    summary = trial.summary()
    return [each["mse"] for each in (*summary["policies"].values(), *summary["differences"].values())]


def truths(rig: Rig, trace: Trace) -> list[float]:
    """What each policy scores when it has the trace to itself, and their difference."""
    first, second = (replay(rig.replace(control={"policy": name}), trace).mse or 0 for name in POLICIES)
    return [first, second, second - first]


def coverage(name: str, trials: list[list[dict[str, float]]], truth: list[list[float]]) -> None:
    low, high = (np.array([[each[end] for each in trial] for trial in trials]) for end in ("low", "high"))
    shares = ((low <= truth) & (truth <= high)).mean(axis=0)
    print(
        f"{name}: "
        + ", ".join(f"{what} {share:.1%}" for what, share in zip([*POLICIES, "difference"], shares, strict=True))
    )


def trial() -> None:
    rigs, length_s = [Rig(emulator={"seed": seed}) for seed in range(TRIALS)], 1.5 + len(POLICIES) * ROUNDS * BLOCK_S
    print(f"How often the 95% interval covers the truth, in {TRIALS} trials (90 to 99% in a steady room)")
    with ProcessPoolExecutor() as pool:
        rooms = [walk(Rig(), 4, length_s, 0, seed % ROOMS) for seed in range(TRIALS)]
        long_run = list(
            pool.map(
                truths,
                [Rig(emulator={"seed": TRIALS})] * ROOMS,
                [walk(Rig(), 4, 300, 0, seed) for seed in range(ROOMS)],
            )
        )
        coverage(
            "Standing users, against 5 minutes of each policy",
            list(pool.map(estimates, rigs, rooms)),
            [long_run[seed % ROOMS] for seed in range(TRIALS)],
        )
        walks = [walk(Rig(), 4, length_s, 1, seed) for seed in range(TRIALS)]
        trials, alone = list(pool.map(estimates, rigs, walks)), list(pool.map(truths, rigs, walks))
        coverage("Walkers, against each policy on the same walk", trials, alone)
        coverage("Walkers, against the mean of all walks", trials, [np.mean(alone, axis=0).tolist()])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["sweep", "trial"]:
        {"sweep": sweep, "trial": trial}[part]()
