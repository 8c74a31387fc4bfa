import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib

# Counted down to none, absent for three years, and brought back.
COUNTS = [40.0, 22, 9, 0, 0, 0, 13, 15, 24, 26, 33, 35]
RELEASED = [np.nan, 0, 0, 0, 0, 12, 0, 5, 0, 0, 0, 0]
TABLE = pd.DataFrame({"year": range(12), "N": COUNTS, "released": RELEASED})
ADD = {"add": {"N": "released"}}


def test_a_release_follows_its_rows_count():
    table, values = TABLE.iloc[6:], {"r": 0.1, "N0": 13, "sigma_proc_N": 0.2}
    before = np.array([13, *(table["N"] + table["released"]).iloc[:-1] * np.exp(0.1)])
    fit = calib.fit(table, "exponential", error="process", fix=values, **ADD)
    assert fit.log_likelihood == pytest.approx(stats.lognorm(0.2, scale=before).logpdf(table["N"]).sum())
    assert fit.label == "exponential + releases"


@pytest.mark.parametrize("model", ["exponential", "logistic", "gompertz", "ricker"])
def test_a_population_restarts_from_none(model):
    own = {"exponential": {"r": 0.1}}.get(model, {"r": 0.1, "K": 60})
    fit = calib.fit(TABLE, model, error="process", fix=own | {"N0": 40, "sigma_proc_N": 0.3}, **ADD)
    step = [calib.simulate(model, own | {"N0": n}, [0, 1])["N"].iloc[1] for n in (40, 22, 12, 13, 20, 24, 26, 33)]
    expected = stats.lognorm(0.3, scale=[40, *step]).logpdf([count for count in COUNTS if count]).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert "There are taken to be no N from 3 until the release in 5." in fit.warnings


@pytest.mark.parametrize("options", [{}, {"family": "poisson", "error": "state-space"}, {"tails": "student"}])
def test_leading_zeros_are_a_start_from_none(options):
    fit = calib.fit(TABLE.iloc[3:], "exponential", **ADD, **options)
    assert fit.values["N0"] == 0
    assert fit.parameters.loc["r", "lower"] < 0.13 < fit.parameters.loc["r", "upper"] < 0.5


def test_a_state_fixed_at_none_starts_with_its_first_release():
    table, values = TABLE.iloc[5:].assign(N=[np.nan, *COUNTS[6:]]), {"r": 0.1, "N0": 0, "sigma_obs_N": 0.2}
    fit = calib.fit(table, "exponential", error="observation", fix=values, **ADD)
    years = np.arange(6, 12)
    expected = 12 * np.exp(0.1 * (years - 5)) + 5 * np.exp(0.1 * (years - 7)) * (years > 7)
    np.testing.assert_allclose(fit.predictions["predicted"], expected)
    simulated = calib.simulate("exponential", {"r": 0.1, "N0": 0}, range(3, 12), data=TABLE, **ADD)["N"]
    np.testing.assert_allclose(simulated, [0, 0, 0, *expected], atol=1e-12)


def test_the_null_knows_the_releases_too():
    ranking = calib.compare(TABLE, ["exponential"], error="process", profile=False, **ADD)
    null = next(fit for fit in ranking.fits if fit.model.name == "random_walk")
    assert null.predictions["predicted"].tolist()[6:9] == pytest.approx([12, 13, 20])
    assert 0 < ranking.test(19).p_value <= 1


def test_a_scenario_can_bring_back_what_was_all_removed():
    table = pd.DataFrame({"year": range(4), "N": [50.0, 52, 49, 50], "taken": 0.0, "released": 0.0})
    options = {"removals": {"N": "taken"}, "fix": {"r": 0.1, "K": 50, "N0": 50, "sigma_obs_N": 0.1}}
    fit = calib.fit(table, "gompertz", error="observation", **options, **ADD)
    future = pd.DataFrame({"year": [4, 5, 6], "taken": [500, 0, 0], "released": [0, 0, 10]})
    found = fit.forecast(4, future=future).table
    assert found["true_upper"].tolist() == pytest.approx([50, 0, 0, 50 * 0.2 ** np.exp(-0.1)])
    assert found["chance_below"].tolist() == [0, 1, 1, 1]
    assert fit.forecast(4, future=future, threshold={"N": 0}).table["chance_below_at_end"].tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(released=-1), ADD, "cannot be negative"),
        (TABLE, {"add": {"P": "released"}, "prey": "N"}, "'P'"),
        (TABLE, ADD | {"fix": {"N0": 0}}, "N0 is fixed at 0, but N is above zero at 0"),
    ],
)
def test_mistakes(table, options, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(table, "exponential", **options)
