"""The numbers are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib

RNG = np.random.default_rng(1)
HOURS = RNG.uniform(2, 30, 14).round(1)
RATES = 3 * np.exp(0.1 * np.arange(14))
TABLE = pd.DataFrame({"year": range(14), "owls": RNG.poisson(HOURS * RATES), "hours": HOURS})
EFFORT = {"effort": {"owls": "hours"}, "profile": False}
DISTRIBUTIONS = {
    "lognormal": lambda mean, y: stats.lognorm(0.3, scale=mean).logpdf(y),
    "normal": lambda mean, y: stats.norm(mean, 0.3).logpdf(y),
    "poisson": lambda mean, y: stats.poisson(mean).logpmf(y),
    "negative-binomial": lambda mean, y: stats.nbinom(1 / 0.09, 1 / (1 + 0.09 * mean)).logpmf(y),
}


@pytest.mark.parametrize("family", DISTRIBUTIONS)
@pytest.mark.parametrize("error", ["observation", "state-space"])
def test_the_expected_count_is_proportional_to_it(family, error):
    values = {"r": 0.1, "N0": 3}
    values |= {} if family == "poisson" else {"sigma_obs_N": 0.3}
    values |= {"sigma_proc_N": 1e-7} if error == "state-space" else {}
    fit = calib.fit(TABLE, "exponential", family=family, error=error, fix=values, **EFFORT)
    assert fit.log_likelihood == pytest.approx(DISTRIBUTIONS[family](HOURS * RATES, TABLE["owls"]).sum(), rel=1e-5)


def test_a_poisson_fit_is_the_regression_with_an_offset():
    def loss(x):
        return -stats.poisson(HOURS * np.exp(x[0] + x[1] * np.arange(14))).logpmf(TABLE["owls"]).sum()

    best, fit = optimize.minimize(loss, [1, 0], tol=1e-9), calib.fit(TABLE, "exponential", family="poisson", **EFFORT)
    assert [np.log(fit.values["N0"]), fit.values["r"]] == pytest.approx(best.x, rel=1e-4)


def test_lognormal_counts_give_what_their_rates_would():
    rates = pd.DataFrame({"year": range(14), "owls": TABLE["owls"] / HOURS})
    both = [calib.compare(TABLE, "exponential", **EFFORT), calib.compare(rates, "exponential", profile=False)]
    np.testing.assert_allclose(both[0].table["aicc"] - both[1].table["aicc"], 2 * np.log(HOURS).sum(), atol=1e-3)
    np.testing.assert_allclose(*(one.hindcast()["rmse_ratio"].iloc[:2] for one in both), rtol=1e-3)
    np.testing.assert_allclose(*(one.forecast(2).table[["lower80", "median"]] for one in both), rtol=0.04)
    assert both[0].test(19).lead == pytest.approx(both[1].test(19).lead, abs=0.01)
    assert calib.trend(TABLE, effort={"owls": "hours"})["upper"].item() == pytest.approx(
        calib.trend(rates)["upper"].item()
    )


def test_no_effort_is_no_count():
    idle = TABLE.assign(hours=HOURS * (TABLE["year"] != 3))
    with pytest.raises(calib.InputError, match="a count at 3, where the effort hours is 0"):
        calib.fit(idle, "exponential", **EFFORT)
    assert calib.fit(idle.assign(owls=idle["owls"] * (idle["hours"] > 0)), "exponential", **EFFORT).n == 13


@pytest.mark.parametrize("error", ["observation", "state-space"])
def test_normal_readings_may_be_negative(error):
    readings, values = np.array([-0.03, 0.02, -0.01, 0.1, 0.2, 0.35]), {"r": 0.7, "N0": 0.01, "sigma_obs_N": 0.02}
    values |= {"sigma_proc_N": 1e-7} if error == "state-space" else {}
    ranking = calib.compare(pd.DataFrame({"od": readings}), "exponential", family="normal", error=error, fix=values)
    expected = stats.norm(0.01 * np.exp(0.7 * np.arange(6)), 0.02).logpdf(readings).sum()
    assert ranking.best.log_likelihood == pytest.approx(expected, abs=1e-4)
    assert ranking.table["status"].tolist() == ["ok", "ok"]
    with pytest.raises(calib.InputError, match="--family normal"):
        calib.fit(pd.DataFrame({"od": readings}), "exponential")
