"""A search's budget: units of work, and a deadline. A unit is about a nanosecond of the reference core."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pinchloop.controller.kernels.arrays import IntArray
from pinchloop.controller.kernels.jit import inline

SPENT, LIMIT, DEADLINE, NEXT_LOOK = range(4)
METER_SIZE = 4
UNLIMITED = 2**62
_WORK_BETWEEN_LOOKS = 5000


@intrinsic  # type: ignore[untyped-decorator]
def now_ns(_: Any) -> Any:
    """The monotonic clock, for kernels."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        long, int_ = ir.IntType(64), ir.IntType(32)
        timespec = cgutils.alloca_once(builder, ir.ArrayType(long, 2))
        kind = ir.FunctionType(int_, [int_, timespec.type])
        read = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(read, [int_(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = cgutils.unpack_tuple(builder, builder.load(timespec), 2)
        return builder.add(builder.mul(seconds, long(10**9)), nanoseconds)

    return types.int64(), write


@inline
def start(meter: IntArray, work: int, time_ns: int, reserve: int) -> None:
    """`reserve` is work that comes after the search, and out of the same budget."""
    meter[SPENT], meter[LIMIT], meter[NEXT_LOOK] = reserve, work, reserve + _WORK_BETWEEN_LOOKS
    meter[DEADLINE] = now_ns() + time_ns - reserve if time_ns < UNLIMITED else UNLIMITED


@inline
def spend(meter: IntArray, work: int) -> bool:
    """Count work, and say whether the search may go on. Another thread stops it by setting the deadline to 0."""
    meter[SPENT] += work
    if meter[SPENT] > meter[NEXT_LOOK]:
        meter[NEXT_LOOK] = meter[SPENT] + _WORK_BETWEEN_LOOKS
        if now_ns() >= meter[DEADLINE]:
            meter[LIMIT] = 0
    return bool(meter[SPENT] < meter[LIMIT])
