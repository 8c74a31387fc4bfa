"""The distributions of a count around its expected value.

Each splits -2 log density into `residual^2 + spread + constant`. The residual is signed and vanishes where the count is
met, and the spread depends on the noise alone, so one least-squares search serves them all.
"""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from calib._types import Array
from calib.design.surveys import Counts
from calib.errors import InputError

_LOG_2PI = math.log(2 * math.pi)


class Family:
    """`expected` and `sigma` are `[count, set]`."""

    has_noise = True
    whole_numbers = False
    constant: float

    def __init__(self, counts: Counts) -> None:
        self.y = counts.values[:, None]
        fractional = np.flatnonzero(counts.values != np.round(counts.values))
        if self.whole_numbers and len(fractional):
            first = fractional[0]
            raise InputError(
                f"the Poisson and negative-binomial families need whole numbers, but "
                f"{counts.columns[counts.targets[first]]} is {counts.values[first]:g} at {counts.times[first]:g}. "
                "Use the lognormal or the normal family"
            )

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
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


class Lognormal(Family):
    """A zero is censored: it says only that the count lay below its limit."""

    def __init__(self, counts: Counts) -> None:
        super().__init__(counts)
        self.log_y = np.log(counts.positive)[:, None]
        self.zeros = np.flatnonzero(counts.values == 0)
        self.constant = float((_LOG_2PI + 2 * self.log_y[counts.values > 0]).sum())

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        return self.log_terms(np.log(expected), sigma)

    def log_terms(self, mean: Array, sigma: Array) -> tuple[Array, Array]:
        residual, spread = (self.log_y - mean) / sigma, 2 * np.log(sigma)
        if len(self.zeros):
            residual[self.zeros] = -np.sqrt(-2 * special.log_ndtr(residual[self.zeros]))
            spread[self.zeros] = 0
        return residual, spread

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        return stats.lognorm(sigma, scale=expected)


class Normal(Family):
    def __init__(self, counts: Counts) -> None:
        super().__init__(counts)
        self.typical = np.array([[counts.typical[target]] for target in counts.targets])
        self.constant = float((_LOG_2PI + 2 * np.log(self.typical)).sum())

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        return (self.y - expected) / sigma, 2 * np.log(sigma / self.typical)

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        return stats.norm(expected, sigma)


class Poisson(Family):
    has_noise = False
    whole_numbers = True

    def __init__(self, counts: Counts) -> None:
        super().__init__(counts)
        self.constant = float(-2 * (special.xlogy(self.y, self.y) - self.y - special.gammaln(self.y + 1)).sum())

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        return _signed_root(self.y, expected, self.y - expected), np.zeros_like(expected)

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        return stats.poisson(expected)


class NegativeBinomial(Family):
    """The variance is `mean + (sigma*mean)^2`, so sigma reads like the lognormal's."""

    whole_numbers = True
    constant = 0.0

    def terms(self, expected: Array, sigma: Array) -> tuple[Array, Array]:
        y, size = self.y, sigma**-2
        residual = _signed_root(y, expected, (y + size) * np.log1p((y - expected) / (expected + size)))
        at_own_mean = -special.betaln(size, y + 1) - np.log(y + size) - size * np.log1p(y / size)
        return residual, -2 * (at_own_mean + special.xlogy(y, y / (y + size)))

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        size = np.maximum(sigma, 1e-5) ** -2
        return stats.nbinom(size, size / (size + expected))


def _signed_root(y: Array, expected: Array, correction: Array) -> Array:
    """The deviance residual."""
    return np.sign(y - expected) * np.sqrt(np.maximum(2 * (special.xlogy(y, y / expected) - correction), 0))


FAMILIES: dict[str, type[Family]] = {
    "lognormal": Lognormal,
    "normal": Normal,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
}
