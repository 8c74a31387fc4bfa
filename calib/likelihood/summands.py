"""The summands of a compiled objective: the programs that take a search's coordinates to the engine's values."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from calib.design.boundary_penalty import PENALTY_STATES
from calib.design.design import Site
from calib.design.space import Parameter, Space
from calib.engine.arguments import Call
from calib.engine.batch import Summand
from calib.engine.layout import LANES
from calib.engine.program import Program, Variables
from calib.engine.routines import Routine
from calib.engine.structs import new_rows
from calib.likelihood.filter import Filter
from calib.support.types import Array

_LARGEST_LOGARITHM = 700.0
_NOTHING = np.zeros((0, LANES))


class Penalty(NamedTuple):
    """Further residuals, as a function of a program and the coordinates in it."""

    terms: int
    residuals: Callable[[Program, Variables], Variables]


def parameter_values(program: Program, coordinates: Variables, spaces: Sequence[Space]) -> dict[str, Variables]:
    """Every parameter by name, as `Space.values` gives it, for a space of each dataset."""
    space = spaces[0]
    held = program.given([[one.scale if one.fixed is None else one.fixed for one in own.all] for own in spaces])
    ratios, rows = coordinates.rows.copy(), held.rows.copy()
    ratios[space.logarithmic] = np.exp(np.minimum(coordinates[space.logarithmic], _LARGEST_LOGARITHM)).rows
    rows[space.free_rows] = (Variables(program, ratios) * held[space.free_rows]).rows
    named = space.by_name(Variables(program, rows))
    return named | {space.all[row].name: program.evaluate(tree, named) for row, tree in space.tied.items()}


def site_summand(filters: Sequence[Filter], coordinates: Array, first_term: int, following: int) -> Summand:
    """One site's log-likelihood, for the dataset of each filter. The first has the longest schedule."""
    leader, sites, program = filters[0], [one.site for one in filters], Program(len(filters))
    site, counts = leader.site, len(leader.site.counts)
    named = parameter_values(program, program.new(len(coordinates)), [one.space for one in sites])
    log_counts = np.zeros((len(sites), counts))
    for row, one in zip(log_counts, sites, strict=True):
        row[: len(one.counts)] = one.schedule.log_counts
    by_dataset = [
        (one.constant + one.offsets.sum(), len(one.site.counts), len(one.site.schedule.times) - 1, 0) for one in filters
    ]
    (constant, length, last_node, zero), logs = program.given(by_dataset), program.given(log_counts)

    copied, (inputs, initial) = +program.joined([named[name] for name in leader.names]), leader.ends
    process, counting = (
        np.square(_process_sigmas(program, leader, named)),
        np.square(_counting_sigmas(program, filters, named, zero)),
    )
    penalty = _boundary_penalty(program, filters, process, counting, zero)
    constraints = [program.evaluate(tree, named) for tree in site.model.structure.constraints.values()]
    bounds = [
        margin for row in site.space.tied for margin in _margins(program, [one.space.all[row] for one in sites], named)
    ]
    residual, spread, status = program.new(counts), program.new(counts), program.new(1)

    memory = new_rows(program.size)
    values = copied[:inputs], copied[inputs:initial], process, counting, copied[initial:], logs, last_node, status
    arrays = [one.within(memory) for one in values]
    arrays += _NOTHING, _NOTHING, residual.within(memory), spread.within(memory), _NOTHING, _NOTHING
    call = Call(*arrays)
    rows = {
        "constant": constant,
        "length": length,
        "penalty": penalty,
        "residual": residual,
        "spread": spread,
        "status": status,
    }
    return _summand(
        program, memory, rows, coordinates=coordinates, constraints=program.joined(constraints).rows,
        bounds=program.joined(bounds).rows, terms=counts, first_term=first_term, following=following,
        loop=Routine.LOOP.address, setup=leader.own_engine.setup, call=call, workspace=leader.own_engine.workspace(),
    )  # fmt: skip


