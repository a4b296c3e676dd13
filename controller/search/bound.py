"""What both proofs stand on: no activation can do better than the sum of its rows' strengths allows.

With each waveguide's slots in falling order of strength, those that can still win come first, and they grow fewer on
the way down the tree. A proof only screens activations. A direct solve decides among the few that pass.

| Objective | A row's strength | Their sum bounds | Because |
|---|---|---|---|
| Locked | ∣a∣², which CAS maximises | The score | Interference only lowers it |
| Free, K < M | ‖h‖²/K | The score | A harmonic mean of eigenvalues is at most their mean |
| Free, K ≥ M | ‖h‖²/(1 + ‖h‖²) | K − MSE | No row gains more than it would alone |
"""

import math
from typing import NamedTuple

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, first_lane
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.problem import SAFE, Problem, energy, judge, least_total, score_of
from pinchloop.controller.search.ranking import beats, sort
from pinchloop.controller.search.rows import FREE, TINY
from pinchloop.controller.search.work import mse_work


class Ranking(NamedTuple):
    """Each waveguide's slots, strongest first."""

    rows: ComplexArray
    """[M, L, K]"""
    slot_of: IntArray
    """[M, L]"""
    strengths: FloatArray
    """[M, L]. It is −∞ for a slot that no proof need try: a disabled one, or a copy of the one before it."""
    path: IntArray
    """The ranks that a proof is trying, [M]."""
    trial: IntArray
    """Scratch for their slots, [M]."""


@inline
def bounds_gains(problem: Problem) -> bool:
    """Whether each row's strength bounds its own gain, and not only all the strengths the score."""
    return problem.form == FREE and problem.rows.shape[1] >= len(problem.rows)


@subroutine
def rank_slots(problem: Problem, ranking: Ranking, meter: IntArray) -> bool:
    """Fill the ranking. False if the budget ends first."""
    table, strengths, slot_of = problem.searched, ranking.strengths, ranking.slot_of
    count, length, users = table.shape
    for m in range(count):
        for slot in range(length):
            total, power, copy = 0j, energy(table, m, slot), slot > 0
            for k in range(users):
                total += table[m, slot, k]
                copy &= table[m, slot, k] == table[m, max(slot - 1, 0), k]
            strength = (power if problem.form == FREE else abs2(total)) / (
                1 + power if bounds_gains(problem) else users
            )
            usable = (power > 0 or problem.dark >> m & 1) and not copy
            strengths[m, slot], slot_of[m, slot] = strength if usable else -math.inf, slot
            if not spend(meter, 2 + users):
                return False
        if not sort(strengths[m], slot_of[m], length, meter):
            return False
        for rank in range(length):
            for k in range(users):
                ranking.rows[m, rank, k] = table[m, slot_of[m, rank], k]
            if not spend(meter, 2 + users):
                return False
    return True


@subroutine
def slack(problem: Problem, strengths: FloatArray, best: float) -> float:
    """How far an activation's strengths may fall short of the strongest, in all, if it is to match the score `best`."""
    least = least_total(problem, best)
    spare = TINY - (least if bounds_gains(problem) else score_of(least, problem.rows.shape[1], problem.form))
    for m in range(len(strengths)):
        spare += strengths[m, 0] * SAFE
    return spare


@subroutine
def count_paths(strengths: FloatArray, spare: float, bins: FloatArray, paths: FloatArray, live: IntArray) -> None:
    """How many `paths` [M + 1] of each length the bound lets through, about, and how many `live` slots [M].

    bins: scratch [2, N], for a histogram of how far paths fall short of the strongest
    """
    (count, length), size = strengths.shape, bins.shape[1]
    for i in range(size):
        bins[0, i] = i == 0
    paths[0] = 1.0
    for m in range(count):
        for i in range(size):
            bins[1, i] = 0.0
        live[m], paths[m + 1] = 0, 0.0
        for rank in range(length):
            shortfall = (strengths[m, 0] - strengths[m, rank]) / spare
            if not shortfall <= 1:
                break
            bins[1, int(shortfall * (size - 1) + 0.5)] += 1
            live[m] += 1
        for i in range(size - 1, -1, -1):
            ways = 0.0
            for j in range(i + 1):
                ways += bins[0, j] * bins[1, i - j]
            bins[0, i] = ways
            paths[m + 1] += ways


@subroutine
def offer(
    problem: Problem, ranking: Ranking, tile: int, lanes: int, best: float, slots: IntArray, meter: IntArray
) -> float:
    """End the path with each of these lanes of the last waveguide's tile, and return the best score.

    An activation takes the place of `slots` if it beats them, or ties with them from lower slots.
    """
    trial, last = ranking.trial, len(slots) - 1
    for m in range(last):
        trial[m] = ranking.slot_of[m, ranking.path[m]]
    while lanes:
        trial[last], lanes, m = ranking.slot_of[last, tile * LANES + first_lane(lanes)], lanes & (lanes - 1), 0
        while m < last and trial[m] == slots[m]:
            m += 1
        score = judge(problem, trial)[1]
        if beats(score, trial[m], best, slots[m]):
            best = max(best, score)
            for m in range(last + 1):
                slots[m] = trial[m]
        meter[SPENT] += mse_work(last + 1, problem.rows.shape[1])
    return best
