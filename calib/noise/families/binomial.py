"""Successes out of a known number of trials. The expected count is the trials times their chance.

The trials stand where other families have their variance: `sigma` is the root of their number.
"""

from typing import Any

import numpy as np
import scipy

from calib.noise.families.base import Family
from calib.noise.families.stirling import stirling_remainder
from calib.support.types import Array

_LEAST_CHANCE = 1e-6  # of a failure. Below it the logarithm goes on as a parabola, which turns a search back


class Binomial(Family):
    name = "binomial"
    has_sigma = False
    whole_numbers = has_trials = True

    @staticmethod
    def half_deviance(count: Any, excess: Any, log_ratio: Any, variance: Any, functions: Any) -> Any:
        failures = functions.fmax(variance - count, 1e-12)
        share = (failures - excess) / (_LEAST_CHANCE * variance)
        short = functions.fmin(share - 1, 0)
        log_failures = (
            functions.log(functions.fmax(share, 1) * _LEAST_CHANCE * variance / failures) + short - short**2 / 2
        )
        # A chance is at most one, so an expected count above the trials gains nothing.
        most = functions.log(variance / functions.fmax(count, 1e-12))
        return -count * functions.fmin(log_ratio, most) - failures * log_failures

    @staticmethod
    def spread(count: Any, variance: Any, functions: Any) -> Any:
        failures = functions.where(variance - count > 0.5, variance - count, 0.0)
        own, others, trials = (stirling_remainder(one, functions) for one in (count, failures, variance))
        return 2 * (own + others - trials)

    @staticmethod
    def distribution(expected: Array, sigma: Array) -> Any:
        trials = np.maximum(np.round(sigma**2), 1)
        return scipy.stats.binom(trials.astype(np.int64), np.minimum(expected / trials, 1))


FAMILY = Binomial
