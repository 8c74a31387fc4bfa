"""Refit on the years before each origin, and predict the years after."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib._notices import Notice
from calib._types import Array
from calib.data.census import Census
from calib.data.loading import moment
from calib.design.build import build, same_columns
from calib.design.design import Design, Site
from calib.design.surveys import Counts
from calib.engine.layout import UNSEEN
from calib.errors import CalibError, InputError
from calib.fitting.artefacts import artefacts
from calib.fitting.result import FitResult, Key, corrected_aic
from calib.fitting.search import Optimum, Search
from calib.likelihood.evaluate import Likelihood
from calib.likelihood.filter import Filter
from calib.likelihood.predictive import BAND
from calib.prediction.future_forcing import known_ahead

HORIZONS = (1, 3)
_MOST_ORIGINS = 60


@dataclass(frozen=True, eq=False)
class Hindcast:
    """A row for each count predicted. `error` is on the log scale, and NaN where the refit or the prediction failed."""

    predictions: pd.DataFrame
    notices: tuple[Notice, ...] = ()

    @property
    def scores(self) -> pd.DataFrame:
        """By state and horizon: the root mean squared error over that of "no change", and the 95% band's coverage."""
        rows = {}
        for key, group in self.predictions.groupby(["state", "horizon"], sort=False):
            made = group.dropna(subset="error")
            naive = (made["naive_error"] ** 2).sum()
            ratio = np.sqrt((made["error"] ** 2).sum() / naive) if naive else np.nan
            rows[key] = [ratio, made["share_below"].between(*BAND).mean(), len(made), len(group) - len(made)]
        index = pd.MultiIndex.from_tuples(rows, names=["state", "horizon"])
        return pd.DataFrame(rows.values(), index, ["rmse_ratio", "coverage", "n", "failed"]).sort_index(level="horizon")


HINDCAST: Key[Hindcast] = Key("hindcast")


def origins(design: Design, first: float | str | None) -> Array:
    """The times, from just before `first` (by default the middle of the census), at which every series is counted."""
    site, counts = design.site, design.counts
    times = counts.distinct_times
    complete = times[[len(set(counts.survey[counts.times == time])) == len(counts.surveys) for time in times]]
    middle = times[0] + (times[-1] - times[0] + site.interval) / 2
    first = middle if first is None else moment(first, site.census.origin)
    chosen = complete[(complete >= first - 1.15 * site.interval) & (complete < times[-1])]
    if not len(chosen) or not design.model.states:
        raise InputError(f"there is nothing to hindcast from {first:g}: no later step starts with every series counted")
    return chosen[np.unique(np.linspace(0, len(chosen) - 1, _MOST_ORIGINS).round().astype(int))]


def hindcasted(fit: FitResult, first: float | str | None = None) -> FitResult:
    design, search, rows = fit.design, Search(fit.seed), []
    known: list[dict[str, float]] = []
    for origin in origins(design, first):
        later, targets = _counts_after(design.site, origin)
        if targets.empty:
            continue
        try:
            past = _as_of(design, origin)
            optimum = search.near(past, known) if known else search(past)
            known = [past.space.named(point) for point in (optimum.point, *(rival for rival, _ in optimum.rivals[:2]))]
            rows.append(targets.assign(**_predictions(past, optimum, later)))
        except CalibError:
            rows.append(targets.assign(predicted=np.nan, error=np.nan, share_below=np.nan, aicc=np.nan))
    if not rows:
        raise InputError("there is nothing to hindcast: no count lies one or three steps after an origin")
    return fit.having(HINDCAST, Hindcast(pd.concat(rows, ignore_index=True)))


def _as_of(design: Design, origin: float) -> Design:
    """The design as it stood then: later rows are gone, so no scale, start or covariate can know them."""
    request, whole = design.request, design.request.census
    census = Census(whole.whole.loc[:origin], (whole.window[0], origin), whole.origin)
    step = design.site.interval if design.model.kind == "map" else None
    return build(replace(request, census=census, options=request.options.but(**same_columns(design), step=step)))


def _counts_after(site: Site, origin: float) -> tuple[Counts, pd.DataFrame]:
    counts, schedule = site.counts, site.schedule
    steps = np.cumsum(schedule.noise_time > 0)[schedule.count_nodes]
    at_origin = counts.times == origin
    horizon = steps - steps[at_origin][0]
    later = counts.at(np.isin(horizon, HORIZONS))
    last = [np.log(counts.positive[at_origin & (counts.targets == name)]).mean() for name in counts.columns]
    columns = {"origin": origin, "horizon": horizon[np.isin(horizon, HORIZONS)], "state": later.targets}
    columns |= {"column": [later.columns[name] for name in later.targets], "time": later.times, "count": later.positive}
    return later, pd.DataFrame(columns | {"naive_error": np.array(last)[later.survey] - np.log(later.positive)})


def _predictions(past: Design, optimum: Optimum, later: Counts) -> dict[str, Array | float]:
    filtered = Filter(_looking_ahead(past.site, later))(past.space.values(optimum.point[None]))
    new = slice(len(past.counts), None)
    predicted, shares = filtered.predictive.expected[new, 0], filtered.predictive.share_below()[new, 0]
    with np.errstate(all="ignore"):
        error = np.log(predicted / later.positive)
    aicc = corrected_aic(optimum.log_likelihood, len(past.space), len(past.counts))
    is_ranked = not artefacts(Likelihood(past), optimum.point[None])[0]
    return {
        "predicted": predicted,
        "error": error,
        "share_below": shares,
        "aicc": aicc if aicc is not None and is_ranked else np.nan,
    }


def _looking_ahead(past: Site, later: Counts) -> Site:
    """With later counts that the filter predicts and does not see. Drivers not yet known take their past mean."""
    own, forcing, origin = past.schedule, past.forcing, past.counts.times[-1]
    schedule = past.timeline.through(np.union1d(past.counts.distinct_times, later.times))
    ahead = slice(len(own.times) - 1, None)
    covariates, removals = known_ahead(past, len(schedule.times[ahead]))
    covariates = np.where(np.isnan(covariates), forcing.values.mean(axis=0), covariates)
    schedule.covariates[ahead] = forcing.standardised(covariates)
    usual_removals = forcing.removals[forcing.times < origin].mean(axis=0)
    schedule.removals[ahead] = np.where(np.isnan(removals), usual_removals, removals)
    schedule = replace(
        schedule,
        count_nodes=np.append(own.count_nodes, np.searchsorted(schedule.times, later.times - past.counts.times[0])),
        targets=np.append(own.targets, [past.model.countable.index(name) for name in later.targets]),
        log_counts=np.append(own.log_counts, np.log(later.positive)),
        uses=np.append(own.uses, np.full(len(later), UNSEEN)),
    )
    return replace(past, schedule=schedule, counts=past.counts.followed_by(later))
