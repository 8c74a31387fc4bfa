"""Small counts and heavy tails against an exact grid. The counts are simulated, but for Isle Royale's."""

import numpy as np
import pandas as pd
import pytest
from grid_filter import grid_filter
from scipy import stats

import calib
from calib.engine.run import PRECISE
from calib.interface.fit import result_of
from calib.likelihood.evaluate import Likelihood

DENSITIES = {
    "lognormal": lambda sigma: lambda count, size: stats.lognorm.pdf(count, sigma, scale=size),
    "normal": lambda sigma: lambda count, size: stats.norm.pdf(count, size, sigma),
    "poisson": lambda sigma: stats.poisson.pmf,
    "negative-binomial": lambda sigma: (
        lambda count, size: stats.nbinom.pmf(count, sigma**-2, 1 / (1 + size * sigma**2))
    ),
}


def ricker(family, capacity, sigma=None, df=None, gaps=()):
    """The values, the table, the options, and what the grid gives."""
    values = {"r": 0.5, "K": capacity, "N0": capacity, "sigma_proc_N": 0.15 if df else 0.3}
    values |= ({"sigma_obs_N": sigma} if sigma else {}) | ({"df_proc": df} if df else {})
    table = calib.simulate("ricker", values, range(30), family=family, seed=2)
    table.iloc[list(gaps)] = np.nan
    noise = stats.t(df, scale=0.15) if df else stats.norm(0, 0.3)
    span = np.log(capacity) + np.array([-7, 3])
    exact = grid_filter(
        lambda z: z + 0.5 * (1 - np.exp(z) / capacity),
        capacity,
        noise,
        DENSITIES[family](sigma),
        table["N"],
        *span,
        1000,
    )
    return values, table, {"error": "state-space", "family": family, "tails": "student" if df else "normal"}, exact


CASES = [
    (("poisson", 2), 0.04),
    (("poisson", 20), 0.04),
    (("poisson", 2000), 0.002),
    (("negative-binomial", 5, 0.4), 0.04),
    (("normal", 30, 4), 0.04),
    (("lognormal", 100, 0.02, 3), 0.02),
    (("lognormal", 100, 0.1, 3), 0.1),
    (("lognormal", 100, 0.02, 2, (4, 9, 10, 15, 16, 17)), 0.25),
    (("poisson", 5, None, 4), 0.1),
]


@pytest.mark.parametrize(("case", "tolerance"), CASES)
def test_the_filter_and_its_check_against_the_grid(case, tolerance, saved):
    values, table, options, (exact, _, _) = ricker(*case)
    fit = calib.fit(table, "ricker", fix=values, **options)
    assert fit.log_likelihood == pytest.approx(exact, abs=tolerance)
    check = saved(fit)["likelihood_check"]
    assert check["stderr"] < 0.2
    assert check["log_likelihood"] == pytest.approx(exact, abs=4 * check["stderr"])


@pytest.mark.parametrize("case", [("poisson", 5), ("poisson", 2000), ("lognormal", 100, 0.05, 3)])
def test_bands_and_residuals_follow_the_predictive_distribution(case):
    values, table, options, (_, grid, before) = ricker(*case)
    found = calib.fit(table, "ricker", fix=values, profile=False, **options).predictions
    counts = stats.poisson(np.exp(grid)) if case[0] == "poisson" else stats.lognorm(case[2], scale=np.exp(grid))

    def below(limits):
        return (before * counts.cdf(limits.to_numpy()[:, None])).sum(axis=1) / before.sum(axis=1)

    step = case[0] == "poisson"
    for end, share in (("lower", 0.025), ("upper", 0.975)):
        assert (below(found[end]) > share - 0.003).all()
        assert (below(found[end] - step) < share + 0.003).all()
    expected = stats.norm.ppf((below(found["count"]) + below(found["count"] - step)) / 2)
    np.testing.assert_allclose(found["residual"], expected, atol=0.05)


@pytest.mark.parametrize("with_gap", [False, True])
def test_exact_counts_have_students_density(with_gap):
    counts = calib.load("isle_royale")["moose"]
    values = {"r": 0.02, "N0": 500, "sigma_proc_N": 0.08, "df_proc": 1.5}
    # A later count after a gap brings in the filter, which must leave the earlier ones exact.
    table = pd.concat([counts, pd.Series([1500.0], [2021.0])]) if with_gap else counts
    fit = calib.fit(
        table.rename_axis("year").to_frame("N"), "exponential", error="process", tails="student", fix=values
    )
    steps, found = stats.t(1.5, np.append(np.log(500), np.log(counts)[:-1] + 0.02), 0.08), fit.predictions[:60]
    terms = Likelihood(result_of(fit).design).terms(result_of(fit).column, PRECISE)
    densities = -(terms.residual**2 + terms.spread + np.log(2 * np.pi))[:60, 0] / 2
    np.testing.assert_allclose(densities, steps.logpdf(np.log(counts)), atol=1e-7)
    np.testing.assert_allclose(np.log(found["upper"]), steps.ppf(0.975), atol=2e-3)
    np.testing.assert_allclose(found["residual"], stats.norm.ppf(steps.cdf(np.log(counts))), atol=2e-3)


