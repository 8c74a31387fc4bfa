import numpy as np
import pandas as pd

import calib


def test_criteria_and_weights_follow_their_definitions():
    table = calib.compare("hudson_bay", ["lotka_volterra", "random_walk"], profile=False).table
    k, n, height = (table[key].to_numpy(float) for key in ("k", "n", "log_likelihood"))
    np.testing.assert_allclose(table["aicc"], -2 * height + 2 * k * n / (n - k - 1))
    np.testing.assert_allclose(table["bic"], -2 * height + k * np.log(n))
    support = np.exp(-(table["aicc"] - table["aicc"].min()) / 2)
    np.testing.assert_allclose(table["weight"], support / support.sum())
    assert table["aicc"].is_monotonic_increasing
    assert "random_walk (constant mean)" in set(table["label"])


def test_a_failure_or_other_counts_get_a_row_with_the_reason():
    broken = calib.Model("broken", {"N": "log(-r*N)", "P": "0"})
    table = calib.compare("hudson_bay", [broken, "logistic", "lotka_volterra"], error="process", profile=False).table
    assert dict(zip(table["model"], table["status"], strict=True)) == {
        "lotka_volterra": "ok",
        "random_walk": "ok",
        "broken": "failed",
        "logistic": "not comparable",
    }
    assert table["reason"].iloc[2:].str.len().min() > 20


def test_an_aicc_that_does_not_exist_is_said():
    fit = calib.fit(calib.load("hudson_bay").iloc[:4], "lotka_volterra", error="observation", profile=False)
    assert fit.aicc is None
    assert "AICc does not exist" in " ".join(fit.warnings)


def test_with_no_models_named_those_that_suit_are_taken_once():
    table = pd.DataFrame({"bison": calib.load("yellowstone")["bison"]})
    models = set(calib.compare(table, error="process", profile=False).table["model"])
    assert {"exponential", "logistic", "theta_logistic", "gompertz", "ricker", "random_walk"} <= models
    assert not models & {"lotka_volterra", "beverton_holt"}


def test_jobs_change_nothing():
    names = ["exponential", "logistic", "gompertz", "ricker", "allee_weak"]
    rankings = [
        calib.compare("yellowstone", names, observe={"N": "bison"}, error="process", jobs=jobs) for jobs in (1, 2)
    ]
    for ranking in rankings:
        ranking.sample(steps=20, burn=10)
    pd.testing.assert_frame_equal(*(ranking.table for ranking in rankings), check_exact=True)
    draws = [next(fit.posterior.draws for fit in ranking.fits if fit.posterior) for ranking in rankings]
    pd.testing.assert_frame_equal(*draws, check_exact=True)


def test_variants_of_one_model_are_told_apart_and_all_hindcast():
    variants = [{"model": "logistic"}, {"model": "logistic", "fix": {"r": 0.3}}]
    ranking = calib.compare("isle_royale", variants, prey="moose", error="process", profile=False)
    assert set(ranking.table["label"]) == {"logistic", "logistic (fix r=0.3)", "random_walk"}
    for fit in ranking.fits:
        fit.hindcast(2010)
    scores = ranking.hindcast(2010)
    for variant, label in zip(variants, ["logistic", "logistic (fix r=0.3)"], strict=True):
        alone = calib.fit("isle_royale", prey="moose", error="process", profile=False, **variant).hindcast(2010)
        pd.testing.assert_frame_equal(scores.sort_index().loc[label, "process"], alone)


def test_two_models_of_one_name_are_numbered_and_one_variant_is_fitted_once():
    models = [calib.Model("mine", {"N": text}) for text in ("r*N", "r*N*(1 - N/K)", "r*N")]
    variants = [*models, {"model": models[0], "error": "observation"}, {"model": models[0], "fill": "mean"}]
    table = calib.compare("isle_royale", variants, prey="moose", error="process", profile=False).table
    assert sorted(zip(table["label"], table["error"], table["k"], strict=True)) == [
        ("mine", "observation", 3),
        ("mine", "process", 3),
        ("mine (no. 2)", "process", 4),
        ("random_walk", "process", 2),
    ]


def test_the_average_pairs_counts_by_column_whatever_the_order_of_the_states():
    swapped = calib.Model("swapped", {"P": "h*N*P - m*P", "N": "r*N - a*N*P"})
    ranking = calib.compare("hudson_bay", ["lotka_volterra", swapped], error="process", profile=False)
    ratios = ranking.hindcast(1916)["rmse_ratio"].droplevel("error").sort_index()
    np.testing.assert_allclose(ratios["Akaike-weighted average"], ratios["lotka_volterra"], rtol=1e-3)


def test_what_is_done_to_a_fit_shows_in_its_comparison():
    ranking = calib.compare("hudson_bay", "lotka_volterra", error="process", profile=False)
    best = ranking.best
    best.sample(steps=2, burn=0)
    assert ranking.best is best
    assert any("not converged" in sentence for sentence in ranking.warnings)


def test_a_fit_without_an_aicc_ranks_after_the_others_however_high_it_is():
    table = pd.DataFrame({"N": [10, 21, 38, 62, 79.0]})
    ranking = calib.compare(table, ["logistic", "exponential"], error="observation", profile=False).table
    assert ranking["log_likelihood"].idxmax() == 2
    assert ranking["weight"].isna().tolist() == [False, False, True]


def test_a_covariate_for_all_applies_to_the_models_that_have_its_parameter():
    table = pd.DataFrame({"N": [10, 21, 38, 62, 79, 70, 85, 90, 77, 83], "snow": [3, 9, 4, 1, 7, 8, 2, 5, 6, 1]})
    options = {"prey": "N", "covariates": {"K": "snow"}, "error": "process", "profile": False}
    labels = calib.compare(table, ["logistic", "exponential"], **options).table["label"]
    assert set(labels) == {"logistic + K~snow", "exponential", "random_walk"}
