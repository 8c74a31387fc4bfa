"""What the table says of the time after the last count."""

import numpy as np

from calib._types import Array
from calib.design.catches import catch_names
from calib.design.design import Site
from calib.design.forcing import SLACK


def known_ahead(site: Site, steps: int) -> tuple[Array, Array]:
    """`[step, driver]` and `[step, state]` for the steps that start at the last count; NaN where still unknown.

    That count's own row is known, and a lagged covariate is known for as many more steps as its lag. Removals
    are known as far as the window's rows give them.
    """
    forcing, last = site.forcing, site.counts.times[-1]

    def read(column: str, lag: int, is_taken: bool) -> Array:
        rows = site.census.by_time(column).loc[: site.census.window[1] if is_taken else last]
        wanted = last + np.arange(steps) * site.interval - lag * forcing.row_gap
        return rows.reindex(wanted, method="nearest", tolerance=SLACK * site.interval).to_numpy()

    covariates = [
        read(driver.column, driver.lag, driver.target in catch_names(site.model)) for driver in forcing.drivers
    ]
    removals = [
        read(forcing.removed[state], 0, True) if state in forcing.removed else np.zeros(steps)
        for state in site.model.states
    ]
    return np.reshape(covariates, (-1, steps)).T, np.reshape(removals, (-1, steps)).T
