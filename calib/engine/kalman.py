"""The extended Kalman filter (Sarkka 2013, Bayesian Filtering and Smoothing). Covariances are flat, of log(state)."""

import math

from calib.engine.arguments import Workspace
from calib.engine.elementary import log
from calib.engine.intrinsics import any_of, inlined, inner, lanes_of, vector_of
from calib.engine.layout import LANES
from calib.engine.structs import Rows
from calib.engine.vectors import Vector, sqrt


@inlined
def predict(n: int, work: Workspace) -> None:
    """P = F P F', with F in the rows of the block below the states."""
    tangent, covariance, half = work.block + n, work.covariance, work.scratch
    for a in range(n):
        for b in range(n):
            total = vector_of(0.0)
            for c in range(n):
                total += tangent[a * n + c] * covariance[c * n + b]
            half[b] = total
        for b in range(a + 1):
            total = vector_of(0.0)
            for c in range(n):
                total += half[c] * tangent[b * n + c]
            half[n + a * n + b] = half[n + b * n + a] = total
    for entry in range(n * n):
        covariance[entry] = half[n + entry]


@inlined
def project(n: int, work: Workspace, target: int) -> tuple[Vector, Vector]:
    """What the earlier counts of its time add to a count's expected logarithm, and that logarithm's variance.

    It also fills the count's slopes, and its covariance with the states.
    """
    slopes, cross, covariance = work.slopes, work.cross, work.covariance
    if target < n:
        for a in range(n):
            slopes[a], cross[a] = 1.0 if a == target else 0.0, covariance[a * n + target]
        return work.shift[target], cross[target]
    given, change, variance = work.observed + (target - n) * (n + 1) + 1, vector_of(0.0), vector_of(0.0)
    for a in range(n):
        total = vector_of(0.0)
        for b in range(n):
            total += covariance[a * n + b] * given[b]
        slopes[a], cross[a] = given[a], total
        change, variance = change + given[a] * work.shift[a], variance + given[a] * total
    return change, variance


@inlined
def update(n: int, work: Workspace) -> None:
    """Update the states' moments by a count's score and information."""
    cross, covariance, score, information = work.cross, work.covariance, work.score, work.information
    for a in range(n):
        work.shift[a] += cross[a] * score
        for b in range(n):
            covariance[a * n + b] -= cross[a] * cross[b] * information


@inlined
def lognormal_terms(work: Workspace, variance: Vector, is_zero: bool, known: Rows) -> None:
    """Fill the residual, spread, score and information of a count whose logarithm is normal with this variance.

    `known` keeps the last variance and three functions of it, since a series' counts often have the same.
    """
    if any_of(variance != known[0]):
        precision = 1.0 / variance
        known[0], known[1], known[2], known[3] = variance, precision, sqrt(precision), log(variance)
    work.residual, work.spread = -work.gap * known[2], known[3]
    work.score, work.information = -work.gap * known[1], known[1]
    if is_zero:
        _censor(work)


@inner
def _censor(work: Workspace) -> None:
    """Turn a count's terms into those of log Phi(residual): the chance that it lies below its limit."""
    work.family[0] = work.residual
    numbers = lanes_of(work.family)
    for lane in range(LANES):
        x = numbers[lane]
        if x < -35.0:  # the density and the chance both underflow; this is their ratio's continued fraction
            hazard = -x + 1 / (-x + 2 / (-x + 3 / (-x + 4 / -x)))
        else:
            hazard = math.sqrt(2 / math.pi) * math.exp(-x * x / 2) / math.erfc(-x / math.sqrt(2))
        if x > 0:
            numbers[lane] = math.log1p(-math.erfc(x / math.sqrt(2)) / 2)
        else:
            numbers[lane] = -x * x / 2 - math.log(math.sqrt(2 * math.pi) * hazard)
        numbers[LANES + lane], numbers[2 * LANES + lane] = hazard, min(1.0, hazard * (x + hazard))
    work.residual, work.spread = -sqrt(-2 * work.family[0]), 0.0
    work.score, work.information = -work.family[1] * sqrt(work.information), work.information * work.family[2]
