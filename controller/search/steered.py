"""Slots and transmit weights together. An activation's worth is the MSE of weights fitted to it, LANES at a time.

Nothing here is a proof: the weights have local minima, even for given slots.
"""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.chance import SEED, random
from pinchloop.controller.kernels.jit import inline, kernel, part, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, spread, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.radio.mse import MAX_AMPLITUDE
from pinchloop.controller.radio.weights import Fits, best_lane, improve, scatter_pulls
from pinchloop.controller.search.meter import SPENT, spend, start
from pinchloop.controller.search.ranking import ROOT, TIE, beats, sink
from pinchloop.controller.search.work import (
    CAS,
    CLIMB,
    LEVEL_PASSES,
    STEERED_SWEEPS,
    fit_work,
    level_work,
    weights_work,
)

_TOLERANCE = 0.1
"""A walk takes a step that raises its MSE by less than a random part of this share."""
_DRAWS, _SLOTS_PER_PASS = 2, 4
"""A step takes the best of so many slots. A walk lasts about LANES passes for every so many slots of a waveguide."""
_NONE = 2**62


@kernel
def steer(table: ComplexArray, width: int, work: int, time_ns: int, answer: IntArray, pulls: ComplexArray) -> float:
    """Returns 0, or NaN for a table with an entry that is too large or not finite.

    answer: receives the M slots, then 0 since nothing is proven, then the meter; pulls: receives their fit, [K]
    """
    count, length, users = table.shape
    slots, meter, answer[count] = answer[:count], answer[count + 1 :], 0
    start(meter, work, time_ns, weights_work(count, users))
    if not _by_level(table, slots, empty((users,), np.float64)):
        return math.nan
    meter[SPENT] += level_work(count, length, users)
    if width == CAS:
        return 0.0
    fits = Fits(
        empty((count, users, 2, LANES), np.float64),
        empty((users, 2, LANES), np.float64),
        empty((count, 2, LANES), np.float64),
        empty((users, 2, LANES), np.float64),
        empty((1, LANES), np.float64),
    )
    for m in range(count):
        for k in range(users):
            store(fits.rows, (m, k), spread(table[m, slots[m], k]))
    trials = empty((LANES, count), np.int64)
    for lane in range(LANES):
        for m in range(count):
            trials[lane, m] = slots[m]
    scatter_pulls(fits, SEED)
    if width == CLIMB:
        _anneal(table, fits, trials, slots, pulls, meter)
    else:
        _beam(table, width, fits, trials, slots, pulls, meter)
    return 0.0


@subroutine
def _by_level(table: ComplexArray, slots: IntArray, heard: FloatArray) -> bool:
    """Make Σₖ 1/(1 + Σₘ|h|²) small, one waveguide at a time. It is the MSE if every user had a combiner of its own.

    heard: scratch, [K]
    """
    count, length, users = table.shape
    for turn in range(LEVEL_PASSES * count):
        m = turn % count
        for k in range(users):
            heard[k] = 1.0
        for other in range(min(turn, count)):
            for k in range(users if other != m else 0):
                heard[k] += abs2(table[other, slots[other], k])
        for k in range(users):
            heard[k] = 1 / heard[k]
        best, slots[m] = -1.0, 0
        for slot in range(length):
            energy = gained = left = 0.0
            for k in range(users):
                power = abs2(table[m, slot, k])
                share = heard[k] / (1 + power * heard[k])
                energy, gained, left = energy + power, gained + power * heard[k] * share, left + share
            if not energy <= MAX_AMPLITUDE**2:
                return False
            if energy > 0 and gained * TIE > best * left:  # the ratio keeps its digits at any SNR
                best, slots[m] = gained / left, slot
    return True


@subroutine
def _place(table: ComplexArray, fits: Fits, trials: IntArray, lane: int, m: int, slot: int) -> float:
    """Give one lane another slot, and return its row's energy."""
    trials[lane, m], energy = slot, 0.0
    for k in range(table.shape[2]):
        entry = table[m, slot, k]
        fits.rows[m, k, 0, lane], fits.rows[m, k, 1, lane] = entry.real, entry.imag
        energy += abs2(entry)
    return energy


@subroutine
def _judge(fits: Fits, trials: IntArray, best: float, slots: IntArray, pulls: ComplexArray) -> float:
    """Fit every lane. If one beats `best`, take its slots and pulls. Returns the best MSE so far."""
    improve(fits, STEERED_SWEEPS)
    lane = best_lane(fits.mses)
    if not fits.mses[0, lane] < best * TIE:
        return best
    for m in range(len(slots)):
        slots[m] = trials[lane, m]
    for k in range(len(pulls)):
        pulls[k] = complex(fits.pulls[k, 0, lane], fits.pulls[k, 1, lane])
    return float(fits.mses[0, lane])


