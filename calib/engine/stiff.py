"""Stiff lanes, by extrapolating the linearly implicit Euler method (Deuflhard 1985, SIAM Review 27).

A step is made in 1, 2, ... substeps of (I - h J) dy = h f(y), and the results are extrapolated to h = 0. The order does
not depend on J being exact, so forward differences serve, and the tangent's columns reuse the states' factors.
"""

from calib.engine.arguments import STIFF_ORDER, Setup, Workspace
from calib.engine.elementary import exp, log
from calib.engine.intrinsics import any_of, call, inlined, inner, vector_of
from calib.engine.layout import EXPLODED, STEP_BUDGET, TANGENT_SLACK, UNDEFINED
from calib.engine.structs import Rows
from calib.engine.vectors import Vector, is_nan, maximum, minimum, where

_FINEST = 1e-11  # extrapolation magnifies rounding errors
_DIFFERENCE = 1e-7
_STABILITY = 0.5  # an explicit step times the fastest rate of decay, beyond which stability limits it
_MANY_STEPS = 16
_COST = 8.0  # of a step, in explicit ones


def integrate_stiff(setup: Setup, work: Workspace, rows: int, should_test: int) -> None:
    """Take the stiff lanes to the end of the clock's interval.

    The test marks, for the rest of the run, each lane that has many steps to go because a state decays fast.
    """
    n, y, t = setup.n, work.block, work.implicit
    kernel, jacobian, table = setup.tangent if rows > n else setup.equations, t + 1, t + 1 + 2 * n * n + 3 * rows
    smallest, tolerance = 1e-15 * (work.clock[1] - work.clock[0]), max(work.tolerance, _FINEST)
    for attempt in range(work.budget):
        if not (should_test and attempt == 0) and not any_of((work.is_stiff > 0) & (work.left > 0)):
            return
        _differentiate(kernel, work, n, rows)
        h = work.step_size
        if should_test and attempt == 0:
            for a in range(n):
                is_limited = (-h * jacobian[a * (n + 1)] > _STABILITY) & (work.left > _MANY_STEPS * h)
                work.is_stiff = where(is_limited, 1.0, work.is_stiff)
            if not any_of((work.is_stiff > 0) & (work.left > 0)):
                return
        dt = where(work.is_stiff > 0, minimum(h, work.left), 0.0)
        work.attempts += where(dt > 0, _COST, 0.0)
        if setup.horizon:
            call(setup.horizon, (work.lanes, work.now, y, work.inputs, t))
            dt = minimum(dt, maximum(t[0], 1e8 * smallest))
        for substeps in range(1, STIFF_ORDER + 1):
            _extrapolate(kernel, work, n, rows, substeps, dt / substeps)
        error = vector_of(0.0)
        for i in range(rows):
            size = abs(y[i]) + abs(y[i] + table[i]) + (work.floors[i] if i < n else TANGENT_SLACK)
            error += abs(table[i] - table[rows + i]) / (tolerance * size)
        factor = 0.85 * exp(-log(error) / STIFF_ORDER)
        factor = minimum(where(factor > 0.2, factor, 0.2), 5.0)  # NaN too
        is_accepted = (dt > 0.0) & (error <= 1.0)
        work.step_size = where(dt > 0.0, dt * factor + where(is_accepted, h - dt, 0.0), h)
        for i in range(rows):
            y[i] = where(is_accepted, y[i] + table[i], y[i])
        taken, is_stuck = where(is_accepted, dt, 0.0), (dt > 0.0) & ~is_accepted & (work.step_size < smallest)
        work.now[0], work.left = work.now[0] + taken, where(is_stuck, 0.0, work.left - taken)
        work.status = where(is_stuck, where(is_nan(error), UNDEFINED, EXPLODED), work.status)
    is_late = (work.is_stiff > 0) & (work.left > 0)
    work.status, work.left = where(is_late, STEP_BUDGET, work.status), where(is_late, 0.0, work.left)


@inlined
def _differentiate(kernel: int, work: Workspace, n: int, rows: int) -> None:
    y, jacobian, trial = work.block, work.implicit + 1, work.implicit + 1 + 2 * n * n
    rates, centre = trial + rows, trial + 2 * rows
    for i in range(rows):
        trial[i] = y[i]
    call(kernel, (work.lanes, work.now, trial, work.inputs, centre))
    for b in range(n):
        trial[b] += _DIFFERENCE * (abs(y[b]) + work.floors[b])
        call(kernel, (work.lanes, work.now, trial, work.inputs, rates))
        for a in range(n):
            jacobian[a * n + b] = (rates[a] - centre[a]) / (trial[b] - y[b])
        trial[b] = y[b]


@inner
def _extrapolate(kernel: int, work: Workspace, n: int, rows: int, substeps: int, h: Vector) -> None:
    """Make the step in so many substeps, and add its change to Neville's table, whose first entry is the best."""
    y, t, lu, trial = work.block, work.implicit, work.implicit + 1 + n * n, work.implicit + 1 + 2 * n * n
    rates, table, change = trial + rows, trial + 3 * rows, trial + (2 + substeps) * rows
    _factorise(n, h, t + 1, lu)
    for i in range(rows):
        change[i] = 0.0
    for substep in range(1, substeps + 1):
        t[0] = work.now[0] + substep * h
        for i in range(rows):
            trial[i] = y[i] + change[i]
        call(kernel, (work.lanes, t, trial, work.inputs, rates))
        for i in range(rows - n):  # the tangent is in logarithms
            rates[n + i] *= y[i // n]
        for column in range(rows // n):
            _solve(n, lu, rates + (n + column - 1 if column else 0), n if column else 1)
        for i in range(rows):
            change[i] += h * (rates[i] if i < n else rates[i] / y[i // n - 1])
    for back in range(1, substeps):
        level = substeps - back
        for i in range((level - 1) * rows, level * rows):
            table[i] = table[rows + i] + level / back * (table[rows + i] - table[i])


@inlined
def _factorise(n: int, h: Vector, jacobian: Rows, lu: Rows) -> None:
    """The LU factors of I - h J, with the diagonal inverted. A poor pivot only costs a rejected step."""
    for entry in range(n * n):
        lu[entry] = (1.0 if entry % (n + 1) == 0 else 0.0) - h * jacobian[entry]
    for c in range(n):
        lu[c * (n + 1)] = 1.0 / lu[c * (n + 1)]
        for a in range(c + 1, n):
            lu[a * n + c] *= lu[c * (n + 1)]
            for b in range(c + 1, n):
                lu[a * n + b] -= lu[a * n + c] * lu[c * n + b]


@inlined
def _solve(n: int, lu: Rows, x: Rows, stride: int) -> None:
    for a in range(n):
        for b in range(a):
            x[a * stride] -= lu[a * n + b] * x[b * stride]
    for back in range(n):
        a = n - 1 - back
        for b in range(a + 1, n):
            x[a * stride] -= lu[a * n + b] * x[b * stride]
        x[a * stride] *= lu[a * (n + 1)]
