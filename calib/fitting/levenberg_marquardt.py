"""Levenberg-Marquardt climbs of the likelihood from many points at once, so that the engine always gets full blocks."""

from __future__ import annotations

import numpy as np

from calib._types import Array
from calib.engine.run import Accuracy
from calib.fitting.slopes import Surface, slopes

_DAMPING_TRIED = np.array([0.02, 0.5, 15.0])
_LONGEST_STEP = 2.0  # in a logarithm
_STRAIGHT_STEPS = 4  # a climb that needs more is probably in a curved valley


class Descent:
    """`held` marks, for each point, the coordinates that stay where they are."""

    def __init__(self, likelihood: Surface, points: Array, accuracy: Accuracy, held: Array | None = None) -> None:
        self.likelihood, self.accuracy = likelihood, accuracy
        self.points = points.copy()
        self.held = np.zeros(points.shape, bool) if held is None else np.broadcast_to(held, points.shape)
        self.heights = likelihood.at(points, accuracy)
        self.active = np.isfinite(self.heights) & ~self.held.all(axis=1)
        self._damping = np.ones(len(points))
        self._stalls = np.zeros(len(points), int)
        self._steps = 0
        self._longest = np.where(likelihood.space.logarithmic, _LONGEST_STEP, np.inf)

    def run(self, iterations: int, tolerance: float) -> Descent:
        """A climb ends when two steps in a row gain less than `tolerance`."""
        widest = max(len(part.space) for part in self.likelihood.parts or [self.likelihood])
        most = max(1, 2 * self.likelihood.chunk // (widest + 1))
        for _ in range(iterations):
            moving = np.flatnonzero(self.active)
            if not len(moving):
                break
            self._steps += 1
            for first in range(0, len(moving), most):
                self._step(moving[first : first + most], tolerance)
        return self

    def keep_best(self, number: int) -> None:
        """Stop all but the highest of the climbs that are still going."""
        moving = np.flatnonzero(self.active)
        self.active[moving[np.argsort(-self.heights[moving], kind="stable")[number:]]] = False

    def _step(self, moving: Array, tolerance: float) -> None:
        likelihood, space = self.likelihood, self.likelihood.space
        points, k = self.points[moving], len(space)
        local = slopes(likelihood, points, self.accuracy)
        gradient = local.gradient
        pressed = ((points <= space.lower) & (gradient < 0)) | ((points >= space.upper) & (gradient > 0))
        free = ~(self.held[moving] | pressed)
        damping = self._damping[moving, None] * _DAMPING_TRIED
        solve = local.solver(free, damping)
        longest, movable = self._longest, free[:, None]

        def moved(origins: Array, push: Array) -> Array:
            steps = solve(push * movable)
            return np.where(movable, space.clipped(origins + np.minimum(np.maximum(steps, -longest), longest)), origins)

        trials = moved(points[:, None], gradient[:, None])
        promised = np.einsum("sk,sk->s", trials[:, -1] - points, gradient)
        terms = likelihood.filtered(trials.reshape(-1, k), self.accuracy)
        heights = terms.log_likelihood.reshape(len(moving), -1)
        if self._steps > _STRAIGHT_STEPS:
            # Geodesic acceleration: steer back by as much as the residuals left their tangent.
            with np.errstate(all="ignore"):
                push = local.steering(terms.residual.T.reshape(*heights.shape, -1), trials - points[:, None])
            bent = moved(trials, np.where(np.abs(push) < 1e100, push, 0))[:, :2]
            trials, damping = np.concatenate([bent, trials], 1), np.concatenate([damping[:, :2], damping], 1)
            heights = np.concatenate([likelihood.at(bent.reshape(-1, k), self.accuracy).reshape(-1, 2), heights], 1)

        each, best = np.arange(len(moving)), heights.argmax(axis=1)
        reached = heights[each, best]
        gain = reached - self.heights[moving]
        better, most = gain > 0, damping[:, -1]
        risen = moving[better]
        self.points[risen], self.heights[risen] = trials[each, best][better], reached[better]
        self._damping[moving] = np.minimum(np.maximum(np.where(better, damping[each, best], 1e3 * most), 1e-8), 1e14)
        stalled = np.where(better, gain < tolerance, (promised < 100 * tolerance) | (most > 1e12))
        self._stalls[moving] = stalls = (self._stalls[moving] + 1) * stalled
        self.active[moving] = stalls < 2
