"""Forecasts that carry the uncertainty of the parameters, the present state, the process and the counting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib._arguments import a_mapping, a_number
from calib._types import Array
from calib.data.loading import Source
from calib.design.design import Case
from calib.engine.layout import EXTINCT, OK, OVERDRAWN, REASONS
from calib.engine.paths import random_paths
from calib.engine.run import PRECISE, Values
from calib.engine.schedule import Schedule
from calib.errors import FitError, InputError, unknown
from calib.prediction.future_forcing import future_drivers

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
    warnings: list[str]
    transitions: pd.DataFrame | None  # of the Markov chain of years, where one was used

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


def count_steps(case: Case, years: float) -> int:
    steps = round(a_number("years", years) / case.interval)
    if not 1 <= steps <= MAX_STEPS or case.model.kind == "curve":
        raise InputError(
            f"a forecast runs for 1 to {MAX_STEPS} census intervals of {case.interval:g}, not for {years:g}"
        )
    return steps


def read_thresholds(case: Case, given: Mapping[str, float] | None) -> dict[str, float]:
    """By state; the keys given may be states or columns. The default is each series' lowest count above zero."""
    counts = case.counts
    thresholds = {
        name: float(counts.values[(counts.targets == name) & (counts.values > 0)].min()) for name in counts.columns
    }
    states = {column: name for name, column in counts.columns.items()} | {name: name for name in counts.columns}
    for name, value in a_mapping("threshold", {} if given is None else given).items():
        if name not in states:
            raise InputError(f"threshold: {unknown('series', name, states)}")
        thresholds[states[name]] = a_number(f"the threshold of {name}", value)
    return thresholds


def forecast(
    case: Case, best: Array, draws: Array, steps: int, thresholds: dict[str, float], table: Source | None, seed: int
) -> Forecast:
    """`draws` are `[path, free parameter]` from the posterior; `best` is the fit as `[parameter, 1]`."""
    model, likelihood, rng = case.model, case.likelihood, np.random.default_rng(seed)
    values = _present_states(case, draws, rng)
    paths = values.initial.shape[1]
    # Only an observable reads the covariates of the last time.
    future = future_drivers(case, best, steps + bool(model.structure.observables), paths, table, rng)
    rows = np.minimum(np.arange(steps + 1), len(future.removals) - 1)
    drivers = case.timeline.drivers
    covariates = (future.covariates[rows] - drivers.centre) / drivers.spread
    schedule = replace(
        Schedule.bare(likelihood.schedule.times[-1] + np.arange(steps + 1) * case.interval, len(model.states)),
        noise_time=case.interval * (np.arange(steps + 1) > 0),
        covariates=covariates[:, 0],
        links=likelihood.schedule.links,
        removals=future.removals[rows],
    )
    truth, status = random_paths(model, schedule, values, rng, lambda node: covariates[node])
    died_out = np.isin(status, (EXTINCT, OVERDRAWN))
    if not (died_out | (status == OK)).any():
        raise FitError(f"no forecast from {model.name}: {REASONS[status[0]]}")

    parts = []
    for name in case.counts.columns:
        row = model.countable.index(name)
        own = np.where(np.isnan(truth[1:, row]) & died_out, 0, truth[1:, row])
        counted = np.maximum(likelihood.family.draw(own, np.sqrt(values.observation_variance[row]), rng), 0)
        lower, median, upper = np.nanquantile(counted, [0.025, 0.5, 0.975], axis=1)
        true_lower, true_upper = np.nanquantile(own, [0.025, 0.975], axis=1)
        columns = {"state": name, "time": schedule.times[1:] + case.counts.times[0], "lower": lower, "median": median}
        columns |= {"upper": upper, "true_lower": true_lower, "true_upper": true_upper}
        parts.append(
            pd.DataFrame(columns | {"chance_below": np.logical_or.accumulate(own < thresholds[name]).mean(axis=1)})
        )
    warnings = [*future.notes, *_failures(status, died_out)]
    last, later = (
        case.counts.times[-1],
        case.census.whole[list(case.counts.columns.values())].dropna(how="all").index[-1],
    )
    if later > last:
        warnings.append(f"The forecast starts from {last:.7g}. It does not use the table's counts up to {later:.7g}.")
    return Forecast(pd.concat(parts).set_index(["state", "time"]), thresholds, warnings, future.transitions)


def _present_states(case: Case, draws: Array, rng: np.random.Generator) -> Values:
    """Each draw's values, with a state drawn from where the filter stands after the last count."""
    likelihood, parts = case.likelihood, []
    values = likelihood.unpack(case.space.with_fixed(draws))
    for first in range(0, len(draws), likelihood.chunk):
        block = Values(*(part[:, first : first + likelihood.chunk] for part in values))
        trace = likelihood.engine.run(block, PRECISE, trace=True).trace
        variances, axes = np.linalg.eigh(np.nan_to_num(trace.filtered_covariance[-1].T))
        noise = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
        parts.append(trace.filtered[-1] * np.exp(np.einsum("sab,sb->as", axes, noise)))
    return values._replace(initial=np.hstack(parts))


def _failures(status: Array, died_out: Array) -> list[str]:
    warnings, broken = [], (status != OK) & ~died_out
    if died_out.any():
        warnings.append(
            f"In {died_out.mean():.1%} of the paths a population dies out; every series then counts as zero."
        )
    if broken.any():
        reason = REASONS[int(np.bincount(status[broken]).argmax())]
        warnings.append(f"{broken.mean():.1%} of the paths are left out of the bands from the time at which {reason}.")
    return warnings
