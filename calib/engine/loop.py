"""The one compiled loop that every model shares: step from node to node, and filter the counts at each."""

import math

from calib.engine.advance import check_states
from calib.engine.arguments import MIXTURE, Call, Setup, Workspace
from calib.engine.elementary import exp, log, student_spread
from calib.engine.intrinsics import any_of, call, inlined, inner, load, store, vector_of
from calib.engine.kalman import lognormal_terms, predict, project, update
from calib.engine.layout import CENSORED, COMPONENTS, FINISHED, LANES, NONE, OK, OVERDRAWN, TINY, UNSEEN, VANISHED
from calib.engine.structs import RealTable, Rows
from calib.engine.terms import set_count, student_terms
from calib.engine.vectors import minimum, where


def loop(setup: Setup, given: Call, work: Workspace, sets: int, budget: int, tolerance: float) -> None:
    """Run every set along the schedule. Without process variances nothing is filtered, nor `expected` logarithmic."""
    n, block, work.budget, work.tolerance = setup.n, work.block, budget, tolerance
    is_filtered, node_rows = len(given.process_variance) > 0, n if len(given.process_variance) > n else 0
    trace_rows = 2 * n + 3 * n * n

    for first in range(0, sets, LANES):
        work.first, work.lanes = first, min(LANES, sets - first)
        _start(setup, given, work)
        for node in range(len(setup.times)):
            if node:
                work.status = where((given.last_node < node) & (work.status == OK), FINISHED, work.status)
                _step(setup, given, work, node)
            if not any_of(work.status == OK):
                break
            work.clock[0] = setup.times[node]
            if setup.covariates.shape[1]:
                _set_covariates(setup, given, work, node)
            if is_filtered and setup.noise_time[node] > 0:
                for a in range(n):
                    variance = setup.noise_time[node] * load(given.process_variance, node * node_rows + a, first)
                    if setup.match_moments:
                        work.scale[a] = variance
                    else:
                        work.covariance[a * (n + 1)] += variance
            if setup.match_moments:
                call(setup.predict_mixtures, (setup, given, work, node))
            if len(given.trace):
                _record(block, n + n * n, given.trace, node * trace_rows, first)
                _record(work.covariance, n * n, given.trace, node * trace_rows + n + n * n, first)

            for count in range(setup.first_count[node], setup.first_count[node + 1]):
                is_afresh = is_filtered and setup.afresh[count]
                if is_afresh:
                    _apply_shift(n, work)
                if setup.n_observables and (is_afresh or count == setup.first_count[node]):
                    call(setup.observe, (work.lanes, work.clock, block, work.inputs, work.observed))
                _use_count(setup, given, work, count)
            if is_filtered and setup.first_count[node] < setup.first_count[node + 1]:
                _apply_shift(n, work)
            if setup.match_moments:
                call(setup.merge_ordinary, (setup, work))
            if len(given.trace):
                _record_update(setup, given.trace, work, node * trace_rows + n + n * n)
        store(given.status, 0, first, where(work.status == FINISHED, OK, work.status))


@inlined
def _start(setup: Setup, given: Call, work: Workspace) -> None:
    n, first = setup.n, work.first
    work.status, work.step_size, work.is_stiff, work.has_zeros = load(given.status, 0, first), math.inf, 0.0, False
    work.attempts = 0.0
    for a in range(n):
        initial = load(given.initial, a, first)
        work.has_zeros = work.has_zeros or any_of(initial == 0)
        work.block[a], work.floors[a], work.shift[a] = where(initial == 0, NONE, initial), TINY, 0.0
    for entry in range(n * n):
        work.covariance[entry], work.block[n + entry] = 0.0, 1.0
    for target in range(n + setup.n_observables):
        work.known[4 * target] = math.nan
    for row in range(setup.n_parameters):
        work.inputs[row] = load(given.parameters, row, first)
    if len(given.freedom):
        work.student_spread = student_spread(load(given.freedom, 0, first))
    check_states(setup, work)


@inlined
def _step(setup: Setup, given: Call, work: Workspace, node: int) -> None:
    """Take the removals of the node before, and predict the states and their covariance at this one."""
    n, before = setup.n, node - 1
    for a in range(n):
        if setup.removals[before, a] != 0:
            _remove(n, work, a, setup.removals[before, a])
    if work.has_zeros:
        _set_floors(n, given, work)
    work.clock[1] = setup.times[node]
    if not setup.needs_tangent[before]:
        for entry in range(n * n):
            work.covariance[entry] = 0.0
        call(setup.advance, (setup, work, n, setup.restarts[before]))
    elif setup.sigma_points:
        call(setup.sigma_points, (setup, work))
    else:
        call(setup.advance, (setup, work, n + n * n, setup.restarts[before]))
        predict(n, work)


