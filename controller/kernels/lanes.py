"""SIMD values for kernels: LANES real or complex numbers that add and multiply as one.

LLVM's own vectoriser keeps no sums in registers across an inner loop, and gives a loop's last few items other
rounding than the rest, which would break ties between equal slots. These values are plain LLVM vectors, so they
compile for any CPU. In memory, real lanes are a last axis [LANES], and complex ones two last axes [2, LANES].
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
"""Several registers' worth, so that their sums hide each other's latency. The same on every CPU, as work counts are."""
ALL_LANES = 2**LANES - 1

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.VectorType(ir.DoubleType(), 2)
_EXACT = ("contract",)  # A flag of its own keeps numba from adding the kernel's, which would let LLVM reorder sums.


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_REAL, _COMPLEX = _Lanes("RealLanes"), _Lanes("ComplexLanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _REAL else ir.LiteralStructType([_VECTOR, _VECTOR]))


class _Code:
    """Writes one operation's instructions. A value is a list of its parts: [real] or [real, imaginary]."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds, self.arguments = context, builder, signature.args, arguments

    def parts(self, position: int) -> list[Any]:
        """An argument as lanes. A plain number fills them all."""
        kind, value = self.kinds[position], self.arguments[position]
        if kind == _REAL:
            return [value]
        if _is_complex(kind):
            parts = [self.builder.extract_value(value, part) for part in range(2)]
        else:
            parts = [self.context.cast(self.builder, value, kind, types.float64)]
        if kind == _COMPLEX:
            return parts
        firsts = [self.builder.insert_element(_VECTOR(None), part, cgutils.int32_t(0)) for part in parts]
        return [self.shuffle(first, first, [0] * LANES) for first in firsts]

    def pack(self, parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(self.builder, parts)

    def shuffle(self, a: Any, b: Any, order: Any) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, len(order))(list(order)))

    def greater(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), a, b)

    def call(self, name: str, *values: Any) -> Any:
        kind = values[0].type
        name = f"llvm.{name}.{f'v{LANES}' if kind == _VECTOR else ''}f64"
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind] * len(values)), name
        )
        return self.builder.call(function, values)

    def address(self, omitted: int, kind: Any) -> Any:
        """Where argument 0, an array, has the index in argument 1 followed by zeros."""
        array = self.context.make_array(self.kinds[0])(self.context, self.builder, self.arguments[0])
        given = zip(cgutils.unpack_tuple(self.builder, self.arguments[1]), self.kinds[1], strict=True)
        index = [self.context.cast(self.builder, value, of, types.intp) for value, of in given]
        offset = index[0]
        for size, position in zip(cgutils.unpack_tuple(self.builder, array.shape)[1:], index[1:], strict=False):
            offset = self.builder.add(self.builder.mul(offset, size), position)
        offset = self.builder.mul(offset, cgutils.intp_t(omitted * LANES or 1))
        return self.builder.bitcast(self.builder.gep(array.data, [offset]), kind.as_pointer())

    def vectors(self) -> list[Any]:
        count = self.kinds[0].ndim - len(self.kinds[1])
        first = self.address(count, _VECTOR)
        return [self.builder.gep(first, [cgutils.intp_t(part)]) for part in range(count)]

    def column(self) -> list[Any]:
        """The addresses of table[m, slot + lane, k]. Lanes past the end repeat the last slot."""
        build = self.builder
        table = self.context.make_array(self.kinds[0])(self.context, build, self.arguments[0])
        _, slots, users = cgutils.unpack_tuple(build, table.shape)
        left = build.sub(slots, build.extract_value(self.arguments[1], 1))
        last, first = build.sub(left, cgutils.intp_t(1)), self.address(0, _PAIR)
        lanes = [cgutils.intp_t(lane) for lane in range(LANES)]
        steps = [build.select(build.icmp_signed("<", lane, last), lane, last) for lane in lanes]
        return [build.gep(first, [build.mul(step, users)]) for step in steps]


def _is_complex(kind: Any) -> bool:
    return kind in (_COMPLEX, types.complex128)


def _widest(*kinds: Any) -> _Lanes | None:
    if not any(isinstance(kind, _Lanes) for kind in kinds):
        return None
    return _COMPLEX if any(map(_is_complex, kinds)) else _REAL


def _define(function: Any, typer: Any, write: Callable[[_Code], Any], *kinds: Any) -> None:
    type_callable(function)(lambda _: typer)
    for accepted in kinds or [[types.VarArg(types.Any)]]:
        lower_builtin(function, *accepted)(lambda *arguments: write(_Code(*arguments)))


def _operation(typer: Any) -> Callable[[Callable[[_Code], Any]], Callable[..., Any]]:
    """Make a function for kernels from `typer`, which has its parameters and gives its type, and its code writer."""

    def define(write: Callable[[_Code], Any]) -> Callable[..., Any]:
        _define(write, typer, write)
        return write

    return define


@_operation(lambda array, index: (_REAL, _COMPLEX)[array.ndim - len(index) - 1])
def load(code: _Code) -> Any:
    """array[index], which is real if that leaves one axis and complex if it leaves two."""
    return code.pack([code.builder.load(address, align=8) for address in code.vectors()])


@_operation(lambda array, index, value: types.none)
def store(code: _Code) -> Any:
    """array[index] = value."""
    for address, part in zip(code.vectors(), code.parts(2), strict=True):
        code.builder.store(part, address, align=8)
    return code.context.get_dummy_value()


