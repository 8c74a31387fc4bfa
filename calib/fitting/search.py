"""The global search for the maximum likelihood, with no start values."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from calib._types import Array
from calib.design.build import alone, variant
from calib.design.design import Design
from calib.errors import CalibError, FitError
from calib.fitting import starts
from calib.fitting.joint import JointClimbs
from calib.fitting.multistart import CLIMBING, ENOUGH_HITS, Climbs, Effort
from calib.fitting.optimum import Optimum, conclude, failure
from calib.fitting.polish import finish
from calib.fitting.tempering import tempered_starts
from calib.likelihood.evaluate import Likelihood
from calib.models.registry import library_model
from calib.noise.error_models import OBSERVATION, PROCESS, STATE_SPACE
from calib.noise.tails import NORMAL

_PROBE = 0.25  # of a round
_LIGHT = Effort(screened=256, climbs=12, rounds=2)
# Matching a whole trajectory has by far the most optima. State-space starts from the other two fits.
_EFFORTS = {OBSERVATION: Effort(), PROCESS: Effort(512, 32, 3), STATE_SPACE: Effort(256, 16, 2)}
# Process error's fit is in effect a regression of growth rates, so it has few optima and guides the others.
_GUIDES = {OBSERVATION: [PROCESS], PROCESS: [], STATE_SPACE: [PROCESS, OBSERVATION]}


class Search:
    """Each result depends on its design and the seed alone. Remembering them only saves related searches the work."""

    def __init__(self, seed: int, effort: Effort | None = None) -> None:
        self.seed, self.effort, self._token = seed, effort, uuid.uuid4().hex
        self._found: dict[str, Climbs] = {}

    def __reduce__(self) -> tuple[Callable[..., Search], tuple[int, Effort | None, str]]:
        return _in_this_worker, (self.seed, self.effort, self._token)

    def __call__(self, design: Design) -> Optimum:
        if len(design.space):
            return conclude(self._climbs(design))
        likelihood = Likelihood(design)
        point, height = finish(likelihood, np.zeros(0))
        if not np.isfinite(height):
            raise failure(likelihood, point[None])
        return Optimum(point, height, 1, 1)

    def _climbs(self, design: Design, waiting: tuple[str, ...] = ()) -> Climbs:
        """`waiting` are the designs whose searches this one guides."""
        key = design.key
        if key in waiting:
            raise FitError(f"{design.model.name} nests itself")
        if key not in self._found:
            self._found[key] = self._search(design, (*waiting, key))
        return self._found[key]

    def near(self, design: Design, known: list[dict[str, float]]) -> Optimum:
        """A short search, for a design that differs little from one whose optima are known."""
        if not len(design.space):
            return self(design)
        space, rng = design.space, np.random.default_rng(self.seed)
        pool = (JointClimbs if design.is_joint else Climbs)(design, _LIGHT)
        pool.explore(np.array([space.placed(values, starts.centre(space)) for values in known]), 1, rng)
        return conclude(pool) if len(pool.heights) else self(design)

    def _search(self, design: Design, waiting: tuple[str, ...]) -> Climbs:
        rng = np.random.default_rng(self.seed)
        if design.is_joint:
            return self._search_jointly(design, rng, waiting)
        effort = self.effort or (_LIGHT if design.model.function else _EFFORTS[design.error])
        pool = Climbs(design, effort)
        guided = self._guided_starts(pool.likelihood, rng, waiting)
        is_harvested = design.error == OBSERVATION and design.site.is_harvested
        if not self.effort and design.error != STATE_SPACE and not is_harvested:
            pool.explore(guided, _PROBE, rng)
            if pool.is_plain():
                return pool
            guided = guided[:0]
        for round_ in range(effort.rounds):
            pool.explore(guided if round_ == 0 else guided[:0], 2 ** min(round_, 2), rng)
            if not len(pool.heights):
                continue
            if is_harvested and round_ == 0:
                pool.follow(tempered_starts(pool, rng))
            pool.hop(rng)
            if pool.hits() >= ENOUGH_HITS:
                break
        if not len(pool.heights):
            raise failure(pool.likelihood, starts.scattered(design, 64, rng))
        return pool

    def _search_jointly(self, design: Design, rng: np.random.Generator, waiting: tuple[str, ...]) -> Climbs:
        """What each site says alone shows where the shared parameters may lie."""
        apart = []
        for site in design.sites:
            try:
                single = alone(design, site)
                climbs = self._climbs(single, waiting) if len(single.space) else None
            except CalibError:
                climbs = None
            apart.append(single.space.named(climbs.points[climbs.distinct()[0]]) if climbs else {})
        pool = JointClimbs(design, self.effort or _LIGHT)
        pool.explore(pool.compromises(apart), 1, rng)
        if not len(pool.heights):
            raise failure(pool.likelihood, starts.centre(design.space)[None])
        return pool

    def _guided_starts(self, likelihood: Likelihood, rng: np.random.Generator, waiting: tuple[str, ...]) -> Array:
        """The user's start, and the optima of simpler problems that this one contains or resembles."""
        design, space = likelihood.design, likelihood.space
        given = {parameter.name: parameter.start for parameter in space.free if parameter.start is not None}
        groups = [np.zeros((0, len(space)))]
        if given:
            nearby = np.vstack([starts.centre(space), starts.scattered(design, 128, rng)])
            groups.append(_best_few(likelihood, space.placed(given, nearby), 3))
        for relative in _relatives(design):
            try:
                climbs = self._climbs(relative, waiting)
            except FitError:
                continue
            for point in climbs.points[climbs.distinct()[:2]]:
                candidates = starts.completions(space, relative.space.named(point))
                middle = space.placed(relative.space.named(point), starts.centre(space))
                groups.append(candidates[[likelihood.at(candidates, CLIMBING).argmax()]])
                if relative.error == PROCESS and design.error == OBSERVATION:
                    groups.append(_best_few(likelihood, starts.hops(space, candidates[-1], 256, rng), 6))
                # Beside an optimum in which the new parameters drop out there is no slope to follow.
                unsettled = candidates[(space.at_limit(candidates) == space.at_limit(middle)).all(axis=1)]
                groups.append(_best_few(likelihood, unsettled, 2))
        return np.vstack(groups)


@lru_cache(maxsize=4)
def _in_this_worker(seed: int, effort: Effort | None, token: str) -> Search:
    """The tasks of one comparison that land on one worker share what has been found."""
    return Search(seed, effort)


def _relatives(design: Design) -> list[Design]:
    """Simpler designs, whose optima are good places to start."""
    options = design.request.options
    changes: list[dict] = [
        {"error": error} | ({} if error.has_counting_error else {"family": {}, "se": {}})
        for error in _GUIDES[design.error]
    ]
    if design.tails != NORMAL:
        changes.append({"tails": NORMAL})
    changes += [{"model": library_model(name)} for name in design.model.spec.nests]
    if design.site.forcing.links:
        named = {driver.target for driver in design.site.forcing.named}
        changes.append({"covariates": {k: v for k, v in options.covariates.items() if k in named}})
    relatives = []
    for change in changes:
        try:
            relatives.append(variant(design, **change))
        except CalibError:
            continue
    return [relative for relative in relatives if len(relative.space)]


def _best_few(likelihood: Likelihood, points: Array, number: int) -> Array:
    points, heights = starts.with_noise_to_match(likelihood, points, CLIMBING)
    return points[np.argsort(-heights, kind="stable")[:number]]
