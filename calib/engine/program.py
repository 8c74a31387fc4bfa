"""Arithmetic on parameters, recorded as a list of kernel calls that the compiled objective repeats for each block.

So a tie, a constraint or a penalty needs no compiling of its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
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
        return self.sum() / len(self) if len(self) > 1 else self[0]

    def within(self, memory: Array) -> Array:
        """Their part of the program's memory. They must lie together, as the results of one operation do."""
        first = self.rows.flat[0] if self.rows.size else 0
        return memory[first : first + self.rows.size]


class Program:
    """For `datasets` that differ in their data alone. Each operation writes to new rows, one after another."""

    def __init__(self, datasets: int) -> None:
        self.size, self._datasets = 0, datasets
        self._instructions = [np.zeros((0, 4), np.int64)]
        self._data: list[tuple[Array, Array]] = []

    @property
    def instructions(self) -> Array:
        """Each with its kernel, and the rows of its result and its two operands."""
        return np.concatenate(self._instructions)

    @property
    def data(self) -> tuple[Array, Array]:
        """The rows that hold data, and their values `[dataset, row]`."""
        rows, values = zip(*self._data, strict=True)
        return np.concatenate(rows), np.concatenate(values, axis=1)

    def new(self, *shape: int) -> Variables:
        rows = np.arange(self.size, self.size + math.prod(shape)).reshape(shape)
        self.size += rows.size
        return Variables(self, rows)

    def given(self, by_dataset: Sequence[Any] | Array) -> Variables:
        """Variables that hold each dataset's own numbers."""
        values = np.asarray(by_dataset, float)
        made = self.new(*values.shape[1:])
        self._data.append((made.rows.ravel(), values.reshape(self._datasets, made.rows.size)))
        return made

    def shared(self, numbers: Array | float) -> Variables:
        """Variables that hold the same numbers for every dataset."""
        return self.given([numbers] * self._datasets)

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
