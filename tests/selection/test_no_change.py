import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib
from calib.data.census import Census
from calib.design.with_data import WithData
from calib.fitting.reml import reml_optimum
from calib.fitting.search import Search
from calib.interface.fit import result_of
from calib.likelihood.evaluate import Likelihood
from calib.options import Options
from calib.prediction.replicates import replicates
from calib.runtime.workers import Workers
from calib.selection import parametric_bootstrap
from calib.selection.candidates import gather_candidates
from calib.selection.false_discovery_rate import false_discovery_rates
from calib.selection.sequential_test import CLEAR, sequential_p_value

MODELS = ["exponential", "gompertz", "ricker"]


def walk(seed, years=30, process=0.15, counting=0.2, drift=0.0):
    rng = np.random.default_rng(seed)
    logs = np.cumsum(rng.normal(drift, process, years)) + rng.normal(0, counting, years)
    return pd.DataFrame({"N": 500 * np.exp(logs)}).rename_axis("year")


def recovering(seed):
    values = {"r": 0.4, "K": 1000, "N0": 50, "sigma_proc_N": 0.1, "sigma_obs_N": 0.05}
    return calib.simulate("ricker", values, range(40), seed=seed).rename_axis("year")


def groups_of(table, models=MODELS, **options):
    return gather_candidates(Census.read(table), models, Options.checked(options), False).groups


def walk_design(table, **options):
    return result_of(calib.fit(table, "random_walk", error="state-space", profile=False, **options))


def test_the_lead_is_over_the_best_walk_with_or_without_counting_error():
    table = walk(3, 50, 0.08, 0.3)
    comparison = calib.compare(table, MODELS, profile=False)
    logs, steps = np.log(table["N"]), np.minimum.outer(*[np.arange(1, 51)] * 2)

    def loss(point):
        covariance = np.exp(2 * point[1]) * steps + np.exp(2 * point[2]) * np.eye(50)
        return logs.sum() - stats.multivariate_normal.logpdf(logs, np.full(50, point[0]), covariance)

    fair = 2 * optimize.minimize(loss, [6, -2, -1]).fun + 6 + 24 / 46
    (listed,) = comparison.table.query("model == 'random_walk'")["aicc"]
    test = comparison.test()
    assert listed - comparison.best.aicc > 10
    assert test.lead == pytest.approx(fair - comparison.best.aicc, abs=0.02)
    assert test.p_value > 0.05
    assert len(comparison.table) == 10


@pytest.mark.parametrize(
    ("leads", "most", "expected"),
    [
        ([1, 9, 5] * 20, 199, (10 / 15, 15, 10)),
        ([9, 1, 1, 1] * 5, 20, (6 / 21, 20, 5)),
        ([1] * 300, 199, (1 / 200, 199, 0)),
        ([np.nan, 1], 2, (2 / 3, 2, 1)),
    ],
)
def test_the_p_value_is_besag_and_cliffords(leads, most, expected, monkeypatch):
    waiting = iter([5, *leads, *[0] * 32])
    monkeypatch.setattr(
        parametric_bootstrap,
        "best_by_aicc",
        lambda _, sets, patience=1: [(next(waiting) if patience > 1 else 0, None) for _ in sets],
    )
    test = parametric_bootstrap.tested(groups_of(walk(0), ["exponential"]), most, 0, Workers(1))
    assert (test.p_value, test.replicates, test.as_large) == expected


def test_the_p_values_of_noisy_walks_are_spread_evenly():
    found = [
        parametric_bootstrap.tested(groups_of(walk(seed), ["gompertz"]), 15, 0, Workers(1)).p_value
        for seed in range(60)
    ]
    assert np.mean(np.array(found) <= 0.125) < 0.25
    assert 0.4 < np.mean(found) < 0.7


def reml_noise(table):
    """A walk's changes do not depend on its start, so their likelihood is the restricted one."""

    def loss(logs):
        process, counting = np.exp(2 * logs)
        covariance = (process + 2 * counting) * np.eye(29) - counting * (np.eye(29, k=1) + np.eye(29, k=-1))
        return -stats.multivariate_normal.logpdf(np.diff(np.log(table["N"])), cov=covariance)

    return np.exp(optimize.minimize(loss, [-2, -2]).x)


