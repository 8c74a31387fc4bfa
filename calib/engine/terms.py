"""A count's residual and spread, whose `residual^2 + spread` is minus twice its log density, less a constant."""

from calib.engine.arguments import Workspace
from calib.engine.elementary import exp, log1p
from calib.engine.intrinsics import inlined
from calib.engine.layout import CENSORED, NEGATIVE
from calib.engine.vectors import Vector, copysign, sqrt


@inlined
def student_terms(score: Vector, log_variance: Vector, df: Vector, own_spread: Vector) -> tuple[Vector, Vector]:
    """The terms of Student's density, given those of the normal with its scale."""
    return copysign(sqrt((df + 1) * log1p(score * score / df)), score), log_variance + own_spread


@inlined
def set_count(work: Workspace, log_size: Vector, use: int) -> None:
    """Put a count and its size where a family's kernels read them."""
    work.family[1] = exp(log_size)
    work.family[0] = (0.0 if use == CENSORED else -1.0 if use == NEGATIVE else 1.0) * work.family[1]
