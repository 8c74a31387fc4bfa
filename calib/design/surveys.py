"""The counts that a likelihood explains, as flat arrays in the filter's order: by time, then by the model's order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib._types import Array
from calib.data.census import Census
from calib.design.columns import Binding


@dataclass(frozen=True)
class Counts:
    columns: dict[str, str]  # by state or observable
    times: Array  # on the census's own axis
    targets: Array  # the name of each count's state or observable
    values: Array

    @classmethod
    def gather(cls, census: Census, binding: Binding) -> Counts:
        series = [census.counts(column) for column in binding.columns.values()]
        times = np.concatenate([counts.index.to_numpy(float) for counts in series])
        targets = np.repeat(list(binding.columns), [len(counts) for counts in series])
        order = np.argsort(times, kind="stable")
        return cls(binding.columns, times[order], targets[order], np.concatenate(series)[order])

    def __len__(self) -> int:
        return len(self.values)

    def opening(self, number: int) -> Counts:
        """The first so many. Zeros keep the limits, and series the sizes, that all the counts give them."""
        part = Counts(self.columns, self.times[:number], self.targets[:number], self.values[:number])
        vars(part).update(positive=self.positive[:number], typical=self.typical)
        return part

    @cached_property
    def distinct_times(self) -> Array:
        return np.unique(self.times)

    @cached_property
    def positive(self) -> Array:
        """The values, with each zero raised to its censoring limit: half the smallest positive count of its series."""
        values = self.values.copy()
        for target in self.columns:
            own = self.targets == target
            values[own & (values == 0)] = values[own & (values > 0)].min() / 2
        return values

    @cached_property
    def typical(self) -> dict[str, float]:
        return {name: float(np.exp(np.log(self.positive[self.targets == name]).mean())) for name in self.columns}

    def first(self, target: str) -> float:
        return float(self.positive[self.targets == target][0])

    @cached_property
    def replicated(self) -> tuple[str, float] | None:
        """The first column and time with more than one count."""
        repeats = np.flatnonzero((np.diff(self.times) == 0) & (self.targets[1:] == self.targets[:-1]))
        return (self.columns[self.targets[repeats[0]]], float(self.times[repeats[0]])) if len(repeats) else None

    def rate(self, interval: float) -> float:
        """How fast the counts change, per unit of time: the size that every rate is measured against."""
        squares = []
        for target in self.columns:
            own = self.targets == target
            gaps, changes = np.diff(self.times[own]), np.diff(np.log(self.positive[own]))
            squares.append(changes[gaps > 0] ** 2 / np.maximum(gaps[gaps > 0] / interval, 1))
        pooled = np.concatenate(squares)
        slowest = 1 / (self.times[-1] - self.times[0])
        return float(min(max(np.sqrt(pooled.sum() / max(len(pooled), 1)) / interval, slowest), 1 / interval))
