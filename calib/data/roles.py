"""What each column is for, from its heading, its values, and how it stands to the other columns."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from calib.data.error_columns import owner_of, read_heading
from calib.data.names import (
    WORDS,
    Phrase,
    ends_with,
    mentions,
    names_a_population,
    simplified,
    suggests,
    time_kind,
    time_words,
    without,
    words_of,
)
from calib.data.numbers import holds_numbers
from calib.data.row_patterns import ENOUGH, MOST_COMPARED, RowPatterns
from calib.data.sheet import Log
from calib.data.time_cells import holds_times
from calib.support.types import Array

Role = Literal["time", "count", "error", "effort", "removal", "label", "identifier", "coordinate", "covariate"]

_SORTING = "it has a few values, and each comes once at a time"


@dataclass(frozen=True)
class Meaning:
    role: Role
    reason: str
    is_sure: bool = True  # otherwise it may be a count after all, or a count may be something else
    error_of: str = ""  # the column whose error it is, if that is plain


def roles_of(table: pd.DataFrame, time: str, by: str, log: Log) -> dict[str, Meaning]:
    """Infer the role of every column but the `time`."""
    columns = dict(table.items())
    return roles_in(columns, columns.pop(time).to_numpy(), by, log)


def roles_in(columns: dict[str, pd.Series], times: Array, by: str, log: Log) -> dict[str, Meaning]:
    return _RoleInference(columns, times, by, log).meanings()


@lru_cache(maxsize=4096)
def _bound_of(heading: str) -> Phrase | None:
    """Return the words that say whose bound a heading such as "N_low" or "2.5%" names, or None if it names none."""
    words = without(WORDS["filler"]["error"], words_of(heading))
    rest = without(WORDS["anywhere"]["bound"], words)
    return rest if rest != words or not re.search(r"[^\W\d_]", heading) else None


class _RoleInference:
    def __init__(self, table: dict[str, pd.Series], times: Array, by: str, log: Log) -> None:
        self._table, self._by, self._log = table, by, log
        self._numbers = {
            name: np.asarray(pd.to_numeric(cells.to_numpy(), errors="coerce"), float)
            for name, cells in table.items()
            if name != by and holds_numbers(cells)
        }
        self._rows = RowPatterns(table, self._numbers, times, by)

    def meanings(self) -> dict[str, Meaning]:
        direct = {name: self._known(name) or self._by_heading(name) or self._by_values(name) for name in self._table}
        rest = [name for name, meaning in direct.items() if not meaning]
        roles = {name: direct[name] or self._by_relation(name, rest) or self._as_count(name) for name in direct}
        counts = [name for name in self._numbers if roles[name].role == "count"]
        for error in [name for name in self._numbers if roles[name].role == "error"]:
            columns = [name for name in self._numbers if name == error or roles[name].role != "error"]
            roles[error] = replace(roles[error], error_of=owner_of(error, columns, counts))
        return roles

    def _known(self, name: str) -> Meaning | None:
        if name == self._by:
            return Meaning("label", "it tells the groups apart")
        if name in self._log.series:
            return Meaning("count", "it is a series of the table")
        if name in self._log.set_aside:
            return Meaning("coordinate" if suggests("coordinate", name) else "label", self._log.set_aside[name])
        if name not in self._numbers and holds_times(self._table[name]):
            return Meaning("time", "it holds dates or clock times")
        if name not in self._numbers:
            return Meaning("label", "it holds no numbers" if self._table[name].notna().any() else "it is empty")
        return None

    def _by_heading(self, name: str) -> Meaning | None:
        heading = "its heading says so"
        if name in self._log.unheaded:
            return None
        if time_kind(name):
            return Meaning("effort" if ends_with("effort", name) else "time", heading)
        if error := self._as_error(name):
            return error
        if suggests("identifier", name) or ends_with("identifier", name):
            return Meaning("identifier", heading)
        if suggests("coordinate", name):
            return Meaning("coordinate", heading)
        names_places = names_a_population(name) and not re.search(r"\d", name)  # "site 3" heads that site's counts
        if names_places and (self._rows.sorts_rows(name) or self._rows.is_constant(name)):
            return Meaning("label", "its heading and its few values say so")
        if names_places and not (suggests("twofold", name) or suggests("count", name)):
            return Meaning("label", heading, is_sure=False)
        if mentions("rate", name) or "by" in words_of(name) or "/" in simplified(name):
            return None
        if ends_with("covariate", name) and self._rows.sorts_rows(name, exactly=True):
            return Meaning("label", _SORTING)
        if ends_with("covariate", name):
            return Meaning("covariate", heading)
        if ends_with("effort", name) or mentions("effort", name):
            return Meaning("effort", heading)
        if time_words(name) and time_kind(words_of(name)[-1]):
            return Meaning("time", heading, is_sure=False)
        if ends_with("removal", name) and suggests("twofold", name):
            return Meaning("removal", "it may be what was taken, or what was counted", is_sure=False)
        if ends_with("removal", name):
            return Meaning("removal", heading)
        return Meaning("covariate", "its heading suggests so", is_sure=False) if mentions("descriptive", name) else None

    def _as_error(self, name: str) -> Meaning | None:
        kind, whose = read_heading(name)
        is_direction = simplified(name) == "se" and any(suggests("compass", other) for other in self._table)
        if not kind or is_direction or name in self._log.with_errors:
            return None
        # "Lower river" and "SE Alaska" may be places, unless the rest of the heading is another column's.
        others = {word for other in self._numbers if not read_heading(other)[0] for word in words_of(other)}
        if set(whose) <= others or words_of(simplified(name))[-1:] != whose[-1:]:
            return Meaning("error", "its heading says so")
        return Meaning("error", "its heading suggests so", is_sure=False) if kind in ("se", "cv", "interval") else None

    def _by_values(self, name: str) -> Meaning | None:
        values, has_others = self._numbers[name], len(self._numbers) > 1
        if suggests("count", name) or not has_others:
            return None
        given = values[~np.isnan(values)]
        is_whole, is_nameless = (
            (values == values.round()).all(),
            name in self._log.unheaded or suggests("numbering", name),
        )
        if is_nameless and is_whole and len(values) > 2 and (np.diff(np.sort(values)) == 1).all():
            return Meaning("identifier", "it numbers the rows")
        if name == self._log.row_names and len(np.unique(values)) == len(values) and is_whole:
            return Meaning("identifier", "it comes first, has no heading, and has a different number in each row")
        if np.isfinite(given).all() and (given % 1 == 0).all() and self._rows.counts_rows(values):
            return Meaning("identifier", "it goes up by one in each row", is_sure=False)
        is_first_r_column = is_nameless and simplified(name) in ("x", "obs") and name == next(iter(self._table))
        if is_first_r_column and is_whole and (np.diff(values) > 0).all():
            return Meaning("identifier", "it may be the names that R gives its rows", is_sure=False)
        if (given < 0).sum() > len(given) / 3:
            return Meaning("covariate", "many of its values are negative", is_sure=False)
        if (self._by or suggests("axis", name)) and self._rows.is_constant(name):
            return Meaning("coordinate" if suggests("axis", name) else "label", "it does not change through time")
        if self._rows.sorts_rows(name, exactly=True):
            return Meaning("label", _SORTING)
        if set(given) == {0, 1}:
            return Meaning("covariate", "it is only ever 0 or 1", is_sure=False)
        if is_whole and len(self._numbers) <= MOST_COMPARED and given.min() > 0:
            most = len(given) // 4 if any(simplified(other) == "count" for other in self._numbers) else 3
            if 1 < len(set(given)) <= min(most, len(given) // 4):
                return Meaning("identifier", "its few values recur, as codes do", is_sure=False)
        return None

    def _by_relation(self, name: str, rest: list[str]) -> Meaning | None:
        values, others = self._numbers[name], [other for other in rest if other != name]
        if (whose := _bound_of(name)) is not None:
            middles = [one for one in self._numbers if _bound_of(one) is None and set(whose) <= set(words_of(one))]
            for middle, opposite in product(middles, [one for one in others if _bound_of(one) == whose]):
                if not ((values - self._numbers[middle]) * (self._numbers[opposite] - self._numbers[middle]) > 0).any():
                    return Meaning("error", f"it and {opposite} lie on either side of {middle}")
        is_fraction = (values > np.floor(values)).any() and (values < 1.5).sum() > (values >= 1.5).sum()
        larger = (self._numbers[one] for one in self._numbers if one in rest or ends_with("removal", one))
        is_named = mentions("index", name) or suggests("count", name)
        if is_fraction and not is_named and any((one > 20).sum() > (one <= 20).sum() for one in larger):
            return Meaning("covariate", "it is a fraction beside far larger numbers", is_sure=False)
        for other in others if len(rest) <= MOST_COMPARED else ():
            with np.errstate(all="ignore"):
                ratios = np.log(values / self._numbers[other])
            ratios = ratios[np.isfinite(ratios)]
            if len(ratios) >= ENOUGH and ratios.mean() < 0 and ratios.std() < 0.02 * np.log(values[values > 0]).std():
                return Meaning("covariate", f"it is a fixed share of {other}, so it may be worked out from that", False)
        return None

    def _as_count(self, name: str) -> Meaning:
        if suggests("twofold", name) or ends_with("twofold", name):
            return Meaning("count", "its numbers vary, though its heading has other meanings too", is_sure=False)
        return Meaning("count", "its heading says so" if suggests("count", name) else "nothing says otherwise")
