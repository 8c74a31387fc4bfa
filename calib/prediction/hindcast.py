"""Hindcasts by rolling-origin evaluation (Tashman 2000, International Journal of Forecasting 16)."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from calib.data.loading import parse_time
from calib.design.design import Design, Site
from calib.design.future import as_of, extended
from calib.design.future_columns import PAST_MEANS
from calib.design.surveys import Counts
from calib.errors import CalibError, InputError
from calib.fitting.degenerate_optima import degeneracies
from calib.fitting.optimum import Optimum
from calib.fitting.result import FitResult, Key, corrected_aic
from calib.fitting.search import Search, needs_no_warm_start
from calib.likelihood.evaluate import Likelihood
from calib.likelihood.filter import Filter
from calib.likelihood.predictive import BAND
from calib.prediction.quantiles import LEVELS, interval_score, mixture_quantiles, share_below
from calib.prediction.rolling_origin import PredictionKey, Predictions, RollingOrigin, complete_times, steps_after
from calib.runtime.progress import with_progress
from calib.support.notices import Notice
from calib.support.types import Array
from calib.uncertainty.model_fits import basis_of

HORIZONS = (1, 3)
SCORES = ("rmse_ratio", "coverage", "n", "failed", "rmse_lower", "rmse_upper", "interval_score")
_MOST_ORIGINS, _PATHS = 60, 4000
_FAILED = dict.fromkeys(("predicted", "error", "aicc"), np.nan)


@dataclass(frozen=True, eq=False)
class Hindcast:
    """A row for each count predicted, per unit of effort. `error` is on the log scale, and NaN after a failure."""

    predictions: pd.DataFrame
    quantiles: Predictions
    notices: tuple[Notice, ...] = ()

    @property
    def scores(self) -> pd.DataFrame:
        """The scores by state and horizon. The error and the interval score are relative to those of "no change"."""
        rows = {}
        for (state, horizon), group in self.predictions.groupby(["state", "horizon"], sort=False):
            made = group.dropna(subset="error")
            ratio, *ends = _rmse_ratio(made["error"].to_numpy() ** 2, made["naive_error"].to_numpy() ** 2, horizon)
            banded = made.dropna(subset="share_below")
            naive, coverage = banded["naive_score"].sum(), banded["share_below"].between(*BAND).mean()
            score = banded["score"].sum() / naive if naive else np.nan
            rows[state, horizon] = [ratio, coverage, len(made), len(group) - len(made), *ends, score]
        index = pd.MultiIndex.from_tuples(rows, names=["state", "horizon"])
        return pd.DataFrame(rows.values(), index, SCORES).sort_index(level="horizon")


HINDCAST: Key[Hindcast] = Key("hindcast")


def _rmse_ratio(squares: Array, naive: Array, horizon: int) -> tuple[float, float, float]:
    """The ratio of root mean squares, with a 95% interval by a block jackknife, since the horizons overlap."""
    if not naive.sum():
        return np.nan, np.nan, np.nan
    ratio, starts = float(np.sqrt(squares.sum() / naive.sum())), np.arange(0, len(squares), horizon)
    if len(starts) < 4:
        return ratio, np.nan, np.nan
    with np.errstate(all="ignore"):
        own, theirs = (part.sum() - np.add.reduceat(part, starts) for part in (squares, naive))
        error = np.sqrt((len(starts) - 1) * np.var(np.log(own / theirs) / 2))
        reach = np.exp(special.stdtrit(len(starts) - 1, BAND[1]) * error)
    return ratio, ratio / reach, ratio * reach


def prediction_keys(table: pd.DataFrame) -> list[PredictionKey]:
    return list(zip(table["origin"], table["column"], table["time"], strict=True))


def scored(table: pd.DataFrame, quantiles: Predictions) -> Hindcast:
    """The hindcast with each count's probability integral transform and interval score, censored at `least`."""
    draws = np.maximum([quantiles[key] for key in prediction_keys(table)], table[["least"]].to_numpy())
    shares = [share_below(own, count) for own, count in zip(draws, table["count"], strict=True)]
    score = interval_score(np.log([mixture_quantiles([own], [1]) for own in draws]), np.log(table["count"].to_numpy()))
    return Hindcast(table.assign(share_below=shares, score=score), quantiles)


def at_medians(table: pd.DataFrame, quantiles: Predictions) -> pd.DataFrame:
    """The table with the median of each predictive distribution as its point prediction."""
    predicted = np.maximum([np.median(quantiles[key]) for key in prediction_keys(table)], table["least"])
    return table.assign(predicted=predicted, error=np.log(predicted / table["count"]))


