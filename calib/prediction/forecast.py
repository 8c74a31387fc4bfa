"""Forecasts that carry the uncertainty of the parameters, the present state, the process and the counting."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib._arguments import a_mapping, a_number, a_seed
from calib._notices import Notice, sentences
from calib._types import Array
from calib._wording import listed
from calib.data.census import Census
from calib.data.loading import Source
from calib.design.design import Design, Site
from calib.design.forcing import reads_last_row
from calib.engine.arguments import Values
from calib.engine.layout import EXTINCT, OK, OVERDRAWN, REASONS
from calib.engine.paths import random_paths
from calib.engine.schedule import Schedule
from calib.errors import FitError, InputError, unknown
from calib.fitting.result import FitResult, Key
from calib.likelihood.filter import Filter
from calib.likelihood.predictive import BAND
from calib.prediction.future_forcing import future_drivers, future_table
from calib.prediction.shocks import shocks_of
from calib.uncertainty.sampling.posterior import POSTERIOR, sampled

PATHS = 4000
MAX_STEPS = 500


@dataclass(frozen=True)
class Forecast:
    """`table` has a row for each counted series and future time.

    `lower`, `median` and `upper` give the 95% band of a future count, and `true_lower` and `true_upper` that of the
    population itself. `chance_below` is the chance that the population has by then been below its threshold.
    """

    table: pd.DataFrame
    thresholds: dict[str, float]
    notices: tuple[Notice, ...]
    transitions: pd.DataFrame | None  # of the Markov chain of years, where one was used

    @property
    def warnings(self) -> list[str]:
        return sentences(self.notices)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


FORECAST: Key[Forecast] = Key("forecast")


def count_steps(site: Site, years: float) -> int:
    steps = round(a_number("years", years) / site.interval)
    if not 1 <= steps <= MAX_STEPS or site.model.kind == "curve":
        raise InputError(
            f"a forecast runs for 1 to {MAX_STEPS} census intervals of {site.interval:g}, not for {years:g}"
        )
    return steps


def read_thresholds(design: Design, given: Mapping[str, float] | None) -> dict[str, float]:
    """By state; the keys given may be states or columns. The default is each series' lowest count above zero."""
    thresholds, meant = {}, defaultdict(list)
    for site in design.sites:
        for survey in site.surveys:
            thresholds[own := site.qualified(survey.target)] = survey.lowest
            for name in dict.fromkeys([survey.column, survey.target, site.qualified(survey.column), own]):
                meant[name].append(own)
    # What is said of one site comes after what is said of all.
    for name, value in sorted(
        a_mapping("threshold", {} if given is None else given).items(), key=lambda item: -len(meant.get(item[0], ()))
    ):
        if name not in meant:
            raise InputError(f"threshold: {unknown('series', name, meant)}")
        targets = [name] if name in thresholds else meant[name]
        thresholds |= dict.fromkeys(targets, a_number(f"the threshold of {name}", value))
    return thresholds


def forecasted(
    fit: FitResult,
    years: float,
    threshold: Mapping[str, float] | None = None,
    future: Source | None = None,
    seed: int | None = None,
) -> FitResult:
    """From the posterior, which is sampled first if need be."""
    design, seed = fit.design, fit.seed if seed is None else a_seed(seed)
    steps, thresholds = [count_steps(site, years) for site in design.sites], read_thresholds(design, threshold)
    fit = sampled(fit, seed) if fit.k and not fit.get(POSTERIOR) else fit
    posterior, rng = fit.get(POSTERIOR), np.random.default_rng(seed)
    draws = design.space.with_fixed(posterior.thinned(PATHS) if posterior else np.zeros((PATHS, 0)))
    parts = [
        _forecast(site, fit.column[rows], draws[rows], own, thresholds, future_table(design, site, future), rng)
        for site, rows, own in zip(design.sites, design.rows, steps, strict=True)
    ]
    notices = [notice for part in parts for notice in part.notices]
    if posterior and not posterior.converged:
        notices.append(Notice("unsettled forecast", "The forecast rests on a posterior that has not converged."))
    table, transitions = pd.concat(part.table for part in parts), None if design.is_joint else parts[0].transitions
    return fit.having(FORECAST, Forecast(table, thresholds, tuple(dict.fromkeys(notices)), transitions))


