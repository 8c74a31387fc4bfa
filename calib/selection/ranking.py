"""Fits to the same counts, ranked by AICc (Burnham and Anderson 2002, Model Selection and Multimodel Inference)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from calib.design.design import Design
from calib.design.known_errors import UNUSED_ERRORS
from calib.engine.routines import FOR_A_SEARCH, compile_on_all_cores
from calib.errors import CalibError, FitError
from calib.fitting.batch import in_kinds, kind_of
from calib.fitting.limits import beyond_limits
from calib.fitting.result import Analysed, FitResult
from calib.fitting.search import Search
from calib.likelihood.evaluate import likelihood_of
from calib.prediction.hindcast import HINDCAST, hindcasted, origins
from calib.runtime.workers import Workers
from calib.selection.averaging import akaike_weights, averaged
from calib.selection.candidates import MOST_LEADING, SKIPPED, Candidates, Failure
from calib.selection.likelihood_check import LIKELIHOOD_CHECK
from calib.support.notices import LINT, Notice
from calib.support.wording import listed
from calib.uncertainty.intervals import PROFILES, awaits_profiles, profiled, profiled_once
from calib.uncertainty.model_fits import MODEL_FITS, WELL_SUPPORTED, ModelFits
from calib.uncertainty.sampling.posterior import POSTERIOR, sampled, shown_notices

_PROBLEMS = (CalibError, np.linalg.LinAlgError)
_FAR_BEHIND = "far behind; name the model to fit it"


@dataclass(frozen=True, eq=False)
class Ranking(Analysed):
    """The fits of a comparison, and its failures. Each method that works on the fits returns a new ranking."""

    candidates: Candidates
    results: tuple[FitResult, ...]  # in the order of the candidates
    failures: tuple[Failure, ...]
    notices: tuple[Notice, ...]
    seed: int

    @classmethod
    def fitted(cls, candidates: Candidates, seed: int, workers: Workers, done: Sequence[FitResult] = ()) -> Ranking:
        outcomes: dict[str, FitResult | Failure] = {fit.design.key: fit for fit in done}
        waiting = [group for group in candidates.groups if any(design.key not in outcomes for design in group)]
        # The largest models go first, so that no worker is left with one at the end.
        waiting.sort(key=lambda group: -len(group[0].space))
        compile_for(design for group in waiting for design in group)
        for own in workers.map(partial(_fit_all, Search(seed), candidates.optional), waiting, "Fitting"):
            outcomes |= own
        return cls._of(candidates, outcomes, seed)

    @classmethod
    def fitted_together(cls, many: Sequence[Candidates], seed: int) -> list[Ranking]:
        """Rank many sets of candidates in this process. Each ranking is what it would be alone."""
        designs = [design for one in many for group in one.groups for design in group]
        outcomes = _fit_all(Search(seed), {key for one in many for key in one.optional}, designs)
        return [cls._of(candidates, outcomes, seed) for candidates in many]

    @classmethod
    def _of(cls, candidates: Candidates, outcomes: Mapping[str, FitResult | Failure], seed: int) -> Ranking:
        ordered = [outcomes[design.key] for group in candidates.groups for design in group]
        results = tuple(outcome for outcome in ordered if isinstance(outcome, FitResult))
        failures = (*candidates.failures, *(outcome for outcome in ordered if isinstance(outcome, Failure)))
        fitted = {key: one.design for key, one in outcomes.items() if isinstance(one, FitResult)}
        ranking = cls(candidates.with_limits_of(fitted), results, failures, candidates.notices, seed)
        unlinked = [fit for fit in ranking.results if fit.design.allows_both_noises and not fit.has(MODEL_FITS)]
        models = [(own, ModelFits.of(own)) for own in in_kinds(unlinked, model_of)]
        return ranking.replacing(fit.having(MODEL_FITS, model) for own, model in models for fit in own)

    @cached_property
    def fits(self) -> list[FitResult]:
        """The fits, best first. Degenerate and aliased ones, and those without an AICc, come last."""
        return sorted(self.results, key=lambda fit: fit.rank)

    @property
    def best(self) -> FitResult:
        if not self.results:
            raise FitError(self.failures[0].reason)
        return self.fits[0]

    @property
    def deltas_and_weights(self) -> list[tuple[float | None, float | None]]:
        """Each fit's AICc difference and Akaike weight, where it has them."""
        ranked = [fit.aicc for fit in self.fits if fit.is_regular and fit.aicc is not None]
        deltas = np.array(ranked) - min(ranked, default=0)
        weights = akaike_weights(deltas).tolist() if ranked else []
        return [*zip(deltas.tolist(), weights, strict=True), *[(None, None)] * (len(self.fits) - len(ranked))]

    def is_null(self, fit: FitResult) -> bool:
        return fit.design.key in self.candidates.nulls

    @property
    def nulls(self) -> list[FitResult]:
        return list(filter(self.is_null, self.fits))

    @property
    def requested(self) -> list[FitResult]:
        return [fit for fit in self.fits if fit.design.key not in self.candidates.unasked]

    @cached_property
    def leading(self) -> list[FitResult]:
        """The fits that get intervals, posteriors and figures: the best requested, and the models close to it."""
        return near_the_best(self.requested)[: self.candidates.most_leading]

    @property
    def all_notices(self) -> list[Notice]:
        """The notices of how the table was interpreted, then the warnings about the leading fits."""
        designs = [self.candidates.reference, *(fit.design for fit in self.requested)]
        owners = defaultdict(list)
        for fit in self.leading:
            for notice in shown_notices(fit):
                owners[notice].append(fit.title)
        cautions = [
            notice.about("Every leading fit" if len(titles) == len(self.leading) > 1 else listed(titles))
            for notice, titles in owners.items()
        ]
        for null in self.nulls:
            if null not in self.leading and (check := null.get(LIKELIHOOD_CHECK)):
                cautions += [notice.about(null.title) for notice in check.notices]
        readings = [notice for design in designs for notice in design.notices]
        readings = [one for one in readings if one.code != UNUSED_ERRORS or readings.count(one) == len(designs)]
        cautions = [notice for notice in cautions if notice.about("") not in self.later_notices]
        notices = dict.fromkeys([*self.notices, *readings, *cautions, *self.later_notices])
        used = self.candidates.forcing_columns
        by_topic = {one.unused_column or one: one for one in notices if one.unused_column not in used}
        return sorted(by_topic.values(), key=lambda notice: notice.code != LINT)

    def with_notices(self, *notices: Notice) -> Ranking:
        return replace(self, notices=(*self.notices, *notices))

    def current(self, fit: FitResult) -> FitResult:
        """The ranking's latest version of a fit, with any analyses since."""
        return next(one for one in self.results if one.design.key == fit.design.key)

    def replacing(self, fits: Iterable[FitResult]) -> Ranking:
        """The ranking with these fits in place of the earlier ones of their designs."""
        new = {fit.design.key: fit for fit in fits}
        return replace(self, results=tuple(new.get(fit.design.key, fit) for fit in self.results))

    def applying(
        self, analysis: Callable[[FitResult], FitResult], fits: Iterable[FitResult], workers: Workers, description: str
    ) -> Ranking:
        """Apply an analysis to the fits. One on which it fails stays as it was, and a notice says why."""
        chosen = sorted(dict.fromkeys(fits), key=lambda fit: -fit.k)
        outcomes = workers.map(partial(_attempt, analysis), chosen, description)
        problems = [problem for _, problem in outcomes if problem]
        return self.sharing(fit for fit, _ in outcomes).with_notices(*problems)

    def sharing(self, fits: Iterable[FitResult]) -> Ranking:
        """The ranking with these fits, whose intervals and posterior the same model's well-supported fits take too."""
        new = {}
        for fit in (fits := list(fits)):
            if model := fit.get(MODEL_FITS):
                shared = {name: own for name, own in fit.analyses.items() if name in (PROFILES.name, POSTERIOR.name)}
                rows = {one.design.key: one for one in self.results}
                for one in (one for one in model.fits if one.design.key in rows):
                    taken = shared if one in model.well_supported else {}
                    analyses = {**rows[one.design.key].analyses, MODEL_FITS.name: model, **taken}
                    new[one.design.key] = replace(one, analyses=analyses)
        return self.replacing([*new.values(), *fits])

    def profiled(self, workers: Workers, others: Callable[[Ranking], list[FitResult]] = lambda _: []) -> Ranking:
        """Profile the leading fits and any `others`. A profile can improve a fit, and so change which these are."""
        ranking = self
        while waiting := one_of_each_model(filter(awaits_profiles, (*ranking.leading, *others(ranking)))):
            ranking = ranking.applying(profiled, waiting, workers, "Profiling")
        return ranking

    def sampled(self, workers: Workers, fits: Iterable[FitResult], **plan: Any) -> Ranking:
        return self.applying(partial(sampled, **plan), [fit for fit in fits if fit.k], workers, "Sampling")

    def hindcasted(self, workers: Workers, first: float | str | None) -> Ranking:
        """Hindcast the leading fits, the best with a covariate and the best null, and average the hindcasts."""
        origins(self.best.design, first)
        linked = [fit for fit in self.fits if fit.design.sites[0].forcing.links and fit.is_regular]
        chosen = [*self.leading, *linked[:1], *self.nulls[:1]]
        ranking = self.applying(partial(hindcasted, first=first), chosen, workers, "Hindcasting")
        return ranking.having(HINDCAST, averaged([fit[HINDCAST] for fit in ranking.fits if fit.get(HINDCAST)]))


