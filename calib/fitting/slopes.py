"""The gradient of the log-likelihood and Fisher's curvature, by differences, and the steps that they imply.

For a count with standardised residual r and log variance c, the curvature is dr'dr + dc'dc/4.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from calib._types import Array
from calib.design.design import Design
from calib.design.space import Space
from calib.engine.run import Accuracy
from calib.likelihood.evaluate import Terms

_DIFFERENCE = 1e-6
_LARGEST_CHANGE = 0.05  # in a standardised residual

Solver = Callable[[Array], Array]  # from pushes to steps, both [set, damping, k]


class Surface(Protocol):
    """What can be climbed: a likelihood, or one with terms added. It is the sum of its `parts`, if it has any."""

    design: Design
    space: Space
    chunk: int

    @property
    def parts(self) -> Sequence[Surface]: ...

    def at(self, points: Array, accuracy: Accuracy) -> Array: ...

    def filtered(self, points: Array, accuracy: Accuracy) -> Terms: ...


def slopes(surface: Surface, points: Array, accuracy: Accuracy, central: bool = False) -> Dense | Blocks:
    if not surface.parts:
        return _dense_slopes(surface, points, accuracy, central)
    columns = surface.design.coordinates
    own = [_dense_slopes(one, points[:, at], accuracy, central) for one, at in zip(surface.parts, columns, strict=True)]
    return Blocks(own, columns, surface.space.shared)


@dataclass(frozen=True)
class Dense:
    gradient: Array  # [set, k]
    information: Array  # [set, k, k]
    residual: Array  # [set, count]
    jacobian: Array  # [set, k, count]

    def solver(self, free: Array, damping: Array) -> Solver:
        system = _damped(self.information * (free[:, :, None] & free[:, None]), damping)
        return lambda push: np.linalg.solve(system, push[..., None])[..., 0]

    def steering(self, reached: Array, steps: Array) -> Array:
        """The push that undoes how far the residuals that these steps `reached` left their tangent."""
        return -(reached - self.residual[:, None] - steps @ self.jacobian) @ self.jacobian.transpose(0, 2, 1)


@dataclass(frozen=True)
class Blocks:
    """Each site sees only its own and the shared parameters, so the work grows in proportion to the sites."""

    sites: Sequence[Dense]
    columns: Sequence[Array]
    shared: Array  # [k]

    @property
    def gradient(self) -> Array:
        return self._summed([site.gradient for site in self.sites])

    @property
    def information(self) -> Array:
        total = np.zeros((len(self.sites[0].gradient), len(self.shared), len(self.shared)))
        for site, at in zip(self.sites, self.columns, strict=True):
            total[:, at[:, None], at] += site.information
        return total

    def solver(self, free: Array, damping: Array) -> Solver:
        """By eliminating each site's own parameters, which leaves a system in the shared ones."""
        common, among_shared, eliminated, blocks = np.flatnonzero(self.shared), 0.0, 0.0, []
        for site, at in zip(self.sites, self.columns, strict=True):
            information = site.information * (free[:, at, None] & free[:, None, at])
            ours, own = np.flatnonzero(self.shared[at]), np.flatnonzero(~self.shared[at])
            system, cross = (
                _damped(information[:, own[:, None], own], damping),
                information[:, None, own[:, None], ours],
            )
            following = np.linalg.solve(system, np.broadcast_to(cross, (*system.shape[:3], len(ours))))
            among_shared = among_shared + information[:, ours[:, None], ours]
            eliminated = eliminated + cross.swapaxes(2, 3) @ following
            blocks.append((at[own], system, following))
        reduced = _damped(np.asarray(among_shared), damping) - eliminated

        def solve(push: Array) -> Array:
            push = np.broadcast_to(push, (*damping.shape, len(self.shared)))[..., None]
            rest = push[:, :, common] - sum(follow.swapaxes(2, 3) @ push[:, :, own] for own, _, follow in blocks)
            steps = np.empty(push.shape)
            steps[:, :, common] = together = np.linalg.solve(reduced, rest)
            for own, system, following in blocks:
                steps[:, :, own] = np.linalg.solve(system, push[:, :, own]) - following @ together
            return steps[..., 0]

        return solve

    def steering(self, reached: Array, steps: Array) -> Array:
        parts = np.split(reached, np.cumsum([site.residual.shape[1] for site in self.sites])[:-1], axis=2)
        triples = zip(self.sites, parts, self.columns, strict=True)
        return self._summed([site.steering(own, steps[..., at]) for site, own, at in triples])

    def _summed(self, parts: Sequence[Array]) -> Array:
        total = np.zeros((*parts[0].shape[:-1], len(self.shared)))
        for part, at in zip(parts, self.columns, strict=True):
            total[..., at] += part
        return total


