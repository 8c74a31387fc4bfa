"""On simulated censuses: how often 95% intervals cover the truth, and how often AICc picks the generating model.

python benchmarks/interval_coverage.py [CENSUSES [JOBS]]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import calib
from calib._parallel import Workers

MODEL = "lotka_volterra_logistic_prey"
RIVALS = ["lotka_volterra", MODEL, "lotka_volterra_logistic_both"]
TRUTH = {"r": 0.55, "a": 0.028, "h": 0.024, "m": 0.8, "K": 150, "N0": 30, "P0": 4}
NOISE = {
    "observation": {"sigma_obs_N": 0.2, "sigma_obs_P": 0.2},
    "process": {"sigma_proc_N": 0.15, "sigma_proc_P": 0.15},
    "state-space": {"sigma_obs_N": 0.12, "sigma_obs_P": 0.12, "sigma_proc_N": 0.12, "sigma_proc_P": 0.12},
}
YEARS = 30
TEXTBOOK_DROP = 1.9207
# Shorter than the default run, which would take hours here. It adds noise to the intervals' ends, not bias.
SAMPLING = {"walkers": 64, "effective_size": 400, "budget": 600, "check_priors": False}


def trial(error: str, seed: int) -> list[dict]:
    truth = TRUTH | NOISE[error]
    ranking = calib.compare(calib.simulate(MODEL, truth, range(YEARS), seed=seed), RIVALS, seed=seed, profile=False)
    fit = next(fit for fit in ranking.fits if (fit.model.name, fit.error) == (MODEL, error))
    intervals, posterior = fit.profile(), fit.sample(**SAMPLING)
    shared = {
        "error": error,
        "right model": ranking.best.model.name == MODEL,
        "right error model": ranking.best.error == error,
        "both right": ranking.best is fit,
        "converged": posterior.converged,
    }
    rows = []
    for name, value in truth.items():
        covered = intervals.loc[name, "lower"] <= value <= intervals.loc[name, "upper"]
        curve = (fit._profiles or {}).get(name)
        drop = np.interp(value, curve.values, np.sqrt(curve.drops)) ** 2 if curve else np.inf
        credible = posterior.summary.loc[name, "q025"] <= value <= posterior.summary.loc[name, "q975"]
        scores = {"profile": covered, "uncorrected": covered and drop <= TEXTBOOK_DROP, "posterior": credible}
        rows.append({"parameter": name, **scores, **shared})
    return rows


def main(censuses: int = 300, jobs: int | None = None) -> None:
    for error in NOISE:
        trials = Workers(jobs).map(partial(trial, error), range(censuses), error)
        table = pd.DataFrame([row for rows in trials for row in rows])
        coverage = table.groupby("parameter", sort=False)[["profile", "uncorrected", "posterior"]].mean()
        coverage.loc["all"] = coverage.mean()
        print(f"\n{error} error, {censuses} simulated censuses of {YEARS} years (%)")
        print((100 * coverage).round(1).T.to_string())
        shares = table[["right model", "right error model", "both right", "converged"]].mean()
        print((100 * shares).round(1).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
