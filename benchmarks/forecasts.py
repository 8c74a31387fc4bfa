"""How good the combined forecast is: on real censuses, on simulated cycles and walks, and on the two parks.

python benchmarks/forecasts.py real FOLDER tuning|testing
python benchmarks/forecasts.py cycles|walks [CENSUSES]
python benchmarks/forecasts.py parks

FOLDER has the counts (series, year, count), origins.csv and a score.py that prints the scores.
"""

from common import pool  # isort: skip

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import calib
from calib.report.sections.hindcast import verdict_on
from calib.support.wording import BASELINES, COMBINED

CYCLE = "lotka_volterra_logistic_prey"
VALUES = {"r": 0.6, "a": 0.03, "h": 0.0012, "m": 0.6, "K": 3000, "N0": 800, "P0": 10}
NOISE = {"sigma_proc_N": 0.06, "sigma_proc_P": 0.06, "sigma_obs_N": 0.1, "sigma_obs_P": 0.1}


def each(function, items):
    return list(pool().map(function, items))


def forecast_of(counts):
    started = time.process_time()
    found = calib.compare(counts[["year", "count"]]).forecast(5)
    table = found.table.droplevel("state").reset_index(names="year")
    table = table.assign(series=counts["series"].iloc[0], origin=counts["year"].iloc[-1], year=table["year"].round())
    return table, time.process_time() - started, found.weights[BASELINES].item()


def real(folder, name):
    path = Path(folder) / f"{name}.csv"
    counts, origins = pd.read_csv(path), pd.read_csv(path.with_name("origins.csv"))
    origins = origins[origins["series"].isin(counts["series"])]
    pasts = [counts[(counts["series"] == series) & (counts["year"] <= last)] for series, last in origins.to_numpy()]
    tables, seconds, baselines = zip(*each(forecast_of, pasts), strict=True)
    with tempfile.TemporaryDirectory() as scratch:
        pd.concat(tables).to_csv(made := Path(scratch) / "forecasts.csv", index=False)
        subprocess.run([sys.executable, path.with_name("score.py"), path, made], check=True)
    print(
        f"{len(pasts)} forecasts; seconds: mean {np.mean(seconds):.2f}, quantiles", np.quantile(seconds, [0.5, 0.9, 1])
    )
    print("weight of the fitted models, quantiles:", 1 - np.quantile(baselines, [0.95, 0.5, 0.05]))


def errors_on_a_cycle(seed):
    """The true model is the one that made the counts, fitted under their own error model."""
    table = calib.simulate(CYCLE, VALUES | NOISE, range(35), seed=1000 + seed)
    past, later = table[:30], np.log(table[30:].to_numpy().T.ravel())
    combined = calib.compare(past, profile=False).forecast(5)
    true = calib.fit(past, CYCLE, error="state-space", profile=False).forecast(5)
    medians = [combined.table["median"], true.table["median"], past.iloc[-1].repeat(5)]
    return *(np.abs(np.log(one.to_numpy()) - later).mean() for one in medians), 1 - combined.weights[BASELINES].mean()


def cycles(censuses=40):
    combined, true, none, weight = np.mean(each(errors_on_a_cycle, range(int(censuses))), axis=0)
    print(f"errors: combined {combined:.3f}, true model {true:.3f}, no change {none:.3f}")
    print(f"gain kept {(none - combined) / (none - true):.0%}, weight of the fitted models {weight:.0%}")


def said_of_a_walk(seed):
    counts = pd.DataFrame({"N": 1000 * np.exp(np.random.default_rng(seed).normal(0, 0.15, 30).cumsum())})
    ranking = calib.compare(counts, ["exponential", "logistic", "gompertz", "ricker"], profile=False)
    scores = ranking.hindcast().xs(("N", 1), level=("state", "horizon")).droplevel("error")
    rows = [scores.drop("random_walk").iloc[0], scores.loc[COMBINED]]
    earned = ranking.forecast(1).weights[BASELINES].item() < 0.45
    return *(verdict_on(row) == "beats" for row in rows), *(row["coverage"] for row in rows), earned


def walks(censuses=200):
    names = ["best model beats", "combined beats", "best model in band", "combined in band", "equations earn weight"]
    rates = np.mean(each(said_of_a_walk, range(int(censuses))), axis=0)
    print(", ".join(f"{name} {rate:.1%}" for name, rate in zip(names, rates, strict=True)))


def parks():
    for name in ("isle_royale", "yellowstone"):
        scores = calib.compare(name, profile=False, jobs=2).hindcast().xs(COMBINED, level="model")
        print(name, scores.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    {"real": real, "cycles": cycles, "walks": walks, "parks": parks}[sys.argv[1]](*sys.argv[2:])