def _damped(information: Array, damping: Array) -> Array:
    """`[set, damping, k, k]`. The relative term keeps the system solvable however steep the surface is."""
    ridge = damping[..., None] + 1e-12 * information.diagonal(0, 1, 2)[:, None]
    return information[:, None] + ridge[..., None] * _directions(information.shape[1], False)[1:]


def _dense_slopes(surface: Surface, points: Array, accuracy: Accuracy, central: bool) -> Dense:
    """A direction in which the model fails, however short the step, counts as flat."""
    is_harvested = surface.design.sites[0].is_harvested
    steps = np.full(points.shape if is_harvested else (1, 1), 100 * _DIFFERENCE if central else _DIFFERENCE)
    with np.errstate(all="ignore"):
        residual, dr, dc = _differences(surface, points, steps, accuracy, central)
        for _ in range(2 * is_harvested):
            # An overfished stock's course is unstable, so even this step carries the residuals far from their tangent.
            too_long = (
                ~(np.abs(dr).max(axis=2, initial=0) * steps < _LARGEST_CHANGE)
                & (np.abs(residual).max(axis=1) < 100)[:, None]
            )
            again = too_long.any(axis=1)
            if not again.any():
                break
            steps[too_long] *= 1e-3
            _, dr[again], dc[again] = _differences(surface, points[again], steps[again], accuracy, central)
        gradient = -(dr @ residual[:, :, None])[..., 0] - 0.5 * dc.sum(axis=2)
        information = dr @ dr.transpose(0, 2, 1) + 0.25 * (dc @ dc.transpose(0, 2, 1))
        usable = np.isfinite(gradient) & (information.diagonal(0, 1, 2) < 1e100)
    if not usable.all():
        gradient[~usable], dr[~usable] = 0, 0
        information[~(usable[:, :, None] & usable[:, None])] = 0
    return Dense(gradient, information, residual, dr)


def _differences(
    surface: Surface, points: Array, steps: Array, accuracy: Accuracy, central: bool
) -> tuple[Array, Array, Array]:
    """The residuals, and the slopes `[set, k, count]` of the residuals and of the spreads."""
    sets, k = points.shape
    offsets = steps[:, None] * _directions(k, central)
    terms = surface.filtered((points[:, None] + offsets).reshape(sets * offsets.shape[1], k), accuracy)
    shape, lengths = (sets, offsets.shape[1], -1), steps[..., None] * (1 + central)
    residual, spread = terms.residual.T.reshape(shape), terms.spread.T.reshape(shape)
    ahead, behind = slice(1, k + 1), slice(k + 1, None) if central else slice(1)
    dr, dc = (residual[:, ahead] - residual[:, behind]) / lengths, (spread[:, ahead] - spread[:, behind]) / lengths
    return residual[:, 0], dr, dc


@cache
def _directions(k: int, central: bool) -> Array:
    """Nowhere, then along each axis, and for central differences back along each."""
    return np.vstack([np.zeros(k), np.eye(k), *([-np.eye(k)] if central else [])])
