"""What was known about covariates and removals beyond the last count, at the time of that count."""

import numpy as np

from calib._types import Array
from calib.design.design import Case
from calib.design.forcing import SLACK


def known_ahead(case: Case, steps: int) -> tuple[Array, Array]:
    """`[step, driver]` and `[step, state]` for the steps that start at the last count; NaN where still unknown.

    That count's own row is known, and a lagged covariate is known for as many more steps as its lag.
    """
    binding, last = case.binding, case.counts.times[-1]

    def read(column: str, lag: int) -> Array:
        rows = case.census.numbers(column).groupby(level=0).first().loc[:last]
        wanted = last + np.arange(steps) * case.interval - lag * case.timeline.drivers.row_gap
        return rows.reindex(wanted, method="nearest", tolerance=SLACK * case.interval).to_numpy()

    covariates = [read(driver.column, driver.lag) for driver in (*binding.named, *binding.links)]
    removals = [
        read(binding.removals[state], 0) if state in binding.removals else np.zeros(steps)
        for state in case.model.states
    ]
    return np.reshape(covariates, (-1, steps)).T, np.reshape(removals, (-1, steps)).T
