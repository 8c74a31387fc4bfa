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
