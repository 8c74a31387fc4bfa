"""Whole numbers whose variance is their mean."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from calib._types import Array
from calib.noise.families.base import Family, deviance_residual


class Poisson(Family):
    name = "poisson"
    has_sigma = False
    whole_numbers = True
    filter_terms = "loss, slope, curvature = excess - count*distance, excess, mean"

    def __init__(self, values: Array, positive: Array, typical: Array) -> None:
        super().__init__(values, positive, typical)
        self.constant = float(-2 * (special.xlogy(self.y, self.y) - self.y - special.gammaln(self.y + 1)).sum())

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        return deviance_residual(self.y, expected, self.y - expected), np.zeros_like(expected)

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        return scipy.stats.poisson(expected)


FAMILY = Poisson
