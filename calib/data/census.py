"""The table that a fit works on, and the checks that its counts must pass."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from calib.data.checks import check_counts
from calib.data.datasets import ColumnInfo, Dataset
from calib.data.labels import LABELLING, counts_differ, distinguishing_columns
from calib.data.loading import NothingToFit, Origin, Source, Window, content_hash, resolve_window, whole_table, within
from calib.data.names import column_named, matching_names, mentions
from calib.data.numbers import holds_numbers
from calib.data.roles import Meaning, Role
from calib.data.sheet import as_text, is_uncalculated, shown
from calib.errors import InputError, Question
from calib.options import Reading
from calib.support.medians import median
from calib.support.time_units import YEARS_IN
from calib.support.types import Array
from calib.support.wording import counted, listed

Made = TypeVar("Made")

MIN_COUNTS = 3
_SEVERAL = "has several counts at one time, which {} tells apart"


@dataclass(frozen=True)
class Census:
    whole: pd.DataFrame  # a lagged covariate reads rows from before the window
    window: tuple[float, float]
    origin: Origin
    _cache: dict[object, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def read(
        cls,
        source: Source,
        options: Reading | None = None,
        window: Window = (None, None),
        mentioned: Sequence[str] = (),
        by: Sequence[str] = (),
        needs_time: bool = True,
    ) -> Census:
        """Read a table. Unless it `needs_time`, one that has no plain time column is indexed by row number."""
        whole, origin = whole_table(source, options or Reading(), by, mentioned, needs_time)
        if len(origin.grouping) > 1:
            labels = whole[origin.by].str.split(" / ")
            whole = whole.assign(**{name: labels.str[i].to_numpy() for i, name in enumerate(origin.grouping)})
        ends = resolve_window(source, origin, window)
        return cls(whole, ends, replace(origin, window=ends))

    def read_beside(self, source: Source, by: Sequence[str] = ()) -> Census:
        """Read the whole of another table, such as one of the future, and put its dates on this census's axis."""
        other, axis = Census.read(source, None, (-math.inf, math.inf), by=by), self.origin.axis
        if not (axis and other.origin.axis) or axis.unit == other.time_unit == "year":
            return other
        times = [axis.time_of(other.origin.axis.date_at(time)) for time in other.whole.index]
        whole = other.whole.set_axis(pd.Index(times, name=self.whole.index.name))
        return replace(other, whole=whole, origin=replace(other.origin, axis=axis, time_unit=axis.unit))

    @cached_property
    def table(self) -> pd.DataFrame:
        times, (first, last) = self.whole.index, self.window
        is_all = len(times) and first <= times[0] and times[-1] <= last
        return self.whole if is_all else within(self.whole, self.window, self.source)

    @cached_property
    def key(self) -> str:
        return repr((self.source, self.origin.sha256, self.window, len(self.whole), self.whole.index.name))

    @property
    def source(self) -> str:
        return self.origin.source

    @property
    def dataset(self) -> Dataset | None:
        return self.origin.dataset

    @property
    def time_unit(self) -> str:
        return self.origin.time_unit

    @cached_property
    def group_names(self) -> list[str]:
        """The names of the groups, unreadable ones included, in natural order: site 2 comes before site 10."""
        names = [*self._group_rows, *self.origin.unreadable_groups]
        return sorted(names, key=lambda name: [(len(p) if p.isdecimal() else 0, p) for p in re.split(r"(\d+)", name)])

    def group(self, name: str) -> Census:
        """One group's rows, as a census of its own."""
        origin = self.origin
        if name in origin.unreadable_groups:
            raise InputError(origin.unreadable_groups[name])
        table = self._with_numeric_labels.take(self._group_rows[name])
        own = replace(
            origin,
            source=f"{origin.by} {name}",
            sha256=content_hash(table),
            rows={"": origin.rows.get(name, {})},
            by="",
            group=name,
            unreadable_groups={},
        )
        return Census(table, self.window, own)

    @cached_property
    def _with_numeric_labels(self) -> pd.DataFrame:
        """The table in which labels such as doses are numbers, so that an equation can read them."""
        table = self.whole.copy()
        for name in self.origin.grouping:
            with suppress(ValueError):
                table[name] = table[name].astype(float)
        return table.copy()  # in one block, from which rows are taken far sooner

    @cached_property
    def filled_rows(self) -> tuple[Array, float]:
        """The times of the rows that hold anything, and the usual gap between them."""
        cells = pd.notna(self.whole.to_numpy())[:, [name not in self._labels for name in self.whole.columns.tolist()]]
        rows = np.unique(self.whole.index.to_numpy(float)[cells.any(axis=1)])
        return rows, median(np.diff(rows)) if len(rows) > 1 else 1.0

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.origin.by, *self.origin.grouping

    @property
    def year(self) -> float:
        """The length of a year in the census's unit of time, or 1 if that unit is not known."""
        return 1 / YEARS_IN.get(self.time_unit, 1)

    def cached(self, key: object, make: Callable[[], Made]) -> Made:
        """The result of `make`, computed once for each key and shared by every model that is fitted to the table."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    @cached_property
    def _group_rows(self) -> dict[str, Array]:
        return self.whole.groupby(self.origin.by).indices

    def about(self, column: str) -> ColumnInfo | None:
        return self.dataset.columns.get(column) if self.dataset else None

    def column_name(self, wanted: str) -> str:
        log = self.origin.log
        if log.unclear_series and matching_names(wanted, [*self.whole, log.spread_column]) == [log.spread_column]:
            raise self.split_question(
                f"{self.source}: {log.spread_column} {_SEVERAL.format(log.unclear_series)}", log.unclear_series
            )
        return column_named(wanted, self.whole.columns, self.source)

    def split_question(self, problem: str, label: str, more: Sequence[Sequence[str]] = ()) -> Question:
        """The question of what to do with the populations that a label tells apart, with any `more` answers."""
        name, log = shlex.quote(label), self.origin.log
        sharing = ", adding --share PARAMETER for one fit in which all share that" if self.origin.can_share else ""
        text = f"{problem}. Take each apart with --by {name}{sharing}"
        if (log.series or log.spread_column) and label != log.unclear_series:  # --series would undo the species
            return Question(f"{text}; or delete that column to pool them", [["--by", label], *more])
        text += f"; make each a series with --series {name}; or pool them with --series none"
        return Question(text, [["--by", label], ["--series", "none"], *more])

    def meaning(self, column: str) -> Meaning:
        """The role of a column. One that was added after reading is taken for a covariate."""
        return self.origin.roles.get(column) or Meaning("covariate", "it was given as a value")

    def having_role(self, *roles: Role) -> list[str]:
        return [name for name in self.numeric_columns if self.meaning(name).role in roles]

    @cached_property
    def numeric_columns(self) -> list[str]:
        """The columns of numbers in the window. One with a mistyped cell counts, so that no other takes its place."""
        return [name for name in self.table if name not in self._labels and holds_numbers(self.table[name])]

    def numbers(self, column: str) -> pd.Series:
        """A column of the whole table as floats."""
        return self.floats(self.whole[column])

    def by_time(self, column: str) -> pd.Series:
        """A column's number at each time that has one. Two different numbers at one time are an error."""

        def read() -> pd.Series:
            numbers = self.numbers(column).dropna()
            numbers.index = numbers.index.astype(float)
            if not numbers.index.has_duplicates:
                return numbers.sort_index()
            grouped = numbers.groupby(level=0)
            if len(times := grouped.nunique().loc[lambda distinct: distinct > 1].index):
                raise InputError(f"{self.source}: {column} has two values at {listed(times)}, and can have only one")
            return grouped.first()

        return self.cached(("by time", column), read)

    def interpretations(self, columns: list[str]) -> list[str]:
        roles = {name: self.meaning(name) for name in self._unused_labels if name not in columns}
        labels = [name for name, one in roles.items() if one.is_sure or one.role == "label"]  # the rest have notices
        unused = [f"Not used: the label{'s' if labels[1:] else ''} {listed(labels, 20)}."] if labels else []
        return [*self.origin.log.sentences(columns), *unused]

    @cached_property
    def _unused_labels(self) -> list[str]:
        named = {name for text in self.origin.log.mentioned for name in matching_names(text, self.whole)}
        labels = [name for name in self.whole if self.meaning(name).role in LABELLING]
        return [name for name in labels if name not in (*self._labels, *named) and self.table[name].notna().any()]

    def counts(self, column: str, gaps: bool = False, signed: bool = False) -> pd.Series:
        """The counts of a column inside the window. Only `signed` readings may be negative."""
        cells = self.cached(("cells", column), lambda: self.floats(self.table[column]))
        return cells if gaps else self.cached(("counts", column, signed), lambda: self._checked(cells, signed))

    def check_enough(self, column: str, values: Array) -> None:
        """Refuse counts that are too few, or too alike, to be fitted by themselves."""
        where = f"{self.source}: {column}"
        if len(values) < MIN_COUNTS:
            raise NothingToFit(
                f"{where} has {counted(len(values), 'count')} in the window, and a fit needs at least {MIN_COUNTS}"
            )
        if np.ptp(values) == 0:
            raise NothingToFit(f"{where} is {values[0]:g} throughout the window, so there is no change to fit")

    def data_checks(self, column: str) -> list[str]:
        """The warnings about single counts of a column."""
        return self.cached(("checks", column), lambda: check_counts(self.counts(column, signed=True)))

    def floats(self, cells: pd.Series) -> pd.Series:
        if cells.dtype == float and not np.isinf(cells.to_numpy()).any():
            return cells
        usable = [not isinstance(cell, str) and not math.isinf(cell) for cell in cells]
        if all(usable):
            return cells.astype(float)
        time, cell = next(cells[~np.array(usable)].items())
        if is_uncalculated(cell):
            raise self._error(cells, time, cell, "the formula was never calculated. Open the workbook and save it")
        advice = f"Write one number there, or skip it as missing with --missing {shlex.quote(as_text(cell)[:200])}"
        raise self._error(cells, time, cell, f"{shown(cell)} is not a plain number. {advice}")

    def _checked(self, cells: pd.Series, signed: bool) -> pd.Series:
        counts, where = cells.dropna() if np.isnan(cells.to_numpy()).any() else cells, f"{self.source}: {cells.name}"
        times, values = counts.index, counts.to_numpy()
        if (negative := values < 0).any() and not (signed and values.max() > 0):
            time, value = times[negative.argmax()], values[negative.argmax()]
            advice = f"If it stands for no count, give --missing={value:g}"
            if value % 1:
                advice = "If it is a reading with an error of fixed size, give --family normal"
            if mentions("logarithm", str(cells.name)):
                advice = "The column seems to hold logarithms: give the counts themselves"
            raise self._error(cells, time, value, f"a count cannot be negative, and this is {value:g}. {advice}")
        if (extreme := (np.abs(values) > 1e30) | ((values > 0) & (values < 1e-100))).any():
            time, value = times[extreme.argmax()], values[extreme.argmax()]
            raise self._error(cells, time, value, f"{value:g} is too extreme to be a count")
        if times.has_duplicates:
            rows = self.table[cells.notna().to_numpy()].drop(columns=cells.name)
            roles = {name: self.meaning(name) for name in self.table}
            if labels := distinguishing_columns(rows, [times.to_numpy()], roles):
                raise self.split_question(f"{where} {_SEVERAL.format(labels[0])}", labels[0])
        # A hindcast's shorter windows are not asked about again.
        if self.window == self.origin.window and not self.origin.log.is_pooled:
            for label in [name for name in self._unused_labels if name != cells.name]:
                if counts_differ(counts, self.table[label][cells.notna().to_numpy()]):
                    raise self.split_question(
                        f"{where} may be of several populations, since it differs by {label}", label
                    )
        return counts

    def _error(self, cells: pd.Series, time: float, cell: object, message: str) -> InputError:
        row = self.origin.rows.get("", {}).get((time, as_text(cell)))
        where = f"{self.origin.log.source}, row {row}" if row else self.origin.log.source
        return InputError(f"{where}, column {cells.name} (at {time:.7g}): {message}")