def _forecast(
    site: Site,
    best: Array,
    draws: Array,
    steps: int,
    thresholds: dict[str, float],
    table: Census | None,
    rng: np.random.Generator,
) -> Forecast:
    """`draws` are `[parameter, path]` from the posterior, and `best` is the fit as `[parameter, 1]`."""
    model, values = site.model, _present_states(site, draws, rng)
    future = future_drivers(site, best, steps + reads_last_row(model, site.forcing.links), draws.shape[1], table, rng)
    rows = np.minimum(np.arange(steps + 1), len(future.removals) - 1)
    covariates = site.forcing.standardised(future.covariates[rows])
    schedule = replace(
        Schedule.bare(site.schedule.times[-1] + np.arange(steps + 1) * site.interval, len(model.states)),
        noise_time=site.interval * (np.arange(steps + 1) > 0),
        covariates=covariates[:, 0],
        links=site.schedule.links,
        removals=future.removals[rows],
    )
    named = dict(zip(site.space.row, draws, strict=True))
    shocks = shocks_of(model, site.process_noise, site.tails, named, schedule, rng)
    truth, status = random_paths(model, schedule, values, shocks, lambda node: covariates[node])
    died_out = np.isin(status, (EXTINCT, OVERDRAWN))
    if not (died_out | (status == OK)).any():
        raise FitError(f"no forecast from {model.name}: {REASONS[status[0]]}")

    parts = []
    for survey in site.surveys:
        name, row = site.qualified(survey.target), model.countable.index(survey.target)
        own = np.where(np.isnan(truth[1:, row]) & died_out, 0, truth[1:, row])
        counted = np.maximum(survey.family.draw(own, survey.usual_sigma(named), rng), 0)
        columns = {"state": name, "time": schedule.times[1:] + site.origin}
        parts.append(pd.DataFrame(columns | _summary(own, counted, thresholds[name])))
    own_notices = (*_failures(status, died_out), *_unused_counts(site))
    notices = (*future.notices, *(site.noting(notice) for notice in own_notices), *_usual_errors(site))
    return Forecast(pd.concat(parts).set_index(["state", "time"]), thresholds, notices, future.transitions)


def _summary(truth: Array, counted: Array, threshold: float) -> dict[str, Array]:
    """Both are `[time, path]`."""
    lower, median, upper = np.nanquantile(counted, [BAND[0], 0.5, BAND[1]], axis=1)
    true_lower, true_upper = np.nanquantile(truth, BAND, axis=1)
    bands = {"lower": lower, "median": median, "upper": upper, "true_lower": true_lower, "true_upper": true_upper}
    return bands | {"chance_below": np.logical_or.accumulate(truth < threshold).mean(axis=1)}


def _present_states(site: Site, draws: Array, rng: np.random.Generator) -> Values:
    """Each draw's values, with a state drawn from where the filter stands after the last count."""
    filter_, parts = Filter(site), []
    for first in range(0, draws.shape[1], filter_.chunk):
        states = filter_.states(draws[:, first : first + filter_.chunk])
        variances, axes = np.linalg.eigh(np.nan_to_num(states.filtered_covariance[-1].T))
        noise = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
        parts.append(states.filtered[-1] * np.exp(np.einsum("sab,sb->as", axes, noise)))
    return filter_.unpack(draws)._replace(initial=np.hstack(parts))


def _failures(status: Array, died_out: Array) -> Iterator[Notice]:
    if died_out.any():
        text = f"In {died_out.mean():.1%} of the paths a population dies out; every series then counts as zero."
        yield Notice("paths die out", text)
    if (broken := (status != OK) & ~died_out).any():
        reason = REASONS[int(np.bincount(status[broken]).argmax())]
        text = f"{broken.mean():.1%} of the paths are left out of the bands from the time at which {reason}."
        yield Notice("paths fail", text)


def _unused_counts(site: Site) -> Iterator[Notice]:
    last = site.counts.times[-1]
    later = site.census.whole[list(site.counts.columns.values())].dropna(how="all").index[-1]
    if later > last:
        text = f"The forecast starts from {last:.7g}. It does not use the table's counts up to {later:.7g}."
        yield Notice("later counts", text)


def _usual_errors(site: Site) -> Iterator[Notice]:
    if columns := [survey.column for survey in site.surveys if survey.known]:
        yield Notice("usual errors", f"Future counts of {listed(columns)} are given the median error of the past ones.")
