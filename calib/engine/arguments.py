"""What the compiled loop reads and fills, in named groups."""

import numpy as np

from calib.engine.layout import COMPONENTS, LANES
from calib.engine.structs import Flags, FlagTable, Integers, IntegerTable, Reals, RealTable, Row, Rows, Struct, new_rows

STIFF_ORDER = 6
MIXTURE = 2 * COMPONENTS  # rows: the weights, then the variances, from the narrowest component to the widest


class Setup(Struct):
    """A model on a schedule (see `Schedule`). Several datasets may share one."""

    n: int
    n_parameters: int
    n_observables: int
    allows_zero: bool
    # The addresses of kernels and of routines, 0 where one is not needed.
    equations: int
    tangent: int
    observe: int
    horizon: int
    densities: Integers  # [target]: 0 for the lognormal
    terms: Integers
    advance: int
    integrate: int
    integrate_stiff: int
    sigma_points: int
    match_moments: int
    quadrature: int
    predict_mixtures: int
    merge_ordinary: int

    times: Reals
    noise_time: Reals
    needs_tangent: Flags  # [node]
    restarts: Flags  # [node]: whether the rates of change jump here
    covariates: RealTable
    links: IntegerTable
    removals: RealTable
    first_count: Integers  # [node + 1]
    targets: Integers
    uses: Integers
    afresh: Flags
    count_rows: Integers  # [count]: its row of the observation variances
    efforts: Reals
    sees: FlagTable  # [target, state]: whether it depends on that state. Only for matching moments
    is_observed: Flags  # [state]: whether any count does


class Call(Struct):
    """The `Values` and the `Outcome` of a run, as `[row, set]`, with the sets filled up to a multiple of `LANES`."""

    parameters: RealTable
    initial: RealTable
    process_variance: RealTable
    observation_variance: RealTable
    freedom: RealTable
    log_counts: Rows  # [count]: each lane may carry its own dataset
    last_node: Row  # of its dataset
    status: RealTable  # one row
    expected: RealTable  # this and the rest are filled if they have any rows
    variance: RealTable
    residual: RealTable
    spread: RealTable
    trace: RealTable
    mixtures: RealTable


class Workspace(Struct):
    """All that the loop changes, for one block of lanes. No result depends on what an earlier run left here."""

    lanes: int  # in use
    first: int  # the set in the first lane
    tolerance: float
    budget: int
    has_zeros: bool  # whether any state started at zero
    status: Row
    block: Rows  # the states, then their tangent
    inputs: Rows
    observed: Rows

    clock: Rows  # a step's start and end
    step_size: Row
    now: Rows  # one row: the time that the integrator has reached
    left: Row
    floors: Rows  # for each state, the size below which its error counts as absolute. `TINY` unless it is none
    is_stiff: Row
    attempts: Row  # the integrator's steps so far
    stages: Rows
    implicit: Rows

    covariance: Rows  # of log(state), flat
    shift: Rows  # the change of log(state) that the counts of one time have made
    slopes: Rows  # of a count's logarithm
    cross: Rows  # each state's covariance with it
    scratch: Rows

    # One count's update.
    gap: Row  # its expected logarithm less its own
    prior_variance: Row  # of the expected logarithm
    noise: Rows  # one row: the counting variance
    residual: Row
    spread: Row
    score: Row  # the log-likelihood's slope by the expected logarithm
    information: Row  # minus its second derivative
    known: Rows  # four for each state and observable: see `lognormal_terms`
    family: Rows  # what a family's kernels read and write

    # Heavy-tailed process noise.
    student_spread: Row
    unit: Rows  # the mixture whose scale is one
    pending: Rows  # a mixture for each state
    is_pending: Flags  # [state]
    scale: Rows  # [state]: the square of the latest step's
    added: Rows  # [state]: the variance that has passed from `pending` into the covariance at this node
    seen: Rows  # the mixture that a count sees
    components: int  # in use there
    share: Rows  # each state's, of that mixture
    by_component: Rows
    means: Rows  # see `moment_matching`


def new_workspace(n: int, inputs: int, observables: int) -> Workspace:
    rows = n + n * n
    sizes = {name: 1 for name, (_, kind) in Workspace.fields.items() if kind in ("row", "rows")}
    sizes |= dict.fromkeys(("floors", "shift", "slopes", "cross", "scale", "added", "share"), n)
    sizes |= {"block": rows, "inputs": inputs, "observed": observables * (n + 1), "clock": 2, "covariance": n * n}
    sizes |= {
        "stages": 1 + 8 * rows,
        "implicit": 1 + 2 * n * n + (3 + STIFF_ORDER) * rows,
        "scratch": n * n + 4 * n + 1,
    }
    sizes |= {
        "family": 6,
        "means": 6,
        "known": 4 * (n + observables),
        "by_component": 4 * COMPONENTS,
        "unit": MIXTURE,
        "pending": n * MIXTURE,
        "seen": MIXTURE,
    }
    parts = np.split(new_rows(sum(sizes.values())), np.cumsum(list(sizes.values()))[:-1])
    numbers = {"lanes": LANES, "first": 0, "tolerance": 0.0, "budget": 0, "has_zeros": False, "components": 0}
    return Workspace(**numbers, is_pending=np.zeros(n, bool), **dict(zip(sizes, parts, strict=True)))  # type: ignore