def penalty_summand(penalty: Penalty, k: int, first_term: int, following: int) -> Summand:
    program = Program(1)
    residual = +penalty.residuals(program, program.new(k))
    zeros, length, status = program.given([np.zeros(penalty.terms)]), program.given([penalty.terms]), program.new(1)
    rows = {
        "constant": zeros[0],
        "length": length,
        "penalty": zeros[0],
        "residual": residual,
        "spread": zeros,
        "status": status,
    }
    none = np.zeros(0, np.int64)
    return _summand(
        program, new_rows(program.size), rows, coordinates=np.arange(k), constraints=none, bounds=none,
        terms=penalty.terms, first_term=first_term, following=following, loop=0, setup=0, call=0, workspace=0,
    )  # fmt: skip


def _summand(program: Program, memory: Array, rows: dict[str, Variables], **fields: Any) -> Summand:
    data_rows, data = program.data
    fields |= {name: one.within(memory) for name, one in rows.items()}
    fields |= {"loaded": np.full(LANES, -1), "results": new_rows(2)}
    return Summand(memory=memory, instructions=program.instructions, data_rows=data_rows, data=data, **fields)


def _process_sigmas(program: Program, leader: Filter, named: dict[str, Variables]) -> Variables:
    """A row for each state, or where the noise varies, for each state at each node."""
    site, shape = leader.site, (1,)
    if leader.noise.varies_by_node:
        covariates, times = leader.noise.before_each_node
        named, shape = (
            site.forcing.applied(named, program.shared(covariates)) | {"t": program.shared(times)},
            times.shape,
        )
    rows = [np.broadcast_to(program.evaluate(sigma, named).rows, shape) for sigma in site.process_noise.values()]
    return Variables(program, np.array(rows, int).T.ravel())


def _counting_sigmas(
    program: Program, filters: Sequence[Filter], named: dict[str, Variables], zero: Variables
) -> Variables:
    """A row for each survey, or where the noise varies, for each count."""
    leader = filters[0]
    rows = np.full(len(leader.site.counts if leader.noise.varies_by_count else leader.site.surveys), zero.rows)
    for number, survey in enumerate(leader.site.surveys):
        if survey.noise and leader.noise.varies_by_count:
            is_own = leader.site.counts.survey == number
            known = program.given([one.site.counts.known[is_own].T for one in filters])
            rows[is_own] = program.evaluate(survey.noise, named | dict(zip(survey.known, known, strict=False))).rows
        elif survey.noise:
            rows[number] = named[survey.noise.value].rows
    return Variables(program, rows)


def _boundary_penalty(
    program: Program, filters: Sequence[Filter], process: Variables, counting: Variables, zero: Variables
) -> Variables:
    """Minus twice the sites' `penalty`, if any has one. Variances that vary count by their mean."""
    sites: list[Site] = [one.site for one in filters]
    if (stated := next((one.penalty for one in sites if one.penalty is not None), None)) is None:
        return zero
    unweighted = stated * (np.arange(stated.shape[1]) > 0)
    table = program.given([unweighted if one.penalty is None else one.penalty for one in sites])
    by_state = Variables(program, process.rows.reshape(-1, len(sites[0].model.states))).mean()
    terms = []
    for number in np.flatnonzero(stated[:, 0]):
        weight, to_logarithms, of_poisson = table[number, :PENALTY_STATES]
        own = counting[np.unique(filters[0].noise.count_rows[sites[0].counts.survey == number])].mean()
        terms.append(
            weight * np.log1p((to_logarithms * own + of_poisson) / (table[number, PENALTY_STATES:] * by_state).sum())
        )
    return program.joined(terms).sum() if terms else zero


def _margins(program: Program, tied: Sequence[Parameter], named: dict[str, Variables]) -> tuple[Variables, Variables]:
    """How far a tied parameter lies above its lower bound and below its upper one, in each dataset."""
    (lowest, highest), value = program.given([(one.lowest, one.bounds[1]) for one in tied]), named[tied[0].name]
    return value - lowest, highest - value
