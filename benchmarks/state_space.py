"""The state-space maximum of simulated 60-year series, and the default fit: calib, its last release, and TMB.

python benchmarks/state_space.py [SERIES]
"""

from common import RELEASE, released  # isort: skip

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

YEARS, ROUNDS, CAPACITY, NOISE = 60, 4, 400, 0.1
CASES = [("ricker", 100), ("gompertz", 100), ("ricker", CAPACITY)]  # the model, and where the population starts
TMB_FORMS = [("laplace", 1), ("laplace", 3), ("filter", 3)]
FIT = """
import sys, time, numpy as np, pandas as pd, calib
tables = [pd.DataFrame({"N": row}).rename_axis("year") for row in np.loadtxt(sys.argv[3], delimiter=",", ndmin=2)]
options = {"maximum": {"error": "state-space", "profile": False}, "default": {}}[sys.argv[2]]
fit = lambda table: calib.fit(table, sys.argv[1], **options).log_likelihood
fit(tables[0])
started = time.process_time()
maxima = [fit(table) for table in tables]
print(time.process_time() - started, *maxima)
"""


def simulated(model, first, series, r=0.5):
    rng, x = np.random.default_rng(0), np.full(series, np.log(first / CAPACITY))
    counts = np.empty((series, YEARS))
    for year in range(YEARS):
        x = x + rng.normal(0, NOISE, series)
        counts[:, year] = CAPACITY * np.exp(x + rng.normal(0, NOISE, series))
        x = x + r * (1 - np.exp(x)) if model == "ricker" else x * np.exp(-r)
    return counts


def has_compiled_tmb(folder):
    if not shutil.which("Rscript"):
        return False
    shutil.copytree(Path(__file__).parent / "tmb", folder, dirs_exist_ok=True)
    started = time.perf_counter()
    if subprocess.run(["Rscript", "peer.R", "compile"], cwd=folder, capture_output=True).returncode:
        return False
    print(f"TMB compiled in {time.perf_counter() - started:.0f} s")
    return True


def race(model, work, counts, folder, release, with_tmb):
    """They take turns, so that a slow spell of the machine hits each."""
    own = [sys.executable, "-c", FIT, model, work]
    runners = {"calib": (own, None)} | ({RELEASE: (own, release)} if release else {})
    for form, starts in TMB_FORMS if with_tmb else ():
        runners[f"TMB, {form}, {starts} starts"] = (["Rscript", "peer.R", model, form, str(starts)], None)
    seconds, maxima = dict.fromkeys(runners, 0.0), {name: [] for name in runners}
    for part in np.array_split(counts, ROUNDS):
        np.savetxt(Path(folder) / "counts.csv", part, delimiter=",")
        for name, (command, env) in runners.items():
            said = subprocess.check_output([*command, "counts.csv"], cwd=folder, env=env, text=True).split()
            seconds[name] += float(said[0])
            maxima[name] += map(float, said[1:])
    for name in runners:
        lead = np.subtract(maxima["calib"], maxima[name])
        print(
            f"  {name:24}{1e3 * seconds[name] / len(counts):7.1f} ms, {seconds[name] / seconds['calib']:5.2f} times "
            f"calib's. calib is higher by 0.01 in {(lead > 0.01).sum()} and lower in {(lead < -0.01).sum()}; "
            f"in sum {lead[np.isfinite(lead)].sum():+.2f}",
            flush=True,
        )


def main(series=200):
    with tempfile.TemporaryDirectory() as folder, released() as release:
        if not (with_tmb := has_compiled_tmb(folder)):
            print("TMB is left out. On Debian, install r-cran-tmb and r-base-dev")
        for model, first in CASES:
            for work in ("maximum", "default"):
                print(f"{model} from {first}, {series} series, the {work}:")
                race(model, work, simulated(model, first, series), folder, release, with_tmb and work == "maximum")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
