"""The global search for the maximum likelihood, with no start values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from calib._types import Array
from calib.engine.layout import REASONS, STEP_BUDGET
from calib.engine.run import PRECISE, Accuracy
from calib.errors import CalibError, FitError
from calib.inference import starts
from calib.inference.case import Case
from calib.inference.descent import Descent
from calib.inference.finish import finish
from calib.inference.pathologies import aliased, artefacts
from calib.models.registry import find_model

SAME_HEIGHT = 0.02
CLIMBING = Accuracy(1e-7, 400)
_ROUGH = Accuracy(1e-4, 60)
_ENOUGH_HITS = 4


@dataclass(frozen=True)
class Effort:
    screened: int = 1024
    climbs: int = 48
    rounds: int = 4  # at most; the search ends once enough independent starts agree


_LIGHT = Effort(screened=256, climbs=12, rounds=2)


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
        self.seed, self.effort = seed, effort
        self._found: dict[tuple[int, str], tuple[Case, Optimum]] = {}  # holding the case keeps its census's id its own
        self._open: set[tuple[int, str]] = set()

    def __reduce__(self) -> tuple[type, tuple[int, Effort | None]]:
        return Search, (self.seed, self.effort)

    def __call__(self, case: Case) -> Optimum:
        key = (id(case.census), case.identity)
        if key in self._open:
            raise FitError(f"{case.model.name} nests itself")
        if key not in self._found:
            self._open.add(key)
            try:
                self._found[key] = case, self._search(case)
            finally:
                self._open.discard(key)
        return self._found[key][1]

    def near(self, case: Case, known: list[dict[str, float]]) -> Optimum:
        """A short search, for a case that differs little from one whose optima are known."""
        space, rng = case.space, np.random.default_rng(self.seed)
        pool = _Pool(case, _LIGHT)
        pool.explore(np.array([space.placed(values, starts.centre(space)) for values in known]), 1, rng)
        return pool.conclude() if len(pool.heights) else self(case)

    def _search(self, case: Case) -> Optimum:
        space = case.space
        if not len(space):
            point, height = finish(case.likelihood, np.zeros(0))
            if not np.isfinite(height):
                raise _failure(case, point[None])
            return Optimum(point, height, 1, 1)
        rng = np.random.default_rng(self.seed)
        effort = self.effort or (_LIGHT if case.model._function else Effort())
        pool = _Pool(case, effort)
        guided = self._guided_starts(case, rng)
        for round_ in range(effort.rounds):
            pool.explore(guided if round_ == 0 else guided[:0], 2 ** min(round_, 2), rng)
            if not len(pool.heights):
                continue
            pool.hop(rng)
            if pool.hits() >= _ENOUGH_HITS:
                break
        if not len(pool.heights):
            raise _failure(case, starts.scattered(case, 64, rng))
        return pool.conclude()

    def _guided_starts(self, case: Case, rng: np.random.Generator) -> Array:
        """The user's start, and the optima of simpler problems that this one contains or resembles."""
        space = case.space
        given = {parameter.name: parameter.start for parameter in space.free if parameter.start is not None}
        groups = [np.zeros((0, len(space)))]
        if given:
            nearby = np.vstack([starts.centre(space), starts.scattered(case, 128, rng)])
            groups.append(_best_few(case, space.placed(given, nearby), 3))
        for relative in _relatives(case):
            try:
                optimum = self(relative)
            except FitError:
                continue
            for point, _ in [(optimum.point, 0), *optimum.rivals[:1]]:
                candidates = starts.completions(space, relative.space.named(point))
                heights = case.likelihood.at(candidates, CLIMBING)
                groups.append(candidates[np.argsort(-heights, kind="stable")[:2]])
                if relative.error == "process" and case.error == "observation":
                    candidates = np.vstack([candidates, starts.hops(space, candidates[-1], 256, rng)])
                groups.append(_best_few(case, candidates, 6))
        return np.vstack(groups)


def _relatives(case: Case) -> list[Case]:
    """Process error's fit is in effect a regression of growth rates, so it has few optima and guides the others."""
    simpler_errors = {"observation": ["process"], "process": [], "state-space": ["process", "observation"]}
    changes: list[dict] = [{"error": error, "family": "lognormal"} for error in simpler_errors[case.error]]
    changes += [{"model": find_model(name)} for name in case.model._spec.nests]
    if case.binding.links:
        named = {driver.target for driver in case.binding.named}
        changes.append({"covariates": {k: v for k, v in case.settings.covariates.items() if k in named}})
    relatives = []
    for change in changes:
        try:
            relatives.append(case.variant(**change, **case.pinned_columns(change.get("model"))))
        except CalibError:
            continue
    return relatives


def _best_few(case: Case, points: Array, number: int) -> Array:
    points, heights = starts.with_noise_to_match(case, points, CLIMBING)
    return points[np.argsort(-heights, kind="stable")[:number]]


def _failure(case: Case, points: Array) -> FitError:
    statuses = case.likelihood.terms(case.space.values(points), PRECISE.without_fallback()).status
    reason = REASONS.get(int(np.bincount(statuses).argmax()), "the likelihood cannot be computed")
    return FitError(
        f"{case.model.name} fails {'at every start tried' if len(case.space) else 'at these values'}: {reason}"
    )


