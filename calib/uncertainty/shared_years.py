"""How much less a joint fit knows when its sites have good and bad years in common.

The likelihood takes the sites as independent. If their residuals of one year have a correlation `rho`, the estimates
have the sandwich covariance A^-1 (A + rho (G'G - A)) A^-1, where A is the information and G holds each year's sum of
the residuals' slopes. One `rho` for all years is far steadier than the years' own scores would be. It comes from the
analysis of variance, by Henderson's third method. A profile's cut-off is scaled by the ratio of the two variances.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from calib.design.design import Design, Site
from calib.fitting.result import FitResult
from calib.likelihood.filter import Filter
from calib.support.types import Array

_STEP, _RIDGE = 1e-4, 1e-4
_MOST_YEARS = 500
_LEAST_LEFT = 0.05  # of a count: a contrast of years with less has been absorbed by the fit
_TAIL = 0.025


@dataclass(frozen=True)
class Sandwich:
    """The covariance of the search's coordinates if the sites are independent, and what shared years add to it."""

    independent: Array
    added: Array
    correlation: float  # the largest of any series

    def factors(self, gradients: Array, at: Array | list[int]) -> Array:
        """By how much the variance of each function grows, for `gradients` `[coordinate, function]`. Never below 1."""
        own, block = np.nan_to_num(gradients, posinf=0, neginf=0), np.ix_(np.asarray(at, int), np.asarray(at, int))
        alone, added = ((own * (matrix[block] @ own)).sum(axis=0) for matrix in (self.independent, self.added))
        return 1 + np.maximum(added, 0) / np.maximum(alone, 1e-300)


class _YearSums(NamedTuple):
    """One series' sums over all sites. `Z` is `[count, year]`: how much of each year is in each count's residual."""

    size: Array  # [3]: the counts, the squares of their residuals, and the sites
    by_residual: Array  # [k]: the slopes times the residuals
    informations: Array  # [2, k, k]: through the predictions, and through their variances
    overlap: Array  # Z'Z
    residuals: Array  # [year]
    slopes: Array  # [2, year, k]


def sandwich_of(fit: FitResult) -> Sandwich | None:
    """The fit's sandwich. There is none for one site, for a curve, or where the sites show no years in common."""
    applies = len(fit.design.sites) > 1 and fit.design.model.states and fit.k
    return _sandwich(fit.design, fit.optimum.point.tobytes()) if applies else None


def inflation(fit: FitResult, at: Array | list[int], gradient: Array | float = 1.0) -> float:
    """The factor on the variance of one coordinate, or of a function with this gradient in the coordinates `at`."""
    sandwich = sandwich_of(fit)
    return sandwich.factors(np.reshape(gradient, (-1, 1)), at).item() if sandwich else 1.0


@lru_cache(maxsize=4)
def _sandwich(design: Design, coordinates: bytes) -> Sandwich | None:
    point = np.frombuffer(coordinates).copy()
    series, ridge = _sums_by_series(design, point), _RIDGE * np.eye(len(point))
    through_means = np.linalg.inv(sum(one.informations[0] for one in series) + ridge)
    correlations, excess = [], np.zeros(ridge.shape)
    for one in series:
        correlation, allowance = _correlation(one, through_means)
        correlations.append(correlation)
        # Where normal residuals have a correlation, their squares have its square.
        for power, slopes, information in zip((1, 2), one.slopes, one.informations, strict=True):
            excess += allowance * correlation**power * (slopes.T @ slopes - information)
    if not any(correlations):
        return None
    covariance = np.linalg.inv(sum(one.informations.sum(axis=0) for one in series) + ridge)
    return Sandwich(covariance, covariance @ excess @ covariance, max(correlations))


