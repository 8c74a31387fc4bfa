"""SIMD vectors of `LANES` numbers. Arithmetic on them computes nothing: it writes LLVM instructions.

So straight-line Python on vectors serves both the generated kernels and, through `numba_types`, the compiled routines.
Every lane goes through the same instructions, so no result depends on its lane or its neighbours.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir

from calib.engine.layout import LANES

Function = TypeVar("Function", bound=Callable[..., Any])

NUMBERS, FLAGS, WORDS = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.IntType(1), ir.IntType(64)))
TRACED: list[Callable[..., Any]] = []


def traced(function: Function) -> Function:
    """Let compiled routines call a straight-line function of vectors, which is then written out in place."""
    TRACED.append(function)
    return function


class Mask:
    """A truth value for each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> Mask:
        return Mask(self.builder, self.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("a mask has a value for each lane: use `where` or `any_of`")


def _arithmetic(instruction: str, is_reflected: bool = False) -> Callable[[Vector, Any], Vector]:
    def operate(own: Vector, other: Vector | float) -> Vector:
        pair = own.value, own.like(other).value
        # A product and a sum may fuse. Nothing is reordered.
        made = getattr(own.builder, instruction)(*(pair[::-1] if is_reflected else pair), flags=("contract",))
        return Vector(own.builder, made)

    return operate


def _comparison(symbol: str) -> Callable[[Vector, Any], Any]:
    def compare(own: Vector, other: Vector | float) -> Mask:
        test = own.builder.fcmp_unordered if symbol == "!=" else own.builder.fcmp_ordered
        return Mask(own.builder, test(symbol, own.value, own.like(other).value))

    return compare


class Vector:
    """A number for each lane. A plain number beside it stands for the same in all."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", True)
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Vector:
        return Vector(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> Vector:
        return self.intrinsic("fabs")

    def __pow__(self, exponent: int) -> Vector:
        """A small whole power, by multiplying."""
        return self if exponent == 1 else self * self ** (exponent - 1)

    def like(self, other: Vector | float) -> Vector:
        return other if isinstance(other, Vector) else constant(self.builder, other)

    def intrinsic(self, name: str, *others: Vector | float) -> Vector:
        """The result of one of LLVM's functions."""
        module, full = self.builder.module, f"llvm.{name}.v{LANES}f64"
        kind = ir.FunctionType(NUMBERS, [NUMBERS] * (1 + len(others)))
        function = module.globals.get(full) or ir.Function(module, kind, full)
        return Vector(self.builder, self.builder.call(function, [self.like(one).value for one in (self, *others)]))

    def on_bits(self, instruction: str, word: int) -> Vector:
        """The result of an integer instruction on each number's bits."""
        builder, other = self.builder, _repeated(WORDS, f"i64 {word}")
        return Vector(
            builder, builder.bitcast(getattr(builder, instruction)(builder.bitcast(self.value, WORDS), other), NUMBERS)
        )


def constant(builder: ir.IRBuilder, number: float) -> Vector:
    return Vector(builder, _repeated(NUMBERS, f"double 0x{struct.pack('>d', number).hex()}"))


def _repeated(kind: ir.VectorType, element: str) -> ir.Value:
    """A constant given as text, since llvmlite would make an object of each element."""
    made = ir.FormattedConstant(kind.element, f"<{', '.join([element] * LANES)}>")
    made.type = kind
    return made


@traced
def where(mask: Mask, chosen: Vector | float, otherwise: Vector | float) -> Vector:
    pair = [one if isinstance(one, Vector) else constant(mask.builder, one) for one in (chosen, otherwise)]
    return Vector(mask.builder, mask.builder.select(mask.value, pair[0].value, pair[1].value))


@traced
def minimum(first: Vector, second: Vector | float) -> Vector:
    """The smaller, or like Python's `min` the first if either is NaN."""
    return where(first > second, second, first)


@traced
def maximum(first: Vector, second: Vector | float) -> Vector:
    """The larger, or like Python's `max` the first if either is NaN."""
    return where(first < second, second, first)


@traced
def is_nan(x: Vector) -> Mask:
    return x != x


@traced
def sqrt(x: Vector) -> Vector:
    return x.intrinsic("sqrt")


@traced
def copysign(size: Vector, sign: Vector) -> Vector:
    return size.intrinsic("copysign", sign)
