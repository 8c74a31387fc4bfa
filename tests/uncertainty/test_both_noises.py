"""Unless one error model is named, against a Kalman filter for Gompertz growth that is written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib
from calib.design.boundary_penalty import with_boundary_penalty
from calib.engine.run import PRECISE
from calib.fitting.batch import batch_of
from calib.interface.fit import result_of
from calib.likelihood.evaluate import Likelihood

# SciPy 1.15's SLSQP, the reference here, says so whenever a step touches a bound.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds:RuntimeWarning")

DROP = 2.5
NAMES = ["r", "K", "N0", "sigma_proc_N", "sigma_obs_N"]


def census(seed, years=25):
    rng, logs = np.random.default_rng(seed), [np.log(120)]
    for _ in range(years - 1):
        logs.append(np.log(1000) + np.exp(-0.3) * (logs[-1] - np.log(1000)) + rng.normal(0, 0.12))
    return pd.DataFrame({"N": rng.lognormal(logs, 0.15)}).rename_axis("year")


def log_likelihood(logs, point, penalised):
    r, capacity, first, process, counting = np.exp(point)
    mean, variance, total = np.log(first), process**2, 0.0
    for y in logs:
        spread = variance + counting**2
        total -= (np.log(2 * np.pi * spread) + (y - mean) ** 2 / spread) / 2 + y
        mean, variance = mean + variance / spread * (y - mean), variance * counting**2 / spread
        mean = np.log(capacity) + np.exp(-r) * (mean - np.log(capacity))
        variance = np.exp(-2 * r) * variance + process**2
    return total + penalised * np.log(process / np.hypot(process, counting))


def maximum(table, penalised, **held):
    logs, free = np.log(table["N"].to_numpy()).tolist(), [name not in held for name in NAMES]
    bounds = np.array([(-6, 3), (3, 11), (2, 8), (np.log(1e-3), 1), (np.log(1e-3), 1)])[free]

    def best_from(noise):
        point = np.log([held.get(name, usual) for name, usual in zip(NAMES, [0.3, 1000, 120, *noise], strict=True)])

        def loss(x):
            point[free] = x
            return -log_likelihood(logs, point, penalised) / 100

        return -100 * optimize.minimize(loss, point[free], method="SLSQP", bounds=bounds, tol=1e-10).fun

    return max(map(best_from, [(0.1, 0.1), (0.002, 0.2), (0.2, 0.02)]))


def least_drop(table, **held):
    return min(maximum(table, penalised) - maximum(table, penalised, **held) for penalised in (False, True))


@pytest.mark.parametrize(("seed", "winner"), [(1, "observation"), (8, "process")])
def test_an_interval_ends_where_the_higher_of_two_profiles_has_fallen(seed, winner):
    fit = calib.fit(table := census(seed), "gompertz")
    assert fit.error == winner
    assert fit.values == calib.fit(table, "gompertz", error=winner, profile=False).values
    for name in ("r", "K"):
        for end in fit.parameters.loc[name, ["lower", "upper"]]:
            assert least_drop(table, **{name: end}) == pytest.approx(DROP, abs=0.02)


def test_a_model_has_one_interval_however_it_is_asked_for():
    table, ends = census(1), ["lower", "upper"]
    model = calib.Model("own", {"N": "r*N*log(K/N)"}, expressions={"twice": "2*K"})
    fit = calib.fit(table, model)
    expected = fit.parameters.loc[["r", "K"], ends].to_numpy()
    assert fit.quantities.loc["twice", ends].tolist() == pytest.approx(2 * expected[1], rel=2e-3)
    sites = pd.concat({"a": table, "b": census(2)}, names=["site"]).reset_index()
    others = [
        *(one for one in calib.compare(table, model).fits if one.label == "own"),
        calib.fit(table, model, error=["process", "observation"]),
        calib.fit(sites, model, by="site")["a"],
    ]
    for other in others:
        assert other.profile().loc[["r", "K"], ends].to_numpy() == pytest.approx(expected, rel=2e-3)
    joint = calib.fit(sites.query("site == 'a'"), model, by="site", share=["r"]).parameters
    assert joint.loc[["r", "K[a]"], ends].to_numpy() == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("family", ["lognormal", "poisson"])
def test_the_compiled_penalty_is_the_stated_one(family):
    table = census(1).round().iloc[::2]
    design = result_of(calib.fit(table, "gompertz", error="state-space", family=family, profile=False)).design
    plain, penalised = Likelihood(design), Likelihood(with_boundary_penalty(design))
    points = np.random.default_rng(0).normal(0, 0.4, (5, len(design.space)))
    values = design.space.by_name(design.space.values(points))
    process = values["sigma_proc_N"] * np.sqrt(2)
    counting = values.get("sigma_obs_N", stats.gmean(table["N"]) ** -0.5)
    expected = plain.at(points, PRECISE) + np.log(process / np.hypot(process, counting))
    assert penalised.at(points, PRECISE) == pytest.approx(expected)
    together = batch_of([plain, penalised])
    both = together.log_liks(np.vstack([points, points]), np.repeat([0, 1], 5), PRECISE)
    assert both == pytest.approx([*plain.at(points, PRECISE), *expected])


def test_the_joint_test_takes_the_smaller_drop_and_names_the_papers_symbols(run, write, tmp_path):
    (table := census(1)).to_csv(tmp_path / "counts.csv")
    values = '{ r = { symbol = "b", value = 0.2 }, K = { symbol = "r", value = 4000 } }'
    write(f'citation = "Invented"\n[[reported]]\nmodel = "gompertz"\nparameters = {values}', "own.toml")
    shown = run("fit", "counts.csv", "gompertz", "--paper", "own.toml", "--out", "out", "--no-report").stdout
    test = calib.load_results(tmp_path / "out")["papers"][0]["comparisons"][0]["joint_test"]
    statistic = 2 * least_drop(table, r=0.2, K=4000) * stats.chi2.ppf(0.95, 1) / 2 / DROP
    assert [test["statistic"], test["p_value"]] == pytest.approx([statistic, stats.chi2.sf(statistic, 2)], rel=5e-3)
    assert "contradict b (our r) and r (our K)" in shown
    assert "the paper's b and r give" in shown
    assert "consistent" not in shown
    assert pd.read_csv(tmp_path / "out" / "reported.csv").set_index("parameter").loc["K", "finding"] == "contradicted"


def test_forecasts_and_hindcasts_are_those_of_the_state_space_posterior():
    table = census(1)
    fit, both = calib.fit(table, "gompertz", profile=False), calib.fit(table, "gompertz", error="state-space")
    pd.testing.assert_frame_equal(fit.forecast(3).table, both.forecast(3).table)
    assert list(fit.posterior.summary.index) == NAMES
    scores = [one.hindcast(21)[["coverage", "interval_score"]] for one in (fit, both)]
    pd.testing.assert_frame_equal(*scores)


def test_a_hidden_states_band_allows_for_process_noise_that_the_winner_lacks():
    model = calib.Model("seen", {"B": "r*B*log(K/B)"}, observables={"N": "2*B"})
    fits = [calib.fit(census(1), model, profile=False, **named) for named in ({}, {"error": "observation"})]
    own, narrow = (fit.trajectories.loc["B"] for fit in fits)
    assert own["value"].tolist() == narrow["value"].tolist()
    assert (np.log(own["upper"] / own["lower"]) > 1.5 * np.log(narrow["upper"] / narrow["lower"])).iloc[8:16].all()
