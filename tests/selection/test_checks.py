"""The checks that calib makes unasked. The counts are simulated, but for Isle Royale's."""

import json

import numpy as np
import pandas as pd
import pytest
from grid_filter import grid_filter
from scipy import stats

import calib
from calib.interface.fit import result_of
from calib.likelihood.particles import particle_log_likelihoods

LINEAR = calib.Model("linear", {"N": "c*N^0.5/P^0.3", "P": "d*N^0.6*P^0.4"}, "map", observables={"I": "q*P"})
VALUES = {"c": 40, "d": 1, "q": 3, "N0": 100, "P0": 100, "sigma_proc_N": 0.2, "sigma_proc_P": 0.1}


@pytest.mark.parametrize("errors", [{}, {"sigma_obs_N": 0.001, "sigma_obs_I": 0.3}])
def test_the_particle_filter_gives_the_kalman_filters_likelihood_on_a_linear_model(errors, saved):
    table = calib.simulate(LINEAR, VALUES | errors, range(30), seed=1)[["N", "I"]]
    table.iloc[[3, 4, 12], 0] = np.nan
    fit = calib.fit(table, LINEAR, error="state-space" if errors else "process", fix=VALUES | errors)
    result = result_of(fit)
    runs = particle_log_likelihoods(result.design.site, result.column, 10, 2000, np.random.default_rng(0)).sum(axis=0)
    assert runs.mean() == pytest.approx(fit.log_likelihood, abs=0.08)
    assert saved(fit)["likelihood_check"] is None


def test_the_check_takes_a_zero_as_censored_and_an_exact_curved_count_as_exact(saved):
    values = {"N0": 4, "sigma_proc_N": 0.6}
    counts = np.array([4, 2, 0, 0, 3, 6, 0, 9.0])
    fit = calib.fit(pd.DataFrame({"N": counts}), "random_walk", error="state-space", fix=values | {"sigma_obs_N": 0.1})

    def density(count, size):
        return stats.lognorm.pdf(count, 0.1, scale=size) if count else stats.lognorm.cdf(1, 0.1, scale=size)

    check, exact = saved(fit)["likelihood_check"], grid_filter(lambda z: z, 4, stats.norm(0, 0.6), density, counts)[0]
    assert check["log_likelihood"] == pytest.approx(exact, abs=0.01 + 4 * check["stderr"])

    sizes = np.array([4, 3, 5, 7, 6, 4.0])
    model = calib.Model("curved", {"N": "0"}, observables={"I": "N + 2"})
    fit = calib.fit(pd.DataFrame({"I": sizes + 2}), model, error="process", fix={"N0": 4, "sigma_proc_N": 0.3})
    check, exact = saved(fit)["likelihood_check"], stats.lognorm.logpdf(sizes, 0.3, scale=[4, *sizes[:-1]]).sum()
    assert check["log_likelihood"] == pytest.approx(exact, abs=0.02 + 4 * check["stderr"])


@pytest.mark.parametrize(("r", "noise", "is_warned"), [(1.9, 0.05, False), (2.8, 0.8, True)])
def test_a_filter_out_of_its_depth_is_a_warning(r, noise, is_warned):
    values = {"r": r, "K": 100, "N0": 100, "sigma_proc_N": noise / 2, "sigma_obs_N": noise}
    table = calib.simulate("ricker", values, range(60), seed=1)
    fit = calib.fit(table, "ricker", error="state-space", fix=values)
    exact = grid_filter(
        lambda z: z + r * (1 - np.exp(z) / 100),
        100,
        stats.norm(0, noise / 2),
        lambda count, size: stats.lognorm.pdf(count, noise, scale=size),
        table["N"],
        low=-20,
    )[0]
    assert (
        (abs(exact - fit.log_likelihood) > 1) == any("score is inexact" in text for text in fit.warnings) == is_warned
    )


def test_isle_royales_capacity_does_not_survive_heavy_tails(run, tmp_path):
    models = ["lotka_volterra_logistic_prey", "lotka_volterra"]
    done = run("compare", "isle_royale", *models, "--error", "process", "--out", "out", "--no-report")
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert [fit["log_likelihood"] for fit in results["fits"]] == pytest.approx(
        [-568.4106, -573.4653, -578.3512], abs=1e-3
    )
    check = results["tails_check"]
    assert (check["winner_survives"], check["changed"]["K"]) == (False, "is no longer determined")
    assert [(one["column"], one["time"]) for one in check["outliers"]] == [("moose", 1997), ("wolves", 2015)]
    assert [fit["model"] for fit in check["fits"]] == [*models, "random_walk"]
    assert check["fits"][2]["log_likelihood"] == pytest.approx(-557.9703, abs=1e-3)
    assert "--tails normal --tails student" in done.stdout.split("Findings")[1]


