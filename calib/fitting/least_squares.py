"""lmfit's least squares, at full accuracy."""

import threading
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.engine.run import PRECISE
from calib.likelihood.evaluate import Likelihood
from calib.runtime.deferred_imports import import_without
from calib.support.types import Array

if TYPE_CHECKING:
    import lmfit
else:
    # These would take as long to import as the rest of a short command takes.
    lmfit = import_without(
        "lmfit", "scipy.stats", "scipy.interpolate", "scipy.optimize._linprog", "scipy.optimize._shgo", "matplotlib",
        "emcee.backends.hdf",
    )  # fmt: skip

FAILED_RESIDUAL = 1e8
_LEVEL = 1e-6  # a slope of the log-likelihood


class _Uncopied(lmfit.Parameters):
    """Parameters that lmfit cannot copy: each of its several copies would build a whole expression interpreter."""

    def __deepcopy__(self, memo: object) -> "_Uncopied":
        return self

    def create_uvars(self, covar: object = None) -> dict[str, Any]:
        """Skip lmfit's uncertainties, which nothing here reads."""
        return {}


@lru_cache(maxsize=64)
def _spare_parameters(thread: int, number: int) -> _Uncopied:
    parameters = _Uncopied()
    for i in range(number):
        parameters.add(f"u{i}", 0.0)
    return parameters


def least_squares(likelihood: Likelihood, point: Array) -> tuple[Array, float]:
    space = likelihood.space
    inside = np.flatnonzero(space.at_limit(point) == 0)
    best: list[Any] = [-np.inf, point]
    first_spread: list[Array] = []
    steps = 1e-5 * np.eye(len(inside))
    offsets = np.vstack([np.zeros(len(inside)), steps, -steps])

    @lru_cache(maxsize=1)
    def around(values: tuple[float, ...]) -> Array:
        """The residuals at these values, then a step ahead and a step behind along each axis."""
        points = np.tile(point, (len(offsets), 1))
        points[:, inside] = values + offsets
        terms = likelihood.compiled(points, PRECISE, wants_terms=True)
        if terms.log_liks[0] > best[0]:  # lmfit returns its last point, which need not be the best
            best[:] = terms.log_liks[0], points[0]
        first_spread[:] = first_spread or [terms.spread[:1]]
        # Measured from the start's spread, with 1 under the root, Gauss-Newton's curvature is Fisher's.
        with np.errstate(invalid="ignore"):
            stacked = np.hstack([terms.residual, np.sqrt(1 + terms.spread - first_spread[0])]).T
        return np.where(np.isfinite(stacked) & ~np.isnan(stacked[0]), stacked, FAILED_RESIDUAL)

    def residuals(parameters: lmfit.Parameters) -> Array:
        return around(tuple(parameter.value for parameter in parameters.values()))

    def jacobian(parameters: lmfit.Parameters) -> Array:
        ahead, behind = np.split(residuals(parameters)[:, 1:], 2, axis=1)
        return np.where(np.maximum(ahead, behind) < FAILED_RESIDUAL, (ahead - behind) / 2e-5, 0)

    around(tuple(point[inside].tolist()))
    if not len(inside) or not np.isfinite(best[0]):
        return point, float(best[0])
    parameters = _spare_parameters(threading.get_ident(), len(inside))
    for parameter, i in zip(parameters.values(), inside, strict=True):
        parameter.min, parameter.max, parameter.value = space.lower[i], space.upper[i], point[i]
    with np.errstate(all="ignore"):
        lmfit.minimize(
            lambda parameters: residuals(parameters)[:, 0].copy(), parameters, method="least_squares", jac=jacobian,
            max_nfev=40, ftol=1e-11, xtol=1e-9, gtol=_LEVEL, calc_covar=False,
        )  # fmt: skip
    return best[1], float(best[0])