def _correlation(sums: _YearSums, covariance: Array) -> tuple[float, float]:
    """The share of the residuals' variance that is common to a year, allowing for what the fit has absorbed.

    It rests on few years, so it comes with the square of the ratio of Student's quantile to the normal one.
    """
    (n, squares, sites), slopes, absorbed = sums.size, sums.slopes[0], covariance @ sums.by_residual
    sizes, axes = np.linalg.eigh(sums.overlap - slopes @ covariance @ slopes.T)
    sizes, axes = sizes[sizes > _LEAST_LEFT], axes[:, sizes > _LEAST_LEFT]
    freedom, squares = n - (covariance * sums.informations[0]).sum(), squares - sums.by_residual @ absorbed
    if sites < 2 or not len(sizes) or freedom - len(sizes) < 1 or not squares > 0:
        return 0.0, 1.0
    between = ((axes.T @ (sums.residuals - slopes @ absorbed)) ** 2 / sizes).sum()
    within = max(squares - between, 0) / (freedom - len(sizes))
    common = max(between - within * len(sizes), 0) / sizes.sum()
    years = sizes.sum() ** 2 / (sizes @ sizes)  # Satterthwaite's degrees of freedom
    return float(min(common * freedom / squares, 1)), float(special.stdtrit(years, _TAIL) / special.ndtri(_TAIL)) ** 2


def _sums_by_series(design: Design, point: Array) -> list[_YearSums]:
    times, k = np.concatenate([site.counts.times for site in design.sites]), len(point)
    step = max(float(np.median([site.interval for site in design.sites])), np.ptp(times) / _MOST_YEARS)
    edges = times.min() + step * np.arange(-1, np.ceil(np.ptp(times) / step) + 1)
    years, is_free = len(edges) - 1, design.space.at_limit(point) == 0
    shapes = (3,), (k,), (2, k, k), (years, years), (years,), (2, years, k)
    columns = dict.fromkeys(survey.column for site in design.sites for survey in site.surveys)
    series = {column: _YearSums(*map(np.zeros, shapes)) for column in columns}
    for site, at in zip(design.sites, design.coordinates, strict=True):
        residuals, slopes = _residuals_and_slopes(site, point[at])
        for number, survey in enumerate(site.surveys):
            sums, rows = series[survey.column], site.counts.survey == number
            own, loads = slopes[:, rows] * is_free[at], _loadings(site.counts.times[rows], edges, site.is_filtered)
            sums.size[:] += rows.sum(), residuals[rows] @ residuals[rows], 1
            sums.by_residual[at] += residuals[rows] @ own[0]
            sums.informations[:, at[:, None], at] += own.transpose(0, 2, 1) @ own
            sums.overlap[:] += loads.T @ loads
            sums.residuals[:] += residuals[rows] @ loads
            sums.slopes[..., at] += loads.T @ own
    return list(series.values())


def _residuals_and_slopes(site: Site, point: Array) -> tuple[Array, Array]:
    """A site's residuals, and the slopes `[2, count, k]` of their standardised predictions and log variances."""
    steps = _STEP * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])
    filtered = Filter(site)(site.space.values(point + steps))
    with np.errstate(invalid="ignore"):
        up, down = np.split(np.array([filtered.residual, filtered.spread])[..., 1:], 2, axis=2)
        of_residual, of_spread = np.nan_to_num((up - down) / (2 * _STEP), posinf=0, neginf=0)
    residuals = np.nan_to_num(filtered.residual[:, 0], posinf=0, neginf=0)
    return residuals, np.array([of_residual + residuals[:, None] * of_spread / 2, of_spread / np.sqrt(2)])


def _loadings(times: Array, edges: Array, is_filtered: bool) -> Array:
    """How much of each year is in each count's residual. A filter's holds all the years since the count before."""
    since = times - (edges[1] - edges[0])
    if is_filtered:
        since[1:] = np.minimum(since[1:], times[:-1])
    overlaps = np.diff(edges.clip(since[:, None], times[:, None]), axis=1)
    return overlaps / np.linalg.norm(overlaps, axis=1, keepdims=True)
