import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib

MODEL = "lotka_volterra_logistic_prey"


@pytest.mark.parametrize(
    ("dataset", "first", "ratios", "numbers"),
    [
        ("isle_royale", 1989, [0.97, 0.99], [30, 30]),
        ("hudson_bay", 1912, [0.51, 0.47], [9, 9]),
        ("yellowstone", 2010, [1.29, 1.33], [8, 11]),
    ],
)
def test_hindcasts_match_the_reference(dataset, first, ratios, numbers):
    scores = calib.fit(dataset, MODEL, error="process", profile=False).hindcast(first).xs(1, level="horizon")
    assert scores["rmse_ratio"].tolist() == pytest.approx(ratios, abs=0.01)
    assert scores["n"].tolist() == numbers


def test_nothing_leaks_from_later_years():
    def predictions(table):
        options = {"observe": {"N": "moose"}, "covariates": {"r": "winter_nao"}, "window": (1959, 1985)}
        fit = calib.fit(table, "logistic", error="process", profile=False, **options)
        fit.hindcast(1980)
        return fit._hindcast.query("origin <= 1981")["predicted"].tolist()

    table, altered = calib.load("isle_royale"), calib.load("isle_royale")
    altered.loc[1982:, ["moose", "winter_nao"]] *= 7
    assert predictions(table) == predictions(altered)


def test_a_forecast_holds_all_three_uncertainties():
    # With the noise known and a flat prior, a drifting random walk has a normal forecast on the log scale.
    logs = 5 + np.cumsum(np.random.default_rng(0).normal(0.02, 0.2, 11))
    options = {"fix": {"sigma_proc_N": 0.2, "sigma_obs_N": 0.0}, "priors": {"r": "normal(0, 100)"}}
    fit = calib.fit(pd.DataFrame({"N": np.exp(logs)}), "exponential", error="state-space", profile=False, **options)
    table, drift = fit.forecast(10, threshold={"N": np.exp(logs[-1] - 0.1)}).table.loc["N"], np.diff(logs).mean()
    expected = stats.norm(logs[-1] + 10 * drift, 0.2 * np.sqrt(10 + 10**2 / 10)).ppf([0.025, 0.5, 0.975])
    assert np.log(table.loc[20, ["lower", "median", "upper"]]).tolist() == pytest.approx(expected, abs=0.1)
    assert table["chance_below"].iloc[0] == pytest.approx(stats.norm(drift, 0.2 * np.sqrt(1.1)).cdf(-0.1), abs=0.025)

    fit = calib.fit(
        pd.DataFrame({"N": np.exp(logs)}), "random_walk", error="observation", fix={"N0": 100, "sigma_obs_N": 0.3}
    )
    row = fit.forecast(1).table.iloc[0]
    assert [row["true_upper"], row["upper"]] == pytest.approx([100, 100 * np.exp(1.96 * 0.3)], rel=0.04)


def test_future_covariates_come_from_a_table_or_a_markov_chain():
    table = pd.DataFrame({"year": range(30), "N": 100 + np.arange(30) % 7, "snow": np.tile([1, 2, 3], 10)})
    model = calib.Model("snowed", {"N": "-b*snow*N"}, covariates=["snow"])
    fit = calib.fit(table, model, error="observation", fix={"b": 0.01, "N0": 100, "sigma_obs_N": 0.1})
    given = fit.forecast(3, future=pd.DataFrame({"year": [30, 31], "snow": [10, 20]}))
    assert given.table["true_upper"].iloc[-1] == pytest.approx(100 * np.exp(-0.01 * (60 + 30)))
    chain = fit.forecast(3).transitions
    assert chain.idxmax(axis=1).to_dict() == {"mild": "normal", "normal": "severe", "severe": "mild"}
    with pytest.raises(calib.InputError, match="needs snow for 32"):
        fit.forecast(4, future=pd.DataFrame({"year": [30, 31], "snow": [10, 20]}))


def test_smoothed_states_match_a_direct_gaussian_solution():
    from calib.inference.predictions import smoothed_states

    logs = np.array([2.0, 2.3, np.nan, 2.1, 2.6, 2.5])
    values = {"N0": np.exp(2.1), "sigma_proc_N": 0.2, "sigma_obs_N": 0.3}
    fit = calib.fit(pd.DataFrame({"N": np.exp(logs)}), "random_walk", error="state-space", fix=values)
    prior, seen = 0.2**2 * (1 + np.minimum.outer(range(6), range(6))), ~np.isnan(logs)
    expected = 2.1 + prior[:, seen] @ np.linalg.solve(prior[np.ix_(seen, seen)] + 0.3**2 * np.eye(5), logs[seen] - 2.1)
    np.testing.assert_allclose(np.log(smoothed_states(fit._case, values)["N"]["value"]), expected)
