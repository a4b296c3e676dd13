"""A search's budget: units of work, and a deadline. A unit is about a nanosecond of the reference core."""

import sys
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
    """The clock of time.perf_counter_ns, for kernels. Python has it on every system, and reads it without the GIL."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def call(name: str, returns: Any, *values: Any) -> Any:
            kind = ir.FunctionType(returns, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        if sys.version_info < (3, 13):
            return call("_PyTime_GetPerfCounter", ir.IntType(64))
        time_ns = cgutils.alloca_once(builder, ir.IntType(64))
        call("PyTime_PerfCounterRaw", ir.IntType(32), time_ns)
        return builder.load(time_ns)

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
