"""The gradient of the log-likelihood and the Fisher information, by finite differences, for a few runs at a time.

A count with standardised residual r and log variance c adds dr'dr + dc'dc/4 to the information. Under heavy
tails that misjudges the curvature severalfold, so a run takes its mean with the outer product of the counts' scores
(Berndt, Hall, Hall & Hausman 1974, Annals of Economic and Social Measurement 3). A sparse Jacobian is
differenced by colours (Curtis, Powell & Reid 1974, Journal of the Institute of Mathematics and its Applications 13).
"""

import math
from typing import Any

from calib.engine.batch import BatchRecord, Iterates, StepWorkspace
from calib.engine.intrinsics import call, inlined, inner, row_of, summing

_DIFFERENCE = 1e-6
_LARGEST_CHANGE = 0.05  # in a standardised residual


@inner
def fill_buffer(batch: BatchRecord, work: StepWorkspace, lanes: int, wants_terms: int) -> None:
    """Evaluate the buffer's first points, each under its owner."""
    first = 0
    for lane in range(lanes):
        summand, work.buffer.datasets[lane] = batch.summands[work.owners[lane]], batch.datasets[work.owners[lane]]
        if lane + 1 == lanes or batch.summands[work.owners[lane + 1]] != summand:
            call(batch.evaluate, (summand, work.buffer, first, lane + 1, wants_terms))
            first = lane + 1


@summing
def dot(left: Any, right: Any, first: int, last: int) -> float:
    total = 0.0
    for i in range(max(first, 0), last):
        total += left[i] * right[i]
    return total


@inlined
def copy(source: Any, target: Any, length: int) -> None:
    for i in range(length):
        target[i] = source[i]


def differentiate(batch: BatchRecord, work: StepWorkspace, runs: Iterates, slots: int, central: int) -> None:
    """Fill each slot's gradient and information: NaN along a direction in which the model fails, 0 if it is held."""
    buffer = work.buffer
    k, colours = len(batch.colours), batch.coordinates.shape[1]
    for i in range(slots * k):
        row_of(work.offsets, 0)[i] = 100 * _DIFFERENCE if central else _DIFFERENCE
    for attempt in range(3):
        lanes, again = 0, False
        for slot in range(slots):
            run, own = work.members[slot], row_of(work.lanes, slot)
            point, held, offsets = row_of(runs.points, run), row_of(runs.held, run), row_of(work.offsets, slot)
            for lane in range(lanes, lanes + 1 + colours * (1 + central)):
                copy(point, row_of(buffer.points, lane), k)
                work.owners[lane] = runs.owners[run]
            for colour in range(colours):
                own[colour] = -1
            own[colours], lanes = lanes, lanes + 1
            for a in range(k):
                if held[a]:
                    continue
                colour = batch.colours[a]
                if own[colour] < 0:
                    own[colour], lanes = lanes, lanes + 1 + central
                for side in range(1 + central):
                    row_of(buffer.points, own[colour] + side)[a] += offsets[a] * (1 - 2 * side)
        fill_buffer(batch, work, lanes, central | 1)
        for slot in range(slots):
            again |= _accumulate(batch, work, runs, slot, central, attempt < 2)
        if not again:
            return


@inlined
def _accumulate(
    batch: BatchRecord, work: StepWorkspace, runs: Iterates, slot: int, central: int, may_shorten: bool
) -> bool:
    """Sum a slot's derivatives from the buffer, and return whether any difference was too long and was shortened."""
    buffer = work.buffer
    k, colours = len(batch.colours), batch.coordinates.shape[1]
    run, parts = work.members[slot], len(batch.first_terms)
    owner, held, lanes = runs.owners[run], row_of(runs.held, run), row_of(work.lanes, slot)
    gradient, information = row_of(work.gradient, slot), row_of(work.information, slot)
    residual, offsets, ones = row_of(work.residual, slot), row_of(work.offsets, slot), row_of(work.spreads, colours)
    copy(row_of(buffer.residual, lanes[colours]), residual, batch.lengths[owner])
    runs.attempts[run] = buffer.attempts[lanes[colours]]
    for i in range(k * k):
        information[i] = 0.0
    for a in range(k):
        gradient[a] = 0.0
    shortened = False
    for part in range(parts):
        first, coordinates = batch.first_terms[part], row_of(batch.coordinates, part)
        last = batch.first_terms[part + 1] if part + 1 < parts else batch.lengths[owner]
        for colour in range(colours):
            a = coordinates[colour]
            if a < 0 or held[a]:
                continue
            dr, dc = row_of(work.jacobian, slot, colour), row_of(work.spreads, colour)
            by_count = row_of(work.by_count, colour)
            ahead, behind = lanes[colour], lanes[colour] + 1 if central else lanes[colours]
            r1, r0 = row_of(buffer.residual, ahead), row_of(buffer.residual, behind)
            c1, c0 = row_of(buffer.spread, ahead), row_of(buffer.spread, behind)
            per_length = 1.0 / (abs(offsets[a]) * (1 + central))
            for i in range(first, last):
                dr[i], dc[i] = (r1[i] - r0[i]) * per_length, 0.5 * (c1[i] - c0[i]) * per_length
                by_count[i] = dr[i] * residual[i] + dc[i]
            gradient[a] -= dot(by_count, ones, first, last)
            for other in range(colour + 1):
                b = coordinates[other]
                if b >= 0 and not held[b]:
                    entry = dot(dr, row_of(work.jacobian, slot, other), first, last)
                    entry += dot(dc, row_of(work.spreads, other), first, last)
                    if runs.last.shape[1]:
                        entry = (entry + dot(by_count, row_of(work.by_count, other), first, last)) / 2
                    information[a * k + b] += entry
                    information[b * k + a] = information[a * k + b]
            if may_shorten and batch.is_sensitive[owner]:
                is_nonlinear, is_near = False, True
                for i in range(first, last):
                    is_nonlinear |= not abs(dr[i] * offsets[a]) < _LARGEST_CHANGE
                    is_near &= abs(residual[i]) < 100
                if is_nonlinear and is_near:
                    offsets[a] = math.copysign(offsets[a], -1.0)  # marked until every part has read it
    for a in range(k):
        if offsets[a] < 0:
            offsets[a], shortened = -1e-3 * offsets[a], True
    return shortened
