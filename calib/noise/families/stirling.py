"""The remainder of Stirling's formula, in which densities of large counts lose no digits.

See Loader (2000), Fast and accurate computation of binomial probabilities.
"""

import math
from typing import Any

_SHIFT = 10  # from here on the series is exact to rounding
_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def stirling_remainder(x: Any, functions: Any) -> Any:
    """log(x!) - x log(x) + x, for any x from zero up. `functions` is NumPy, or has its `log`, `fmax` and `where`."""
    is_small = x < _SHIFT
    small = functions.where(is_small, x, 1.0)
    large = functions.where(is_small, x + _SHIFT, x)
    inverse, series = 1 / large, 0.0
    for coefficient in _SERIES:
        series = series * inverse * inverse + coefficient
    log_large, rising = functions.log(large), math.prod(small + step for step in range(1, _SHIFT + 1))
    back = large * log_large - small * functions.log(functions.fmax(small, 1e-300)) - functions.log(rising) - _SHIFT
    return (math.log(2 * math.pi) + log_large) / 2 + series * inverse + functions.where(is_small, back, 0.0)
