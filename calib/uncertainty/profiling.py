"""The profiles of a fit: of each parameter and quantity, and site by site where the sites are many."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib.fitting.batch import batch_of, derivatives, in_kinds, kind_of
from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.fitting.optimum import Optimum
from calib.fitting.result import FitResult
from calib.likelihood.evaluate import Likelihood, likelihood_of
from calib.models.syntax import Node
from calib.support.types import Array
from calib.uncertainty.cutoffs import parameter_drops, quantity_drop
from calib.uncertainty.penalised import site_objectives
from calib.uncertainty.profile_batch import ProfileBatch
from calib.uncertainty.profiles import BetterOptimum, Profile, Profiler
from calib.uncertainty.quantities import Quantity, QuantityPenalty, quantities_of

# Profiling every site's parameters over the whole likelihood takes time as the square of the number of sites.
_MOST_SITES_TOGETHER = 6
_TRIES = 4


def profile_together(fits: Sequence[FitResult]) -> dict[FitResult, Profiler]:
    """Each fit's profiler, run for all its parameters, or for the shared ones alone where its sites are many."""
    found = {}
    for kind in in_kinds(fits, lambda f: (kind_of(f.design), f.optimum.accuracy, f.optimum.stopped_early, f.seed)):
        likelihoods, points = [likelihood_of(fit.design) for fit in kind], np.array([fit.optimum.point for fit in kind])
        batch = batch_of(likelihoods)
        maxima = batch.log_liks(points, np.arange(len(kind)), kind[0].optimum.accuracy).tolist()
        for fit, own, maximum in zip(kind, likelihoods, maxima, strict=True):
            is_whole = len(fit.design.sites) <= _MOST_SITES_TOGETHER
            drops = {i: parameter_drops(fit, i) for i, one in enumerate(own.space.free) if is_whole or not one.site}
            found[fit] = Profiler(own, own, fit.optimum, fit.curvature.information, drops, fit.seed, maximum)
        ProfileBatch([found[fit] for fit in kind], batch).run()
    return found


def all_profiles(fit: FitResult, profiler: Profiler) -> dict[str, Profile]:
    """The profile of each parameter and quantity, by name. Raises `BetterOptimum` on meeting one."""
    design, space, values = fit.design, fit.design.space, fit.column
    found = {space.names[column]: profile for column, profile in profiler.profiles().items()}
    varying = [q for q in quantities_of(design) if space.dependencies(q.tree) and np.isfinite(q.of(space, values)[0])]
    if len(design.sites) > _MOST_SITES_TOGETHER:
        return found | _site_by_site(fit, profiler.likelihood, varying)
    covariance = fit.curvature.covariance
    return found | {one.key: _of_quantity(profiler, one.tree, covariance, quantity_drop(fit, one)) for one in varying}


def _site_by_site(fit: FitResult, likelihood: Likelihood, quantities: Sequence[Quantity]) -> dict[str, Profile]:
    """The profiles of each site's own parameters and quantities. `BetterOptimum` is raised only after the last site."""
    design, space, point = fit.design, fit.design.space, fit.optimum.point
    found: dict[str, Profile] = {}
    better = point.copy()
    for number, objective in enumerate(site_objectives(likelihood, point)):
        part, at = likelihood.parts[number], design.coordinates[number]
        optimum, shared = replace(fit.optimum, point=point[at], rivals=()), space.shared[at]
        drops = {int(i): parameter_drops(fit, at[i]) for i in np.flatnonzero(~shared)}
        covariance = fit.curvature.covariance[np.ix_(at, at)]
        for _ in range(_TRIES):
            try:
                profiler = _searched(objective, part, optimum, drops, fit.seed)
                found |= {space.names[at[column]]: profile for column, profile in profiler.profiles().items()}
                for one in [one for one in quantities if one.site == number]:
                    found[one.key] = _of_quantity(profiler, one.local, covariance, quantity_drop(fit, one))
                break
            except BetterOptimum as met:
                # It may be better only on the quadratic. With the shared parameters held, the likelihood is exact.
                accuracy, trial = optimum.accuracy, np.where(shared, point[at], met.point)
                exact = LevenbergMarquardt(part, trial[None], accuracy, shared).run(100, 1e-6)
                if exact.log_liks[0] > part.at(point[None, at], accuracy)[0] + 0.005:
                    better[at] = exact.points[0]
                    break
                optimiser = LevenbergMarquardt(objective, met.point[None], accuracy).run(100, 1e-6)
                optimum = replace(optimum, point=optimiser.points[0])
    if not np.array_equal(better, point):
        raise BetterOptimum(better)
    return found


def _of_quantity(profiler: Profiler, tree: Node, covariance: Array, drop: float) -> Profile:
    """A quantity's profile, whose interval holds every value that the parameters' own profiles met."""
    optimum, k = profiler.optimum, len(profiler.space)
    penalty = QuantityPenalty(profiler.objective, tree, optimum.point, covariance)
    ends = [end for profile in profiler.profiles().values() for end in profile.farthest]
    known = [(penalty.extended(point), log_lik) for point, log_lik in (*optimum.rivals, *ends)]
    rivals = tuple((point, log_lik) for point, log_lik in known if np.isfinite(point[k]))
    optimum = replace(optimum, point=penalty.extended(optimum.point), rivals=rivals)
    drops = {k: (drop, drop)}
    return _searched(penalty.objective, profiler.likelihood, optimum, drops, profiler.seed, penalty.value).profiles()[k]


def _searched(
    objective: Likelihood,
    likelihood: Likelihood,
    optimum: Optimum,
    drops: Mapping[int, tuple[float, float]],
    seed: int,
    attained: Callable[[Array], Array] | None = None,
) -> Profiler:
    """A profiler of a penalised likelihood, with its searches run to their ends."""
    information = derivatives(objective, optimum.point[None], optimum.accuracy, central=True).information[0]
    maximum = float(objective.at(optimum.point[None], optimum.accuracy)[0])
    profiler = Profiler(objective, likelihood, optimum, information, drops, seed, maximum, attained)
    ProfileBatch([profiler], batch_of([objective])).run()
    return profiler
