from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from calib.fitting.multistart import Effort
from calib.fitting.search import Search
from calib.interface.fit import result_of

BEST = pd.read_csv(Path(__file__).parents[1] / "reference" / "best_known_fits.csv")
NESTED = ["lotka_volterra", "lotka_volterra_logistic_prey", "lotka_volterra_logistic_both"]


@cache
def ranking(dataset):
    return calib.compare(dataset, NESTED, profile=False).table.set_index(["model", "error"])


@pytest.mark.parametrize("dataset", BEST["dataset"].unique())
def test_the_best_known_fits_are_reached_and_nest(dataset):
    known = BEST[BEST["dataset"] == dataset].set_index(["model", "error"])
    found = ranking(dataset).loc[known.index]
    gain = found["log_likelihood"] - known["log_likelihood"]
    assert gain.min() > -0.02
    assert gain[known["at_edge"] == "no"].max() < 0.02
    assert found[["k", "n"]].to_numpy().tolist() == known[["k", "n"]].to_numpy().tolist()
    log_liks = found["log_likelihood"].unstack().loc[NESTED]
    assert log_liks.diff().min().min() > -0.02
    assert (log_liks["state-space"] > log_liks[["observation", "process"]].max(axis=1) - 0.02).all()


@pytest.mark.parametrize(
    ("dataset", "model", "log_lik", "k"),
    [
        ("isle_royale", "random_walk", -578.3512, 4),
        ("yellowstone", "random_walk", -343.4146, 4),
        ("hudson_bay", "random_walk", -155.0019, 4),
        ("isle_royale", "gompertz_two_species", -570.4945, 10),
        ("isle_royale", "ricker_two_species", -567.9015, 10),
    ],
)
def test_closed_forms(dataset, model, log_lik, k):
    fit = calib.fit(dataset, model, error="process", profile=False)
    assert (fit.log_likelihood, fit.k) == (pytest.approx(log_lik, abs=1e-3), k)


CHANGES = {
    "thousands": lambda table: table / 1000,
    "from zero": lambda table: table.set_axis(table.index - 1959),
    "twelfths": lambda table: table.set_axis(table.index * 12),
    "tenths": lambda table: table.set_axis((table.index - 1959) / 10),
    "swapped": lambda table: table[["wolves", "moose"]],
}


@pytest.mark.parametrize("change", CHANGES)
def test_units_origin_and_order_do_not_matter(change):
    table = CHANGES[change](calib.load("isle_royale")[["moose", "wolves"]])
    table.attrs = {}
    found = calib.compare(table, NESTED[0], profile=False).table.set_index(["model", "error"])["log_likelihood"]
    known = BEST.query("dataset == 'isle_royale' and model == 'lotka_volterra'").set_index(["model", "error"])
    shift = 120 * np.log(1000) if change == "thousands" else 0
    np.testing.assert_allclose(found[known.index] - shift, known["log_likelihood"], atol=2e-3)


def test_the_seed_fixes_the_result():
    first, again = (calib.fit("hudson_bay", "lotka_volterra", error="observation", seed=3, profile=False) for _ in "ab")
    assert first.values == again.values


def test_fix_and_bound_are_obeyed_and_flagged():
    fit = calib.fit(
        "hudson_bay", "lotka_volterra", error="process", fix={"m": 0.7}, bounds={"r": (0.6, 2)}, start={"a": 5}
    )
    assert (fit.values["m"], fit.values["r"], fit.k) == (0.7, pytest.approx(0.6), 7)
    assert fit.parameters.loc["m", "fixed"]
    assert "at lower bound" in fit.parameters.loc["r", "flags"]


def test_a_fit_through_a_few_counts_is_degenerate_and_loses():
    table = calib.simulate("logistic", {"r": 0.5, "K": 100, "N0": 5}, range(0, 14, 2))
    fits = calib.compare(table, "logistic", error="observation").fits
    assert [fit.model.name for fit in fits] == ["random_walk", "logistic"]
    assert "degenerate" in fits[1].flags


def test_a_cycle_faster_than_the_census_is_an_alias():
    fast = {"r": 7, "a": 0.35, "h": 0.2, "m": 7}
    assert "aliased" in calib.fit("hudson_bay", "lotka_volterra", error="observation", fix=fast, profile=False).flags


@pytest.mark.parametrize("model", ["lotka_volterra_logistic_prey", "leslie_gower"])
def test_a_short_search_with_heavy_tails_finds_what_a_long_one_does(model):
    fit = calib.fit("isle_royale", model, error="state-space", tails="student", profile=False)
    found = result_of(fit)
    thorough = Search(1, Effort(512, 32, 1))(found.design)
    assert found.optimum.starts < 30 < thorough.starts
    assert fit.log_likelihood > thorough.log_likelihood - 0.02


@pytest.mark.parametrize("seed", [0, 3])
def test_a_ridge_is_followed_to_its_end(seed):
    """The likelihood creeps upwards as m grows, so no fit that holds m may be higher."""
    options = {"error": "observation", "add": {"P": "wolves_released"}, "profile": False, "seed": seed}
    fit = calib.fit("yellowstone", "arditi_ginzburg", **options)
    best = fit.parameters["value"]
    start = {name: best[name] for name in ("r", "K", "a", "h", "Q")}
    held = calib.fit("yellowstone", "arditi_ginzburg", fix={"m": 1.1 * best["m"]}, start=start, **options)
    assert fit.log_likelihood > held.log_likelihood - 0.002


def test_a_known_optimum_that_a_draw_does_not_confirm_is_not_taken():
    found = result_of(calib.fit("hudson_bay", "lotka_volterra", error="observation", profile=False))
    design, search = found.design, Search(0)
    wrong = found.values | {"r": 0.01, "a": 1e-4, "h": 1e-4, "m": 0.01}
    confirmed, doubted = (search.near(design, [found.values], draw) for draw in (found.values, wrong))
    assert confirmed.starts == 2 < doubted.starts
    assert confirmed.log_likelihood == pytest.approx(found.log_likelihood, abs=1e-4)
