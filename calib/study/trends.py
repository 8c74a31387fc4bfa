"""The trend of each series of a census, and of their total, as records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from calib.data.census import Census
from calib.data.loading import NothingToFit
from calib.errors import InputError
from calib.noise.families import DEFAULT_FAMILY
from calib.options import TrendOptions
from calib.runtime.progress import stage, with_progress
from calib.study.change_period import Period
from calib.study.totals import TOTAL, total_rows
from calib.study.trend_rows import direction_rates, trend_row, with_default_family
from calib.study.trend_surveys import ReadSeries, TrendReader
from calib.support.notices import Notice
from calib.support.time_units import YEARS_IN
from calib.support.types import Record

MOST_DRAWN = 18


@dataclass(frozen=True)
class Trends:
    """The trends of a census, a row a series, and then its totals. One that has no trend has a `reason` instead."""

    rows: tuple[Record, ...]
    notices: tuple[Notice, ...] = ()


@stage("Estimating trends")
def trends_of(census: Census, options: TrendOptions, most_drawn: int = MOST_DRAWN) -> Trends:
    """The trend of every series. The first few also get the band of their population."""
    reader, period = TrendReader(census, options), Period.asked(census, options)
    rows: list[Record] = []
    notices: list[Notice] = []
    problems: list[InputError] = []
    sites = []
    for one in with_progress(reader, "Estimating trends", len(reader)):
        which = ({} if one.group is None else {"group": one.group}) | {"series": one.column}
        notices += one.notices
        sites += [one] if options.total else []
        try:
            if one.problem or not one.survey:
                raise one.problem or AssertionError
            survey = one.survey if options.family else with_default_family(one.survey)
            is_drawn = len(rows) - len(problems) < most_drawn
            rows.append(which | trend_row(survey, one.source, census.year, period, is_drawn))
        except InputError as problem:
            problems.append(problem)
            rows.append(which | {"reason": str(problem)})
    if options.total:
        totals, of_totals = total_rows(_sites_by_total(sites, census), census, period, bool(options.family))
        rows, notices = [*map(_renamed, rows), *totals], notices + of_totals
    elif len(problems) == len(rows):
        raise problems[0]
    notices += [*reader.notices(), *assumptions(rows, census, options)]
    return Trends(tuple(rows), tuple(dict.fromkeys(notices)))


def _sites_by_total(series: Sequence[ReadSeries], census: Census) -> dict[str, Record]:
    """The surveys that each total sums: all columns or, where there are groups, each column's groups."""
    sites: dict[str, Record] = {}
    for one in series:
        own = sites.setdefault(one.column if census.origin.by else TOTAL, {})
        if one.survey and len(one.survey.times):
            own[one.group or one.column] = one.survey
        elif not isinstance(one.problem, NothingToFit):
            raise InputError(f"the total needs every site, and {one.group or one.column} cannot be read: {one.problem}")
    return sites


def _renamed(row: Record) -> Record:
    """The row of a series, under another name if the table calls it what the total's row is called."""
    key = "group" if "group" in row else "series"
    return row | {key: f"{TOTAL} (as given)"} if row[key] == TOTAL else row


def assumptions(rows: Sequence[Record], census: Census, options: TrendOptions) -> Iterator[Notice]:
    if options.generation and census.time_unit not in YEARS_IN:
        text = "The unit of time is not known, so --generation takes it for a year. If it is not, give --time-unit."
        yield Notice("unit assumed", text)
    if censored := sum(1 for row in rows if row.get("zeros") and row["family"] == DEFAULT_FAMILY):
        text = (
            f"{censored:,} series {'has' if censored == 1 else 'have'} zeros, which the lognormal family takes as "
            "anything below half the smallest other count."
        )
        yield Notice("zeros in a trend", text, "note")


def trends_record(rows: Sequence[Record]) -> list[Record]:
    """The rows, with the false discovery rates at which the direction of each drift and of each change is clear.

    A total is one question of its own, and not one of the many series.
    """
    rows = [dict(row) for row in rows]
    for key, chance in (("q_value", "chance_of_decline"), ("change_q_value", "chance_of_fall")):
        for own in ([row for row in rows if "yearly" in row], [row for row in rows if "yearly" not in row]):
            for row, rate in zip(own, direction_rates(own, chance), strict=True):
                row[key] = rate
    return rows
