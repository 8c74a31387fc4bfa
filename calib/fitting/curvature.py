"""What the likelihood's shape at the optimum says: standard errors, and the directions that the data leave open."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calib._types import Array
from calib.engine.run import PRECISE
from calib.fitting.batch import slopes
from calib.likelihood.evaluate import Likelihood

# Along a direction with less information than this, the standard error spans more than a hundred e-folds.
_NO_INFORMATION = 1e-4
_ROUNDING = 1e-13  # of the largest eigenvalue
INVOLVED = 0.02  # a parameter with this much of a flat direction has no standard error


@dataclass(frozen=True)
class Curvature:
    """In the search's coordinates."""

    information: Array
    flat: Array  # [parameter, direction], orthonormal
    stderr: Array  # NaN at a limit, along a flat direction, or where the likelihood does not curve down
    covariance: Array  # with what is at a limit held, and without the flat directions

    @property
    def undetermined(self) -> Array:
        return np.linalg.norm(self.flat, axis=1) > INVOLVED


def measure_curvature(likelihood: Likelihood, point: Array) -> Curvature:
    k = len(point)
    if not k:
        return Curvature(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)))
    information = slopes(likelihood, point[None], PRECISE, central=True).information[0]
    flat = _split(information)[2]
    inside = np.flatnonzero(likelihood.space.at_limit(point) == 0)
    stderr, covariance = np.full(k, np.nan), np.zeros((k, k))
    if len(inside):
        sizes, directions, _ = _split(information[np.ix_(inside, inside)])
        # Differences along the information's own axes stay accurate however strongly the parameters are correlated.
        axes = np.zeros((len(sizes), k))
        axes[:, inside] = (directions * np.minimum(0.02 / np.sqrt(sizes), 0.01)).T
        hessian = _hessian(likelihood, point, axes)
        covariance[np.ix_(inside, inside)] = directions / sizes @ directions.T
        if len(sizes) and np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
            covariance = axes.T @ np.linalg.solve(hessian, axes)
            stderr[inside] = np.sqrt(np.diag(covariance))[inside]
    stderr[np.linalg.norm(flat, axis=1) > INVOLVED] = np.nan
    return Curvature(information, flat, stderr, covariance)


def _split(information: Array) -> tuple[Array, Array, Array]:
    """The informative eigenvalues, their directions, and the flat directions."""
    sizes, directions = np.linalg.eigh(information)
    informative = sizes > max(_NO_INFORMATION, _ROUNDING * sizes[-1])
    return sizes[informative], directions[:, informative], directions[:, ~informative]


def _hessian(likelihood: Likelihood, point: Array, axes: Array) -> Array:
    """Of minus the log-likelihood, in units of the axes."""
    if likelihood.parts:
        return axes @ _summed_hessian(likelihood, point) @ axes.T
    pairs = np.array(list(combinations(range(len(axes)), 2)), dtype=int).reshape(-1, 2)
    moves = np.vstack([axes, axes[pairs].sum(axis=1)])
    heights = likelihood.at(point + np.vstack([np.zeros(len(point)), moves, -moves]), PRECISE)
    with np.errstate(invalid="ignore"):
        bends = 2 * heights[0] - heights[1:].reshape(2, -1).sum(axis=0)
        hessian = np.diag(bends[: len(axes)])
        cross = (bends[len(axes) :] - bends[pairs].sum(axis=1)) / 2
    hessian[pairs[:, 0], pairs[:, 1]] = hessian[pairs[:, 1], pairs[:, 0]] = cross
    return hessian


def _summed_hessian(likelihood: Likelihood, point: Array) -> Array:
    """Each site's is measured along its own axes, and covers its own and the shared parameters."""
    total = np.zeros((len(point), len(point)))
    for part, at in zip(likelihood.parts, likelihood.design.coordinates, strict=True):
        inside = np.flatnonzero(part.space.at_limit(point[at]) == 0)
        if len(inside):
            information = slopes(part, point[None, at], PRECISE, central=True).information[0]
            sizes, directions = np.linalg.eigh(information[np.ix_(inside, inside)])
            lengths = 0.02 / np.sqrt(np.maximum(sizes, 4))
            axes = np.zeros((len(inside), len(at)))
            axes[:, inside] = (directions * lengths).T
            back = directions / lengths
            total[np.ix_(at[inside], at[inside])] += back @ _hessian(part, point[at], axes) @ back.T
    return total
