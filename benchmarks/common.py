"""What the benchmarks share. Import it first: it must hold NumPy to one thread."""

import os
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

import subprocess
import time
import warnings
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import loky
import numpy as np
import pandas as pd
import psutil
from scipy.integrate import odeint

import calib

RELEASE = "9b2dac2"
ROOT = Path(__file__).parents[1]
CENSUS = calib.load("hudson_bay")
TIMES = (CENSUS.index - CENSUS.index[0]).to_numpy(float)
LOG_COUNTS = np.log(CENSUS[["hare", "lynx"]].to_numpy())


def rates(y, _, r, a, h, m):
    hare, lynx = y
    return (r - a * lynx) * hare, (h * hare - m) * lynx


def odeint_path(values, tolerance):
    """For r, a, h, m, N0, P0."""
    with warnings.catch_warnings(action="ignore"):
        return odeint(rates, values[4:6], TIMES, args=tuple(map(float, values[:4])), rtol=tolerance, atol=tolerance)


def timed(function, repeats=1):
    """The least processor time, which other work on the machine disturbs least, and the result."""
    best = np.inf
    for _ in range(repeats):
        started = time.process_time()
        result = function()
        best = min(best, time.process_time() - started)
    return best, result


class Cost(NamedTuple):
    clock: float
    processor: float
    megabytes: float


def measured(command, **options):
    """The cost of a process and its workers. Its peak memory counts shared pages once."""
    peak, ended = 0, threading.Event()

    def watch():
        nonlocal peak
        while not ended.wait(0.5):
            with suppress(psutil.Error):
                sizes = [one.memory_full_info() for one in psutil.Process().children(recursive=True)]
                peak = max(peak, sum(getattr(size, "pss", size.rss) for size in sizes))

    threading.Thread(target=watch, daemon=True).start()
    started, spent, quiet = time.perf_counter(), sum(os.times()[2:4]), subprocess.DEVNULL
    subprocess.run(list(map(str, command)), stdout=quiet, stderr=quiet, check=True, **options)
    ended.set()
    return Cost(time.perf_counter() - started, sum(os.times()[2:4]) - spent, peak / 1e6)


@contextmanager
def checked_out(commit):
    """A temporary folder with the commit's files, or None if git does not have it."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"{commit} is left out: it is not in this checkout's history")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


@contextmanager
def released():
    """The environment in which Python imports the last release, or None if git does not have it."""
    with checked_out(RELEASE) as folder:
        yield folder and os.environ | {"PYTHONPATH": folder}


def pool():
    """A process for each core, or as many as JOBS says."""
    return loky.get_reusable_executor(int(os.environ.get("JOBS", 0)) or None)


def print_means(trial, cases, censuses=200, *names):
    """For each case, the mean of each score that `trial(name, seed)` returns."""
    for name in names or cases:
        means = pd.DataFrame(pool().map(partial(trial, name), range(int(censuses)), chunksize=4)).astype(float).mean()
        print(name, ", ".join(f"{key} {mean:.3f}" for key, mean in means.items()), sep=": ", flush=True)
