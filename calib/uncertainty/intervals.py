"""A fit's parameters with their standard errors and profile intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.fitting.polish import polish
from calib.fitting.result import FitResult, Key
from calib.likelihood.evaluate import Likelihood
from calib.runtime.progress import stage
from calib.support.flags import AT_BOUND, NOT_IDENTIFIED, OPEN, UNCOMPUTED
from calib.support.notices import Notice
from calib.support.types import Array, Record
from calib.support.wording import figure, listed
from calib.uncertainty.model_fits import MODEL_FITS, ModelFits
from calib.uncertainty.penalised_fit import optimised, penalised_fits
from calib.uncertainty.profile_union import union
from calib.uncertainty.profiles import BetterOptimum, Profile
from calib.uncertainty.profiling import all_profiles, profile_together
from calib.uncertainty.quantities import is_positive, quantities_of
from calib.uncertainty.shared_years import inflation

_MOST_RESTARTS = 6


@dataclass(frozen=True)
class Profiles:
    by_name: dict[str, Profile]
    notices: tuple[Notice, ...] = ()


PROFILES: Key[Profiles] = Key("profiles")


def profiles_of(fit: FitResult) -> dict[str, Profile]:
    found = fit.get(PROFILES)
    return found.by_name if found else {}


def awaits_profiles(fit: FitResult) -> bool:
    """Whether the fit is regular and has no profiles yet."""
    return fit.get(PROFILES) is None and fit.is_regular


@stage("Profiling the likelihood")
def profiled(fit: FitResult) -> FitResult:
    while awaits_profiles(fit):
        fit = profiled_once([fit])[fit]
    return fit


def profiled_once(fits: Sequence[FitResult]) -> dict[FitResult, FitResult]:
    """Each fit with its profiles, or else with a better optimum that they met, and still awaiting them."""
    models = {fit: model for fit in fits if (model := fit.get(MODEL_FITS))}
    penalised = penalised_fits(list(dict.fromkeys(models.values())))
    bases = {fit: models[fit].state_space if fit in models else fit for fit in fits}
    found = _profiles([one for one in dict.fromkeys([*bases.values(), *penalised.values()]) if one and one.k])
    done = {}
    for fit, basis in bases.items():
        own = found.get(basis, {}) if basis else {}
        if basis and isinstance(own, BetterOptimum) and (better := _improved(basis, own.point)):
            done[fit] = _taking(fit, better)
            continue
        profiles = own if isinstance(own, dict) else {}
        if profiles and (model := models.get(fit)):
            second = penalised.get(model)
            profiles = _united(model, [profiles, *([_settled(second, found[second])] if second else [])])
        done[fit] = fit.having(PROFILES, Profiles(profiles, tuple(_of_gaps(profiles))))
    return done


def _profiles(fits: Sequence[FitResult]) -> dict[FitResult, dict[str, Profile] | BetterOptimum]:
    found: dict[FitResult, dict[str, Profile] | BetterOptimum] = {}
    for fit, profiler in profile_together(fits).items():
        try:
            found[fit] = all_profiles(fit, profiler)
        except BetterOptimum as better:
            found[fit] = better
    return found


def _settled(penalised: FitResult, found: dict[str, Profile] | BetterOptimum) -> dict[str, Profile]:
    """A penalised fit's profiles, begun again from each better optimum that they meet. None, if that never ends."""
    for _ in range(_MOST_RESTARTS):
        if isinstance(found, dict):
            return found
        (penalised,) = optimised([penalised], [np.array([found.point, penalised.optimum.point])])
        found = _profiles([penalised])[penalised]
    return {}


def _united(model: ModelFits, each: Sequence[dict[str, Profile]]) -> dict[str, Profile]:
    estimates = [fit.values | _quantity_values(fit) for fit in model.well_supported]
    return {
        name: union([own[name] for own in each], [own[name] for own in estimates if np.isfinite(own.get(name, np.nan))])
        for name in each[0]
        if all(name in own for own in each)
    }


def _taking(fit: FitResult, better: FitResult) -> FitResult:
    """The fit, once it or the state-space fit of its model has moved to a better optimum."""
    moved = replace(better, analyses=fit.analyses) if better.design.key == fit.design.key else fit
    return moved.having(MODEL_FITS, model.replacing(better)) if (model := fit.get(MODEL_FITS)) else moved


def _of_gaps(profiles: dict[str, Profile]) -> Iterator[Notice]:
    for name, profile in profiles.items():
        if profile.gaps:
            gaps = listed(f"{figure(low)} to {figure(high)}" for low, high in profile.gaps)
            yield Notice(
                "separate ranges",
                f"The interval of {name.lstrip('=')} is in separate ranges: the counts rule out {gaps}.",
            )


