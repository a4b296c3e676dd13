"""The locked proof in Gram space, where K appears only in forming the matrix.

An activation scores aᴴ(I + NNᴴ)⁻¹a. That is less than T exactly when

    ⎡ T   aᴴ      ⎤
    ⎣ a   I + NNᴴ ⎦   is positive definite.

So form this matrix over all slots, with the best score so far as T, and run Cholesky's elimination down the tree: first
the signal, then one slot of each waveguide. A leaf is then a 2 × 2 block, and it is ruled out if d₁d₂ > |x|². That
takes seven multiply-adds. A pivot that is not positive spreads NaN, which rules nothing out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import inline, part, subroutine
from pinchloop.controller.kernels.lanes import LANES, above, abs2, at_least, first_lane, load, mul_add, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.bound import Ranking, offer, slack
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.problem import Problem, least_total
from pinchloop.controller.search.ranking import NATURAL, ROOT
from pinchloop.controller.search.rows import QUICK, overlap_with, split_row, split_tile
from pinchloop.controller.search.work import ENTRY_WORK, LEAF_WORK, PIVOT_WORK, step_work

MAX_ENERGY = 1e11
"""Past this ‖h‖², the matrix's I may be lost in rounding, and too few leaves be ruled out."""
_ROUNDING = 1 - 1e-13
"""The diagonal shrinks by more than forming and eliminating can err, so that no leaf is ruled out wrongly."""
_STALE = 1.03
"""Once the best score is so many times T, eliminating anew costs less than the leaves that the old T lets through."""


class _Gram(NamedTuple):
    """The matrix's upper part, after each elimination. Level 0 is as formed, and level m + 1 awaits waveguide m.

    Row 0 is the signal's. A column is a tile of slots: its entries for the rows of earlier waveguides, then its d.
    Tiles lie end to end, so [waveguide, 0, rank] finds any slot.
    """

    entries: FloatArray
    """[N, 2, LANES]"""
    columns: IntArray
    """Where in `entries` a tile's row 0 would be, [level, waveguide, tile]"""
    firsts: IntArray
    """The row of each waveguide's strongest slot, [M + 1]"""
    shortfalls: FloatArray
    """Each slot's strength below its waveguide's strongest, and then infinity, [waveguide, tile, LANES]"""
    pivot_row: FloatArray
    """Of the latest elimination: the two parts of −conj(x)/pivot, and the new d, [waveguide, 3, tile, LANES]"""
    open: IntArray
    """A bit for each leaf that is not ruled out, [the last waveguide's tile, the rank on the one before]"""


@part
def prove_by_gram(
    problem: Problem, ranking: Ranking, live: IntArray, best: float, slots: IntArray, meter: IntArray
) -> bool:
    """Turn `slots`, whose score is `best`, into the optimum. False if the budget ends first.

    live: how many of each waveguide's strongest slots can still win
    """
    (count, users), path = problem.rows.shape, ranking.path
    gram, shortfalls = _lay_out(ranking.strengths, live), empty((count,), np.float64)
    tile, factors = (
        empty((1, users + 1, 2, LANES), np.float64),
        empty((int(gram.firsts[count]), users + 1), np.complex128),
    )
    if not _form(gram, ranking.rows, problem.dark, tile, factors, meter):
        return False
    least, spare = least_total(problem, best), slack(problem, ranking.strengths, best)
    depth, level, path[0], shortfalls[0] = 0, ROOT, -1, 0.0  # levels up to `level` are those of the path and `least`
    while depth >= 0:
        path[depth] += 1
        level = min(level, depth + 1)
        shortfalls[depth + 1] = shortfalls[depth] + gram.shortfalls[depth, 0, path[depth]]
        if shortfalls[depth + 1] > spare:
            depth -= 1
        elif depth < count - 3:
            depth += 1
            path[depth] = -1
        else:
            while level < count - 2:
                meter[SPENT] += _eliminate(gram, level, path, least, spare - shortfalls[level])
                level += 1
            if _test_leaves(gram, path, spare - shortfalls[level], meter):
                best = _offer_open(problem, ranking, gram.open, best, slots, meter)
                spare = slack(problem, ranking.strengths, best)
                if best > least * _STALE:
                    least, level = least_total(problem, best), ROOT
            if not spend(meter, PIVOT_WORK):
                return False
    return True


