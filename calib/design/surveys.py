"""The counts that a likelihood explains: survey by survey, and as flat arrays in the filter's order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib._notices import Notice
from calib._types import Array
from calib._wording import counted, figure, listed
from calib.data.census import Census
from calib.data.doubts import doubts_about
from calib.errors import InputError
from calib.models.structure import noise_name
from calib.noise.error_models import ErrorModel
from calib.noise.families import find_family
from calib.noise.families.base import Family
from calib.options import Options


@dataclass(frozen=True, eq=False)
class Survey:
    """One column of counts, and how it scatters around what it counts."""

    column: str
    target: str  # a state or an observable
    family: type[Family]
    noise: str | None  # the parameter that sets its error, if one does
    times: Array  # on the census's own axis
    values: Array

    @classmethod
    def read(cls, census: Census, column: str, target: str, error: ErrorModel, options: Options) -> Survey:
        counts, noise = census.counts(column), counting_noise(target, error, options)
        return cls(column, target, find_family(options.family), noise, counts.index.to_numpy(float), counts.to_numpy())

    @cached_property
    def positive(self) -> Array:
        """The values, with each zero raised to its censoring limit: half the smallest positive count."""
        return np.where(self.values > 0, self.values, self.lowest / 2)

    @property
    def lowest(self) -> float:
        return float(self.values[self.values > 0].min())

    @cached_property
    def typical(self) -> float:
        return float(np.exp(np.log(self.positive).mean()))

    def check_family(self) -> None:
        for first in np.flatnonzero(self.values != np.round(self.values))[:1] if self.family.whole_numbers else ():
            raise InputError(
                f"the Poisson and negative-binomial families need whole numbers, but {self.column} is "
                f"{self.values[first]:g} at {self.times[first]:g}. Use the lognormal or the normal family"
            )

    def notices(self, census: Census) -> Iterator[Notice]:
        yield from (Notice("doubtful count", doubt) for doubt in doubts_about(census.counts(self.column)))
        zeros = self.times[self.values == 0]
        if len(zeros) and self.family.censors_zeros:
            yield Notice(
                "censored zeros",
                f"{self.column} has {counted(len(zeros), 'zero')} ({listed(zeros, 6)}), treated as censored: "
                f"below {figure(self.lowest / 2)}, half its smallest positive count.",
            )


def counting_noise(target: str, error: ErrorModel, options: Options) -> str | None:
    return noise_name("obs", target) if error.has_counting_error and find_family(options.family).has_sigma else None


@dataclass(frozen=True, eq=False)
class Counts:
    """By time, then in the order of the surveys."""

    surveys: tuple[Survey, ...]
    survey: Array  # [count]: an index into `surveys`
    times: Array
    values: Array
    positive: Array

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> Counts:
        numbers = np.repeat(np.arange(len(surveys)), [len(survey.times) for survey in surveys])
        times, values, positive = np.hstack([[survey.times, survey.values, survey.positive] for survey in surveys])
        return cls(tuple(surveys), numbers, times, values, positive).at(np.argsort(times, kind="stable"))

    def __len__(self) -> int:
        return len(self.values)

    def at(self, rows: Array | slice) -> Counts:
        """Some of them. Zeros keep the limits, and series the sizes, that all the counts give them."""
        return Counts(self.surveys, *(getattr(self, name)[rows] for name in _BY_COUNT))

    def followed_by(self, later: Counts) -> Counts:
        """`later` are counts of the same surveys."""
        return Counts(self.surveys, *(np.append(getattr(self, name), getattr(later, name)) for name in _BY_COUNT))

    @cached_property
    def columns(self) -> dict[str, str]:
        """By state or observable."""
        return {survey.target: survey.column for survey in self.surveys}

    @cached_property
    def targets(self) -> Array:
        return np.array(list(self.columns))[self.survey]

    @cached_property
    def distinct_times(self) -> Array:
        return np.unique(self.times)

    @cached_property
    def typical(self) -> dict[str, float]:
        return {survey.target: survey.typical for survey in self.surveys}

    @cached_property
    def by_family(self) -> list[tuple[Array | slice, Family]]:
        """The rows of each family's counts, and the family bound to them."""
        kinds = list(dict.fromkeys(survey.family for survey in self.surveys))
        kind_of = np.array([kinds.index(survey.family) for survey in self.surveys])[self.survey]
        typical = np.array([survey.typical for survey in self.surveys])[self.survey]
        groups = [np.flatnonzero(kind_of == kind) if kinds[1:] else slice(None) for kind in range(len(kinds))]
        return [
            (rows, kind(self.values[rows], self.positive[rows], typical[rows]))
            for rows, kind in zip(groups, kinds, strict=True)
        ]

    def first(self, target: str) -> float:
        return float(self.positive[self.targets == target][0])

    @cached_property
    def replicated(self) -> tuple[str, float] | None:
        """The first column and time with more than one count."""
        repeats = np.flatnonzero((np.diff(self.times) == 0) & (np.diff(self.survey) == 0))
        return (self.surveys[self.survey[repeats[0]]].column, float(self.times[repeats[0]])) if len(repeats) else None

    def rate(self, interval: float) -> float:
        """How fast the counts change, per unit of time: the size that every rate is measured against."""
        squares = []
        for survey in self.surveys:
            gaps, changes = np.diff(survey.times), np.diff(np.log(survey.positive))
            squares.append(changes[gaps > 0] ** 2 / np.maximum(gaps[gaps > 0] / interval, 1))
        pooled = np.concatenate(squares)
        slowest = 1 / (self.times[-1] - self.times[0])
        return float(min(max(np.sqrt(pooled.sum() / max(len(pooled), 1)) / interval, slowest), 1 / interval))


_BY_COUNT = ("survey", "times", "values", "positive")
