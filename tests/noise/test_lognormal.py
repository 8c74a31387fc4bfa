import numpy as np
from scipy import stats

from calib.noise.families.lognormal import Lognormal


def test_its_distribution_is_scipys():
    median, sigma = np.array([3.0, 400.0]), np.array([0.1, 0.8])
    own, theirs = Lognormal.distribution(median, sigma), stats.lognorm(sigma, scale=median)
    np.testing.assert_allclose(own.ppf(np.array([0.025, 0.9])), theirs.ppf([0.025, 0.9]))
    np.testing.assert_allclose(own.cdf(np.array([2.5, 900])), theirs.cdf([2.5, 900]))
    np.testing.assert_allclose(own.std(), theirs.std())
    draws = own.rvs((4000, 2), np.random.default_rng(0))
    assert stats.kstest(theirs.cdf(draws).ravel(), "uniform").pvalue > 0.01
