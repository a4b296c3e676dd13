"""The climb from CAS to a proven optimum.

Its steps never depend on the budget, which only cuts them short, so a larger budget never gives a worse answer.
"""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, IntArray
from pinchloop.controller.kernels.jit import inline, part
from pinchloop.controller.search.beam import Plan, beam
from pinchloop.controller.search.exact import proof_work, prove, rank_slots
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.ranking import TIE
from pinchloop.controller.search.rows import TINY

_MOVES = ((4, 6, 2), (2, 1, 8), (5, 8, 3))
"""Local search takes turns: how many waveguides to re-choose, with what beam width, among how many eighths of slots."""
_TEMPERATURE = 0.02
"""A move that loses this share of the score is taken with probability 1/e."""
_PATIENCE = 16
"""The proof starts once it would cost no more than so many times the work so far."""


@part
def climb(table: ComplexArray, careful: bool, dark: int, slots: IntArray, meter: IntArray) -> bool:
    """Improve CAS's `slots` until the budget ends. Returns whether they are proven optimal."""
    count, length, users = table.shape
    order, trial, current = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for m in range(count):
        order[m], trial[m] = m, slots[m]
    best = -1.0
    for width, pinned in ((1, count - 1), (1, 0), (8, 0)):  # CAS with its last slot re-chosen, greedy, beam
        score = beam(table, careful, dark, Plan(width, pinned, -1, length, 0.0), order, trial, meter)
        if score < 0:
            return False
        if score * TIE > best:
            best = score
            for m in range(count):
                slots[m] = trial[m]
        if count == 1 or length == 1:
            return True

    ranked = np.empty((count, length, users), np.complex128)
    slot_of, strengths, scratch = np.empty((count, length), np.int64), np.empty((count, length)), np.empty((2, 16))
    if not rank_slots(table, ranked, slot_of, strengths, meter):
        return False
    for m in range(count):
        for rank in range(length):
            if slot_of[m, rank] == slots[m]:
                current[m] = rank

    held, seed, moves, next_estimate = best, 1, 0, 0
    while spend(meter, 10 * count):
        if meter[SPENT] > next_estimate:
            next_estimate = 2 * meter[SPENT]
            if proof_work(strengths, users, best, scratch, meter) < _PATIENCE * meter[SPENT]:
                return prove(ranked, careful, dark, slot_of, strengths, best, slots, meter)
        strength = TINY
        for m in range(count):
            seed, chance = _random(seed)
            other = int(chance * (m + 1))
            order[m], order[other] = order[other], order[m]
            trial[m] = current[m]
            strength += strengths[m, current[m]]
        freed, width, eighths = _MOVES[moves % len(_MOVES)]
        pinned, moves = max(count - freed, 0), moves + 1
        # The nearer the score is to the bound Σ|a|², the more of an unfinished path's interference will cancel.
        plan = Plan(width, pinned, current[order[pinned]], max(length * eighths // 8, 1), (held / strength) ** 2)
        score = beam(ranked, careful, dark, plan, order, trial, meter)
        seed, chance = _random(seed)
        if score > held * (1 + _TEMPERATURE * math.log(1 - chance)):
            held = score
            for m in range(count):
                current[m] = trial[m]
        if score * TIE > best:
            best = score
            for m in range(count):
                slots[m] = slot_of[m, trial[m]]
    return False


@inline
def _random(seed: int) -> tuple[int, float]:
    """The next seed of Lehmer's generator, and a number in (0, 1). numba's own has state that outlives a call."""
    seed = seed * 48271 % (2**31 - 1)
    return seed, seed / (2**31 - 1)
