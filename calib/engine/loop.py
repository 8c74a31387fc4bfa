"""The one compiled loop that every model shares: step from node to node, and filter the counts at each."""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from calib._types import Array
from calib.engine.advance import advance, advance_by_sigma_points, compiled_advance
from calib.engine.arguments import (
    EXAMPLES,
    SCATTER_EXAMPLE,
    Controls,
    Course,
    Kernels,
    Motion,
    Outputs,
    Scatter,
    Values,
)
from calib.engine.blocks import fill, gather, new_rows
from calib.engine.cache import compiled, inner
from calib.engine.kalman import assimilate, propagate
from calib.engine.kernels import call_kernel, pointer_to
from calib.engine.layout import COMPONENTS, LANES, OK, OVERDRAWN, UNDEFINED
from calib.engine.moments import await_counts, leave_node, match_moments, new_tails, start_tails
from calib.engine.stepper import SCRATCH_ROWS, check_states


@cache
def compiled_loop(with_scatter: bool) -> Any:
    """Without `scatter`, numba drops the branches that read it, and compiles far sooner."""
    compiled_advance()
    examples = (*EXAMPLES, SCATTER_EXAMPLE if with_scatter else None)
    return compiled(numba.njit, types.void(*map(numba.typeof, examples)), _run, str(with_scatter), nogil=True)


def _run(
    kernels: Kernels, course: Course, values: Values, controls: Controls, outputs: Outputs, scatter: Scatter | None
) -> None:
    """Without process variances nothing is filtered, and `expected` is not logarithmic."""
    observe_kernel, n_parameters, n_observables = kernels.observe, kernels.n_parameters, kernels.n_observables
    times, noise_time, needs_tangent, restarts, covariates, links, removals = course[:7]
    first_count, targets, log_counts, uses, afresh, count_rows = course[7:]
    parameters, initial, process_variance, observation_variance, freedom = values
    statuses, expected, variances, trace = outputs
    n, sets = initial.shape
    filtering = len(process_variance) > 0
    node_rows = n if len(process_variance) > n else 0
    n_covariates = covariates.shape[1] - len(links)
    block, inputs = new_rows(n + n * n), new_rows(n_parameters + n_covariates)
    scratch = new_rows(SCRATCH_ROWS + 8 * (n + n * n))
    covariance, work = new_rows(n * n), new_rows(n * n + n + 2)
    shift, slopes, moments = new_rows(n), new_rows(n), new_rows(2)
    observed, clock = new_rows(n_observables * (n + 1)), new_rows(2)
    step_size, status = new_rows(1), np.empty(LANES, np.int64)
    y, p, t = pointer_to(block, 0), pointer_to(inputs, 0), pointer_to(clock, 0)
    motion, has_tails = Motion(block, inputs, clock, step_size, status, scratch), len(freedom) > 0
    if scatter is not None:
        tails = new_tails(n)

    for first in range(0, sets, LANES):
        lanes = min(LANES, sets - first)
        gather(lanes, n, initial, first, block)
        gather(lanes, n_parameters, parameters, first, inputs)
        fill(covariance, 0.0)
        fill(shift, 0.0)
        fill(step_size, np.inf)
        for j in range(LANES):
            status[j] = statuses[first + j] if j < lanes else UNDEFINED
        if scatter is not None and has_tails:
            start_tails(lanes, freedom, first, tails)

        for node in range(len(times)):
            if node > 0:
                before = node - 1
                is_linearised = needs_tangent[before]
                if restarts[before]:
                    _remove(lanes, n, removals, before, block, covariance, status)
                for j in range(lanes):
                    clock[1, j] = times[node]
                if scatter is not None and scatter.by_sigma_points and is_linearised:
                    advance_by_sigma_points(kernels, controls, motion, lanes, n, covariance, tails.work)
                else:
                    rows = n + n * n * is_linearised
                    advance(kernels, controls, motion, lanes, n, rows, restarts[before])
                    if is_linearised:
                        propagate(lanes, n, block, covariance, work)
            check_states(lanes, n, block, status, controls.lowest)
            alive = 0
            for j in range(lanes):
                alive += status[j] == OK
                clock[0, j] = times[node]
            if alive == 0:
                break
            if covariates.shape[1]:
                _set_covariates(lanes, node, covariates, links, parameters, first, n_parameters, inputs)

            if filtering:
                for a in range(n):
                    for j in range(lanes):
                        noise = noise_time[node] * process_variance[node * node_rows + a, first + j]
                        if scatter is not None and has_tails:
                            tails.scale[a, j] = noise if noise_time[node] > 0 else tails.scale[a, j]
                        else:
                            covariance[a * (n + 1), j] += noise
            if scatter is not None and has_tails:
                await_counts(lanes, n, block, noise_time[node] > 0, tails)
            if len(trace):
                _record(lanes, n + n * n, block, trace, node, 0, first)
                _record(lanes, n * n, covariance, trace, node, n + n * n, first)
            if n_observables and first_count[node] < first_count[node + 1]:
                call_kernel(observe_kernel, (lanes, t, y, p, pointer_to(observed, 0)))
            for count in range(first_count[node], first_count[node + 1]):
                target = targets[count]
                source, row = (block, target) if target < n else (observed, (target - n) * (n + 1))
                if not filtering:
                    for j in range(lanes):
                        expected[count, first + j] = source[row, j]
                    continue
                if afresh[count]:
                    _move(lanes, n, block, shift)
                    call_kernel(observe_kernel, (lanes, t, y, p, pointer_to(observed, 0)))
                for a in range(n):
                    for j in range(lanes):
                        slopes[a, j] = (1.0 if a == target else 0.0) if target < n else observed[row + 1 + a, j]
                for j in range(lanes):
                    moments[0, j] = math.log(source[row, j])
                    moments[1, j] = observation_variance[count_rows[count], first + j]
                log_count, use = log_counts[count], uses[count]
                if scatter is not None:
                    mixed = match_moments(
                        lanes, n, log_count, use, slopes, moments, shift, covariance, scatter, target, tails
                    )
                    for term in range(2):
                        _record(lanes, 1, tails.said[term:], scatter.terms, term, count, first)
                    if len(scatter.mixtures):
                        _record(lanes, mixed, tails.seen, scatter.mixtures, count, 0, first)
                        _record(lanes, mixed, tails.seen[COMPONENTS:], scatter.mixtures, count, COMPONENTS, first)
                else:
                    assimilate(lanes, n, log_count, use, slopes, moments, shift, covariance, work)
                for j in range(lanes):
                    expected[count, first + j] = moments[0, j]
                    variances[count, first + j] = moments[1, j]
            if filtering and first_count[node] < first_count[node + 1]:
                _move(lanes, n, block, shift)
            if scatter is not None and has_tails:
                leave_node(lanes, n, covariance, scatter, tails)
                for a in range(n if len(trace) else 0):
                    for j in range(lanes):
                        trace[node, n + n * n + a * (n + 1), first + j] += tails.added[a, j]
            if len(trace):
                _record(lanes, n, block, trace, node, n + 2 * n * n, first)
                _record(lanes, n * n, covariance, trace, node, 2 * n + 2 * n * n, first)

        for j in range(lanes):
            statuses[first + j] = status[j]


