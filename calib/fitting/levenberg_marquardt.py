"""Local optimisation from many points at once. The steps themselves are in `engine.levenberg_marquardt`."""

from __future__ import annotations

import numpy as np

from calib.engine.batch import DAMPING, OPTIMISE
from calib.engine.run import Accuracy
from calib.fitting.batch import Batch, as_batch
from calib.likelihood.evaluate import Likelihood
from calib.support.types import Array

_TERMS_PER_CALL = 5_000_000  # terms in one call: compiled code cannot hear Ctrl-C


class LevenbergMarquardt:
    """A run from each point. `held` marks the coordinates that stay where they are. A batch needs `owners`."""

    def __init__(
        self,
        objectives: Likelihood | Batch,
        points: Array,
        accuracy: Accuracy,
        held: Array | None = None,
        owners: Array | None = None,
    ) -> None:
        self._batch, self._accuracy = as_batch(objectives), accuracy
        owners = np.zeros(len(points), int) if owners is None else owners
        self._iterates = self._batch.new_iterates(points, owners, held, to_optimise=True)
        state = self._batch.evaluated(self._iterates, accuracy)
        self.points, self.owners, self.log_liks, self.active = state.points, state.owners, state.log_liks, state.active
        self.active &= np.isfinite(self.log_liks) & ~state.held.all(axis=1)
        state.progress[:, DAMPING] = 1.0

    def run(self, iterations: int, tolerance: float, central: bool = False) -> LevenbergMarquardt:
        """Take up to `iterations` steps. A run ends when it has less than `tolerance` left to gain."""
        batch, first = self._batch, self._batch.objectives[0]
        each = first.n_terms * len(batch.space) * max(len(first.design.model.states), 1) ** 2
        while iterations and (moving := np.count_nonzero(self.active)):
            now = min(iterations, max(_TERMS_PER_CALL // (each * int(moving)), 1))
            batch.run_task(self._iterates, self._accuracy, OPTIMISE, now, central, tolerance)
            iterations -= now
        return self

    def keep_best(self, number: int | Array) -> None:
        """Stop all but the best `number` of the runs that are still active on each objective."""
        moving = np.flatnonzero(self.active)
        allowed = number if isinstance(number, int) else number[self.owners[moving]]
        self.active[moving] = ranks(self.log_liks[moving], self.owners[moving]) < allowed


def ranks(log_liks: Array, owners: Array) -> Array:
    """Each point's place among those of its owner, from 0 for the highest."""
    order = np.lexsort((-log_liks, owners))
    places = np.empty(len(order), int)
    places[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    return places