class _Pool:
    """Where the climbs of one search have ended."""

    def __init__(self, case: Case, effort: Effort) -> None:
        self.case, self.effort = case, effort
        self.rough, self.climbing = _ROUGH, CLIMBING
        self.points, self.heights = np.zeros((0, len(case.space))), np.zeros(0)
        self.independent, self.artefact = np.zeros(0, bool), np.zeros(0, "U10")
        self.starts = 0

    def explore(self, guided: Array, boost: int, rng: np.random.Generator) -> None:
        case, number = self.case, self.effort.climbs * boost
        scattered = starts.scattered(case, self.effort.screened * boost, rng)
        points, heights = starts.with_noise_to_match(case, scattered, self.rough)
        if not np.isfinite(heights).any():
            points, heights, number = self._screen_stiff(scattered, number)
        # Half are the best screened. The rest are merely usable, because the best tend to share one dull basin.
        order = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
        rest = order[number // 2 : max(number, len(order) // 2)]
        chosen = [*order[: number // 2], *rng.permutation(rest)[: number // 2]]
        self.starts += len(guided) + len(chosen)
        self._climb(points[chosen], guided, independent=True)

    def hop(self, rng: np.random.Generator) -> None:
        for _ in range(3):
            leaders, before = self._distinct()[:2], self.heights[self._distinct()[0]]
            number = max(2, self.effort.climbs // 4)
            points = np.vstack([starts.hops(self.case.space, self.points[i], number, rng) for i in leaders])
            points, _ = starts.with_noise_to_match(self.case, points, self.rough)
            self._climb(points, points[:0], independent=False)
            if self.heights[self._distinct()[0]] < before + SAME_HEIGHT:
                return

    def hits(self) -> int:
        best = self.heights[self._distinct()[0]]
        return int((self.independent & (np.abs(self.heights - best) < SAME_HEIGHT)).sum())

    def conclude(self) -> Optimum:
        leaders = self._distinct()
        best = leaders[0]
        close = [i for i in leaders[:3] if self.heights[i] > self.heights[best] - 0.3 and self._alike(i, best)]
        polished = Descent(self.case.likelihood, self.points[close], self.climbing).run(200, 1e-7)
        point, height = max((finish(self.case.likelihood, point) for point in polished.points), key=lambda end: end[1])
        if not np.isfinite(height):
            raise _failure(self.case, point[None])
        regular = [i for i in leaders[1:] if not self.artefact[i] and self.heights[i] < height - SAME_HEIGHT]
        top = self.heights.argmax()
        return Optimum(
            point,
            height,
            max(self.hits(), 1),
            self.starts,
            tuple((self.points[i], float(self.heights[i])) for i in regular[:5]),
            str(self.artefact[top]) if self.heights[top] > height + SAME_HEIGHT else "",
            self.climbing,
        )

    def _alike(self, first: int, second: int) -> bool:
        return bool(self.artefact[first] == self.artefact[second])

    def _screen_stiff(self, scattered: Array, number: int) -> tuple[Array, Array, int]:
        """Nothing ran within the small budget, so allow more steps, and then SciPy."""
        case = self.case
        for accuracy, sample, climbs in ((Accuracy(1e-6, 5000), 128, 8), (Accuracy(1e-8, 200, True), 16, 2)):
            statuses = case.likelihood.terms(case.space.values(scattered[:32]), self.climbing).status
            points, heights = starts.with_noise_to_match(case, scattered[:sample], accuracy)
            if np.isfinite(heights).any() or not (statuses == STEP_BUDGET).any():
                self.rough = self.climbing = accuracy
                self.effort = replace(self.effort, screened=sample, climbs=climbs)
                return points, heights, climbs
        return points, heights, number

    def _climb(self, points: Array, guided: Array, independent: bool) -> None:
        """Successive halving: rough steps for all, more for the better half, accurate ones for the leaders."""
        likelihood = self.case.likelihood
        rough = Descent(likelihood, points, self.rough).run(8, 1e-2)
        rough.keep_best(max(2, len(points) // 2))
        rough.run(10, 1e-2)
        leaders = np.argsort(-rough.heights, kind="stable")
        leaders = leaders[np.isfinite(rough.heights[leaders])]
        leaders = leaders[~aliased(self.case, rough.points[leaders])] if (self.artefact != "").any() else leaders
        keep = max(2, len(points) // 4)
        descent = Descent(likelihood, np.vstack([guided, rough.points[leaders[:keep]]]), self.climbing).run(12, 1e-4)
        descent.keep_best(keep)
        descent.run(20, 1e-4).keep_best(max(2, keep // 2))
        descent.run(40, 1e-4)
        ended = np.isfinite(descent.heights)
        ends = descent.points[ended]
        self.points, self.heights = np.vstack([self.points, ends]), np.append(self.heights, descent.heights[ended])
        self.independent = np.append(self.independent, np.full(len(ends), independent))
        self.artefact = np.append(self.artefact, artefacts(self.case, ends))

    def _distinct(self) -> list[int]:
        """One end for each optimum: the regular ones first, each kind best first."""
        found: list[int] = []
        for i in np.lexsort((-self.heights, self.artefact != "")):
            if not found or abs(self.heights[i] - self.heights[found[-1]]) > SAME_HEIGHT:
                found.append(int(i))
        return found
