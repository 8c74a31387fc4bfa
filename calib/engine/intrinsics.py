"""What the compiled routines are written with, beside vectors: their decorators, calls by address, and raw memory."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from calib.engine.layout import LANES
from calib.engine.numba_options import OPTIONS
from calib.engine.numba_types import MASK, ROWS, VECTOR, entry_of, load_vector, store_vector

inner = numba.njit(no_cfunc_wrapper=True, **OPTIONS)
inlined = numba.njit(no_cfunc_wrapper=True, forceinline=True, **OPTIONS)
# Free to add in any order, so that a sum vectorises. The order then depends on the length alone.
summing = numba.njit(no_cfunc_wrapper=True, fastmath={"contract", "reassoc"}, forceinline=True, **OPTIONS)


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel or a routine by its address, with the arguments as one tuple.

    So one loop serves every model, and numba does not compile a routine anew into each caller.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
        values = [builder.zext(one, ir.IntType(64)) if one.type == ir.IntType(1) else one for one in values]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.int64, arguments), generate


@intrinsic
def any_of(context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(MASK), generate


@intrinsic
def vector_of(context: Any, number: Any) -> Any:
    """The number in every lane."""
    return VECTOR(VECTOR), lambda context, builder, signature, args: args[0]


@intrinsic
def lanes_of(context: Any, rows: Any) -> Any:
    """A pointer to the rows' single numbers."""
    pointer = types.CPointer(types.float64)
    return pointer(ROWS), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(pointer))


@intrinsic
def row_of(context: Any, array: Any, row: Any, within: Any = None) -> Any:
    """A pointer to `array[row]` or `array[row, within]`. Unlike a view, it has no reference count or index checks."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return entry_of(context, builder, array, args[0], args[1 : 2 if within is None else 3])

    return types.CPointer(array.dtype)(array, types.int64, types.none if within is None else types.int64), generate


@intrinsic
def load(context: Any, array: Any, row: Any, first: Any) -> Any:
    """The vector `array[row, first : first + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return load_vector(builder, entry_of(context, builder, array, args[0], args[1:]))

    return VECTOR(array, types.int64, types.int64), generate


@intrinsic
def store(context: Any, array: Any, row: Any, first: Any, vector: Any) -> Any:
    """Set `array[row, first : first + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        store_vector(builder, entry_of(context, builder, array, args[0], args[1:3]), args[3])

    return types.void(array, types.int64, types.int64, VECTOR), generate


@intrinsic
def struct_at(context: Any, address: Any, like: Any) -> Any:
    """The struct at an address, which is of the same kind as `like`."""
    return like(types.int64, like), lambda context, builder, _, args: builder.inttoptr(args[0], args[1].type)
