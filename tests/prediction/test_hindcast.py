import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import calib
from calib.interface.fit import result_of
from calib.prediction.hindcast import HINDCAST

MODEL = "lotka_volterra_logistic_prey"
# Noise that grows, so that a band fitted to the past misses some of what follows.
LOGS = 5 + np.cumsum(np.random.default_rng(3).normal(0.05, np.linspace(0.05, 0.3, 40)))
WALK = pd.DataFrame({"N": np.exp(LOGS)})


def refit(origin, drifts):
    """The drift, the noise and the AICc of a walk fitted up to the origin. Its first state is the first count."""
    steps, n, k = np.diff(LOGS[: origin + 1]), origin + 1, 2 + drifts
    drift = steps.mean() * drifts
    sigma = np.sqrt(((steps - drift) ** 2).sum() / n)
    log_likelihood = stats.norm(0, sigma).logpdf([0, *(steps - drift)]).sum() - LOGS[:n].sum()
    return drift, sigma, 2 * k * n / (n - k - 1) - 2 * log_likelihood


def expected_errors(horizon, models):
    errors, naive = [], []
    for origin in range(9, 40 - horizon):
        drift, _, aicc = np.transpose([refit(origin, drifts) for drifts in models])
        naive.append(LOGS[origin + horizon] - LOGS[origin])
        errors.append(special.softmax(-aicc / 2) @ (horizon * drift - naive[-1]))
    return np.array(errors), np.array(naive)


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


def test_errors_and_the_average_match_closed_forms():
    scores = calib.compare(WALK, "exponential", error="process", profile=False).hindcast(10).droplevel("error")
    for model, parts in (("exponential", [1]), ("random_walk", [0]), ("Akaike-weighted average", [1, 0])):
        for horizon in (1, 3):
            errors, naive = expected_errors(horizon, parts)
            expected = [np.linalg.norm(errors) / np.linalg.norm(naive), len(errors), 0]
            found = scores.loc[model, "N", horizon]
            assert found[["rmse_ratio", "n", "failed"]].tolist() == pytest.approx(expected, abs=1e-4)
    errors, naive = expected_errors(1, [1])
    without = [np.log(np.linalg.norm(np.delete(errors, i)) / np.linalg.norm(np.delete(naive, i))) for i in range(30)]
    found = np.log(scores.loc["exponential", "N", 1][["rmse_ratio", "rmse_upper"]])
    assert np.diff(found).item() == pytest.approx(stats.t(29).ppf(0.975) * np.sqrt(29) * np.std(without), rel=1e-3)


@pytest.mark.parametrize("horizon", [1, 3])
def test_bands_hold_the_parameters_uncertainty(horizon):
    # Under these priors the change ahead is Student's, and far wider than the estimates alone would make it.
    priors = {"r": "normal(0, 100)", "sigma_proc_N": "log-uniform(0.001, 100)"}
    fit = calib.fit(WALK[:20], "exponential", error="process", profile=False, priors=priors)
    scores, levels, own, naive, inside = fit.hindcast(6), np.array([0.025, 0.1, 0.5, 0.9, 0.975]), [], [], []
    for origin in range(5, 20 - horizon):
        steps, change = np.diff(LOGS[: origin + 1]), LOGS[origin + horizon] - LOGS[origin]
        ahead = stats.t(origin - 1, horizon * steps.mean(), steps.std(ddof=1) * np.sqrt(horizon + horizon**2 / origin))
        walk = stats.norm(0, np.sqrt(horizon * np.mean(steps**2)))
        for losses, miss in ((own, change - ahead.ppf(levels)), (naive, change - walk.ppf(levels))):
            losses.append(np.maximum(levels * miss, (levels - 1) * miss).sum())
        inside.append(ahead.cdf(change))
    shares = result_of(fit)[HINDCAST].predictions.query("horizon == @horizon")["share_below"]
    np.testing.assert_allclose(shares, inside, atol=0.05)
    assert scores.loc[("N", horizon), "interval_score"] == pytest.approx(sum(own) / sum(naive), rel=0.04)
    assert scores.loc[("N", horizon), "coverage"] == np.mean(np.abs(shares - 0.5) < 0.475)


def test_by_default_the_second_half_is_predicted():
    scores = calib.fit(WALK, "random_walk", error="process", profile=False).hindcast()
    assert scores["n"].tolist() == [20, 18]


@pytest.mark.parametrize("lag", [0, 1])
def test_drivers_are_standardised_on_the_past_and_unknown_ones_take_its_mean(lag):
    rng = np.random.default_rng(0)
    snow, taken = rng.uniform(20, 60, 41), rng.uniform(0, 20, 41)
    table = pd.DataFrame({"year": range(-1, 40), "N": [np.nan, *WALK["N"]], "snow": snow, "taken": taken})
    effect = "beta_r_snow" + "_lag1" * lag
    options = {"covariates": {"r": f"snow:lag={lag}"}, "removals": {"N": "taken"}, "fix": {"r": 0.02, effect: 0.1}}
    scores = calib.fit(table, "exponential", error="process", profile=False, **options).hindcast(30)
    for horizon in (1, 3):
        errors, origins = [], np.arange(29, 40 - horizon)
        for origin in origins:
            past, size = snow[1 - lag : origin + 1 - lag], np.exp(LOGS[origin])
            for step in range(horizon):
                now = snow[origin + 1 + step - lag] if step <= lag else past.mean()
                size -= taken[1 : origin + 1].mean() if step else taken[origin + 1]
                size *= np.exp(0.02 + 0.1 * (now - past.mean()) / past.std(ddof=1))
            errors.append(np.log(size) - LOGS[origin + horizon])
        ratio = np.linalg.norm(errors) / np.linalg.norm(LOGS[origins + horizon] - LOGS[origins])
        assert scores.loc[("N", horizon), "rmse_ratio"] == pytest.approx(ratio)


def test_whole_counts_are_scored_by_the_middle_of_their_step():
    counts = np.array([3, 5, 4, 2, 6, 0, 1, 8, 9, 4, 0, 12, 7, 1])
    fit = calib.fit(pd.DataFrame({"N": counts}), "random_walk", family="poisson", fix={"N0": 4})
    shares = stats.poisson(4).cdf(counts[5:]) - stats.poisson(4).pmf(counts[5:]) / 2
    assert fit.hindcast(5).loc[("N", 1), "coverage"] == pytest.approx((np.abs(shares - 0.5) < 0.475).mean())


def test_nothing_leaks_from_later_years():
    def predictions(table):
        options = {"observe": {"N": "moose"}, "covariates": {"r": "winter_nao"}, "window": (1959, 1985)}
        fit = calib.fit(table, "logistic", error="process", profile=False, **options)
        fit.hindcast(1980)
        return result_of(fit)[HINDCAST].predictions.query("origin <= 1981")["predicted"].tolist()

    table, altered = calib.load("isle_royale"), calib.load("isle_royale")
    altered.loc[1982:, ["moose", "winter_nao"]] *= 7
    assert predictions(table) == predictions(altered)
