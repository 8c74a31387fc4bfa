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

    @classmethod
    def plain(cls, parameters: Array, initial: Array) -> "Values":
        nothing = np.zeros((0, initial.shape[1]))
        return cls(parameters, initial, nothing, nothing)


class Controls(NamedTuple):
    tolerance: float
    budget: int
    lowest: float  # the least that a state may be


class Outputs(NamedTuple):
    status: Array  # [set]
    expected: Array  # [count, set]
    variance: Array
    trace: Array  # [node, row, set]


_VECTOR, _MATRIX, _INTEGERS, _FLAGS = np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(0, bool)
_LINKS = np.zeros((0, 2), np.int64)

# The loop is compiled for the types of these.
EXAMPLES = (
    Kernels(0, 0, 0, 0, False, 0, 0),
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
    Values(_MATRIX, _MATRIX, _MATRIX, _MATRIX),
    Controls(0.0, 0, 0.0),
    Outputs(_INTEGERS, _MATRIX, _MATRIX, np.zeros((0, 0, 0))),
)
