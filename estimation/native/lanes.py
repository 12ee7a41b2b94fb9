"""Two numba types with which scalar-looking code runs WIDTH systems at once, in SIMD registers.

A Lanes value holds one float per system. It has + - * /, the comparisons < and > (which give 1
or 0) and the functions at the end of this file, and it mixes with plain numbers.

A Sheet is an array view: a vector or matrix of Lanes, read as `sheet[i]` or `sheet[i, j]`.
`row(sheet, i)` is the sheet from row i on, `head(sheet, n)` is its first n items,
`matrix(sheet, first, columns)` is it reshaped from its item `first` on, and `lane(sheet, c)` is
system c's part, in plain floats. Indices are checked only in a checked `entry` (see jit.py).
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from cellgraph.estimation.native.bounds import require

WIDTH = 8
Lanes = Any
Sheet = Any

_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_INT = ir.IntType(64)
_NUMBERS = (types.Float, types.Integer)


class LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _NUMBERS) else None


class SheetType(types.Type):
    def __init__(self, item: Any, stride: int) -> None:
        self.item, self.stride = item, stride
        super().__init__(f"Sheet_{item}_{stride}")


LANES = LanesType(f"Lanes{WIDTH}")
SHEET = SheetType(LANES, WIDTH)
LANE = SheetType(types.float64, WIDTH)
TABLE = SheetType(types.float64, 1)  # the same for all systems


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@register_model(SheetType)
class _SheetModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        data = types.CPointer(types.float64)
        members = [("data", data), ("columns", types.int64), ("size", types.int64)]
        super().__init__(manager, numba_type, members)


@lower_cast(types.Float, LanesType)
@lower_cast(types.Integer, LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def define(function: Any, typer: Callable[..., Any], lower: Callable[..., Any], *on: Any) -> None:
    """Teach numba `function`. Unlike an overload, this compiles no function of its own."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            return typer(*args) if len(args) == len(on) and not kws else None

    infer_global(function)(Template)
    lower_builtin(function, *on)(lower)


def _arithmetic(function: Any, arity: int, build: Callable[..., Any]) -> None:
    def typer(*args: Any) -> Any:
        fits = LANES in args and all(isinstance(a, (LanesType, *_NUMBERS)) for a in args)
        return LANES(*[LANES] * arity) if fits else None

    define(function, typer, lambda _, builder, __, args: build(builder, *args), *[LANES] * arity)


def _index_type(index: Any) -> Any:
    if isinstance(index, types.Integer):
        return types.int64
    if isinstance(index, types.BaseTuple) and len(index) == 2:
        return types.UniTuple(types.int64, 2)
    return None


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    sheet, index = signature.args[:2]
    data, columns, size = cgutils.unpack_tuple(builder, args[0], 3)
    offset, limits = args[1], []
    if isinstance(index, types.BaseTuple):
        i, j = cgutils.unpack_tuple(builder, offset, 2)
        offset, limits = builder.add(builder.mul(i, columns), j), [(j, columns)]
    if context.enable_boundscheck:  # as unsigned numbers, negative indices are too large
        inside = [builder.icmp_unsigned("<", *pair) for pair in (*limits, (offset, size))]
        require(context, builder, reduce(builder.and_, inside))
    pointer = builder.gep(data, [builder.mul(offset, _INT(sheet.stride))], inbounds=True)
    return builder.bitcast(pointer, context.get_value_type(sheet.item).as_pointer())


def _type_get(sheet: Any, index: Any) -> Any:
    if isinstance(sheet, SheetType) and _index_type(index):
        return sheet.item(sheet, _index_type(index))
    return None


def _type_set(sheet: Any, index: Any, value: Any) -> Any:
    found = _type_get(sheet, index)
    return found and types.none(*found.args, sheet.item)


def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_pointer(context, builder, signature, args), align=8)


def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _pointer(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _skip(builder: Any, sheet: Any, stride: int, items: Any) -> Any:
    """The sheet without its first `items`. If it has not so many, nothing is left of it."""
    data, _, size = cgutils.unpack_tuple(builder, sheet, 3)
    moved = builder.gep(data, [builder.mul(items, _INT(stride))], inbounds=True)
    left = builder.select(
        builder.icmp_unsigned("<", items, size), builder.sub(size, items), _INT(0)
    )
    return builder.insert_value(builder.insert_value(sheet, moved, 0), left, 2)


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    items = builder.mul(args[1], builder.extract_value(args[0], 1))
    return _skip(builder, args[0], signature.args[0].stride, items)


def _matrix(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.insert_value(_skip(builder, args[0], WIDTH, args[1]), args[2], 1)


def _head(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    size = builder.extract_value(args[0], 2)
    fewer = builder.icmp_unsigned("<", args[1], size)
    return builder.insert_value(args[0], builder.select(fewer, args[1], size), 2)


def _lane(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    if context.enable_boundscheck:
        require(context, builder, builder.icmp_unsigned("<", args[1], _INT(WIDTH)))
    moved = builder.gep(builder.extract_value(args[0], 0), [args[1]], inbounds=True)
    return builder.insert_value(args[0], moved, 0)


def _call(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return build


def _choose(builder: Any, test: str, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(test, a, b), yes, no)


def _any(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_unordered("!=", args[0], _ZERO), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _stub(name: str) -> Any:
    def function(*args: Any) -> Any:
        raise TypeError(f"{name} works only in compiled code")

    function.__name__ = function.__qualname__ = name
    return function


row, head, matrix, lane, sqrt = map(_stub, ("row", "head", "matrix", "lane", "sqrt"))
where = _stub("where")  # where(test, a, b): a in the lanes where test is above 0, else b
maximum, minimum = _stub("maximum"), _stub("minimum")  # the second, where either is NaN
any_lane = _stub("any_lane")  # whether some lane is not 0

_ZERO, _ONE = ir.Constant(_VECTOR, [0.0] * WIDTH), ir.Constant(_VECTOR, [1.0] * WIDTH)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _arithmetic(
            _operator, 2, lambda b, x, y, i=_instruction: getattr(b, i)(x, y, flags=["contract"])
        )
_arithmetic(operator.neg, 1, lambda b, x: b.fsub(_ZERO, x))
_arithmetic(operator.lt, 2, lambda b, x, y: _choose(b, "<", x, y, _ONE, _ZERO))
_arithmetic(operator.gt, 2, lambda b, x, y: _choose(b, ">", x, y, _ONE, _ZERO))
_arithmetic(abs, 1, _call("fabs"))
_arithmetic(sqrt, 1, _call("sqrt"))
_arithmetic(where, 3, lambda b, test, x, y: _choose(b, ">", test, _ZERO, x, y))
_arithmetic(maximum, 2, lambda b, x, y: _choose(b, ">", x, y, x, y))
_arithmetic(minimum, 2, lambda b, x, y: _choose(b, "<", x, y, x, y))
define(any_lane, lambda _: types.boolean(LANES), _any, LANES)
define(operator.getitem, _type_get, _get, SheetType, types.Any)
define(operator.setitem, _type_set, _set, SheetType, types.Any, types.Any)
_RESHAPE = (SHEET, types.int64, types.int64)
define(matrix, lambda *_: SHEET(*_RESHAPE), _matrix, *_RESHAPE)
define(row, lambda sheet, _: sheet(sheet, types.int64), _row, SheetType, types.int64)
define(head, lambda sheet, _: sheet(sheet, types.int64), _head, SheetType, types.int64)
define(lane, lambda sheet, _: LANE(sheet, types.int64), _lane, SheetType, types.int64)
