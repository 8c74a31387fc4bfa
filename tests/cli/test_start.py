"""Each test runs real processes, because what matters is what they import."""

import subprocess
import sys

SLOW = ["sympy", "scipy.stats", "matplotlib", "scipy.interpolate", "numba", "lmfit"]
FIT = f"""
import sys
from calib.cli import main
sys.argv = "calib fit isle_royale lotka_volterra --error process".split()
try:
    main()
finally:
    print("imported:", *[name for name in {SLOW} if name in sys.modules])
"""


def said(script, folder):
    return subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True).stdout


def test_a_warm_fit_imports_nothing_slow(tmp_path):
    said(FIT, tmp_path)
    shown = said(FIT, tmp_path)
    assert "lotka_volterra" in shown
    assert shown.endswith("imported:\n")
