"""A recipe to its results."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from calib._parallel import Workers
from calib._types import Record
from calib.data.census import Census
from calib.errors import InputError
from calib.inference.candidates import gather_candidates
from calib.inference.case import read_census
from calib.inference.estimate import Estimate
from calib.inference.forecast import count_steps, read_thresholds
from calib.inference.ranking import Ranking
from calib.papers.paper import Paper
from calib.study.recipe import Recipe
from calib.study.records import results_record
from calib.study.reviews import candidate_papers, review_ranking
from calib.study.simulated import run_simulation


def census_of(recipe: Recipe) -> Census:
    source = run_simulation(recipe.simulate, recipe.seed) if recipe.simulate else recipe.data
    assert source is not None
    return read_census(source, recipe)


def run_recipe(recipe: Recipe, workers: Workers, command: str) -> Record:
    papers, census = candidate_papers(recipe.papers), census_of(recipe)
    entries = [*recipe.models, *recipe.variants]
    candidates = gather_candidates(census, entries, recipe.settings, with_library=not recipe.models)
    if recipe.forecast:  # a mistake here should not wait for the fitting
        count_steps(candidates.groups[0][0], recipe.forecast)
        read_thresholds(candidates.groups[0][0], recipe.threshold)
        if recipe.future:
            Census.read(recipe.future)
    ranking = Ranking(candidates, recipe.seed, workers)
    return _examine(ranking, recipe, papers, command)


def _examine(ranking: Ranking, recipe: Recipe, papers: Sequence[tuple[Paper, bool]], command: str) -> Record:
    reviews = review_ranking(ranking, papers)
    leading = ranking._leading()
    plan = {"steps": recipe.steps, "burn": recipe.burn}
    if recipe.sample or recipe.steps or recipe.burn is not None:
        ranking.sample(**plan)
    if leading and (recipe.hindcast or recipe.hindcast_from is not None):
        try:
            ranking.hindcast(recipe.hindcast_from)
        except InputError as error:
            ranking._notes.append(f"No hindcast: {error}.")
    if leading and recipe.forecast:
        forecast = partial(Estimate.forecast, years=recipe.forecast, threshold=recipe.threshold, future=recipe.future)
        ranking._update(leading[:1], forecast, "Forecasting")
    return results_record(ranking, reviews, recipe.title, command)