@part
def _lay_out(strengths: FloatArray, live: IntArray) -> _Gram:
    count, widest, size = len(live), 0, 0
    firsts = empty((count + 1,), np.int64)
    firsts[0] = 1
    for m in range(count):
        firsts[m + 1], widest = firsts[m] + live[m], max(widest, (live[m] + LANES - 1) // LANES)
    columns, shortfalls = empty((count - 1, count, widest), np.int64), empty((count, widest + 1, LANES), np.float64)
    for m in range(count):
        for rank in range((widest + 1) * LANES):
            shortfalls[m, 0, rank] = strengths[m, 0] - strengths[m, rank] if rank < live[m] else math.inf
        for level in range(min(m + 2, count - 1)):
            top = firsts[level - 1] if level else 0
            for t in range((live[m] + LANES - 1) // LANES):
                columns[level, m, t], size = size - top, size + firsts[m] + 1 - top
    entries, pivot_row = empty((size, 2, LANES), np.float64), empty((count, 3, widest, LANES), np.float64)
    leaves = empty(((live[count - 1] + LANES - 1) // LANES, live[count - 2]), np.int64)
    for t in range(leaves.shape[0]):
        for rank in range(leaves.shape[1]):
            leaves[t, rank] = 0
    return _Gram(entries, columns, firsts, shortfalls, pivot_row, leaves)


@subroutine
def _form(gram: _Gram, rows: ComplexArray, dark: int, tile: FloatArray, factors: ComplexArray, meter: IntArray) -> bool:
    """Fill level 0. False if the budget ends first."""
    entries, columns, firsts = gram.entries, gram.columns, gram.firsts
    count, _, users = rows.shape
    for m in range(count):
        for rank in range(firsts[m + 1] - firsts[m]):
            split_row(rows, ROOT + QUICK, m, rank, factors, firsts[m] + rank)
            if rank % LANES:
                continue
            column = columns[0, m, rank // LANES]
            split_tile(rows, ROOT + QUICK, m, rank, dark, tile, ROOT)
            store(entries, (column,), load(tile, (0, users - 1)))
            for row in range(1, firsts[m]):
                store(entries, (column + row,), overlap_with(tile, ROOT, factors, row))
            store(entries, (column + firsts[m], 0), load(tile, (0, users, 0)) * _ROUNDING)
            if not spend(meter, (firsts[m] + 2 * LANES) * step_work(users, False)):
                return False
    return True


@inline
def _pivot(gram: _Gram, level: int, path: IntArray, least: float) -> tuple[int, float]:
    """The row to eliminate from a level, and 1/pivot."""
    row, pivot = 0, least
    if level:
        m, rank = level - 1, path[level - 1] & NATURAL
        row = gram.firsts[m] + rank
        pivot = gram.entries[gram.columns[level, m, rank // LANES] + gram.firsts[m] & NATURAL, 0, rank % LANES]
    return row, 1 / pivot if pivot > 0 else math.nan


@inline
def _meet(gram: _Gram, level: int, m: int, t: int, row: int, inverse: float) -> tuple[Any, Any]:
    """A tile's entries in the pivot's row, and its new d. They are noted in `pivot_row`, for later waveguides."""
    column = gram.columns[level, m, t]
    x = load(gram.entries, (column + row,))
    d = load(gram.entries, (column + gram.firsts[m], 0)) - abs2(x) * inverse
    store(gram.pivot_row, (m, 0, t), load(gram.entries, (column + row, 0)) * -inverse)
    store(gram.pivot_row, (m, 1, t), load(gram.entries, (column + row, 1)) * inverse)
    store(gram.pivot_row, (m, 2, t), d)
    return x, d


@inline
def _noted(gram: _Gram, m: int, rank: int) -> tuple[complex, float]:
    noted, m, rank = gram.pivot_row, m & NATURAL, rank & NATURAL
    return complex(noted[m, 0, 0, rank], noted[m, 1, 0, rank]), noted[m, 2, 0, rank]


@inline
def _reach(gram: _Gram, m: int, spare: float) -> int:
    """How many of a waveguide's slots fall short by no more than `spare`."""
    t = 0
    while gram.shortfalls[m & NATURAL, t & NATURAL, LANES - 1] <= spare:
        t += 1
    return int(t * LANES + first_lane(above(load(gram.shortfalls, (m, t)), spare)))


@subroutine
def _eliminate(gram: _Gram, level: int, path: IntArray, least: float, spare: float) -> int:
    """Make the next level, as far as the bound lets pairs of slots through. Returns the work."""
    entries, columns, firsts, shortfalls, _, _ = gram
    (row, inverse), work = _pivot(gram, level, path, least), PIVOT_WORK
    for m in range(level, len(path)):
        for t in range((_reach(gram, m, spare) + LANES - 1) // LANES):
            x, d = _meet(gram, level, m, t, row, inverse)
            source, to = columns[level, m, t], columns[level + 1, m, t]
            store(entries, (to + firsts[m], 0), d)
            for earlier in range(level, m):
                first, reach = firsts[earlier], _reach(gram, earlier, spare - shortfalls[m, t, 0])
                for rank in range(reach):
                    entry = mul_add(x, _noted(gram, earlier, rank)[0], load(entries, (source + first + rank,)))
                    store(entries, (to + first + rank,), entry)
                work += ENTRY_WORK * (reach + 2)
    return work


@inline
def _test_leaves(gram: _Gram, path: IntArray, spare: float, meter: IntArray) -> bool:
    """The last elimination, whose entries are tested and not stored. Returns whether it leaves any leaf `open`."""
    m, found = len(path) - 2, False
    row, inverse = _pivot(gram, m, path, 0.0)
    for t in range((_reach(gram, m, spare) + LANES - 1) // LANES):
        _meet(gram, m, m, t, row, inverse)
    lasts = _reach(gram, m + 1, spare)
    for t in range((lasts + LANES - 1) // LANES):
        x, d = _meet(gram, m, m + 1, t, row, inverse)
        d, source = at_least(d, 0.0), gram.columns[m, m + 1, t] + gram.firsts[m]
        wanted, reach = (1 << min(lasts - t * LANES, LANES)) - 1, _reach(gram, m, spare - gram.shortfalls[m + 1, t, 0])
        for rank in range(reach):
            factor, other_d = _noted(gram, m, rank)
            lanes = wanted & ~above(d * other_d, abs2(mul_add(x, factor, load(gram.entries, (source + rank,)))))
            if lanes:
                gram.open[t, rank], found = lanes, True
        meter[SPENT] += LEAF_WORK * reach
    return found


@subroutine
def _offer_open(
    problem: Problem, ranking: Ranking, leaves: IntArray, best: float, slots: IntArray, meter: IntArray
) -> float:
    for t in range(leaves.shape[0]):
        for rank in range(leaves.shape[1]):
            if leaves[t, rank]:
                ranking.path[len(slots) - 2] = rank
                best, leaves[t, rank] = offer(problem, ranking, t, leaves[t, rank], best, slots, meter), 0
    return best
