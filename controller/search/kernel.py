"""The one compiled entry to every search."""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, IntArray
from pinchloop.controller.kernels.jit import kernel
from pinchloop.controller.kernels.lanes import LANES
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.anytime import climb
from pinchloop.controller.search.beam import Plan, beam
from pinchloop.controller.search.cas import LOUD, UNUSABLE, cas
from pinchloop.controller.search.meter import SPENT, start
from pinchloop.controller.search.problem import judge, pose
from pinchloop.controller.search.work import CALL_WORK, CAS, CLIMB, cas_work, mse_work


@kernel
def run(table: ComplexArray, width: int, work: int, time_ns: int, answer: IntArray, free: bool) -> float:
    """Returns the MSE, or NaN for a table with an entry that is too large or not finite.

    answer: receives the M slots, then 1 if they are proven optimal, then the meter
    """
    count, length, users = table.shape
    slots, meter = answer[:count], answer[count + 1 :]
    start(meter, work, time_ns, CALL_WORK + mse_work(count, users))
    kind, dark = cas(table, free, slots, empty((2, LANES), np.float64))
    if kind == UNUSABLE:
        return math.nan
    meter[SPENT] += cas_work(count, length, users)
    problem, proven = pose(table, free, kind == LOUD, dark), length == 1
    if width == CLIMB:
        proven = climb(problem, slots, meter)
    elif width != CAS:
        order, paths = empty((count,), np.int64), 1
        for m in range(count):
            order[m], paths = m, min(paths * length, width + 1) if m else 1
        beam(problem.searched, problem.form, dark, Plan(min(width, paths), 0, -1, length, 0.0), order, slots, meter)
        proven = paths <= width and not (free and kind == LOUD)
    answer[count] = proven
    return judge(problem, slots)[0]