@_operation(lambda table, index: _COMPLEX)
def gather(code: _Code) -> Any:
    """table[m, slot : slot + LANES, k] of a complex table, for the index (m, slot, k)."""
    pieces = [code.builder.load(address, align=8) for address in code.column()]
    while len(pieces) > 2:
        both = range(2 * pieces[0].type.count)
        pieces = [code.shuffle(a, b, both) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    return code.pack([code.shuffle(pieces[0], pieces[1], range(part, 2 * LANES, 2)) for part in range(2)])


@_operation(lambda table, index, real, imaginary: types.none)
def scatter(code: _Code) -> Any:
    """The reverse of `gather`."""
    for lane, address in enumerate(code.column()):
        code.builder.store(code.shuffle(code.arguments[2], code.arguments[3], [lane, LANES + lane]), address, align=8)
    return code.context.get_dummy_value()


@_operation(lambda number: _widest(number, _REAL))
def spread(code: _Code) -> Any:
    """A number in every lane."""
    return code.pack(code.parts(0))


@_operation(lambda a, b, c: _widest(a, b, c))
def mul_add(code: _Code) -> Any:
    """a·b + c, all complex, in four multiply-adds."""
    (ar, ai), (br, bi), (cr, ci) = map(code.parts, range(3))
    real = code.call("fmuladd", code.builder.fneg(ai), bi, code.call("fmuladd", ar, br, cr))
    return code.pack([real, code.call("fmuladd", ai, br, code.call("fmuladd", ar, bi, ci))])


@_operation(lambda value: _COMPLEX)
def conjugate(code: _Code) -> Any:
    """Of complex lanes."""
    real, imaginary = code.parts(0)
    return code.pack([real, code.builder.fneg(imaginary)])


@_operation(lambda value: _REAL if value == _COMPLEX else types.float64)
def abs2(code: _Code) -> Any:
    """|value|², of complex lanes or a complex number."""
    real, imaginary = (code.builder.extract_value(code.arguments[0], part) for part in range(2))
    return code.call("fmuladd", real, real, code.builder.fmul(imaginary, imaginary, flags=_EXACT))


@_operation(lambda a, b: _REAL)
def dot(code: _Code) -> Any:
    """Re(conj(a)·b), of complex lanes."""
    (ar, ai), (br, bi) = map(code.parts, range(2))
    return code.call("fmuladd", ar, br, code.builder.fmul(ai, bi, flags=_EXACT))


@_operation(lambda value: value)
def rint(code: _Code) -> Any:
    """The nearest whole number, of real lanes or a float."""
    return code.call("rint", code.arguments[0])


@_operation(lambda value: value)
def sqrt(code: _Code) -> Any:
    """The square root, of real lanes or a float."""
    return code.call("sqrt", code.arguments[0])


@_operation(lambda value, floor: _REAL)
def at_least(code: _Code) -> Any:
    """The greater of the two, and `floor` where `value` is NaN."""
    return code.greater(*code.parts(0), *code.parts(1))


@_operation(lambda value, ceiling: _REAL)
def at_most(code: _Code) -> Any:
    """The lesser of the two, and `ceiling` where `value` is NaN."""
    (value,), (ceiling,) = map(code.parts, range(2))
    return code.builder.select(code.builder.fcmp_ordered("<", value, ceiling), value, ceiling)


@_operation(lambda a, b: types.int64)
def above(code: _Code) -> Any:
    """A bit for each lane, set where a > b."""
    greater = code.builder.fcmp_ordered(">", *code.parts(0), *code.parts(1))
    return code.builder.zext(code.builder.bitcast(greater, ir.IntType(LANES)), ir.IntType(64))


@_operation(lambda value, bits: _REAL)
def only(code: _Code) -> Any:
    """Real lanes, with 0 in those whose bit is not set."""
    bits = code.builder.trunc(code.arguments[1], ir.IntType(LANES))
    wanted = code.builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
    return code.builder.select(wanted, code.arguments[0], _VECTOR(None))


@_operation(lambda bits: types.int64)
def first_lane(code: _Code) -> Any:
    """The lowest set bit of what `above` gave."""
    return code.builder.cttz(code.arguments[0], cgutils.false_bit)


@_operation(lambda value: types.float64)
def greatest(code: _Code) -> Any:
    """The greatest of real lanes, which hold no NaN."""
    value = code.arguments[0]
    while (half := value.type.count // 2) > 0:
        value = code.greater(*(code.shuffle(value, value, range(first, first + half)) for first in (0, half)))
    return code.builder.extract_element(value, cgutils.int32_t(0))


def _arithmetic(instruction: str) -> Callable[[_Code], Any]:
    def write(code: _Code) -> Any:
        a, b = code.parts(0), code.parts(1)
        if instruction == "fmul" and len(b) == 1:
            b *= len(a)
        elif len(a) != len(b) or (len(a) == 2 and instruction in ("fmul", "fdiv")):
            raise TypeError("Complex lanes add to complex ones, and scale by a real on their right. See mul_add.")
        return code.pack([getattr(code.builder, instruction)(x, y, flags=_EXACT) for x, y in zip(a, b, strict=True)])

    return write


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _operands = [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]
        _define(_operator, lambda a, b: _widest(a, b), _arithmetic(_instruction), *_operands)
