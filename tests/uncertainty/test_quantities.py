"""Named expressions as results. All counts here are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib

TIMES = np.arange(15)
LOGS = 4 + 0.1 * TIMES + np.random.default_rng(6).normal(0, 0.2, 15)
TABLE = pd.DataFrame({"N": np.exp(LOGS)})
EXPRESSIONS = {"later": "N0*exp(20*r)", "doubling": "log(2)/r", "loss": "-r", "twice": "2*N"}
MODEL = calib.Model("trend", {"N": "r*N"}, expressions=EXPRESSIONS)
LINE, COVARIANCE = np.polyfit(TIMES, LOGS, 1, cov=True)


def students(weights):
    return stats.t(13, LINE @ weights, np.sqrt(np.array(weights) @ COVARIANCE @ weights))


def test_a_quantity_has_the_regressions_interval():
    table = calib.fit(TABLE, MODEL, error="observation").quantities
    shares = np.array([0.5, 0.025, 0.975])
    assert (table.index.tolist(), table.columns.tolist()) == ([*EXPRESSIONS][:3], ["value", "lower", "upper"])
    np.testing.assert_allclose(table.loc["later"], np.exp(students([20, 1]).ppf(shares)), rtol=5e-3)
    np.testing.assert_allclose(table.loc["doubling"], np.log(2) / students([1, 0]).isf(shares), rtol=5e-3)
    np.testing.assert_allclose(table.loc["loss"], students([-1, 0]).ppf(shares), rtol=5e-3)


def test_a_quantity_has_a_posterior():
    flat = {"r": "uniform(0, 1)", "N0": "lognormal(4, 100)", "sigma_obs_N": "log-uniform(0.001, 10)"}
    row = calib.fit(TABLE, MODEL, error="observation", priors=flat, profile=False).sample().derived.loc["later"]
    expected = students([20, 1]).ppf([0.025, 0.5, 0.975])
    assert np.log(row[["q025", "q50", "q975"]].astype(float)).tolist() == pytest.approx(expected, abs=0.04)


def test_a_hidden_state_has_the_smoothers_band_with_the_parameters_uncertainty():
    model = calib.Model("seen", {"B": "0"}, observables={"N": "3*B"}, expressions={"share": "B/50"})
    fit = calib.fit(TABLE, model, error="state-space", fix={"sigma_proc_B": 0.1, "sigma_obs_N": 0.2})
    # A fitted start is a flat prior on the first state.
    prior = 1e4 + 0.1**2 * np.minimum.outer(TIMES, TIMES)
    gain = np.linalg.solve(prior + 0.2**2 * np.eye(15), prior).T
    mean, sd = gain @ (LOGS - np.log(3)), np.sqrt(np.diag(prior - gain @ prior))
    expected = np.exp(stats.norm(mean[:, None], sd[:, None]).ppf([0.5, 0.025, 0.975]))
    np.testing.assert_allclose(fit.trajectories.loc["B"], expected, rtol=1e-3)
    np.testing.assert_allclose(fit.trajectories.loc["share"], expected / 50, rtol=1e-3)


def test_quantities_reach_the_terminal_the_results_and_the_report(run, write, tmp_path):
    TABLE.rename_axis("year").to_csv(tmp_path / "counts.csv")
    write('[equations]\nN = "r*N"\n[expressions]\ndoubling = "log(2)/r"\ntwice = "2*N"\n', "trend.toml")
    done = run("fit", "counts.csv", "trend.toml", "--error", "observation", "--out", "out")
    saved = json.loads((tmp_path / "out" / "results.json").read_text())["fits"][0]["quantities"]["doubling"]
    expected = np.log(2) / students([1, 0]).isf([0.5, 0.025, 0.975])
    assert [saved[key] for key in ("value", "lower", "upper")] == pytest.approx(expected, rel=5e-3)
    for text in (done.stdout, (tmp_path / "out" / "report.html").read_text(encoding="utf-8")):
        assert f"doubling at {expected[0]:.3g}" in text
        assert "twice" in text


def test_an_expression_may_read_a_column_and_a_stray_name_is_named():
    expressions = {"density": "N/area", "growth": "r*rain", "slip": "R*2"}
    table = TABLE.assign(area=2.0 + TIMES, rain=1.0 + TIMES % 3)
    fix = {"r": 0.0, "N0": 60, "sigma_obs_N": 1}
    fit = calib.fit(table, calib.Model("m", {"N": "r*rain*N"}, expressions=expressions), error="observation", fix=fix)
    np.testing.assert_allclose(fit.trajectories.loc["density", "value"], 60 / table["area"])
    assert fit.trajectories.loc["growth", "value"].tolist() == [0] * 15
    assert "slip is not worked out, because R is no parameter and no column." in fit.warnings
