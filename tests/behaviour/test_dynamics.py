import pytest

import calib

HOLLING = {"r": 1, "a": 0.1, "h": 0.05, "m": 0.25, "H": 10, "N0": 12, "P0": 10}  # the prey rests at 10


@pytest.mark.parametrize(
    ("model", "values", "stability"),
    [
        ("logistic", {"r": 0.3, "K": 10}, "stable"),
        ("ricker", {"r": 1.5, "K": 10}, "stable with overshoot"),
        ("ricker", {"r": 2.2, "K": 10}, "unstable with overshoot"),
        ("lotka_volterra", {"r": 1, "a": 0.1, "h": 0.05, "m": 0.5}, "centre"),
        # Cycles are born where K = H + 2*10.
        ("rosenzweig_macarthur", HOLLING | {"K": 29}, "stable spiral"),
        ("rosenzweig_macarthur", HOLLING | {"K": 31}, "unstable spiral"),
    ],
)
def test_stability_in_words(model, values, stability):
    found = calib.dynamics(model, values).equilibria
    assert found[(found["N"] - 10).abs() < 1e-6]["stability"].tolist() == [stability]


def test_a_maps_two_year_cycle():
    assert calib.dynamics("ricker", {"r": 2.2, "K": 10, "N0": 3}).period == pytest.approx(2)


def test_a_trough_below_one_animal_is_warned_of():
    values = {"r": 0.6, "a": 1.2, "h": 1, "m": 1, "N0": 60, "P0": 10}
    assert "below one animal" in " ".join(calib.dynamics("lotka_volterra", values).warnings)
    assert not calib.dynamics("logistic", {"r": 0.3, "K": 10, "N0": 3}).warnings
