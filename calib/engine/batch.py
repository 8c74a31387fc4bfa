"""What the compiled objective and the compiled optimiser read and fill."""

from calib.engine.arguments import Call, Setup, Workspace
from calib.engine.structs import Flags, Integers, IntegerTable, Reals, RealTable, RealTables, Row, Rows, Struct

EVALUATE, DIFFERENTIATE, OPTIMISE = range(3)
# Three first-order trials, then the two least damped of them with geodesic acceleration.
TRIALS = 5
DAMPING, STALLS, STEPS, GAIN_BOUND = range(4)  # a run's progress
# A slot's scores: each trial's log-likelihood, then the most damped trial's linear gain, a bound on what is left to
# gain, the part of that which damping holds back, and the least damped trial's gain in the quadratic model.
SCORES = TRIALS + 4
LINEAR, BOUND, DAMPED, PREDICTED = range(TRIALS, SCORES)


class Summand(Struct):
    """One part of a log-likelihood, for one block of lanes: a site's counts, or a penalty on the parameters."""

    memory: Rows  # of its program, which begins with the coordinates
    coordinates: Integers  # those that it reads, among a point's
    instructions: IntegerTable  # see `Program`
    data_rows: Integers
    data: RealTable  # [dataset, row]
    loaded: Integers  # [LANES]: the dataset whose data each lane holds
    constraints: Integers  # rows that must be above zero
    bounds: Integers  # rows that must not be below zero. The terms are given even so, for slopes on such a bound
    constant: Row  # what the terms lack of minus twice the log-likelihood
    length: Row  # the number of the dataset's terms
    penalty: Row  # which joins the first spread
    residual: Rows  # [term]
    spread: Rows
    terms: int
    first_term: int  # its place among those of the whole
    status: Rows  # one row
    attempts: Rows  # one row: the workspace's
    results: Rows  # two rows of scratch
    loop: int  # this and its three arguments are 0 where the program gives the residuals
    setup: Setup | int
    call: Call | int
    workspace: Workspace | int
    following: int  # the next summand, or 0


class EvaluationBuffer(Struct):
    """Points, and what is found there. One that fails gets minus infinity, and a NaN residual."""

    budget: int
    tolerance: float
    points: RealTable  # [lane, k]
    datasets: Integers
    log_liks: Reals
    attempts: Reals  # of the integrator
    residual: RealTable  # [lane, term]
    spread: RealTable


class BatchRecord(Struct):
    """Objectives with the same k coordinates. Those that no part sees together share a colour, and so a lane."""

    evaluate: int  # the addresses of two routines
    differentiate: int
    summands: Integers  # [objective]: the first of its summands. Objectives with the same one fill lanes together
    datasets: Integers  # [objective]: its place in the summands' data
    lengths: Integers  # [objective]: the number of its terms
    is_sensitive: Flags  # [objective]: whether even a short difference may be far from linear
    lower: RealTable  # [objective, k]
    upper: RealTable
    groups: IntegerTable  # [objective, term]: the sum of squares that each residual joins, or -1
    longest: Reals  # [k]: of a step
    colours: Integers  # [k]
    coordinates: IntegerTable  # [part, colour], or -1
    first_terms: Integers  # [part]: the counts of a joint fit fall into parts, each of which sees few coordinates
    order: Integers  # [k]: of elimination


class Iterates(Struct):
    points: RealTable  # [run, k]
    held: IntegerTable
    owners: Integers  # [run]: its objective
    queue: Integers  # [run]: the order that brings together the runs that can share a block
    active: Flags
    log_liks: Reals
    attempts: Reals  # of the integrator, at its point
    progress: RealTable  # [run, 4]
    squares: RealTable  # [run, group]
    last: RealTable  # [run, 2 k]: the point and the gradient a step ago. Without heavy tails it has no columns


class StepWorkspace(Struct):
    """The workspace of the runs that step together, each in a slot."""

    buffer: EvaluationBuffer
    owners: Integers  # [lane]: its objective
    members: Integers  # [slot]: its run
    gradient: RealTable  # [slot, k]
    information: RealTables  # [slot, k, k]
    residual: RealTable  # [slot, term]
    jacobian: RealTables  # [slot, colour, term]
    spreads: RealTable  # [colour + 1, term]: their slopes, then ones
    by_count: RealTable  # [colour, term]: the slopes of each count's own log-likelihood
    secant: RealTable  # [2, k]: what BFGS adds to the information, and what it takes away
    offsets: RealTable  # [slot, k]
    lanes: IntegerTable  # [slot, colour + 1]: of each colour's difference, then of the point itself
    free: IntegerTable  # [slot, k + 1]: the coordinates that may move, and last their number
    trials: RealTables  # [slot, trial, k]
    scores: RealTable  # [slot, score]
    system: RealTable  # [k, k + 1]
