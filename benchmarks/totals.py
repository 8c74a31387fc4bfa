"""How often `calib trend --total` holds the true total and its change, and what it costs. All counts are simulated.

python benchmarks/totals.py [CENSUSES] [CASE...]
python benchmarks/totals.py cost
"""

from common import measured, print_means  # isort: skip

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calib

CASES = {
    "independent": {"shared": 0},
    "shared-years": {"shared": 0.15, "own": 0.05},
    "separate-trends": {"slopes": 0.08},
    "small-counts": {"level": 2},
    "large-and-late": {"late": 0.25},
    "all-at-once": {"shared": 0.15, "slopes": 0.06, "level": 3, "late": 0.25},
    "four-sites": {"sites": 4},
    "densities": {"whole": False},
    "many-late": {"sites": 100, "late": 0.25, "slopes": 0.06},
    "many-small": {"sites": 200, "level": 1.5},
    # The model's assumptions are wrong in the rest.
    "uneven-noise": {"uneven": 0.7},
    "crashes": {"freedom": 3},
    "regulated": {"sites": 50, "memory": 0.6, "own": 0.2, "slopes": 0, "late": 0.25},
    "large-ones-fall": {"sites": 30, "by_size": -0.03},
}


def simulated(
    rng, sites=12, years=12, shared=0.08, own=0.08, slopes=0.03, counting=0.15, level=100, missed=0.45, late=0,
    whole=True, uneven=0, freedom=None, memory=1, by_size=0,
):  # fmt: skip
    """A long table, and the true total of each year. `late` sites are ten times as large, and miss the first half."""
    sizes, scales = rng.standard_normal(sites), rng.lognormal(0, uneven, (2, sites))
    shocks = rng.standard_t(freedom, (years, sites)) if freedom else rng.standard_normal((years, sites))
    walks = own * scales[0] * shocks + shared * rng.standard_normal((years, 1))
    for year in range(1, years):
        walks[year] += memory * walks[year - 1]
    is_late = np.arange(sites) < late * sites
    trends = np.outer(range(years), rng.normal(-0.03, slopes, sites) + by_size * sizes)
    truth = level * np.exp(sizes + trends + walks) * np.where(is_late, 10, 1)
    counts = truth * rng.lognormal(-((counting * scales[1]) ** 2) / 2, counting * scales[1], truth.shape)
    is_missed = rng.random(truth.shape) < missed
    is_missed[: years // 2, is_late] = True
    is_missed[rng.integers(years // 2, years, sites), range(sites)] = False
    is_missed[[0, -1], -1] = False
    table = pd.DataFrame(np.where(is_missed, np.nan, rng.poisson(counts) if whole else counts), 2000 + np.arange(years))
    table = table.add_prefix("site ").rename_axis(index="year", columns="site").stack().rename("count").reset_index()
    return table.assign(source="simulated"), truth.sum(axis=1)


def trial(name, seed):
    table, truth = simulated(np.random.default_rng([seed, *name.encode()]), **CASES[name])
    found = calib.trend(table, by="site", total=True)
    row, yearly, change = found.loc["total"].iloc[0], pd.DataFrame(found.attrs["total"]), truth[-1] / truth[0]
    lower, upper = 1 + row["change_lower"] / 100, 1 + row["change_upper"] / 100
    return {
        "change covered": lower <= change <= upper,
        "yearly totals covered": ((yearly["total_lower"] <= truth) & (truth <= yearly["total_upper"])).mean(),
        "width in the logarithm": np.log(upper / lower),
    }


def cost():
    """The whole command, with its page. Sites with zeros take longest, and at a level of 3 most have some."""
    for sites, level in ((250, 30), (500, 30), (1000, 30), (2000, 30), (2000, 3)):
        with tempfile.TemporaryDirectory() as folder:
            table, truth = simulated(np.random.default_rng(0), sites, 30, level=level, missed=0.3)
            table.to_csv(Path(folder) / "sites.csv", index=False)
            command = [sys.executable, "-m", "calib", "trend", "sites.csv", "--by", "site", "--total", "--out", "out"]
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            seconds, _, memory = measured(command, cwd=folder)
            used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            row = pd.read_csv(Path(folder) / "out" / "trend.csv").iloc[0]
        print(
            f"{sites} sites of about {level}: {seconds:.1f} s, {used:.1f} s of processor, {memory:.0f} MB. "
            f"{row['change_lower']:.1f} to {row['change_upper']:.1f}%, for {100 * (truth[-1] / truth[0] - 1):.1f}%",
            flush=True,
        )


if __name__ == "__main__":
    cost() if sys.argv[1:] == ["cost"] else print_means(trial, CASES, *sys.argv[1:])
