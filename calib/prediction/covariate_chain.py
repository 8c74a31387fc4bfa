"""A Markov chain of low, middling and high years, from which future covariates are drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.design.calendar import Calendar
from calib.design.design import Site
from calib.design.driver_columns import SLACK, given_numbers
from calib.design.future import Future
from calib.engine.run import PRECISE, Engine, Values
from calib.errors import InputError
from calib.likelihood.filter import Filter
from calib.support.types import Array
from calib.support.wording import figure, listed

KINDS = ("mild", "normal", "severe")  # as `Forecast.transitions` names them: the model does worst in the last
_FEWEST_YEARS = 6


@dataclass(frozen=True)
class CovariateChain:
    """A first-order chain on the terciles of the first covariate. A future year repeats a past year of its kind."""

    calendar: Calendar
    history: pd.DataFrame
    kinds: Array  # [past year]: an index into KINDS
    transitions: Array
    description: str

    @classmethod
    def estimate(cls, site: Site, values: Array) -> CovariateChain:
        census, last = site.census, site.counts.times[-1]
        names = list(dict.fromkeys(driver.column for driver in site.forcing.drivers))
        history = pd.DataFrame({name: given_numbers(census, name) for name in names}).sort_index().loc[:last].dropna()
        if len(history) < _FEWEST_YEARS:
            raise InputError(f"{listed(names)} has too short a history to draw future years from: give them in a file")
        lead = history[names[0]].to_numpy()
        cuts = np.quantile(lead, [1 / 3, 2 / 3])
        thirds = (lead > cuts[0]).astype(int) + (lead > cuts[1])
        high_is_severe = _higher_is_worse(site, values)
        kinds = thirds if high_is_severe else 2 - thirds
        successive = np.diff(history.index) < (1 + SLACK) * np.median(np.diff(history.index))
        # One pseudo-observation in the long-run proportions keeps an unseen transition possible.
        tally = np.tile(np.bincount(kinds, minlength=3) / len(kinds), (3, 1))
        np.add.at(tally, (kinds[:-1][successive], kinds[1:][successive]), 1)
        description = (
            f"Future years follow a Markov chain estimated from {len(history)} past values of {names[0]}: "
            f"low up to {figure(cuts[0])}, high above {figure(cuts[1])}, and middling between."
        )
        return cls(Calendar.of(site), history, kinds, tally / tally.sum(axis=1, keepdims=True), description)

    def covariates(self, future: Future, paths: int, rng: np.random.Generator) -> Array:
        """The engine's covariates `[node, path, driver]` from the future's start, with each unknown one drawn."""
        site, past = future.site, self.history.index.to_numpy()
        forcing, times = site.forcing, site.node_times[future.start :]
        slack, (phases, _) = SLACK * forcing.row_gap, self.calendar.usual_rows(past, np.ones(len(past), bool))
        due = self.calendar.repeated(phases, times[-1], cycles_back=len(self.calendar.edges))
        due = due[due > past[-1] + slack]
        rows = self._draw(len(due) + 1, paths, rng)
        drawn = site.schedule.covariates[future.start :, None].repeat(paths, axis=1)
        history = forcing.standardised(self.history[[driver.column for driver in forcing.drivers]].to_numpy())
        for column, driver in enumerate(forcing.drivers):
            unknown = future.unknown[future.start :, column]
            steps = np.searchsorted(due, times[unknown] - driver.lag * forcing.row_gap + slack)
            drawn[unknown, :, column] = history[rows[steps], column]
        return drawn

    def _draw(self, steps: int, paths: int, rng: np.random.Generator) -> Array:
        """Draw rows of `history` as `[step, path]`. Every path starts at its last row."""
        rows = np.full((steps, paths), len(self.kinds) - 1)
        # The chance of each past year, given the kind of the year before.
        chances = self.transitions[:, self.kinds] / np.bincount(self.kinds, minlength=3)[self.kinds]
        for step in range(1, steps):
            for kind in range(3):
                is_after = self.kinds[rows[step - 1]] == kind
                rows[step, is_after] = rng.choice(len(self.kinds), is_after.sum(), p=chances[kind])
        return rows


def _higher_is_worse(site: Site, values: Array) -> bool:
    """Whether a step under the covariate's highest value leaves the populations smaller than one under its lowest."""
    schedule = site.schedule
    sizes = np.array([[site.sizes[state]] for state in site.model.states])
    start = Values.deterministic(Filter(site).unpack(values).parameters, sizes)
    totals = []
    for pick in (np.min, np.max):
        covariates = np.tile(schedule.covariates.mean(axis=0), (2, 1))
        covariates[:, 0] = pick(schedule.covariates[:, 0])
        step = replace(schedule.between(0, 1), covariates=covariates).observing_all(len(sizes))
        totals.append((Engine(site.model, step).run(start, PRECISE).expected / np.vstack([sizes, sizes])).sum())
    return not totals[1] > totals[0]
