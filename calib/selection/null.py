"""The null model, "no change": a random walk for each population, seen through a candidate's own surveys."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from calib.design.build import same_columns
from calib.design.design import Design, Request
from calib.design.surveys import Survey
from calib.models.definition import Definition
from calib.models.proportion import degree, proportional_to
from calib.models.registry import NULL_MODEL, library_model
from calib.models.syntax import Node, names_in, written
from calib.noise.error_models import PROCESS, STATE_SPACE
from calib.noise.families import DEFAULT_FAMILY
from calib.options import Options


def populations(design: Design) -> dict[str, list[Survey]]:
    """The surveys of each. A series that is not proportional to one state is a population of its own."""
    structure, found = design.model.structure, defaultdict(list)
    for survey in design.site.surveys:
        tree = structure.observables.get(survey.target)
        found[(tree and proportional_to(tree, structure.states)) or survey.target].append(survey)
    return {name if surveys[1:] else surveys[0].target: surveys for name, surveys in found.items()}


def null_request(design: Design, entry: int) -> Request:
    """Counts are taken as exact, unless a population has several at once: then they cannot all be."""
    census, columns, walk = design.request.census, same_columns(design), library_model(NULL_MODEL)
    shared = {name: surveys for name, surveys in populations(design).items() if surveys[1:]}
    if not (shared or design.counts.replicated):
        return Request(census, walk, PROCESS, Options(**columns), entry)

    model, given = design.model, design.request.options
    indices = {
        survey.target: model.structure.observables[survey.target]
        for surveys in shared.values()
        for survey in surveys
        if survey.target not in model.states
    }
    used = names_in(*indices.values())
    links = [link.effect for link in design.site.forcing.links if link.target in used]
    noise = [survey.noise for survey in design.site.surveys if survey.noise and survey.family.name == DEFAULT_FAMILY]
    arbitrary = [_arbitrary_scales(design, surveys, indices) for surveys in shared.values()]
    kept = {*used, *links, *noise}.difference(*arbitrary)
    parameters: dict[str, Any] = {name: spec for name, spec in model.spec.parameters.items() if name in kept}
    parameters |= {names[0]: {"fixed": 1.0} for names in arbitrary if names}
    if shared or parameters:
        walk = Definition.of(
            walk.spec.model_dump()
            | {
                "equations": dict.fromkeys(populations(design), "0"),
                "observables": {name: written(tree) for name, tree in indices.items()},
                "covariates": [name for name in model.structure.covariates if name in used],
                "parameters": parameters,
                "each_series": False,
            }
        )
    covariates = {name: texts for name, texts in given.covariates.items() if name in used}
    options = given.overriding_only(kept).but(**columns, covariates=covariates, removals={}, family=DEFAULT_FAMILY)
    return Request(census, walk, STATE_SPACE, options, entry)


def _arbitrary_scales(design: Design, surveys: list[Survey], indices: dict[str, Node]) -> list[str]:
    """The parameters that can rescale all these surveys at once. A walk has no size of its own, so one is spare."""
    own = [indices.get(survey.target) for survey in surveys]
    trees = [tree for tree in own if tree]
    if len(trees) < len(own):
        return []
    elsewhere = names_in(*(tree for name, tree in indices.items() if all(name != one.target for one in surveys)))
    free = [name for name in names_in(*trees) if name in design.space.names and name not in elsewhere]
    degrees = {name: [degree(tree, name) for tree in trees] for name in free}
    degrees = {name: powers for name, powers in degrees.items() if None not in powers}
    system = np.array(list(degrees.values()), dtype=float).reshape(-1, len(trees)).T
    solution = np.linalg.pinv(system) @ np.ones(len(trees))
    is_arbitrary = np.allclose(system @ solution, 1)
    return [name for name, power in zip(degrees, solution, strict=True) if is_arbitrary and abs(power) > 1e-9]
