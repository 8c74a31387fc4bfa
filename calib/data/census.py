"""The table that a fit works on, and the checks that its counts must pass."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib.data.datasets import Column, Dataset, find_dataset
from calib.data.loading import Source, Window, resolve_window, whole_table, within
from calib.errors import InputError, unknown

MIN_COUNTS = 3


@dataclass(frozen=True)
class Census:
    whole: pd.DataFrame  # a lagged covariate reads rows from before the window
    window: tuple[float, float]

    @classmethod
    def read(cls, source: Source, time: str | None = None, window: Window = (None, None)) -> Census:
        return cls(whole_table(source, time), resolve_window(source, window))

    @cached_property
    def table(self) -> pd.DataFrame:
        return within(self.whole, self.window)

    @cached_property
    def identity(self) -> str:
        return repr((self.whole.attrs["sha256"], self.window, len(self.whole), self.whole.index.name))

    @property
    def source(self) -> str:
        return str(self.whole.attrs["source"])

    @property
    def dataset(self) -> Dataset | None:
        return find_dataset(str(self.whole.attrs.get("dataset", "")))

    @property
    def time_unit(self) -> str:
        name = str(self.whole.index.name).lower().removesuffix("s")
        return name if name in ("year", "month", "week", "day") else "time"

    def about(self, column: str) -> Column | None:
        return self.dataset.columns.get(column) if self.dataset else None

    def column_name(self, wanted: str) -> str:
        """The column meant by `wanted`, whatever its case."""
        names = list(self.whole.columns)
        matches = [name for name in names if name.lower() == wanted.strip().lower()]
        if wanted not in names and len(matches) != 1:
            raise InputError(f"{self.source}: {unknown('column', wanted, names)}")
        return wanted if wanted in names else matches[0]

    def numeric_columns(self) -> list[str]:
        return [name for name in self.table.select_dtypes("number") if self.table[name].notna().any()]

    def numbers(self, column: str) -> pd.Series:
        """A column of the whole table as floats."""
        cells = self.whole[column]
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        unreadable = cells[cells.notna().to_numpy() & ~np.isfinite(values.to_numpy())]
        if len(unreadable):
            raise InputError(
                f"{self.source}: {column} holds {unreadable.iloc[0]!r} at {unreadable.index[0]:g}, which is no number"
            )
        return values

    def interpretations(self, columns: list[str]) -> list[str]:
        return []

    def counts(self, column: str, gaps: bool = False) -> pd.Series:
        """The counts of a column inside the window."""
        cells = within(self.numbers(column), self.window)
        counts = cells.dropna()
        where = f"{self.source}: {column}"
        if len(counts) < MIN_COUNTS:
            raise InputError(f"{where} has {len(counts)} counts in the window, and a fit needs at least {MIN_COUNTS}")
        if (counts < 0).any():
            raise InputError(
                f"{where} is {counts.min():g} at {counts.idxmin():g}, and a count cannot be negative. "
                "Leave the cell empty if the count is missing"
            )
        if counts.nunique() == 1:
            raise InputError(f"{where} is {counts.iloc[0]:g} throughout the window, so there is no change to fit")
        return cells if gaps else counts
