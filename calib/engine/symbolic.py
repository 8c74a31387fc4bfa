"""A model's trees as SymPy expressions, under names of our own so that no user text reaches generated code."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import sympy as sp

from calib.errors import InputError
from calib.models.structure import Structure
from calib.models.syntax import ARITHMETIC, Node, fold, names_in, walk


class lambertw(sp.Function):
    """The principal branch of Lambert's W. SymPy's own has a derivative that is 0/0 at zero."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-self) / (1 + self)


def _number(value: float) -> sp.Expr:
    return sp.Integer(value) if value.is_integer() and abs(value) <= 16 else sp.Float(value, 17)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    # SymPy would work out (2*N)^(16^16) exactly, and never finish.
    if exponent.is_Rational and abs(exponent) > 16:
        exponent = sp.Float(exponent, 17)
    power = base**exponent
    if not all(number.is_finite and math.isfinite(number) for number in power.atoms(sp.Number)):
        raise InputError("a constant in the equations is too large")
    return power


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    "number": _number,
    "power": _power,
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "log10": lambda arg: sp.log(arg) / math.log(10),
    "sqrt": sp.sqrt,
    "abs": lambda arg: sp.Max(arg, -arg, evaluate=False),
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": sp.tanh,
    "lambertw": lambertw,
    "min": lambda *args: sp.Min(*args, evaluate=False),
    "max": lambda *args: sp.Max(*args, evaluate=False),
}


def _log_slope(expression: sp.Expr, state: sp.Symbol) -> sp.Expr:
    """d log(expression) / d log(state), factor by factor, so that no factor is worked out only to cancel."""
    if expression.is_Mul:
        return sp.Add(*(_log_slope(factor, state) for factor in expression.args))
    return state * expression.diff(state) / expression


class Symbolic:
    def __init__(self, structure: Structure) -> None:
        inputs = (*structure.parameters, *structure.covariates)
        self.time = sp.Symbol("t0")
        self.states = sp.symbols(f"y:{len(structure.states)}", seq=True)
        self.inputs = sp.symbols(f"p:{len(inputs)}", seq=True)
        self._symbols = dict(
            zip(("t", *structure.states, *inputs), (self.time, *self.states, *self.inputs), strict=True)
        )
        self._trees, self._states = list(structure.equations.values()), set(structure.states)
        self.equations = [self._convert(tree) for tree in structure.equations.values()]
        self.observables = [self._convert(tree) for tree in structure.observables.values()]

    def _convert(self, tree: Node) -> sp.Expr:
        try:
            expression = fold(tree, self._symbols, _OPERATIONS)
        except (ValueError, TypeError):  # a complex constant inside min or max
            expression = sp.nan
        if expression.has(sp.nan, sp.zoo, sp.oo, sp.I):
            raise InputError("an equation is undefined whatever the values, as a division by N - N is")
        return expression

    def per_capita_slopes(self) -> sp.Matrix:
        """For an ODE, the Jacobian of d log(state)/dt with respect to log(state)."""
        rates = [
            sp.Add(*(term / state for term in sp.Add.make_args(equation)))
            for state, equation in zip(self.states, self.equations, strict=True)
        ]
        return sp.Matrix([[state * rate.diff(state) for state in self.states] for rate in rates])

    def log_slopes(self, expression: sp.Expr) -> list[sp.Expr]:
        """d log(expression) / d log(state), for each state."""
        if expression.is_zero:
            return [sp.S.Zero for _ in self.states]
        return [_log_slope(expression, state) for state in self.states]

    def waits(self) -> list[sp.Expr]:
        """The time until each feature of the equations, or a negative number if it is past.

        A pulse or a switch lies where a sum in `t` crosses zero, where two arguments of min or max cross, or where a
        wave turns. A step that ends there sees it, and the error control does the rest.
        """
        waits = []
        for node in dict.fromkeys(part for tree in self._trees for part in walk(tree)):
            timed = [arg for arg in node.args if not self._states & set(names_in(arg))]
            if "t" not in names_in(*timed):
                continue
            parts = [self._convert(arg) for arg in timed]
            if node.op in ("sin", "cos"):
                quarters, pace = parts[0] / (math.pi / 2), parts[0].diff(self.time) / (math.pi / 2)
                waits += [(sp.floor(way * quarters + 1.001) - way * quarters) / (way * pace) for way in (1, -1)]
            crossings = [a - b for a, b in combinations(parts, 2)] if node.op in ("min", "max") else []
            if node.op == "sum":
                crossings = [sp.Add(*parts)]
            waits += [-level / level.diff(self.time) for level in crossings]
        return [wait for wait in dict.fromkeys(waits) if not wait.has(sp.nan, sp.zoo)]
