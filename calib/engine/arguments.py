"""What the compiled loop takes and fills, in named groups."""

from typing import NamedTuple

import numpy as np

from calib._types import Array


class Kernels(NamedTuple):
    """The addresses of a model's kernels, 0 where one is not needed, and their shape."""

    plain: int
    tangent: int
    observe: int
    horizon: int
    whole_steps: bool
    n_parameters: int
    n_observables: int
    advance: int  # the address of the step that calls them


class Course(NamedTuple):
    """A `Schedule`, with what the loop would otherwise work out at every call."""

    times: Array
    noise_time: Array
    needs_tangent: Array  # [node]
    restarts: Array  # [node]: whether the rates of change jump here
    covariates: Array
    links: Array
    removals: Array
    first_count: Array  # [node + 1]
    targets: Array
    log_counts: Array
    uses: Array
    afresh: Array
    count_rows: Array  # [count]: its row of the observation variances


class Values(NamedTuple):
    """Each is `[row, set]`. Without rows of process variance, the run is a plain trajectory."""

    parameters: Array  # the model's, then the effect of each link
    initial: Array
    process_variance: Array  # a row for each state, or for each state at each node
    observation_variance: Array
    freedom: Array  # one row where the process noise is Student's, and otherwise none

    @classmethod
    def plain(cls, parameters: Array, initial: Array) -> "Values":
        nothing = np.zeros((0, initial.shape[1]))
        return cls(parameters, initial, nothing, nothing, nothing)


class Controls(NamedTuple):
    tolerance: float
    budget: int
    lowest: float  # the least that a state may be


class Outputs(NamedTuple):
    status: Array  # [set]
    expected: Array  # [count, set]
    variance: Array
    trace: Array  # [node, row, set]


class Scatter(NamedTuple):
    """Given only where the noise is not all normal in the logarithm."""

    densities: Array  # [target]: the address of its family's kernel, or 0 for the lognormal
    sees: Array  # [target, state]: whether it depends on that state
    is_watched: Array  # [state]: whether any count does
    by_sigma_points: bool
    terms: Array  # [2, count, set], to fill: residuals and spreads
    mixtures: Array  # [count, row, set], to fill if it has any counts: see `tails`


class Motion(NamedTuple):
    """What a step reads and changes. Each is `[row, LANES]`."""

    block: Array  # the states, then their tangent
    inputs: Array
    clock: Array  # the step's start and end
    step_size: Array
    status: Array  # [LANES]
    scratch: Array


_VECTOR, _MATRIX, _INTEGERS, _FLAGS = np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(0, bool)
_LINKS = np.zeros((0, 2), np.int64)

# The loop is compiled for the types of these.
KERNELS_EXAMPLE, CONTROLS_EXAMPLE = Kernels(0, 0, 0, 0, False, 0, 0, 0), Controls(0.0, 0, 0.0)
MOTION_EXAMPLE = Motion(_MATRIX, _MATRIX, _MATRIX, _MATRIX, _INTEGERS, _MATRIX)
EXAMPLES = (
    KERNELS_EXAMPLE,
    Course(
        _VECTOR,
        _VECTOR,
        _FLAGS,
        _FLAGS,
        _MATRIX,
        _LINKS,
        _MATRIX,
        _INTEGERS,
        _INTEGERS,
        _VECTOR,
        _INTEGERS,
        _FLAGS,
        _INTEGERS,
    ),
    Values(_MATRIX, _MATRIX, _MATRIX, _MATRIX, _MATRIX),
    CONTROLS_EXAMPLE,
    Outputs(_INTEGERS, _MATRIX, _MATRIX, np.zeros((0, 0, 0))),
)
SCATTER_EXAMPLE = Scatter(_INTEGERS, np.zeros((0, 0), bool), _FLAGS, False, np.zeros((0, 0, 0)), np.zeros((0, 0, 0)))
