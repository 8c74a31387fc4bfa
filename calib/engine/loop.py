"""The one compiled loop that every model shares: step from node to node, and filter the counts at each."""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from calib._types import Array
from calib.engine.arguments import EXAMPLES, Controls, Course, Kernels, Outputs, Values
from calib.engine.cache import OPTIONS, compiled
from calib.engine.kalman import assimilate, propagate
from calib.engine.kernels import call_kernel, pointer_to
from calib.engine.layout import LANES, OK, OVERDRAWN, UNDEFINED
from calib.engine.stepper import SCRATCH_ROWS, check_states, integrate


@cache
def compiled_loop() -> Any:
    return compiled(numba.njit, types.void(*map(numba.typeof, EXAMPLES)), _run, nogil=True)


def _run(kernels: Kernels, course: Course, values: Values, controls: Controls, outputs: Outputs) -> None:
    """Without process variances nothing is filtered, and `expected` is not logarithmic."""
    plain_kernel, tangent_kernel, observe_kernel, horizon_kernel, whole_steps, n_parameters, n_observables = kernels
    times, noise_time, needs_tangent, restarts, covariates, links, removals = course[:7]
    first_count, targets, log_counts, uses, afresh, count_rows = course[7:]
    parameters, initial, process_variance, observation_variance = values
    tolerance, budget, lowest = controls
    statuses, expected, variances, trace = outputs
    n, sets = initial.shape
    filtering = len(process_variance) > 0
    node_rows = n if len(process_variance) > n else 0
    n_covariates = covariates.shape[1] - len(links)
    block, inputs = _rows(n + n * n), _rows(n_parameters + n_covariates)
    scratch = _rows(SCRATCH_ROWS + 8 * (n + n * n))
    covariance, work = _rows(n * n), _rows(n * n + n + 2)
    shift, slopes, moments = _rows(n), _rows(n), _rows(2)
    observed, clock = _rows(n_observables * (n + 1)), _rows(2)
    step_size, status = _rows(1), np.empty(LANES, np.int64)
    y, p, t = pointer_to(block, 0), pointer_to(inputs, 0), pointer_to(clock, 0)

    for first in range(0, sets, LANES):
        lanes = min(LANES, sets - first)
        _gather(lanes, n, initial, first, block)
        _gather(lanes, n_parameters, parameters, first, inputs)
        _fill(covariance, 0.0)
        _fill(step_size, np.inf)
        for j in range(LANES):
            status[j] = statuses[first + j] if j < lanes else UNDEFINED

        for node in range(len(times)):
            if node > 0:
                before = node - 1
                tangent = needs_tangent[before]
                rows = n + n * n if tangent else n
                kernel = tangent_kernel if tangent else plain_kernel
                if restarts[before]:
                    _remove(lanes, n, removals, before, block, covariance, status)
                for entry in range(rows - n):
                    for j in range(lanes):
                        block[n + entry, j] = 1.0 if entry % (n + 1) == 0 else 0.0
                if whole_steps:
                    for j in range(lanes):
                        clock[1, j] = times[node]
                    call_kernel(kernel, lanes, t, y, p, pointer_to(scratch, 0))
                    if lowest == 0:
                        _floor_at_zero(lanes, n, block, scratch)
                    _gather(lanes, rows, scratch, 0, block)
                elif n > 0:
                    integrate(
                        kernel, horizon_kernel, lanes, n, rows, times[before], times[node], block, inputs, step_size,
                        status, scratch, tolerance, budget, restarts[before],
                    )  # fmt: skip
                if tangent:
                    propagate(lanes, n, block, covariance, work)
            check_states(lanes, n, block, status, lowest)
            alive = 0
            for j in range(lanes):
                alive += status[j] == OK
                clock[0, j] = times[node]
            if alive == 0:
                break
            if covariates.shape[1]:
                _set_covariates(lanes, node, covariates, links, parameters, first, n_parameters, inputs)

            if filtering:
                _fill(shift, 0.0)
                for a in range(n):
                    for j in range(lanes):
                        covariance[a * (n + 1), j] += (
                            noise_time[node] * process_variance[node * node_rows + a, first + j]
                        )
            if len(trace):
                _record(lanes, n + n * n, block, trace, node, 0, first)
                _record(lanes, n * n, covariance, trace, node, n + n * n, first)
            if n_observables and first_count[node] < first_count[node + 1]:
                call_kernel(observe_kernel, lanes, t, y, p, pointer_to(observed, 0))
            for count in range(first_count[node], first_count[node + 1]):
                target = targets[count]
                source, row = (block, target) if target < n else (observed, (target - n) * (n + 1))
                if not filtering:
                    for j in range(lanes):
                        expected[count, first + j] = source[row, j]
                    continue
                if afresh[count]:
                    _move(lanes, n, block, shift)
                    call_kernel(observe_kernel, lanes, t, y, p, pointer_to(observed, 0))
                for a in range(n):
                    for j in range(lanes):
                        slopes[a, j] = (1.0 if a == target else 0.0) if target < n else observed[row + 1 + a, j]
                for j in range(lanes):
                    moments[0, j] = math.log(source[row, j])
                    moments[1, j] = observation_variance[count_rows[count], first + j]
                assimilate(lanes, n, log_counts[count], uses[count], slopes, moments, shift, covariance, work)
                for j in range(lanes):
                    expected[count, first + j] = moments[0, j]
                    variances[count, first + j] = moments[1, j]
            if filtering and first_count[node] < first_count[node + 1]:
                _move(lanes, n, block, shift)
            if len(trace):
                _record(lanes, n, block, trace, node, n + 2 * n * n, first)
                _record(lanes, n * n, covariance, trace, node, 2 * n + 2 * n * n, first)

        for j in range(lanes):
            statuses[first + j] = status[j]


