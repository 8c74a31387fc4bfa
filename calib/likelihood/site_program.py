"""The program that takes a search's coordinates to the values with which the engine runs a site."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from calib.design.boundary_penalty import PENALTY_STATES
from calib.design.space import Space
from calib.engine.program import Program, Variables
from calib.engine.run import Values
from calib.likelihood.filter import Filter

_LARGEST_LOGARITHM = 700.0


class SiteProgram(NamedTuple):
    """A program whose datasets are filters, and where its results lie."""

    program: Program
    values: Sequence[Any]  # the rows of each field of `Values`
    penalty: Variables  # minus twice the site's
    constraints: Variables  # which must be above zero
    bounds: Variables  # how far each tied parameter lies within its bounds


@dataclass(frozen=True)
class _Example:
    """A filter that stands for all with the same program."""

    structure: object
    filter_: Filter = field(compare=False)


def program_for(example: Filter) -> SiteProgram:
    """The program of every filter with the example's structure. If it has a penalty, so may they."""
    penalty = example.site.penalty
    return _recorded(
        _Example((example.site.structure, None if penalty is None else (penalty[:, 0] > 0).tobytes()), example)
    )


def scales_or_values(space: Space) -> list[float]:
    """Each parameter's fixed value, or else its scale."""
    return [one.scale if one.fixed is None else one.fixed for one in space.all]


def parameter_values(space: Space, coordinates: Variables, held: Variables) -> dict[str, Variables]:
    """Every parameter by name, as `Space.values` gives it, from the `scales_or_values`."""
    program, ratios, rows = held.program, coordinates.rows.copy(), held.rows.copy()
    ratios[space.logarithmic] = np.exp(np.minimum(coordinates[space.logarithmic], _LARGEST_LOGARITHM)).rows
    rows[space.free_rows] = (Variables(program, ratios) * held[space.free_rows]).rows
    named = space.by_name(Variables(program, rows))
    return named | {space.all[row].name: program.evaluate(tree, named) for row, tree in space.tied.items()}


@lru_cache(maxsize=256)
def _recorded(key: _Example) -> SiteProgram:
    example, site, program = key.filter_, key.filter_.site, Program()
    coordinates = program.new(len(site.space))
    named = parameter_values(
        site.space, coordinates, program.given(lambda one: scales_or_values(one.site.space), example)
    )
    copied, (inputs, initial) = +program.joined([named[name] for name in example.names]), example.ends
    process = np.square(_process_sigmas(program, example, named))
    counting = np.square(_counting_sigmas(program, example, named))
    return SiteProgram(
        program,
        Values(copied[:inputs], copied[inputs:initial], process, counting, copied[initial:]),
        _boundary_penalty(program, example, process, counting),
        program.joined([program.evaluate(tree, named) for tree in site.model.structure.constraints.values()]),
        program.joined([margin for row in site.space.tied for margin in _margins(program, example, row, named)]),
    )


def _process_sigmas(program: Program, example: Filter, named: dict[str, Variables]) -> Variables:
    """A row for each state, or where the noise varies, for each state at each node."""
    site, shape = example.site, (1,)
    if example.noise.varies_by_node:
        covariates = program.given(lambda one: one.noise.before_each_node[0], example)
        times = program.given(lambda one: one.noise.before_each_node[1], example)
        named, shape = site.forcing.applied(named, covariates) | {"t": times}, (len(times),)
    rows = [np.broadcast_to(program.evaluate(sigma, named).rows, shape) for sigma in site.process_noise.values()]
    return Variables(program, np.array(rows, int).T.ravel())


def _counting_sigmas(program: Program, example: Filter, named: dict[str, Variables]) -> Variables:
    """A row for each survey, or where the noise varies, for each count."""
    site, varies = example.site, example.noise.varies_by_count
    rows = np.full(len(site.counts if varies else site.surveys), program.shared(0.0).rows)
    known = program.given(lambda one: one.site.counts.known.T, example) if varies else None
    for number, survey in enumerate(site.surveys):
        if survey.noise and known is not None:
            is_own = site.counts.survey == number
            own = dict(zip(survey.known, known[:, is_own], strict=False))
            rows[is_own] = program.evaluate(survey.noise, named | own).rows
        elif survey.noise:
            rows[number] = named[survey.noise.value].rows
    return Variables(program, rows)


def _boundary_penalty(program: Program, example: Filter, process: Variables, counting: Variables) -> Variables:
    """Minus twice a site's `penalty`, in which variances that vary count by their mean."""
    site, terms = example.site, [program.shared(0.0)]
    if site.penalty is not None:
        unweighted = site.penalty * (np.arange(site.penalty.shape[1]) > 0)
        table = program.given(lambda one: unweighted if one.site.penalty is None else one.site.penalty, example)
        by_state = Variables(program, process.rows.reshape(-1, len(site.model.states))).mean()
        for number in np.flatnonzero(site.penalty[:, 0]):
            weight, to_logarithms, of_poisson = table[number, :PENALTY_STATES]
            own = counting[np.unique(example.noise.count_rows[site.counts.survey == number])].mean()
            seen = (table[number, PENALTY_STATES:] * by_state).sum()
            terms.append(weight * np.log1p((to_logarithms * own + of_poisson) / seen))
    return program.joined(terms).sum()


def _margins(program: Program, example: Filter, row: int, named: dict[str, Variables]) -> tuple[Variables, Variables]:
    lowest, highest = program.given(
        lambda one: (one.site.space.all[row].lowest, one.site.space.all[row].bounds[1]), example
    )
    value = named[example.site.space.all[row].name]
    return value - lowest, highest - value
