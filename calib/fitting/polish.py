"""The last stretch to an optimum: lmfit at full accuracy, then onto any limit that the climb was only creeping to."""

from functools import lru_cache
from typing import Any

import lmfit
import numpy as np

from calib._types import Array
from calib.engine.run import PRECISE
from calib.fitting.batch import Batch
from calib.fitting.levenberg_marquardt import Descent
from calib.fitting.surface import Surface
from calib.likelihood.evaluate import Likelihood

FAILED_RESIDUAL = 1e8
_NO_LOSS = 1e-7
_LEVEL = 1e-6  # a slope of the log-likelihood


class _Uncopied(lmfit.Parameters):
    """lmfit copies its parameters several times in a fit, and each copy builds a whole expression interpreter."""

    def __deepcopy__(self, memo: object) -> "_Uncopied":
        return self


def finish(likelihood: Likelihood, point: Array) -> tuple[Array, float]:
    if len(point) and likelihood.parts:
        point = _finish_jointly(likelihood, point)
    elif len(point):
        point = _onto_limits(likelihood, least_squares(likelihood, point)[0], np.ones(len(point), bool))
    return point, float(likelihood.at(point[None], PRECISE)[0])


def finish_plainly(batch: Batch, points: Array) -> tuple[Array, Array]:
    """One point on each surface, each beside a clear optimum. The compiled climb alone reaches those."""
    owners, space = np.arange(len(points)), batch.space
    descent = Descent(batch, points, PRECISE.without_fallback(), owners=owners).run(40, 1e-11, central=True)
    points, heights = descent.points, descent.heights
    heading = _heading(space.logarithmic, batch.lower, batch.upper, points)
    surfaces, columns = np.nonzero((heading != points) & np.isfinite(heights)[:, None])
    trials = np.where(np.arange(len(space)) == columns[:, None], heading[surfaces], points[surfaces])
    is_no_loss = batch.heights(trials, surfaces, PRECISE.without_fallback()) >= heights[surfaces] - _NO_LOSS
    for number in np.unique(surfaces[is_no_loss]):
        surface = batch.surfaces[number]
        points[number] = _onto_limits(surface, points[number], np.ones(len(space), bool))
        heights[number] = surface.at(points[None, number], PRECISE)[0]
    return points, heights


def _finish_jointly(likelihood: Likelihood, point: Array) -> Array:
    """lmfit knows nothing of the blocks, and would take time as the cube of the number of sites."""
    shared, explicit = likelihood.space.shared, PRECISE.without_fallback()
    point = Descent(likelihood, point[None], explicit).run(20, 1e-8).points[0]
    for part, at in zip(likelihood.parts, likelihood.design.coordinates, strict=True):
        point[at] = _onto_limits(part, point[at], ~shared[at])
    return _onto_limits(likelihood, point, shared)


def least_squares(likelihood: Likelihood, point: Array) -> tuple[Array, float]:
    space = likelihood.space
    inside = np.flatnonzero(space.at_limit(point) == 0)
    best: list[Any] = [-np.inf, point]
    first_spread: list[Array] = []
    steps = 1e-5 * np.eye(len(inside))
    offsets = np.vstack([np.zeros(len(inside)), steps, -steps])

    @lru_cache(maxsize=1)
    def around(values: tuple[float, ...]) -> Array:
        """The residuals there, then a step ahead and a step behind along each axis."""
        points = np.tile(point, (len(offsets), 1))
        points[:, inside] = values + offsets
        terms = likelihood.filtered(points, PRECISE)
        if terms.log_likelihood[0] > best[0]:  # lmfit returns its last point, which need not be the best
            best[:] = terms.log_likelihood[0], points[0]
        first_spread[:] = first_spread or [terms.spread[:, :1]]
        # Measured from the start's spread, with 1 under the root, Gauss-Newton's curvature is Fisher's.
        with np.errstate(invalid="ignore"):
            stacked = np.vstack([terms.residual, np.sqrt(1 + terms.spread - first_spread[0])])
        return np.where(np.isfinite(stacked), stacked, FAILED_RESIDUAL)

    def residuals(parameters: lmfit.Parameters) -> Array:
        return around(tuple(parameter.value for parameter in parameters.values()))

    def jacobian(parameters: lmfit.Parameters) -> Array:
        ahead, behind = np.split(residuals(parameters)[:, 1:], 2, axis=1)
        return np.where(np.maximum(ahead, behind) < FAILED_RESIDUAL, (ahead - behind) / 2e-5, 0)

    around(tuple(point[inside].tolist()))
    if not len(inside) or not np.isfinite(best[0]):
        return point, float(best[0])
    parameters = _Uncopied()
    for i in inside:
        parameters.add(f"u{i}", point[i], min=space.lower[i], max=space.upper[i])
    with np.errstate(all="ignore"):
        lmfit.minimize(
            lambda parameters: residuals(parameters)[:, 0].copy(), parameters, method="least_squares", jac=jacobian,
            max_nfev=40, ftol=1e-11, xtol=1e-9, gtol=_LEVEL, calc_covar=False,
        )  # fmt: skip
    return best[1], float(best[0])


def _heading(logarithmic: Array, lower: Array, upper: Array, points: Array) -> Array:
    nearer = np.where(points - lower < upper - points, lower, upper)
    return np.where(logarithmic & (np.abs(points) > 2), np.where(points > 0, upper, lower), nearer)


def _onto_limits(likelihood: Surface, point: Array, movable: Array) -> Array:
    """A parameter on its way to zero or infinity feels less and less slope, so try it there."""
    space = likelihood.space
    height = likelihood.at(point[None], PRECISE)[0]
    heading = _heading(space.logarithmic, space.lower, space.upper, point)
    candidates = np.flatnonzero((heading != point) & movable & np.isfinite(height))
    trials = np.where(np.arange(len(point)) == candidates[:, None], heading, point)
    explicit = PRECISE.without_fallback()
    heights = likelihood.at(trials, explicit)
    moved = False
    for i in candidates[heights >= height - _NO_LOSS]:
        trial = np.where(np.arange(len(point)) == i, heading, point)
        reached = likelihood.at(trial[None], explicit)[0]
        is_flat = abs(reached - height) < 1e-11 and abs(point[i]) < 2  # it has no effect at all, so it stays put
        if reached >= height - _NO_LOSS and not is_flat:
            point, height, moved = trial, reached, True
    return (
        Descent(likelihood, point[None], explicit, (space.at_limit(point) != 0) | ~movable).run(4, 1e-9).points[0]
        if moved
        else point
    )