@inlined
def _use_count(setup: Setup, given: Call, work: Workspace, count: int) -> None:
    """Predict a count. If there is a noise to judge it by, fill its terms, and update the states' moments."""
    n, first, target, use = setup.n, work.first, setup.targets[count], setup.uses[count]
    expected = setup.efforts[count] * (work.block[target] if target < n else work.observed[(target - n) * (n + 1)])
    is_filtered, terms = len(given.process_variance) > 0, setup.terms[target]
    if len(given.expected) and not is_filtered:
        store(given.expected, count, first, expected)
    if not len(given.residual):
        return
    mean, variance = log(expected), vector_of(0.0)
    if is_filtered:
        change, variance = project(n, work, target)
        mean += change
    noise = work.noise[0] = load(given.observation_variance, setup.count_rows[count], first)
    work.gap, work.prior_variance = mean - given.log_counts[count], variance
    if terms:
        set_count(work, given.log_counts[count], use)
    if len(given.expected) and is_filtered:
        store(given.expected, count, first, mean)
        store(given.variance, count, first, variance)

    if is_filtered and setup.match_moments:
        call(setup.match_moments, (setup, given, work, count))
        if len(given.mixtures):
            _record(work.seen, work.components, given.mixtures, count * MIXTURE, first)
            _record(work.seen + COMPONENTS, work.components, given.mixtures, count * MIXTURE + COMPONENTS, first)
    elif not terms:
        lognormal_terms(work, variance + noise, use == CENSORED, work.known + 4 * target)
        if len(given.freedom):
            df = load(given.freedom, 0, first)
            work.residual, work.spread = student_terms(work.residual, work.spread, df, work.student_spread)
    elif use == UNSEEN:
        work.residual = work.spread = 0.0
    elif is_filtered:
        call(setup.quadrature, (work, setup.densities[target]))
    if is_filtered and not setup.match_moments and use != UNSEEN:
        update(n, work)
    if terms:
        work.family[2] = expected
        call(terms, (work.lanes, work.family, work.family + 2, work.noise, work.family + 3))
        if is_filtered:
            work.spread += work.family[4]
        else:
            work.residual, work.spread = work.family[3], work.family[4]
    store(given.residual, count, first, work.residual)
    store(given.spread, count, first, work.spread)


@inner
def _apply_shift(n: int, work: Workspace) -> None:
    """Multiply the states by exp(shift), the update that the counts have made, and reset the shift."""
    for a in range(n):
        work.block[a], work.shift[a] = work.block[a] * exp(work.shift[a]), 0.0


@inner
def _set_floors(n: int, given: Call, work: Workspace) -> None:
    """Give an absolute error to each state that is none: no relative error can be met on the way up from zero."""
    y, least = work.block, vector_of(math.inf)
    for a in range(n):
        least = where(y[a] >= VANISHED, minimum(least, y[a]), least)
    for a in range(n):
        is_none = (load(given.initial, a, work.first) == 0) & (y[a] < VANISHED)
        work.floors[a] = where(is_none, 1e-6 * where(least < math.inf, least, 1e-6), TINY)


@inner
def _record(source: Rows, rows: int, table: RealTable, offset: int, first: int) -> None:
    for row in range(rows):
        store(table, offset + row, first, source[row])


@inner
def _record_update(setup: Setup, trace: RealTable, work: Workspace, offset: int) -> None:
    """Record the filtered moments, after the predicted covariance at `offset`, which gains the mixtures' variance."""
    n, first = setup.n, work.first
    if setup.match_moments:
        for a in range(n):
            store(trace, offset + a * (n + 1), first, load(trace, offset + a * (n + 1), first) + work.added[a])
    _record(work.block, n, trace, offset + n * n, first)
    _record(work.covariance, n * n, trace, offset + n * n + n, first)


@inner
def _set_covariates(setup: Setup, given: Call, work: Workspace, node: int) -> None:
    inputs, links, own = work.inputs, setup.links, setup.n_parameters
    named = setup.covariates.shape[1] - len(links)
    for column in range(named):
        inputs[own + column] = setup.covariates[node, column]
    for link in range(len(links)):
        inputs[links[link, 0]] = load(given.parameters, links[link, 0], work.first)
    for link in range(len(links)):
        row, effect = (
            links[link, 0],
            load(given.parameters, own + link, work.first) * setup.covariates[node, named + link],
        )
        inputs[row] = inputs[row] * exp(effect) if links[link, 1] else inputs[row] + effect


@inner
def _remove(n: int, work: Workspace, a: int, number: float) -> None:
    before = work.block[a]
    remaining = vector_of(NONE) if number == math.inf else before - number
    is_overdrawn = remaining <= 0
    factor = where(is_overdrawn, 1.0, vector_of(0.0) if number == math.inf else before / remaining)
    work.status = where(is_overdrawn & (work.status == OK), OVERDRAWN, work.status)
    work.block[a] = where(is_overdrawn, before, remaining)
    for b in range(n):
        work.covariance[a * n + b] *= factor
        work.covariance[b * n + a] *= factor
