import numba
import numpy as np
import pytest

from calib.engine import elementary

SIZES = np.geomspace(1e-300, 1e300, 20_001)
SPECIAL = [0.0, 1.0, -1.0, -2.0, 1e4, -1e4, np.inf, -np.inf, np.nan]
EXPONENTS = [*np.linspace(-700, 700, 20_001), *SIZES[:10_000], *-SIZES[:10_000]]


@pytest.mark.parametrize(
    ("name", "inputs"),
    [("exp", EXPONENTS), ("expm1", EXPONENTS), ("log", [*SIZES, *np.linspace(0.5, 2, 9999)]), ("log1p", SIZES)],
)
def test_against_numpy(name, inputs):
    function, inputs = getattr(elementary, name), np.array([*inputs, *SPECIAL])
    compiled = numba.njit(lambda x: function(x))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([*map(compiled, inputs)], getattr(np, name)(inputs), rtol=1e-15)


def test_powers_are_numpys():
    compiled = numba.njit(lambda x, y: elementary.power(x, y))
    bases, exponents = np.meshgrid([0, 1, -1, 0.3, -2.5, 7e5, np.inf], [0, 1, -1, 2, 5, -6, 0.5, -1.7, 30.2])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(np.vectorize(compiled)(bases, exponents), bases**exponents, rtol=1e-13)
