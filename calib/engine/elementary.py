"""Elementary functions of vectors in basic arithmetic, good to about a unit in the last place.

The C library's take one number at a time.
"""

import math
from functools import reduce
from types import SimpleNamespace

from numpy.polynomial import Chebyshev, Polynomial

from calib.engine.vectors import Vector, copysign, is_nan, maximum, minimum, sqrt, traced, where
from calib.noise.families.stirling import stirling_remainder

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER, _ROUNDER_BITS = (
    1.5 * 2.0**52,
    0x4338000000000000,
)  # adding this leaves the nearest whole number in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_BIAS, _FRACTION_BITS = 1023, 52
_SMALLEST = 2.2250738585072014e-308


def _economised(series: list[float], reach: tuple[float, float], terms: int) -> list:
    """A power series in fewer terms that are as good within `reach`, by Chebyshev's economisation."""
    shorter = Polynomial(series).convert(reach, Chebyshev).truncate(terms)
    return shorter.convert(kind=Polynomial).coef.tolist()


_EXP_SERIES = _economised([1 / math.factorial(order) for order in range(2, 18)], (-0.347, 0.347), 10)
_LOG_SERIES = _economised([2 / odd for odd in range(3, 29, 2)], (0.0, 0.0295), 7)


def _polynomial(x: Vector, coefficients: list[float]) -> Vector:
    """The polynomial with these coefficients, from the constant up. Horner's rule needs the fewest registers."""
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients[-2::-1], x.like(coefficients[-1]))


def _split_exp(x: Vector) -> tuple[Vector, Vector]:
    """A power of two and a small rest, such that exp(x) is `twos*(1 + rest)`. The power may be zero or infinite."""
    within = minimum(maximum(x, -709.0), 710.0)
    rounded = within * math.log2(math.e) + _ROUNDER
    whole = rounded - _ROUNDER
    r = within - whole * _LN2_HIGH - whole * _LN2_LOW
    twos = rounded.on_bits("add", _BIAS).on_bits("shl", _FRACTION_BITS)
    return twos, r + r * r * _polynomial(r, _EXP_SERIES)


@traced
def exp(x: Vector) -> Vector:
    twos, rest = _split_exp(x)
    return twos * (1.0 + rest)


def expm1(x: Vector) -> Vector:
    twos, rest = _split_exp(x)
    return where(x > 709.0, math.inf, twos * rest + (twos - 1.0))


def exprel(x: Vector) -> Vector:
    return where(x == 0.0, 1.0, expm1(x) / x)


@traced
def log(x: Vector) -> Vector:
    """The natural logarithm, with subnormal numbers counted as zero."""
    # x is 2^whole (1 + f), where 1 + f lies between the roots of a half and of two.
    moved = x.on_bits("add", (_BIAS << _FRACTION_BITS) - _ROOT_HALF_BITS)
    whole = moved.on_bits("lshr", _FRACTION_BITS).on_bits("or_", _ROUNDER_BITS) - (_ROUNDER + _BIAS)
    f = moved.on_bits("and_", (1 << _FRACTION_BITS) - 1).on_bits("add", _ROOT_HALF_BITS) - 1.0
    s = f / (2.0 + f)
    series = s * s * _polynomial(s * s, _LOG_SERIES)
    found = whole * _LN2_HIGH + (f - (s * (f - series) - whole * _LN2_LOW))
    return where(x < _SMALLEST, where(x < 0.0, math.nan, -math.inf), where(x < math.inf, found, x))


@traced
def log1p(x: Vector) -> Vector:
    rounded = 1.0 + x
    return log(rounded) + where((rounded > 0.0) & (rounded < math.inf), (x - (rounded - 1.0)) / rounded, 0.0)


@traced
def power(base: Vector, exponent: Vector) -> Vector:
    """base^exponent, with the relative error of `exponent*log(base)`."""
    size = where((exponent == 0.0) | (base == 1.0), 1.0, exp(exponent * log(abs(base))))
    halves = 0.5 * abs(exponent)
    odd = abs(halves + _ROUNDER - _ROUNDER - halves)
    return where((odd == 0.0) | ~(base < 0.0), size, where(odd == 0.5, -size, math.nan))


@traced
def rough_inverse_fourth_root(x: Vector) -> Vector:
    """x^(-1/4), continuous but up to 8% too large, from bits, which are nearly a logarithm. NaN gives next to 0."""
    return x.on_bits("lshr", 2).on_bits("xor", -1).on_bits("add", 5 * (_BIAS << _FRACTION_BITS) // 4)


def log_sum(x: Vector, factor: Vector, y: Vector) -> Vector:
    """log(exp(x) + factor*exp(y)), and -inf where that sum is not above zero."""
    other = y + log(abs(factor))
    smaller = exp(-abs(x - other))
    total = where(x > other, x, other) + log1p(where(factor < 0.0, -smaller, smaller))
    return where((factor < 0.0) & (other >= x), -math.inf, total)


def off_zero(x: Vector) -> Vector:
    return where(x == 0.0, 1e-8, x)


@traced
def sin(x: Vector) -> Vector:
    return x.intrinsic("sin")


@traced
def cos(x: Vector) -> Vector:
    return x.intrinsic("cos")


@traced
def tanh(x: Vector) -> Vector:
    fall = expm1(-2.0 * abs(x))
    return copysign(fall / (fall + 2.0), x)


@traced
def lambertw(x: Vector) -> Vector:
    """The principal branch, by the iteration of Fritsch, Shafer & Crowley (1973, Communications of the ACM 16)."""
    root, logarithm = sqrt(2 * (math.e * x + 1)), log1p(x)
    w = where(x < -0.25, root * (1 - root / 3) - 1, logarithm * (1 - log1p(logarithm) / (2 + logarithm)))
    for _ in range(3):
        z = log(x / w) - w
        q = 2 * (1 + w) * (1 + w + 2 * z / 3)
        w *= 1 + z / (1 + w) * (q - z) / (q - 2 * z)
    return where((abs(x) < 1e-20) | (x == math.inf), x, where(root == 0.0, -1.0, w))


@traced
def student_spread(df: Vector) -> Vector:
    """-2 log of Student's density at zero, less that of the normal."""
    remainders = stirling_remainder(df / 2, AS_NUMPY) - stirling_remainder((df + 1) / 2, AS_NUMPY)
    return 1 + (1 - df) * log1p(1 / df) + 2 * remainders


# What a family's density may call, by NumPy's names.
AS_NUMPY = SimpleNamespace(
    log=log,
    log1p=log1p,
    where=where,
    fmin=lambda x, y: where(is_nan(x), y, minimum(x, y)),
    fmax=lambda x, y: where(is_nan(x), y, maximum(x, y)),
)
