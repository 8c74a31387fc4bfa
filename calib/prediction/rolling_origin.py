"""Rolling-origin predictions (Tashman 2000), each from the posterior given the counts up to its origin."""

from collections.abc import Mapping
from contextlib import suppress
from functools import reduce

import numpy as np

from calib.design.design import Design, Site
from calib.design.future import as_of, extended
from calib.design.future_columns import PAST_MEANS
from calib.design.surveys import Counts
from calib.errors import CalibError
from calib.fitting.optimum import Optimum
from calib.fitting.search import Search
from calib.prediction.present import FilteredState
from calib.prediction.quantiles import GRID, mixture_quantiles
from calib.prediction.simulator import Start, simulate_site
from calib.support.types import Array
from calib.uncertainty.log_posterior import SAMPLING
from calib.uncertainty.sampling.sequential import SequentialMonteCarlo

_REACH = 3  # intervals

PredictionKey = tuple[float, str, float]  # the origin, and the column and time of the count
Predictions = dict[PredictionKey, Array]  # the quantiles on the `GRID`, or NaN where the prediction failed
NO_PREDICTION = np.full(len(GRID), np.nan)


def complete_times(site: Site) -> Array:
    """The times before the last at which every series is counted."""
    complete = reduce(np.intersect1d, (survey.times for survey in site.surveys), site.counts.distinct_times)
    return complete[complete < site.counts.times[-1]]


def counts_soon_after(design: Design, origin: float) -> dict[str | None, Counts]:
    """By site, the counts of the three steps after the origin, or else the next ones."""
    found = {}
    for site in design.sites:
        if origin in complete_times(site):
            times, steps = site.counts.times, steps_after(site, origin)
            found[site.name] = site.counts.at((times > origin) & (steps <= max(_REACH, steps[times > origin][0])))
    return found


def steps_after(site: Site, origin: float) -> Array:
    """The number of steps from the origin to each count."""
    steps = np.cumsum(site.schedule.noise_time > 0)[site.schedule.count_nodes]
    return steps - steps[site.counts.times == origin][0]


class RollingOrigin:
    """Predicts from a fit's origins in turn, updating the posterior by sequential Monte Carlo."""

    def __init__(self, seed: int, paths: int) -> None:
        self.predictions: Predictions = {}
        self._search, self._seed, self._paths = Search(seed), seed, paths
        self._sampler: SequentialMonteCarlo | None = None

    @property
    def best_draw(self) -> dict[str, float] | None:
        """The draw with the highest density in the latest posterior."""
        return self._sampler.best if self._sampler else None

    def predict_from(
        self, design: Design, origin: float, past: Design | None = None, optimum: Optimum | None = None
    ) -> None:
        """Add the predictions from an origin. Without its `optimum`, refit only if the posterior cannot be updated."""
        ahead, rng = counts_soon_after(design, origin), np.random.default_rng([self._seed, len(self.predictions)])
        for site in design.sites:
            if site.name in ahead:
                self.predictions |= dict.fromkeys(count_keys(site, origin, ahead[site.name]), NO_PREDICTION)
        with suppress(CalibError, np.linalg.LinAlgError):
            past = past or as_of(design, origin)
            self._predict(past, origin, ahead, self._draws(past, optimum, rng), rng)

    def _draws(self, past: Design, optimum: Optimum | None, rng: np.random.Generator) -> Array:
        if not len(past.space):
            return np.zeros((1, 0))
        before, self._sampler = self._sampler, None
        self._sampler = (before and before.updated(past, rng)) or SequentialMonteCarlo.initialised(
            past, optimum or (self._search.near(past, [before.best]) if before else self._search(past)), rng
        )
        return self._sampler.draws

    def _predict(
        self, past: Design, origin: float, ahead: Mapping[str | None, Counts], draws: Array, rng: np.random.Generator
    ) -> None:
        for site, values in past.by_site(past.space.with_fixed(draws)):
            if site.name not in ahead:
                continue
            later, chosen = ahead[site.name], np.arange(self._paths) % len(draws)
            future = extended(site, later, PAST_MEANS)
            start = Start(future.start, FilteredState.of(site, values, accuracy=SAMPLING).drawn(chosen, rng))
            counts = simulate_site(future.site, values[:, chosen], rng, start, accuracy=SAMPLING).counts
            for key, own, effort in zip(count_keys(site, origin, later), counts, later.efforts, strict=True):
                self.predictions[key] = mixture_quantiles([np.maximum(own, 0) / effort], [1], GRID)


def count_keys(site: Site, origin: float, later: Counts) -> list[PredictionKey]:
    columns = [site.qualified(survey.column) for survey in later.surveys]
    return [(origin, columns[survey], time) for survey, time in zip(later.survey, later.times.tolist(), strict=True)]
