import numpy as np
import pytest
from scipy import special, stats

from calib.engine import elementary
from calib.engine.cache import compiled
from calib.engine.kernels import Kernel
from calib.engine.layout import LANES
from calib.engine.tracing import kernel_module
from calib.noise.families.stirling import stirling_remainder

SIZES = np.geomspace(1e-300, 1e300, 20_001)
SPECIAL = [0.0, 1.0, -1.0, -2.0, 1e4, -1e4, np.inf, -np.inf, np.nan]
EXPONENTS = [*np.linspace(-700, 700, 20_001), *SIZES[:10_000], *-SIZES[:10_000]]


def in_lanes(name, *arguments):
    """An elementary function of arrays, through a kernel."""
    function, size = getattr(elementary, name), np.size(arguments[0])
    module = kernel_module(lambda t, y, p: [function(*(t[0], y[0])[: len(arguments)])])
    blocks = [np.resize(np.asarray(one, float), (size // LANES + 1, LANES)) for one in arguments]
    kernel, out = Kernel(compiled(module.text, lambda: module)), np.empty(blocks[0].shape)
    for t, y, row in zip(blocks[0], blocks[-1], out, strict=True):
        kernel(LANES, t, y, y, row)
    return out.ravel()[:size]


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        *((name, EXPONENTS) for name in ("exp", "expm1", "tanh", "sin", "cos")),
        ("log", [*SIZES, *np.linspace(0.5, 2, 9999)]),
        ("log1p", SIZES),
    ],
)
def test_against_numpy(name, inputs):
    inputs = np.array([*inputs, *SPECIAL])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_lanes(name, inputs), getattr(np, name)(inputs), rtol=1e-15)


def test_powers_are_numpys():
    bases, exponents = np.meshgrid([0, 1, -1, 0.3, -2.5, 7e5, np.inf], [0, 1, -1, 2, 5, -6, 0.5, -1.7, 30.2])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_lanes("power", bases, exponents), (bases**exponents).ravel(), rtol=1e-13)


def test_the_rough_root_keeps_within_its_bounds():
    assert in_lanes("rough_inverse_fourth_root", SIZES) * SIZES**0.25 == pytest.approx(1.04, abs=0.0401)
    zero, *failed = in_lanes("rough_inverse_fourth_root", [0.0, np.inf, np.nan, -np.nan])
    assert zero > 1e70 and all(0 < one < 1e-70 for one in failed)


def test_students_density_at_zero_is_scipys():
    df = np.geomspace(0.2, 1e4, 200)
    expected = 2 * (stats.norm.logpdf(0) - stats.t.logpdf(0, df))
    np.testing.assert_allclose(in_lanes("student_spread", df), expected, atol=1e-10)


def test_stirlings_remainder_is_exact_for_small_numbers_and_loses_no_digits_for_large():
    small, large = np.linspace(0, 40, 401), np.geomspace(1e6, 1e30, 25)
    expected = special.gammaln(small + 1) - special.xlogy(small, small) + small
    np.testing.assert_allclose(stirling_remainder(small, np), expected, atol=1e-13)
    np.testing.assert_allclose(stirling_remainder(large, np), np.log(2 * np.pi * large) / 2 + 1 / (12 * large), 1e-15)
