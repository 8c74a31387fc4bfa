"""Counts every half unit from 1990 are the same census as counts every unit from zero. They are simulated."""

import numpy as np
import pandas as pd
import pytest

import calib

RNG = np.random.default_rng(0)
SNOW = RNG.normal(50, 20, 24)
COUNTS = 200 * np.exp(np.cumsum(RNG.normal(0.02, 0.1, 20)))


def fitted(first, gap, kind, **fix):
    table = pd.DataFrame({"time": first + gap * np.arange(24), "snow": SNOW, "taken": 1 + np.arange(24.0) % 5})
    per = gap if kind == "ode" else 1
    equation = f"(r - b*snow)*N/{per}" if kind == "ode" else "N*exp(r - b*snow)"
    model = calib.Model("m", {"N": equation}, kind, covariates=["snow"], parameters={"r": {"bounds": [-1, 1]}})
    options = {"covariates": {"snow": "snow:lag=2"}, "removals": {"N": "taken"}, "window": (first + 2 * gap, None)}
    fix = {"b": 0.001, "sigma_proc_N": 0.1 / np.sqrt(gap)} | fix
    fit = calib.fit(table[:20].assign(N=COUNTS), model, observe={"N": "N"}, error="process", fix=fix, **options)
    return fit, table[20:]


@pytest.mark.parametrize("kind", ["ode", "map"])
def test_hindcasts_agree(kind):
    plain, halved = (fitted(first, gap, kind)[0].hindcast() for first, gap in ((0, 1), (1990, 0.5)))
    assert plain["n"].tolist() == [9, 7]
    # The bands come from draws of the parameters.
    np.testing.assert_allclose(plain.pop("interval_score"), halved.pop("interval_score"), rtol=0.03)
    pd.testing.assert_frame_equal(plain, halved, rtol=1e-4)


@pytest.mark.parametrize("kind", ["ode", "map"])
@pytest.mark.parametrize(("first", "gap"), [(0, 1), (1990, 0.5)])
def test_a_forecast_reads_lagged_covariates_and_removals_at_the_right_times(first, gap, kind):
    fit, future = fitted(first, gap, kind, r=0.07, N0=200)
    expected, last = [], COUNTS[-1]
    for row in range(19, 23):
        expected.append(last := (last - 1 - row % 5) * np.exp(0.07 - 0.001 * SNOW[row - 2]))
    table = fit.forecast(4 * gap, future=future).table.loc["N"]
    assert table.index.tolist() == pytest.approx(future["time"].tolist())
    np.testing.assert_allclose(table["median"], expected, rtol=0.012)
    assert np.log(table["upper"] / table["median"]).iloc[0] == pytest.approx(0.196, abs=0.015)
    # The lag reaches back into the census for three steps, so until then no year is drawn.
    drawn = fit.forecast(4 * gap).table.loc["N", "median"]
    assert drawn.iloc[0] == pytest.approx(expected[0], rel=0.012)
    assert not drawn.equals(fit.forecast(4 * gap, seed=1).table.loc["N", "median"])