@part
def _beam(
    table: ComplexArray, width: int, fits: Fits, trials: IntArray, slots: IntArray, pulls: ComplexArray, meter: IntArray
) -> None:
    """Re-choose each waveguide's slot in turn, keeping the `width` best activations."""
    count, length, users = table.shape
    paths, scores, kept = empty((2, width, count), np.int64), empty((width,), np.float64), empty((width,), np.int64)
    for m in range(count):
        paths[0, 0, m] = paths[1, 0, m] = slots[m]
    best, parents = _judge(fits, trials, math.inf, slots, pulls), 1
    for m in range(count):
        size, now = min(width, parents * length), m % 2
        for i in range(size):
            scores[i], kept[i] = 0.0, _NONE
        for first in range(0, parents * length, LANES):  # a child is known by parent·L + slot
            usable = 0
            for lane in range(LANES):
                parent, slot = divmod(min(first + lane, parents * length - 1), length)
                for other in range(m):
                    if trials[lane, other] != paths[now, parent, other]:
                        _place(table, fits, trials, lane, other, paths[now, parent, other])
                if _place(table, fits, trials, lane, m, slot) or slot == paths[now, 0, m]:
                    usable |= (first + lane < parents * length) << lane
                else:
                    _place(table, fits, trials, lane, m, paths[now, 0, m])
            best = _judge(fits, trials, best, slots, pulls)
            for lane in range(LANES):
                if usable >> lane & 1 and beats(1 / fits.mses[0, lane], first + lane, scores[0], kept[0]):
                    sink(scores, kept, size, ROOT, 1 / fits.mses[0, lane], first + lane)
            if not spend(meter, fit_work(count, users)):
                return
        parents = 0
        for i in range(size):
            if kept[i] != _NONE:
                for other in range(m):
                    paths[1 - now, parents, other] = paths[now, kept[i] // length, other]
                paths[1 - now, parents, m], parents = kept[i] % length, parents + 1


@part
def _anneal(
    table: ComplexArray, fits: Fits, trials: IntArray, slots: IntArray, pulls: ComplexArray, meter: IntArray
) -> None:
    """Each lane walks by itself, one waveguide's slot at a time. The budget only cuts the walks short."""
    count, length, users = table.shape
    held, held_pulls = empty((LANES,), np.float64), empty((users, 2, LANES), np.float64)
    before = empty((LANES,), np.int64)
    for lane in range(LANES):
        held[lane], before[lane] = math.inf, slots[0]
    best, seed, m, steps = math.inf, SEED, ROOT, 0
    while spend(meter, fit_work(count, users)):
        best = _judge(fits, trials, best, slots, pulls)
        for lane in range(LANES):
            seed, chance = random(seed)
            if fits.mses[0, lane] <= held[lane] * (1 + _TOLERANCE * chance):
                held[lane], source, to = fits.mses[0, lane], fits.pulls, held_pulls
            else:
                _place(table, fits, trials, lane, m, before[lane])
                source, to = held_pulls, fits.pulls
            for k in range(users):
                to[k, 0, lane], to[k, 1, lane] = source[k, 0, lane], source[k, 1, lane]
        m, steps = (m + 1) % count, steps + 1
        turn, since = divmod(steps, count * (2 + length // _SLOTS_PER_PASS))
        if turn and since < count:  # in turn, each walk starts again: it takes any step, on every waveguide
            held[turn % LANES] = math.inf
        if not since:
            seed = scatter_pulls(fits, seed)
        for lane in range(LANES):
            before[lane] = trials[lane, m]
            seed, slot = _promising(table, m, before[lane], held_pulls, lane, seed)
            _place(table, fits, trials, lane, m, slot)


@inline
def _promising(table: ComplexArray, m: int, slot: int, pulls: FloatArray, lane: int, seed: int) -> tuple[int, int]:
    """Of a few slots drawn at random, the one that hears best those users who pull. `slot` if none is usable."""
    best = 0.0
    for _ in range(_DRAWS):
        seed, chance = random(seed)
        drawn, heard = int(chance * table.shape[1]), 0.0
        for k in range(table.shape[2]):
            heard += abs2(table[m, drawn, k]) * (pulls[k, 0, lane] ** 2 + pulls[k, 1, lane] ** 2)
        if heard > best:
            best, slot = heard, drawn
    return seed, slot
