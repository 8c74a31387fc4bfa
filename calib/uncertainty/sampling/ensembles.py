"""Independent ensembles of emcee (Foreman-Mackey et al. 2013, PASP), run until they agree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from calib.errors import FitError
from calib.options.types import MOST_STEPS
from calib.runtime.progress import with_progress
from calib.support.toml_files import Schema
from calib.support.types import Array
from calib.uncertainty.log_posterior import LogPosterior
from calib.uncertainty.sampling import diagnostics
from calib.uncertainty.sampling.mixture import Mixture

ENSEMBLES = 4
RHAT_LIMIT = 1.01
# Walkers that never moved would still count for one effective draw each.
DRAWS_PER_WALKER = 3
_WARM_UP = (10, 15, 25)
_FIRST_STAGE = 60
_KEPT_STEPS, _MOST_KEPT = 150, 1000  # the latter where the length is given


class SamplingPlan(Schema):
    """How long to sample, and with how many walkers. Steps are per walker."""

    steps: int | None = Field(default=None, ge=1, le=MOST_STEPS)
    burn: int | None = Field(default=None, ge=0, le=MOST_STEPS)
    walkers: int = Field(default=128, ge=8, le=10_000)
    effective_size: int = Field(default=1000, ge=1)
    budget: int = Field(default=4000, ge=1, le=MOST_STEPS)


@dataclass(frozen=True)
class Chains:
    """The draws `[ensemble, step, walker, parameter]`, with diagnostics for each parameter."""

    draws: Array
    last: Array  # [ensemble, walker, parameter], in the sampler's coordinates
    rhat: Array
    bulk: Array
    tail: Array
    needed: float  # the effective size to reach
    steps: int  # per walker, those discarded included

    @classmethod
    def diagnosed(cls, draws: Array, last: Array, needed: float, steps: int) -> Chains:
        # Walkers of one ensemble are not independent, so for R-hat an ensemble is one chain.
        by_parameter = np.ascontiguousarray(np.moveaxis(draws, 3, 0))
        rhat = [diagnostics.rhat(one.reshape(len(one), -1)) for one in by_parameter]
        walkers = by_parameter.swapaxes(2, 3).reshape(len(by_parameter), -1, draws.shape[1])
        bulk, tail = ([size(one) for one in walkers] for size in (diagnostics.bulk_size, diagnostics.tail_size))
        return cls(draws, last, np.array(rhat), np.array(bulk), np.array(tail), needed, steps)

    @property
    def sizes(self) -> Array:
        return np.minimum(self.bulk, self.tail)

    @property
    def converged(self) -> bool:
        # In a handful of steps no correlation can be seen, so the sizes would flatter.
        return bool(self.draws.shape[1] >= 20 and self.rhat.max() < RHAT_LIMIT and self.sizes.min() > self.needed)


def run_ensembles(
    density: LogPosterior, starts: Sequence[Array], plan: SamplingPlan, seed: np.random.SeedSequence
) -> Chains:
    """The draws of the last stage. Each stage refits the proposals to the one before, so none adapts as it runs."""
    ensembles = [_Ensemble(density, start, child) for start, child in zip(starts, seed.spawn(len(starts)), strict=True)]
    warm_up = _WARM_UP if plan.burn is None else np.diff(np.round(plan.burn * np.array([0, 0.1, 0.25, 0.5, 1])))
    for ensemble in with_progress(ensembles, "Warming up the sampler", len(ensembles)):
        for steps in filter(None, map(int, warm_up)):
            ensemble.advance(steps, math.ceil(steps / _MOST_KEPT))
            ensemble.replace_outliers()

    needed = max(plan.effective_size, DRAWS_PER_WALKER * sum(len(start) for start in starts))
    spent, steps = int(sum(warm_up)), plan.steps or min(_FIRST_STAGE, plan.budget)
    kept = max(_KEPT_STEPS, 4 * needed // (len(starts) * plan.walkers))
    while True:
        thinning = math.ceil(steps / (_MOST_KEPT if plan.steps else kept))
        running = with_progress(ensembles, f"Sampling steps {spent + 1:,} to {spent + steps:,}", len(ensembles))
        draws = np.array([ensemble.advance(steps, thinning) for ensemble in running])
        spent += steps
        values = density.natural(draws.reshape(-1, draws.shape[-1]))[0].reshape(draws.shape)
        chains = Chains.diagnosed(values, draws[:, -1], needed, spent)
        left = plan.budget - spent
        if chains.converged or plan.steps or left < steps:
            return chains
        steps = int(steps * min(max(1.3 * needed / max(chains.sizes.min(), 1), 2), 4 if spent > 200 else 2))
        steps = steps if left >= 3 * steps else left
        for ensemble in ensembles:
            ensemble.replace_outliers()


class _Ensemble:
    def __init__(self, density: LogPosterior, start: Array, seed: np.random.SeedSequence) -> None:
        self.density = density
        self.rng = np.random.RandomState(np.random.MT19937(seed))
        self.position, self.log_probs = start.copy(), density(start)
        if not np.isfinite(self.log_probs).any():
            raise FitError("sampling cannot start: the priors rule out the region in which the model runs")
        self.recent = self.position
        self.components, self.independent_share = 2, 0.6
        self.replace_outliers(only_failed=True)

    def advance(self, steps: int, thinning: int) -> Array:
        walkers, dimensions = self.position.shape
        components = min(self.components, max(1, len(self.recent) // (40 * dimensions)))
        mixture = Mixture.fitted(self.recent, components, self.rng)
        import emcee  # which imports scipy.stats

        from calib.uncertainty.sampling.moves import moves

        sampler = emcee.EnsembleSampler(
            walkers, dimensions, self.density, moves=moves(mixture, self.independent_share), vectorize=True
        )
        # emcee ignores any other kind of seed without a word.
        own = np.random.RandomState(self.rng.randint(2**32, size=4, dtype=np.uint32)).get_state()
        state = emcee.State(self.position, log_prob=self.log_probs, random_state=own)
        state = sampler.run_mcmc(state, max(steps // thinning, 1), thin_by=thinning, skip_initial_state_check=True)
        self.position, self.log_probs = state.coords, state.log_prob
        draws = sampler.get_chain()
        self.recent = draws[len(draws) // 3 :].reshape(-1, dimensions)
        acceptance = sampler.acceptance_fraction.mean()
        self.components = self.components if acceptance > 0.45 else min(self.components + 2, 12)
        self.independent_share = 0.85 if acceptance > 0.35 else 0.6
        return draws

    def replace_outliers(self, only_failed: bool = False) -> None:
        """Move the walkers whose density is negligible onto others, between stages."""
        dimensions = self.position.shape[1]
        lowest = -np.inf if only_failed else np.quantile(self.log_probs, 0.9) - 15 - dimensions
        outliers, sound = np.flatnonzero(self.log_probs <= lowest), np.flatnonzero(self.log_probs > lowest)
        if len(outliers) and len(sound):
            donors = self.rng.choice(sound, len(outliers))
            self.position[outliers], self.log_probs[outliers] = self.position[donors], self.log_probs[donors]
            self.recent = self.position if only_failed or len(outliers) > len(sound) / 10 else self.recent
