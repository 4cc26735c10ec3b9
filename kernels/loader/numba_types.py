"""The Numba type of each annotation, and what Numba must be taught about records and addresses."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from kernels import arrays
from kernels.loader import addresses

_FLOATS = types.float64[::1]


def _as_plain_array(_context: Any, _builder: Any, _given: Any, _wanted: Any, value: Any) -> Any:
    """Converts an array in a record to a plain one. Both are held alike, but Numba has no such cast."""
    return value


lower_cast(types.NestedArray, types.Array)(_as_plain_array)


@register_model(types.NamedTuple)
class _ReturnedAsHeld(models.TupleModel):  # type: ignore[misc]
    """Makes Numba return a named tuple just as it holds it.

    Numba's own model would copy the records in a returned tuple, and cannot read them back.
    """

    def get_return_type(self) -> Any:
        return self.get_value_type()

    def as_return(self, _builder: Any, value: Any) -> Any:
        return value

    from_return = as_return


def _floats_at(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
    array, size = context.make_array(_FLOATS)(context, builder), context.get_constant(types.intp, 8)
    data = builder.inttoptr(operands[0], array.data.type)
    populate_array(array, data=data, shape=[operands[1]], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


def _call_code(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    typed_arrays = zip(signature.args[1:3], operands[1:3], strict=True)
    arguments = [
        *(context.make_array(kind)(context, builder, array).data for kind, array in typed_arrays),
        operands[3],
    ]
    function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(operands[0], function.as_pointer()), arguments)
    return context.get_dummy_value()


def _prefetch(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
    pointer, option = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, option, option, option])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    to_read, into_second_cache, as_data = option(0), option(2), option(1)
    builder.call(function, [builder.inttoptr(operands[0], pointer), to_read, into_second_cache, as_data])
    return context.get_dummy_value()


type_callable(addresses.prefetch)(lambda _context: lambda address: types.none)
lower_builtin(addresses.prefetch, types.int64)(_prefetch)
type_callable(addresses.floats_at)(lambda _context: lambda address, length: _FLOATS)
lower_builtin(addresses.floats_at, types.int64, types.int64)(_floats_at)
type_callable(addresses.call_code)(lambda _context: lambda address, words, floats, count: types.none)
lower_builtin(addresses.call_code, types.int64, types.Array, types.Array, types.int64)(_call_code)


def numba_type(kind: Any) -> Any:
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if layout := arrays.layout_of(kind):
        element = numba.from_dtype(layout[0])
        return types.Array(element, layout[1], "C") if layout[1] else element
    return types.BaseTuple.from_types([numba_type(field) for field in kind.__annotations__.values()], kind)
