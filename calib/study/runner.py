"""Running a study, for the commands and for the Python interface alike."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from calib.data.census import Census
from calib.data.loading import content_hash, load
from calib.design.build import read_census
from calib.errors import CalibError, InputError, is_debugging
from calib.models.definition import Definition
from calib.options import Options, Recipe
from calib.papers.paper import Paper
from calib.prediction.scenarios import Scenario, read_scenarios
from calib.runtime.progress import stage
from calib.runtime.workers import Workers
from calib.selection.candidates import Candidates, gather_candidates
from calib.selection.entries import lint_models, model_choices, resolved, settled_roles
from calib.selection.ranking import Ranking, compile_for, profiled_together
from calib.study.analyses import ANALYSES, Analysis, Plan
from calib.study.records import results_record
from calib.study.reviews import candidate_papers, find_reviews, review_ranking
from calib.study.saved_fits import SAVED_FITS, saved_fits_record
from calib.study.simulated import run_simulation
from calib.support.notices import REFUSED, Notice
from calib.support.types import Record


def scenarios_of(recipe: Recipe) -> list[Scenario]:
    hints = {key: getattr(recipe, key) for key in ("decimal", "date_order", "encoding", "missing")}
    return read_scenarios(recipe.future, partial(load, **hints))


@dataclass(frozen=True)
class Study:
    """A recipe with every file that it names read, but for the census, so that it can run on any machine."""

    recipe: Recipe
    entries: list[dict[str, Any]]  # each a model and its own options
    papers: list[tuple[Paper, bool]]
    scenarios: list[Scenario]
    with_library: bool  # whether every library model that suits the columns joins the entries
    profile: bool = True
    best_alone: bool = False  # whether only the best fit is wanted, with no null beside it

    @classmethod
    def of(cls, recipe: Recipe, named_papers_only: bool = False) -> Study:
        entries = [*map(resolved, recipe.models), *map(resolved, recipe.variants)]
        papers = [(paper, named) for paper, named in candidate_papers(recipe.papers) if named or not named_papers_only]
        return cls(recipe, entries, papers, scenarios_of(recipe), not recipe.models)

    @cached_property
    def options(self) -> Options:
        return Options.within(self.recipe)

    @property
    def models(self) -> list[Definition]:
        return [entry["model"] for entry in self.entries if "model" in entry]

    def census(self) -> Census:
        recipe = self.recipe
        source = run_simulation(recipe.simulate, recipe.seed) if recipe.simulate else recipe.data
        assert source is not None
        return read_census(source, recipe, [] if self.with_library else self.models)

    def fingerprint(self) -> str:
        """A text of all that a result depends on, besides the counts."""
        papers = [paper.spec.model_dump() for paper, _ in self.papers]
        future = [content_hash(s.table) if isinstance(s.table, pd.DataFrame) else s.held for s in self.scenarios]
        options = {name: getattr(self.recipe, name) for name, one in Recipe.declared().items() if one.bearing}
        parts = [options, not self.with_library, self.entries, papers, future]
        return json.dumps(parts, sort_keys=True, default=lambda x: x.key if isinstance(x, Definition) else repr(x))

    @stage("Preparing the models")
    def ranking(self, census: Census, workers: Workers) -> Ranking:
        """The fits to a census, with every analysis that the recipe asks for."""
        return self._analysed(Ranking.fitted(self._candidates(census), self.recipe.seed, workers), workers)

    def for_groups(self, census: Census) -> tuple[Study, list[Notice]]:
        """The study with the columns' roles settled for all groups, and what concerns them all."""
        roles, notices = settled_roles(census, self.options, self.models)
        study = replace(self, recipe=self.recipe.but(**roles))
        choices, _ = model_choices(census, study.entries, study.options, self.with_library)
        with suppress(CalibError):  # the groups need much the same code
            candidates = study._candidates(census.group(census.group_names[0]))
            compile_for(design for group in candidates.groups for design in group)
        return study, [*lint_models(census, choices), *notices]

    def rankings(self, censuses: list[Census]) -> list[Ranking | str]:
        """For each of several groups, fitted together in this process, its ranking or the reason why it has none."""
        outcomes: dict[int, Ranking | str] = {}
        found = {}
        for number, census in enumerate(censuses):
            try:
                found[number] = self._candidates(census)
            except CalibError as problem:
                outcomes[number] = str(problem)
        fitted = Ranking.fitted_together(list(found.values()), self.recipe.seed)
        for number, ranking in zip(found, profiled_together(fitted) if self.profile else fitted, strict=True):
            outcomes[number] = self._analysed(ranking, Workers(1))
        return [outcomes[number] for number in range(len(censuses))]

    def record(self, ranking: Ranking, command: str = "", brief: bool = False) -> Record:
        """The content of results.json. A `brief` one leaves out what figures, claims and reopening need."""
        reviews = find_reviews(ranking.fits, self.papers)
        results = results_record(ranking, reviews, self.recipe.title, command, brief, self.recipe)
        return results if brief else results | {SAVED_FITS: saved_fits_record(ranking, self.recipe.is_comparison)}

    def _candidates(self, census: Census) -> Candidates:
        candidates = gather_candidates(census, self.entries, self.options, self.with_library, not self.best_alone)
        for analysis in self._analyses:
            analysis.check(candidates, Plan(self.recipe, self.scenarios, Workers(1)))
        return replace(candidates, most_leading=1) if self.best_alone else candidates

    def _analysed(self, ranking: Ranking, workers: Workers) -> Ranking:
        if self.profile:
            ranking, _ = review_ranking(ranking, self.papers, workers)
        if not ranking.leading:
            return ranking
        for analysis in self._analyses:
            try:
                ranking = analysis.run(ranking, Plan(self.recipe, self.scenarios, workers, self.profile))
            except InputError as error:
                ranking = ranking.with_notices(Notice(REFUSED, f"{error}."))
            except Exception as error:  # whatever it is, the fits must still be saved
                if is_debugging():
                    raise
                cause = error if isinstance(error, CalibError) else repr(error)
                ranking = ranking.with_notices(Notice("analysis failed", f"The {analysis.key.name} failed: {cause}."))
        return ranking

    @property
    def _analyses(self) -> list[Analysis]:
        return [analysis for analysis in ANALYSES if analysis.is_asked(self.recipe)]
