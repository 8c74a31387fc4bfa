"""What a family declares.

Each splits -2 log density into `residual^2 + spread + constant`. The residual is signed and vanishes where the count is
met, and the spread depends on the noise alone, so one least-squares search serves them all.
"""

import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from calib._types import Array

LOG_2PI = math.log(2 * math.pi)


class Family:
    """An instance holds its counts. `expected` and `sigma` are `[count, set]`."""

    name: ClassVar[str]
    has_sigma = True
    sigma_in_counts = False  # whether sigma has the count's unit, and not that of its logarithm
    whole_numbers = False  # such counts scatter whatever sigma is
    censors_zeros = False
    may_be_negative = False
    # For the filter, unless the logarithm is normal: statements that set `loss` (half the squared residual), its
    # `slope` by log(mean) and a positive `curvature`. They read `count`, `mean`, `excess` (mean - count), `variance`
    # (sigma^2) and, where the count is above zero, `distance` (log(mean/count)).
    filter_terms = ""

    constant = 0.0

    def __init__(self, values: Array, positive: Array, typical: Array) -> None:
        """For each count: its value, the same with a zero raised to its limit, and the size of its series."""
        self.y = values[:, None]

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def spread(self, sigma: Array) -> Array:
        return self.terms(np.ones_like(sigma), sigma)[1]

    def log_terms(self, log_expected: Array, sigma: Array) -> tuple[Array, Array]:
        return self.terms(np.exp(log_expected), sigma)

    @staticmethod
    def sigma_for(standard_error: Array, count: Array) -> Array:
        """The sigma that gives a count this standard error."""
        raise NotImplementedError

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        """SciPy's distribution of the count."""
        raise NotImplementedError

    @classmethod
    def draw(cls, expected: Array, sigma: Array, rng: np.random.Generator) -> Array:
        usable = np.isfinite(expected) & (expected > 0)
        counts = cls.distribution(np.where(usable, np.minimum(expected, 1e15), 1), np.maximum(sigma, 1e-300))
        return np.where(usable, counts.rvs(size=expected.shape, random_state=rng), expected)


def deviance_residual(y: Array, expected: Array, correction: Array) -> Array:
    return np.sign(y - expected) * np.sqrt(np.maximum(2 * (special.xlogy(y, y / expected) - correction), 0))
