"""The compiled objective against SciPy's densities, and against NumPy's reading of ties, noise and constraints."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.engine.run import PRECISE
from calib.fitting.batch import batch_of
from calib.interface.problem import Problem
from calib.likelihood.evaluate import Likelihood
from calib.models.syntax import FUNCTIONS


def table(seed=0, years=20):
    """Simulated counts, with a zero, and other columns."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(30 + 2 * np.arange(years)).astype(float)
    counts[3] = 0
    columns = {"N": counts, "se": rng.uniform(2, 6, years), "snow": np.sin(np.arange(years)), "tried": 90.0}
    return pd.DataFrame(columns).rename_axis("year")


def likelihood(census, model="ricker", **options):
    return Likelihood(Problem(census, model, **{"error": "state-space"} | options)._design)


def points_of(one, number=40, spread=0.3):
    return one.space.clipped(np.random.default_rng(1).normal(0, spread, (number, len(one.space))))


DENSITIES = {
    "normal": lambda y, mean, sigma: stats.norm.logpdf(y, mean, sigma),
    "poisson": lambda y, mean, _: stats.poisson.logpmf(y, mean),
    "negative-binomial": lambda y, mean, sigma: stats.nbinom.logpmf(y, sigma**-2, 1 / (1 + mean * sigma**2)),
    "binomial": lambda y, mean, _: stats.binom.logpmf(y, 90, mean / 90),
    "lognormal": lambda y, mean, sigma: np.where(
        y > 0, stats.lognorm.logpdf(y, sigma, scale=mean), stats.lognorm.logcdf(y[y > 0].min() / 2, sigma, scale=mean)
    ),
}


@pytest.mark.parametrize("family", DENSITIES)
def test_each_family_has_scipys_density(family):
    census, trials = table(), {"trials": {"N": "tried"}} if family == "binomial" else {}
    one = likelihood(census, "exponential", error="observation", family=family, bounds={"r": (0, 0.03)}, **trials)
    named = one.space.by_name(one.space.values(points := points_of(one, spread=0.1)))
    mean = named["N0"] * np.exp(named["r"] * np.arange(20)[:, None])
    expected = DENSITIES[family](census[["N"]].to_numpy(), mean, named.get("sigma_obs_N")).sum(axis=0)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(one.at(points, PRECISE), expected, rtol=1e-11)


KINDS = {
    "tie": {"fix": {"N0": "share*K"}},
    "bounded tie": {"fix": {"N0": "a*b*K"}, "bounds": {"N0": (35, 55)}},
    "known errors": {"se": {"N": "se"}, "family": "normal"},
    "known and fitted errors": {"fix": {"sigma_obs_N": "sqrt((se/30)^2 + extra^2)"}},
    "process noise by year": {"fix": {"sigma_proc_N": "base*exp(0.3*snow + t/50)"}},
    "noise by a driven parameter": {"covariates": {"r": "snow"}, "fix": {"sigma_proc_N": "r/3"}},
    "negative-binomial": {"family": "negative-binomial", "tails": "student"},
    "constraint": {"model": calib.Model("m", {"N": "r*N*(1 - N/K)*(N + A)/K"}, constraints=["1.1*A < K"])},
    "function": {"model": lambda N, r, K: r * N * (1 - N / K)},
    **{name: {"fix": {"r": f"0.2 + {name}(x/2{', 0.5' * (name in ('min', 'max'))})^2/9"}} for name in FUNCTIONS},
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_lane_reads_its_own_dataset_as_numpy_does(kind):
    own = [likelihood(table(seed, years), **KINDS[kind]) for seed, years in enumerate((20, 20, 14))]
    batch, owners = batch_of(own), np.random.default_rng(0).integers(3, size=40)
    points = batch.clipped(points_of(own[0]), owners)
    expected = [own[i](own[i].space.values(point[None]), PRECISE)[0] for point, i in zip(points, owners, strict=True)]
    assert 5 < np.isfinite(expected).sum() <= (35 if kind in ("bounded tie", "constraint") else 40)
    np.testing.assert_allclose(batch.log_liks(points, owners, PRECISE), expected, rtol=1e-8)


def test_a_joint_fit_is_the_sum_of_its_sites():
    census = pd.concat([table(seed, 20 - seed).assign(site=name) for seed, name in enumerate("ABC")])
    one = likelihood(census, by="site", share="r", fix={"N0": "K/2"})
    points = points_of(one)
    found, expected = one.compiled(points, PRECISE, wants_terms=True), one.terms(one.space.values(points), PRECISE)
    np.testing.assert_allclose(found.log_liks, expected.log_likelihood, rtol=1e-11)
    np.testing.assert_allclose(found.residual, expected.residual.T, atol=1e-11)
