"""Every library model, fitted to its own simulated counts, reaches at least the likelihood of the true values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from calib.models.registry import find_model, library_names

PAIR = {"r": 0.55, "a": 0.028, "h": 0.024, "m": 0.8, "K": 150, "N0": 30, "P0": 8}
ONE = {"r": 0.3, "K": 500, "N0": 60}
TRIO = {"r": 0.4, "h1": 0.005, "h2": 0.001, "m1": 0.47, "m2": 0.12, "N0": 150, "P10": 20, "P20": 30}
TRUTHS = {
    "arditi_ginzburg": PAIR | {"a": 0.5, "h": 0.6, "m": 0.3, "Q": 2},
    "beddington_deangelis": PAIR | {"a": 0.05, "h": 0.05, "H": 100, "W": 30},
    "beverton_holt": ONE,
    "delayed_gompertz": {"b1": -0.3, "b2": 0.7, "K": 500, "N0": 200, "lag1_N0": 150},
    "exponential": ONE | {"r": -0.05},
    "gompertz": ONE,
    "gompertz_two_species": {
        "cN": 1.5,
        "bNN": -0.2,
        "bNP": -0.3,
        "cP": -0.8,
        "bPN": 0.3,
        "bPP": -0.2,
        "N0": 200,
        "P0": 4,
    },
    "holling_iii": PAIR | {"H": 30, "a": 0.06, "h": 0.04},
    "leslie_age_structured": {
        "f": 0.6,
        "sC": 0.7,
        "s": 0.9,
        "aC": 0.01,
        "a": 0.002,
        "h": 2e-4,
        "m": 0.2,
        "C0": 300,
        "Y0": 200,
        "A0": 700,
        "P0": 20,
    },
    "leslie_gower": PAIR | {"s": 0.3, "q": 0.3},
    "logistic": ONE,
    "lotka_volterra": PAIR,
    "lotka_volterra_competition": ONE | {"s": 0.4, "KM": 300, "alpha": 0.6, "beta": 0.4, "M0": 20},
    "lotka_volterra_logistic_both": PAIR | {"KP": 80},
    "lotka_volterra_logistic_prey": PAIR,
    "random_walk": ONE,
    "ricker": ONE,
    "ricker_two_species": {
        "cN": 0.5,
        "bNN": -0.004,
        "bNP": -0.02,
        "cP": -0.3,
        "bPN": 0.01,
        "bPP": -0.015,
        "N0": 90,
        "P0": 4,
    },
    "rosenzweig_macarthur": PAIR | {"H": 100, "h": 0.03},
    "si_waning_transmission": {"phi": 0.005, "H": 100, "T": 20, "I0": 1},
    "theta_logistic": ONE | {"theta": 2},
    "two_predators_one_prey": TRIO | {"a1": 0.01, "a2": 0.005},
    "two_predators_one_prey_tied": TRIO | {"a": 0.01},
}
for case in json.loads((Path(__file__).parents[1] / "reference" / "paper_runs.json").read_text())["cases"]:
    initial = case["scenarios"][-1]["initial"] if case["scenarios"] else []
    starts = {f"{state}0": value for state, value in zip(find_model(case["model"]).states, initial, strict=True)}
    TRUTHS.setdefault(case["model"], case["parameters"] | starts)

CASES = [
    (name, error)
    for name in library_names()
    for error in ("observation", "process", "state-space")
    if not find_model(name).spec.removals  # see test_harvests
    # A curve has no process. Process noise would lift the infected above their hosts, where those models end.
    if error == "observation" or (find_model(name).kind != "curve" and "infection" not in name)
]


@pytest.mark.parametrize(("name", "error"), CASES)
def test_recovers_its_own_counts(name, error):
    model = find_model(name)
    visible = [target for target in model.countable if target not in (*model.spec.hidden, *model.structure.copies)]
    truth = {key: value for key, value in TRUTHS[name].items() if key in model.parameters or key[:-1] in model.states}
    truth |= {f"sigma_obs_{target}": 0.08 for target in visible if error != "process"}
    truth |= {f"sigma_proc_{state}": 0.05 for state in model.states if error != "observation"}
    truth = {
        key: value for key, value in truth.items() if key.removeprefix("sigma_proc_") not in model.structure.copies
    }
    times = np.arange(25) * (0.4 if "infection" in name else 1)
    drivers = pd.DataFrame({"time": times, "N": np.linspace(150, 2400, 25), "P": 15 + 7 * times % 20})
    drivers = drivers.set_index("time") if model.kind == "curve" else None
    table = calib.simulate(model, truth, times, data=drivers, seed=1)[visible]
    table = table if drivers is None else table.join(drivers)
    options = {"error": error, "observe": {target: target for target in visible}}
    at_truth = calib.Problem(table, model, **options).log_likelihood(truth)
    assert np.isfinite(at_truth)
    assert calib.fit(table, model, profile=False, **options).log_likelihood >= at_truth - 1e-6
