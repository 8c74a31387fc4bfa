"""One count's update of a normal prior, by adaptive Gauss-Hermite quadrature (Liu & Pierce 1994, Biometrika 81)."""

import numpy as np

from calib.engine.arguments import Workspace
from calib.engine.elementary import exp, log
from calib.engine.intrinsics import any_of, call, vector_of
from calib.engine.vectors import maximum, minimum, sqrt, where

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum() * np.exp(_NODES**2 / 2)
_LEAST_VARIANCE = 1e-12
_MOST_STEPS, _LONGEST_STEP, _CLOSE = 30, 1.5, 1e-12


def quadrature(work: Workspace, density: int) -> None:
    """Fill the residual, spread, score and information of the count in the first two rows of `work.family`.

    `residual^2 + spread` is -2 log-likelihood, less the family's own spread and constant.
    """
    count, at, found = work.family, work.family + 2, work.family + 3
    mean, precision = work.gap, 1.0 / maximum(work.prior_variance, _LEAST_VARIANCE)
    mode, width, least_loss = -mean, precision, precision  # the mode is measured from the prior's mean
    for iteration in range(_MOST_STEPS):
        at[0] = mean + mode
        call(density, (work.lanes, count, at, work.noise, found))
        width, least_loss = 1.0 / (precision + found[2]), found[0] + 0.5 * mode * mode * precision
        step = -(found[1] + mode * precision) * width
        moves = step * step > _CLOSE * width
        if iteration == _MOST_STEPS - 1 or not any_of(moves):
            break
        mode += where(moves, minimum(maximum(step, -_LONGEST_STEP), _LONGEST_STEP) if iteration else step, 0.0)

    share, width = width * precision, sqrt(width)
    mass, first, second = vector_of(0.0), vector_of(0.0), vector_of(0.0)
    for node in range(len(_NODES)):
        x, weight = _NODES[node], vector_of(_WEIGHTS[node])
        if node != len(_NODES) // 2:  # the middle one is the mode itself
            place = mode + x * width
            at[0] = mean + place
            call(density, (work.lanes, count, at, work.noise, found))
            weight *= exp(least_loss - found[0] - 0.5 * place * place * precision)
        mass, first, second = mass + weight, first + weight * x, second + weight * (x * x)
    offset, size = first / mass, sqrt(2 * abs(least_loss))
    work.residual, work.spread = where((count[0] <= 0) | (mean > 0), -size, size), -log(mass * mass * share)
    work.score = (mode + offset * width) * precision
    work.information = (1.0 - share * (second / mass - offset * offset)) * precision
