import emcee
import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from calib.design.priors import Prior
from calib.uncertainty.sampling import diagnostics
from calib.uncertainty.sampling.mixture import Mixture
from calib.uncertainty.sampling.moves import moves

SCALES = np.logspace(-2, 2, 6)
COVARIANCE = (0.6 + 0.4 * np.eye(6)) * np.outer(SCALES, SCALES)


@pytest.mark.parametrize("which", range(3))
def test_each_move_keeps_the_variances(which):
    rng, precision = np.random.RandomState(0), np.linalg.inv(COVARIANCE)
    start = rng.multivariate_normal(np.zeros(6), COVARIANCE, 400)
    # A proposal that is off centre and too wide, so that a wrong acceptance ratio would show.
    in_use = moves(Mixture.fitted(1.3 * start + 0.3 * SCALES, 2, rng), 0.5)
    assert len(in_use) == 3
    sampler = emcee.EnsembleSampler(
        200, 6, lambda x: -0.5 * np.einsum("wa,ab,wb->w", x, precision, x), moves=in_use[which][0], vectorize=True
    )
    sampler.run_mcmc(emcee.State(0.5 * start[:200], random_state=rng.get_state()), 1800)
    np.testing.assert_allclose(sampler.get_chain(discard=500, flat=True).var(axis=0), SCALES**2, rtol=0.07)


@pytest.mark.parametrize(("memory", "offset"), [(0, 0), (0.9, 0), (0.5, 1)])
def test_diagnostics_agree_with_arviz(memory, offset):
    import arviz  # not at the top: processes that first import it at the same moment collide on a file

    chains = lfilter([1], [1, -memory], np.random.default_rng(0).standard_t(4, (4, 1000))).round(1)
    chains[0] += offset
    assert diagnostics.rhat(chains) == pytest.approx(float(arviz.rhat(chains)), rel=1e-6)
    assert diagnostics.bulk_size(chains) == pytest.approx(float(arviz.ess(chains, method="bulk")), rel=0.01)
    tail = arviz.ess(chains, method="tail", prob=(0.05, 0.95))
    assert diagnostics.tail_size(chains) == pytest.approx(float(tail), rel=0.01)


@pytest.mark.parametrize(
    ("kind", "arguments", "distribution"),
    [
        ("normal", (1, 2), stats.truncnorm(-0.5, np.inf, loc=1, scale=2)),
        ("lognormal", (-1, 0.7), stats.lognorm(0.7, scale=np.exp(-1))),
        ("uniform", (2, 5), stats.uniform(loc=2, scale=3)),
        ("log-uniform", (0.01, 10), stats.loguniform(0.01, 10)),
        ("half-normal", (3,), stats.halfnorm(scale=3)),
        ("gamma", (3, 2), stats.gamma(3, scale=0.5)),
        ("beta", (2, 5), stats.beta(2, 5)),
    ],
)
def test_a_priors_quantiles_are_those_of_its_truncated_distribution(kind, arguments, distribution):
    shares = np.array([0.025, 0.5, 0.975])
    np.testing.assert_allclose(Prior(kind, arguments, (0, np.inf)).quantiles(shares), distribution.ppf(shares))
