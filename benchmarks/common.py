"""What the speed benchmarks share. Import it first: it must hold NumPy to one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import time
import warnings
from contextlib import suppress

import numpy as np
import psutil
from scipy.integrate import odeint

import calib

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


def measured(command, **options):
    """Seconds on the clock, and the peak memory in MB of the process and its workers, shared pages counted once."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    while True:
        with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
            if process.wait(1):
                raise RuntimeError(f"{command} failed")
            return time.perf_counter() - started, peak / 1e6
        with suppress(psutil.Error):
            sizes = [one.memory_full_info() for one in (process, *process.children(recursive=True))]
            peak = max(peak, sum(getattr(size, "pss", size.rss) for size in sizes))
