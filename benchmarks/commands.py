"""Whole commands beside the last release's: with an empty cache of compiled code, with a full one, and in a new clone.

python benchmarks/commands.py [commands | model | clone]...
"""

import numpy as np

from common import RELEASE, ROOT, Cost, checked_out, measured, released  # isort: skip

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

FIT = "fit isle_royale lotka_volterra --error process"
WARM_RUNS = {"--help": 3, FIT: 5, "compare yellowstone --prey bison": 1, "compare isle_royale": 1, "run isle-royale": 1}
NEW_MODEL = """
import time, calib
from calib.engine.model_kernels import kernel_for
from calib.models.registry import find_model
kernel_for(find_model(calib.Model("first", {"N": "r*N^2"})), "equations")
model = find_model(calib.Model("new", {"N": "r*N - a*N*P/(1 + N/H)", "P": "h*N*P - m*P^2"}))
started = time.process_time()
kernel_for(model, "equations"), kernel_for(model, "tangent")
print(f"compiling a new model: {time.process_time() - started:.2f} s")
"""


def print_costs(title, costs):
    for name, cost in costs.items():
        line = f"{name} {title}: {cost.clock:.1f} s, processor {cost.processor:.1f} s, {cost.megabytes:.0f} MB"
        shares = (f"{own / max(theirs, 1e-9):.2f}" for own, theirs in zip(costs["calib"], cost, strict=True))
        print(line + f"; calib takes {', '.join(shares)} of those" * (name == RELEASE), flush=True)


def race(words, repeats, environments, folder):
    """Cold once, then warm by turns. Cold means that calib has compiled nothing yet."""
    command, runs = [sys.executable, "-m", "calib", *words.split()], {name: [] for name in environments}
    for _ in range(1 + repeats):
        for name, env in environments.items():
            runs[name].append(measured(command, cwd=folder, env=env | {"CALIB_CACHE_DIR": f"{folder}/{name}"}))
    print_costs(f"{words}, cold", {name: own[0] for name, own in runs.items()})
    print_costs(f"{words}, warm", {name: Cost(*np.median(own[1:], axis=0)) for name, own in runs.items()})


def commands():
    with released() as release:
        environments = {"calib": dict(os.environ)} | ({RELEASE: release} if release else {})
        for root in (ROOT, *([release["PYTHONPATH"]] if release else [])):  # as an installation would
            compileall.compile_dir(Path(root, "calib"), quiet=1)
        for words, repeats in WARM_RUNS.items():
            with tempfile.TemporaryDirectory() as folder:
                race(words, repeats, environments, folder)


def new_model():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", NEW_MODEL], check=True, env=os.environ | {"CALIB_CACHE_DIR": folder})


def fresh_clone():
    """`make report` as committed, with its installation. Neither side has pip's cache."""
    costs = {}
    for name, commit in {"calib": "HEAD", RELEASE: RELEASE}.items():
        with checked_out(commit) as folder:
            if folder:
                env = os.environ | {"CALIB_CACHE_DIR": f"{folder}/cache", "PIP_NO_CACHE_DIR": "1"}
                costs[name] = measured(["make", "report"], cwd=folder, env=env)
    print_costs("make report, fresh clone", costs)


if __name__ == "__main__":
    parts = {"commands": commands, "model": new_model, "clone": fresh_clone}
    for part in sys.argv[1:] or parts:
        parts[part]()
