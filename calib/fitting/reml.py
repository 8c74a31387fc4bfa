"""Restricted maximum likelihood, with the other parameters integrated out (Harville 1974, Biometrika 61).

Maximum likelihood lets them absorb process noise, often all of it. The integral is by Laplace's approximation, which is
exact for a random walk with normal noise.
"""

import numpy as np
import scipy

from calib.fitting.batch import derivatives
from calib.fitting.refit import OPTIMISING
from calib.likelihood.evaluate import Likelihood
from calib.support.types import Array

_STEP = 1e-3
_FAILED = 1e12


def reml_optimum(likelihood: Likelihood, point: Array) -> Array:
    """The maximum-likelihood `point`, with its noise terms replaced by their REML estimates."""
    space = likelihood.space
    noise = space.mask("process", "observation")
    if not noise.any():
        return point
    parts = list(zip(likelihood.parts or [likelihood], likelihood.design.coordinates, strict=True))

    def loss(logs: Array) -> tuple[float, Array]:
        moved, total, gradient = point.copy(), 0.0, np.zeros(len(point))
        moved[noise] = logs
        for part, at in parts:
            steps = _STEP * np.eye(len(at))[noise[at]]
            integrated = part.space.mask("initial", "model", "effect") & ~(space.shared[at] & bool(likelihood.parts))
            log_liks = _restricted(part, moved[at] + np.vstack([np.zeros(len(at)), steps, -steps]), integrated)
            if not np.isfinite(log_liks).all():
                return _FAILED, np.zeros(len(logs))
            total += log_liks[0]
            gradient[at[noise[at]]] += np.subtract(*log_liks[1:].reshape(2, -1)) / (2 * _STEP)
        return -total, -gradient[noise]

    # On the floor there is no slope to follow, so the search also starts with both kinds of noise alike.
    alike = np.full(noise.sum(), point[noise].max() - 0.5)
    limits = scipy.optimize.Bounds(space.lower[noise], space.upper[noise])
    ends = [
        scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-7})
        for start in (point[noise], np.clip(alike, limits.lb, limits.ub))
    ]
    best = point.copy()
    best[noise] = min(ends, key=lambda end: end.fun).x
    return best


def _restricted(likelihood: Likelihood, points: Array, integrated: Array) -> Array:
    local = derivatives(likelihood, points, OPTIMISING, central=True)
    gradient = local.gradient[:, integrated]
    information = local.information[:, integrated][:, :, integrated] + 1e-6 * np.eye(integrated.sum())
    gain = np.einsum("sk,sk->s", gradient, np.linalg.solve(information, gradient[..., None])[..., 0]) / 2
    return likelihood.at(points, OPTIMISING) + gain - np.linalg.slogdet(information)[1] / 2