def model_of(fit: FitResult) -> int | str:
    """A key that is equal for the fits that have one interval: those of a model, unless one error model is named."""
    return fit.design.request.entry if fit.design.allows_both_noises else fit.design.key


def one_of_each_model(fits: Iterable[FitResult]) -> list[FitResult]:
    return [own[0] for own in in_kinds(fits, model_of)]


def near_the_best(ranked: Sequence[FitResult]) -> list[FitResult]:
    return [fit for fit in one_of_each_model(ranked) if fit.is_within(WELL_SUPPORTED, ranked[0])][:MOST_LEADING]


def profiled_together(rankings: Sequence[Ranking]) -> list[Ranking]:
    """Profile the leading fits of every ranking. Whatever fails or changes is left to `Ranking.profiled`."""
    waiting = [[fit for fit in ranking.leading if awaits_profiles(fit)] for ranking in rankings]
    try:
        done = profiled_once([fit for own in waiting for fit in own])
    except _PROBLEMS:
        return list(rankings)
    return [
        ranking if any(awaits_profiles(done[fit]) for fit in own) else ranking.sharing(done[fit] for fit in own)
        for ranking, own in zip(rankings, waiting, strict=True)
    ]


def compile_for(designs: Iterable[Design]) -> None:
    """Compile what fitting these designs needs: once, and not again in every worker."""
    routines = set(FOR_A_SEARCH)
    for design in designs:
        with suppress(*_PROBLEMS):  # which its fit will meet again, and report
            routines.update(likelihood_of(design).filters[0].own_engine.routines)
    compile_on_all_cores(routines)


