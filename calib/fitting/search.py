"""The global search for the maximum likelihood, with no start values."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from calib._types import Array
from calib.design.design import Case
from calib.engine.layout import REASONS
from calib.engine.run import PRECISE, Accuracy
from calib.errors import CalibError, FitError
from calib.fitting import starts
from calib.fitting.levenberg_marquardt import Descent
from calib.fitting.multistart import CLIMBING, ENOUGH_HITS, SAME_HEIGHT, Climbs, Effort
from calib.fitting.polish import finish
from calib.models.registry import library_model

_PROBE = 0.25  # of a round
_LIGHT = Effort(screened=256, climbs=12, rounds=2)
# Matching a whole trajectory has by far the most optima. State-space starts from the other two fits.
_EFFORTS = {"observation": Effort(), "process": Effort(512, 32, 3), "state-space": Effort(256, 16, 2)}


@dataclass(frozen=True)
class Optimum:
    point: Array
    height: float
    hits: int  # how many independent starts reached it
    starts: int
    rivals: tuple[tuple[Array, float], ...] = ()  # other regular optima, best first
    passed_over: str = ""  # the kind of artefact that scored higher, if any did
    accuracy: Accuracy = CLIMBING  # what climbs on this problem need


class Search:
    """Each result depends on its case and the seed alone. Remembering them only saves related searches the work."""

    def __init__(self, seed: int, effort: Effort | None = None) -> None:
        self.seed, self.effort, self._token = seed, effort, uuid.uuid4().hex
        self._found: dict[tuple[str, str], Climbs] = {}

    def __reduce__(self) -> tuple[Callable[..., Search], tuple[int, Effort | None, str]]:
        return _in_this_worker, (self.seed, self.effort, self._token)

    def __call__(self, case: Case) -> Optimum:
        if len(case.space):
            return _conclude(self._climbs(case))
        point, height = finish(case.likelihood, np.zeros(0))
        if not np.isfinite(height):
            raise _failure(case, point[None])
        return Optimum(point, height, 1, 1)

    def _climbs(self, case: Case, waiting: tuple[str, ...] = ()) -> Climbs:
        """`waiting` are the cases whose searches this one guides."""
        key = (case.census.identity, case.identity)
        if case.identity in waiting:
            raise FitError(f"{case.model.name} nests itself")
        if key not in self._found:
            self._found[key] = self._search(case, (*waiting, case.identity))
        return self._found[key]

    def near(self, case: Case, known: list[dict[str, float]]) -> Optimum:
        """A short search, for a case that differs little from one whose optima are known."""
        space, rng = case.space, np.random.default_rng(self.seed)
        pool = Climbs(case, _LIGHT)
        pool.explore(np.array([space.placed(values, starts.centre(space)) for values in known]), 1, rng)
        return _conclude(pool) if len(pool.heights) else self(case)

    def _search(self, case: Case, waiting: tuple[str, ...]) -> Climbs:
        rng = np.random.default_rng(self.seed)
        effort = self.effort or (_LIGHT if case.model.function else _EFFORTS[case.error])
        pool = Climbs(case, effort)
        guided = self._guided_starts(case, rng, waiting)
        if not self.effort and case.error != "state-space":
            pool.explore(guided, _PROBE, rng)
            if pool.is_plain():
                return pool
            guided = guided[:0]
        for round_ in range(effort.rounds):
            pool.explore(guided if round_ == 0 else guided[:0], 2 ** min(round_, 2), rng)
            if not len(pool.heights):
                continue
            pool.hop(rng)
            if pool.hits() >= ENOUGH_HITS:
                break
        if not len(pool.heights):
            raise _failure(case, starts.scattered(case, 64, rng))
        return pool

    def _guided_starts(self, case: Case, rng: np.random.Generator, waiting: tuple[str, ...]) -> Array:
        """The user's start, and the optima of simpler problems that this one contains or resembles."""
        space = case.space
        given = {parameter.name: parameter.start for parameter in space.free if parameter.start is not None}
        groups = [np.zeros((0, len(space)))]
        if given:
            nearby = np.vstack([starts.centre(space), starts.scattered(case, 128, rng)])
            groups.append(_best_few(case, space.placed(given, nearby), 3))
        for relative in _relatives(case):
            try:
                climbs = self._climbs(relative, waiting)
            except FitError:
                continue
            for point in climbs.points[climbs.distinct()[:2]]:
                candidates = starts.completions(space, relative.space.named(point))
                middle = space.placed(relative.space.named(point), starts.centre(space))
                groups.append(candidates[[case.likelihood.at(candidates, CLIMBING).argmax()]])
                if relative.error == "process" and case.error == "observation":
                    groups.append(_best_few(case, starts.hops(space, candidates[-1], 256, rng), 6))
                # Beside an optimum in which the new parameters drop out there is no slope to follow.
                unsettled = candidates[(space.at_limit(candidates) == space.at_limit(middle)).all(axis=1)]
                groups.append(_best_few(case, unsettled, 2))
        return np.vstack(groups)


