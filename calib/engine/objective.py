"""The compiled objective: from a search's coordinates, through the loop, to the terms of the likelihood."""

import math

from calib.engine.batch import EvaluationBuffer, Summand
from calib.engine.intrinsics import call, inlined, lanes_of, row_of, struct_at
from calib.engine.layout import CONSTRAINT, LANES, OK, UNDEFINED
from calib.engine.vectors import where


def evaluate(summand: Summand, buffer: EvaluationBuffer, first: int, last: int, wants_terms: int) -> None:
    """Fill these lanes' log-likelihoods, and on request their terms, by this summand and all that follow it."""
    for lane in range(first, last):
        buffer.log_liks[lane] = buffer.attempts[lane] = 0.0
    while True:
        for start in range(first, last, LANES):
            lanes = min(LANES, last - start)
            _load(summand, buffer, start, lanes)
            if summand.loop:
                accuracy = buffer.budget, buffer.tolerance
                call(summand.loop, (summand.setup, summand.call, summand.workspace, lanes, *accuracy))
            _add(summand, buffer, start, lanes, wants_terms)
        if not summand.following:
            return
        summand = struct_at(summand.following, summand)


@inlined
def _load(own: Summand, buffer: EvaluationBuffer, start: int, lanes: int) -> None:
    """Put each point and its dataset in a lane, and run the program."""
    memory, numbers, status = own.memory, lanes_of(own.memory), lanes_of(own.status)
    for lane in range(LANES):
        status[lane] = OK if lane < lanes else UNDEFINED
    for lane in range(lanes):
        point, dataset = row_of(buffer.points, start + lane), buffer.datasets[start + lane]
        for row in range(len(own.coordinates)):
            numbers[row * LANES + lane] = point[own.coordinates[row]]
        if own.loaded[lane] != dataset:
            own.loaded[lane], data, rows = dataset, row_of(own.data, dataset), row_of(own.data_rows, 0)
            for place in range(len(own.data_rows)):
                numbers[rows[place] * LANES + lane] = data[place]
    for place in range(len(own.instructions)):
        step = row_of(own.instructions, place)
        call(step[0], (lanes, memory + step[2], memory + step[3], memory, memory + step[1]))
    for place in range(len(own.constraints)):
        own.status[0] = where(memory[own.constraints[place]] > 0, own.status[0], CONSTRAINT)


@inlined
def _add(own: Summand, buffer: EvaluationBuffer, start: int, lanes: int, wants_terms: int) -> None:
    total, length, residual, spread = own.constant + own.penalty, own.length, own.residual, own.spread
    for term in range(own.terms):
        total += where(length > term, residual[term] * residual[term] + spread[term], 0.0)
    total = where((own.status[0] == OK) & (abs(total) < math.inf), -0.5 * total, math.nan)
    own.results[0], own.results[1] = total, own.penalty
    for place in range(len(own.bounds)):
        own.results[0] = where(
            own.memory[own.bounds[place]] >= 0, own.results[0], where(total == total, -math.inf, total)
        )
    results, residuals, spreads = lanes_of(own.results), lanes_of(residual), lanes_of(spread)
    for lane in range(lanes):
        has_failed = math.isnan(results[lane])
        buffer.log_liks[start + lane] += -math.inf if has_failed else results[lane]
        buffer.attempts[start + lane] += lanes_of(own.attempts)[lane]
        if wants_terms:
            to_residual, to_spread = (
                row_of(buffer.residual, start + lane, own.first_term),
                row_of(buffer.spread, start + lane, own.first_term),
            )
            for term in range(own.terms):
                to_residual[term], to_spread[term] = residuals[term * LANES + lane], spreads[term * LANES + lane]
            to_spread[0] += results[LANES + lane]
            to_residual[0] = math.nan if has_failed else to_residual[0]
