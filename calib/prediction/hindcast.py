"""Refit on the years before each origin, and predict the years after."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from calib._types import Array
from calib.data.census import Census
from calib.data.loading import moment
from calib.design.design import Case
from calib.engine.run import PRECISE, Engine
from calib.engine.schedule import Schedule
from calib.errors import CalibError, InputError
from calib.fitting.artefacts import artefacts
from calib.fitting.search import Optimum, Search
from calib.likelihood.fitted import BAND
from calib.prediction.outlook import known_ahead

HORIZONS = (1, 3)
_MOST_ORIGINS = 60
_NO_LIMIT = 1e6  # a count censored at this logarithm tells the filter nothing, so it only reads the prediction


def origins(case: Case, first: float | str | None) -> Array:
    """The times, from just before `first` (by default the middle of the census), at which every series is counted."""
    counts = case.counts
    times = counts.distinct_times
    complete = times[[len(set(counts.targets[counts.times == time])) == len(counts.columns) for time in times]]
    first = (
        times[0] + (times[-1] - times[0] + case.interval) / 2 if first is None else moment(first, case.census.origin)
    )
    chosen = complete[(complete >= first - 1.15 * case.interval) & (complete < times[-1])]
    if not len(chosen) or case.model.kind == "curve":
        raise InputError(f"there is nothing to hindcast from {first:g}: no later step starts with every series counted")
    return chosen[np.unique(np.linspace(0, len(chosen) - 1, _MOST_ORIGINS).round().astype(int))]


def hindcast(case: Case, first: float | str | None, seed: int) -> pd.DataFrame:
    """A row for each count predicted. `error` is on the log scale, and NaN where the refit or the prediction failed."""
    search, rows = Search(seed), []
    known: list[dict[str, float]] = []
    for origin in origins(case, first):
        targets = _counts_after(case, origin)
        if targets.empty:
            continue
        try:
            past = _as_of(case, origin)
            optimum = search.near(past, known) if known and len(past.space) else search(past)
            known = [past.space.named(point) for point in (optimum.point, *(rival for rival, _ in optimum.rivals[:2]))]
            rows.append(_score(past, optimum, targets))
        except CalibError:
            rows.append(targets.assign(predicted=np.nan, error=np.nan, share_below=np.nan, aicc=np.nan))
    if not rows:
        raise InputError("there is nothing to hindcast: no count lies one or three steps after an origin")
    return pd.concat(rows, ignore_index=True)


def averaged(predictions: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The mixture of several models, by the Akaike weights that their refits had at each origin."""
    table = predictions[0].copy()
    aicc, error, share = (np.array([one[key] for one in predictions]) for key in ("aicc", "error", "share_below"))
    aicc = np.where(np.isfinite(aicc) & np.isfinite(error), aicc, np.inf)
    with np.errstate(invalid="ignore"):
        weights = special.softmax(-aicc / 2, axis=0)
    table["error"], table["share_below"] = ((weights * np.nan_to_num(part)).sum(axis=0) for part in (error, share))
    return table.assign(predicted=table["count"] * np.exp(table["error"]), aicc=np.nan)


def scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """By state and horizon: the root mean squared error over that of "no change", and the 95% band's coverage."""
    rows = {}
    for key, group in predictions.groupby(["state", "horizon"], sort=False):
        made = group.dropna(subset="error")
        naive = (made["naive_error"] ** 2).sum()
        ratio = np.sqrt((made["error"] ** 2).sum() / naive) if naive else np.nan
        rows[key] = [ratio, made["share_below"].between(*BAND).mean(), len(made), len(group) - len(made)]
    index = pd.MultiIndex.from_tuples(rows, names=["state", "horizon"])
    return pd.DataFrame(rows.values(), index, ["rmse_ratio", "coverage", "n", "failed"]).sort_index(level="horizon")


def _as_of(case: Case, origin: float) -> Case:
    """The case as it stood then: later rows are gone, so no scale, start or covariate can know them."""
    census = Census(case.census.whole.loc[:origin], (case.census.window[0], origin), case.census.origin)
    step = case.interval if case.model.kind == "map" else None
    return Case(census, case.given_model, case.error, case.settings.but(**case.pinned_columns(), step=step))


def _counts_after(case: Case, origin: float) -> pd.DataFrame:
    counts, schedule = case.counts, case.likelihood.schedule
    steps = np.cumsum(schedule.noise_time > 0)[schedule.count_nodes]
    at_origin = counts.times == origin
    horizon = steps - steps[at_origin][0]
    last = {name: np.log(counts.positive[at_origin & (counts.targets == name)]).mean() for name in counts.columns}
    table = pd.DataFrame({"origin": origin, "horizon": horizon, "state": counts.targets, "time": counts.times})
    table = table.assign(count=counts.positive, zero=counts.values == 0)[np.isin(horizon, HORIZONS)]
    return table.assign(naive_error=table["state"].map(last) - np.log(table["count"]))


def _score(past: Case, optimum: Optimum, targets: pd.DataFrame) -> pd.DataFrame:
    likelihood, schedule = past.likelihood, _extended(past, targets)
    values = likelihood.unpack(past.space.values(optimum.point[None]))
    outcome = Engine(past.model, schedule, filtering=likelihood.filtering).run(values, PRECISE)
    new = slice(len(past.counts), None)
    with np.errstate(all="ignore"):
        if likelihood.filtering:
            predicted, sigma = np.exp(outcome.expected[new, 0]), np.sqrt(outcome.variance[new, 0])
        else:
            predicted, sigma = outcome.expected[new, 0], np.sqrt(values.observation_variance[schedule.targets[new], 0])
        distribution, count = likelihood.family.distribution(predicted, sigma), targets["count"].to_numpy()
        share = distribution.cdf(count)
        if likelihood.family.whole_numbers:
            count = np.where(targets["zero"], 0, count)
            share = distribution.cdf(count) - distribution.pmf(count) / 2
        error = np.log(predicted / targets["count"])
    k, n = len(past.space), len(past.counts)
    is_ranked = n > k + 1 and not artefacts(past, optimum.point[None])[0]
    aicc = 2 * k * n / (n - k - 1) - 2 * optimum.height if is_ranked else np.nan
    return targets.assign(predicted=predicted, error=error, share_below=share, aicc=aicc)


def _extended(past: Case, targets: pd.DataFrame) -> Schedule:
    """The past's schedule, and after it the targets. What was not yet known of the drivers takes its past mean."""
    own, drivers, origin = past.likelihood.schedule, past.timeline.drivers, past.counts.times[-1]
    schedule = past.timeline.through(np.union1d(past.counts.distinct_times, targets["time"]))
    ahead = slice(len(own.times) - 1, None)
    covariates, removals = known_ahead(past, len(schedule.times[ahead]))
    covariates = np.where(np.isnan(covariates), drivers.values.mean(axis=0), covariates)
    schedule.covariates[ahead] = (covariates - drivers.centre) / drivers.spread
    schedule.removals[ahead] = np.where(
        np.isnan(removals), drivers.removals[drivers.times < origin].mean(axis=0), removals
    )
    countable = past.model.countable
    return replace(
        schedule,
        count_nodes=np.append(own.count_nodes, np.searchsorted(schedule.times, targets["time"] - past.counts.times[0])),
        targets=np.append(own.targets, [countable.index(name) for name in targets["state"]]),
        log_counts=np.append(own.log_counts, np.full(len(targets), _NO_LIMIT)),
        censored=np.append(own.censored, np.ones(len(targets), bool)),
    )
