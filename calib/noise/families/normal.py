"""Normal errors, whose size does not depend on the count."""

from typing import Any

import numpy as np
import scipy

from calib.noise.families.base import LOG_2PI, Family
from calib.support.types import Array


class Normal(Family):
    name = "normal"
    sigma_in_counts = may_be_negative = True
    is_log_concave = False

    def __init__(self, values: Array, positive: Array, typical: Array) -> None:
        super().__init__(values, positive, typical)
        self.offsets = -2 * np.log(typical[:, None])  # so that the spread has no unit
        self.constant = float((LOG_2PI - self.offsets).sum())

    @staticmethod
    def half_deviance(count: Any, excess: Any, log_ratio: Any, variance: Any, functions: Any) -> Any:
        return excess**2 / (2 * variance)

    @staticmethod
    def spread(count: Any, variance: Any, functions: Any) -> Any:
        return functions.log(variance)

    @staticmethod
    def sigma_for(standard_error: Array, count: Array) -> Array:
        return standard_error

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        return scipy.stats.norm(expected, sigma)


FAMILY = Normal
