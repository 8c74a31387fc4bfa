"""Early stopping: whether the pilot runs of a search leave anything to look for."""

import numpy as np

from calib.design.design import Design, Site
from calib.fitting.multistart import ENOUGH_HITS, Multistart
from calib.noise.error_models import STATE_SPACE
from calib.noise.tails import NORMAL
from calib.support.medians import median
from calib.support.types import Array

_MANY_HITS = 6
_CLEAR = 8.0  # in log-likelihood
_USUAL = 3.0  # e-folds from a natural scale
_DROPPED = 10.0  # likewise
_DOMINANT = 2.0  # process variance over counting variance
_OSCILLATING = -0.3  # the share of a departure that is left a step later


def can_stop_early(search: Multistart) -> bool:
    """Whether the runs so far show one clear optimum, well inside the range."""
    if not len(search.log_liks):
        return False
    design, (best, *others) = search.design, search.distinct()
    if search.hits() < ENOUGH_HITS or search.degeneracy[best]:
        return False
    space, noise, point = design.space, design.space.mask("process", "observation"), search.points[best]
    checked = space.logarithmic & ~noise if design.error == STATE_SPACE else space.logarithmic
    if np.abs(point[checked]).max(initial=0) >= _USUAL:
        return False
    rivals = [i for i in others if search.log_liks[i] > search.best_log_lik - _CLEAR]
    if not design.error.has_counting_error:
        # A run that has lost a term of the equations stays so, and is no sign of a multimodal likelihood.
        return bool((np.abs(search.points[rivals][:, space.logarithmic & ~noise]) > _DROPPED).any(axis=1).all())
    if design.error == STATE_SPACE:
        # Nor is one that has lost a kind of noise.
        lacks_noise = (search.points[rivals][:, noise] < space.lower[noise] + 1).any(axis=1)
        return bool(lacks_noise.all()) and not _has_phase_to_match(search, point)
    if rivals:
        return False
    # A trajectory that misses most of the counts' variation has many optima, however well the pilot runs agree.
    values = space.named(point)
    return all(
        one.noise and one.usual_sigma(values) < np.log(one.per_effort.positive).std() / 2 for one in design.site.surveys
    )


def confirms_the_normal_search(search: Multistart) -> bool:
    """Whether many runs with heavy tails agree. Some began at the optima that the search with normal noise found."""
    if search.design.tails == NORMAL or not len(search.log_liks):
        return False
    return search.hits() >= _MANY_HITS and not search.degeneracy[search.distinct()[0]]


def may_fit_a_chance_cycle(search: Multistart) -> bool:
    """Whether the best fit explains so little that a cycle with no process noise may match the counts by chance."""
    if not (search.design.error == STATE_SPACE and _may_cycle(search.design)):
        return False
    of_a_constant = 0.0
    for survey in search.design.site.surveys:
        logs, variance = np.log(survey.positive), np.log(survey.per_effort.positive).var()
        of_a_constant -= len(logs) / 2 * (np.log(2 * np.pi * variance + 1e-300) + 1) + logs.sum()
    return bool(search.best_log_lik < of_a_constant + _CLEAR)


def has_mostly_process_noise(search: Multistart) -> bool:
    """Whether the runs of a state-space search give no sign that a trajectory without process noise could fit."""
    if not (len(search.log_liks) and search.design.error == STATE_SPACE):
        return False
    return not (may_fit_a_chance_cycle(search) or _has_phase_to_match(search, search.points[search.distinct()[0]]))


def _may_cycle(design: Design) -> bool:
    return design.model.kind == "map" or len(design.model.states) > 1


def _typical_counting_variance(site: Site, values: Array) -> Array:
    """The geometric mean of the variances of the counts' logarithms, from the curvature of their densities."""
    counts, step = site.counts, 0.01
    sigmas, residuals = counts.sigmas(site.space.by_name(values), 1), np.empty((len(counts), 1))
    with np.errstate(all="ignore"):
        for rows, family in counts.by_family:
            residuals[rows] = family.terms(counts.positive[rows, None] * np.exp(step), sigmas[rows])[0]
        return np.exp(np.log((step / residuals[counts.values > 0]) ** 2).mean())


def _has_phase_to_match(search: Multistart, point: Array) -> bool:
    """Whether the fit oscillates with little process noise, and so has an optimum for each phase."""
    design, site = search.design, search.design.site
    if not _may_cycle(design):
        return False
    filter_, values = search.likelihood.filters[0], design.space.values(point[None])
    process, counting = filter_.noise.variances(values)
    if not all(one.family.is_lognormal for one in site.surveys):
        counting = _typical_counting_variance(site, values)
    if not site.fills_from_zero and process.mean() * site.interval > _DOMINANT * counting.mean():
        return False
    if len(site.model.states) > 1:
        return True
    return median(filter_.states(values, search.accuracy).tangent[1:].ravel()) < _OSCILLATING
