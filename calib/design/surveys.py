"""The counts that a likelihood explains: survey by survey, and as flat arrays in the filter's order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from calib.data.census import Census
from calib.errors import InputError
from calib.models.syntax import Node, evaluate, names_in
from calib.noise.families.base import Family
from calib.support.notices import Notice
from calib.support.types import Array
from calib.support.wording import counted, figure, listed

CENSORED_ZEROS, LATE_ARRIVAL = "censored zeros", "late arrival"
_FEW = 10


@dataclass(frozen=True, eq=False)
class Survey:
    """One column of counts, and how it scatters around what it counts."""

    column: str
    target: str  # a state or an observable
    family: type[Family]
    times: Array  # on the census's own axis
    values: Array
    is_exact: bool = False
    noise: Node | None = None  # its sigma: a parameter's name, or an expression that may read `known`
    known: dict[str, Array] = field(default_factory=dict)  # numbers that come with each count
    effort: Array | None = None  # to which each expected count is proportional
    effort_column: str = ""
    trials_column: str = ""
    since: Array | None = None  # for a flow, the time at which each total begins
    least: float = 1.0  # stands for its smallest positive count, if it has none

    @classmethod
    def read(cls, census: Census, column: str, target: str, family: type[Family], alone: bool = True) -> Survey:
        """The survey in a column. To stand `alone` it needs enough counts for a fit."""

        def read() -> Survey:
            counts = census.counts(column, signed=family.may_be_negative)
            return cls(column, target, family, counts.index.to_numpy(float), counts.to_numpy())

        survey = census.cached(("survey", column, target, family), read)
        if alone:
            census.check_enough(column, survey.values)
        return survey

    @property
    def has_known_errors(self) -> bool:
        """Whether the table alone gives each count's error."""
        return bool(self.noise and self.known and self.known.keys() >= set(names_in(self.noise)))

    @property
    def known_sigmas(self) -> Array | None:
        """Each count's sigma, if the table alone gives it."""
        if not (self.noise and self.has_known_errors):
            return None
        return np.broadcast_to(evaluate(self.noise, self.known), len(self.times))

    def usual_sigma(self, named: Mapping[str, Any]) -> Any:
        """The sigma of a future count, for which each known column takes its median."""
        medians = {name: np.median(values) for name, values in self.known.items()}
        return np.abs(evaluate(self.noise, {**named, **medians})) if self.noise else np.zeros(())

    @cached_property
    def efforts(self) -> Array:
        return np.ones(len(self.values)) if self.effort is None else self.effort

    @property
    def usual_effort(self) -> float:
        return 1.0 if self.effort is None else float(np.median(self.effort))

    @property
    def per_effort(self) -> Survey:
        """The survey with its counts divided by their effort."""
        return self if self.effort is None else replace(self, values=self.values / self.effort, effort=None)

    @cached_property
    def positive(self) -> Array:
        """The values, with each zero or less raised to its censoring limit: half the smallest positive count."""
        return np.where(self.values > 0, self.values, self.lowest / 2)

    @cached_property
    def lowest(self) -> float:
        positive = self.values[self.values > 0]
        return float(positive.min()) if len(positive) else self.least

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.values == np.round(self.values)).all())

    @cached_property
    def typical(self) -> float:
        return float(np.exp(np.log(self.positive).mean()))

    @cached_property
    def replicated(self) -> Array:
        """The times that have more than one count."""
        return self.times[1:][np.diff(self.times) == 0]

    def check_family(self) -> None:
        if self.family.whole_numbers and not self.is_whole:
            first = (self.values != np.round(self.values)).argmax()
            raise InputError(
                f"the {self.family.name} family needs whole numbers, but {self.column} is "
                f"{self.values[first]:g} at {self.times[first]:g}. Use the lognormal or the normal family"
            )

    def notices(self, census: Census) -> Iterator[Notice]:
        yield from (Notice("doubtful count", text) for text in census.data_checks(self.column))
        if (arrival := self.times[(self.values > 0).argmax()]) > self.times[0] and self.values.min() == 0:
            text = (
                f"{self.column} is zero until {arrival:.7g}. If it had not arrived yet, start there with "
                f"--from {arrival:.10g}, or give its release with --add."
            )
            yield Notice(LATE_ARRIVAL, text)
        if self.effort is not None:
            text = f"The model, its figures and its forecasts give {self.column} per unit of {self.effort_column}."
            yield Notice("effort", text, "note")
        zeros = self.times[self.values == 0]
        if len(zeros) and self.family.censors_zeros:
            yield Notice(
                CENSORED_ZEROS,
                f"{self.column} has {counted(len(zeros), 'zero')} ({listed(zeros, 6)}), treated as censored: "
                f"below {figure(self.lowest / 2)}, half its smallest positive count.",
            )
        few = int((self.values < _FEW).sum())
        is_tally = self.is_whole and not (self.family.whole_numbers or self.known)
        if is_tally and few >= max(3, len(self.values) / 4):
            yield Notice(
                "small counts",
                f"{few} of the {len(self.values)} counts of {self.column} are below {_FEW}, which the "
                f"{self.family.name} family describes poorly. If they are numbers of animals, use "
                "--family poisson --error state-space, or negative-binomial for more scatter.",
            )


