"""Widening the limits that calib chose for a search, where they and not the counts would set an estimate."""

from dataclasses import replace

import numpy as np

from calib.design.build import build
from calib.design.overrides import split_site
from calib.design.space import PRESSED, at_limits
from calib.engine.run import PRECISE
from calib.errors import CalibError
from calib.fitting.batch import derivatives
from calib.fitting.result import FitResult
from calib.fitting.search import Search
from calib.likelihood.evaluate import likelihood_of

_MOST_WIDENINGS = 4
_SLOPE = 0.01  # in log-likelihood for each e-fold: less is flat
_NEAR = 3.0  # e-folds from a limit, within which an interval might reach it


def beyond_limits(fit: FitResult) -> FitResult:
    """The fit, with its limits widened until the likelihood is flat at each of them that it reaches."""
    for _ in range(_MOST_WIDENINGS):
        if not (reached := _limited(fit)):
            break
        request = replace(fit.design.request, reached=(*fit.design.request.reached, *reached))
        try:
            design, search = replace(build(request, among_others=True), label=fit.design.label), Search(fit.seed)
            wider = FitResult.at(design, search.near(design, [fit.values]), fit.seed)
        except CalibError:
            break
        if wider.log_likelihood < fit.log_likelihood - 1e-4 or wider.is_regular < fit.is_regular:
            break
        fit = wider
    return fit


def _limited(fit: FitResult) -> list[tuple[str, float]]:
    """Each parameter, with its value, that presses on a limit which is no bound, or is determined and close to one."""
    space, point = fit.design.space, fit.optimum.point
    is_chosen = np.not_equal([one.limits for one in space.free], [one.bounds for one in space.free]).reshape(-1, 2).T
    reach = np.where(space.logarithmic, _NEAR, 0.0) + PRESSED
    is_near = is_chosen & (np.abs([space.lower, space.upper] - point) < reach)
    if not (fit.is_regular and is_near.any()):
        return []
    gradient = derivatives(likelihood_of(fit.design), point[None], PRECISE, central=True).gradient[0]
    side = at_limits(point, space.lower, space.upper, PRESSED)
    is_steep = side * gradient * np.where(space.logarithmic, 1, np.abs(point)) > _SLOPE
    chosen = np.flatnonzero(is_near.any(axis=0) & (is_steep | (fit.curvature.stderr < 1)))
    return [(split_site(space.names[i])[0], float(space.natural(point)[i])) for i in chosen]
