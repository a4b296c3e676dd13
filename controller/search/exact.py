"""Branch and bound, depth first, in memory that does not grow with L^M.

Interference only lowers a score, so no activation scores more than the sum of its rows' strengths |a|², which is what
CAS maximises. With each waveguide's slots in falling order of strength, those that can still win come first, and they
grow fewer on the way down the tree.
"""

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import part, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, first_lane
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.ranking import ROOT, TIE, beats, sort
from pinchloop.controller.search.rows import TINY, gains_above, project, split_tile, subtract, unexplained, weigh
from pinchloop.controller.search.work import node_work, step_work

_SAFE = 1 + 1e-8
"""The bound is widened by this, so that rounding never prunes the optimum or its ties."""
_MAX_BYTES = 2**30


@subroutine
def rank_slots(
    table: ComplexArray, ranked: ComplexArray, slot_of: IntArray, strengths: FloatArray, meter: IntArray
) -> bool:
    """Copy the table with each waveguide's slots in falling order of strength. False if the budget ends first."""
    count, length, users = table.shape
    for m in range(count):
        for slot in range(length):
            total = 0j
            for k in range(users):
                total += table[m, slot, k]
            strengths[m, slot], slot_of[m, slot] = abs2(total) / users, slot
            if not spend(meter, 2 + users):
                return False
        if not sort(strengths[m], slot_of[m], length, meter):
            return False
        for rank in range(length):
            for k in range(users):
                ranked[m, rank, k] = table[m, slot_of[m, rank], k]
            if not spend(meter, 2 + users):
                return False
    return True


@subroutine
def proof_work(strengths: FloatArray, users: int, best: float, paths: FloatArray, meter: IntArray) -> float:
    """The work that `prove` needs, at most, from a count of the paths that the bound lets through.

    paths: scratch [2, bins], for a histogram of how far paths fall short of the strongest
    """
    (count, length), bins, slack = strengths.shape, paths.shape[1], TINY - best
    if count * count * (length + LANES) * (users + 1) * 16 > _MAX_BYTES:
        return np.inf
    for m in range(count):
        slack += strengths[m, 0] * _SAFE
    for i in range(bins):
        paths[0, i] = i == 0
    nodes, work = 1.0, 0.0
    for m in range(count):
        for i in range(bins):
            paths[1, i] = 0.0
        for rank in range(length):
            shortfall = (strengths[m, 0] - strengths[m, rank]) / slack * (bins - 1)
            if not shortfall < bins - 1:
                break
            paths[1, round(shortfall)] += 1
        children = 0.0
        for i in range(bins - 1, -1, -1):
            ways = 0.0
            for j in range(i + 1):
                ways += paths[0, j] * paths[1, i - j]
            paths[0, i] = ways
            children += ways
        tiles = (nodes / 2 + children / LANES) * (count - m)
        nodes, work = children, work + nodes * node_work(users) + tiles * step_work(users, m < count - 1)
        if not spend(meter, bins * bins // 4 + length):
            return np.inf
    return work


@part
def prove(
    ranked: ComplexArray,
    careful: bool,
    dark: int,
    slot_of: IntArray,
    strengths: FloatArray,
    best: float,
    slots: IntArray,
    meter: IntArray,
) -> bool:
    """Turn `slots`, whose score is `best`, into the optimum. False if the budget ends first. Needs M ≥ 2."""
    count, length, users = ranked.shape
    row = (length + LANES - 1) // LANES  # tile (depth·M + m)·row + t has waveguide m's slots as that depth leaves them
    spare = (count - 1) * count * row
    tiles, factor = np.empty((spare + 1, users + 1, 2, LANES)), np.empty((1, users + 1), np.complex128)
    path, scores, ceilings = np.empty(count, np.int64), np.empty(count), np.empty(count)
    best /= _SAFE  # so that `slots` is found again, and compared with its ties in the same arithmetic
    depth, path[0], scores[0], ceilings[0] = 0, -1, 0.0, 0.0
    for m in range(count):
        ceilings[0] += strengths[m, 0] * _SAFE
        for t in range(row):
            split_tile(ranked, m, t * LANES, dark, tiles, m * row + t)
            if not spend(meter, step_work(users, True)):
                return False
    while depth >= 0:
        path[depth] += 1
        rank = path[depth]
        ceiling = ceilings[depth] - (strengths[depth, 0] - strengths[depth, rank]) if rank < length else -1.0
        if ceiling < best:
            depth -= 1
            continue
        tile, lane = (depth * count + depth) * row + rank // LANES, rank % LANES
        e, d = unexplained(tiles, tile, lane)
        if np.isnan(e.real):
            continue
        for k in range(users - 1):
            factor[0, k] = complex(tiles[tile, k, 0, lane], -tiles[tile, k, 1, lane])
        last = depth == count - 2
        in_full = careful or not last
        score = scores[depth] + weigh(factor, ROOT, e, d, in_full)
        meter[SPENT] += node_work(users)
        for m in range(depth + 1, count):
            for t in range(row):
                if strengths[m, 0] - strengths[m, t * LANES] > ceiling - best:
                    break
                source = (depth * count + m) * row + t
                to = spare if last else source + count * row
                if in_full:
                    project(tiles, source, to, factor, ROOT)
                else:
                    subtract(tiles, source, source, to, factor, ROOT)
                if last and gains_above(tiles, to, best * TIE - score):
                    best = _offer(tiles, score, t * LANES, path, slot_of, best, slots, meter)
                if not spend(meter, step_work(users, in_full)):
                    return False
        if not last:
            depth += 1
            path[depth], scores[depth], ceilings[depth] = -1, score, ceiling
    return True


@subroutine
def _offer(
    tiles: FloatArray,
    score: float,
    first: int,
    path: IntArray,
    slot_of: IntArray,
    best: float,
    slots: IntArray,
    meter: IntArray,
) -> float:
    """Take those leaves of the spare tile that beat `slots`, or tie with it from lower slots, and return the best."""
    last, bits = len(path) - 1, gains_above(tiles, len(tiles) - 1, best * TIE - score)
    while bits:
        lane, bits = first_lane(bits), bits & (bits - 1)
        e, d = unexplained(tiles, len(tiles) - 1, lane)
        total, path[last], m = score + abs2(e) / d, first + lane, 0
        while m < last and slot_of[m, path[m]] == slots[m]:
            m += 1
        if beats(total, slot_of[m, path[m]], best, slots[m]):
            best = max(best, total)
            for m in range(last + 1):
                slots[m] = slot_of[m, path[m]]
        meter[SPENT] += 8
    return best
