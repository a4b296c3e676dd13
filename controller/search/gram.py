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
from pinchloop.controller.kernels.lanes import LANES, above, abs2, at_least, conjugate, load, mul_add, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.bound import Ranking, offer, slack
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.problem import Problem, least_total
from pinchloop.controller.search.ranking import NATURAL, ROOT
from pinchloop.controller.search.rows import QUICK, overlap_with, split_row, split_tile
from pinchloop.controller.search.work import ENTRY_WORK, LEAF_WORK, PIVOT_WORK, step_work

_MAX_BYTES = 2**26


class _Gram(NamedTuple):
    """The matrix's upper part, after each elimination. Level 0 is as formed, and level m + 1 awaits waveguide m.

    Row 0 is the signal's. A column is a tile of slots: its entries for the rows of earlier waveguides, then its d.
    """

    entries: FloatArray
    """[N, 2, LANES]"""
    columns: IntArray
    """Where in `entries` a tile's row 0 would be, [level, waveguide, tile]"""
    firsts: IntArray
    """The row of each waveguide's strongest slot, [M + 1]"""
    shortfalls: FloatArray
    """Each row's strength below its waveguide's strongest"""
    pivot_row: FloatArray
    """Of the latest elimination: −conj(x)/pivot, and the new d, [waveguide, tile, 2, 2, LANES]"""


@subroutine
def work_by_gram(problem: Problem, paths: FloatArray, live: IntArray) -> float:
    """What `prove_by_gram` needs at most, given `count_paths`. Infinite where it does not apply."""
    count, users = problem.rows.shape
    size, formed, rows, work = 0.0, 0.0, 0, 0.0
    for m in range(count):
        tiles, later = (live[m] + LANES - 1) // LANES, count - m
        size, formed, rows = size + tiles * (rows + 2) * (m + 2), formed + tiles * (rows + 2), rows + live[m]
        each = LEAF_WORK if later == 1 else ENTRY_WORK * later * (later + 1) / 2
        work += (paths[m] / 2 + paths[m + 1] / LANES) * each + (paths[m] * PIVOT_WORK if later > 1 else 0)
    if problem.form != QUICK or count < 3 or size * 16 * LANES > _MAX_BYTES:
        return math.inf
    return work + formed * step_work(users, False)


