"""Polishing an optimum: steps at full accuracy, then onto any limit that the optimiser was only creeping to."""

import numpy as np

from calib.engine.run import PRECISE
from calib.fitting.batch import Batch, as_batch
from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.likelihood.evaluate import Likelihood
from calib.support.types import Array

_NO_LOSS, _STEEP = 1e-7, 0.1  # in log-likelihood
_MOST_ROUNDS, _STEPS = 6, 8
_CREEP = 5e-4  # a round that gains less is the last: on a stiff ridge the steps are slow, and never end


def polish(likelihood: Likelihood, point: Array) -> tuple[Array, float]:
    if len(point) and likelihood.parts:
        point = _polish_jointly(likelihood, point)
    elif len(point):
        (point,), _ = polish_batch(as_batch(likelihood), point[None])
    return point, float(likelihood.at(point[None], PRECISE)[0])


def polish_batch(batch: Batch, points: Array) -> tuple[Array, Array]:
    """Each objective's polished point and log-likelihood."""
    owners = np.arange(len(points))
    optimiser = LevenbergMarquardt(batch, points, PRECISE, owners=owners)
    for _ in range(_MOST_ROUNDS):
        enough = optimiser.log_liks + _CREEP
        optimiser.run(_STEPS, 1e-11, central=True)
        optimiser.active &= optimiser.log_liks > enough
        if not optimiser.active.any():
            break
    points, log_liks, movable = optimiser.points, optimiser.log_liks, np.ones(len(batch.space), bool)
    for number in np.flatnonzero(_as_good_at_limits(batch, points, log_liks, movable).any(axis=1)).tolist():
        objective = batch.objectives[number]
        points[number] = _onto_limits(objective, points[number], movable)
        log_liks[number] = objective.at(points[None, number], PRECISE)[0]
    return points, log_liks


def _polish_jointly(likelihood: Likelihood, point: Array) -> Array:
    """A joint fit's point, taken onto limits site by site, since trying each on the whole would take too long."""
    shared = likelihood.space.shared
    point = LevenbergMarquardt(likelihood, point[None], PRECISE).run(20, 1e-8).points[0]
    for part, at in zip(likelihood.parts, likelihood.design.coordinates, strict=True):
        point[at] = _onto_limits(part, point[at], ~shared[at])
    return _onto_limits(likelihood, point, shared)


def _nearest_limits(batch: Batch, points: Array) -> Array:
    nearer = np.where(points - batch.lower < batch.upper - points, batch.lower, batch.upper)
    is_far = batch.space.logarithmic & (np.abs(points) > 2)
    return np.where(is_far, np.where(points > 0, batch.upper, batch.lower), nearer)


def _as_good_at_limits(batch: Batch, points: Array, log_liks: Array, movable: Array) -> Array:
    """`[objective, k]`: whether moving that parameter alone onto its nearest limit loses nothing."""
    limits = _nearest_limits(batch, points)
    found = (limits != points) & movable & np.isfinite(log_liks)[:, None]
    # At a limit the equations can be very stiff, so a short way there is tried first.
    for targets, loss in ((np.minimum(np.maximum(limits, points - 1), points + 1), _STEEP), (limits, _NO_LOSS)):
        owners, columns = np.nonzero(found)
        if len(owners):
            trials = np.where(np.arange(points.shape[1]) == columns[:, None], targets[owners], points[owners])
            found[owners, columns] = batch.log_liks(trials, owners, PRECISE) >= log_liks[owners] - loss
    return found


def _onto_limits(likelihood: Likelihood, point: Array, movable: Array) -> Array:
    """The point with each parameter moved onto its limit if that loses nothing: the slope vanishes on the way."""
    batch, (log_lik,) = as_batch(likelihood), likelihood.at(point[None], PRECISE)
    (limits,), moved = _nearest_limits(batch, point[None]), False
    for i in np.flatnonzero(_as_good_at_limits(batch, point[None], np.array([log_lik]), movable)):
        trial = np.where(np.arange(len(point)) == i, limits, point)
        reached = likelihood.at(trial[None], PRECISE)[0]
        is_flat = abs(reached - log_lik) < 1e-11 and abs(point[i]) < 2  # it has no effect at all, so it stays put
        if reached >= log_lik - _NO_LOSS and not is_flat:
            point, log_lik, moved = trial, reached, True
    if not moved:
        return point
    held = (likelihood.space.at_limit(point) != 0) | ~movable
    return LevenbergMarquardt(likelihood, point[None], PRECISE, held).run(4, 1e-9).points[0]
