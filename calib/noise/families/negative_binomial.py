"""Whole numbers whose variance is `mean + (sigma*mean)^2`, so that sigma reads like the lognormal's."""

from typing import Any

import numpy as np
import scipy

from calib.noise.families.base import Family
from calib.noise.families.stirling import stirling_remainder
from calib.support.types import Array


class NegativeBinomial(Family):
    name = "negative-binomial"
    whole_numbers = True

    def __init__(self, values: Array, positive: Array, typical: Array) -> None:
        super().__init__(values, positive, typical)
        self.offsets = 2 * stirling_remainder(self.y, np)

    @staticmethod
    def half_deviance(count: Any, excess: Any, log_ratio: Any, variance: Any, functions: Any) -> Any:
        return (count + 1 / variance) * functions.log1p(excess / (count + 1 / variance)) - count * log_ratio

    @staticmethod
    def spread(count: Any, variance: Any, functions: Any) -> Any:
        remainders = stirling_remainder(1 / variance, functions) - stirling_remainder(count + 1 / variance, functions)
        return 2 * (remainders + functions.log1p(count * variance))

    @staticmethod
    def sigma_for(standard_error: Array, count: Array) -> Array:
        # No such count scatters less than a Poisson one.
        return np.sqrt(np.maximum((standard_error**2 - count) / count**2, 1e-6))

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        size = np.maximum(sigma, 1e-5) ** -2
        return scipy.stats.nbinom(size, size / (size + expected))


FAMILY = NegativeBinomial
