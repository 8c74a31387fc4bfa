"""The total over sites, as a trend's row that also holds the total of every year."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from calib.data.census import Census
from calib.data.names import simplified
from calib.design.surveys import Survey
from calib.errors import InputError
from calib.noise.families.negative_binomial import NegativeBinomial
from calib.runtime.progress import stage
from calib.study.change_period import Period
from calib.study.json_values import rounded
from calib.study.trend_rows import ENDS, band, estimates, is_tally
from calib.support.notices import Notice
from calib.support.types import Array, Record
from calib.support.wording import listed
from calib.uncertainty.common_times import pooled, without_gaps
from calib.uncertainty.estimates import PosteriorDraws
from calib.uncertainty.total import Total

TOTAL = "total"
_NO_SITES = (TOTAL, "totals", "grand total", "sum", "mean", "average")


@stage("Estimating the total")
def total_rows(
    totals: Mapping[str, Mapping[str, Survey]], census: Census, period: Period, has_family: bool
) -> tuple[list[Record], list[Notice]]:
    """A row for each total, given by name with the survey of each of its sites."""
    rows, notices = [], []
    for name, sites in totals.items():
        row, own = _total_row(sites, census, period, has_family)
        row["yearly"]["is_one_of_several"] = len(totals) > 1
        rows.append(({} if name == TOTAL and not census.origin.by else {"group": TOTAL}) | {"series": name} | row)
        notices += own
    return rows, notices


def _total_row(
    sites: Mapping[str, Survey], census: Census, period: Period, has_family: bool
) -> tuple[Record, list[Notice]]:
    """The row of the sum of these sites. Unless a family was named, tallies are negative-binomial."""
    sums = set(_sums_among(sites))
    notices = [Notice("sum left out", f"The total leaves out {listed(sorted(sums))}, which sums up the others.")]
    notices, surveys = notices if sums else [], [survey for name, survey in sites.items() if name not in sums]
    if len(surveys) < 2:
        raise InputError(
            f"--total needs at least two series or groups with counts, and {census.source} has {len(surveys)}. "
            "If a column names the sites, give it with --by"
        )
    if not has_family and all(map(is_tally, surveys)):
        surveys = [replace(one, family=NegativeBinomial) for one in surveys]
    counted, in_years = np.unique(np.concatenate([one.times for one in surveys])), census.time_unit == "year"
    distinct = np.unique(moved := pooled(counted, counted, in_years))
    if not np.array_equal(moved, counted):
        text = f"The total pools the {len(counted):,} times of the counts into {len(distinct)}, as repeated visits."
        notices.append(Notice("times pooled", text, "note"))
        surveys = [replace(one, times=moved[np.searchsorted(counted, one.times)]) for one in surveys]
        period = _pooled_period(period, counted, in_years)
    if not any(np.ptp(one.times) and (one.values > 0).any() for one in surveys):
        raise InputError(
            f"{census.source}: no site with a count above zero was counted twice, so no change can be seen"
        )
    times = without_gaps(distinct, 1 if in_years and not (distinct % 1).any() else np.median(np.diff(distinct)))
    ends, total = period.ends(times, census.source), Total.of(surveys, times)
    row = estimates(total, ends, census.year, period)
    row |= {"n": sum(len(one.times) for one in surveys), "zeros": sum(int((one.values == 0).sum()) for one in surveys)}
    row |= {"family": listed(dict.fromkeys(one.family.name for one in surveys)), "reason": ""}
    row |= {"slope" + end: slope for end, slope in zip(ENDS, total.slope().quantiles().tolist(), strict=True)}
    return row | {"yearly": _yearly(total, surveys, times[0] if period.length else ends[0])}, notices


def _yearly(total: Total, surveys: list[Survey], base: float) -> Record:
    """The total at each time, and its index, which is 100 at the time nearest to `base`."""
    times, start = total.times, int(np.abs(total.times - base).argmin())
    columns = {"time": times.tolist()} | band(TOTAL, PosteriorDraws(total.logs).quantiles())
    columns |= band("index", PosteriorDraws(total.logs - total.logs[start]).quantiles() + np.log(100))
    columns["sites_counted"] = np.sum([np.isin(times, one.times) for one in surveys], axis=0).tolist()
    columns["counted_share"] = rounded(total.counted_share)
    effort = listed(dict.fromkeys(one.effort_column for one in surveys if one.effort_column), 2)
    return {"columns": columns, "base": float(times[start]), "sites": len(surveys), "effort": effort}


def _pooled_period(period: Period, counted: Array, in_years: bool) -> Period:
    """The period with its ends pooled as the counts are. A year that was named stays as it is."""

    def moved(time: float | None) -> float | None:
        if time is None or time in period.named_years:
            return time
        return float(pooled(np.array([time]), counted, in_years)[0])

    return replace(period, start=moved(period.start), end=moved(period.end))


def _sums_among(sites: Mapping[str, Survey]) -> Iterator[str]:
    """The sites that would be counted twice: those named as a total or a mean, and one that equals all the others."""
    yield from (named := [name for name in sites if simplified(name) in _NO_SITES])
    rest = {name: survey for name, survey in sites.items() if name not in named}
    if len(rest) > 2:
        name = max(rest, key=lambda name: rest[name].values.sum())
        largest = rest.pop(name)
        times, values = np.hstack([[one.times, one.values] for one in rest.values()])
        others = [values[times == time].sum() for time in largest.times]
        if np.count_nonzero(others) > 2 and np.allclose(largest.values, others, rtol=1e-3, atol=0):
            yield name
