"""The kernels (see `layout`) whose arithmetic SymPy works out: a model's, and a family's derivatives."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import sympy as sp
from sympy.codegen import cfunctions

from calib.engine import elementary
from calib.engine.layout import Purpose
from calib.engine.machine_code import Module
from calib.engine.solutions import exact_step
from calib.engine.symbolic import Symbolic
from calib.engine.tracing import Argument, kernel_module
from calib.engine.vectors import Vector, maximum, minimum, sqrt, where
from calib.models.definition import Definition
from calib.noise.families.base import Family

_STEP = sp.Symbol("step")
_LEAST_VARIANCE = 1e-12
# What a family's density may call, by NumPy's names.
_AS_NUMPY = SimpleNamespace(
    log=sp.log,
    log1p=cfunctions.log1p,
    fmin=partial(sp.Min, evaluate=False),
    fmax=partial(sp.Max, evaluate=False),
)
# Any other function is in `elementary`, under SymPy's name.
_FUNCTIONS: dict[str, Callable[..., Vector]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Min": lambda *args: reduce(minimum, args),
    "Max": lambda *args: reduce(maximum, args),
    "Abs": abs,
    "floor": lambda x: x.intrinsic("floor"),
    "Heaviside": lambda x, _: where(x > 0.0, 1.0, where(x >= 0.0, 0.5, 0.0)),
}


def model_module(model: Definition, purpose: Purpose) -> Module | None:
    """A model's kernel for that purpose, or None for a solution with no closed form."""
    symbolic = Symbolic(model.structure)
    n = len(symbolic.states)
    rows = list(symbolic.states)
    if purpose == "observe":
        outputs = [part for value in symbolic.observables for part in (value, *symbolic.log_slopes(value))]
    elif purpose == "horizon":
        outputs = symbolic.waits()
    elif purpose == "equations":
        outputs = symbolic.equations
    elif purpose in ("solution", "solution tangent"):
        steps = [exact_step(*pair, _STEP) for pair in zip(rows, symbolic.equations, strict=True)]
        if None in steps:
            return None
        outputs, slopes = map(list, zip(*steps, strict=True))
        if purpose == "solution tangent":
            outputs += list(sp.diag(*slopes))
    elif purpose == "jacobian":
        outputs = [*symbolic.equations, *sp.Matrix(symbolic.equations).jacobian(rows)]
    elif model.kind == "map":
        slopes = [slope for value in symbolic.equations for slope in symbolic.log_slopes(value)]
        outputs = [*symbolic.equations, *slopes]
    else:
        rows += sp.symbols(f"y{n}:{n + n * n}", seq=True)
        outputs = [*symbolic.equations, *(symbolic.per_capita_slopes() * sp.Matrix(n, n, rows[n:]))]

    def kernel(t: Argument, y: Argument, p: Argument) -> list[Vector]:
        known = {symbolic.time: t[0], _STEP: t[1] - t[0]}
        known |= {
            symbol: source[row] for source, own in ((y, rows), (p, symbolic.inputs)) for row, symbol in enumerate(own)
        }
        values = _as_vectors(outputs, known)
        return [_nearest(values, t[0])] if purpose == "horizon" else values

    return kernel_module(kernel)


def density_module(family: type[Family]) -> Module:
    """A family's density kernel: the half deviance, and its first two derivatives by log(mean)."""
    count, mean, excess, log_ratio, variance = symbols = sp.symbols("count mean excess log_ratio variance")

    def derivative(of: sp.Expr) -> sp.Expr:
        return mean * (of.diff(mean) + of.diff(excess)) + of.diff(log_ratio)

    value = family.half_deviance(count, excess, log_ratio, variance, _AS_NUMPY)
    slope = derivative(value)
    curvature = derivative(slope).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    if not family.is_log_concave:  # Newton's method then needs at least Fisher's information
        curvature = sp.Max(curvature, curvature.subs(excess, 0), evaluate=False)

    def kernel(t: Argument, y: Argument, p: Argument) -> list[Vector]:
        size, lift = t[1], t[1] - t[0]  # from a count of zero or less, up to its size
        given = (
            t[0],
            size * elementary.exp(y[0]),
            size * elementary.expm1(y[0]) + lift,
            y[0],
            maximum(p[0], _LEAST_VARIANCE),
        )
        return _as_vectors([value, slope, curvature], dict(zip(symbols, given, strict=True)))

    return kernel_module(kernel)


def _nearest(waits: Sequence[Vector], time: Vector) -> Vector:
    nearest = time.like(math.inf)
    for wait in waits:  # a feature that has just been reached is behind, whatever rounding says
        nearest = where((wait > 1e-9 * abs(time)) & (wait < nearest), wait, nearest)
    return nearest


def _as_vectors(expressions: Sequence[sp.Expr], given: Mapping[sp.Symbol, Vector]) -> list[Vector]:
    known: dict[Any, Vector] = dict(given)
    number = next(iter(given.values())).like

    def convert(expression: sp.Expr) -> Vector:
        if expression not in known:
            known[expression] = number(float(expression)) if expression.is_Atom else operate(expression)
        return known[expression]

    def operate(expression: sp.Expr) -> Vector:
        if expression.is_Mul or expression.is_Pow:
            factors = [one.args if one.is_Pow else (one, sp.S.One) for one in sp.Mul.make_args(expression)]
            above = [raised(base, power) for base, power in factors if not _divides(power)]
            below = [raised(base, -power) for base, power in factors if _divides(power)]
            # Dividing in turn, since a product of divisors may overflow.
            return reduce(operator.truediv, below, reduce(operator.mul, above) if above else number(1.0))
        name = type(expression).__name__
        return (_FUNCTIONS.get(name) or getattr(elementary, name))(*map(convert, expression.args))

    def raised(base: sp.Expr, power: sp.Expr) -> Vector:
        if power.is_Integer and 0 < power <= 4:
            return convert(base) ** int(power)
        return sqrt(convert(base)) if power == sp.S.Half else elementary.power(convert(base), convert(power))

    shared, reduced = sp.cse(list(expressions), symbols=sp.numbered_symbols("c"), order="none")
    for symbol, value in shared:
        known[symbol] = convert(value)
    return [convert(sp.sympify(one)) for one in reduced]


def _divides(power: sp.Expr) -> bool:
    return bool(power.is_Integer and -4 <= power < 0) or power == -sp.S.Half
