"""For each user a weight b and a turn r, such that b/r, b and b·r serve at three instants of a window.

With cᵢ = wᵢᵀHᵢ, it minimises Σᵢ ‖wᵢ‖² + Σₖ |cᵢₖ·bₖ·rₖ^(i−1) − 1|² under |b| ≤ 1 and |r| = 1. A sweep improves each
combiner wᵢ an entry at a time, carries it on by its momentum, and then gives b and r their best values. There are
many local optima, so each lane has a start of its own.
"""

from typing import Any

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.jit import inline, part, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, at_least, conjugate, load, mul_add, spread, sqrt, store
from pinchloop.controller.kernels.memory import empty

INSTANTS = 3
_SETTLING = 2  # sweeps before b first changes, so that a good start is not lost to a combiner of zero
_MOMENTUM = 0.95
_LOYALTY = 0.98  # another start must beat the last answer by this, or the weights would jump among equals
_TINY = 1e-200
_WEIGHT, _TURN, _POWER, _ERROR, _SUM = range(5)  # then one more sum for each later instant


@part
def fit_ramps(rows: ComplexArray, starts: FloatArray, sweeps: int, weights: ComplexArray, turns: ComplexArray) -> None:
    """rows: [INSTANTS, M, K]; starts: b, [K, 2, LANES], with the last answer in lane 0; weights, turns: out, [K]"""
    count, users = rows.shape[1:]
    state, combiners = (
        empty((_SUM + INSTANTS, users, 2, LANES), np.float64),
        empty((2 * INSTANTS, count, 2, LANES), np.float64),
    )
    for k in range(users):
        store(state, (_WEIGHT, k), load(starts, (k,)))
        store(state, (_TURN, k), spread(1 + 0j))
        for i in range(INSTANTS):
            store(state, (_SUM + i, k), spread(0j))
    for i in range(2 * INSTANTS):
        for m in range(count):
            store(combiners, (i, m), spread(0j))
    cost = spread(0.0)
    for sweep in range(-_SETTLING, sweeps):
        cost, momentum = spread(0.0), _MOMENTUM * sweep / (sweep + 1.5) if 0 < sweep < sweeps - 1 else 0.0
        for i in range(INSTANTS):
            cost += _combine(rows[i], i, momentum, combiners, state)
        if sweep >= 0:
            cost += _weigh(state)
    store(state, (_POWER, 0, 0), cost)
    best, least = 0, state[_POWER, 0, 0, 0] * _LOYALTY
    for lane in range(1, LANES):
        if state[_POWER, 0, 0, lane] < least:
            best, least = lane, state[_POWER, 0, 0, lane]
    for k in range(users):
        weights[k] = complex(state[_WEIGHT, k, 0, best], state[_WEIGHT, k, 1, best])
        turns[k] = complex(state[_TURN, k, 0, best], state[_TURN, k, 1, best])


@inline
def _times(a: Any, b: Any) -> Any:
    return mul_add(a, b, spread(0j))


@subroutine
def _combine(rows: ComplexArray, i: int, momentum: float, combiners: FloatArray, state: FloatArray) -> Any:
    """One sweep over instant i's combiner, and its sums c. Returns ‖w‖²."""
    count, users = rows.shape
    for k in range(users):
        weight, turn = load(state, (_WEIGHT, k)), load(state, (_TURN, k))
        sent = weight if i == 1 else _times(weight, turn if i else conjugate(turn))
        store(state, (_POWER, k, 0), abs2(weight))
        store(state, (_ERROR, k), conjugate(sent) - load(state, (_SUM + i, k)) * abs2(weight))
        store(state, (_SUM + i, k), spread(0j))
    noise = spread(0.0)
    for m in range(count):
        before, pull, energy = load(combiners, (i, m)), spread(0j), spread(1.0)
        for k in range(users):
            pull = mul_add(load(state, (_ERROR, k)), rows[m, k].conjugate(), pull)
            energy += load(state, (_POWER, k, 0)) * abs2(rows[m, k])
        step = (pull - before) * (1.0 / energy)
        after = before + step
        ahead = after + (after - load(combiners, (INSTANTS + i, m))) * momentum
        store(combiners, (INSTANTS + i, m), after)
        store(combiners, (i, m), ahead)
        noise += abs2(ahead)
        for k in range(users):
            store(
                state, (_ERROR, k), mul_add(step * load(state, (_POWER, k, 0)), -rows[m, k], load(state, (_ERROR, k)))
            )
            store(state, (_SUM + i, k), mul_add(ahead, rows[m, k], load(state, (_SUM + i, k))))
    return noise


@subroutine
def _weigh(state: FloatArray) -> Any:
    """The best r for the present b, then the best b. Returns the misfit that is left."""
    misfit = spread(0.0)
    for k in range(state.shape[1]):
        early, middle, late = load(state, (_SUM, k)), load(state, (_SUM + 1, k)), load(state, (_SUM + 2, k))
        weight = load(state, (_WEIGHT, k))
        turn = mul_add(early, weight, conjugate(_times(late, weight))) + spread(_TINY**0.5 + 0j)
        turn = turn * (1.0 / sqrt(abs2(turn)))
        total = mul_add(late, turn, mul_add(early, conjugate(turn), middle))
        power, size2 = abs2(early) + abs2(middle) + abs2(late), abs2(total)
        scale = 1.0 / at_least(at_least(sqrt(size2), power), _TINY**0.5)
        store(state, (_TURN, k), turn)
        store(state, (_WEIGHT, k), conjugate(total) * scale)
        misfit += INSTANTS - size2 * scale * (2.0 - power * scale)
    return misfit
