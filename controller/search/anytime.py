"""The climb from CAS to a proven optimum.

Its steps never depend on the budget, which only cuts them short, so a larger budget never gives a worse answer.
"""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import IntArray
from pinchloop.controller.kernels.chance import SEED, random
from pinchloop.controller.kernels.jit import part
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.beam import Plan, beam
from pinchloop.controller.search.bound import Ranking, count_paths, rank_slots, slack
from pinchloop.controller.search.exact import prove_by_rows
from pinchloop.controller.search.gram import MAX_ENERGY, prove_by_gram
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.problem import Problem, judge
from pinchloop.controller.search.ranking import TIE
from pinchloop.controller.search.rows import FREE, QUICK, TINY
from pinchloop.controller.search.work import gram_work, mse_work, rows_work

_MOVES = ((4, 6, 2), (2, 1, 8), (5, 8, 3))
"""Local search takes turns: how many waveguides to re-choose, with what beam width, among how many eighths of slots."""
_TEMPERATURE = 0.02
"""A move that loses this share of the score is taken with probability 1/e."""
_PATIENCE = 16
"""The proof starts once it would cost no more than so many times the work so far."""
_BINS = 16


@part
def climb(problem: Problem, slots: IntArray, meter: IntArray) -> bool:
    """Improve CAS's `slots` until the budget ends. Returns whether they are proven optimal."""
    (count, length, users), form, dark = problem.table.shape, problem.form, problem.dark
    order, trial, current = empty((count,), np.int64), empty((count,), np.int64), empty((count,), np.int64)
    for m in range(count):
        order[m], trial[m] = m, slots[m]
    best = -1.0
    for width, pinned in ((1, count - 1), (1, 0), (8, 0)):  # CAS with its last slot re-chosen, greedy, beam
        score = beam(problem.searched, form, dark, Plan(width, pinned, -1, length, 0.0), order, trial, meter)
        if score < 0:
            return False
        if score * TIE > best:
            best = score
            for m in range(count):
                slots[m] = trial[m]
        if count == 1 or length == 1:
            return True

    slot_of, strengths = empty((count, length), np.int64), empty((count, length), np.float64)
    ranking = Ranking(empty(problem.table.shape, np.complex128), slot_of, strengths, current, trial)
    bins, paths, live = empty((2, _BINS), np.float64), empty((count + 1,), np.float64), empty((count,), np.int64)
    if not rank_slots(problem, ranking, meter):
        return False
    for m in range(count):
        for rank in range(length):
            if slot_of[m, rank] == slots[m]:
                current[m] = rank

    held, seed, moves, next_estimate = best, SEED, 0, 0
    while spend(meter, 10 * count):
        if meter[SPENT] > next_estimate:
            next_estimate, to_beat = 2 * meter[SPENT], judge(problem, slots)[1]
            count_paths(strengths, slack(problem, strengths, to_beat), bins, paths, live)
            if not spend(meter, mse_work(count, users) + count * (_BINS * _BINS // 4 + length)):
                return False
            by_rows = rows_work(length, users, form == QUICK, paths)
            by_gram = gram_work(users, paths, live) if form != FREE and problem.loudest < MAX_ENERGY else math.inf
            if by_gram < min(by_rows, _PATIENCE * meter[SPENT]):
                return prove_by_gram(problem, ranking, live, to_beat, slots, meter)
            if by_rows < _PATIENCE * meter[SPENT]:
                return prove_by_rows(problem, ranking, to_beat, slots, meter)
        strength = TINY
        for m in range(count):
            seed, chance = random(seed)
            other = int(chance * (m + 1))
            order[m], order[other] = order[other], order[m]
            trial[m] = current[m]
            strength += strengths[m, current[m]]
        freed, width, eighths = _MOVES[moves % len(_MOVES)]
        pinned, moves = max(count - freed, 0), moves + 1
        # The nearer the score is to the bound Σ|a|², the more of an unfinished path's interference will cancel.
        hope = 0.0 if form == FREE else (held / strength) ** 2
        plan = Plan(width, pinned, current[order[pinned]], max(length * eighths // 8, 1), hope)
        score = beam(ranking.rows, form, dark, plan, order, trial, meter)
        seed, chance = random(seed)
        if score > held * (1 + _TEMPERATURE * math.log(1 - chance)):
            held = score
            for m in range(count):
                current[m] = trial[m]
        if score * TIE > best:
            best = score
            for m in range(count):
                slots[m] = slot_of[m, trial[m]]
    return False
