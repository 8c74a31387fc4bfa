"""Named groups of numbers and arrays, laid out as tables of words that compiled code reads by their address.

So every compiled routine is a plain C function, which Python and other compiled code call alike, for a microsecond.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import lru_cache
from threading import get_ident
from types import UnionType
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

import numpy as np

from calib.engine.layout import LANES
from calib.support.types import Array

_Made = TypeVar("_Made")


class ArrayKind(NamedTuple):
    """An array field: its address, then its shape."""

    dtype: type
    dimensions: int


Reals = Annotated[Array, ArrayKind(np.float64, 1)]
RealTable = Annotated[Array, ArrayKind(np.float64, 2)]
RealTables = Annotated[Array, ArrayKind(np.float64, 3)]
Integers = Annotated[Array, ArrayKind(np.int64, 1)]
IntegerTable = Annotated[Array, ArrayKind(np.int64, 2)]
Flags = Annotated[Array, ArrayKind(np.bool_, 1)]
FlagTable = Annotated[Array, ArrayKind(np.bool_, 2)]
# `[row, LANES]`. Compiled code reads and writes each row as a vector, and `rows + i` begins i rows further on.
Rows = Annotated[Any, "rows"]
Row = Annotated[Any, "row"]  # a single one, which compiled code reads and writes as the field itself


@dataclass_transform()
class Struct:
    """Its annotated fields are `int`, `bool`, `float`, another `Struct`, or one of the kinds of array above.

    Of a field that is `Struct | int`, compiled code sees only the address.
    """

    fields: ClassVar[dict[str, tuple[int, Any]]]  # the place of each in the table, and its kind
    _format: ClassVar[struct.Struct]
    _words: ClassVar[Any]
    address: int

    def __init_subclass__(cls) -> None:
        cls.fields, layout = {}, ""
        for name, annotation in cls.__annotations__.items():
            kind = int if isinstance(annotation, UnionType) else getattr(annotation, "__metadata__", [annotation])[0]
            cls.fields[name] = len(layout), kind
            layout += "d" if kind is float else "q" * (1 + getattr(kind, "dimensions", 0))
        cls._format, cls._words = struct.Struct(layout), ctypes.c_int64 * len(layout)

    def __init__(self, *values: Any, **named: Any) -> None:
        named |= zip(self.fields, values, strict=False)
        words: list[Any] = []
        for name, (_, kind) in self.fields.items():
            value = named[name]
            if type(kind) is ArrayKind:
                named[name] = value = np.ascontiguousarray(value, kind.dtype)
                assert value.ndim == kind.dimensions
                words += (_address_of(value), *value.shape)
            elif type(kind) is str:
                assert value.shape[-1] == LANES and value.flags.c_contiguous and value.dtype == float
                words.append(_address_of(value))
            else:
                words.append(value.address if isinstance(value, Struct) else kind(value))
        self._table = self._words.from_buffer_copy(self._format.pack(*words))
        vars(self).update(named, address=ctypes.addressof(self._table))  # the arrays must outlive the table


def _address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # in a third of the usual way's time
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data if array.size else 0


def new_rows(number: int) -> Array:
    """An array `[row, LANES]` of ones, aligned to a cache line so that no vector straddles two."""
    memory = np.ones(number * LANES + 8)
    skip = -_address_of(memory) % 64 // 8
    return memory[skip : skip + number * LANES].reshape((number, LANES))


def per_thread(make: Callable[..., _Made], size: int) -> Callable[..., _Made]:
    """`make` with its last `size` results cached, none of them shared between threads."""
    kept = lru_cache(size)(lambda thread, *arguments: make(*arguments))
    return lambda *arguments: kept(get_ident(), *arguments)