@numba.njit(**OPTIONS)
def _rows(number: int) -> Array:
    """Ones, aligned to a cache line so that no vector straddles two."""
    memory = np.ones(number * LANES + 8)
    skip = np.int64(-memory.ctypes.data % 64 // 8)
    return memory[skip : skip + number * LANES].reshape((number, LANES))


@numba.njit(**OPTIONS)
def _fill(array: Array, value: float) -> None:
    flat = pointer_to(array, 0)
    for i in range(len(array) * LANES):
        flat[i] = value


@numba.njit(**OPTIONS)
def _gather(lanes: int, rows: int, source: Array, first: int, block: Array) -> None:
    for row in range(rows):
        for j in range(lanes):
            block[row, j] = source[row, first + j]


@numba.njit(**OPTIONS)
def _move(lanes: int, n: int, block: Array, shift: Array) -> None:
    """Apply what the counts have said of the states."""
    for a in range(n):
        for j in range(lanes):
            block[a, j] *= math.exp(shift[a, j])
            shift[a, j] = 0.0


@numba.njit(**OPTIONS)
def _floor_at_zero(lanes: int, n: int, before: Array, after: Array) -> None:
    """A map may kill more animals than there are, and need not be defined once they are gone."""
    for row in range(n):
        for j in range(lanes):
            if after[row, j] < 0 or (before[row, j] == 0 and math.isnan(after[row, j])):
                after[row, j] = 0.0


@numba.njit(**OPTIONS)
def _record(lanes: int, rows: int, block: Array, trace: Array, node: int, offset: int, first: int) -> None:
    for row in range(rows):
        for j in range(lanes):
            trace[node, offset + row, first + j] = block[row, j]


@numba.njit(**OPTIONS)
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
    _gather(lanes, n_parameters, parameters, first, inputs)
    for link in range(len(links)):
        row, multiplies = links[link, 0], links[link, 1]
        for j in range(lanes):
            effect = parameters[n_parameters + link, first + j] * covariates[node, named + link]
            inputs[row, j] = inputs[row, j] * math.exp(effect) if multiplies else inputs[row, j] + effect


@numba.njit(**OPTIONS)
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