@inner
def _move(lanes: int, n: int, block: Array, shift: Array) -> None:
    """Apply what the counts have said of the states."""
    for a in range(n):
        for j in range(lanes):
            block[a, j] *= math.exp(shift[a, j])
            shift[a, j] = 0.0


@inner
def _record(lanes: int, rows: int, block: Array, trace: Array, node: int, offset: int, first: int) -> None:
    for row in range(rows):
        for j in range(lanes):
            trace[node, offset + row, first + j] = block[row, j]


@inner
def _set_covariates(
    lanes: int,
    node: int,
    covariates: Array,
    links: Array,
    parameters: Array,
    first: int,
    n_parameters: int,
    inputs: Array,
) -> None:
    named = covariates.shape[1] - len(links)
    for column in range(named):
        for j in range(lanes):
            inputs[n_parameters + column, j] = covariates[node, column]
    gather(lanes, n_parameters, parameters, first, inputs)
    for link in range(len(links)):
        row, multiplies = links[link, 0], links[link, 1]
        for j in range(lanes):
            effect = parameters[n_parameters + link, first + j] * covariates[node, named + link]
            inputs[row, j] = inputs[row, j] * math.exp(effect) if multiplies else inputs[row, j] + effect


@inner
def _remove(lanes: int, n: int, removals: Array, node: int, block: Array, covariance: Array, status: Array) -> None:
    for a in range(n):
        for j in range(lanes if removals[node, a] != 0 else 0):
            remaining = block[a, j] - removals[node, a]
            if remaining <= 0:
                status[j] = OVERDRAWN if status[j] == OK else status[j]
                continue
            stretch = block[a, j] / remaining
            block[a, j] = remaining
            for b in range(n):
                covariance[a * n + b, j] *= stretch
                covariance[b * n + a, j] *= stretch