def test_the_noise_simulated_is_the_restricted_likelihoods():
    fit, expected = walk_design(walk(1)), reml_noise(walk(1))
    found = fit.design.space.natural(reml_optimum(Likelihood(fit.design), fit.optimum.point))[1:]
    np.testing.assert_allclose(found, expected, rtol=3e-3)
    assert found[0] > 1.03 * fit.values["sigma_proc_N"]


def test_replicates_have_the_censuss_gaps_and_known_errors():
    table = walk(0, 6).drop(index=[3, 4]).assign(se=lambda rows: rows["N"] * [0.1, 0.1, 0.5, 0.1])
    fit = walk_design(table, se={"N": "se"}, fix={"sigma_proc_N": 0.2})
    drawn = replicates(fit.design, fit.optimum.point, 0, ())
    changes = np.diff(np.log([next(drawn)[None, "N"] for _ in range(4000)]))
    small, large = np.log1p([0.1**2, 0.5**2])
    np.testing.assert_allclose(
        changes.var(axis=0), [0.04 + 2 * small, 0.04 + small + large, 0.12 + small + large], rtol=0.08
    )


def test_replicates_of_a_census_with_zeros_have_zeros():
    table = (walk(0, process=0.3) / 150).round()
    fit = walk_design(table.assign(N=table["N"].mask(table.index == 9, 0)))
    drawn = replicates(fit.design, fit.optimum.point, 0, ())
    counts = np.array([next(drawn)[None, "N"] for _ in range(100)])
    assert (counts == counts.round()).all()
    assert 0 < (counts == 0).mean() < 0.5


@pytest.mark.parametrize("model", ["logistic", "delayed_gompertz"])
def test_a_recounted_design_is_the_one_that_those_counts_would_get(model):
    first, other = walk(0), 40 * walk(1)
    other.iloc[4] = 0
    for old, new in zip(groups_of(first, [model])[0], groups_of(other, [model])[0], strict=True):
        recounted = WithData({(None, "N"): other["N"].to_numpy()}).of(old)
        for name in ("scales", "lower", "upper"):
            np.testing.assert_allclose(getattr(recounted.space, name), getattr(new.space, name))
        assert Search(0)(recounted).log_likelihood == pytest.approx(Search(0)(new).log_likelihood, abs=1e-3)


def test_compare_tests_by_default_and_fit_when_asked(run, tmp_path):
    recovering(0).to_csv(tmp_path / "counts.csv")
    shown = run("compare", "counts.csv", *MODELS, "--out", "out", "--no-report").stdout
    test = calib.load_results(tmp_path / "out")["no_change_test"]
    assert (test["p_value"], test["replicates"]) == (0.025, 39)
    assert "A model beats “no change” (p ≤ 0.025)" in shown
    assert "A plain trend does not explain" in shown
    for words in (["compare", "counts.csv", "ricker", "--test", 0], ["fit", "counts.csv", "ricker"]):
        shown = run(*words).stdout
        assert "untested" in shown
        assert "beats" not in shown
    assert "none of 39 censuses" in run("fit", "counts.csv", "ricker", "--test", 39).stdout
    assert "too few replicates" in run("fit", "counts.csv", "ricker", "--test", 9).stdout
    assert run("fit", "counts.csv", "ricker", "--test", -1).returncode == 2


def test_a_walk_that_ranks_first_is_not_beaten(run, tmp_path):
    walk(0, 50, 0.2, 0.3).to_csv(tmp_path / "counts.csv")
    for test in (0, 199):
        shown = run("compare", "counts.csv", "ricker", "random_walk", "--test", test).stdout
        assert "is random_walk, with" in shown
        assert "trails" in shown
    assert "no proof against regulation" in shown


def test_a_steady_trend_is_no_evidence_of_a_capacity(run, tmp_path):
    walk(0, 30, 0.05, 0.05, drift=0.1).to_csv(tmp_path / "counts.csv")
    shown = run("compare", "counts.csv", "logistic", "ricker", "--test", 39).stdout
    assert "A model beats" in shown
    assert "a plain trend can explain that lead" in shown
    assert "That model is a plain trend" in run("fit", "counts.csv", "exponential", "--test", 39).stdout


