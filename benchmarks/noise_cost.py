"""The time of a fit with each newer kind of noise, over that of the lognormal state-space fit to the same counts."""

from functools import partial

from common import timed

import calib

CASES = {
    "Student-t": ({"df_proc": 3, "sigma_obs_N": 0.1}, "lognormal", {"tails": "student"}),
    "Poisson": ({}, "poisson", {"family": "poisson"}),
    "negative-binomial": ({"sigma_obs_N": 0.2}, "negative-binomial", {"family": "negative-binomial"}),
    "normal": ({"sigma_obs_N": 3}, "normal", {"family": "normal"}),
}


def seconds(tables: list, model: str, **options) -> float:
    fits = [partial(calib.fit, table, model, error="state-space", profile=False, **options) for table in tables]
    fits[0]()
    return sum(timed(fit)[0] for fit in fits) / len(fits)


def compare(name: str, tables: list, model: str, options: dict) -> None:
    usual, newer = seconds(tables, model), seconds(tables, model, **options)
    print(f"{name}, {model}: {newer:.3f} s against {usual:.3f} s, {newer / usual:.1f} times", flush=True)


for name, (values, family, options) in CASES.items():
    for model in ("ricker", "logistic"):
        truth = {"r": 0.5, "K": 40, "N0": 20, "sigma_proc_N": 0.15} | values
        compare(
            name, [calib.simulate(model, truth, range(60), family=family, seed=i) for i in range(20)], model, options
        )
    if family != "normal":
        compare(f"{name}, Isle Royale", ["isle_royale"], "lotka_volterra_logistic_prey", options)
