"""How far behind the fits that a comparison skips really are, on simulated censuses of two species.

python benchmarks/skipping.py [CENSUSES] [CASE...]
"""

from common import pool  # isort: skip

import sys
from functools import partial

import pandas as pd

import calib
from calib.selection.candidates import SKIPPED

ERRORS = ["observation", "process", "state-space"]
CYCLE = "lotka_volterra", {"r": 0.55, "a": 0.028, "h": 0.024, "m": 0.8, "N0": 33, "P0": 6}
DAMPED = "lotka_volterra_logistic_prey", {"r": 0.5, "K": 1000, "a": 0.01, "h": 0.0006, "m": 0.3, "N0": 300, "P0": 10}
# The truth, the years, the process noise and the counting error.
CASES = {
    "cycle, counting error alone": (CYCLE, 40, 0, 0.25),
    "cycle, exact to 3%": (CYCLE, 40, 0, 0.03),
    "cycle, both noises": (CYCLE, 40, 0.1, 0.1),
    "damped, counting error alone": (DAMPED, 40, 0, 0.1),
    "damped, both noises": (DAMPED, 60, 0.15, 0.05),
    "damped, process noise alone": (DAMPED, 30, 0.15, 0),
}


def trial(case, seed):
    (model, truth), years, process, counting = CASES[case]
    noise = {f"sigma_{kind}_{state}": sd for kind, sd in (("proc", process), ("obs", counting)) for state in "NP" if sd}
    census = calib.simulate(model, truth | noise, range(years), seed=seed)
    compare = partial(calib.compare, census, prey="N", predator="P", profile=False, jobs=1)
    default, whole = (compare(**options).table.set_index(["model", "error"]) for options in ({}, {"error": ERRORS}))
    skipped = whole.loc[default.index[default["status"] == SKIPPED]]
    close = [set(table.index[table["delta_aicc"] < 10]) for table in (default, whole)]
    return len(skipped), skipped["delta_aicc"].min(), close[0] == close[1]


def main(censuses=20, *cases):
    for case in cases or CASES:
        skipped, nearest, is_same = pd.DataFrame(pool().map(partial(trial, case), range(int(censuses)))).T.to_numpy()
        print(
            f"{case}: {skipped.mean():.1f} fits skipped, the nearest {pd.Series(nearest).min():.0f} AICc units behind; "
            f"the fits within 10 are the same in {is_same.sum()} of {censuses}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
