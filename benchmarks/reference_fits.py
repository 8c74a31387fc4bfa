"""The optimum of every reference fit: calib's, its last release's, and the best that is known."""

from common import RELEASE, ROOT, released  # isort: skip

import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

from calib.fitting.multistart import SAME_OPTIMUM

BEST = ROOT / "tests" / "reference" / "best_known_fits.csv"
FIT = """
import sys, pandas as pd, calib
for row in pd.read_csv(sys.argv[1]).itertuples():
    print(calib.fit(row.dataset, row.model, error=row.error, profile=False).log_likelihood)
"""


def optima(env=None):
    with tempfile.TemporaryDirectory() as folder:
        return np.array(subprocess.check_output([sys.executable, "-c", FIT, BEST], cwd=folder, env=env).split(), float)


def main():
    own, others = optima(), {"the best known": pd.read_csv(BEST)["log_likelihood"].to_numpy()}
    with released() as release:
        others |= {RELEASE: optima(release)} if release else {}
    for name, theirs in others.items():
        lead = own - theirs
        same = (np.abs(lead) < SAME_OPTIMUM).sum()
        print(f"{same} of {len(own)} optima are those of {name}: calib's are {lead.min():+.4f} to {lead.max():+.4f}")


if __name__ == "__main__":
    main()
