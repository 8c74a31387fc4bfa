"""How often calib's verdicts are wrong on simulated censuses, as the default commands give them.

python benchmarks/verdicts.py [CENSUSES] [PART...]
"""

from common import pool  # isort: skip

import sys
from functools import partial

import numpy as np
import pandas as pd

import calib
from calib.data.census import Census
from calib.options import REPLICATES, Options
from calib.runtime.workers import Workers
from calib.selection.candidates import gather_candidates
from calib.selection.parametric_bootstrap import tested

MODELS = {
    1: ["exponential", "logistic", "gompertz", "ricker"],
    2: ["lotka_volterra", "lotka_volterra_logistic_prey", "gompertz_two_species", "ricker_two_species"],
}


def simulated(
    seed, years, process, counting, series=1, drift=0.0, r=0.0, first=1.0, freedom=None, gaps=0.0, level=1000
):
    """A walk, or with `r` a Ricker population. Below a `level` of 100 the counts are Poisson's."""
    rng, x, logs = np.random.default_rng([seed, years, series]), np.full(series, np.log(first)), []
    for _ in range(years):
        x = x + process * (rng.standard_t(freedom, series) if freedom else rng.standard_normal(series))
        logs.append(x + counting * rng.standard_normal(series))
        x = x + drift + r * (1 - np.exp(x))
    counts = np.exp(logs) * [level, level / 10][:series]
    table = pd.DataFrame(rng.poisson(counts) if level < 100 else counts, columns=["N", "P"][:series])
    return table[rng.random(years) >= gaps].rename_axis("year")


def verdict(case, seed):
    """The test reads the candidates alone, so the ranking that `calib compare` makes beside it is left out."""
    table = simulated(seed, **case)
    try:
        groups = gather_candidates(Census.read(table), MODELS[table.shape[1]], Options(), False).groups
    except calib.InputError:
        return [np.nan] * len(VERDICTS)
    test = tested(groups, None, 0, Workers(1))
    is_no_trend = bool(test.against_trend and test.against_trend.rejects)
    return test.p_value < 0.05, test.rejects, is_no_trend, test.replicates / REPLICATES


def trend(case, seed):
    table = simulated(seed, **{key: value for key, value in case.items() if key not in ("se", "family")})
    options = {"family": case.get("family", "lognormal")}
    if "se" in case:
        table["se"], options["se"] = table["N"] * np.sqrt(np.expm1(case["se"] ** 2)), {"N": "se"}
    try:
        row = calib.trend(table, **options).iloc[0]
    except calib.InputError:
        return np.nan, np.nan
    if row["reason"]:
        return np.nan, np.nan
    return row["lower"] <= case["drift"] <= row["upper"], row["upper"] < 0


def noise(years, process, counting, **more):
    return {"years": years, "process": process, "counting": counting, **more}


VERDICTS = ["p < 0.05", "beats no change", "and a trend", "replicates used"]
PARTS = {
    "walks": (
        verdict,
        VERDICTS,
        [noise(years, 0.15, error, series=series) for series in (1, 2) for years in (30, 60) for error in (0, 0.2)],
    ),
    "odd-walks": (
        verdict,
        VERDICTS,
        [
            noise(12, 0.15, 0.2),
            noise(30, 0.05, 0.2),
            noise(30, 0.15, 0.2, gaps=0.3),
            noise(30, 0.1, 0.05, freedom=3),
            noise(30, 0.15, 0, level=5),
            noise(30, 0.1, 0.1, drift=-0.05),
        ],
    ),
    "power": (
        verdict,
        VERDICTS,
        [noise(40, 0.1, 0.05, r=1.9), noise(40, 0.1, 0.05, r=0.4, first=0.05), noise(40, 0.1, 0.05, r=0.4)],
    ),
    "trends": (
        trend,
        ["covered", "called a decline"],
        [
            *(noise(20, *pair, drift=-0.02) for pair in ((0.15, 0.15), (0.05, 0.2), (0.2, 0.05), (0.2, 0), (0, 0.2))),
            noise(20, 0.05, 0.1, drift=-0.1),
            noise(8, 0.15, 0.15, drift=-0.02),
            noise(50, 0.05, 0.2, drift=-0.02),
            noise(20, 0.15, 0.15, drift=-0.02, gaps=0.3),
            noise(20, 0.1, 0.1, drift=-0.02, freedom=3),
            noise(20, 0.15, 0, drift=-0.05, level=5),
            noise(20, 0.15, 0.15, drift=-0.02, se=0.15),
            noise(20, 0.05, 0.2, drift=-0.02, se=0.2),
            noise(20, 0.05, 0.2, drift=-0.02, se=0.1),
        ],
    ),
    "family-trends": (
        trend,
        ["covered", "called a decline"],
        [
            *(noise(20, process, 0, drift=-0.1, level=8, family="poisson") for process in (0, 0.15, 0.3)),
            noise(20, 0.1, 0.4, drift=-0.1, level=8, family="poisson"),
            *(noise(20, *pair, drift=-0.05, level=30, family="negative-binomial") for pair in ((0.1, 0.4), (0.2, 0))),
            *(noise(20, *pair, drift=-0.02, family="normal") for pair in ((0.05, 0.1), (0.15, 0.05))),
        ],
    ),
}


def main(censuses=400, *parts):
    for part in parts or PARTS:
        judge, names, cases = PARTS[part]
        for case in cases:
            rates = np.nanmean(list(pool().map(partial(judge, case), range(int(censuses)), chunksize=4)), axis=0)
            said = ", ".join(f"{name} {rate:.1%}" for name, rate in zip(names, rates, strict=True))
            print(" ".join(f"{key}={value}" for key, value in case.items()), said, sep=": ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
