"""The one compiled entry to every search."""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, IntArray
from pinchloop.controller.kernels.jit import kernel
from pinchloop.controller.kernels.lanes import LANES
from pinchloop.controller.radio.mse import least_squares, set_column
from pinchloop.controller.search.anytime import climb
from pinchloop.controller.search.beam import Plan, beam
from pinchloop.controller.search.cas import LOUD, UNUSABLE, cas
from pinchloop.controller.search.meter import SPENT, start
from pinchloop.controller.search.work import CALL_WORK, cas_work, mse_work

CAS, CLIMB = 0, -1
"""In place of a beam's width."""


@kernel
def run(table: ComplexArray, width: int, work: int, time_ns: int, answer: IntArray) -> float:
    """Returns the MSE, or NaN for a table with an entry that is too large or not finite.

    answer: receives the M slots, then 1 if they are proven optimal, then the meter
    """
    count, length, users = table.shape
    slots, meter = answer[:count], answer[count + 1 :]
    start(meter, work, time_ns, CALL_WORK + mse_work(count, users))
    kind, dark = cas(table, slots, np.empty((2, LANES)))
    if kind == UNUSABLE:
        return math.nan
    meter[SPENT] += cas_work(count, length, users)
    proven = length == 1
    if width == CLIMB:
        proven = climb(table, kind == LOUD, dark, slots, meter)
    elif width != CAS:
        order, paths = np.empty(count, np.int64), 1
        for m in range(count):
            order[m], paths = m, min(paths * length, width + 1) if m else 1
        beam(table, kind == LOUD, dark, Plan(min(width, paths), 0, -1, length, 0.0), order, slots, meter)
        proven = paths <= width
    answer[count] = proven
    columns = np.empty((count + 1, 2, users + count))
    for m in range(count):
        set_column(columns, m, table[m, slots[m]])
    return least_squares(columns, users)
