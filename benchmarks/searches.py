"""The compiled searches against NumPy, against the core's peak, as sizes grow, and under a time limit."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"))

import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks import numpy_searches as baseline
from pinchloop import Rig, channel_table, solve
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.jit import kernel
from pinchloop.controller.kernels.lanes import LANES, greatest, spread
from pinchloop.controller.radio.channel import amplitudes
from pinchloop.controller.search import modelled_cas, warm

# Method, (M, K, L, B), the target, and NumPy's forms of the search
RACES: list[tuple[str, tuple[int, int, int, int], str, list[Any]]] = [
    ("cas", (4, 4, 31, 1), "4", [baseline.cas]),
    ("cas", (16, 32, 512, 1), "20", [baseline.cas]),
    ("no table", (16, 32, 512, 1), "25: CAS as the daemon runs it", [baseline.cas]),
    ("beam", (4, 4, 31, 8), "10", [baseline.beam_by_inverses, baseline.beam_by_factors]),
    ("beam", (8, 8, 151, 16), "8", [baseline.beam_by_inverses, baseline.beam_by_factors]),
    ("beam", (16, 32, 512, 16), "8", [baseline.beam_by_factors]),
    ("exact", (4, 4, 31, 1), "40", [baseline.exhaustive]),
    ("exact", (4, 4, 31, 1), "none: NumPy with our bound", [baseline.bounded]),
    ("exact", (4, 8, 31, 1), "100", [baseline.exhaustive]),
    ("exact", (4, 16, 31, 1), "150", [baseline.exhaustive]),
]


def deployments(count: int, users: int, slots: int, number: int) -> tuple[Rig, list[FloatArray]]:
    layouts = np.random.default_rng(1).uniform([0, -5], [30, 5], (number, users, 2))
    return Rig(waveguides={"count": count, "slots": slots}), list(layouts)


def tables(count: int, users: int, slots: int, number: int) -> list[ComplexArray]:
    rig, layouts = deployments(count, users, slots, number)
    return [channel_table(rig, layout) for layout in layouts]


def race(runners: Sequence[Callable[[Any], Any]], inputs: Sequence[Any], budget_s: float = 2) -> FloatArray:
    """Each runner's mean CPU time per input: the median of rounds in which they take turns."""
    rounds, end_s = [], time.thread_time() + budget_s
    while len(rounds) < 5 or time.thread_time() < end_s:
        rounds.append([])
        for runner in runners:
            runner(inputs[-1])
            start_s = time.thread_time()
            for each in inputs:
                runner(each)
            rounds[-1].append((time.thread_time() - start_s) / len(inputs))
    return np.median(rounds, axis=0)


def against_numpy() -> None:
    print("Positions to slots. NumPy is the fastest of its forms; `alone` leaves out the channel on both sides.")
    print(f"{'search':<9}{'M, K, L, B':<18}{'ours µs':>9}{'NumPy µs':>10}{'alone':>7}{'times':>7}  target")
    for method, size, target, forms in RACES:
        width = size[3]
        ours_s, numpy_s, alone = _compare(
            method, size, [partial(f, width=width) for f in forms] if method == "beam" else forms
        )
        name = ", ".join(map(str, size if method == "beam" else size[:3]))
        times = f"{ours_s * 1e6:9.1f}{numpy_s * 1e6:10.1f}{alone:7.1f}{numpy_s / ours_s:7.1f}"
        print(f"{method:<9}{name:<18}{times}  {target}")


