"""More series than states, and states that only copy others. All counts here are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib

RNG = np.random.default_rng(2)
LOGS = 4 + np.cumsum(RNG.normal(0, 0.4, 25))
KILLS = 3 * np.exp(LOGS) / (60 + np.exp(LOGS))
TABLE = pd.DataFrame({"N": np.exp(LOGS), "kills": KILLS * RNG.lognormal(0, 0.1, 25)})
SATURATING = calib.Model("fed", {"N": "0"}, observables={"kills": "a*N/(H + N)"})
VALUES = {"a": 3, "H": 60, "N0": 50, "sigma_proc_N": 0.4, "sigma_obs_kills": 0.1}


@pytest.mark.parametrize("order", [["N", "kills"], ["kills", "N"]])
@pytest.mark.parametrize(("error", "more"), [("process", {}), ("state-space", {"sigma_obs_N": 1e-6})])
def test_a_further_series_is_evaluated_at_the_counted_state(order, error, more):
    expected = stats.lognorm(0.4, scale=[50, *TABLE["N"][:-1]]).logpdf(TABLE["N"]).sum()
    expected += stats.lognorm(0.1, scale=KILLS).logpdf(TABLE["kills"]).sum()
    options = {"error": error, "observe": {name: name for name in order}, "fix": VALUES | more}
    assert calib.fit(TABLE, SATURATING, **options).log_likelihood == pytest.approx(expected, abs=1e-4)


def test_where_no_series_is_the_exact_one_the_row_says_why():
    model = calib.Model("indices", {"N": "0"}, observables={"air": "p*N", "ground": "q*N"})
    table = calib.compare(TABLE.set_axis(["air", "ground"], axis=1), model, fix={"p": 1}, profile=False).table
    row = table.query("model == 'indices' and error == 'process'").iloc[0]
    assert row["status"] == "not fitted"
    assert "air and ground cannot all be" in row["reason"]


def cycling():
    logs = [5.0, 5.5]
    for shock in np.random.default_rng(1).normal(0, 0.2, 58):
        logs.append(2 + 1.3 * logs[-1] - 0.7 * logs[-2] + shock)
    return np.array(logs)


@pytest.mark.parametrize(
    "model",
    [
        "delayed_gompertz",
        calib.Model("lagged", {"N": "c*N^b/lag(N, 1)^d"}, "map"),
        calib.Model("copied", {"N": "c*N^b/L^d", "L": "N"}, "map"),
    ],
)
def test_a_delay_is_an_autoregression(model):
    # The fitted start absorbs the first two counts, and the rest are a regression on the two before.
    logs = cycling()
    predictors = np.transpose([np.ones(58), logs[1:-1], logs[:-2]])
    residuals = np.append([0, 0], logs[2:] - predictors @ np.linalg.lstsq(predictors, logs[2:], rcond=None)[0])
    fit = calib.fit(pd.DataFrame({"N": np.exp(logs)}), model, error="process", profile=False)
    expected = stats.norm(0, residuals.std()).logpdf(residuals).sum() - logs.sum()
    assert (fit.k, fit.log_likelihood) == (6, pytest.approx(expected, abs=1e-4))
    assert "degenerate" not in fit.flags


def test_a_bound_frees_the_noise_of_a_copy():
    model = calib.Model("copied", {"N": "c*N^b/L^d", "L": "N"}, "map")
    table = pd.DataFrame({"N": np.exp(cycling())})
    assert "sigma_proc_L" in calib.Problem(table, model, error="process", bounds={"sigma_proc_L": (0.01, 1)}).names


def test_a_longer_lag_and_lag_as_a_plain_name():
    model = calib.Model("late", {"N": "lag*lag(N, 2)"}, "map")
    found = calib.simulate(model, {"lag": 2, "N0": 1, "lag1_N0": 10, "lag2_N0": 100}, range(6))["N"]
    assert found.tolist() == [1, 200, 20, 2, 400, 40]
    with pytest.raises(calib.InputError, match=r"lag.*difference equation"):
        calib.Model("late", {"N": "r*lag(N, 1)"})


def test_a_series_of_a_counted_states_past_keeps_its_own_error():
    model = calib.Model("late", {"N": "N"}, "map", observables={"kills": "a*lag(N, 1)"})
    values = {"a": 0.03, "N0": 50, "lag1_N0": 50, "sigma_proc_N": 0.4, "sigma_obs_kills": 0.5}
    before = np.array([50, *TABLE["N"][:-1]])
    expected = stats.lognorm.logpdf(TABLE, [0.4, 0.5], scale=before[:, None] * [1, 0.03]).sum()
    assert calib.fit(TABLE, model, error="process", fix=values).log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(("b1", "b2", "period"), [(0.58, -0.139, None), (1.5, -0.139, 2), (1, 0.5, 4)])
def test_a_delay_swings_only_if_the_swing_lasts_longest(b1, b2, period):
    found = calib.dynamics("delayed_gompertz", {"b1": b1, "b2": b2, "K": 400, "N0": 380}).equilibria["period"].iloc[-1]
    assert pd.isna(found) if period is None else found == pytest.approx(period)
