"""`calib compare --by` on simulated series of 30 years, with three models under process error.

python benchmarks/many_series.py [SERIES]
"""

from common import measured  # isort: skip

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


def main(series=2000):
    table = simulated(series)
    with tempfile.TemporaryDirectory() as folder:
        for number, jobs in ((series // 10, 1), (series, 1), (series, 2)):
            table.iloc[: 30 * number].to_csv(Path(folder) / "sites.csv")
            words = f"compare sites.csv exponential logistic gompertz --error process --by site --jobs {jobs}"
            command = [sys.executable, "-m", "calib", *words.split(), "--out", f"{number}-{jobs}"]
            (seconds, memory), (again, _) = (measured(command, cwd=folder) for _ in range(2))
            print(
                f"{number} series, --jobs {jobs}: {seconds:.0f} s, {memory:.0f} MB; {again:.0f} s to resume", flush=True
            )
        first, second = ((Path(folder) / f"{series}-{jobs}" / "parameters.csv").read_bytes() for jobs in (1, 2))
        assert first == second, "the results depend on the number of jobs"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
