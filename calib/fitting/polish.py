"""Polishing an optimum: lmfit at full accuracy, then onto any limit that the optimiser was only creeping to."""

import numpy as np

from calib.engine.run import PRECISE
from calib.fitting.batch import Batch
from calib.fitting.least_squares import least_squares
from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.likelihood.evaluate import Likelihood
from calib.support.types import Array

_NO_LOSS, _STEEP = 1e-7, 0.1  # in log-likelihood


def polish(likelihood: Likelihood, point: Array) -> tuple[Array, float]:
    if len(point) and likelihood.parts:
        point = _polish_jointly(likelihood, point)
    elif len(point):
        point = _onto_limits(likelihood, least_squares(likelihood, point)[0], np.ones(len(point), bool))
    return point, float(likelihood.at(point[None], PRECISE)[0])


def polish_batch(batch: Batch, points: Array) -> tuple[Array, Array]:
    """Each objective's polished point and log-likelihood, without lmfit. The points lie beside clear optima."""
    owners, space = np.arange(len(points)), batch.space
    optimiser = LevenbergMarquardt(batch, points, PRECISE, owners=owners).run(40, 1e-11, central=True)
    points, log_liks = optimiser.points, optimiser.log_liks
    limits = _nearest_limits(space.logarithmic, batch.lower, batch.upper, points)
    objectives, columns = np.nonzero((limits != points) & np.isfinite(log_liks)[:, None])
    trials = np.where(np.arange(len(space)) == columns[:, None], limits[objectives], points[objectives])
    is_no_loss = batch.log_liks(trials, objectives, PRECISE) >= log_liks[objectives] - _NO_LOSS
    for number in np.unique(objectives[is_no_loss]):
        objective = batch.objectives[number]
        points[number] = _onto_limits(objective, points[number], np.ones(len(space), bool))
        log_liks[number] = objective.at(points[None, number], PRECISE)[0]
    return points, log_liks


def _polish_jointly(likelihood: Likelihood, point: Array) -> Array:
    """A joint fit's point, polished without lmfit, which would take time as the cube of the number of sites."""
    shared = likelihood.space.shared
    point = LevenbergMarquardt(likelihood, point[None], PRECISE).run(20, 1e-8).points[0]
    for part, at in zip(likelihood.parts, likelihood.design.coordinates, strict=True):
        point[at] = _onto_limits(part, point[at], ~shared[at])
    return _onto_limits(likelihood, point, shared)


def _nearest_limits(logarithmic: Array, lower: Array, upper: Array, points: Array) -> Array:
    nearer = np.where(points - lower < upper - points, lower, upper)
    return np.where(logarithmic & (np.abs(points) > 2), np.where(points > 0, upper, lower), nearer)


def _onto_limits(likelihood: Likelihood, point: Array, movable: Array) -> Array:
    """The point with each parameter moved onto its limit if that loses nothing: the slope vanishes on the way."""
    space = likelihood.space
    log_lik = likelihood.at(point[None], PRECISE)[0]
    limits = _nearest_limits(space.logarithmic, space.lower, space.upper, point)
    candidates = np.flatnonzero((limits != point) & movable & np.isfinite(log_lik))
    own = np.arange(len(point)) == candidates[:, None]
    # At a limit the equations can be very stiff, so a short way there is tried first.
    is_level = likelihood.at(np.where(own, np.clip(limits, point - 1, point + 1), point), PRECISE) > log_lik - _STEEP
    candidates, log_liks = candidates[is_level], likelihood.at(np.where(own[is_level], limits, point), PRECISE)
    moved = False
    for i in candidates[log_liks >= log_lik - _NO_LOSS]:
        trial = np.where(np.arange(len(point)) == i, limits, point)
        reached = likelihood.at(trial[None], PRECISE)[0]
        is_flat = abs(reached - log_lik) < 1e-11 and abs(point[i]) < 2  # it has no effect at all, so it stays put
        if reached >= log_lik - _NO_LOSS and not is_flat:
            point, log_lik, moved = trial, reached, True
    if not moved:
        return point
    held = (space.at_limit(point) != 0) | ~movable
    return LevenbergMarquardt(likelihood, point[None], PRECISE, held).run(4, 1e-9).points[0]
