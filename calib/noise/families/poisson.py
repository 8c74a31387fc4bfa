"""Whole numbers whose variance is their mean."""

from typing import Any

import numpy as np
import scipy

from calib.noise.families.base import Family
from calib.noise.families.stirling import stirling_remainder
from calib.support.types import Array


class Poisson(Family):
    name = "poisson"
    has_sigma = False
    whole_numbers = True

    def __init__(self, values: Array, positive: Array, typical: Array) -> None:
        super().__init__(values, positive, typical)
        self.constant = float(2 * stirling_remainder(self.y, np).sum())

    @staticmethod
    def half_deviance(count: Any, excess: Any, log_ratio: Any, variance: Any, functions: Any) -> Any:
        return excess - count * log_ratio

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        return scipy.stats.poisson(expected)


FAMILY = Poisson