def _compare(method: str, size: tuple[int, int, int, int], forms: list[Any]) -> tuple[float, float, float]:
    count, users, slots, width = size
    rig, layouts = deployments(count, users, slots, 4 if slots > 200 else 120 // users if method == "exact" else 100)
    channel, ready = baseline.Channel(rig), [channel_table(rig, layout) for layout in layouts]
    channels = [channel.by_exp, channel.by_sine]
    fill = channels[race(channels, layouts, 0.2).argmin()]
    search = "cas" if method == "no table" else method
    alone = race([lambda table: solve(table, search, width), *forms], ready, 0.5)
    form = forms[alone[1:].argmin()]
    runners = [lambda layout: solve(channel_table(rig, layout), method, width).slots, lambda layout: form(fill(layout))]
    if method == "no table":
        geometry, amplitude = rig.geometry, amplitudes(rig, np.full(users, rig.radio.user_power_dbm))
        layouts = [np.pad(layout, [(0, 0), (0, 1)]) for layout in layouts]
        runners[0] = lambda layout: modelled_cas(geometry, layout, amplitude, geometry.enabled)
    if any(runners[0](layout) != runners[1](layout) for layout in layouts):
        sys.exit(f"{method} and NumPy chose different slots at {size}.")
    ours_s, numpy_s = race(runners, layouts)
    return ours_s, numpy_s, alone[1:].min() / alone[0]


@kernel
def _multiply_add(rounds: int, by: float) -> float:
    """3·LANES independent multiply-adds a round, all in registers."""
    a, b, c = spread(by), spread(by + 1), spread(by + 2)
    for _ in range(rounds):
        a, b, c = a * by + by, b * by + by, c * by + by
    return float(greatest(a + b + c))


def _beam_multiply_adds(table: ComplexArray, width: int) -> int:
    """Only those of the recursion: each living factor, applied once to each slot of each later waveguide."""
    _, slots, users = table.shape
    paths, factors = [()], 0
    for parents, chosen in baseline.layers_by_factors(table, width):
        factors += len({path[:depth] for path in paths for depth in range(1, len(path) + 1)})
        paths = [(*paths[parent], slot) for parent, slot in zip(parents, chosen, strict=True)]
    return factors * slots * (4 * users + 3)


def against_peak() -> None:
    rounds = 100_000
    print("\nShare of one core's multiply-add peak, in double precision")
    rig, layouts = deployments(16, 32, 512, 1)
    cases = [("channel 16, 32, 512", partial(channel_table, rig, layouts[0]), 16 * 32 * 512 * 24)]
    for count, users, slots, width in [size for method, size, *_ in RACES if method == "beam"]:
        (table,) = tables(count, users, slots, 1)
        name = f"beam {count}, {users}, {slots}, {width}"
        cases.append((name, partial(solve, table, "beam", width), _beam_multiply_adds(table, width)))
    for name, call, multiply_adds in cases:
        peak_s, ours_s = race([partial(_multiply_add, by=0.5), lambda _, call=call: call()], [rounds] * 10, 0.5)
        peak, ours = 3 * LANES * rounds / peak_s, multiply_adds / ours_s
        print(f"  {name:<22}{ours / 1e9:5.1f} of {peak / 1e9:.1f} billion a second: {ours / peak:.0%}")


def _peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    print("\nGrowth at ten times a size, from M, K, L, B = 8, 8, 151, 16, with the paper's in brackets")
    print(f"  {'':<6}{'CAS time':>14}{'beam time':>14}{'beam memory':>14}")
    (small,) = tables(8, 8, 151, 1)
    grown = [("K", 80, 151, 16, (10, 100, 100)), ("L", 8, 1510, 16, (10, 10, 1)), ("B", 8, 151, 160, (1, 10, 10))]
    for name, users, slots, width, paper in grown:
        (large,) = tables(8, users, slots, 1)
        calls = [partial(solve, t, method, b) for method in ("cas", "beam") for t, b in ((small, 16), (large, width))]
        times_s = race([lambda _, call=call: call() for call in calls], range(20), 0.5)
        ratios = times_s[1] / times_s[0], times_s[3] / times_s[2], _peak_bytes(calls[3]) / _peak_bytes(calls[2])
        print(f"  {name:<6}" + "".join(f"{f'{ours:.1f} ({its})':>14}" for ours, its in zip(ratios, paper, strict=True)))


def timed(table: ComplexArray, *arguments: Any) -> tuple[float, float, bool]:
    """Wall time, MSE and proof. A call that lost the core to another process is made again, up to four times."""
    for _ in range(5):
        cpu_s, start_s = time.thread_time(), time.perf_counter()
        best = solve(table, *arguments)
        wall_s = time.perf_counter() - start_s
        if time.thread_time() - cpu_s > 0.95 * wall_s:
            break
    return wall_s, best.mse, best.optimal


def anytime() -> None:
    print("\nanytime")
    for size, target in [((8, 8, 61), 0.88), ((6, 10, 151), 1.02)]:
        wide, ours = [], []
        for table in tables(*size, 300):
            wide.append(timed(table, "beam", 512))
            ours.append(timed(table, "anytime", 8, wide[-1][0]))
        (wide_s, wide_mse, _), ours_mse = np.mean(wide, axis=0), np.mean(ours, axis=0)[1]
        print(
            f"  MSE against a beam of 512 in its {wide_s * 1e3:.1f} ms at M, K, L = {str(size)[1:-1]}: "
            f"{ours_mse / wide_mse:.2f} (at most {target})"
        )
    for size in [(8, 8, 61), (16, 32, 512)]:
        for limit_s in (0.001, 0.01):
            over = [timed(table, "anytime", 8, limit_s)[0] / limit_s - 1 for table in tables(*size, 10) * 10]
            median, p95 = np.percentile(over, [50, 95])
            name = f"past a limit of {limit_s * 1e3:.0f} ms at {str(size)[1:-1]}"
            print(f"  {name}: median {median:+.1%}, p95 {p95:+.1%} (within 15%)")


def main() -> None:
    warm()
    against_numpy()
    against_peak()
    growth()
    anytime()


if __name__ == "__main__":
    main()
