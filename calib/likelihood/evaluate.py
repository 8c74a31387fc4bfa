"""A design's log-likelihood, as the search and the sampler call it."""

import numpy as np

from calib._types import Array
from calib.design.design import Design
from calib.engine.run import Accuracy
from calib.likelihood.filter import Filter, Filtered


class Likelihood:
    def __init__(self, design: Design) -> None:
        self.design, self.space = design, design.space
        self.filter = Filter(design.site)
        self.chunk = self.filter.chunk

    def __call__(self, values: Array, accuracy: Accuracy) -> Array:
        """`values` is `[parameter, set]`, in natural units."""
        firsts = range(0, max(values.shape[1], 1), self.chunk)
        return np.concatenate([self.filter(values[:, i : i + self.chunk], accuracy).log_likelihood for i in firsts])

    def at(self, points: Array, accuracy: Accuracy) -> Array:
        """At the search's coordinates."""
        return self(self.space.values(points), accuracy)

    def filtered(self, points: Array, accuracy: Accuracy) -> Filtered:
        return self.filter(self.space.values(points), accuracy)
