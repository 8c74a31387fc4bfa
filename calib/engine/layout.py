"""What the loop and the per-model kernels agree on.

A kernel is `kernel(lanes, t, y, p, out)`. Each array is laid out `[row, LANES]`, and the first `lanes` columns matter.

    t     row 0: the time. For a whole-step kernel, row 1: the time at which the step ends
    y     the n states, then (with tangents) the n*n entries of F = d log(state) / d log(state at the step's start)
    p     the parameters, then the covariates
    out   the rates of change of y, or for a whole-step kernel its next value

A solution kernel makes whole steps of a differential equation, in closed form.
An observing kernel reads the states only. It gives each observable, then the n slopes of its logarithm.
A horizon kernel gives the longest step that passes no feature of the equations in time, such as a pulse.
A Jacobian kernel gives the n equations, then their n*n derivatives by the states.
A density kernel reads a count and its size from t, log(expected/size) from y and the counting variance from p. It gives
half the deviance, and its slope and curvature by that logarithm.
A terms kernel reads the same, but the expected count itself from y. It gives the residual and the spread.
"""

from typing import Literal

Purpose = Literal["equations", "tangent", "solution", "solution tangent", "observe", "jacobian", "horizon"]

LANES = 16
COMPONENTS = 16  # of the mixture that stands for Student-t noise

OK, EXPLODED, EXTINCT, UNDEFINED, STEP_BUDGET, OVERDRAWN, NO_VARIANCE, CONSTRAINT = range(8)
FINISHED = -1  # inside the loop alone: a lane that has passed its dataset's last node

# How the filter uses a count. An unseen one is predicted, and tells it nothing.
SEEN, CENSORED, UNSEEN, NEGATIVE = range(4)

REASONS = {
    EXPLODED: "the model explodes: a population runs away to infinity, or plunges to zero",
    EXTINCT: "a state falls to zero or below",
    UNDEFINED: "the equations are undefined there (a division by zero, or the root or logarithm of a negative)",
    STEP_BUDGET: "the model cycles or changes too fast to integrate within the step budget",
    OVERDRAWN: "a removal takes more animals than the model has",
    NO_VARIANCE: "a count has no noise left to explain it",
    CONSTRAINT: "the values break one of the model's constraints, or take a tied parameter out of its bounds",
}

# Beyond these a product of two states overflows or loses its digits.
HUGE = 1e150
TINY = 1e-290
NONE = 1e-60  # stands for no animals, because the filter works on logarithms
VANISHED = 1e-40  # a state that was none, and is still below this, is still none
TANGENT_SLACK = 10.0  # in the integrator's error: F only shapes a variance, and its entries are of order 1
STIFF_PATIENCE = 64  # steps between tests for stiffness. A smaller budget makes none, which keeps a screen cheap