def _fit_all(search: Search, optional: Collection[str], designs: Sequence[Design]) -> dict[str, FitResult | Failure]:
    """The fit or failure of each design, by key. A batch that fails is redone one design at a time."""
    outcomes: dict[str, FitResult | Failure] = {}
    found = []
    with suppress(*_PROBLEMS):
        search.run_pilots(design for design in designs if design.error.has_process_noise)
        for design in designs:
            if design.key in optional and search.is_far_behind(design):
                outcomes[design.key] = Failure.of(design, SKIPPED, _FAR_BEHIND)
    designs = [design for design in designs if design.key not in outcomes]
    with suppress(*_PROBLEMS):
        search.run_pilots(designs)
    for design in designs:
        try:
            found.append((design, search(design)))
        except _PROBLEMS as problem:
            outcomes[design.key] = Failure.of(design, "failed", str(problem))
    waiting = list(in_kinds(found, lambda one: kind_of(one[0])))
    while waiting:
        kind = waiting.pop()
        try:
            outcomes |= {fit.design.key: beyond_limits(fit) for fit in FitResult.all_at(kind, search.seed)}
        except _PROBLEMS as problem:
            if kind[1:]:
                waiting += [[one] for one in kind]
            else:
                outcomes[kind[0][0].key] = Failure.of(kind[0][0], "failed", str(problem))
    return outcomes


def _attempt(analysis: Callable[[FitResult], FitResult], fit: FitResult) -> tuple[FitResult, Notice | None]:
    try:
        return analysis(fit), None
    except FitError as problem:
        return fit, Notice("analysis failed", f"{problem}.", subject=fit.title)