def test_python_tests_only_when_asked_and_the_report_keeps_it(tmp_path):
    fit = calib.fit(recovering(1), "ricker", profile=False)
    assert calib.load_results(fit.report(tmp_path / "before").parent)["no_change_test"] is None
    test = fit.test(19)
    assert test == calib.compare(recovering(1), "ricker", profile=False).test(19)
    assert calib.load_results(fit.report(tmp_path / "after").parent)["no_change_test"]["lead"] == test.lead
    with pytest.raises(calib.InputError, match="replicates"):
        fit.test(0)
    with pytest.raises(calib.InputError, match="no model to set against"):
        calib.fit(walk(0), "random_walk", profile=False).test()


def test_the_test_does_not_depend_on_the_jobs():
    models = [*MODELS, "logistic", "beverton_holt", "theta_logistic"]
    first, second = (calib.compare(walk(2), models, profile=False, jobs=jobs).test(60) for jobs in (1, 2))
    assert first == second
    assert first.replicates > 16


def test_groups_are_held_to_a_false_discovery_rate(run, tmp_path):
    assert false_discovery_rates([0.01, None, 0.04, 0.03, 0.5]) == pytest.approx([0.04, None, 0.16 / 3, 0.16 / 3, 0.5])
    tables = {"a": recovering(0), "b": recovering(1), "c": walk(0)}
    pd.concat(tables, names=["site"]).to_csv(tmp_path / "sites.csv")
    words = ["compare", "sites.csv", "ricker", "--by", "site", "--out", "out"]
    assert "untested" in run(*words).stdout
    assert "try --test" in run(*words, "--test", 24).stdout
    assert "in 2 of 3 tested groups" in run(*words, "--test", 39).stdout
    assert pd.read_csv(tmp_path / "out" / "groups.csv")["q_value"][:2].tolist() == pytest.approx([0.0375] * 2)


def test_sites_fitted_together_are_tested_together(run, tmp_path):
    tables = {name: walk(seed, 12, 0.05, 0.05, drift=0.1) for seed, name in enumerate("abc")}
    pd.concat(tables, names=["site"]).to_csv(tmp_path / "sites.csv")
    shown = run(
        "fit", "sites.csv", "exponential", "--by", "site", "--share", "r", "--error", "process", "--test", 24
    ).stdout
    assert "A model beats “no change” (p = 0.04)" in shown


def test_the_replicates_are_drawn_with_the_restricted_likelihoods_noise(monkeypatch):
    table, drawn_at = walk(1), []
    monkeypatch.setattr(parametric_bootstrap, "replicates", lambda *given: drawn_at.append(given) or replicates(*given))
    parametric_bootstrap.tested(groups_of(table, ["exponential"]), 1, 0, Workers(1))
    design, point = drawn_at[0][:2]
    np.testing.assert_allclose(design.space.natural(point)[1:], reml_noise(table), rtol=3e-3)


def test_nineteen_replicates_can_reject(run, write):
    path = write(recovering(0).to_csv())
    done = run("compare", path, "ricker", "--error", "process", "--test", 19, "--jobs", 1)
    assert "A model beats “no change” (p = 0.05)" in done.stdout
    assert "steadily drifting walk" in done.stdout


def test_the_sequential_p_value_keeps_its_rate_at_every_level():
    rng = np.random.default_rng(0)
    # Under the null the real census is one more draw, so the chance that a replicate exceeds it is uniform.
    runs = rng.random((20_000, 199)) < rng.random((20_000, 1))
    p, made, as_large, is_bound = np.array([sequential_p_value(run.tolist(), CLEAR) for run in runs]).T
    assert (p.min(), made[p.argmin()]) == (0.025, 39)
    assert 0.044 < (p <= 0.05).mean() < 0.053
    for level in np.unique(p[p < 0.1]):
        assert (p <= level).mean() == pytest.approx(level, abs=0.004)
    assert sequential_p_value([False] * 199, {}) == (0.005, 199, 0, False)
    assert set(made[is_bound == 1]) == set(CLEAR) and p[is_bound == 1].max() < 0.05
    assert (runs[is_bound == 1].sum(axis=1) < 10).mean() > 0.9  # all 199 would have said the same
    assert (as_large[p > 0.06] == 10).all()
