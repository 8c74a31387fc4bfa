"""A recipe to its results."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from calib._parallel import Workers
from calib._types import Record
from calib.data.census import Census
from calib.data.loading import content_hash, load, moment
from calib.design.design import read_census
from calib.errors import InputError
from calib.fitting.result import Estimate
from calib.models.definition import Definition
from calib.models.registry import find_model
from calib.papers.paper import Paper
from calib.prediction.forecast import count_steps, read_thresholds
from calib.selection.candidates import gather_candidates
from calib.selection.ranking import Ranking
from calib.study.recipe import Recipe
from calib.study.records import results_record
from calib.study.reviews import candidate_papers, review_ranking
from calib.study.simulated import run_simulation

_NO_BEARING = {"title", "data", "out", "jobs", "scheduler", "report", "models", "variants", "papers", "future"}


def census_of(recipe: Recipe) -> Census:
    source = run_simulation(recipe.simulate, recipe.seed) if recipe.simulate else recipe.data
    assert source is not None
    return read_census(source, recipe, recipe.by)


@dataclass(frozen=True)
class Study:
    """A recipe with every file that it names read, but for the census, so that it can run on any machine."""

    recipe: Recipe
    entries: list[dict[str, Any]]  # each a model and its own options
    papers: list[tuple[Paper, bool]]
    future: pd.DataFrame | None

    @classmethod
    def of(cls, recipe: Recipe, named_papers_only: bool = False) -> Study:
        entries = [*({"model": name} for name in recipe.models), *recipe.variants]
        entries = [entry | {"model": find_model(entry["model"])} if "model" in entry else entry for entry in entries]
        papers = [(paper, named) for paper, named in candidate_papers(recipe.papers) if named or not named_papers_only]
        hints = recipe.model_dump(include={"decimal", "date_order", "encoding", "missing"})
        return cls(recipe, entries, papers, load(recipe.future, **hints) if recipe.future else None)

    @property
    def models(self) -> list[Definition]:
        return [entry["model"] for entry in self.entries if "model" in entry]

    def fingerprint(self) -> str:
        """All that a result depends on, besides the counts."""
        papers = [paper.spec.model_dump() for paper, _ in self.papers]
        future = None if self.future is None else content_hash(self.future)
        parts = [self.recipe.model_dump(exclude=_NO_BEARING), bool(self.recipe.models), self.entries, papers, future]
        return json.dumps(parts, sort_keys=True, default=lambda model: model.key)

    def run(self, census: Census, workers: Workers, command: str, brief: bool = False) -> Record:
        """A `brief` record leaves out what only a report's figures and papers' claims need."""
        recipe = self.recipe
        candidates = gather_candidates(census, self.entries, recipe.settings, with_library=not recipe.models)
        if recipe.forecast:  # a mistake here should not wait for the fitting
            count_steps(candidates.groups[0][0], recipe.forecast)
            read_thresholds(candidates.groups[0][0], recipe.threshold)
        if recipe.hindcast_from is not None:
            moment(recipe.hindcast_from, census.origin)
        ranking = Ranking(candidates, recipe.seed, workers)
        reviews = review_ranking(ranking, self.papers)
        if ranking._leading():
            self._examine(ranking)
        return results_record(ranking, reviews, recipe.title, command, brief)

    def _examine(self, ranking: Ranking) -> None:
        recipe = self.recipe
        if recipe.sample or recipe.steps or recipe.burn is not None:
            ranking.sample(steps=recipe.steps, burn=recipe.burn)
        if recipe.hindcast or recipe.hindcast_from is not None:
            try:
                ranking.hindcast(recipe.hindcast_from)
            except InputError as error:
                ranking._notes.append(f"No hindcast: {error}.")
        if recipe.forecast:
            forecast = partial(Estimate.forecast, years=recipe.forecast, threshold=recipe.threshold, future=self.future)
            ranking._update(ranking._leading()[:1], forecast, "Forecasting")
