"""How often the default call's intervals, verdicts and forecasts hold the truth. All censuses are simulated.

python benchmarks/intervals.py [CENSUSES] [CASE...]

The censuses come from the plain loops here, and not from calib's own simulator.
"""

from common import pool  # isort: skip

import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import calib
from calib.interface.fit import result_of
from calib.papers.joint_test import joint_test
from calib.papers.verdicts import judge
from calib.study.reviews import candidate_papers, find_reviews

AHEAD = 10
K = 1000.0
PAIR = {"r": 0.55, "a": 0.028, "h": 0.024, "m": 0.8, "K": 150}


def ricker(n, r, capacity):
    return n * np.exp(r * (1 - n / capacity))


def gompertz(n, r, capacity):
    return capacity * (n / capacity) ** np.exp(-r)


def theta_ricker(n, r, capacity):
    return n * np.exp(r * (1 - (n / capacity) ** 2))


def weather(kind, years, rng):
    """A covariate with a standard deviation of about one."""
    values = rng.standard_normal(years)
    if kind == "trending":
        return np.linspace(-1.5, 1.5, years) + 0.5 * values
    for year in range(1, years if kind == "autocorrelated" else 0):
        values[year] = 0.7 * values[year - 1] + np.sqrt(0.51) * values[year]
    return values


def herd(rng, step, r, first, process, counting, years=30, gaps=0, covariate="", effect=0, errors=False, poisson=0):
    """One population's table, and its true numbers, which run on past the counts."""
    drivers, sizes = weather(covariate, years + AHEAD, rng), [first * K]
    for driver in drivers[:-1]:
        sizes.append(step(sizes[-1], r, K * np.exp(effect * driver)) * rng.lognormal(0, process))
    sizes = np.array(sizes) * (poisson / K if poisson else 1)
    sigmas = rng.uniform(counting / 3, 5 * counting / 3, years) if errors else counting
    counts = sizes[:years] * rng.lognormal(0, sigmas, years)
    table = pd.DataFrame({"N": rng.poisson(counts) if poisson else counts}).rename_axis("year")
    table = table.assign(se=counts * np.sqrt(np.expm1(sigmas**2))) if errors else table
    table = table.assign(snow=drivers[:years]) if covariate else table
    is_missed = (rng.random(years) < gaps) & (table.index > 0) & (table.index < years - 1)
    return table[~is_missed], sizes[years - 1 :]


def pair(rng):
    def rates(y, _):
        return y[0] * (PAIR["r"] * (1 - y[0] / PAIR["K"]) - PAIR["a"] * y[1]), y[1] * (PAIR["h"] * y[0] - PAIR["m"])

    sizes = [np.array([30.0, 4.0])]
    for _ in range(29 + AHEAD):
        sizes.append(odeint(rates, sizes[-1], [0, 1], rtol=1e-9, atol=1e-9)[1] * rng.lognormal(0, 0.1, 2))
    table = pd.DataFrame(rng.lognormal(np.log(sizes[:30]), 0.15), columns=["N", "P"]).rename_axis("year")
    return table, np.array(sizes)[29:, 0]


def stock(rng):
    sizes, catches = [K], []
    for share in np.interp(range(30), [0, 18, 29], [0.03, 0.3, 0.1]):
        catches.append(share * (size := sizes[-1]))
        sizes.append((size + 0.4 * size * (1 - size / K) - catches[-1]) * rng.lognormal(0, 0.08))
    return pd.DataFrame({"catch": catches, "I": rng.lognormal(np.log(sizes[:-1]), 0.15)}), None


def sites(rng):
    tables = {f"s{i}": herd(rng, ricker, 0.4, 0.12, 0.1, 0.1, years=15)[0] for i in range(8)}
    return pd.concat(tables, names=["site"]).reset_index(), None


@dataclass(frozen=True)
class Case:
    census: Callable
    model: str
    truth: dict  # what is scored
    options: dict = field(default_factory=dict)
    reported: dict | None = None  # what the joint test holds, if that is not the truth
    forecasts: bool = True


def one_species(model, step, r, first, process, counting, options=None, **more):
    truth = {"r": r, "K": more.get("poisson", K)}
    return Case(
        partial(herd, step=step, r=r, first=first, process=process, counting=counting, **more),
        model,
        truth,
        options or {},
    )


def driven(covariate, effect):
    census = partial(herd, step=ricker, r=0.5, first=1, process=0.15, counting=0.15, covariate=covariate, effect=effect)
    return Case(census, "ricker", {"beta_K_snow": effect}, {"prey": "N", "covariates": {"K": "snow"}}, {}, False)


