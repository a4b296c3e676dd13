"""A table as the locked and free searches see it, and how an MSE turns into the sums that they compare.

Under either objective, score = K/MSE − 1. A search adds up one gain for each row. Locked, their total is the score.
Free, it is K − MSE.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import inline, part, subroutine
from pinchloop.controller.kernels.lanes import abs2
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.radio.mse import direct
from pinchloop.controller.search.rows import CAREFUL, FREE, QUICK, QUICK_ENERGY, TINY, scaled

SAFE = 1 + 1e-8
"""Bounds are widened by this, so that rounding never prunes the optimum or its ties."""
_FREE_ENERGY = 1e8
"""The free recursion errs by 1e-16·‖h‖², so it runs on a table scaled down to this. The MSE then only scales up."""


class Problem(NamedTuple):
    table: ComplexArray
    searched: ComplexArray
    """The table times √`scale`."""
    scale: float
    loudest: float
    """The greatest ‖h‖², or more."""
    form: int
    """Of the recursion."""
    dark: int
    """A bit for each waveguide whose rows are all zero."""
    rows: ComplexArray
    """Scratch for a direct solve, as `columns` is."""
    columns: FloatArray


@part
def pose(table: ComplexArray, free: bool, loud: bool, dark: int) -> Problem:
    count, length, users = table.shape
    searched, scale, loudest = table, 1.0, QUICK_ENERGY
    for m in range(count if loud else 0):
        for slot in range(length):
            loudest = max(loudest, energy(table, m, slot))
    if free and loudest > _FREE_ENERGY:
        searched, scale = empty(table.shape, np.complex128), _FREE_ENERGY / loudest
        for m in range(count):
            for slot in range(length):
                for k in range(users):
                    searched[m, slot, k] = scaled(table[m, slot, k], math.sqrt(scale))
    rows, columns = empty((count, users), np.complex128), empty((count + 1, 2, users + count), np.float64)
    form = FREE if free else CAREFUL if loud else QUICK
    return Problem(table, searched, scale, loudest, form, dark, rows, columns)


@inline
def energy(table: ComplexArray, m: int, slot: int) -> float:
    """‖h‖²"""
    total = 0.0
    for k in range(table.shape[2]):
        total += abs2(table[m, slot, k])
    return total


@subroutine
def judge(problem: Problem, slots: IntArray) -> tuple[float, float]:
    """The MSE and the score of some slots, by a direct solve."""
    for m in range(len(slots)):
        for k in range(problem.rows.shape[1]):
            problem.rows[m, k] = problem.table[m, slots[m], k]
    mse, explained = direct(problem.rows, problem.form == FREE, problem.columns)
    return mse, explained / mse


@inline
def score_of(total: float, users: int, form: int) -> float:
    return total / max(users - total, TINY) if form == FREE else total


@inline
def total_of(score: float, users: int, form: int) -> float:
    return users * (score / (1 + score)) if form == FREE else score


@subroutine
def least_total(problem: Problem, score: float) -> float:
    """In the searched table, an activation whose gains add up to less than this has less than this score."""
    if problem.form != FREE:
        return score / SAFE
    count, users = problem.rows.shape
    mse, total = users / (1 + score), total_of(score, users, problem.form)
    rise = max(mse - max(users - count, 0), 0.0) * (1 / problem.scale - 1)
    return total * (1 - 1e-13) - (1e-6 * min(mse, total) + rise) * (1 + 1e-6)
