"""Instructions that numba has no word for: four floats in one register, and a prefetch.

Numba vectorises only an innermost loop. A running sum over dates cannot be that loop, but it can
carry four multipliers side by side.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as typed_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = typed_intrinsic  # its own types count the context as an argument

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, kinds: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors: a float stands for itself in every lane."""
    return [
        argument if kind == _LANES else _gather(builder, [argument] * WIDTH)
        for kind, argument in zip(kinds, arguments, strict=True)
    ]


def _gather(builder: Any, entries: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for place, entry in enumerate(entries):
        vector = builder.insert_element(vector, entry, ir.IntType(32)(place))
    return vector


def _define(operation: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: _LANES if (left, right) in pairs else None

    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _spread(builder, signature.args, arguments)
        return getattr(builder, instruction)(*vectors, flags=["contract"])

    for pair in pairs:
        lower_builtin(operation, *pair)(lowering)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def lanes(context: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _gather(builder, arguments)

    return _LANES(*[types.float64] * WIDTH), build


@intrinsic
def lane(context: Any, vector: Any, place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_LANES, types.int64), build


@intrinsic
def where_above(context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane: `then` if left > right, and else `otherwise`. Floats alone give a float."""
    kinds = [kind if kind == _LANES else types.float64 for kind in (left, right, then, otherwise)]
    result = _LANES if _LANES in kinds else types.float64

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if result == _LANES:
            arguments = _spread(builder, kinds, arguments)
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return result(*kinds), build


def _address(context: Any, builder: Any, array: Any, arguments: Any) -> Any:
    data = context.make_array(array)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def get(context: Any, array: Any, place: Any) -> Any:
    """array[place : place + 4], for contiguous float64."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments), align=8)

    return _LANES(array, types.int64), build


@intrinsic
def put(context: Any, array: Any, place: Any, vector: Any) -> Any:
    """array[place : place + 4] = vector, for contiguous float64."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments), align=8)

    return types.void(array, types.int64, _LANES), build


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Start reading the cache line at `address`. It is a hint, and never faults."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return types.void(types.int64), build
