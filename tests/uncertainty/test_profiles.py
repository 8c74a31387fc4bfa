from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.fitting.result import FitResult
from calib.interface.fit import result_of
from calib.likelihood.evaluate import Likelihood
from calib.report import tables
from calib.uncertainty.profile_search import ProfileSearch


def test_intervals_and_errors_match_a_linear_regression():
    times = np.arange(12)
    logs = 3 + 0.1 * times + np.random.default_rng(1).normal(0, 0.2, 12)
    line = stats.linregress(times, logs)
    table = calib.fit(pd.DataFrame({"N": np.exp(logs)}), "exponential", error="observation").parameters
    row, squares = table.loc["r"], ((logs - line.intercept - line.slope * times) ** 2).sum()
    exact = np.sqrt(squares / stats.chi2(10).ppf([0.975, 0.025]))
    assert table.loc["sigma_obs_N", ["lower", "upper"]].tolist() == pytest.approx(exact, rel=3e-3)
    assert [row["lower"], row["upper"]] == pytest.approx(stats.t(10, line.slope, line.stderr).interval(0.95), abs=2e-4)
    assert row["stderr"] == pytest.approx(line.stderr * np.sqrt(10 / 12), rel=1e-3)


def test_holding_a_parameter_at_an_end_costs_the_critical_drop():
    fit = calib.fit("hudson_bay", "lotka_volterra", error="process")
    drop = 21 / 2 * np.log1p(stats.t(18).ppf(0.975) ** 2 / 18)
    for end in fit.parameters.loc["h", ["lower", "upper"]]:
        held = calib.fit("hudson_bay", "lotka_volterra", error="process", fix={"h": end}, profile=False)
        assert fit.log_likelihood - held.log_likelihood == pytest.approx(drop, abs=0.02)


def test_an_open_end_is_open():
    row = calib.fit("hudson_bay", "lotka_volterra_logistic_prey", error="process").parameters.loc["K"]
    assert row["upper"] == np.inf
    assert "open above" in row["flags"]
    assert 50 < row["lower"] < 1000


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_of_the_search_closes_no_interval(seed):
    # Along this ridge h grows as m squared, and reaches its limit while the likelihood is still level.
    fit = calib.fit("yellowstone", "arditi_ginzburg", error="observation", seed=seed)
    far = {"r": 0.573, "K": 16143, "a": 54.21, "h": 159.2, "Q": 0.38}
    held = calib.fit("yellowstone", "arditi_ginzburg", error="observation", fix={"m": 60}, start=far, profile=False)
    assert fit.log_likelihood - held.log_likelihood < 0.5
    assert (fit.parameters.loc["m", "upper"], fit.parameters.loc["Q", "lower"]) == (np.inf, 0)


def test_a_better_optimum_met_on_the_way_is_taken():
    best = result_of(calib.fit("hudson_bay", "lotka_volterra", error="process", profile=False))
    point = best.optimum.point + 0.05
    lower = Likelihood(best.design).at(point[None], best.optimum.accuracy)[0]
    fit = calib.Fit(FitResult.at(best.design, replace(best.optimum, point=point, log_likelihood=lower), 0))
    assert fit.log_likelihood < -117.3
    fit.profile()
    assert fit.log_likelihood == pytest.approx(-117.161, abs=0.002)


def test_an_uncounted_predator_has_no_scale():
    fit = calib.fit("hudson_bay", "lotka_volterra", observe={"N": "hare"}, error="observation", profile=False)
    assert "only a*P0 is determined" in " ".join(fit.warnings)
    assert fit.parameters.loc[["a", "P0"], "stderr"].isna().all()


def test_the_raw_threshold_model_has_rank_eight():
    equations = {
        "N": "alpha1*N*(1 - N/KE) - alpha2*betaE*N*P*(N/A - 1) - DE*N",
        "P": "alpha3*betaW*N*P*(1 - P/KP) - DN*P - sigma*P*(1 + P/KP)",
    }
    truth = {"alpha1": 0.045, "KE": 19000, "alpha2": 0.2, "betaE": 0.0016, "A": 3915, "DE": 0.032, "alpha3": 0.5}
    truth |= {"betaW": 4e-4, "KP": 170, "DN": 0.067, "sigma": 0.223}
    rest = {"N0": 16000, "P0": 20, "sigma_obs_N": 1e-4, "sigma_obs_P": 1e-4}
    model = calib.Model("raw", equations)
    table = calib.simulate(model, truth | rest, np.arange(0, 30, 0.25))
    fit = calib.fit(table, model, error="observation", fix=rest, start=truth, profile=False)
    assert fit.k - result_of(fit).curvature.flat.shape[1] == 8
    said = " ".join(fit.warnings)
    assert "alpha2*betaE" in said
    assert "alpha3*betaW" in said


def test_residual_checks_find_the_moose_crash_and_a_poor_trajectory():
    assert "moose in 1997" in " ".join(
        calib.fit("isle_royale", "lotka_volterra", error="process", profile=False).warnings
    )
    assert "autocorrelated" in calib.fit("isle_royale", "random_walk", error="observation", profile=False).flags


def test_an_end_beyond_which_the_model_fails_could_not_be_computed_and_is_not_open(saved):
    table = calib.simulate("exponential", {"r": 0.05, "N0": 50, "sigma_proc_N": 0.1}, range(15))
    plain = calib.fit(table, "exponential", error="process").parameters.loc["r"]
    wall = (plain["value"] + plain["upper"]) / 2
    model = calib.Model(
        "walled", {"N": f"N*({wall} - sqrt({wall} - r)*sqrt(abs({wall} - r)))"}, parameters={"r": {"bounds": [-1, 1]}}
    )
    fit = calib.fit(table, model, error="process", checks=False)
    row = fit.parameters.loc["r"]
    assert row["lower"] == pytest.approx(plain["lower"], abs=2e-4)
    assert (np.isnan(row["upper"]), row["flags"]) == (True, ["upper end could not be computed"])
    assert "to (could not be computed)" in tables.main_parameters(saved(fit)).as_text()


def test_a_search_passes_a_point_that_lay_on_a_lower_ridge():
    search = ProfileSearch(0, 1, 2.0, 10.0, 1.0, 2.5, np.zeros(1), 0.0)
    search.record(np.ones(1), 5.0)
    while search.state == "searching":
        value = search.proposal()[0]
        search.record(np.array([value]), value)
    assert search.end == pytest.approx(2.0, abs=0.01)
