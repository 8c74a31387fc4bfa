"""The step of the divided-difference filter (Norgaard, Poulsen & Ravn 2000, Automatica 36)."""

import math

from calib.engine.arguments import Setup, Workspace
from calib.engine.elementary import exp, log
from calib.engine.intrinsics import call, inlined
from calib.engine.structs import Rows
from calib.engine.vectors import maximum, sqrt

_OFFSET = math.sqrt(3.0)  # in standard deviations: the three-point Gauss-Hermite rule
_JITTER = 1e-12  # keeps a state that is known exactly from dividing by zero


def sigma_points(setup: Setup, work: Workspace) -> None:
    """Predict the mean and covariance of log(state) to second order, from 2n + 1 sigma points.

    The tangent's rows get the regression of the new states on the old.
    """
    n, y, covariance, root = setup.n, work.block, work.covariance, work.scratch
    slopes, start = y + n, root + n * n
    centre, quadratic, mean = start + n, start + 2 * n, start + 3 * n
    _cholesky(n, covariance, root)
    for entry in range(n * n):
        covariance[entry] = 0.0
    for a in range(n):
        start[a] = y[a]
    for point in range(2 * n + 1):
        axis, side = max(point - 1, 0) // 2, 0.0 if point == 0 else 1.0 if point % 2 else -1.0
        if point:
            for a in range(n):
                y[a] = start[a] if a < axis else start[a] * exp(side * _OFFSET * root[a * n + axis])
        call(setup.advance, (setup, work, n, 1))
        for a in range(n):
            reached, own = log(y[a]), a * n + axis
            if side == 0:
                centre[a] = mean[a] = reached
            elif side > 0:
                slopes[own] = reached
            else:
                quadratic[a] = (slopes[own] + reached - 2 * centre[a]) * (0.5 / _OFFSET**2)
                slopes[own] = (slopes[own] - reached) * (0.5 / _OFFSET)
                mean[a] += quadratic[a]
        if side < 0:
            for a in range(n):
                for b in range(n):
                    covariance[a * n + b] += (
                        slopes[a * n + axis] * slopes[b * n + axis] + 2 * quadratic[a] * quadratic[b]
                    )
    for a in range(n):
        y[a] = exp(mean[a])
        for back in range(n):
            b = n - 1 - back
            for c in range(b + 1, n):
                slopes[a * n + b] -= slopes[a * n + c] * root[c * n + b]
            slopes[a * n + b] /= root[b * (n + 1)]


@inlined
def _cholesky(n: int, covariance: Rows, root: Rows) -> None:
    """Fill the root's lower triangle."""
    for a in range(n):
        for b in range(a + 1):
            rest = covariance[a * n + b]
            for c in range(b):
                rest -= root[a * n + c] * root[b * n + c]
            root[a * n + b] = rest / root[b * n + b] if b < a else sqrt(maximum(rest, 0.0) + _JITTER)
