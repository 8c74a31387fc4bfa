import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.likelihood.evaluate import Likelihood
from calib.study.recipe import read_recipe

REFERENCE = pd.DataFrame(
    {
        "mean": [0.54686, 0.027747, 0.80010, 0.024086, 34.035, 5.9359, 0.24806, 0.25102],
        "sd": [0.06306, 0.004155, 0.08937, 0.003528, 2.917, 0.5306, 0.04326, 0.04359],
    },
    ["r", "a", "m", "h", "N0", "P0", "sigma_obs_N", "sigma_obs_P"],
)


@pytest.fixture(scope="module")
def lynx_fit():
    priors = read_recipe("hudson-bay").priors
    return calib.fit("hudson_bay", "lotka_volterra", error="observation", priors=priors, profile=False)


def test_lynx_and_hare_match_stans_posterior(lynx_fit):
    posterior = lynx_fit.sample(seed=1)
    summary = posterior.summary.loc[REFERENCE.index]
    assert posterior.converged
    assert summary["rhat"].max() < 1.01
    assert summary[["ess", "ess_tail"]].min().min() > 1000
    assert ((summary["mean"] - REFERENCE["mean"]).abs() / REFERENCE["sd"]).max() < 0.1
    assert (summary["sd"] / REFERENCE["sd"] - 1).abs().max() < 0.07
    draws, derived = posterior.draws, posterior.derived
    assert derived.loc["equilibrium N", "q50"] == pytest.approx((draws["m"] / draws["h"]).median(), rel=0.01)
    assert derived.loc["period", "q50"] == pytest.approx(
        (2 * np.pi / np.sqrt(draws["r"] * draws["m"])).median(), rel=0.01
    )
    assert derived.loc["equilibrium is stable", "share"] == 0
    assert float(posterior.to_arviz().posterior["r"].mean()) == pytest.approx(summary.loc["r", "mean"])
    sizes = pytest.importorskip("arviz").ess(posterior.to_arviz())
    assert [float(sizes[name]) for name in summary.index] == pytest.approx(summary["ess"].tolist(), rel=0.3)


def test_a_prior_never_changes_the_fit(lynx_fit):
    assert lynx_fit.aic == pytest.approx(2 * 8 + 2 * 122.926, abs=0.01)


@pytest.mark.parametrize("steps", [1, 3, 10])
def test_a_short_run_is_flagged_and_the_seed_fixes_it(lynx_fit, steps):
    first, again, other = (lynx_fit.sample(seed, steps=steps, burn=0) for seed in (1, 1, 2))
    assert not first.converged
    assert "not converged" in first.warnings[0]
    assert first.draws.equals(again.draws)
    assert not first.draws.equals(other.draws)


def test_a_noise_term_on_its_floor_and_a_fixed_parameter_in_the_middle():
    fit = calib.fit("isle_royale", "lotka_volterra", error="state-space", fix={"h": 1.5e-4}, profile=False)
    assert fit.values["sigma_obs_N"] == pytest.approx(0.001)
    posterior = fit.sample(check_priors=False)
    assert posterior.converged
    assert "h" not in posterior.draws
    assert 0.005 < posterior.summary.loc["sigma_obs_N", "q50"] < 0.1
    assert posterior.summary.loc["m", "q50"] == pytest.approx(fit.values["m"], rel=0.2)


def test_an_optimum_of_exactly_zero():
    table = pd.DataFrame({"N": [10, 20, 20, 10, 10, 20, 20, 10]})
    fit = calib.fit(table, "exponential", error="observation", start={"r": 0}, fix={"sigma_obs_N": 0.3}, profile=False)
    summary = fit.sample(check_priors=False).summary.loc["r"]
    assert [summary["mean"], summary["sd"]] == pytest.approx([0, 0.3 / np.sqrt(42)], abs=0.003)


def test_what_the_counts_leave_to_the_prior_is_flagged():
    fit = calib.fit("hudson_bay", "lotka_volterra_logistic_prey", error="process", profile=False)
    flags = fit.sample().summary["flags"]
    assert flags["K"] == ["prior-sensitive"] or flags["K"] == ["mostly prior", "prior-sensitive"]
    assert flags["m"] == []


def test_with_the_likelihood_off_the_draws_are_the_priors(monkeypatch):
    priors = {
        "a": ("normal(1, 2)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        "b": ("lognormal(-1, 0.7)", stats.lognorm(0.7, scale=np.exp(-1))),
        "c": ("uniform(2, 5)", stats.uniform(2, 3)),
        "d": ("log-uniform(0.01, 10)", stats.loguniform(0.01, 10)),
        "e": ("half-normal(3)", stats.halfnorm(scale=3)),
        "f": ("gamma(3, 2)", stats.gamma(3, scale=0.5)),
        "g": ("beta(2, 5)", stats.beta(2, 5)),
        "N0": ("lognormal(1, 0.3)", stats.lognorm(0.3, scale=np.e)),
        "sigma_proc_N": ("half-normal(0.5)", stats.truncnorm(0.002, np.inf, 0, 0.5)),
        "sigma_obs_N": ("gamma(4, 10)", stats.gamma(4, scale=0.1)),
    }
    model = calib.Model("inert", {"N": "0*a*b*c*d*e*f*g"})
    texts = {name: text for name, (text, _) in priors.items()}
    fit = calib.fit(pd.DataFrame({"N": [3, 4, 2, 5]}), model, error="state-space", priors=texts, profile=False)
    monkeypatch.setattr(Likelihood, "at", lambda _, points, accuracy: np.zeros(len(points)))
    posterior = fit.sample(effective_size=5000, check_priors=False)
    for name, (_, distribution) in priors.items():
        assert stats.kstest(posterior.draws[name], distribution.cdf).statistic < 0.025, name
