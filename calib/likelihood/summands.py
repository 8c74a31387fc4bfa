"""The summands of a compiled objective: a site's log-likelihood, or a penalty on the parameters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from calib.engine.arguments import Call
from calib.engine.batch import Summand
from calib.engine.layout import LANES
from calib.engine.program import Program, Variables
from calib.engine.routines import Routine
from calib.engine.structs import new_rows
from calib.likelihood.filter import Filter
from calib.likelihood.site_program import program_for
from calib.support.types import Array

_NOTHING, _NO_ROWS = np.zeros((0, LANES)), np.zeros(0, np.int64)


class Penalty(NamedTuple):
    """Further residuals, as a function of a program's coordinates."""

    terms: int
    residuals: Callable[[Variables], Variables]


def site_summand(filters: Sequence[Filter], coordinates: Array, first_term: int, following: int) -> Summand:
    """One site's log-likelihood, for the dataset of each filter. The first has the longest schedule."""
    engine, counts = filters[0].own_engine, len(filters[0].site.counts)
    recorded = program_for(next((one for one in filters if one.site.penalty is not None), filters[0]))
    program, workspace = recorded.program, engine.workspace()
    # After the program's own rows come three numbers and the counts, which are data too, and then the results.
    memory, data = (
        new_rows(program.size + 6 + 3 * counts),
        np.zeros((len(filters), len(program.data_rows) + 3 + counts)),
    )
    for row, one in zip(data, filters, strict=True):
        schedule = one.site.schedule
        numbers = one.site.counts.constant, len(schedule.targets), len(schedule.times) - 1
        own = np.concatenate([*program.data_of(one), numbers, schedule.log_counts], axis=None)
        row[: len(own)] = own
    (constant, length, last_node), rest = memory[program.size :][:3], memory[program.size + 3 :]
    (logs, residual, spread), status = rest[:-3].reshape(3, counts, LANES), rest[-3:-2]
    arrays = [*(one.within(memory) for one in recorded.values), logs, last_node, status]
    arrays += _NOTHING, _NOTHING, residual, spread, _NOTHING, _NOTHING
    return Summand(
        memory=memory,
        coordinates=coordinates,
        instructions=program.instructions,
        data_rows=np.append(program.data_rows, program.size + np.arange(3 + counts)),
        data=data,
        loaded=np.full(LANES, -1),
        constraints=recorded.constraints.rows,
        bounds=recorded.bounds.rows,
        constant=constant,
        length=length,
        penalty=recorded.penalty.within(memory),
        residual=residual,
        spread=spread,
        terms=counts,
        first_term=first_term,
        status=status,
        attempts=workspace.attempts,
        results=rest[-2:],
        loop=Routine.LOOP.address,
        setup=engine.setup,
        call=Call(*arrays),
        workspace=workspace,
        following=following,
    )


def penalty_summand(penalty: Penalty, k: int, first_term: int, following: int) -> Summand:
    program = Program()
    residual = +penalty.residuals(program.new(k))
    zeros, length, scratch = program.shared(np.zeros(penalty.terms)), program.shared(penalty.terms), program.new(3)
    memory = new_rows(program.size)
    return Summand(
        memory=memory,
        coordinates=np.arange(k),
        instructions=program.instructions,
        data_rows=program.data_rows,
        data=np.concatenate(program.data_of(None), axis=None)[None],
        loaded=np.full(LANES, -1),
        constraints=_NO_ROWS,
        bounds=_NO_ROWS,
        constant=zeros.within(memory),
        length=length.within(memory),
        penalty=zeros.within(memory),
        residual=residual.within(memory),
        spread=zeros.within(memory),
        terms=penalty.terms,
        first_term=first_term,
        status=scratch[:1].within(memory),
        attempts=zeros.within(memory),
        results=scratch[1:].within(memory),
        loop=0,
        setup=0,
        call=0,
        workspace=0,
        following=following,
    )
