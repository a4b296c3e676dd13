"""The mean MSE over sampled futures, raised by the margin that its moves must clear, and a local search on it.

rows: [blocks, M, C, K, 2, LANES]; weights: [blocks, LANES]; margin, x_m: [M, C]; a choice: [M], indexing C.
"""

import numpy as np

from pinchloop.controller.belief.sampling import absorb, clear, gain_of, lane_sum, mse_of
from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.controller.kernels.jit import kernel, subroutine
from pinchloop.controller.kernels.lanes import LANES, load, spread, store


@kernel
def column_mses(rows: FloatArray, weights: FloatArray) -> FloatArray:
    """For each choice that takes the same candidate on every waveguide, each lane's share of the mean MSE.

    -> [C, LANES]
    """
    blocks, count, candidates, users = rows.shape[:4]
    basis, shares = np.empty((count + 1, users, 2, LANES)), np.empty((candidates, LANES))
    for c in range(candidates):
        total = spread(0.0)
        for block in range(blocks):
            clear(basis)
            for m in range(count):
                absorb(rows[block, m, c], basis, m)
            total = total + load(weights, (block,)) * mse_of(basis)
        store(shares, (c,), total)
    return shares


@kernel
def improve(
    rows: FloatArray, weights: FloatArray, margin: FloatArray, x_m: FloatArray, starts: int, dice: IntArray
) -> IntArray:
    """Re-choose one waveguide at a time until stuck: from each of the first `starts` columns, then from shakes of the
    best. Returns where the first column led, and the best of all: [2, M].

    dice: [steps, 3], random numbers from 0 up. A step re-chooses one waveguide.
    """
    count, candidates, users = rows.shape[1:4]
    basis, totals = np.empty((count + 1, users, 2, LANES)), np.empty((candidates, LANES))
    found, choice = np.zeros((2, count), np.int64), np.empty(count, np.int64)
    step, attempt, least = 0, 0, np.inf
    while step < len(dice):
        for m in range(count):
            choice[m] = attempt if attempt < starts else found[1, m]
        m = dice[step, 0] % count
        if attempt >= starts:
            _shake(choice, x_m, m, dice[step, 1] % count, dice[step, 2] % candidates)
        settled, cost = 0, np.inf
        while settled < count and step < len(dice):
            m = (m + 1) % count
            before = choice[m]
            cost = _rechoose(rows, weights, margin, choice, m, basis, totals)
            settled, step = settled + 1 if choice[m] == before else 1, step + 1
        if cost < least:
            least = cost
            for m in range(count):
                found[min(attempt, 1), m] = found[1, m] = choice[m]
        attempt += 1
    return found


@subroutine
def _rechoose(
    rows: FloatArray,
    weights: FloatArray,
    margin: FloatArray,
    choice: IntArray,
    waveguide: int,
    basis: FloatArray,
    totals: FloatArray,
) -> float:
    """Give one waveguide its best candidate, with the others as they are, and return the cost."""
    blocks, count, candidates = rows.shape[:3]
    for c in range(candidates):
        store(totals, (c,), spread(0.0))
    for block in range(blocks):
        clear(basis)
        for m in range(count):
            if m != waveguide:
                absorb(rows[block, m, choice[m]], basis, m - (m > waveguide))
        weight, without = load(weights, (block,)), mse_of(basis)
        for c in range(candidates):
            mse = without - gain_of(rows[block, waveguide, c], basis, count - 1)
            store(totals, (c,), load(totals, (c,)) + weight * mse)
    share, least = 1.0, np.inf
    for m in range(count):
        share += margin[m, choice[m]] * (m != waveguide)
    for c in range(candidates):
        cost = max(lane_sum(load(totals, (c,)), basis), 0.0) * (share + margin[waveguide, c])
        if cost < least:
            choice[waveguide], least = c, cost
    return least


@subroutine
def _shake(choice: IntArray, x_m: FloatArray, a: int, b: int, anywhere: int) -> None:
    """Let two pinches trade places along x, which no change of one at a time can reach; or send one anywhere."""
    if a == b:
        choice[a] = anywhere
    else:
        choice[a], choice[b] = _nearest(x_m[a], x_m[b, choice[b]]), _nearest(x_m[b], x_m[a, choice[a]])


@subroutine
def _nearest(x_m: FloatArray, goal_m: float) -> int:
    nearest, least_m = 0, np.inf
    for c in range(len(x_m)):
        if abs(x_m[c] - goal_m) < least_m:
            nearest, least_m = c, abs(x_m[c] - goal_m)
    return nearest
