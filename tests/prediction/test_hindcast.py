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


def expected_scores(horizon, models):
    errors, naive, shares = [], [], []
    for origin in range(9, 40 - horizon):
        drift, sigma, aicc = np.transpose([refit(origin, drifts) for drifts in models])
        weights, change = special.softmax(-aicc / 2), LOGS[origin + horizon] - LOGS[origin]
        errors.append(weights @ (horizon * drift - change))
        shares.append(weights @ stats.norm(horizon * drift, sigma * np.sqrt(horizon)).cdf(change))
        naive.append(change)
    inside = np.abs(np.array(shares) - 0.5) < 0.475
    return [np.linalg.norm(errors) / np.linalg.norm(naive), inside.mean(), len(errors), 0]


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


def test_errors_coverage_and_the_average_match_closed_forms():
    scores = calib.compare(WALK, "exponential", error="process", profile=False).hindcast(10).droplevel("error")
    for model, parts in (("exponential", [1]), ("random_walk", [0]), ("Akaike-weighted average", [1, 0])):
        for horizon in (1, 3):
            expected = expected_scores(horizon, parts)
            assert expected[1] < 0.9
            assert scores.loc[model, "N", horizon].tolist() == pytest.approx(expected, abs=1e-4)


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
