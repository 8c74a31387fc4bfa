"""The step from one node to the next: of the states alone, or with their tangent."""

from calib.engine.arguments import Setup, Workspace
from calib.engine.intrinsics import any_of, call, inlined
from calib.engine.layout import EXPLODED, EXTINCT, HUGE, NONE, OK, TINY, UNDEFINED, VANISHED
from calib.engine.vectors import is_nan, where


def advance(setup: Setup, work: Workspace, rows: int, restart: int) -> None:
    """Advance the block over the times of the clock. Its rows beyond the n states are their tangent."""
    n, y = setup.n, work.block
    if setup.integrate:
        if rows > n:
            for a in range(n):
                for b in range(n):
                    y[n + a * n + b] = 1.0 if a == b else 0.0
        call(setup.integrate, (setup, work, rows, restart))
    elif n:
        after = work.stages
        call(setup.tangent if rows > n else setup.equations, (work.lanes, work.clock, y, work.inputs, after))
        if setup.allows_zero:  # a map took the state below zero, or left it undefined once it was zero
            for a in range(n):
                after[a] = where((after[a] < 0) | (y[a] == 0) & is_nan(after[a]), 0.0, after[a])
        for row in range(rows):
            y[row] = after[row]
    if work.has_zeros:
        for a in range(n):
            floor = work.floors[a]
            y[a] = where((floor > TINY) & (y[a] > -floor) & (y[a] < VANISHED), NONE, y[a])
    check_states(setup, work)


@inlined
def check_states(setup: Setup, work: Workspace) -> None:
    """Fail the lanes whose states have left the usable range."""
    y, lowest = work.block, 0.0 if setup.allows_zero else TINY
    for a in range(setup.n):
        is_out = ~((y[a] >= lowest) & (y[a] <= HUGE))
        if any_of(is_out):
            failure = where(y[a] > HUGE, EXPLODED, where(y[a] < lowest, EXTINCT, UNDEFINED))
            work.status, y[a] = where(is_out & (work.status == OK), failure, work.status), where(is_out, 1.0, y[a])
