"""An approximate filter's log-likelihood, checked against a particle filter's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from calib.design.design import Site
from calib.fitting.result import FitResult, Key
from calib.likelihood.filter import Filter
from calib.likelihood.particles import is_exact, particle_log_likelihoods
from calib.support.notices import Notice
from calib.support.types import Array
from calib.support.wording import CLEAR_LEAD

APPROXIMATE = "approximate likelihood"
_RUNS, _PARTICLES = 10, (512, 4096)
_PRECISE_ENOUGH, _USELESS = 0.2, 1.0  # standard errors, of one stretch
_STRETCH = 250  # nodes at most: a filter has forgotten its past long before
_HARMLESS = 0.25  # in log-likelihood
_ERRORS = 2.5  # how many standard errors make a gap real


@dataclass(frozen=True)
class LikelihoodCheck:
    log_likelihood: float
    stderr: float
    notices: tuple[Notice, ...] = ()


LIKELIHOOD_CHECK: Key[LikelihoodCheck] = Key("likelihood check")


def likelihood_checked(fit: FitResult, rivals: Sequence[float] = ()) -> FitResult:
    """The fit with its check, which is None if its filter is exact. `rivals` are the AICc of the ranked fits."""
    rng, sites = np.random.default_rng(fit.seed), fit.design.by_site(fit.column)
    approximate = [(site, values) for site, values in sites if not is_exact(site, values)]
    if not approximate:
        return fit.having(LIKELIHOOD_CHECK, None)
    gaps, errors = np.transpose([_gap(site, values, rng) for site, values in approximate])
    gap, stderr = float(gaps.sum()), math.hypot(*errors)
    is_noisy = stderr > _USELESS * math.sqrt(max(_stretches(site) for site, _ in approximate))
    notices = tuple(_discrepancy_notices(fit, gap, stderr, is_noisy, rivals))
    return fit.having(LIKELIHOOD_CHECK, LikelihoodCheck(fit.log_likelihood + gap, stderr, notices))


def _stretches(site: Site) -> int:
    return math.ceil(len(site.schedule.times) / _STRETCH)


def _gap(site: Site, values: Array, rng: np.random.Generator) -> tuple[float, float]:
    """By how much the particle filter's log-likelihood is higher, and the standard error.

    The runs are averaged stretch by stretch, so a long census needs no more particles than a short one.
    """
    for particles in _PARTICLES[: 1 if site.model.function else None]:
        terms = particle_log_likelihoods(site, values, _RUNS, particles, rng)
        runs = np.array([part.sum(axis=0) for part in np.array_split(terms, _stretches(site))])
        stderr = math.sqrt(runs.var(axis=1, ddof=1).sum() / _RUNS) if np.isfinite(runs).all() else math.inf
        if stderr < _PRECISE_ENOUGH * math.sqrt(len(runs)):
            break
    estimate = (special.logsumexp(runs, axis=1) - math.log(_RUNS)).sum()
    return estimate - Filter(site)(values).log_likelihood[0], stderr


def _discrepancy_notices(
    fit: FitResult, gap: float, stderr: float, is_noisy: bool, rivals: Sequence[float]
) -> list[Notice]:
    # Too few particles err on the low side, so then only a higher likelihood is news.
    if is_noisy and abs(gap) <= _USELESS:
        return []
    if is_noisy and not gap > 0:
        found = f"reached only {fit.log_likelihood + gap:.1f}" if math.isfinite(gap) else "could not follow the counts"
        text = (
            f"This fit may be far worse than its score says. The log-likelihood, {fit.log_likelihood:.1f}, is "
            f"approximate, and the particle filter that checks it {found}. "
            "That filter was itself too noisy here to settle it."
        )
        return [Notice(APPROXIMATE, text)]
    own = fit.criterion
    passes = any(min(own, own - 2 * gap) < rival < max(own, own - 2 * gap) for rival in rivals)
    is_real = abs(gap) > _HARMLESS + _ERRORS * stderr or is_noisy
    if not is_real or not (passes or 2 * abs(gap) > CLEAR_LEAD):
        return []
    effect = "would change its place in the ranking" if passes else "may bias the estimates"
    text = (
        f"This fit's score is inexact, by enough that it {effect}. A particle filter puts the log-likelihood at "
        f"{fit.log_likelihood + gap:.2f} (standard error {stderr:.2f}), not {fit.log_likelihood:.2f}. "
        f"Take AICc differences under {2 * abs(gap) + CLEAR_LEAD:.0f} as ties."
    )
    return [Notice(APPROXIMATE, text)]
