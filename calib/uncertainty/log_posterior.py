"""The posterior density, in coordinates that run over all real numbers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from calib.design.design import Design, Site
from calib.design.parameters import TYPICAL_NOISE
from calib.design.priors import Prior, read_prior
from calib.engine.run import Accuracy
from calib.fitting import starts
from calib.likelihood.evaluate import Likelihood
from calib.models.structure import initial_name, noise_name
from calib.models.syntax import Node
from calib.noise.error_models import STATE_SPACE
from calib.support.types import Array

SAMPLING = Accuracy(1e-6, 2000)
_NOISE_PRIOR = 0.5
_FREEDOM_PRIOR = (2.0, 0.1)
_SIGNED_WIDTH = math.exp(starts.SPREAD)


def priors_of(design: Design) -> list[Prior]:
    """Each free parameter's own prior, or the default for its role."""
    priors = []
    for parameter, middle in zip(design.space.free, design.space.natural(starts.centre(design.space)), strict=True):
        if parameter.prior:
            priors.append(read_prior(parameter))
        elif parameter.is_noise:
            priors.append(Prior("half-normal", (_NOISE_PRIOR * parameter.scale / TYPICAL_NOISE,), parameter.bounds))
        elif parameter.role == "shape":
            priors.append(Prior("gamma", _FREEDOM_PRIOR, parameter.bounds))
        elif parameter.logarithmic:
            priors.append(Prior("lognormal", (math.log(middle), starts.SPREAD), parameter.bounds))
        else:
            priors.append(Prior("normal", (float(middle), _SIGNED_WIDTH * parameter.scale), parameter.bounds))
    return priors


class LogPosterior:
    """The log posterior density, up to a constant. Coordinates and natural values are both `[set, free parameter]`."""

    def __init__(self, design: Design, priors: Sequence[Prior] | None = None) -> None:
        self.design, space = design, design.space
        self.likelihood = Likelihood(design)
        self.priors = list(priors or priors_of(design))
        self._lower, self._upper = np.reshape([prior.support for prior in self.priors], (-1, 2)).T
        below, above = np.isfinite(self._lower), np.isfinite(self._upper)
        self._between = np.flatnonzero(below & above)
        # Either kind of noise may vanish. In logarithms that makes a long bent tail, which this stretch avoids.
        vanishing = space.mask("process", "observation") & ~above & (design.error == STATE_SPACE)
        self._vanishing = np.flatnonzero(vanishing)
        self._one_sided = np.flatnonzero((below ^ above) & ~vanishing)
        self._edge = np.where(below, self._lower, self._upper)[self._one_sided]
        self._reach = (space.scales * np.where(below, 1, -1))[self._one_sided]
        intercepts = {design.name_at(site, name) for site in design.sites for name in site.intercepts}
        self.centred = np.array([name in intercepts for name in space.names], dtype=bool)
        self.centred &= np.array([parameter.prior is None for parameter in space.free], dtype=bool)

        # Under the filter an initial state is pinned to its first count within the noise, however small that is.
        # Measuring it in units of that noise removes the funnel.
        self._pinned = [pin for site in design.sites if site.is_filtered for pin in self._pins(site)]

    def _pins(self, site: Site) -> Iterator[tuple[int, list[tuple[int, float]]]]:
        """Each initial state that its first count pins, with the rows of its noise terms and their weights."""
        design, counts, space = self.design, site.counts, self.design.space
        for target in dict.fromkeys(counts.targets[(site.schedule.count_nodes == 0) & (counts.values > 0)]):
            if any(survey.target == target and not survey.family.is_lognormal for survey in site.surveys):
                continue
            weights = {noise_name("proc", target): site.interval, noise_name("obs", target): 1}
            terms = {design.name_at(site, name): weight for name, weight in weights.items() if name in site.space.row}
            initial = design.name_at(site, initial_name(target))
            if terms and target in site.model.states and initial in space.names:
                column = space.names.index(initial)
                is_unbounded = (self._lower[column], self._upper[column]) == (0, math.inf)
                behind = space.dependencies(*(Node("name", value=name) for name in terms))
                if is_unbounded and not space.mask("initial")[behind].any():
                    yield column, [(space.row[name], weight) for name, weight in terms.items()]

    def natural(self, coordinates: Array) -> tuple[Array, Array]:
        """The values, and the logarithm of the transformation's Jacobian up to a constant."""
        values = coordinates * self.design.space.scales
        exponents = coordinates[:, self._one_sided]
        values[:, self._one_sided] = self._edge + self._reach * np.exp(exponents)
        log_jacobian = exponents.sum(axis=1)
        if len(columns := self._vanishing):
            scores = coordinates[:, columns]
            sizes = -special.log_ndtr(-scores)
            values[:, columns] = self._lower[columns] + self.design.space.scales[columns] * sizes
            log_jacobian += (sizes - scores**2 / 2).sum(axis=1)
        if len(self._between):
            logits, lower, upper = coordinates[:, self._between], self._lower[self._between], self._upper[self._between]
            values[:, self._between] = lower + (upper - lower) * special.expit(logits)
            log_jacobian += (special.log_expit(logits) + special.log_expit(-logits)).sum(axis=1)
        for column, noise in self._first_count_noise(values):
            exponent = coordinates[:, column] * noise
            values[:, column] = self.design.space.scales[column] * np.exp(exponent)
            log_jacobian += exponent - coordinates[:, column] + np.log(noise)
        return values, log_jacobian

    def coordinates(self, values: Array) -> Array:
        """The coordinates of natural values. A value on or past the edge of its range is moved just inside."""
        coordinates = values / self.design.space.scales
        distances = (values[:, self._one_sided] - self._edge) / self._reach
        coordinates[:, self._one_sided] = np.log(np.where(distances > 0, distances, 1e-6))
        sizes = (values[:, self._vanishing] - self._lower[self._vanishing]) / self.design.space.scales[self._vanishing]
        coordinates[:, self._vanishing] = -special.ndtri_exp(-np.where(sizes > 0, sizes, 1e-6))
        lower, upper = self._lower[self._between], self._upper[self._between]
        shares = (values[:, self._between] - lower) / (upper - lower)
        shares = np.where(shares <= 0, 1e-6, np.where(shares >= 1, 1 - 1e-6, shares))
        coordinates[:, self._between] = special.logit(shares)
        for column, noise in self._first_count_noise(values):
            coordinates[:, column] /= noise
        return coordinates

    def prior_arguments(self, values: Array) -> Array:
        """What each prior is a distribution of: the value itself, or for an intercept its centred form."""
        if not self.centred.any():
            return values
        offsets = np.zeros_like(values)
        for site, at in zip(self.design.sites, self.design.coordinates, strict=True):
            offsets[:, at] = starts.intercept_offsets(site, values[:, at])
        return values - offsets * self.centred

    def __call__(self, coordinates: Array) -> Array:
        with np.errstate(all="ignore"):
            values, total = self.natural(coordinates)
            for prior, column in zip(self.priors, self.prior_arguments(values).T, strict=True):
                total += prior.log_density(column)
            total += self.likelihood.at(self.design.space.coordinates(values), SAMPLING)
        return np.where(np.isfinite(total), total, -np.inf)

    def _first_count_noise(self, values: Array) -> list[tuple[int, Array]]:
        if not self._pinned:
            return []
        every = self.design.space.with_fixed(values)
        return [(column, np.sqrt(sum(w * every[row] ** 2 for row, w in terms))) for column, terms in self._pinned]
