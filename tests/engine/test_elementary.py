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
