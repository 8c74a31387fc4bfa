"""Refit on the years before each origin, and predict the years after."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from calib._notices import Notice
from calib._types import Array
from calib.data.census import Census
from calib.data.loading import moment
from calib.design.ahead import known_ahead
from calib.design.build import build, same_columns
from calib.design.design import Design, Site
from calib.design.surveys import Counts
from calib.engine.layout import UNSEEN
from calib.errors import CalibError, InputError
from calib.fitting.artefacts import artefacts
from calib.fitting.optimum import Optimum
from calib.fitting.result import FitResult, Key, corrected_aic
from calib.fitting.search import Search, needs_no_guide
from calib.likelihood.evaluate import Likelihood
from calib.likelihood.filter import Filter
from calib.likelihood.predictive import BAND

HORIZONS = (1, 3)
_MOST_ORIGINS = 60
_FAILED = dict.fromkeys(("predicted", "error", "share_below", "aicc"), np.nan)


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
    sites, interval = design.sites, min(site.interval for site in design.sites)
    start, end = sites[0].origin, max(site.counts.times[-1] for site in sites)
    first = start + (end - start + interval) / 2 if first is None else moment(first, design.request.census.origin)
    complete = np.unique(np.concatenate([_complete_times(site) for site in sites]))
    chosen = complete[complete >= first - 1.15 * interval]
    if not len(chosen) or not design.model.states:
        raise InputError(f"there is nothing to hindcast from {first:g}: no later step starts with every series counted")
    return chosen[np.unique(np.linspace(0, len(chosen) - 1, _MOST_ORIGINS).round().astype(int))]


def _complete_times(site: Site) -> Array:
    complete = reduce(np.intersect1d, (survey.times for survey in site.surveys), site.counts.distinct_times)
    return complete[complete < site.counts.times[-1]]


def hindcasted(fit: FitResult, first: float | str | None = None) -> FitResult:
    design, search, rows = fit.design, Search(fit.seed), []
    known: list[dict[str, float]] = []
    tasks, pasts = {}, {}
    for origin in origins(design, first):
        ahead = {site.name: _counts_after(site, origin) for site in design.sites if origin in _complete_times(site)}
        if ahead := {name: (later, targets) for name, (later, targets) in ahead.items() if len(later)}:
            tasks[origin] = ahead
            with suppress(CalibError):
                pasts[origin] = _as_of(design, origin)
    with suppress(CalibError):
        search.begin(filter(needs_no_guide, pasts.values()))
    for origin, ahead in tasks.items():
        made = {}
        with suppress(CalibError):
            past = pasts.get(origin) or _as_of(design, origin)
            optimum = search.near(past, known) if known else search(past)
            known = [past.space.named(point) for point in (optimum.point, *(rival for rival, _ in optimum.rivals[:2]))]
            made = _predictions(past, optimum, {name: later for name, (later, _) in ahead.items()})
        rows += [targets.assign(**made.get(name, _FAILED)) for name, (_, targets) in ahead.items()]
    if not rows:
        raise InputError("there is nothing to hindcast: no count lies one or three steps after an origin")
    return fit.having(HINDCAST, Hindcast(pd.concat(rows, ignore_index=True)))


def _as_of(design: Design, origin: float) -> Design:
    """The design as it stood then: later rows are gone, so no scale, start or covariate can know them."""
    request, whole = design.request, design.request.census
    census = Census(whole.whole.loc[:origin], (whole.window[0], origin), whole.origin)
    step = design.sites[0].interval if design.model.kind == "map" else None
    options = request.options.but(**same_columns(design), step=step)
    return build(replace(request, census=census, options=options), among_others=True)


def _counts_after(site: Site, origin: float) -> tuple[Counts, pd.DataFrame]:
    counts, schedule = site.counts, site.schedule
    steps = np.cumsum(schedule.noise_time > 0)[schedule.count_nodes]
    at_origin = counts.times == origin
    horizon = steps - steps[at_origin][0]
    later = counts.at(np.isin(horizon, HORIZONS))
    last = [np.log(counts.positive[at_origin & (counts.targets == name)]).mean() for name in counts.columns]
    columns = {
        "origin": origin,
        "horizon": horizon[np.isin(horizon, HORIZONS)],
        "state": [*map(site.qualified, later.targets)],
    }
    columns |= {
        "column": [site.qualified(later.columns[name]) for name in later.targets],
        "time": later.times,
        "count": later.positive,
    }
    return later, pd.DataFrame(columns | {"naive_error": np.array(last)[later.survey] - np.log(later.positive)})


def _predictions(past: Design, optimum: Optimum, ahead: dict[str | None, Counts]) -> dict[str | None, dict[str, Any]]:
    aicc = corrected_aic(optimum.log_likelihood, len(past.space), past.n)
    is_ranked = aicc is not None and not artefacts(Likelihood(past), optimum.point[None])[0]
    made = {}
    for site, values in past.by_site(past.space.values(optimum.point[None])):
        if site.name in ahead:
            later, new = ahead[site.name], slice(len(site.counts), None)
            predictive = Filter(_looking_ahead(site, later))(values, states=True).predictive
            predicted, shares = predictive.expected[new, 0], predictive.share_below()[new, 0]
            with np.errstate(all="ignore"):
                error = np.log(predicted / later.positive)
            made[site.name] = dict(zip(_FAILED, (predicted, error, shares, aicc if is_ranked else np.nan), strict=True))
    return made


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
        count_nodes=np.append(own.count_nodes, np.searchsorted(schedule.times, later.times - past.origin)),
        targets=np.append(own.targets, [past.model.countable.index(name) for name in later.targets]),
        log_counts=np.append(own.log_counts, np.log(later.positive)),
        uses=np.append(own.uses, np.full(len(later), UNSEEN)),
        afresh=np.append(own.afresh, np.zeros(len(later), bool)),
    )
    return replace(past, schedule=schedule, counts=past.counts.followed_by(later))
