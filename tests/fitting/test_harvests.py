"""Harvested and fished populations. All counts here are invented or simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import calib

CASES = Path(__file__).parents[1] / "cases"


def best_lognormal(counts, course, start):
    """SciPy's maximum for counts around `course(*parameters)`, from a good start."""
    logs = np.log(counts.to_numpy())

    def loss(x):
        path = np.array(course(*np.exp(x)))
        squares = np.mean((logs - np.log(path)) ** 2) if (path > 0).all() else 1e9
        return len(logs) / 2 * np.log(2 * np.pi * np.e * squares) + logs.sum()

    options = {"xatol": 1e-8, "fatol": 1e-8, "maxfev": 5000}
    return -optimize.minimize(loss, np.log(start), method="Nelder-Mead", options=options).fun


def stepped(step, first, catches):
    path = [first]
    for catch in catches[:-1]:
        path.append(step(path[-1], catch) if path[-1] > 0 else 0)
    return np.array(path)


def test_a_pulse_in_time_is_not_stepped_over():
    expected = 100 * np.exp(-0.3 * np.sqrt(np.pi) * (1 + special.erf((np.array([0, 20, 40, 60]) - 30.5) / 0.3)) / 2)
    np.testing.assert_allclose(
        calib.simulate(CASES / "pulse.toml", {"q": 1, "N0": 100}, [0, 20, 40, 60])["N"], expected
    )
    values = calib.fit(CASES / "pulse_counts.csv", CASES / "pulse.toml", error="observation", profile=False).values
    assert [values["q"], values["N0"]] == pytest.approx([1, 100], rel=0.1)


@pytest.mark.parametrize("name", ["harvest.csv", "harvest_worse.csv"])
def test_the_sawtooth_of_removals_is_no_alias(name):
    table = pd.read_csv(CASES / name)
    best = calib.compare(table, "logistic", removals={"N": "harvest"}, profile=False).best

    def course(r, capacity, first):
        return stepped(lambda n, taken: capacity / (1 + (capacity / (n - taken) - 1) * np.exp(-r)), first, catches)

    catches = table["harvest"].tolist()
    assert (best.model.name, best.error, "aliased" in best.flags) == ("logistic", "observation", False)
    assert best.log_likelihood >= best_lognormal(table["count"], course, [0.45, 1100, table["count"][0]]) - 1e-3
    curve = course(*(best.values[key] for key in ("r", "K", "N0")))
    np.testing.assert_allclose(best.predictions["predicted"], curve, rtol=1e-5)


@pytest.mark.parametrize(("name", "before"), [("floor.toml", 0), ("scaled.toml", 1)])
def test_the_catches_set_the_scale_of_a_stock(name, before):
    table = pd.read_csv(CASES / "stock.csv")
    options = {"observe": {"I": "CPUE"}, "removals": {"B": "Catch"} if before else {}, "error": "observation"}

    def course(r, capacity, first, q):
        def step(stock, catch):
            return stock - catch + r * (stock - before * catch) * (1 - (stock - before * catch) / capacity)

        return q * stepped(step, first, table["Catch"].tolist())

    expected = best_lognormal(table["CPUE"], course, [0.45, 1e4, 1e4, 2e-4])
    assert calib.fit(table, CASES / name, profile=False, **options).log_likelihood == pytest.approx(expected, abs=0.01)


PRODUCTION = {
    "schaefer": lambda stock, r, capacity: r * stock * (1 - stock / capacity),
    "fox": lambda stock, r, capacity: r * stock * np.log(capacity / stock),
    "pella_tomlinson": lambda stock, r, capacity, p=1: r / p * stock * (1 - (stock / capacity) ** p),
}


@pytest.mark.parametrize(("capacity", "pressure"), [(30, 0.3), (4e4, 0.7), (2e8, 1.0)])
@pytest.mark.parametrize("name", PRODUCTION)
def test_simulated_stocks_are_recovered(name, capacity, pressure):
    production, rng = PRODUCTION[name], np.random.default_rng(1)
    shares = 0.4 * pressure * np.interp(range(30), [0, 18, 29], [0.1, 1, 0.4])
    stocks = stepped(lambda stock, share: stock * (1 - share) + production(stock, 0.4, capacity), capacity, shares)
    table = pd.DataFrame({"catch": shares * stocks, "I": 7 / capacity * rng.lognormal(np.log(stocks), 0.08)})
    fit = calib.fit(table, name, error="observation", profile=False)

    def course(q, r, size):
        return q * stepped(lambda stock, catch: stock - catch + production(stock, r, size), size, table["catch"])

    assert fit.log_likelihood >= best_lognormal(table["I"], course, [7 / capacity, 0.4, capacity]) - 0.01
    own = [fit.values[key] for key in ("r", "K", "p") if key in fit.values]
    peak = optimize.minimize_scalar(lambda share: -production(share * own[1], *own) / own[1], bounds=(1e-9, 1))
    found = fit.quantities["value"]
    assert [found["MSY"], found["BMSY"]] == pytest.approx([-peak.fun * own[1], peak.x * own[1]], rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_theta_logistic_fits_a_flat_series():
    fits = [
        calib.fit(CASES / "walk.csv", name, error="process", profile=False) for name in ("theta_logistic", "logistic")
    ]
    assert fits[0].log_likelihood >= fits[1].log_likelihood - 1e-6
    assert fits[0].aicc <= 397.42


def fished():
    catches = np.interp(range(25), [0, 14, 24], [20, 130, 50])
    stocks = stepped(lambda stock, catch: stock + 0.4 * stock * (1 - stock / 1000) - catch, 1000, catches)
    index = np.random.default_rng(0).lognormal(np.log(stocks / 100), 0.08)
    return pd.DataFrame({"year": 1990 + np.arange(25), "catch": catches, "I": index}), stocks


OWN = calib.Model("own", {"B": "B + r*B*(1 - B/K) - catch"}, "map", observables={"I": "q*B"})


@pytest.mark.parametrize("seen", [np.arange(25) >= 10, np.arange(25) % 2 == 0], ids=["late", "every second year"])
@pytest.mark.parametrize(("model", "fix"), [("schaefer", {}), (OWN, {"B0": "K"})])
def test_catches_count_in_the_years_without_an_index(seen, model, fix):
    table, _ = fished()

    def course(q, r, size):
        return q * stepped(lambda stock, catch: stock + r * stock * (1 - stock / size) - catch, size, catches)[seen]

    catches, options = table["catch"], {"error": "observation", "fix": fix, "profile": False}
    fit = calib.fit(table.assign(I=table["I"].where(seen)), model, **options)
    assert fit.log_likelihood == pytest.approx(best_lognormal(table["I"][seen], course, [0.01, 0.4, 1000]), abs=1e-3)
    assert not seen[-2] or fit.hindcast(2010)["failed"].sum() == 0


def test_a_forecast_takes_the_catches_that_follow_the_last_index():
    table, stocks = fished()
    fix = {"r": 0.4, "K": 1000, "q": 0.01, "sigma_obs_I": 0.1}
    fit = calib.fit(table.assign(I=table["I"][:20]), "schaefer", error="observation", fix=fix)
    np.testing.assert_allclose(fit.forecast(5).table["true_upper"], stocks[20:] / 100)


def test_a_quantitys_interval_is_open_where_its_parameters_is():
    table, _ = fished()
    fit = calib.fit(table[12:], "schaefer", error="observation")
    ends = fit.parameters.loc["K", ["lower", "upper"]].astype(float)
    np.testing.assert_allclose(fit.quantities.loc["BMSY", ["lower", "upper"]], ends / 2, rtol=0.02)
