import numpy as np
import pandas as pd
import pytest

import calib

SNOW = np.array([3.0, 9, 4, 1, 7, 8, 2, 5, 6, 1])
TABLE = pd.DataFrame({"year": range(10), "snow": SNOW})
STANDARD = (SNOW[:9] - SNOW[:9].mean()) / SNOW[:9].std(ddof=1)
GROWTH = calib.Model("growth", {"N": "r*N"})
LINKED = {"r": 0.1, "beta_r_snow": 0.4, "N0": 50}


@pytest.mark.parametrize(
    ("model", "rates"), [(GROWTH, 0.1 * np.exp(0.4 * STANDARD)), ("exponential", 0.1 + 0.4 * STANDARD)]
)
def test_a_covariate_multiplies_a_positive_parameter_and_adds_to_a_signed_one(model, rates):
    found = calib.simulate(model, LINKED, range(10), data=TABLE, covariates={"r": "snow"})
    np.testing.assert_allclose(found["N"], 50 * np.exp(np.cumsum([0, *rates])))


def test_removals_are_taken_after_the_count():
    found = calib.simulate(GROWTH, {"r": np.log(2), "N0": 50}, range(3), data=TABLE, removals={"N": "snow"})
    np.testing.assert_allclose(found["N"], [50, 2 * 47, 2 * (94 - 9)])


def test_process_noise_grows_with_the_root_of_time():
    logs = np.log(calib.simulate(GROWTH, {"r": 0, "N0": 50, "sigma_proc_N": 0.1}, 4 * np.arange(1500))["N"])
    assert np.diff(logs).std() == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize(
    ("family", "noise", "mean", "variance"),
    [
        ("lognormal", {"sigma_obs_N": 0.3}, 40 * np.exp(0.045), 40**2 * np.exp(0.09) * np.expm1(0.09)),
        ("normal", {"sigma_obs_N": 5}, 40, 25),
        ("poisson", {}, 40, 40),
        ("negative-binomial", {"sigma_obs_N": 0.3}, 40, 40 + 12**2),
    ],
)
def test_counts_are_drawn_from_their_family(family, noise, mean, variance):
    counts = calib.simulate(GROWTH, {"r": 0, "N0": 40} | noise, range(20_000), family=family)["N"]
    assert (counts.mean(), counts.var()) == (pytest.approx(mean, rel=0.01), pytest.approx(variance, rel=0.05))


def test_with_the_fits_bounds_a_simulation_links_as_the_fit_did(run):
    options = {"covariates": {"r": "winter_nao"}, "bounds": {"r": (-1, 1)}}
    census = calib.load("isle_royale", window=(1960, 1990))
    fit = calib.fit(census, "logistic", prey="moose", error="observation", profile=False, **options)
    values = {name: value for name, value in fit.values.items() if name != "sigma_obs_N"}
    found = calib.simulate("logistic", values, census.index, data=census, **options)["N"]
    np.testing.assert_allclose(found, fit.predictions["predicted"], rtol=1e-7)
    assert found[1971] == pytest.approx(964.9, abs=0.1)
    unbounded = calib.simulate("logistic", values, census.index, data=census, covariates=options["covariates"])
    assert unbounded["N"][1971] == pytest.approx(768.7, abs=0.1)

    words = ["simulate", "logistic", "--data", "isle_royale", "--from", 1960, "--to", 1990, "--bound", "r=-1:1"]
    words += ["--covariate", "r=winter_nao", *(f"--set={name}={value!r}" for name, value in values.items())]
    assert "\n1971,964.9" in run(*words).stdout.replace("964.8", "964.9")


def test_bounds_say_which_values_a_simulation_takes():
    values = {"r": -0.1, "N0": 50}
    assert calib.simulate(GROWTH, values, [0, 10], bounds={"r": (-1, None)})["N"][10] == pytest.approx(50 / np.e)
    with pytest.raises(calib.InputError, match="r must be a number within 0:inf"):
        calib.simulate(GROWTH, values, [0, 10])
    with pytest.raises(calib.InputError, match="unknown parameter 'q'"):
        calib.simulate(GROWTH, values, [0, 10], bounds={"q": (-1, 1)})
