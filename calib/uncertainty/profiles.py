"""Profile-likelihood intervals. Every parameter is walked both ways at once, so the engine gets full blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from calib._types import Array
from calib.fitting import starts
from calib.fitting.artefacts import artefacts
from calib.fitting.batch import slopes
from calib.fitting.levenberg_marquardt import Descent
from calib.fitting.multistart import ROUGH
from calib.fitting.optimum import Optimum
from calib.fitting.surface import Surface
from calib.likelihood.evaluate import Likelihood

_STRIDE = 0.7  # in standard deviations, that is in the root of twice the drop
_LONGEST = 2.5  # in a logarithm
_PRECISION = 0.004  # in standard deviations
_MAX_ROUNDS = 80
_PRESSING = 0.1  # the gain in log-likelihood for each e-fold past a limit
_RESTARTS, _FRESH = 4, 3  # other starts, near and far, tried at each end before it is believed


@dataclass(frozen=True)
class Profile:
    """In natural units. An end that the data do not close is None."""

    lower: float | None
    upper: float | None
    values: Array
    drops: Array  # of the log-likelihood, at each value
    cutoffs: tuple[float, float]  # the drops that end the interval below and above
    farthest: tuple[tuple[Array, float], ...]  # inside each end: a point, and its log-likelihood


class BetterOptimum(Exception):
    def __init__(self, point: Array) -> None:
        self.point = point


@dataclass
class _Walk:
    """One parameter in one direction. `inside` is the farthest point within the interval, `outside` the nearest not."""

    column: int
    direction: int
    goal: float  # the depth at which the interval ends
    limit: float
    stride: float
    inside: Array
    inside_depth: float
    previous: Array | None = None
    outside: Array | None = None
    outside_depth: float = math.inf
    end: float | None = None
    state: str = "walking"  # then "ended", and "confirmed" or "open"
    rounds: int = 0
    trail: list[tuple[Array, float]] = field(default_factory=list)

    def proposals(self, longest: float) -> Array:
        here, goal = self.inside[self.column], self.goal
        if self.outside is not None:
            share = (goal - self.inside_depth) / (self.outside_depth - self.inside_depth)
            # Interpolation alone can creep up on the crossing from one side.
            share = 0.5 if self.rounds % 4 == 0 or math.isinf(self.outside_depth) else min(max(share, 0.02), 0.98)
            guess, plain = self.inside + share * (self.outside - self.inside), self.inside.copy()
        else:
            step = self.direction * min(self.stride, longest, abs(self.limit - here))
            plain, guess = self.inside.copy(), self.inside.copy()
            if self.previous is not None and self.previous[self.column] != here:
                guess += (self.inside - self.previous) * step / (here - self.previous[self.column])
            guess[self.column] = here + step
        plain[self.column] = guess[self.column]
        return np.array([guess, plain])

    def record(self, point: Array, depth: float) -> None:
        here, goal, self.rounds = point[self.column], self.goal, self.rounds + 1
        self.trail.append((point, depth))
        if depth > goal:
            self.outside, self.outside_depth = point, depth
        else:
            moved = abs(here - self.inside[self.column])
            self.stride = moved * min(max(_STRIDE / max(abs(depth - self.inside_depth), 1e-9), 0.5), 3)
            self.previous, self.inside, self.inside_depth = self.inside, point, depth
        gap = math.inf if self.outside is None else abs(self.outside[self.column] - self.inside[self.column])
        if abs(depth - goal) < _PRECISION or (gap < 1e-4 * self.stride and math.isfinite(self.outside_depth)):
            self.end, self.state = here, "ended"
        elif abs(self.inside[self.column] - self.limit) < 1e-9 or gap < 1e-4 * self.stride or self.rounds > _MAX_ROUNDS:
            self.state = "open"  # at the limit, or the model fails before the likelihood falls

    def resume_from(self, point: Array, depth: float) -> None:
        here = point[self.column]
        self.trail = [(at, old) for at, old in self.trail if self.direction * (at[self.column] - here) < 0]
        self.trail.append((point, depth))
        self.previous, self.inside, self.inside_depth = None, point, depth
        self.outside, self.outside_depth, self.end = None, math.inf, None
        self.state = "open" if abs(here - self.limit) < 1e-9 else "walking"


class Profiler:
    """`drops` are the cut-offs of the coordinates to walk, and `likelihood` is what `surface` adds its terms to.

    `attained` gives what the points reach, where the coordinate walked is only what is asked of them.
    """

    def __init__(
        self,
        surface: Surface,
        likelihood: Likelihood,
        optimum: Optimum,
        information: Array,
        drops: Mapping[int, tuple[float, float]],
        rng: np.random.Generator,
        attained: Callable[[Array], Array] | None = None,
    ) -> None:
        self.surface, self.likelihood, self.optimum, self.space = surface, likelihood, optimum, surface.space
        self.rng, self._attained, self._k = rng, attained, len(likelihood.space)
        self._scattered = None if likelihood.parts else starts.scattered(likelihood.design, 64, rng)
        self.top = float(surface.at(optimum.point[None], optimum.accuracy)[0])
        self.visited = [(point, self._depth(height)) for point, height in optimum.rivals]
        covariance = np.linalg.pinv(information + np.eye(len(self.space)), hermitian=True)
        self.walks = []
        for column, own in drops.items():
            stride, lower, upper = (
                _STRIDE * math.sqrt(covariance[column, column]),
                self.space.lower[column],
                self.space.upper[column],
            )
            for direction, limit, drop in zip((-1, 1), (lower, upper), own, strict=True):
                walk = _Walk(column, direction, math.sqrt(2 * drop), limit, stride, optimum.point, 0.0)
                walk.resume_from(optimum.point, 0.0)
                walk.previous = optimum.point - direction * covariance[column] / covariance[column, column]
                self.walks.append(walk)

    def run(self) -> dict[int, Profile]:
        """Raises `BetterOptimum` on meeting one."""
        while True:
            while walking := [walk for walk in self.walks if walk.state == "walking"]:
                groups = [walk.proposals(self._longest(walk)) for walk in walking]
                for walk, (point, depth) in zip(walking, self._climb(walking, groups, pick_first=True), strict=True):
                    walk.record(point, depth)
            if not self._second_thoughts():
                self._open_false_ends()
                return {
                    down.column: self._result(down, up)
                    for down, up in zip(self.walks[::2], self.walks[1::2], strict=True)
                }

    def _second_thoughts(self) -> bool:
        """A walk follows one ridge. Try others at each end, and go on where any point met lies beyond it."""
        ended = [walk for walk in self.walks if walk.state == "ended"]
        groups = []
        # Where other walks ran off the map lie the simpler models, whose ridges a local hop does not reach.
        far = [walk.inside for walk in self.walks if walk.state == "open" and not self.space.free[walk.column].is_noise]
        for walk in ended:
            points = np.vstack([starts.hops(self.space, walk.inside, _RESTARTS, self.rng), self._afresh(walk)])
            points = np.vstack([points, *far[:4], *(point for point, _ in self.optimum.rivals[:3])])
            points[:, walk.column] = walk.end
            groups.append(points)
            walk.state = "confirmed"
        if ended:
            self._climb(ended, groups, pick_first=False)
        resumed = False
        for walk in self.walks:
            within = [(point, depth) for point, depth in self.visited if depth < walk.goal - 5 * _PRECISION]
            if walk.state == "confirmed" and walk.end is not None and within:
                reach = [walk.direction * (point[walk.column] - walk.end) for point, _ in within]
                if max(reach) >= 0:
                    walk.resume_from(*within[int(np.argmax(reach))])
                    resumed = True
        return resumed

    def _afresh(self, walk: _Walk) -> Array:
        """The best few of a global screen, with the walk's parameter at its end."""
        if self._scattered is None:
            return np.zeros((0, len(self.space)))
        points = np.pad(self._scattered, [(0, 0), (0, len(self.space) - self._k)])
        points[:, walk.column] = walk.end
        points[:, : self._k], heights = starts.with_noise_to_match(self.likelihood, points[:, : self._k], ROUGH)
        return points[np.argsort(-heights, kind="stable")[:_FRESH]]

    def _open_false_ends(self) -> None:
        """Where a ridge runs another parameter into the search's own limit, the fall beyond is not the data's."""
        space, closed = self.space, [walk for walk in self.walks if walk.state != "open"]
        if not closed:
            return
        ends = np.array([walk.trail[-1][0] for walk in closed])
        artificial = np.array([np.not_equal(parameter.limits, parameter.bounds) for parameter in space.free])
        sides = space.at_limit(ends) * np.where(space.at_limit(ends) > 0, artificial[:, 1], artificial[:, 0])
        pressing = sides * slopes(self.surface, ends, self.optimum.accuracy, central=True).gradient > _PRESSING
        for walk, blocked in zip(closed, pressing, strict=True):
            if blocked.any():
                walk.state = "open"
                walk.trail = [step for step in walk.trail if not (step[1] and space.at_limit(step[0])[blocked].any())]

    def _climb(self, walks: list[_Walk], groups: list[Array], pick_first: bool) -> list[tuple[Array, float]]:
        """The best point of each group, once the other parameters have adjusted."""
        likelihood, accuracy = self.surface, self.optimum.accuracy
        points = self.space.clipped(np.array(groups))
        each, k = np.arange(len(walks)), len(self.space)
        if pick_first:
            heights = likelihood.at(points.reshape(-1, k), accuracy).reshape(len(walks), -1)
            points = points[each, heights.argmax(axis=1)][:, None]
        held = np.repeat(np.eye(k, dtype=bool)[[walk.column for walk in walks]], points.shape[1], axis=0)
        descent = Descent(likelihood, points.reshape(-1, k), accuracy, held)
        cutoffs = self.top - np.repeat([walk.goal**2 / 2 for walk in walks], points.shape[1])
        if not pick_first:
            descent.run(8, 1e-2).active[:] &= descent.heights > cutoffs - 3
        descent.run(40, 3e-4)
        doubtful = np.flatnonzero(descent.heights > (self.top + 0.01 if pick_first else cutoffs))
        descent.heights[doubtful[artefacts(self.likelihood, descent.points[doubtful, : self._k]) != ""]] = -np.inf
        if descent.heights.max() > self.top + 0.01:
            raise BetterOptimum(descent.points[descent.heights.argmax(), : self._k])
        best = each * points.shape[1] + descent.heights.reshape(len(walks), -1).argmax(axis=1)
        found = [(descent.points[i], self._depth(descent.heights[i])) for i in best]
        self.visited += found
        return found

    def _depth(self, height: float) -> float:
        return math.sqrt(2 * max(self.top - height, 0))

    def _longest(self, walk: _Walk) -> float:
        return _LONGEST if self.space.logarithmic[walk.column] else math.inf

    def _result(self, down: _Walk, up: _Walk) -> Profile:
        column = down.column
        steps = {(point[column], depth) for point, depth in (*down.trail, *up.trail) if math.isfinite(depth)}
        trail = np.array(sorted(steps))
        parameter = self.space.free[column]

        def natural(coordinate: Array | float) -> Array:
            return (np.exp(coordinate) if parameter.logarithmic else np.asarray(coordinate)) * parameter.scale

        def end(walk: _Walk) -> float | None:
            if walk.state == "open" or walk.end is None:
                return None
            return float(self._attained(walk.trail[-1][0][None])[0] if self._attained else natural(walk.end))

        cutoffs = (down.goal**2 / 2, up.goal**2 / 2)
        farthest = tuple((walk.inside, self.top - walk.inside_depth**2 / 2) for walk in (down, up))
        return Profile(end(down), end(up), natural(trail[:, 0]), trail[:, 1] ** 2 / 2, cutoffs, farthest)
