"""Levenberg-Marquardt runs (Marquardt 1963, SIAM Journal on Applied Mathematics 11), from many points at once.

In curved valleys they add geodesic acceleration (Transtrum & Sethna 2012, arXiv:1201.5885). No run depends on another.
"""

import math
from typing import Any

from calib.engine.batch import (
    BOUND,
    DAMPED,
    DAMPING,
    DIFFERENTIATE,
    EVALUATE,
    GAIN_BOUND,
    LINEAR,
    OPTIMISE,
    PREDICTED,
    STALLS,
    STEPS,
    TRIALS,
    BatchRecord,
    Iterates,
    StepWorkspace,
)
from calib.engine.finite_differences import copy, dot, fill_buffer
from calib.engine.intrinsics import call, inlined, row_of
from calib.engine.layout import LANES
from calib.engine.trial_steps import DAMPINGS, accelerate, propose

_FIRST_ORDER_STEPS = 4  # a run that needs more is probably in a curved valley
_AGREEMENT = 0.3  # a step whose gain is within this share of the predicted gain needs no further trial


def run_task(
    batch: BatchRecord, work: StepWorkspace, runs: Iterates, task: int, iterations: int, central: int, budget: int,
    tolerance: float, min_gain: float,
) -> None:  # fmt: skip
    """Do `task` for the active runs."""
    members, total, work.buffer.budget, work.buffer.tolerance = work.members, len(runs.queue), budget, tolerance
    if task == EVALUATE:
        _evaluate(batch, work, runs)
    for _ in range(iterations):
        slots = 0
        if task == OPTIMISE:
            _sort_by_attempts(batch, runs)
        for place in range(total):
            if runs.active[runs.queue[place]]:
                members[slots] = runs.queue[place]
                slots += 1
            if slots == len(members) or (slots > 0 and place + 1 == total):
                call(batch.differentiate, (batch, work, runs, slots, central))
                if task != DIFFERENTIATE:
                    _step(batch, work, runs, slots, min_gain)
                slots = 0


@inlined
def _sort_by_attempts(batch: BatchRecord, runs: Iterates) -> None:
    """Bring together the runs whose equations are as slow to integrate: a block takes as long as its slowest lane."""
    for place in range(1, len(runs.queue)):
        run, to = runs.queue[place], place
        summand = batch.summands[runs.owners[run]]
        while (
            to
            and runs.attempts[runs.queue[to - 1]] > runs.attempts[run]
            and batch.summands[runs.owners[runs.queue[to - 1]]] == summand
        ):
            runs.queue[to], to = runs.queue[to - 1], to - 1
        runs.queue[to] = run