@part
def prove_by_gram(
    problem: Problem, ranking: Ranking, live: IntArray, best: float, slots: IntArray, meter: IntArray
) -> bool:
    """Turn `slots`, whose score is `best`, into the optimum. False if the budget ends first.

    live: how many of each waveguide's strongest slots can still win
    """
    (count, users), path = problem.rows.shape, ranking.path
    gram, shortfalls = _lay_out(ranking.strengths, live), empty((count,), np.float64)
    tile, factors = empty((1, users + 1, 2, LANES), np.float64), empty((gram.firsts[count], users + 1), np.complex128)
    if not _form(gram, ranking.rows, problem.dark, tile, factors, meter):
        return False
    least, spare = least_total(problem, best), slack(problem, ranking.strengths, best)
    depth, level, path[0], shortfalls[0] = 0, ROOT, -1, 0.0  # levels up to `level` are those of the path and `least`
    while depth >= 0:
        path[depth] += 1
        level, within = min(level, depth + 1), path[depth] < live[depth]
        shortfalls[depth + 1] = shortfalls[depth] + gram.shortfalls[gram.firsts[depth] + path[depth]] if within else 0
        if not within or shortfalls[depth + 1] > spare:
            depth -= 1
        elif depth < count - 3:
            depth += 1
            path[depth] = -1
        else:
            while level < count - 2:
                meter[SPENT] += _eliminate(gram, level, path, least, spare - shortfalls[level])
                level += 1
            found = _try_leaves(problem, ranking, gram, spare - shortfalls[level], best, slots, meter)
            if found > best:
                best, level = found, ROOT
                least, spare = least_total(problem, best), slack(problem, ranking.strengths, best)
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
    columns, shortfalls = empty((count - 1, count, widest), np.int64), empty((firsts[count],), np.float64)
    for m in range(count):
        for rank in range(live[m]):
            shortfalls[firsts[m] + rank] = strengths[m, 0] - strengths[m, rank]
        for level in range(min(m + 2, count - 1)):
            top = firsts[level - 1] if level else 0
            for t in range((live[m] + LANES - 1) // LANES):
                columns[level, m, t], size = size - top, size + firsts[m] + 1 - top
    entries, pivot_row = empty((size, 2, LANES), np.float64), empty((count, widest, 2, 2, LANES), np.float64)
    return _Gram(entries, columns, firsts, shortfalls, pivot_row)


@subroutine
def _form(gram: _Gram, rows: ComplexArray, dark: int, tile: FloatArray, factors: ComplexArray, meter: IntArray) -> bool:
    """Fill level 0. False if the budget ends first."""
    entries, columns, firsts, _, _ = gram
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
            store(entries, (column + firsts[m], 0), load(tile, (0, users, 0)))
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
    store(gram.pivot_row, (m, t, 0), conjugate(x) * -inverse)
    store(gram.pivot_row, (m, t, 1, 0), d)
    return x, d


@inline
def _noted(gram: _Gram, m: int, rank: int) -> tuple[complex, float]:
    t, lane, noted = (rank & NATURAL) // LANES, rank & LANES - 1, gram.pivot_row
    return complex(noted[m, t, 0, 0, lane], noted[m, t, 0, 1, lane]), noted[m, t, 1, 0, lane]


@inline
def _reach(gram: _Gram, m: int, spare: float) -> int:
    """How many of a waveguide's slots fall short by no more than `spare`."""
    low, size = gram.firsts[m] - 1, gram.firsts[m + 1] - gram.firsts[m] + 1
    while size > 1:
        half = size >> 1
        low, size = low + half * (gram.shortfalls[low + half & NATURAL] <= spare), size - half
    return int(low + 1 - gram.firsts[m])


@subroutine
def _eliminate(gram: _Gram, level: int, path: IntArray, least: float, spare: float) -> int:
    """Make the next level, as far as the bound lets pairs of slots through. Returns the work."""
    entries, columns, firsts, shortfalls, _ = gram
    (row, inverse), work = _pivot(gram, level, path, least), PIVOT_WORK
    for m in range(level, len(path)):
        for t in range((_reach(gram, m, spare) + LANES - 1) // LANES):
            x, d = _meet(gram, level, m, t, row, inverse)
            source, to = columns[level, m, t], columns[level + 1, m, t]
            store(entries, (to + firsts[m], 0), d)
            for earlier in range(level, m):
                first, reach = firsts[earlier], _reach(gram, earlier, spare - shortfalls[firsts[m] + t * LANES])
                for rank in range(reach):
                    entry = mul_add(x, _noted(gram, earlier, rank)[0], load(entries, (source + first + rank,)))
                    store(entries, (to + first + rank,), entry)
                work += ENTRY_WORK * (reach + 2)
    return work


@subroutine
def _try_leaves(
    problem: Problem, ranking: Ranking, gram: _Gram, spare: float, best: float, slots: IntArray, meter: IntArray
) -> float:
    """The last elimination, whose entries are tested and not stored. Returns the best score."""
    entries, columns, firsts, shortfalls, _ = gram
    m = len(slots) - 2
    row, inverse = _pivot(gram, m, ranking.path, best)
    for t in range((_reach(gram, m, spare) + LANES - 1) // LANES):
        _meet(gram, m, m, t, row, inverse)
    lasts = _reach(gram, m + 1, spare)
    for t in range((lasts + LANES - 1) // LANES):
        x, d = _meet(gram, m, m + 1, t, row, inverse)
        d, source, wanted = at_least(d, 0.0), columns[m, m + 1, t] + firsts[m], (1 << min(lasts - t * LANES, LANES)) - 1
        reach = _reach(gram, m, spare - shortfalls[firsts[m + 1] + t * LANES])
        for rank in range(reach):
            factor, other_d = _noted(gram, m, rank)
            lanes = wanted & ~above(d * other_d, abs2(mul_add(x, factor, load(entries, (source + rank,)))))
            if lanes:
                ranking.path[m] = rank
                best = offer(problem, ranking, t, lanes, best, slots, meter)
        meter[SPENT] += LEAF_WORK * reach
    return best