def test_bulk_work_is_not_checked_unless_asked(run, tmp_path):
    def is_checked(**options):
        fit = calib.fit("isle_royale", "exponential", prey="moose", error="process", **options)
        said = any("heavy tails" in text for text in fit.warnings)
        assert bool(calib.load_results(fit.report(tmp_path / "one").parent)["tails_check"]) == said
        return said

    assert [is_checked(), is_checked(profile=False), is_checked(profile=False, checks=True)] == [True, False, True]
    calib.load("isle_royale")[["moose"]].assign(site="a").to_csv(tmp_path / "sites.csv")
    for asked in ([], ["--checks"]):
        done = run(
            "fit",
            "sites.csv",
            "exponential",
            "--error",
            "process",
            "--by",
            "site",
            "--out",
            "out",
            "--no-report",
            *asked,
        )
        (group,) = (tmp_path / "out" / "groups").iterdir()
        assert (
            bool(json.loads(group.read_text())["tails_check"]) == ("In a, the residuals" in done.stderr) == bool(asked)
        )


def test_normal_noise_seldom_looks_heavy_tailed():
    def is_warned(seed):
        table = calib.simulate("random_walk", {"N0": 100, "sigma_proc_N": 0.1}, range(40), seed=seed)
        fit = calib.fit(table, "random_walk", error="process", profile=False, checks=True)
        return any("heavy tails" in text for text in fit.warnings)

    assert sum(map(is_warned, range(40))) <= 2


def test_small_counts_are_told_their_option():
    table = pd.DataFrame({"N": [4, 7, 3, 12, 9, 15, 6, 11]})
    for counts, is_told in ((table, True), (table * 10, False), (table + 0.5, False)):
        warnings = calib.fit(counts, "exponential", error="process", profile=False).warnings
        assert any("--family poisson --error state-space" in text for text in warnings) == is_told


def test_a_crash_to_zero_is_checked_whatever_else_is_ranked():
    counts = np.round(45 * np.random.default_rng(1).lognormal(0, 0.2, 30)) * ~np.isin(range(30), range(12, 16))
    models = ["ricker", {"model": "exponential", "tails": "student", "fix": {"r": 1}}]
    ranking = calib.compare(pd.DataFrame({"N": counts}), models, error="process")
    assert any("heavy tails, above all N in 12" in text for text in ranking.warnings)


def test_the_sites_of_a_joint_fit_share_the_tails_of_its_check():
    table = calib.load("isle_royale")[["moose", "wolves"]].melt(ignore_index=False, var_name="site").reset_index()
    fit = calib.fit(table, "exponential", error="process", by="site", share="r", checks=True, profile=False)
    assert any("above all value[moose] in 1997" in text for text in fit.warnings)


def test_a_ceiling_that_only_the_noise_reaches_is_checked(saved):
    model, values = calib.Model("capped", {"N": "min(N, K)"}, "map"), {"K": 100, "N0": 40, "sigma_proc_N": 0.3}
    table = calib.simulate(model, values | {"sigma_obs_N": 0.2}, range(30), seed=1)
    assert saved(calib.fit(table, model, error="state-space", fix=values))["likelihood_check"]


def test_a_long_census_is_checked_stretch_by_stretch(saved):
    values = {"N0": 30, "r": 0.8, "K": 30, "sigma_proc_N": 0.3}
    table = calib.simulate("ricker", values, range(600), family="poisson", seed=0)
    fit = calib.fit(table, "ricker", error="state-space", family="poisson", fix=values)
    step, noise = lambda z: z + 0.8 * (1 - np.exp(z) / 30), stats.norm(0, 0.3)
    exact, check = grid_filter(step, 30, noise, stats.poisson.pmf, table["N"])[0], saved(fit)["likelihood_check"]
    assert check["log_likelihood"] == pytest.approx(exact, abs=4 * check["stderr"])
    assert check["stderr"] < 0.35