def _improved(fit: FitResult, point: Array) -> FitResult | None:
    """The fit at a better optimum. None if the gain was the integrator's error, so that no profile can be trusted."""
    old, likelihood = fit.optimum, Likelihood(fit.design)
    optimiser = LevenbergMarquardt(likelihood, point[None], old.accuracy).run(200, 1e-7)
    point, reached = polish(likelihood, optimiser.points[0])
    if reached < old.log_likelihood + 1e-3:
        return None
    hits = old.hits if reached < old.log_likelihood + 0.1 else 1
    rivals = ((old.point, old.log_likelihood), *old.rivals)
    optimum = replace(old, point=point, log_likelihood=reached, hits=hits, rivals=rivals, stopped_early=False)
    return FitResult.at(fit.design, optimum, fit.seed)


def parameter_table(fit: FitResult) -> pd.DataFrame:
    return pd.DataFrame.from_dict(parameter_rows(fit), orient="index").rename_axis("parameter")


def quantity_table(fit: FitResult) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(quantity_rows(fit), orient="index", columns=["value", "lower", "upper", "flags"])
    return table.rename_axis("quantity")


def parameter_rows(fit: FitResult) -> dict[str, Record]:
    """Each parameter's row. An end that the data leave open holds the parameter's bound, and is named in `flags`."""
    space, values, profiles = fit.design.space, fit.values, profiles_of(fit)
    sizes = np.where(space.logarithmic, space.natural(fit.optimum.point), space.scales)
    sizes = sizes * np.sqrt([inflation(fit, [i]) for i in range(fit.k)])
    stderr = dict(zip(space.names, (fit.curvature.stderr * sizes).tolist(), strict=True)) if fit.is_regular else {}
    sides = space.at_limit(fit.optimum.point)
    marks = {space.names[i]: [NOT_IDENTIFIED] for i in np.flatnonzero(fit.curvature.undetermined)}
    marks |= {space.names[i]: [AT_BOUND[int(sides[i] > 0)]] for i in np.flatnonzero(sides)}
    rows, is_tried = {}, fit.has(PROFILES)
    for parameter in space.shown:
        name = parameter.name
        source = parameter.tie.value if parameter.tie and parameter.tie.op == "name" else name  # of its interval
        ends, open_ends = _ends(profiles.get(source), parameter.bounds, is_tried and source in space.names)
        rows[name] = {
            "value": values[name],
            "stderr": stderr.get(source, np.nan),
            "lower": ends[0],
            "upper": ends[1],
            "fixed": not parameter.is_free,
            "flags": marks.get(name, []) + open_ends,
            "unit": parameter.unit,
            "description": parameter.description,
        }
    return rows


def quantity_rows(fit: FitResult) -> dict[str, Record]:
    """The row of each named expression that holds parameters alone, with its open ends named in `flags`."""
    space, profiles, rows = fit.design.space, profiles_of(fit), {}
    for quantity in quantities_of(fit.design):
        bounds = (0.0 if is_positive(quantity.tree, space) else -np.inf, np.inf)
        value = quantity.of(space, fit.column)[0]
        is_tried = fit.has(PROFILES) and bool(space.dependencies(quantity.tree))
        ends, flags = _ends(profiles.get(quantity.key), bounds, is_tried)
        rows[quantity.name] = {"value": value, "lower": ends[0], "upper": ends[1], "flags": flags}
    return rows


def _quantity_values(fit: FitResult) -> dict[str, float]:
    return {one.key: one.of(fit.design.space, fit.column)[0] for one in quantities_of(fit.design)}


def ranges_of(fit: FitResult) -> dict[str, list[list[float | None]]]:
    """For each parameter whose interval comes in separate pieces, those pieces. An open end is None."""
    return {name: profile.ranges for name, profile in profiles_of(fit).items() if profile.gaps}


def _ends(profile: Profile | None, bounds: tuple[float, float], is_tried: bool) -> tuple[list[float], list[str]]:
    if not profile:
        return [np.nan, np.nan], [*UNCOMPUTED] if is_tried else []
    ends = (profile.lower, profile.upper)
    flags = [flag for flag, end in zip(OPEN, ends, strict=True) if end is None]
    flags += [flag for flag, end in zip(UNCOMPUTED, ends, strict=True) if end is not None and np.isnan(end)]
    return [bound if end is None else end for end, bound in zip(ends, bounds, strict=True)], flags