def test_isle_royale_reaches_the_independent_maxima():
    options = {"error": "process", "profile": False}
    models = ["lotka_volterra", "lotka_volterra_logistic_prey"]
    held = calib.compare("isle_royale", models[0], tails=["normal", "student"], fix={"df_proc": 4}, **options).table
    assert held[["model", "tails"]].to_numpy().tolist() == [
        [model, tails] for tails in ("student", "normal") for model in ("lotka_volterra", "random_walk")
    ]
    assert held["log_likelihood"].tolist() == pytest.approx([-548.1837, -559.2846, -573.4653, -578.3512], abs=1e-3)
    free = calib.compare("isle_royale", models, tails="student", bounds={"df_proc": (1, None)}, **options)
    assert [fit.log_likelihood for fit in free.fits] == pytest.approx([-543.9160, -543.9160, -557.9703], abs=1e-3)
    assert [fit.values["df_proc"] for fit in free.fits] == pytest.approx([1.80, 1.80, 2.43], abs=0.01)
    assert calib.fit("isle_royale", models[0], tails="student", **options).values["df_proc"] == pytest.approx(2)


PAIR = {"r": 0.55, "a": 0.028, "h": 0.024, "m": 0.8, "N0": 30, "P0": 8, "sigma_proc_N": 0.1, "sigma_proc_P": 0.15}
TOTAL = calib.Model("total", {"N": "r*N - a*N*P", "P": "h*N*P - m*P"}, observables={"all": "N + P"})


@pytest.mark.parametrize("seen", [["N", "P"], ["N"], ["P", "all"]])
def test_with_light_tails_two_states_give_the_kalman_filters_likelihood(seen):
    values = PAIR | {f"sigma_obs_{name}": 0.1 for name in seen}
    table = calib.simulate(TOTAL, values, range(25), seed=1)[seen]
    table.iloc[[3, 4, 12], 0], table.iloc[8, -1] = np.nan, 0
    options = {"error": "state-space", "observe": {name: name for name in seen}}
    normal = calib.Problem(table, TOTAL, **options).log_likelihood(values)
    student = calib.Problem(table, TOTAL, tails="student", fix={"df_proc": 1e8}, **options).log_likelihood(values)
    assert student == pytest.approx(normal, abs=0.01)


def test_sigma_points_carry_a_correlation_as_the_kalman_filter_does():
    # Counts this large and this scattered have a normal logarithm in either family.
    model = calib.Model("linear", {"N": "c*N^0.5/P^0.3", "P": "d*N^0.6*P^0.4"}, "map")
    values = {"c": 63096, "d": 1, "N0": 1e6, "P0": 1e6, "sigma_proc_N": 0.02, "sigma_proc_P": 0.01}
    values |= {"sigma_obs_N": 0.01, "sigma_obs_P": 0.02}
    table = calib.simulate(model, values, range(20), seed=1).round()
    fits = [
        calib.fit(table, model, error="state-space", family=family, fix=values, profile=False)
        for family in ("lognormal", "negative-binomial")
    ]
    assert fits[1].log_likelihood == pytest.approx(fits[0].log_likelihood, abs=0.1)
    alone = {key: value for key, value in values.items() if key != "sigma_obs_P"}
    hidden = [
        calib.fit(table, model, error="state-space", family=family, observe={"N": "N"}, fix=alone).trajectories
        for family in ("lognormal", "negative-binomial")
    ]
    pd.testing.assert_frame_equal(*hidden, rtol=5e-4)


def test_the_null_keeps_the_family_and_old_calls_keep_their_rows():
    _, table, options, _ = ricker("poisson", 5)
    null = next(fit for fit in calib.compare(table, "ricker", profile=False, **options).fits if fit.k == 2)
    noise = stats.norm(0, null.values["sigma_proc_N"])
    exact = grid_filter(lambda z: z, null.values["N0"], noise, stats.poisson.pmf, table["N"], -4, 5)[0]
    assert (null.error, null.log_likelihood) == ("state-space", pytest.approx(exact, abs=0.15))
    rows = calib.compare(table, "ricker", family="poisson", profile=False).table
    assert set(zip(rows["model"], rows["error"], strict=True)) == {
        ("ricker", "observation"),
        ("random_walk", "process"),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tails": "student", "error": "observation"}, "--tails student.*observation"),
        ({"tails": "student", "family": "poisson"}, "Add --error state-space"),
        ({"tails": "cauchy"}, "cauchy"),
        ({"family": "poisson", "error": "process"}, "process error.*poisson"),
        ({"fix": {"df_proc": 4}}, "df_proc"),
        ({"tails": "student", "error": "process", "fix": {"df_proc": 0}}, "df_proc"),
    ],
)
def test_what_cannot_go_together_is_refused_by_name(options, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit("yellowstone", "logistic", prey="wolves", **options)


def test_normal_counts_cannot_win_by_a_spike_at_zero():
    table = ricker("poisson", 2)[1]
    fits = [
        calib.fit(table, "gompertz", error="state-space", family=family, profile=False)
        for family in ("normal", "poisson")
    ]
    assert (table["N"] == 0).sum() > 3
    assert fits[0].values["sigma_obs_N"] >= 0.4 - 1e-9
    assert fits[0].aicc > fits[1].aicc - 4


def test_the_interval_of_small_counts_takes_three_of_them_as_one():
    _, table, options, _ = ricker("poisson", 20)
    fit = calib.fit(table, "ricker", checks=False, **options)
    at_end = calib.fit(table, "ricker", fix={"r": fit.parameters.loc["r", "upper"]}, profile=False, **options)
    drop = 10 / 2 * np.log1p(stats.t(10 - 3).ppf(0.975) ** 2 / (10 - 3))
    assert fit.log_likelihood - at_end.log_likelihood == pytest.approx(drop, abs=0.02)
