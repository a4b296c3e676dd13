"""The searches inside a deadline, for each kind of transmitter and many users, on layouts that are new in every run."""

import sys
import time

import numpy as np

from benchmarks.searches import timed
from pinchloop import Rig, channel_table, solve
from pinchloop.controller.kernels.arrays import ComplexArray
from pinchloop.controller.search import measure_rate, search, warm

SEED = np.random.SeedSequence().entropy % 2**32  # type: ignore[operator]


def tables(users: int, number: int, count: int = 4) -> list[ComplexArray]:
    rig, rng = Rig(waveguides={"count": count}), np.random.default_rng([SEED, users])
    return [channel_table(rig, layout) for layout in rng.uniform([0, -5], [30, 5], (number, users, 2))]


def within_the_deadline() -> None:
    print("Layouts of the default rig proven within 2 ms (99% if locked), and the time to the proof")
    for kind in ("locked", "free"):
        for users in (2, 4, 8, 16, 32, 256):
            runs = [timed(table, "exact", 8, 0.002, kind) for table in tables(users, 1000 if users < 256 else 100)]
            times_s, _, proven = np.transpose(runs)
            median_us, p99_us = np.percentile(times_s, [50, 99]) * 1e6
            print(f"  {kind:<7}K = {users:<4}{proven.mean():7.1%}   median {median_us:4.0f} µs, p99 {p99_us:4.0f} µs")


def six_waveguides() -> None:
    times_s = []
    for table in tables(6, 200, 6):
        start_s = time.process_time()  # a long search runs on another thread
        solve(table, "exact")
        times_s.append(time.process_time() - start_s)
    median_ms, p90_ms = np.percentile(times_s, [50, 90]) * 1e3
    print(f"\nexact on 6 waveguides of 31 slots, K = 6: median {median_ms:.1f} ms, p90 {p90_ms:.1f} ms")


def budgets() -> None:
    print("\nTime of a budget of work, over what the measured rate promises (about 1)")
    for kind, users, count in [("locked", 8, 8), ("free", 8, 8), ("steered", 4, 4), ("steered", 16, 4)]:
        ratios = []
        for table in tables(users, 15, count):
            rate, start_s = measure_rate(), time.perf_counter()
            search(table, "anytime", work=10**6, transmitters=kind)
            ratios.append((time.perf_counter() - start_s) * rate / 10**6)
        print(f"  {kind:<8}M = {count}, K = {users:<3}{np.median(ratios):5.2f}")


def _steered_mse(table: ComplexArray, method: str, limit_s: float | None) -> float:
    """By NumPy, from the answer's slots and weights."""
    best = solve(table, method, time_limit_s=limit_s, transmitters="steered")
    rows, ones = table[range(len(table)), best.slots] * best.weights, np.ones(table.shape[2])
    mse = float(np.linalg.solve(np.diag(ones) + rows.conj().T @ rows, ones).sum().real)
    if abs(best.weights).max() > 1 + 1e-12 or abs(best.mse / mse - 1) > 1e-9:
        sys.exit(f"{method} gave weights above 1, or an MSE that is not theirs.")
    return mse


def steered() -> None:
    searches = [("cas", None), ("greedy", None), ("beam", None), ("anytime", 0.002), ("anytime", 0.02)]
    print("\nSteered: mean MSE ± standard deviation over 200 layouts")
    print(f"  {'K':<4}" + "".join(f"{m + (f', {s * 1e3:g} ms' if s else ''):>18}" for m, s in searches) + "  at most")
    for users, target in [(4, 0.031), (8, 0.062), (16, 0.105)]:
        mses = np.array([[_steered_mse(table, *each) for each in searches] for table in tables(users, 200)])
        cells = [f"{mean:.4f} ± {spread:.4f}" for mean, spread in zip(mses.mean(0), mses.std(0), strict=True)]
        print(f"  {users:<4}" + "".join(f"{cell:>18}" for cell in cells) + f"  {target}")


def main() -> None:
    warm()
    print(f"Seed {SEED}")
    within_the_deadline()
    six_waveguides()
    budgets()
    steered()


if __name__ == "__main__":
    main()
