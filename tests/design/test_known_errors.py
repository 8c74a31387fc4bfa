"""Standard errors from the table, and a family for each series. All counts here are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib

RNG, TIMES = np.random.default_rng(5), np.arange(14)
COUNTS = np.round(200 * np.exp(0.08 * TIMES + RNG.normal(0, 0.15, 14)))
ERRORS = np.round(COUNTS * RNG.uniform(0.1, 0.5, 14))
TABLE = pd.DataFrame({"year": 2000 + TIMES, "elk": COUNTS, "se": ERRORS})
SIGMAS = np.sqrt(np.log(1 + (ERRORS / COUNTS) ** 2))


def trend(table=TABLE, **options):
    return calib.fit(table, "exponential", **{"prey": "elk", "error": "observation"} | options)


@pytest.mark.parametrize(
    "options", [{"se": {"elk": "se"}}, {"se": {"N": "se"}}, {"fix": {"sigma_obs_N": "sqrt(log(1 + (se/elk)^2))"}}]
)
def test_known_errors_give_a_weighted_regression(options):
    fit = trend(**options)
    line, covariance = np.polyfit(TIMES, np.log(COUNTS), 1, w=1 / SIGMAS, cov="unscaled")
    counts = stats.lognorm(SIGMAS, scale=np.exp(np.polyval(line, TIMES)))
    assert (fit.k, fit.log_likelihood) == (2, pytest.approx(counts.logpdf(COUNTS).sum(), abs=1e-6))
    ends = stats.norm(line[0], np.sqrt(covariance[0, 0])).interval(0.95)
    assert fit.parameters.loc["r", ["lower", "upper"]].tolist() == pytest.approx(ends, abs=2e-4)
    np.testing.assert_allclose(fit.predictions["upper"], counts.ppf(0.975), rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "density"),
    [
        ("normal", lambda mean: stats.norm(mean, ERRORS).logpdf(COUNTS)),
        (
            "negative-binomial",
            lambda mean: stats.nbinom(n := COUNTS**2 / (ERRORS**2 - COUNTS), n / (n + mean)).logpmf(COUNTS),
        ),
    ],
)
def test_a_standard_error_is_converted_for_the_family(family, density):
    best = optimize.minimize(lambda x: -density(np.exp(x[0] + x[1] * TIMES)).sum(), [5, 0.1], method="Nelder-Mead")
    assert trend(family=family, se={"elk": "se"}, profile=False).log_likelihood == pytest.approx(-best.fun, abs=1e-4)


def test_the_filter_and_the_null_use_each_counts_own_error():
    ranking = calib.compare(TABLE, "logistic", prey="elk", se={"elk": "se"}, profile=False)
    (null,) = [fit for fit in ranking.fits if fit.model.name == "random_walk"]

    def loss(x):
        covariance = np.exp(2 * x[1]) * (1 + np.minimum.outer(TIMES, TIMES)) + np.diag(SIGMAS**2)
        return np.log(COUNTS).sum() - stats.multivariate_normal(np.full(14, x[0]), covariance).logpdf(np.log(COUNTS))

    assert (null.k, null.log_likelihood) == (2, pytest.approx(-optimize.minimize(loss, [5, -2]).fun, abs=1e-4))
    assert "cannot use --se" in ranking.table.query("status == 'not fitted'")["reason"].item()


def test_a_blank_beside_a_count_offers_fill():
    table = TABLE.assign(se=TABLE["se"].mask(TIMES == 4))
    with pytest.raises(calib.InputError, match=r"se has no value for 2004.*--fill"):
        trend(table, se={"elk": "se"})
    filled = trend(table, se={"elk": "se"}, fill="previous")
    assert filled.log_likelihood == pytest.approx(trend(table.ffill(), se={"elk": "se"}).log_likelihood)
    assert trend(table.assign(elk=TABLE["elk"].mask(TIMES == 4)), se={"elk": "se"}).n == 13


@pytest.mark.parametrize(
    "columns",
    [
        {"SE": ERRORS},
        {"elk_cv": ERRORS / COUNTS},
        {"lower": COUNTS - 1.96 * ERRORS, "upper": COUNTS + 1.96 * ERRORS},
    ],
)
def test_a_note_gives_the_option_that_would_use_an_error_column(columns):
    table = TABLE[["year", "elk"]].assign(**columns)
    (note,) = [warning for warning in trend(table, profile=False).warnings if "--se" in warning]
    series, text = note.split("--se ")[1].strip("'").split("=")
    fit = trend(table, se={series: text}, profile=False)
    assert fit.log_likelihood == pytest.approx(trend(se={"elk": "se"}, profile=False).log_likelihood, abs=0.01)
    assert not any("--se" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se": {"deer": "se"}}, "deer"),
        ({"se": {"elk": "sd"}}, "sd"),
        ({"se": {"elk": "1 - se"}}, "cannot be -"),
        ({"se": {"elk": "se"}, "family": "poisson"}, "--se cannot go with the poisson"),
        ({"se": {"elk": "se"}, "fix": {"sigma_obs_N": 0.1}}, "no sigma_obs_N to set"),
        ({"family": {"deer": "normal"}}, "deer"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(calib.InputError, match=message):
        trend(**options)


def test_the_figure_draws_the_errors():
    bars = trend(family="normal", se={"elk": "se"}).plot().collections
    segments = next(bar.get_segments() for bar in bars if hasattr(bar, "get_segments"))
    np.testing.assert_allclose([np.ptp(one[:, 1]) for one in segments], 2 * 1.96 * ERRORS, rtol=2e-3)


def test_each_series_may_have_its_own_family():
    calves = RNG.poisson(0.02 * COUNTS)
    model = calib.Model("herd", {"N": "r*N"}, observables={"calves": "f*N"})
    options = {"observe": {"N": "elk", "calves": "calves"}, "error": "observation", "profile": False}
    fit = calib.fit(TABLE.assign(calves=calves), model, family={"calves": "poisson"}, **options)

    def loss(x):
        herd = np.exp(x[0] + x[1] * TIMES)
        counted = stats.lognorm(np.exp(x[2]), scale=herd).logpdf(COUNTS)
        return -(counted + stats.poisson(np.exp(x[3]) * herd).logpmf(calves)).sum()

    assert (fit.k, fit.log_likelihood) == (4, pytest.approx(-optimize.minimize(loss, [5, 0.1, -2, -4]).fun, abs=1e-4))
