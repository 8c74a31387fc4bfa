"""Kernels (see `layout`) from straight-line Python on vectors."""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir

from calib.engine import elementary
from calib.engine.machine_code import Module
from calib.engine.vectors import NUMBERS, Vector, is_nan, maximum, minimum, sqrt, where
from calib.noise.families.base import Family

# By the names of NumPy's functions. Any other is in `elementary`.
_OPERATIONS: dict[str, Callable[..., Vector]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "sqrt": sqrt,
    "log10": lambda x: elementary.log(x) / 2.302585092994046,
    "minimum": lambda x, y: where(is_nan(y), y, minimum(x, y)),
    "maximum": lambda x, y: where(is_nan(y), y, maximum(x, y)),
}


class Argument:
    """The rows of one of a kernel's arrays."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value) -> None:
        self._builder, self._pointer = builder, pointer

    def __getitem__(self, row: int) -> Vector:
        return Vector(self._builder, self._builder.load(self._place(row), align=8))

    def __setitem__(self, row: int, vector: Vector) -> None:
        self._builder.store(vector.value, self._place(row), align=8)

    def _place(self, row: int) -> ir.Value:
        return self._builder.gep(self._pointer, [ir.IntType(64)(row)])


def kernel_module(kernel: Callable[[Argument, Argument, Argument], Sequence[Vector]]) -> Module:
    """The kernel that fills `out` with what a function of t, y and p returns."""
    module, kind = ir.Module(), ir.FunctionType(ir.VoidType(), [ir.IntType(64), *[NUMBERS.as_pointer()] * 4])
    function = ir.Function(module, kind, "kernel")
    function.args[-1].add_attribute("noalias")
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    t, y, p, out = (Argument(builder, pointer) for pointer in function.args[1:])
    for row, vector in enumerate(kernel(t, y, p)):
        out[row] = vector
    builder.ret_void()
    return Module(str(module), function.name, is_straight=True)


def terms_module(family: type[Family]) -> Module:
    """A family's terms kernel, which is `Family.terms` but for the offsets."""

    def kernel(t: Argument, y: Argument, p: Argument) -> list[Vector]:
        count, excess, log_ratio = t[0], y[0] - t[0], elementary.log(maximum(y[0], 1e-300) / t[1])
        size = sqrt(abs(2 * family.half_deviance(count, excess, log_ratio, p[0], elementary.AS_NUMPY)))
        return [where(excess > 0, -size, size), count.like(family.spread(count, p[0], elementary.AS_NUMPY))]

    return kernel_module(kernel)


def operation_module(name: str, operands: int) -> Module:
    """The kernel of one operation, on the first row of t and perhaps that of y."""
    operation = _OPERATIONS.get(name) or getattr(elementary, name)
    return kernel_module(lambda t, y, p: [operation(*(t[0], y[0])[:operands])])
