"""Arithmetic on parameters, recorded as a list of kernel calls that the compiled objective repeats for each block.

So a tie, a constraint or a penalty needs no compiling of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from calib.engine.model_kernels import operation_kernel
from calib.models.syntax import ARITHMETIC, FUNCTIONS, Node, fold
from calib.support.types import Array

_LikeAnArray: Any = np.lib.mixins.NDArrayOperatorsMixin


class Variables(_LikeAnArray):
    """Rows of a program's memory, which index and broadcast like an array. NumPy's functions of them are recorded."""

    def __init__(self, program: Program, rows: Array) -> None:
        self.program, self.rows = program, np.asarray(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Variables:
        return Variables(self.program, self.rows[index])

    def __iter__(self) -> Iterator[Variables]:
        return (Variables(self.program, own) for own in self.rows)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Variables:
        return self.program.apply(function.__name__, *operands) if method == "__call__" else NotImplemented

    def sum(self) -> Variables:
        """The sum over the first axis, by pairs."""
        total = self
        while half := len(total) // 2:
            pairs = total[:half] + total[half : 2 * half]
            total = Variables(self.program, np.concatenate([pairs.rows, total.rows[2 * half :]]))
        return total[0]

    def mean(self) -> Variables:
        return self.program.apply("divide", self.sum(), len(self)) if len(self) > 1 else self[0]

    def within(self, memory: Array) -> Array:
        """Their part of the program's memory. They must lie together, as the results of one operation do."""
        first = self.rows.flat[0] if self.rows.size else 0
        return memory[first : first + self.rows.size]


class Program:
    """It serves any datasets of one structure. Each operation writes to new rows, one after another."""

    def __init__(self) -> None:
        self.size = 0
        self._instructions = [np.zeros((0, 4), np.int64)]
        self._data_rows: list[Array] = [np.zeros(0, np.int64)]
        self._readers: list[Callable[[Any], Any]] = []

    @cached_property
    def instructions(self) -> Array:
        """Once the program is whole, each step's kernel, and the rows of its result and its two operands."""
        return np.concatenate(self._instructions)

    @cached_property
    def data_rows(self) -> Array:
        return np.concatenate(self._data_rows)

    def data_of(self, dataset: Any) -> list[Any]:
        """What those rows hold for a dataset, in pieces."""
        return [read(dataset) for read in self._readers]

    def new(self, *shape: int) -> Variables:
        rows = np.arange(self.size, self.size + math.prod(shape)).reshape(shape)
        self.size += rows.size
        return Variables(self, rows)

    def given(self, read: Callable[[Any], Any], like: Any) -> Variables:
        """Variables that hold the array which `read` gives for each dataset. It has the same shape as for `like`."""
        made = self.new(*np.shape(read(like)))
        self._data_rows.append(made.rows.ravel())
        self._readers.append(read)
        return made

    def shared(self, numbers: Array | float) -> Variables:
        """Variables that hold the same numbers for every dataset."""
        return self.given(lambda _: numbers, None)

    def apply(self, name: str, *operands: Any) -> Variables:
        first, last = self._rows(operands[0]), self._rows(operands[-1])
        result = self.new(*np.broadcast(first, last).shape)
        instructions = np.empty((*result.rows.shape, 4), np.int64)
        instructions[..., 0], instructions[..., 1] = operation_kernel(name, len(operands)), result.rows
        instructions[..., 2], instructions[..., 3] = first, last
        self._instructions.append(instructions.reshape(-1, 4))
        return result

    def evaluate(self, tree: Node, named: Mapping[str, Any]) -> Variables:
        special = {"number": self.shared, "lambertw": lambda x: self.apply("lambertw", x)}
        return fold(tree, named, ARITHMETIC | FUNCTIONS | special)

    def joined(self, parts: Sequence[Any]) -> Variables:
        """Single variables and arrays of them, end to end. Nothing is copied."""
        return Variables(self, np.concatenate([np.zeros(0, int), *(np.atleast_1d(self._rows(one)) for one in parts)]))

    def _rows(self, operand: Any) -> Array:
        return (operand if isinstance(operand, Variables) else self.shared(operand)).rows
