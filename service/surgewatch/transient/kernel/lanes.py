"""Sixteen neighbouring points as one value, which the processor works on at once.

`array[lanes_from(point)]` reads or writes them, and arithmetic takes them as it takes a number. The compiler finds such
vectors by itself only in loops without branches, and then uses half of the width that a server has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import ArrayLike, DTypeLike, NDArray

WIDTH = 16
CACHE_LINE = 64

Lanes = Any
"""In compiled code: the values of WIDTH points, or a plain number."""
Place = Any
"""An index, or what `lanes_from` gives."""


def padded(count: Any) -> Any:
    """
    >>> padded(1), padded(16), padded(17)
    (16, 16, 32)
    """
    return -(-count // WIDTH) * WIDTH


def aligned(count: int, real: DTypeLike, values: ArrayLike = 0.0) -> NDArray[Any]:
    """An array that begins on a cache line, so that no lanes straddle two."""
    array = np.empty(count + CACHE_LINE, real)
    skipped = -array.ctypes.data % CACHE_LINE // array.itemsize
    array[skipped : skipped + count] = values
    return array[skipped : skipped + count]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class _From(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes_from")


def _vector_model(manager: Any, vector: _Vector) -> Any:
    return models.PrimitiveModel(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), WIDTH))


register_model(_Vector)(_vector_model)
register_model(_From)(lambda manager, place: models.PrimitiveModel(manager, place, ir.IntType(64)))


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """A number goes into every lane."""
    if isinstance(given, _Vector) or not isinstance(wanted, _Vector):
        return context.cast(builder, value, given, wanted)
    blank, whole = ir.Constant(context.get_value_type(wanted), ir.Undefined), ir.IntType(32)
    in_the_first = builder.insert_element(blank, context.cast(builder, value, given, wanted.dtype), whole(0))
    return builder.shuffle_vector(in_the_first, blank, ir.Constant(ir.VectorType(whole, WIDTH), None))


def _common(*given: Any) -> Any:
    """The type of the lanes, or else of the first number: a constant does not widen float32."""
    return next((each for each in given if isinstance(each, _Vector)), given[0])


def _alike(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_converted(context, builder, value, given, _common(*signature.args)) for value, given in pairs]


def _llvm(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = _alike(context, builder, signature, values)
        real = values[0].type
        suffix = f"v{WIDTH}{real.element.intrinsic_name}" if isinstance(real, ir.VectorType) else real.intrinsic_name
        shape = ir.FunctionType(real, [real] * len(values))
        function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=shape)
        return builder.call(function, values, fastmath=("nnan", "nsz"))

    return generate


def _lanes_from(_context: Any, _point: Any) -> Any:
    return _From()(types.int64), lambda _context, _builder, _signature, values: values[0]


def _larger(_context: Any, first: Any, second: Any) -> Any:
    return _common(first, second)(first, second), _llvm("maxnum")


def _smaller(_context: Any, first: Any, second: Any) -> Any:
    return _common(first, second)(first, second), _llvm("minnum")


def _root(_context: Any, value: Any) -> Any:
    return value(value), _llvm("sqrt")


def _any_of(_context: Any, truths: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if not isinstance(truths, _Vector):
            return values[0]
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(truths), generate


def _where(_context: Any, truths: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(values[0], _converted(context, builder, values[1], chosen, otherwise), values[2])

    return otherwise(truths, chosen, otherwise), generate


lanes_from: Callable[[int], Place] = intrinsic(_lanes_from)
# These take plain numbers too. Python's own min and max would keep a loop from being vectorised.
larger: Callable[[Lanes, Lanes], Lanes] = intrinsic(_larger)
smaller: Callable[[Lanes, Lanes], Lanes] = intrinsic(_smaller)
root: Callable[[Lanes], Lanes] = intrinsic(_root)
any_of: Callable[[Lanes], bool] = intrinsic(_any_of)
where: Callable[[Lanes, Lanes, Lanes], Lanes] = intrinsic(_where)


def _define(operation: Any, result: Callable[..., Any], generate: Callable[..., Any], *patterns: Any) -> None:
    """Gives one of Python's operations a meaning for arguments of these classes of type."""
    type_callable(operation)(lambda _context: result)
    for pattern in patterns:
        lower_builtin(operation, *pattern)(generate)


def _define_arithmetic(operation: Any, instruction: Callable[..., Any], *, compares: bool = False) -> None:
    def result(first: Any, second: Any) -> Any:
        if not isinstance(common := _common(first, second), _Vector):
            return None
        return _Vector(types.boolean) if compares else common

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *_alike(context, builder, signature, values))

    _define(operation, result, generate, (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
    return builder.bitcast(first, context.get_value_type(_Vector(array.dtype)).as_pointer())


def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    lanes = _converted(context, builder, values[2], signature.args[2], _Vector(signature.args[0].dtype))
    builder.store(lanes, _address(context, builder, signature, values), align=1)


_define_arithmetic(operator.add, lambda builder, *pair: builder.fadd(*pair, flags=["contract"]))
_define_arithmetic(operator.sub, lambda builder, *pair: builder.fsub(*pair, flags=["contract"]))
_define_arithmetic(operator.mul, lambda builder, *pair: builder.fmul(*pair, flags=["contract"]))
_define_arithmetic(operator.truediv, lambda builder, *pair: builder.fdiv(*pair))
_define_arithmetic(operator.lt, lambda builder, *pair: builder.fcmp_ordered("<", *pair), compares=True)
_define_arithmetic(operator.gt, lambda builder, *pair: builder.fcmp_ordered(">", *pair), compares=True)
_define(abs, lambda value: value if isinstance(value, _Vector) else None, _llvm("fabs"), (_Vector,))
_define(
    operator.getitem,
    lambda array, place: _Vector(array.dtype) if isinstance(place, _From) else None,
    lambda context, builder, *call: builder.load(_address(context, builder, *call), align=1),
    (types.Array, _From),
)
_define(
    operator.setitem,
    lambda _array, place, _value: types.void if isinstance(place, _From) else None,
    _write,
    (types.Array, _From, types.Any),
)