@inlined
def _evaluate(batch: BatchRecord, work: StepWorkspace, runs: Iterates) -> None:
    """Fill each run's log-likelihood, and its sums of squared residuals if `squares` has any columns."""
    buffer = work.buffer
    groups, total = runs.squares.shape[1], len(runs.queue)
    for block in range(-(-total // len(buffer.log_liks))):
        first = block * len(buffer.log_liks)
        lanes = min(len(buffer.log_liks), total - first)
        for lane in range(lanes):
            run = runs.queue[first + lane]
            copy(row_of(runs.points, run), row_of(buffer.points, lane), len(batch.colours))
            work.owners[lane] = runs.owners[run]
        fill_buffer(batch, work, lanes, groups)
        for lane in range(lanes):
            run, owner, residual = runs.queue[first + lane], work.owners[lane], row_of(buffer.residual, lane)
            runs.log_liks[run], runs.attempts[run] = buffer.log_liks[lane], buffer.attempts[lane]
            if not groups:
                continue
            group, squares, start = row_of(batch.groups, owner), row_of(runs.squares, run), 0
            for end in range(1, batch.lengths[owner] + 1):
                if end == batch.lengths[owner] or group[end] != group[start]:
                    if group[start] >= 0:
                        squares[group[start]] += dot(residual, residual, start, end)
                    start = end


@inlined
def _step(batch: BatchRecord, work: StepWorkspace, runs: Iterates, slots: int, min_gain: float) -> None:
    """Step each slot's run. It ends when less than `min_gain` is left to gain, or two steps in a row gain less."""
    buffer = work.buffer
    k, first = len(batch.colours), 0
    for last in (3 if 3 * slots <= LANES else 1, 3, TRIALS):  # lanes that would be empty take trials that may be wanted
        lanes, wants_terms = 0, 0
        for slot in range(slots):
            run, scores, places = work.members[slot], row_of(work.scores, slot), row_of(work.lanes, slot)
            progress = row_of(runs.progress, run)
            is_curved = progress[STEPS] >= _FIRST_ORDER_STEPS
            is_wanted = first == 0 or (not _is_accepted(scores, progress, runs.log_liks[run], min_gain))
            places[0] = lanes if is_wanted and (last <= 3 or is_curved) else -1
            for trial in range(first, last):
                scores[trial] = -math.inf
                if places[0] >= 0:
                    propose(batch, work, runs, slot, trial)
                    copy(row_of(work.trials, slot, trial), row_of(buffer.points, lanes), k)
                    work.owners[lanes] = runs.owners[run]
                    lanes, wants_terms = lanes + 1, wants_terms | (is_curved and trial < 2)
        fill_buffer(batch, work, lanes, wants_terms)
        for slot in range(slots):
            run, scores, lane = work.members[slot], row_of(work.scores, slot), row_of(work.lanes, slot)[0]
            if lane < 0:
                continue
            progress = row_of(runs.progress, run)
            for trial in range(first, last):
                scores[trial] = buffer.log_liks[lane + trial - first]
                is_accelerated = progress[STEPS] >= _FIRST_ORDER_STEPS and trial < 2
                if is_accelerated and not _is_accepted(scores, progress, runs.log_liks[run], min_gain):
                    accelerate(batch, work, runs, slot, trial, lane + trial - first)
        first = last

    for slot in range(slots):
        run, scores, best = work.members[slot], row_of(work.scores, slot), 0
        progress = row_of(runs.progress, run)
        is_accepted = _is_accepted(scores, progress, runs.log_liks[run], min_gain)
        if not is_accepted:
            for trial in range(TRIALS):
                best = trial if scores[trial] > scores[best] else best
        gain, most = scores[best] - runs.log_liks[run], progress[DAMPING] * DAMPINGS[2]
        # The gains of a converging run fall by a steady factor or faster.
        left = scores[BOUND] * min(1.0, 3 * scores[BOUND] / progress[GAIN_BOUND])
        is_done = is_accepted and progress[DAMPING] <= 1 and max(left, scores[DAMPED]) < min_gain
        if gain > 0:
            copy(row_of(work.trials, slot, best), row_of(runs.points, run), k)
            runs.log_liks[run], damping, stalled = scores[best], progress[DAMPING] * DAMPINGS[best], gain < min_gain
        else:
            damping, stalled = 1e3 * most, is_accepted or scores[LINEAR] < 100 * min_gain or most > 1e12
        progress[DAMPING], progress[STALLS] = min(max(damping, 1e-8), 1e14), progress[STALLS] + 1 if stalled else 0.0
        progress[STEPS], progress[GAIN_BOUND] = progress[STEPS] + 1, scores[BOUND] if is_accepted else 0.0
        runs.active[run] = progress[STALLS] < 2 and not is_done


@inlined
def _is_accepted(scores: Any, progress: Any, log_lik: float, min_gain: float) -> bool:
    """Whether the least damped trial gained what the quadratic model predicted, or there was nothing to gain."""
    if progress[DAMPING] <= 1 and scores[BOUND] < min_gain:
        return True
    return abs(scores[0] - log_lik - scores[PREDICTED]) < _AGREEMENT * scores[PREDICTED]