@dataclass(frozen=True, eq=False)
class Counts:
    """All surveys' counts, ordered by time, then exact counts first, then by survey."""

    surveys: tuple[Survey, ...]
    survey: Array  # [count]: an index into `surveys`
    times: Array
    values: Array
    positive: Array
    efforts: Array
    since: Array  # NaN but for a flow
    known: Array  # [count, number]: in the order of its survey's

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> Counts:
        numbers = np.repeat(np.arange(len(surveys)), [len(survey.times) for survey in surveys])
        times, *rest = np.hstack([[one.times, one.values, one.positive, one.efforts, _since(one)] for one in surveys])
        known = np.zeros((len(times), max(len(survey.known) for survey in surveys)))
        for number, survey in enumerate(surveys):
            for column, given in enumerate(survey.known.values()):
                known[numbers == number, column] = given
        inexact = np.array([not survey.is_exact for survey in surveys])[numbers]
        return cls(tuple(surveys), numbers, times, *rest, known).at(np.lexsort((inexact, times)))  # type: ignore

    def __len__(self) -> int:
        return len(self.values)

    def at(self, rows: Array | slice) -> Counts:
        """A subset of the counts. Zeros keep the limits, and series the sizes, that all the counts give them."""
        return Counts(self.surveys, *(getattr(self, name)[rows] for name in _BY_COUNT))

    def followed_by(self, later: Counts) -> Counts:
        """These counts, followed by `later` ones of the same surveys."""
        arrays = [np.concatenate([getattr(self, name), getattr(later, name)]) for name in _BY_COUNT]
        return Counts(self.surveys, *arrays)

    @cached_property
    def columns(self) -> dict[str, str]:
        """The column of each counted state or observable."""
        return {survey.target: survey.column for survey in self.surveys}

    @cached_property
    def targets(self) -> Array:
        return np.array(list(self.columns))[self.survey]

    @cached_property
    def distinct_times(self) -> Array:
        return np.unique(self.times)

    @cached_property
    def typical(self) -> dict[str, float]:
        return {survey.target: survey.per_effort.typical for survey in self.surveys}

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

    @cached_property
    def offsets(self) -> Array:
        """`[count, 1]`: the part of each count's spread that no parameter moves."""
        offsets = np.zeros((len(self), 1))
        for rows, family in self.by_family:
            offsets[rows] = family.offsets
        return offsets

    @cached_property
    def constant(self) -> float:
        """What the engine's residuals and spreads lack of minus twice the log-likelihood."""
        return float(self.offsets.sum() + sum(family.constant for _, family in self.by_family))

    def sigmas(self, named: Mapping[str, Any], sets: int) -> Array:
        """The sigma of each count, as `[count, set]`. It is zero for an exact count."""
        sigmas = np.zeros((len(self), sets))
        for number, survey in enumerate(self.surveys):
            if survey.noise:
                own = self.survey == number
                known = dict(zip(survey.known, self.known[own].T[..., None], strict=False))
                sigmas[own] = np.abs(evaluate(survey.noise, {**named, **known}))
        return sigmas

    def drawn(self, truth: Array, named: Mapping[str, Any], rng: np.random.Generator) -> Array:
        """Random counts of `truth`, which is `[count, set]`. One below its survey's censoring limit is zero."""
        expected, sigmas = truth * self.efforts[:, None], self.sigmas(named, truth.shape[1])
        counts = np.empty(truth.shape)
        for rows, family in self.by_family:
            counts[rows] = family.draw(expected[rows], sigmas[rows], rng)
        censors = [one.family.censors_zeros and not one.values.all() for one in self.surveys]
        limits = np.where(censors, [one.lowest / 2 for one in self.surveys], -np.inf)[self.survey, None]
        return np.where(counts < limits, 0.0, counts)

    def planned(self, times: Array) -> Counts:
        """A count by every survey at each time, with the median effort and error of the past. Its value is NaN."""

        def planned_survey(one: Survey) -> Survey:
            known = {name: np.full(len(times), np.median(values)) for name, values in one.known.items()}
            effort = np.full(len(times), one.usual_effort)
            since = None if one.since is None else np.append(self.times[-1], times[:-1])
            return replace(
                one, times=times, values=np.full(len(times), np.nan), known=known, effort=effort, since=since
            )

        return replace(Counts.of([*map(planned_survey, self.surveys)]), surveys=self.surveys)

    def first(self, target: str) -> float:
        return self._firsts[target]

    @cached_property
    def _firsts(self) -> dict[str, float]:
        return dict(zip(self.targets[::-1].tolist(), (self.positive / self.efforts)[::-1].tolist(), strict=True))

    @cached_property
    def are_positive(self) -> bool:
        return bool(self.values.min() > 0)

    @lru_cache(maxsize=64)  # noqa: B019
    def rate(self, interval: float) -> float:
        """How fast the counts change, per unit of time: the size that every rate is measured against."""
        squares = []
        for survey in self.surveys:
            gaps, changes = np.diff(survey.times), np.diff(np.log(survey.per_effort.positive))
            squares.append(changes[gaps > 0] ** 2 / np.maximum(gaps[gaps > 0] / interval, 1))
        pooled = np.concatenate(squares)
        slowest = 1 / max(self.times[-1] - self.times[0], interval)
        return float(min(max(np.sqrt(pooled.sum() / max(len(pooled), 1)) / interval, slowest), 1 / interval))


_BY_COUNT = ("survey", "times", "values", "positive", "efforts", "since", "known")


def _since(survey: Survey) -> Array:
    return np.full(len(survey.times), np.nan) if survey.since is None else survey.since
