"""Time and memory against the number of counts, states and rows, on simulated data. Each size gets a new process."""

from common import timed  # isort: skip

import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import calib


def food_chain(states):
    """Each species limits itself, and eats the one before."""
    equations, values = {}, {}
    for i in range(states):
        eaten, eats = f" - a{i}*X{i + 1}" * (i + 1 < states), f" + h{i}*X{i - 1}" * (i > 0)
        equations[f"X{i}"] = f"X{i}*(r{i}*(1 - X{i}/K{i}){eaten}{eats})"
        values |= {f"r{i}": 0.4, f"K{i}": 100, f"a{i}": 0.002, f"h{i}": 0.002, f"X{i}0": 50, f"sigma_proc_X{i}": 0.15}
    model = calib.Model("chain", equations)
    return model, {name: value for name, value in values.items() if name[0] in "Xs" or name in model.parameters}


def fit(states, counts, error):
    model, values = food_chain(int(states))
    table = calib.simulate(model, values, range(int(counts) // int(states)))
    problem = calib.Problem(table, model, error=error)
    at_truth = problem.log_likelihood(dict.fromkeys(problem.names, 0.001) | values)  # compiles too
    seconds, result = timed(lambda: calib.fit(table, model, error=error, profile=False))
    assert result.log_likelihood > at_truth - 0.02
    return f"{states:>2} states, {counts:>4} counts, {error:11}: {seconds:6.2f} s, k = {result.k}"


def checked(model):
    truth = {"r": 0.5, "K": 400, "N0": 100, "sigma_proc_N": 0.1, "sigma_obs_N": 0.1}
    tables = [calib.simulate(model, truth, range(rows)) for rows in (50, 500, 5000)]
    _, short, long = (timed(partial(calib.fit, table, model))[0] for table in tables)  # the first compiles
    return f"{model} with its checks: {short:.2f} s for 500 rows and {long:.2f} s for 5,000, {long / short:.1f} times"


def read(rows):
    counts = np.random.default_rng(0).integers(1, 5000, (int(rows), 2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        path.write_text("day,elk,wolves\n" + "".join(f"{day},{a},{b}\n" for day, (a, b) in enumerate(counts)))
        return f"reading {int(rows):>7,} rows: {timed(lambda: calib.load(path))[0]:6.2f} s"


def main():
    sizes = [(2, 60), (2, 600), (2, 6000), (5, 600), (10, 600)]
    tasks = [("fit", *size, error) for size in sizes for error in ("process", "state-space")]
    tasks += [("checked", model) for model in ("ricker", "logistic")]
    for task in [*tasks, *(("read", rows) for rows in (9_000, 90_000, 900_000))]:
        subprocess.run([sys.executable, __file__, *map(str, task)], check=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        line = {"fit": fit, "checked": checked, "read": read}[sys.argv[1]](*sys.argv[2:])
        print(
            f"{line}, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB"
        )
    else:
        main()
