"""The compiled entries to the locked and free searches. There are two, so that a rig compiles only what it needs.

Each returns the MSE, or NaN for a table with an entry that is too large or not finite. Its `answer` receives the M
slots, then 1 if they are proven optimal, then the meter.
"""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, IntArray
from pinchloop.controller.kernels.jit import kernel, part
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.anytime import climb
from pinchloop.controller.search.beam import Plan, beam
from pinchloop.controller.search.cas import LOUD, UNUSABLE, cas
from pinchloop.controller.search.meter import SPENT, start
from pinchloop.controller.search.problem import Problem, judge, pose
from pinchloop.controller.search.rows import QUICK_ENERGY
from pinchloop.controller.search.work import CALL_WORK, CAS, cas_work, mse_work


@kernel
def run_beam(table: ComplexArray, width: int, work: int, time_ns: int, answer: IntArray, free: bool) -> float:
    """CAS, greedy search and beam search."""
    (count, length, _), (usable, problem) = table.shape, _begin(table, free, work, time_ns, answer)
    if not usable:
        return math.nan
    slots, answer[count] = answer[:count], length == 1
    if width != CAS:
        order, paths = empty((count,), np.int64), 1
        for m in range(count):
            order[m], paths = m, min(paths * length, width + 1) if m else 1
        plan = Plan(min(width, paths), 0, -1, length, 0.0)
        beam(problem.searched, problem.form, problem.dark, plan, order, slots, answer[count + 1 :])
        answer[count] = paths <= width and not (free and problem.loudest > QUICK_ENERGY)
    return judge(problem, slots)[0]


@kernel
def run_climb(table: ComplexArray, width: int, work: int, time_ns: int, answer: IntArray, free: bool) -> float:
    """The anytime and exact search, which has no use for `width`."""
    count, (usable, problem) = len(table), _begin(table, free, work, time_ns, answer)
    if not usable:
        return math.nan
    answer[count] = climb(problem, answer[:count], answer[count + 1 :])
    return judge(problem, answer[:count])[0]


@part
def _begin(table: ComplexArray, free: bool, work: int, time_ns: int, answer: IntArray) -> tuple[bool, Problem]:
    """Start the meter and run CAS, which also finds whether the table is usable."""
    count, length, users = table.shape
    meter = answer[count + 1 :]
    start(meter, work, time_ns, CALL_WORK + mse_work(count, users))
    kind, dark = cas(table, free, answer[:count])
    meter[SPENT] += cas_work(count, length, users)
    return kind != UNUSABLE, pose(table, free, kind == LOUD, dark)
