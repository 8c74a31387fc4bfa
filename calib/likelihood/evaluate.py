"""A design's log-likelihood, as the search and the sampler call it."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calib.design.design import Design
from calib.design.space import Space
from calib.engine.run import Accuracy
from calib.engine.structs import per_thread
from calib.likelihood.compiled_objective import CompiledObjective
from calib.likelihood.filter import Filter
from calib.likelihood.summands import Penalty
from calib.support.types import Array


class Terms(NamedTuple):
    """The sites' `Filtered`, stacked."""

    status: Array
    log_likelihood: Array
    residual: Array
    spread: Array


class Likelihood:
    """A design's log-likelihood, which is the sum of its `parts` if it has any."""

    penalties: Sequence[Penalty] = ()

    def __init__(self, design: Design) -> None:
        self.design, self.space, self.n_terms = design, design.space, design.n
        self.parts = [Likelihood(design.part(site)) for site in design.sites] if design.is_joint else []
        self.filters: list[Filter] = [part.filters[0] for part in self.parts] or [Filter(design.site)]
        self.chunk = min(one.chunk for one in self.filters)

    def __call__(self, values: Array, accuracy: Accuracy) -> Array:
        """The log-likelihood of each set of `values`, which are `[parameter, set]` in natural units."""
        if self.parts:
            by_site = [part(values[rows], accuracy) for part, rows in zip(self.parts, self.design.rows, strict=True)]
            return np.sum(by_site, axis=0)
        if values.shape[1] <= self.chunk:
            return self.filters[0](values, accuracy).log_likelihood
        firsts = range(0, values.shape[1], self.chunk)
        return np.concatenate([self.terms(values[:, i : i + self.chunk], accuracy).log_likelihood for i in firsts])

    def at(self, points: Array, accuracy: Accuracy) -> Array:
        """The log-likelihood of each point, in the search's coordinates, with any penalties."""
        return self.compiled(points, accuracy).log_liks

    @property
    def compiled(self) -> CompiledObjective:
        return _compiled(self)

    def penalised(self, space: Space, penalty: Penalty) -> "Likelihood":
        """The likelihood less half the squares of the penalty's residuals. `space` may add coordinates at the end."""
        changed = copy(self)
        changed.space, changed.n_terms, changed.parts = space, self.n_terms + penalty.terms, []
        changed.penalties = (*self.penalties, penalty)
        return changed

    def terms(self, values: Array, accuracy: Accuracy) -> Terms:
        if not self.parts:
            return Terms(*self.filters[0](values, accuracy)[:4])
        own = [part.terms(values[rows], accuracy) for part, rows in zip(self.parts, self.design.rows, strict=True)]
        status, log_likelihood, residual, spread = zip(*own, strict=True)
        return Terms(np.max(status, axis=0), np.sum(log_likelihood, axis=0), np.vstack(residual), np.vstack(spread))


def _compile(likelihood: Likelihood) -> CompiledObjective:
    design = likelihood.design
    sites = [([one], at) for one, at in zip(likelihood.filters, design.coordinates, strict=True)]
    return CompiledObjective(sites, likelihood.penalties, len(likelihood.space))


_compiled = per_thread(_compile, 32)


@lru_cache(maxsize=256)
def likelihood_of(design: Design) -> Likelihood:
    """The design's likelihood, cached because a fit's search, curvature and profiles all need the same one."""
    return Likelihood(design)
