"""Scratch arrays for kernels."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

_CACHE_LINE = 64


def empty(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """np.empty, for kernels only. It starts on a cache line, as lanes want, and takes no time to compile."""
    raise NotImplementedError("Only kernels can call this.")


@type_callable(empty)  # type: ignore[untyped-decorator]
def _type(_: Any) -> Any:
    return lambda shape, dtype: types.Array(dtype.dtype, len(shape), "C")


@lower_builtin(empty, types.BaseTuple, types.NumberClass)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.return_type
    given = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
    shape = [context.cast(builder, size, of, types.intp) for size, of in given]
    item = context.get_data_type(kind.dtype)
    strides = [cgutils.intp_t(context.get_abi_sizeof(item))]
    for size in reversed(shape):
        strides.insert(0, builder.mul(strides[0], size))
    memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _CACHE_LINE)
    data = builder.bitcast(context.nrt.meminfo_data(builder, memory), item.as_pointer())
    array = context.make_array(kind)(context, builder)
    return populate_array(array, data, shape, strides[1:], strides[-1], memory)._getvalue()
