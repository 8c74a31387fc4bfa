"""What a family of counts declares: one log density, and one distribution to draw from.

The density is split as -2 log p = residual^2 + spread + constant. The residual is the deviance residual (McCullagh and
Nelder 1989, Generalized Linear Models), and the spread depends on sigma alone, so least squares serves every family.
"""

import math
from typing import Any, ClassVar

import numpy as np

from calib.support.types import Array

LOG_2PI = math.log(2 * math.pi)


class Family:
    """A distribution of counts, bound to some counts. `expected` and `sigma` are `[count, set]`."""

    name: ClassVar[str]
    has_sigma = True
    sigma_in_counts = False  # whether sigma has the count's unit, and not that of its logarithm
    whole_numbers = False  # such counts scatter whatever sigma is
    has_trials = False
    censors_zeros = False
    may_be_negative = False
    is_lognormal = False  # if so, the Kalman filter's update is exact
    is_log_concave = True  # as a function of log(mean)
    constant = 0.0
    offsets: Array | float = 0.0  # the part of each count's spread that no parameter moves

    def __init__(self, values: Array, positive: Array, typical: Array) -> None:
        """Bind each count's value, that value with a zero raised to its limit, and the size of its series."""
        self.y, self._positive = values[:, None], positive[:, None]

    @staticmethod
    def half_deviance(count: Any, excess: Any, log_ratio: Any, variance: Any, functions: Any) -> Any:
        """log p(count | mean = count) - log p(count | mean), in NumPy or in SymPy, whichever `functions` stands for.

        `excess` is mean - count, `log_ratio` is log(mean/count) where the count is above zero, and `variance` sigma^2.
        """
        raise NotImplementedError

    @staticmethod
    def spread(count: Any, variance: Any, functions: Any) -> Any:
        """-2 log p(count | mean = count), less the count's offset and the family's `constant`."""
        return 0.0

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        """The residual and the spread of each count."""
        excess, log_ratio = expected - self.y, np.log(np.maximum(expected, 1e-300) / self._positive)
        deviance = 2 * self.half_deviance(self.y, excess, log_ratio, sigma**2, np)
        return -np.sign(excess) * np.sqrt(np.abs(deviance)), self.spread(
            self.y, sigma**2, np
        ) + self.offsets + np.zeros_like(sigma)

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
        """Random counts. An expected value of zero or NaN comes back as it is."""
        usable = np.isfinite(expected) & (expected > 0)
        counts = cls.distribution(np.where(usable, np.minimum(expected, 1e15), 1), np.maximum(sigma, 1e-300))
        return np.where(usable, counts.rvs(size=expected.shape, random_state=rng), expected)