def origins(design: Design, first: float | str | None) -> Array:
    """The times, from just before `first` (by default the middle of the census), at which every series is counted."""
    sites, interval = design.sites, min(site.interval for site in design.sites)
    start = sites[0].origin if design.request.options.origin is None else min(site.counts.times[0] for site in sites)
    end = max(site.counts.times[-1] for site in sites)
    first = start + (end - start + interval) / 2 if first is None else parse_time(first, design.request.census.origin)
    complete = np.unique(np.concatenate([complete_times(site) for site in sites]))
    chosen = complete[complete >= first - 1.15 * interval]
    if not len(chosen) or not design.model.states:
        raise InputError(f"there is nothing to hindcast from {first:g}: no later step starts with every series counted")
    return chosen[np.unique(np.linspace(0, len(chosen) - 1, _MOST_ORIGINS).round().astype(int))]


def hindcasted(fit: FitResult, first: float | str | None = None) -> FitResult:
    """The fit with its hindcast. With one error model named, the maximum gives the point predictions."""
    design, search, rolling, rows = basis_of(fit).design, Search(fit.seed), RollingOrigin(fit.seed, _PATHS), []
    known: list[dict[str, float]] = []
    tasks, pasts = {}, {}
    for origin in origins(design, first).tolist():
        ahead = {site.name: _counts_after(site, origin) for site in design.sites if origin in complete_times(site)}
        if ahead := {name: (later, targets) for name, (later, targets) in ahead.items() if len(later)}:
            tasks[origin] = ahead
            with suppress(CalibError):
                pasts[origin] = as_of(design, origin)
    with suppress(CalibError):
        search.run_pilots(filter(needs_no_warm_start, pasts.values()))
    for origin, ahead in with_progress(tasks.items(), "Predicting from each origin", len(tasks)):
        made, optimum = {}, None
        with suppress(CalibError):
            past = pasts.get(origin) or as_of(design, origin)
            draw = rolling.best_draw if design.allows_both_noises else None  # then the maximum only weighs the model
            optimum = search.near(past, known, draw) if known else search(past)
            known = [past.space.named(point) for point in (optimum.point, *(rival for rival, _ in optimum.rivals[:2]))]
            made = _predictions(past, optimum, ahead)
        rolling.predict_from(design, origin, pasts.get(origin), optimum)
        rows += [targets.assign(**made.get(name, _FAILED)) for name, (_, targets) in ahead.items()]
    if not rows:
        raise InputError("there is nothing to hindcast: no count lies one or three steps after an origin")
    table = pd.concat(rows, ignore_index=True)
    if design.allows_both_noises:
        table = at_medians(table, rolling.predictions)
    return fit.having(HINDCAST, scored(table, rolling.predictions))


def _counts_after(site: Site, origin: float) -> tuple[Counts, pd.DataFrame]:
    """The counts to predict from an origin, and a table of them with the errors and scores of a random walk."""
    counts, horizon = site.counts, steps_after(site, origin)
    later, last, rates = counts.at(np.isin(horizon, HORIZONS)), [], []
    surveys = [survey.per_effort for survey in site.surveys]
    for survey in surveys:
        times, at = np.unique(survey.times[survey.times <= origin], return_inverse=True)
        logs = np.bincount(at, np.log(survey.positive[: len(at)])) / np.bincount(at)
        last.append(logs[-1])
        rates.append((np.diff(logs) ** 2 / np.diff(times)).sum() / max(len(times) - 1, 1))
    limits = np.array([survey.lowest / 2 for survey in surveys])[later.survey]
    made = np.where(later.values > 0, later.values / later.efforts, limits)
    naive_error = np.array(last)[later.survey] - np.log(made)
    spreads = np.sqrt(np.array(rates)[later.survey] * (later.times - origin))
    least = [survey.lowest / (1000 if survey.values.min() > 0 else 2) for survey in surveys]
    columns = {
        "origin": origin,
        "horizon": horizon[np.isin(horizon, HORIZONS)],
        "state": [*map(site.qualified, later.targets)],
        "column": [site.qualified(later.columns[name]) for name in later.targets],
        "time": later.times,
        "count": made,
        "least": np.array(least)[later.survey],
        "naive_error": naive_error,
        "naive_score": interval_score(np.outer(spreads, special.ndtri(LEVELS)), -naive_error),
    }
    return later, pd.DataFrame(columns)


def _predictions(
    past: Design, optimum: Optimum, ahead: dict[str | None, tuple[Counts, pd.DataFrame]]
) -> dict[str | None, dict[str, Any]]:
    aicc = corrected_aic(optimum.log_likelihood, len(past.space), past.n)
    is_ranked = aicc is not None and not degeneracies(Likelihood(past), optimum.point[None])[0]
    made: dict[str | None, dict[str, Any]] = {name: _FAILED | {"aicc": aicc if is_ranked else np.nan} for name in ahead}
    if past.allows_both_noises:  # the posterior gives the predictions
        return made
    for site, values in past.by_site(past.space.values(optimum.point[None])):
        if site.name in ahead:
            later, targets = ahead[site.name]
            filtered = Filter(extended(site, later, PAST_MEANS).site)(values)
            predicted = filtered.predictive.expected[len(site.counts) :, 0] / later.efforts
            with np.errstate(all="ignore"):
                error = np.log(predicted / targets["count"].to_numpy())
            made[site.name] |= {"predicted": predicted, "error": error}
    return made
