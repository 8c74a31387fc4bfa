"""The source of a model's kernels (see `layout`)."""

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from calib.engine.layout import LANES, Purpose
from calib.engine.solutions import exact_step
from calib.engine.symbolic import Symbolic
from calib.models.definition import Definition

_STEP = sp.Symbol("step")
# A feature that has just been reached is behind, whatever rounding says.
_NEARER = "nearest = wait if 1e-9*abs(t0) < wait < nearest else nearest"


def kernel_source(model: Definition, purpose: Purpose) -> str:
    """Empty for a solution that there is not."""
    symbolic = Symbolic(model.structure)
    n = len(symbolic.states)
    rows = list(symbolic.states)
    if purpose == "observe":
        outputs = [part for value in symbolic.observables for part in (value, *symbolic.log_slopes(value))]
    elif purpose == "horizon":
        outputs = symbolic.waits()
    elif purpose == "plain":
        outputs = symbolic.equations
    elif purpose in ("solution", "solution tangent"):
        steps = [exact_step(*pair, _STEP) for pair in zip(rows, symbolic.equations, strict=True)]
        if None in steps:
            return ""
        outputs, slopes = map(list, zip(*steps, strict=True))
        outputs += sp.diag(*slopes) if purpose == "solution tangent" else []
    elif purpose == "jacobian":
        outputs = [*symbolic.equations, *sp.Matrix(symbolic.equations).jacobian(rows)]
    elif model.kind == "map":
        outputs = [
            *symbolic.equations,
            *(slope for value in symbolic.equations for slope in symbolic.log_slopes(value)),
        ]
    else:
        rows += sp.symbols(f"y{n}:{n + n * n}", seq=True)
        outputs = [*symbolic.equations, *(symbolic.per_capita_slopes() * sp.Matrix(n, n, rows[n:]))]

    shared, outputs = sp.cse(outputs, symbols=sp.numbered_symbols("c"), order="none")
    printer = _Printer({"order": "none"})
    body = [
        "t0 = t[lane]",
        *[f"{_STEP} = t[{LANES} + lane] - t0"] * (purpose in ("solution", "solution tangent")),
        *(f"{symbol} = y[{row * LANES} + lane]" for row, symbol in enumerate(rows)),
        *(f"{symbol} = p[{row * LANES} + lane]" for row, symbol in enumerate(symbolic.inputs)),
        *(f"{symbol} = {printer.doprint(value)}" for symbol, value in shared),
    ]
    texts = [printer.doprint(value) for value in outputs]
    if purpose == "horizon":
        body += ["nearest = math.inf", *(line for text in texts for line in (f"wait = {text}", _NEARER))]
        texts = ["nearest"]
    body += [f"out[{row * LANES} + lane] = {text}" for row, text in enumerate(texts)]
    head = "import math\nfrom calib.engine.elementary import exp, exprel, log\n\n"
    head += "def kernel(lanes, t, y, p, out):\n    for lane in range(lanes):\n"
    return head + "".join(f"        {line}\n" for line in body)


class _Printer(PythonCodePrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Integer(self, number: sp.Integer) -> str:
        return repr(float(number))

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        # Products vectorise; a call to pow does not.
        base = f"({self._print(power.base)})"
        if power.exp.is_Integer and abs(power.exp) <= 4:
            product = "*".join([base] * abs(int(power.exp)))
            return f"({product})" if power.exp > 0 else f"(1.0/({product}))"
        if power.exp == sp.S.Half:
            return f"math.sqrt{base}"
        return f"math.pow({base}, {self._print(power.exp)})"

    def _print_exp(self, function: sp.Function) -> str:
        return f"{function.func}({self._print(function.args[0])})"

    _print_log = _print_exprel = _print_exp

    def _print_floor(self, floor: sp.floor) -> str:
        return f"(({self._print(floor.args[0])})//1.0)"

    def _print_Heaviside(self, step: sp.Heaviside) -> str:
        argument = self._print(step.args[0])
        return f"(0.5*(({argument}) > 0.0) + 0.5*(({argument}) >= 0.0))"