@lru_cache(maxsize=4)
def _in_this_worker(seed: int, effort: Effort | None, token: str) -> Search:
    """The tasks of one comparison that land on one worker share what has been found."""
    return Search(seed, effort)


def _relatives(case: Case) -> list[Case]:
    """Process error's fit is in effect a regression of growth rates, so it has few optima and guides the others."""
    simpler_errors = {"observation": ["process"], "process": [], "state-space": ["process", "observation"]}
    changes: list[dict] = [{"error": error, "family": "lognormal"} for error in simpler_errors[case.error]]
    changes += [{"model": library_model(name)} for name in case.model.spec.nests]
    if case.binding.links:
        named = {driver.target for driver in case.binding.named}
        changes.append({"covariates": {k: v for k, v in case.settings.covariates.items() if k in named}})
    relatives = []
    for change in changes:
        try:
            relatives.append(case.variant(**change, **case.pinned_columns(change.get("model"))))
        except CalibError:
            continue
    return [relative for relative in relatives if len(relative.space)]


def _best_few(case: Case, points: Array, number: int) -> Array:
    points, heights = starts.with_noise_to_match(case, points, CLIMBING)
    return points[np.argsort(-heights, kind="stable")[:number]]


def _failure(case: Case, points: Array) -> FitError:
    statuses = case.likelihood.terms(case.space.values(points), PRECISE.without_fallback()).status
    reason = REASONS.get(int(np.bincount(statuses).argmax()), "the likelihood cannot be computed")
    return FitError(
        f"{case.model.name} fails {'at every start tried' if len(case.space) else 'at these values'}: {reason}"
    )


def _conclude(climbs: Climbs) -> Optimum:
    """Finish the best end, and any of its kind that are nearly as high."""
    case, heights, kinds = climbs.case, climbs.heights, climbs.artefact
    best, *others = climbs.distinct()
    close = [best, *(i for i in others[:2] if heights[i] > heights[best] - 0.3 and kinds[i] == kinds[best])]
    accuracy = replace(climbs.climbing, tolerance=1e-8, budget=3 * climbs.climbing.budget)
    polished = Descent(case.likelihood, climbs.points[close], accuracy).run(150, 1e-6)
    point, height = finish(case.likelihood, polished.points[polished.heights.argmax()])
    if not np.isfinite(height):
        raise _failure(case, point[None])
    rivals = [
        (climbs.points[i], float(heights[i])) for i in others if not kinds[i] and heights[i] < height - SAME_HEIGHT
    ]
    passed_over = str(kinds[heights.argmax()]) if heights.max() > height + SAME_HEIGHT else ""
    return Optimum(point, height, max(climbs.hits(), 1), climbs.starts, tuple(rivals[:5]), passed_over, accuracy)
