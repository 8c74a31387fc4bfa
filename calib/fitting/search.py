"""The global search for the maximum likelihood, with no start values."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from calib.design.build import alone
from calib.design.design import Design
from calib.errors import CalibError, FitError
from calib.fitting import starts
from calib.fitting.batch import in_kinds, kind_of
from calib.fitting.early_stopping import confirms_the_normal_search, has_mostly_process_noise
from calib.fitting.joint import JointMultistart
from calib.fitting.multistart import ENOUGH_HITS, SAME_OPTIMUM, Effort, Multistart
from calib.fitting.optimum import Optimum, best_optimum, early_optima, failure, unpolished_optimum
from calib.fitting.pilot import run_pilot
from calib.fitting.polish import polish
from calib.fitting.refit import OPTIMISING
from calib.fitting.relatives import has_few_dimensions, relatives_of, under_error
from calib.fitting.tempering import tempered_starts
from calib.likelihood.evaluate import Likelihood
from calib.noise.error_models import OBSERVATION, PROCESS, STATE_SPACE, ErrorModel
from calib.noise.tails import NORMAL
from calib.support.types import Array

_LIGHT = Effort(screened=256, runs=12, rounds=2)
# Matching a whole trajectory has by far the most optima. State-space starts from the other two fits.
_EFFORTS = {OBSERVATION: Effort(), PROCESS: Effort(512, 32, 3), STATE_SPACE: Effort(256, 16, 2)}
# Process error's fit is in effect a regression of growth rates, so it has few optima and guides the others.
_GUIDES = {OBSERVATION: [PROCESS], PROCESS: [], STATE_SPACE: [PROCESS, OBSERVATION]}

_FAR_BEHIND = 25.0  # in log-likelihood


class Search:
    """Finds each design's optimum, which depends on the design and the seed alone. The caches only save work."""

    def __init__(self, seed: int, effort: Effort | None = None) -> None:
        self.seed, self.effort, self._token = seed, effort, uuid.uuid4().hex
        self._found: dict[str, Multistart] = {}
        self._pilots: dict[str, Multistart] = {}
        self._early: dict[str, Optimum | None] = {}
        self._far_behind: dict[str, bool] = {}

    def __reduce__(self) -> tuple[Callable[..., Search], tuple[int, Effort | None, str]]:
        return _in_this_worker, (self.seed, self.effort, self._token)

    def __call__(self, design: Design) -> Optimum:
        if len(design.space):
            self.run_pilots([design])
            return self._early.get(design.key) or best_optimum(self._multistart(design))
        likelihood = Likelihood(design)
        point, log_lik = polish(likelihood, np.zeros(0))
        if not np.isfinite(log_lik):
            raise failure(likelihood, point[None])
        return Optimum(point, log_lik, 1, 1)

    def run_pilots(self, designs: Iterable[Design]) -> None:
        """Make the pilot runs of these designs together, and polish the optima of those that stop early."""
        waiting = {one.key: one for one in designs if one.key not in self._early and self._has_pilot(one)}
        for kind in in_kinds(waiting.values(), kind_of):
            self._run_pilots([design for design in kind if design.key not in self._pilots], ())
            stopped = [pilot for design in kind if (pilot := self._pilots[design.key]).stopped_early]
            self._early |= dict.fromkeys(design.key for design in kind)
            if stopped:
                self._early.update(zip([pilot.design.key for pilot in stopped], early_optima(stopped), strict=True))

    def near(self, design: Design, known: list[dict[str, float]], draw: dict[str, float] | None = None) -> Optimum:
        """The optimum by a short search, for a design that differs little from one whose optima are known.

        If a run from a `draw` of that design's posterior ends at the best of them, that is taken without polish.
        """
        if not len(design.space):
            return self(design)
        space, rng = design.space, np.random.default_rng(self.seed)
        guided = np.array([space.placed(values, starts.centre(space)) for values in known])
        multistart = (JointMultistart if design.is_joint else Multistart)(design, _LIGHT)
        if needs_no_warm_start(design):
            self.run_pilots([design])
        if early := self._early.get(design.key):
            multistart.optimise_from(guided)
            if multistart.log_liks.max(initial=-np.inf) < early.log_likelihood + SAME_OPTIMUM:
                return early
        elif draw:
            multistart.optimise_from(np.vstack([guided, space.placed(draw, starts.centre(space))]))
            ends = multistart.log_liks
            if len(ends) > len(known) and ends[-1] > multistart.best_log_lik - SAME_OPTIMUM:
                return unpolished_optimum(multistart)
        multistart.explore(guided, 1, rng)
        return best_optimum(multistart) if len(multistart.log_liks) else self(design)

    def is_far_behind(self, design: Design) -> bool:
        """Whether the design has no process noise, and pilot runs show that the counts need a great deal of it.

        With several species, the search for such a design is the longest of all: its cycles have many optima.
        """
        if design.error != OBSERVATION or len(design.model.states) < 2 or not self._has_pilot(design):
            return False
        if design.key not in self._far_behind:
            self._far_behind[design.key] = self._gain_from_process_noise(design) > _FAR_BEHIND
        return self._far_behind[design.key]

    def _gain_from_process_noise(self, design: Design) -> float:
        """By how much state-space pilot runs lead the design's, or 0 if they have little process noise."""
        if not (both := under_error(design, STATE_SPACE)):
            return 0.0
        if both[0].key not in self._pilots:
            self._run_pilots(both, ())
        if not has_mostly_process_noise(pilot := self._pilots[both[0].key]) or pilot.degeneracy[pilot.distinct()[0]]:
            return 0.0
        # Unlike the design's own pilot, this one does not wait for the full searches of the models nested in it.
        runs, guides = self._new_multistart(design), under_error(design, PROCESS)
        guided = self._guided_starts(runs.likelihood, guides, np.random.default_rng(self.seed), ())
        run_pilot([runs], [guided], self.seed)
        return pilot.best_log_lik - runs.log_liks.max() if len(runs.log_liks) else 0.0

    def _guides(self, multistart: Multistart) -> list[ErrorModel]:
        """The other error models whose optima are worth a search, as starts for this one."""
        design = multistart.design
        if design.error != STATE_SPACE or len(design.model.states) < 2:
            return _GUIDES[design.error]
        if len(design.model.states) > 2 and has_mostly_process_noise(multistart):
            return [PROCESS]
        is_far_behind = any(map(self.is_far_behind, under_error(design, OBSERVATION)))
        return [PROCESS] if is_far_behind else _GUIDES[STATE_SPACE]

    def _has_pilot(self, design: Design) -> bool:
        if self.effort or design.is_joint or not len(design.space):
            return False
        return not (design.error == OBSERVATION and design.site.is_harvested)

    def _run_pilots(self, designs: Sequence[Design], waiting: tuple[str, ...]) -> None:
        pilots = [self._new_multistart(design) for design in designs]
        guided = [self._pilot_starts(pilot.likelihood, (*waiting, pilot.design.key)) for pilot in pilots]
        if pilots:
            run_pilot(pilots, guided, self.seed)
        self._pilots.update((pilot.design.key, pilot) for pilot in pilots)

    def _new_multistart(self, design: Design) -> Multistart:
        return Multistart(design, self.effort or (_LIGHT if design.model.function else _EFFORTS[design.error]))

    def _pilot_starts(self, likelihood: Likelihood, waiting: tuple[str, ...]) -> Array:
        """The guided starts of a pilot run. Of the other error models, only process error is fast enough for it."""
        design = likelihood.design
        if needs_no_warm_start(design):
            return _given_starts(likelihood, self.seed)
        relatives = relatives_of(design, [error for error in _GUIDES[design.error] if error != OBSERVATION])
        return self._guided_starts(likelihood, relatives, np.random.default_rng(self.seed), waiting)

    def _multistart(self, design: Design, waiting: tuple[str, ...] = ()) -> Multistart:
        """The design's finished search, cached. `waiting` are the designs whose searches this one guides."""
        key = design.key
        if key in waiting:
            raise FitError(f"{design.model.name} nests itself")
        if key not in self._found:
            self._found[key] = self._search(design, (*waiting, key))
        return self._found[key]

    def _search(self, design: Design, waiting: tuple[str, ...]) -> Multistart:
        rng = np.random.default_rng(self.seed)
        if design.is_joint:
            return self._search_jointly(design, rng, waiting)
        if self._has_pilot(design) and design.key not in self._pilots:
            self._run_pilots([design], waiting[:-1])
        multistart = self._pilots.get(design.key) or self._new_multistart(design)
        if multistart.stopped_early or confirms_the_normal_search(multistart):
            return multistart
        relatives = relatives_of(design, self._guides(multistart))
        guided = self._guided_starts(multistart.likelihood, relatives, rng, waiting)
        is_harvested = design.error == OBSERVATION and design.site.is_harvested
        for round_ in range(multistart.effort.rounds):
            multistart.explore(guided if round_ == 0 else guided[:0], 2 ** min(round_, 2), rng)
            if not len(multistart.log_liks):
                continue
            if is_harvested and round_ == 0:
                multistart.optimise_from(tempered_starts(multistart, rng))
            multistart.basin_hop(rng)
            if multistart.hits() >= ENOUGH_HITS:
                break
        if not len(multistart.log_liks):
            raise failure(multistart.likelihood, starts.latin_hypercube(design, 64, rng))
        return multistart

    def _search_jointly(self, design: Design, rng: np.random.Generator, waiting: tuple[str, ...]) -> Multistart:
        """The search over several sites, started from each site's own optimum."""
        apart = []
        for site in design.sites:
            try:
                single = alone(design, site)
                runs = self._multistart(single, waiting) if len(single.space) else None
            except CalibError:
                runs = None
            apart.append(single.space.named(runs.points[runs.distinct()[0]]) if runs else {})
        multistart = JointMultistart(design, self.effort or _LIGHT)
        multistart.explore(multistart.pooled_starts(apart), 1, rng)
        if not len(multistart.log_liks):
            raise failure(multistart.likelihood, starts.centre(design.space)[None])
        return multistart

    def _guided_starts(
        self, likelihood: Likelihood, relatives: list[Design], rng: np.random.Generator, waiting: tuple[str, ...]
    ) -> Array:
        """The user's start, and the optima of simpler problems that this one contains or resembles."""
        design, space, groups = likelihood.design, likelihood.space, [_given_starts(likelihood, rng)]
        for relative in relatives:
            try:
                runs = self._multistart(relative, waiting)
            except FitError:
                continue
            for point in runs.points[runs.distinct()[:2]]:
                candidates = starts.completions(space, relative.space.named(point))
                middle = space.placed(relative.space.named(point), starts.centre(space))
                groups.append(candidates[[likelihood.at(candidates, OPTIMISING).argmax()]])
                if relative.error == PROCESS and design.error == OBSERVATION:
                    groups.append(_best_few(likelihood, starts.perturbed(space, candidates[-1:], 256, rng)[0], 6))
                # Beside an optimum in which the new parameters drop out there is no slope to follow.
                unsettled = candidates[(space.at_limit(candidates) == space.at_limit(middle)).all(axis=1)]
                groups.append(_best_few(likelihood, unsettled, 2))
        return np.vstack(groups)


@lru_cache(maxsize=4)
def _in_this_worker(seed: int, effort: Effort | None, token: str) -> Search:
    """This worker's copy of a search, so that the tasks of one comparison share what has been found."""
    return Search(seed, effort)


def needs_no_warm_start(design: Design) -> bool:
    """Whether the design has so few dimensions that random starts alone can show that it has one optimum."""
    return design.tails == NORMAL and has_few_dimensions(design)


def _given_starts(likelihood: Likelihood, seed: int | np.random.Generator) -> Array:
    space = likelihood.space
    if not (given := {parameter.name: parameter.start for parameter in space.free if parameter.start is not None}):
        return np.zeros((0, len(space)))
    nearby = np.vstack([starts.centre(space), starts.latin_hypercube(likelihood.design, 128, seed)])
    return _best_few(likelihood, space.placed(given, nearby), 3)


def _best_few(likelihood: Likelihood, points: Array, number: int) -> Array:
    points, log_liks = starts.concentrate_noise(likelihood, points, OPTIMISING)
    return points[np.argsort(-log_liks, kind="stable")[:number]]
