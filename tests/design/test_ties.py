"""Parameters fixed to expressions. All counts here are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib

RNG, TIMES = np.random.default_rng(3), np.arange(16)
PAIR = calib.Model("pair", {"N": "r*N", "P": "s*P"})
LOGS = np.array([5 + 0.1 * TIMES + RNG.normal(0, 0.1, 16), 3 + 0.05 * TIMES + RNG.normal(0, 0.3, 16)])
TABLE = pd.DataFrame(np.exp(LOGS.T), columns=["N", "P"])


def regression(*columns):
    """Of both series' logarithms, with one variance: the coefficients, that s.d., and the log-likelihood."""
    predictors = np.transpose([np.concatenate(np.broadcast_arrays(*column, TIMES)[:2]) for column in columns])
    coefficients = np.linalg.lstsq(predictors, LOGS.ravel(), rcond=None)[0]
    residuals = LOGS.ravel() - predictors @ coefficients
    return coefficients, residuals.std(), stats.norm(0, residuals.std()).logpdf(residuals).sum() - LOGS.sum()


def tied(fix, model=PAIR, **options):
    return calib.fit(TABLE, model, error="observation", fix=fix, **options)


def test_a_pattern_gives_all_surveys_one_error():
    fit = tied({"sigma_obs_*": "sigma"})
    _, sigma, expected = regression((1, 0), (0, 1), (TIMES, 0), (0, TIMES))
    assert (fit.k, fit.log_likelihood) == (5, pytest.approx(expected, abs=1e-6))
    assert [fit.values[name] for name in ("sigma", "sigma_obs_N", "sigma_obs_P")] == pytest.approx([sigma] * 3, 1e-4)
    assert "sigma is no parameter of pair and no column, so it is fitted as a new one." in fit.warnings
    ends = sigma * np.sqrt(32 / stats.chi2(28).ppf([0.975, 0.025]))
    assert fit.parameters.loc["sigma_obs_P", ["lower", "upper"]].tolist() == pytest.approx(ends, rel=0.01)


