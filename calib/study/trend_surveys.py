"""The series of a census as a trend reads them: each column or group, with its family, errors and effort."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

from calib.data.census import Census
from calib.data.loading import NothingToFit
from calib.data.names import matching_names, names_a_population
from calib.design.columns import series_columns, spare_columns
from calib.design.known_errors import (
    by_series,
    drop_zero_effort,
    error_column_notices,
    with_effort,
    with_standard_errors,
)
from calib.design.series_choice import all_series, doubtful_column_notices, read_as_errors, unused_column_notices
from calib.design.surveys import Survey
from calib.errors import InputError
from calib.noise.families import DEFAULT_FAMILY, find_family
from calib.options import TrendOptions
from calib.support.notices import Notice
from calib.support.wording import listed


@dataclass(frozen=True)
class ReadSeries:
    """One series. If it is too short or too flat for a trend of its own, it has both a survey and a problem."""

    group: str | None
    column: str
    source: str
    survey: Survey | None = None
    problem: InputError | None = None
    notices: tuple[Notice, ...] = ()


class TrendReader:
    """Reads the columns named, a bundled census's own, or else every column that may be a count."""

    def __init__(self, census: Census, options: TrendOptions) -> None:
        census = replace(census, origin=replace(census.origin, can_share=False))
        columns = _columns(census, options)
        self._errors, self._efforts, self._families = (
            {columns[state]: value for state, value in by_series(None, columns, name, getattr(options, name)).items()}
            for name in ("se", "effort", "family")
        )
        self._census, self._options = drop_zero_effort(census, self._efforts), options
        self.columns = list(columns.values())

    def __len__(self) -> int:
        return len(self.columns) * (len(self._census.group_names) if self._census.origin.by else 1)

    def __iter__(self) -> Iterator[ReadSeries]:
        census = self._census
        for group, column in product(census.group_names if census.origin.by else [None], self.columns):
            try:
                yield self._read(census if group is None else census.group(group), group, column)
            except InputError as problem:
                yield ReadSeries(group, column, census.source, problem=problem)

    def notices(self) -> list[Notice]:
        """What there is to say of the columns that are not read."""
        census, errors = self._census, self._errors
        used = [*self.columns, *(name for text in errors.values() for name in matching_names(text, census.whole))]
        notices = [*error_column_notices(census, [name for name in self.columns if name not in errors], used)]
        if not (self._efforts or census.dataset):
            unused = [name for name in census.having_role("effort") if name not in used]
            notices += [replace(one, level="warning") for one in unused_column_notices(census, unused, self._options)]
        if not (self._options.prey or self._options.predator or self._options.observe):
            notices += doubtful_column_notices(census, used)
        used += map(census.column_name, self._efforts.values())
        left_out = [name for name in census.numeric_columns if name not in used]
        if self._options.total and left_out and not census.origin.by:
            text = (
                f"The total leaves out {listed(left_out, 6)}. To choose the sites, name each with --observe NAME=COL."
            )
            notices.append(Notice("column not summed", text))
        return notices

    def _read(self, census: Census, group: str | None, column: str) -> ReadSeries:
        family, problem = find_family(self._families.get(column, DEFAULT_FAMILY)), None
        if family.has_trials:
            raise InputError(f"a trend is of a population, so it has no {family.name} family. Use calib fit")
        survey = Survey.read(census, column, column, family, alone=False)
        try:
            census.check_enough(column, survey.values)
            notices = [Notice("doubtful count", text, subject=census.source) for text in census.data_checks(column)]
        except NothingToFit as too_little:
            if not self._options.total:
                raise
            problem, notices = too_little, []
        survey.check_family()
        for table, read in ((self._efforts, with_effort), (self._errors, with_standard_errors)):
            if column in table and (survey.values > 0).any():
                survey, filled = read(survey, census, table[column], self._options.fill)
                notices += [] if group else filled
        return ReadSeries(group, column, census.source, survey, problem, tuple(notices))


def _columns(census: Census, options: TrendOptions) -> dict[str, str]:
    """The counted columns, by the state that another command would take each for."""
    named = {"N": options.prey, "P": options.predator} | options.observe
    if any(named.values()):
        return {state: census.column_name(column) for state, column in named.items() if column}
    spare = spare_columns(census, options, read_as_errors(census, options))
    if census.dataset:
        return series_columns(census, options, spare)
    numbered = _numbered_sites(census) if options.total and not census.origin.by else []
    found = all_series(census, spare) if spare or not numbered else []
    found += [name for name in numbered if name not in found]
    return {"N": found[0]} if len(found) == 1 else {name: name for name in found}


def _numbered_sites(census: Census) -> list[str]:
    """The columns with headings such as "site 7". One that is always zero passes for a label, but is in a total."""
    return [name for name in census.having_role("label") if names_a_population(name) and re.search(r"\d", name)]
