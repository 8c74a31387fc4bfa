"""The distribution of each count, given the counts before it."""

from dataclasses import dataclass

import numpy as np

from calib._types import Array
from calib.design.surveys import Counts

BAND = np.array([0.025, 0.975])


@dataclass(frozen=True, eq=False)
class Predictive:
    """Arrays are `[count, set]`."""

    counts: Counts
    location: Array
    is_logarithmic: bool  # whether `location` is
    sigma: Array

    @property
    def expected(self) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.location) if self.is_logarithmic else self.location

    def band(self) -> Array:
        """`[2, count, set]`: where 95% of counts fall."""
        ends, expected = np.empty((2, *self.location.shape)), self.expected
        with np.errstate(all="ignore"):
            for rows, family in self.counts.by_family:
                ends[:, rows] = family.distribution(expected[rows], self.sigma[rows]).ppf(BAND[:, None, None])
        return ends

    def share_below(self) -> Array:
        """Of each count that was made. A whole number has half of its own chance below it."""
        shares, expected, counts = np.empty(self.location.shape), self.expected, self.counts
        with np.errstate(all="ignore"):
            for rows, family in counts.by_family:
                distribution = family.distribution(expected[rows], self.sigma[rows])
                made = (counts.positive if family.censors_zeros else counts.values)[rows, None]
                shares[rows] = distribution.cdf(made) - (distribution.pmf(made) / 2 if family.whole_numbers else 0)
        return shares
