"""One pass through a site's counts, for many parameter sets at once, and the one result that it gives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.design.design import Site
from calib.engine.layout import CONSTRAINT, NO_VARIANCE, OK, UNDEFINED
from calib.engine.run import PRECISE, Accuracy, Engine, Measurement, Trace, Values
from calib.engine.schedule import Schedule
from calib.likelihood.noise_tables import NoiseTables
from calib.likelihood.predictive import MixedPredictive, Predictive, StudentPredictive
from calib.models.structure import initial_name
from calib.models.syntax import evaluate
from calib.noise.tails import NORMAL
from calib.support.types import Array

_CHUNK = 60_000  # counts times sets: small enough to stay in the processor's cache


class Filtered(NamedTuple):
    """A filter's result. -2 log-likelihood = sum(residual^2 + spread) + the families' constants."""

    status: Array  # [set]
    log_likelihood: Array  # [set]; -inf where the status is not OK
    residual: Array  # [count, set]
    spread: Array
    predictive: Predictive
    states: Trace | None  # where they were asked for


class Filter:
    """The likelihood of one site. Without process noise there is no update, and it predicts the model's own curve.

    It leaves out the site's `penalty`, which only a search feels.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.chunk = max(32, _CHUNK // len(site.counts) // 32 * 32)

    @cached_property
    def noise(self) -> NoiseTables:
        return NoiseTables(self.site)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters that the engine takes as they are: its inputs, the initial states and the tails' own."""
        site = self.site
        effects = (link.effect for link in site.forcing.links)
        return (*site.model.parameters, *effects, *map(initial_name, site.model.states), *site.tails.parameters)

    @property
    def ends(self) -> tuple[int, int]:
        """Where the inputs and the initial states end among the `names`."""
        inputs = len(self.site.model.parameters) + len(self.site.forcing.links)
        return inputs, inputs + len(self.site.model.states)

    @cached_property
    def own_engine(self) -> Engine:
        return self.engine(self.site.schedule)

    def engine(self, schedule: Schedule) -> Engine:
        """An engine for a schedule that has the site's counts."""
        site = self.site
        families = {one.target: one.family for one in site.surveys}
        is_wide = site.fills_from_zero or not all(family.is_lognormal for family in families.values())
        manner = site.is_filtered, site.matches_moments and site.tails != NORMAL, site.matches_moments and is_wide
        return Engine(site.model, schedule, Measurement(families, self.noise.count_rows, *manner))

    def __call__(
        self, values: Array, accuracy: Accuracy = PRECISE, *, states: bool = False, extra_variance: Array | None = None
    ) -> Filtered:
        """Filter the counts for `values`, which is `[parameter, set]`. Only with `states` is `predictive` complete.

        `extra_variance` is `[node, state, set]`, and joins the process noise that arrives at each node.
        """
        site = self.site
        with np.errstate(all="ignore"):
            unpacked = self.unpack(values)
            if extra_variance is not None:
                rates = extra_variance / np.maximum(site.schedule.noise_time, 1e-300)[:, None, None]
                rates += unpacked.process_variance.reshape(-1, *rates.shape[1:])
                unpacked = unpacked._replace(process_variance=rates.reshape(-1, values.shape[1]))
            outcome = self.own_engine.run(unpacked, accuracy, trace=states, status=self._broken_constraints(values))
            variance = unpacked.observation_variance.take(self.noise.count_rows, axis=0)
            sigma = np.sqrt(variance + outcome.variance if site.is_filtered and not site.matches_moments else variance)
            if site.matches_moments:
                predictive: Predictive = MixedPredictive.of(site.counts, outcome, sigma)
            elif len(unpacked.freedom):
                predictive = StudentPredictive(site.counts, outcome.expected, True, sigma, unpacked.freedom)
            else:
                predictive = Predictive(site.counts, outcome.expected, site.is_filtered, sigma)
            residual, spread = outcome.residual, outcome.spread
            total = -0.5 * (np.einsum("cs,cs->s", residual, residual) + spread.sum(axis=0) + site.counts.constant)
        status, failed = outcome.status, ~np.isfinite(total)
        if np.count_nonzero(failed):
            noiseless = np.array([one.family.has_sigma for one in site.surveys])[site.counts.survey] @ (sigma == 0)
            if site.matches_moments:
                noiseless &= ~unpacked.process_variance.all(axis=0)
            status = np.where(failed & (status == OK), np.where(noiseless, NO_VARIANCE, UNDEFINED), status)
            total[failed] = -np.inf
        if site.space.tied:
            # The terms stay as they are, so that slopes can be taken on such a bound.
            outside = ~site.space.within_bounds(values)
            status, total = np.where(outside, CONSTRAINT, status), np.where(outside, -np.inf, total)
        return Filtered(
            status, total, residual, spread + site.counts.offsets, predictive, outcome.trace if states else None
        )

    def states(self, values: Array, accuracy: Accuracy = PRECISE) -> Trace:
        states = self(values, accuracy, states=True).states
        assert states
        return states

    def unpack(self, values: Array) -> Values:
        process, observation = self.noise.variances(values)
        rows, (inputs, initial) = values.take([self.site.space.row[name] for name in self.names], axis=0), self.ends
        return Values(rows[:inputs], rows[inputs:initial], process, observation, rows[initial:])

    def _broken_constraints(self, values: Array) -> Array | None:
        space, constraints = self.site.space, self.site.model.structure.constraints.values()
        if not constraints:
            return None
        named, met = space.by_name(values), np.ones(values.shape[1], bool)
        for tree in constraints:
            met &= evaluate(tree, named) > 0
        return np.where(met, OK, CONSTRAINT)
