"""A fit's parameters with their standard errors and profile intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib._flags import AT_BOUND, NOT_IDENTIFIED, OPEN
from calib._notices import Notice
from calib._types import Array
from calib.fitting.levenberg_marquardt import Descent
from calib.fitting.polish import finish
from calib.fitting.result import FitResult, Key
from calib.likelihood.evaluate import Likelihood
from calib.uncertainty.profiles import BetterOptimum, Profile, profile


@dataclass(frozen=True)
class Profiles:
    by_name: dict[str, Profile]
    notices: tuple[Notice, ...] = ()


PROFILES: Key[Profiles] = Key("profiles")


def profiles_of(fit: FitResult) -> dict[str, Profile]:
    found = fit.get(PROFILES)
    return found.by_name if found else {}


def awaits_profiles(fit: FitResult) -> bool:
    """Degenerate and aliased fits get none."""
    return fit.get(PROFILES) is None and fit.is_regular


def profiled(fit: FitResult) -> FitResult:
    """If a profile meets a better optimum, the fit takes it."""
    while awaits_profiles(fit):
        try:
            found = profile(fit.design, fit.optimum, fit.curvature, fit.seed) if fit.k else {}
            fit = fit.having(PROFILES, Profiles(found))
        except BetterOptimum as better:
            fit = _improved(fit, better.point)
    return fit


def _improved(fit: FitResult, point: Array) -> FitResult:
    old, likelihood = fit.optimum, Likelihood(fit.design)
    point, reached = finish(likelihood, Descent(likelihood, point[None], old.accuracy).run(200, 1e-7).points[0])
    if reached < old.log_likelihood + 1e-3:  # the gain was the integrator's error, so no profile can be trusted
        rough = Notice("rough", "The likelihood is too rough here for profile intervals.")
        return replace(fit, notices=(*fit.notices, rough)).having(PROFILES, Profiles({}))
    hits = old.hits if reached < old.log_likelihood + 0.1 else 1
    rivals = ((old.point, old.log_likelihood), *old.rivals)
    optimum = replace(old, point=point, log_likelihood=reached, hits=hits, rivals=rivals)
    return replace(FitResult.at(fit.design, optimum, fit.seed), analyses=fit.analyses)


def parameter_table(fit: FitResult) -> pd.DataFrame:
    """An end that the data leave open holds the parameter's bound, and is named in `flags`."""
    space, values, profiles = fit.design.space, fit.values, profiles_of(fit)
    stderr = dict(zip(space.names, fit.curvature.stderr, strict=True)) if fit.is_regular else {}
    marks = {
        name: [AT_BOUND[int(side > 0)]] if side else [NOT_IDENTIFIED] * bool(undetermined)
        for name, side, undetermined in zip(
            space.names, space.at_limit(fit.optimum.point), fit.curvature.undetermined, strict=True
        )
    }
    rows = {}
    for parameter in space.all:
        name, flags, ends = parameter.name, marks.get(parameter.name, []), [np.nan, np.nan]
        if found := profiles.get(name):
            for side, end in enumerate((found.lower, found.upper)):
                ends[side] = parameter.bounds[side] if end is None else end
                flags += [OPEN[side]] if end is None else []
        rows[name] = {
            "value": values[name],
            "stderr": stderr.get(name, np.nan) * (values[name] if parameter.logarithmic else parameter.scale),
            "lower": ends[0],
            "upper": ends[1],
            "fixed": parameter.fixed is not None,
            "flags": flags,
            "unit": parameter.unit,
            "description": parameter.description,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
