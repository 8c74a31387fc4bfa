"""Vectors, rows of them and structs as numba types. Only a process that has to compile imports this."""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import (
    lower_builtin,
    lower_cast,
    lower_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from calib.engine import elementary  # noqa: F401 (its functions must be among the traced)
from calib.engine.layout import LANES
from calib.engine.structs import ArrayKind, Struct
from calib.engine.vectors import FLAGS, NUMBERS, TRACED, Mask, Vector

_WORD = ir.IntType(64)


class _VectorType(types.Type):
    held = NUMBERS

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


class _MaskType(types.Type):
    held = FLAGS


class _RowsType(types.Type):
    held = NUMBERS.as_pointer()


class _StructType(types.Type):
    held = _WORD.as_pointer()

    def __init__(self, kind: type[Struct]) -> None:
        self.kind = kind
        super().__init__(kind.__name__)


class _ArrayType(types.Type):
    """A pointer to an array's address and shape. numba's own arrays would take twice as long to compile."""

    held = _WORD.as_pointer()

    def __init__(self, kind: ArrayKind) -> None:
        self.dtype, self.dimensions = numba.from_dtype(np.dtype(kind.dtype)), kind.dimensions
        super().__init__(f"table({self.dtype}, {self.dimensions})")


@register_model(_ArrayType)
@register_model(_VectorType)
@register_model(_MaskType)
@register_model(_RowsType)
@register_model(_StructType)
class _Representation(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.held)


VECTOR, MASK, ROWS = _VectorType("vector"), _MaskType("mask"), _RowsType("rows")
_BY_ANNOTATION = {int: types.int64, bool: types.boolean, float: types.float64, "rows": ROWS, "row": VECTOR}


def type_of(kind: Any) -> Any:
    """The numba type of a struct's field, or of a routine's argument."""
    if isinstance(kind, ArrayKind):
        return _ArrayType(kind)
    return _BY_ANNOTATION.get(kind) or _StructType(kind)


def load_vector(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    return builder.load(builder.bitcast(pointer, NUMBERS.as_pointer()), align=8)


def store_vector(builder: ir.IRBuilder, pointer: ir.Value, value: ir.Value) -> None:
    builder.store(value, builder.bitcast(pointer, NUMBERS.as_pointer()), align=8)


@lower_cast(types.Number, _VectorType)
def _broadcast(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    index, blank = ir.IntType(32), NUMBERS(ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, source, types.float64), index(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(index, LANES)(None))


def _define(function: Any, typing: Callable[..., Any], lowering: Callable[..., Any], *forms: tuple[Any, ...]) -> None:
    """Give a function the signature that `typing` returns for its arguments' types, and its code in those forms."""
    template = type("Template", (AbstractTemplate,), {"generic": lambda _, args, keywords: typing(*args)})
    infer_global(function)(template)
    for form in forms:
        lower_builtin(function, *form)(lowering)


def _trace(function: Callable[..., Any], result: Any, *kinds: Any) -> None:
    """Let compiled code call a function of vectors and masks. Numbers may stand for all its vectors but one."""

    def typing(*given: Any) -> Any:
        wanted = [VECTOR if isinstance(one, types.Number) else one for one in given]
        return result(*kinds) if wanted == list(kinds) and {VECTOR, MASK} & {*given} else None

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(kinds, values, strict=True)
        return function(*((Mask if kind == MASK else Vector)(builder, value) for kind, value in pairs)).value

    _define(function, typing, lowering, kinds)


for _name in ("add", "sub", "mul", "truediv", "iadd", "isub", "imul", "itruediv"):
    _trace(getattr(operator, _name), VECTOR, VECTOR, VECTOR)
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    _trace(getattr(operator, _name), MASK, VECTOR, VECTOR)
for _name in ("and_", "or_", "iand", "ior"):
    _trace(getattr(operator, _name), MASK, MASK, MASK)
_trace(operator.neg, VECTOR, VECTOR)
_trace(abs, VECTOR, VECTOR)
_trace(operator.invert, MASK, MASK)
for _function in TRACED:
    *_arguments, _result = (MASK if one in (Mask, "Mask") else VECTOR for one in _function.__annotations__.values())
    _trace(_function, _result, *_arguments)


def _typing_of_rows(result: Any, *rest: Any) -> Callable[..., Any]:
    return lambda rows, *_: result(ROWS, types.int64, *rest) if rows == ROWS else None


def _row(builder: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


_define(operator.add, _typing_of_rows(ROWS), lambda _, b, __, values: _row(b, values), (ROWS, types.int64))
_define(
    operator.getitem,
    _typing_of_rows(VECTOR),
    lambda _, builder, __, values: load_vector(builder, _row(builder, values)),
    (ROWS, types.int64),
)
_define(
    operator.setitem,
    _typing_of_rows(types.none, VECTOR),
    lambda _, builder, __, values: store_vector(builder, _row(builder, values), values[2]),
    (ROWS, types.int64, VECTOR),
)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, owner: _StructType, name: str) -> Any:
        return type_of(owner.kind.fields[name][1]) if name in owner.kind.fields else None


def _constant_word(builder: Any, table: Any, place: int) -> Any:
    """A word that nothing changes, which LLVM therefore need not read again after each store."""
    word = builder.load(builder.gep(table, [_WORD(place)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


@lower_getattr_generic(_StructType)
def _read_field(context: Any, builder: Any, owner: _StructType, table: Any, name: str) -> Any:
    place, kind = owner.kind.fields[name]
    typed = type_of(kind)
    if kind in (int, bool, float):  # compiled code may set these
        word = builder.load(builder.gep(table, [_WORD(place)]))
        return (
            builder.bitcast(word, ir.DoubleType()) if kind is float else context.cast(builder, word, types.int64, typed)
        )
    if isinstance(kind, ArrayKind):
        return builder.gep(table, [_WORD(place)])
    address = builder.inttoptr(_constant_word(builder, table, place), ROWS.held if typed == VECTOR else typed.held)
    return load_vector(builder, address) if typed == VECTOR else address


@lower_setattr_generic(_StructType)
def _write_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (owner, given), (table, value) = signature.args, values
    place, kind = owner.kind.fields[name]
    if kind == "row":
        pointer = builder.inttoptr(_constant_word(builder, table, place), _RowsType.held)
        store_vector(builder, pointer, context.cast(builder, value, given, VECTOR))
    else:
        value = context.cast(builder, value, given, types.float64 if kind is float else types.int64)
        builder.store(builder.bitcast(value, _WORD), builder.gep(table, [_WORD(place)]))


def entry_of(context: Any, builder: Any, kind: _ArrayType, array: Any, indices: Any) -> Any:
    """The address of an array's entry, or with fewer indices of a row's first. No index counts from the end."""
    offset = indices[0]
    for axis in range(1, kind.dimensions):
        offset = builder.mul(offset, _constant_word(builder, array, 1 + axis))
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    data = builder.inttoptr(_constant_word(builder, array, 0), context.get_data_type(kind.dtype).as_pointer())
    return builder.gep(data, [offset])


def _typing_of_entries(is_setting: bool) -> Callable[..., Any]:
    def typing(array: Any, *_: Any) -> Any:
        if not isinstance(array, _ArrayType):
            return None
        index = types.UniTuple(types.int64, array.dimensions) if array.dimensions > 1 else types.int64
        return types.none(array, index, array.dtype) if is_setting else array.dtype(array, index)

    return typing


def _use_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, (array, index, *value) = signature.args[0], values
    indices = (
        [builder.extract_value(index, axis) for axis in range(kind.dimensions)] if kind.dimensions > 1 else [index]
    )
    entry = entry_of(context, builder, kind, array, indices)
    return (
        context.pack_value(builder, kind.dtype, value[0], entry)
        if value
        else context.unpack_value(builder, kind.dtype, entry)
    )


_define(operator.getitem, _typing_of_entries(False), _use_entry, (_ArrayType, types.Any))
_define(operator.setitem, _typing_of_entries(True), _use_entry, (_ArrayType, types.Any, types.Any))
_define(
    len,
    lambda array: types.int64(array) if isinstance(array, _ArrayType) else None,
    lambda _, builder, __, values: _constant_word(builder, values[0], 1),
    (_ArrayType,),
)


@infer_getattr
class _Shape(AttributeTemplate):
    key = _ArrayType

    def resolve_shape(self, array: _ArrayType) -> Any:
        return types.UniTuple(types.int64, array.dimensions)


@lower_getattr(_ArrayType, "shape")
def _read_shape(context: Any, builder: Any, kind: _ArrayType, array: Any) -> Any:
    shape = [_constant_word(builder, array, 1 + axis) for axis in range(kind.dimensions)]
    return context.make_tuple(builder, types.UniTuple(types.int64, kind.dimensions), shape)