growing = partial(one_species, "ricker", ricker, 0.4, 0.12)
MAIN = {
    "ricker-growing": growing(0.1, 0.15),
    "ricker-at-rest": one_species("ricker", ricker, 0.5, 1, 0.15, 0.15),
    "gompertz-growing": one_species("gompertz", gompertz, 0.3, 0.12, 0.15, 0.15, years=20),
    "gompertz-at-rest": one_species("gompertz", gompertz, 0.3, 1, 0.15, 0.15, years=40),
    "predator": Case(pair, "lotka_volterra_logistic_prey", {name: PAIR[name] for name in "aK"}, reported=PAIR),
    "stock": Case(stock, "schaefer", {"MSY": 100}, reported={"r": 0.4, "K": K}, forecasts=False),
    **{f"useless-{kind}": driven(kind, 0) for kind in ("white", "autocorrelated", "trending")},
    "real-covariate": driven("autocorrelated", 0.3),
}
CASES = MAIN | {
    "gaps": growing(0.1, 0.15, gaps=0.3),
    "known-errors": growing(0.1, 0.15, {"prey": "N", "se": {"N": "se"}}, errors=True),
    "wrong-equation": Case(one_species("", theta_ricker, 0.3, 0.12, 0.1, 0.15).census, "ricker", {"K": K}),
    "process-noise-alone": growing(0.15, 0),
    "counting-error-alone": growing(0, 0.15),
    "twelve-years": growing(0.1, 0.15, years=12),
    "small-counts": one_species("ricker", ricker, 0.5, 1, 0.3, 0, {"family": "poisson"}, poisson=5),
    "sites": Case(sites, "ricker", {"r": 0.4, "K[s0]": K}, {"by": "site", "share": ["r", "sigma_*"]}, {}, False),
    "nearly-a-walk": one_species("gompertz", gompertz, 0.03, 1, 0.15, 0.15),
}


def intervals(fit, truth):
    rows = pd.concat([fit.parameters, fit.quantities])
    for name, value in truth.items():
        lower, upper = rows.loc[name, ["lower", "upper"]]
        if name in fit.effects.index:
            effect = fit.effects.loc[name]
            lower, upper = np.log(effect[["lower", "upper"]].to_numpy(float).clip(1e-300))
            yield f"{name} matters", effect["matters"]
        else:
            yield f"{name} wrong by 2 noticed", np.mean([value / 2 < lower, 2 * value > upper])
        yield f"{name} covered", lower <= value <= upper
        yield f"{name} not computed", np.isnan([lower, upper]).any()


def verdicts(fit, model, values):
    with tempfile.TemporaryDirectory() as folder:
        path, listing = Path(folder) / "truth.toml", ", ".join(f"{name} = {value}" for name, value in values.items())
        path.write_text(f'citation = "The truth"\n[[reported]]\nmodel = "{model}"\nparameters = {{ {listing} }}')
        (review,) = find_reviews([result_of(fit)], candidate_papers([path])[:1])
    found = judge(review.paper, review.reported, review.fit)
    yield "a true value contradicted", any(one.finding == "contradicted" for one in found)
    test = joint_test(found, review.fit)
    yield "the true set rejected", bool(test and (test.failure or test.p_value < 0.05))


def forecasts(fit, sizes):
    table = fit.forecast(AHEAD, threshold={"N": sizes[0] / 2}).table.loc["N"]
    for year in (1, 5, AHEAD):
        yield f"band at {year}", table["true_lower"].iloc[year - 1] <= sizes[year] <= table["true_upper"].iloc[year - 1]
    if table["chance_below"].iloc[-1] < 0.05:
        yield "halved, at a stated risk under 5%", (sizes[1:] < sizes[0] / 2).any()


def trial(name, seed):
    case = CASES[name]
    table, sizes = case.census(np.random.default_rng([seed, *name.encode()]))
    fit = calib.fit(table, case.model, **case.options)
    scores = dict(intervals(fit, case.truth))
    if reported := case.truth if case.reported is None else case.reported:
        scores |= verdicts(fit, case.model, reported)
    return scores | dict(forecasts(fit, sizes) if case.forecasts and not os.environ.get("NO_FORECASTS") else ())


def main(censuses=400, *names):
    covered = []
    for name in names or CASES:
        rates = pd.DataFrame(pool().map(partial(trial, name), range(int(censuses)), chunksize=4)).astype(float).mean()
        print(name, ", ".join(f"{key} {rate:.1%}" for key, rate in rates.items()), sep=": ", flush=True)
        covered += [rate for key, rate in rates.items() if key.endswith("covered") and name in MAIN]
    if covered:
        print(f"Mean coverage in the main cases: {np.mean(covered):.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