@pytest.mark.parametrize("in_the_file", [False, True])
def test_a_tie_holds_in_the_fit_its_profile_and_problem(in_the_file):
    model = calib.Model("pair", PAIR.equations, parameters={"s": {"fixed": "r/2"}}) if in_the_file else PAIR
    fix = {"sigma_obs_P": "sigma_obs_N"} | ({} if in_the_file else {"s": "r/2"})
    fit, (coefficients, sigma, expected) = tied(fix, model), regression((1, 0), (0, 1), (TIMES, TIMES / 2))
    assert (fit.k, fit.log_likelihood) == (4, pytest.approx(expected, abs=1e-6))
    assert fit.values["s"] == pytest.approx(coefficients[2] / 2, rel=1e-4)
    stderr = sigma * np.sqrt(32 / 29 / (1.25 * 16 * TIMES.var()))
    ends = stats.t(29, coefficients[2], stderr).interval(0.95)
    assert fit.parameters.loc["r", ["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.02 * stderr)
    problem = calib.Problem(TABLE, model, fix=fix)
    assert set(problem.names) == {"r", "N0", "P0", "sigma_obs_N"}
    assert problem.log_likelihood({name: fit.values[name] for name in problem.names}) == pytest.approx(expected)


def test_posteriors_forecasts_and_hindcasts_keep_a_tie():
    fit = tied({"s": "r", "P0": "N0/10", "sigma_obs_*": "sigma"}, profile=False)
    table = fit.forecast(3).table["true_upper"]
    np.testing.assert_allclose(table["P"], table["N"] / 10)
    assert set(fit.posterior.draws) >= {"r", "N0", "sigma"}

    def error(origin):
        past = LOGS[:, : origin + 1] + [[0], [np.log(10)]]
        line = np.polyfit(TIMES[: origin + 1], past.mean(axis=0), 1)
        return np.polyval(line, origin + 1) - LOGS[0, origin + 1]

    expected = np.linalg.norm([error(origin) for origin in (12, 13, 14)]) / np.linalg.norm(np.diff(LOGS[0, 12:]))
    assert fit.hindcast(13).loc[("N", 1), "rmse_ratio"] == pytest.approx(expected, rel=1e-3)


def test_the_null_model_keeps_a_tie_of_the_noise():
    ranking = calib.compare(TABLE, PAIR, error="process", fix={"sigma_proc_P": "sigma_proc_N"}, profile=False)
    (null,) = [fit for fit in ranking.fits if fit.model.name == "random_walk"]
    steps = np.diff(LOGS, prepend=LOGS[:, :1])
    expected = stats.norm(0, np.sqrt(np.mean(steps**2))).logpdf(steps).sum() - LOGS.sum()
    assert (null.k, null.log_likelihood) == (3, pytest.approx(expected, abs=1e-5))


def test_process_noise_may_follow_a_column():
    table = TABLE[["N"]].assign(harsh=1.0 + TIMES % 3)
    fit = calib.fit(table, "random_walk", observe={"N": "N"}, error="process", fix={"sigma_proc_N": "c*harsh"})
    steps, sizes = np.diff(LOGS[0], prepend=LOGS[0, 0]), np.append(1, table["harsh"][:-1])
    best = optimize.minimize_scalar(lambda c: -stats.norm(0, c * sizes).logpdf(steps).sum(), bounds=(0.01, 1))
    assert fit.log_likelihood == pytest.approx(-best.fun - LOGS[0].sum(), abs=1e-5)


@pytest.mark.parametrize(
    ("fix", "message"),
    [
        ({"r": "s", "s": "2*r"}, r"r = s and s = 2\*r: .* circle"),
        ({"r": "r/2"}, "r = r/2: .* circle"),
        ({"r": "s +"}, "cannot fix r"),
        ({"tau_*": "s"}, r"tau_\*"),
    ],
)
def test_a_tie_that_cannot_hold_is_refused_by_name(fix, message):
    with pytest.raises(calib.InputError, match=message):
        tied(fix)


def test_the_command_and_a_recipe_take_ties(run, write, tmp_path):
    TABLE.rename_axis("year").to_csv(tmp_path / "pair.csv")
    write('[equations]\nN = "r*N"\nP = "s*P"\n', "pair.toml")
    write('data = "pair.csv"\nmodels = ["pair.toml"]\nerror = "observation"\nfix = { "sigma_obs_*" = "c" }', "r.toml")
    expected = regression((1, 0), (0, 1), (TIMES, 0), (0, TIMES))[2]
    for words in (
        ("run", "r.toml"),
        ["fit", "pair.csv", "pair.toml", "--error", "observation", "--fix", "sigma_obs_*=c"],
    ):
        assert "tied to c" in run(*words, "--out", "out", "--no-report").stdout
        best = json.loads((tmp_path / "out" / "results.json").read_text())["fits"][0]
        assert (best["k"], best["log_likelihood"]) == (5, pytest.approx(expected, abs=1e-6))


def test_the_bounds_of_a_tied_parameter_hold_the_one_behind_it():
    fit = tied({"s": "r/2"}, bounds={"s": (0.06, 0.08)})
    assert fit.log_likelihood == pytest.approx(tied({"r": 0.12, "s": 0.06}).log_likelihood, abs=1e-4)
    assert "not identified" not in fit.flags


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": {"s": "r"}, "priors": {"s": "normal(0, 1)"}}, "s is tied.*--prior"),
        ({"fix": {"s": "c*rain"}, "bounds": {"s": (0, 1)}}, "s is tied.*--bound"),
        ({"fix": {"s": "c*year"}}, "time column, year"),
        ({"fix": {"sigma_obs_N": "c*year"}}, "time column, year"),
    ],
)
def test_what_a_tie_would_ignore_is_refused(options, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(TABLE.assign(year=2000 + TIMES, rain=1 + TIMES % 3), PAIR, error="observation", **options)
