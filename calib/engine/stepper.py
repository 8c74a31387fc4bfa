"""The Dormand-Prince 5(4) pair (1980, Journal of Computational and Applied Mathematics 6), with a step size per lane.

The states are not logarithms: purely relative error control stays accurate down to 1e-290, and needs no `exp`.
"""

from calib.engine.arguments import Setup, Workspace
from calib.engine.elementary import rough_inverse_fourth_root
from calib.engine.intrinsics import any_of, call, vector_of
from calib.engine.layout import EXPLODED, HUGE, OK, STEP_BUDGET, STIFF_PATIENCE, TANGENT_SLACK, UNDEFINED
from calib.engine.vectors import is_nan, maximum, minimum, where

_SAFETY = 0.8


def integrate(setup: Setup, work: Workspace, rows: int, restart: int) -> None:
    """Integrate the block's first `rows` rows over the clock's times. Only `restart` recomputes the first rates."""
    n, lanes, y, p, t = setup.n, work.lanes, work.block, work.inputs, work.stages
    kernel, trial, k1 = setup.tangent if rows > n else setup.equations, t + 1, t + 1 + rows
    k2, k3, k4, k5, k6, k7 = k1 + rows, k1 + 2 * rows, k1 + 3 * rows, k1 + 4 * rows, k1 + 5 * rows, k1 + 6 * rows
    span, tolerance = work.clock[1] - work.clock[0], work.tolerance
    smallest = 1e-13 * span
    work.now[0], work.left = work.clock[0], where(work.status == OK, span, 0.0)
    work.step_size = minimum(work.step_size, span)
    if restart:
        call(kernel, (lanes, work.now, y, p, k1))

    for attempt in range(work.budget):
        if attempt % STIFF_PATIENCE == 0 and (attempt or any_of(work.is_stiff > 0)):
            call(setup.integrate_stiff, (setup, work, rows, attempt))
            if not any_of(work.left > 0):
                return
        dt, work.attempts = minimum(work.step_size, work.left), work.attempts + where(work.left > 0, 1.0, 0.0)
        if setup.horizon:
            call(setup.horizon, (lanes, work.now, y, p, t))
            dt = minimum(dt, maximum(t[0], 1e6 * smallest))
        t[0] = work.now[0] + 1 / 5 * dt
        for i in range(rows):
            trial[i] = y[i] + dt * (1 / 5 * k1[i])
        call(kernel, (lanes, t, trial, p, k2))
        t[0] = work.now[0] + 3 / 10 * dt
        for i in range(rows):
            trial[i] = y[i] + dt * (3 / 40 * k1[i] + 9 / 40 * k2[i])
        call(kernel, (lanes, t, trial, p, k3))
        t[0] = work.now[0] + 4 / 5 * dt
        for i in range(rows):
            trial[i] = y[i] + dt * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
        call(kernel, (lanes, t, trial, p, k4))
        t[0] = work.now[0] + 8 / 9 * dt
        for i in range(rows):
            rate = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i]
            trial[i] = y[i] + dt * rate
        call(kernel, (lanes, t, trial, p, k5))
        t[0] = work.now[0] + dt
        for i in range(rows):
            rate = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i] + 49 / 176 * k4[i]
            trial[i] = y[i] + dt * (rate - 5103 / 18656 * k5[i])
        call(kernel, (lanes, t, trial, p, k6))
        for i in range(rows):
            rate = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i] - 2187 / 6784 * k5[i]
            trial[i] = y[i] + dt * (rate + 11 / 84 * k6[i])
        call(kernel, (lanes, t, trial, p, k7))

        error = vector_of(0.0)
        for i in range(rows):
            gap = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i] - 17253 / 339200 * k5[i]
            floor = work.floors[i] if i < n else TANGENT_SLACK
            error += abs(gap + 22 / 525 * k6[i] - 1 / 40 * k7[i]) / (abs(y[i]) + abs(trial[i]) + floor)
        error *= dt * (1 / tolerance)
        is_accepted = error <= 1.0
        for i in range(rows):
            y[i], k1[i] = where(is_accepted, trial[i], y[i]), where(is_accepted, k7[i], k1[i])

        factor = minimum(maximum(_SAFETY * rough_inverse_fourth_root(error), 0.2), 5.0)
        # Carrying over what a clipped step left unused keeps results continuous in the parameters.
        h = dt * factor + where(is_accepted | (work.left == 0.0), work.step_size - dt, 0.0)
        taken = where(is_accepted, dt, 0.0)
        work.step_size, left = h, work.left - taken
        work.now[0], work.left = work.now[0] + taken, left
        if not any_of(left > 0.0):
            return
        if any_of((left > 0.0) & (h < smallest)):
            # A state far above its capacity collapses at once. What a rough run gets through, a finer one must.
            least = where(span - left < 1e3 * smallest, smallest * min(1.0, 1e6 * tolerance) ** 4, smallest)
            failure = where(is_nan(error), UNDEFINED, EXPLODED)
            for a in range(n):
                failure = where(abs(y[a]) > HUGE, EXPLODED, failure)
            is_stuck = (left > 0.0) & (h < least)
            work.status, work.left = where(is_stuck, failure, work.status), where(is_stuck, 0.0, left)
    work.status = where(work.left > 0.0, STEP_BUDGET, work.status)
