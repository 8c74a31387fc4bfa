"""Each count's distribution given the earlier ones, and its quantile residual (Dunn & Smyth 1996, JCGS 5)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from calib.design.surveys import Counts
from calib.engine.layout import COMPONENTS
from calib.engine.run import Outcome
from calib.noise.families.base import Family
from calib.support.types import Array

BAND = np.array([0.025, 0.975])
_GRID = np.sinh(np.linspace(-5.5, 5.5, 121))  # in standard deviations
_FARTHEST = 40.0  # in a logarithm
_HALVINGS = 26
_RAREST = 1e-15


@dataclass(eq=False)
class Predictive:
    """Each count's own family around its predicted value. Arrays are `[count, set]`."""

    counts: Counts
    location: Array
    is_logarithmic: bool  # whether `location` is
    sigma: Array

    @property
    def expected(self) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.location) if self.is_logarithmic else self.location

    def band(self) -> Array:
        """The central 95% interval of each count, as `[2, count, set]`."""
        ends, expected = np.empty((2, *self.location.shape)), self.expected
        with np.errstate(all="ignore"):
            for rows, family in self.counts.by_family:
                ends[:, rows] = family.distribution(expected[rows], self.sigma[rows]).ppf(BAND[:, None, None])
        return ends

    def standardised(self, residual: Array) -> Array:
        """The residuals to show and to check, given the likelihood's own."""
        return residual


@dataclass(eq=False)
class StudentPredictive(Predictive):
    """From one exact count to the next, the logarithm is Student's with scale `sigma`."""

    freedom: Array  # [1, set]

    def band(self) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.location + self.sigma * special.stdtrit(self.freedom, BAND[:, None, None]))

    def standardised(self, residual: Array) -> Array:
        return _normal_scores(special.stdtr(self.freedom, self._scores))

    @property
    def _scores(self) -> Array:
        return (np.log(self.counts.values)[:, None] - self.location) / self.sigma


@dataclass(eq=False)
class MixedPredictive(Predictive):
    """The logarithm of the expected count is a mixture of normals, and `sigma` is the counting's alone."""

    weights: Array  # [count, set, component]
    variances: Array

    @classmethod
    def of(cls, counts: Counts, outcome: Outcome, sigma: Array) -> MixedPredictive:
        variances = outcome.variance[..., None]
        weights = np.broadcast_to(1.0, variances.shape)
        if outcome.mixtures.size:
            mixtures = outcome.mixtures.reshape(len(counts), 2, COMPONENTS, -1).transpose(1, 0, 3, 2)
            weights, added = mixtures[..., : COMPONENTS if mixtures[0, ..., 1:].any() else 1]
            variances = variances + added
        return cls(counts, outcome.expected, True, sigma, weights, np.maximum(variances, 1e-24))

    def band(self) -> Array:
        ends = np.empty((2, *self.location.shape))
        for rows, family in self.counts.by_family:
            for end, share in enumerate(BAND):
                low, high = self.location[rows] - _FARTHEST, self.location[rows] + _FARTHEST
                for _ in range(_HALVINGS):
                    middle = (low + high) / 2
                    is_above = self._cdf(rows, family, np.exp(middle)) >= share
                    low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
                ends[end, rows] = np.floor(np.exp(high)) if family.whole_numbers else np.exp(high)
        return ends

    def standardised(self, residual: Array) -> Array:
        """The quantile residuals. A whole number, or a censored zero, stands in the middle of its probability."""
        shares, counts = np.empty(self.location.shape), self.counts
        for rows, family in counts.by_family:
            made = (counts.positive if family.censors_zeros else counts.values)[rows, None]
            shares[rows] = self._cdf(rows, family, made)
            if family.whole_numbers:
                shares[rows] = (shares[rows] + self._cdf(rows, family, made - 1)) / 2
        censored = np.array([survey.family.censors_zeros for survey in counts.surveys])[counts.survey]
        return _normal_scores(shares / np.where(censored & (counts.values == 0), 2, 1)[:, None])

    def _cdf(self, rows: Array | slice, family: Family, counts: Array) -> Array:
        location, sigma = self.location[rows][..., None], self.sigma[rows][..., None]
        weights, variances, counts = self.weights[rows], self.variances[rows], counts[..., None]
        with np.errstate(all="ignore"):
            if family.is_lognormal:
                return (weights * special.ndtr((np.log(counts) - location) / np.sqrt(variances + sigma**2))).sum(axis=2)
            # Either the state or the counting may be far the sharper, so the grid is fine around both.
            size = np.maximum(counts, 0.5 if family.whole_numbers else sigma)
            blur = np.minimum(family.distribution(size, sigma).std() / size, 1)
            width = 1 / np.sqrt((weights / variances).sum(axis=2, keepdims=True))
            grids = np.broadcast_arrays(location + width * _GRID, np.log(size) + blur * _GRID)
            grid = np.sort(np.concatenate(grids, axis=2), axis=2).clip(location - _FARTHEST, location + _FARTHEST)
            scores = (grid - location)[..., None] / np.sqrt(variances[:, :, None])
            masses = np.diff((weights[:, :, None] * special.ndtr(scores)).sum(axis=3), prepend=0, append=1)
            middles = np.concatenate([grid[..., :1], (grid[..., 1:] + grid[..., :-1]) / 2, grid[..., -1:]], axis=2)
            return (masses * family.distribution(np.exp(middles), sigma).cdf(counts)).sum(axis=2)


def _normal_scores(shares: Array) -> Array:
    return special.ndtri(np.clip(shares, _RAREST, 1 - _RAREST))
