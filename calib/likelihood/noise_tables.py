"""A site's noise terms as the rows of variances that the engine reads."""

import numpy as np

from calib.design.design import Site
from calib.models.syntax import Node
from calib.support.types import Array


class NoiseTables:
    """Variances in a row for each state and survey; or, where noise reads columns, for each node and count."""

    def __init__(self, site: Site) -> None:
        self._site, counts = site, site.counts
        self._process = self._rows(list(site.process_noise.values()))
        self._observation = self._rows([survey.noise for survey in site.surveys])
        self.varies_by_node, self.varies_by_count = self._process is None, self._observation is None
        self.count_rows = np.arange(len(counts)) if self.varies_by_count else counts.survey.astype(np.int64)

    def variances(self, values: Array) -> tuple[Array, Array]:
        """The process and the counting variances, for `values` as `[parameter, set]`."""
        squares = np.zeros((len(values) + 1, values.shape[1]))
        np.square(values, out=squares[:-1])
        process = self._by_node(values) ** 2 if self._process is None else squares.take(self._process, axis=0)
        if self._observation is None:
            return process, self._site.counts.sigmas(self._site.space.by_name(values), values.shape[1]) ** 2
        return process, squares.take(self._observation, axis=0)

    @property
    def before_each_node(self) -> tuple[Array, Array]:
        """The covariates `[driver, node]` of the step that leads to each node, and the time at which it starts."""
        schedule = self._site.schedule
        before = np.maximum(np.arange(len(schedule.times)) - 1, 0)
        return schedule.covariates[before].T, schedule.times[before]

    def _rows(self, sigmas: list[Node | None]) -> Array | None:
        """The parameter row of each sigma, or None if any is an expression. A missing one reads the row of zeros."""
        row = self._site.space.row
        if any(sigma and sigma.value not in row for sigma in sigmas):
            return None
        return np.array([row[sigma.value] if sigma else len(row) for sigma in sigmas], dtype=int)

    def _by_node(self, values: Array) -> Array:
        """The sigma of each state at each node, as `[node * state, set]`."""
        sigmas = self._site.process_sigmas(values, *(one[..., None] for one in self.before_each_node))
        return sigmas.swapaxes(0, 1).reshape(-1, values.shape[1])
