"""`calib compare --by` on simulated series of 30 years, with three models under process error.

python benchmarks/many_series.py [SERIES]
"""

from common import RELEASE, measured, released  # isort: skip

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calib


def simulated(series):
    rng, tables = np.random.default_rng(0), {}
    for site in range(series):
        capacity = 10 ** rng.uniform(2, 4)
        values = {"r": rng.uniform(0.2, 0.8), "K": capacity, "N0": capacity * rng.uniform(0.1, 1), "sigma_proc_N": 0.15}
        tables[f"site {site}"] = calib.simulate("logistic", values, range(1990, 2020), seed=site)
    return pd.concat(tables, names=["site", "year"]).assign(source="simulated")


def run(folder, table, number, jobs, out, env=None):
    table.iloc[: 30 * number].to_csv(Path(folder) / "sites.csv")
    words = f"compare sites.csv exponential logistic gompertz --error process --by site --jobs {jobs} --out {out}"
    cost = measured([sys.executable, "-m", "calib", *words.split()], cwd=folder, env=env)
    return cost.clock, cost.megabytes


def against_the_release(folder, table, number, release):
    """The release's one long run lies between short ones, and neither has anything left to compile."""
    for name, env in (("warming", None), ("warming-release", release)):
        run(folder, table, 2, 1, name, env)
    own = [run(folder, table, number, 1, f"before-{i}")[0] for i in range(3)]
    theirs = run(folder, table, number, 1, "release", release)[0]
    own = np.median(own + [run(folder, table, number, 1, f"after-{i}")[0] for i in range(3)])
    print(f"{number} series: {own:.1f} s, and {RELEASE} {theirs:.1f} s: {theirs / own:.1f} times as fast")
    keys = ["site", "label", "parameter"]
    new, old = (pd.read_csv(Path(folder) / name / "parameters.csv", index_col=keys) for name in ("after-0", "release"))
    moved = (new[["lower", "upper"]] - old[["lower", "upper"]]).abs().div(old["upper"] - old["lower"], axis=0)
    print(f"  no end of an interval differs by more than {moved.max(axis=None):.2%} of its width")
    new, old = (pd.read_csv(Path(folder) / name / "ranking.csv", index_col=keys[:2]) for name in ("after-0", "release"))
    print(f"  no log-likelihood is lower by more than {(old['log_likelihood'] - new['log_likelihood']).max():.1g}")


def main(series=2000):
    table = simulated(series)
    with tempfile.TemporaryDirectory() as folder, released() as release:
        if release:
            against_the_release(folder, table, series // 10, release)
        for number, jobs in ((series // 10, 1), (series, 1), (series, 2)):
            (seconds, memory), (again, _) = (run(folder, table, number, jobs, f"{number}-{jobs}") for _ in range(2))
            print(
                f"{number} series, --jobs {jobs}: {seconds:.1f} s, {memory:.0f} MB; {again:.1f} s to resume", flush=True
            )
        first, second = ((Path(folder) / f"{series}-{jobs}" / "parameters.csv").read_bytes() for jobs in (1, 2))
        assert first == second, "the results depend on the number of jobs"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
