"""The mean MSE over sampled futures, raised by the margin that its moves must clear, and a local search on it.

rows: [blocks, M, C, K, 2, LANES]; weights: [blocks, LANES]; margin, x_m: [M, C]; a choice: [M], indexing C.

Steered users align their own phases, so their MSE follows from levels. With xₖ = 1/(1 + Σₘ|hₘₖ|²), what user k would
get alone, it is about ‖x‖ + ‖x‖²: the weakest users set the combiner's size, and one who is not heard costs 1.
"""

from typing import Any

import numpy as np

from pinchloop.controller.belief.sampling import absorb, clear, energy_of, extend, gain_of, lane_sum, mse_of
from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.controller.kernels.jit import inline, kernel, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, load, spread, sqrt, store
from pinchloop.controller.kernels.memory import empty

LOCKED, FREE, STEERED = range(3)
OBJECTIVES = {"locked": LOCKED, "free": FREE, "steered": STEERED}


@kernel
def column_mses(rows: FloatArray, weights: FloatArray, objective: int) -> FloatArray:
    """For each choice that takes the same candidate on every waveguide, each lane's share of the mean MSE.

    -> [C, LANES]
    """
    blocks, count, candidates, users = rows.shape[:4]
    basis, shares = empty((count + 1, users, 2, LANES), np.float64), empty((candidates, LANES), np.float64)
    for c in range(candidates):
        total = spread(0.0)
        for block in range(blocks):
            clear(basis)
            for m in range(count - 1):
                _add(rows[block, m, c], basis, m, objective)
            without = mse_of(basis, count - 1, objective == FREE)
            total = total + load(weights, (block,)) * _with(rows[block, count - 1, c], basis, without, objective)
        store(shares, (c,), total)
    return shares


@kernel
def improve(
    rows: FloatArray,
    weights: FloatArray,
    margin: FloatArray,
    x_m: FloatArray,
    starts: int,
    dice: IntArray,
    objective: int,
) -> IntArray:
    """Re-choose one waveguide at a time until stuck: from each of the first `starts` columns, then from shakes of the
    best. Returns where the first column led, and the best of all: [2, M].

    dice: [steps, 3], random numbers from 0 up. A step re-chooses one waveguide.
    """
    count, candidates, users = rows.shape[1:4]
    basis, totals = empty((count + 1, users, 2, LANES), np.float64), empty((candidates, LANES), np.float64)
    found, choice = empty((2, count), np.int64), empty((count,), np.int64)
    for m in range(count):
        found[0, m] = found[1, m] = 0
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
            cost = _rechoose(rows, weights, margin, choice, m, basis, totals, objective)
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
    objective: int,
) -> float:
    """Give one waveguide its best candidate, with the others as they are, and return the cost."""
    blocks, count, candidates = rows.shape[:3]
    for c in range(candidates):
        store(totals, (c,), spread(0.0))
    for block in range(blocks):
        clear(basis)
        for m in range(count):
            if m != waveguide:
                _add(rows[block, m, choice[m]], basis, m - (m > waveguide), objective)
        weight, without = load(weights, (block,)), mse_of(basis, count - 1, objective == FREE)
        for c in range(candidates):
            mse = _with(rows[block, waveguide, c], basis, without, objective)
            store(totals, (c,), load(totals, (c,)) + weight * mse)
    share, least = 1.0, np.inf
    for m in range(count):
        share += margin[m, choice[m]] * (m != waveguide)
    for c in range(candidates):
        cost = max(lane_sum(load(totals, (c,)), basis), 0.0) * (share + margin[waveguide, c])
        if cost < least:
            choice[waveguide], least = c, cost
    return least


@inline
def _add(row: FloatArray, basis: FloatArray, depth: int, objective: int) -> None:
    """Steered, the basis holds only each user's 1 + Σₘ|hₘₖ|², in the place of r's real part."""
    if objective != STEERED:
        absorb(row, basis, depth)
        return
    for k in range(len(row)):
        store(basis, (0, k, 0), load(basis, (0, k, 0)) + abs2(load(row, (k,))))


@subroutine
def _with(row: FloatArray, basis: FloatArray, without: Any, objective: int) -> Any:
    """The MSE with a last row, given that `without` it."""
    depth = len(basis) - 2
    if objective == LOCKED:
        return without - gain_of(row, basis, depth)
    if objective == FREE:
        extend(row, basis, depth)
        return without - energy_of(basis, depth + 1)
    square = spread(0.0)
    for k in range(len(row)):
        alone = 1.0 / (load(basis, (0, k, 0)) + abs2(load(row, (k,))))
        square += alone * alone
    return sqrt(square) + square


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
