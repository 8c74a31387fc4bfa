"""Student-t process noise as a scale mixture of normals (Andrews & Mallows 1974, JRSS B 36).

It stays out of the covariance until a count bears on it.
"""

from calib.engine.arguments import MIXTURE, Call, Setup, Workspace
from calib.engine.elementary import exp
from calib.engine.intrinsics import inlined, load, vector_of
from calib.engine.layout import COMPONENTS
from calib.engine.structs import Rows
from calib.engine.vectors import Vector, maximum, sqrt

_LOWEST, _SPACING = -3.5, 1.15  # of the grid in log(variance), in widths of its distribution
_ORDINARY = 6  # the components that make up an ordinary year
_TINY = 1e-300


def predict_mixtures(setup: Setup, given: Call, work: Workspace, node: int) -> None:
    """Carry the pending mixtures through the step to this node, and add the noise in `work.scale`."""
    n = setup.n
    if node == 0:
        _fill_unit_mixture(load(given.freedom, 0, work.first), work.unit)
    for a in range(n):
        own, is_pending = work.pending + a * MIXTURE, node > 0 and work.is_pending[a]
        work.added[a], slope = 0.0, work.block[n + a * (n + 1)]
        if is_pending:
            for c in range(COMPONENTS, MIXTURE):
                own[c] *= slope * slope
        if setup.noise_time[node] > 0 and is_pending:
            _add_noise(work.unit, work.scale[a], own)
        elif setup.noise_time[node] > 0:
            for c in range(COMPONENTS):
                own[c], own[COMPONENTS + c] = work.unit[c], work.unit[COMPONENTS + c] * work.scale[a]
        work.is_pending[a] = is_pending or setup.noise_time[node] > 0


def merge_ordinary(setup: Setup, work: Workspace) -> None:
    """Move an ordinary year's variance from each pending mixture to the covariance. The chance of a crash is left."""
    for a in range(setup.n):
        if not work.is_pending[a]:
            continue
        weights, variances = work.pending + a * MIXTURE, work.pending + a * MIXTURE + COMPONENTS
        mass, total = vector_of(0.0), vector_of(0.0)
        for c in range(_ORDINARY):
            mass, total = mass + weights[c], total + weights[c] * variances[c]
            weights[c] = variances[c] = 0.0
        weights[0], work.added[a] = mass, total / (mass + _TINY)
        for c in range(_ORDINARY, COMPONENTS):
            variances[c] = maximum(variances[c] - work.added[a], 0.0)
        work.covariance[a * (setup.n + 1)] += work.added[a]
        work.is_pending[a] = setup.is_observed[a]


@inlined
def _fill_unit_mixture(df: Vector, mixture: Rows) -> None:
    """The trapezoid rule over the inverse-gamma variance."""
    total, spacing = vector_of(0.0), _SPACING * sqrt(2 / (df + 1))
    for c in range(COMPONENTS):
        u = (_LOWEST + c) * spacing
        mixture[COMPONENTS + c] = exp(u)
        mixture[c] = exp(df / 2 * (1 - u - 1 / mixture[COMPONENTS + c]))
        total += mixture[c]
    for c in range(COMPONENTS):
        mixture[c] /= total


@inlined
def _add_noise(unit: Rows, scale: Vector, pending: Rows) -> None:
    """Add one step's noise to the pending mixture. The sum of two components takes the wider one's place."""
    old_mass, old_sum, new_mass, new_sum = vector_of(0.0), vector_of(0.0), vector_of(0.0), vector_of(0.0)
    for c in range(COMPONENTS):
        old, old_variance, new, new_variance = (
            pending[c],
            pending[COMPONENTS + c],
            unit[c],
            unit[COMPONENTS + c] * scale,
        )
        new_mass, new_sum = new_mass + new, new_sum + new * new_variance
        weight = old * new_mass + new * old_mass
        total = old * (old_variance * new_mass + new_sum) + new * (new_variance * old_mass + old_sum)
        old_mass, old_sum = old_mass + old, old_sum + old * old_variance
        pending[c], pending[COMPONENTS + c] = weight, total / (weight + _TINY)
