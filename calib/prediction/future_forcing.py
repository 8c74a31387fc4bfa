"""Covariates and removals after the last count: those already known, those given, and those drawn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib._notices import Notice
from calib._types import Array
from calib._wording import listed
from calib.data.census import Census
from calib.data.loading import Source
from calib.data.names import matching_names
from calib.design.ahead import known_ahead
from calib.design.design import Design, Site
from calib.design.forcing import SLACK
from calib.errors import InputError
from calib.prediction.weather import KINDS, WeatherChain


@dataclass(frozen=True)
class Future:
    covariates: Array  # [step, path, driver], in the table's units
    removals: Array  # [step, state]
    notices: list[Notice]
    transitions: pd.DataFrame | None = None


def future_table(design: Design, site: Site, table: Source | None) -> Census | None:
    """It holds for every site, unless it has the column that tells them apart."""
    if table is None:
        return None
    census, by = Census.read(table, None, (-np.inf, np.inf)), design.request.options.by
    if not site.name or not all(matching_names(name, census.whole) for name in by):
        return census
    census = Census.read(table, None, (-np.inf, np.inf), by=by)
    if site.name not in census.group_names:
        raise InputError(f"{census.source} has no rows for {site.census.source}")
    return census.group(site.name)


def future_drivers(
    site: Site, values: Array, steps: int, paths: int, census: Census | None, rng: np.random.Generator
) -> Future:
    """For the `steps` rows that start at the last count. `values` are the fit's, which tell severe from mild."""
    drivers = site.forcing.drivers
    covariates, removals = known_ahead(site, steps)
    times = site.counts.times[-1] + np.arange(steps) * site.interval
    notes, transitions = [], None
    if census is not None:
        for column, driver in enumerate(drivers):
            wanted = times - driver.lag * site.forcing.row_gap
            covariates[:, column] = _overlaid(covariates[:, column], census, driver.column, wanted, site.interval)
        for state, name in site.forcing.removed.items():
            row = site.model.states.index(state)
            removals[:, row] = _overlaid(removals[:, row], census, name, times, site.interval)
        notes.append(Notice("future given", f"Future covariates and removals are those of {census.source}."))
    catches = [column for column, driver in enumerate(drivers) if driver.target in site.model.spec.removals.values()]
    if np.isnan(removals).any() or np.isnan(covariates[:, catches]).any():
        covariates[:, catches] = np.nan_to_num(covariates[:, catches])
        notes.append(
            Notice("no removals", "No animals are removed in the years for which the fitted rows give no removals.")
        )
    drawn = np.repeat(covariates[:, None], paths, axis=1)
    if np.isnan(covariates).any():
        chain = WeatherChain.estimate(site, values)
        rows = chain.draw(steps, paths, rng)
        for column, driver in enumerate(drivers):
            for step in np.flatnonzero(np.isnan(covariates[:, column])).tolist():
                drawn[step, :, column] = chain.history[driver.column].to_numpy()[rows[max(step - driver.lag, 0)]]
        notes.append(Notice("future drawn", chain.description))
        transitions = pd.DataFrame(chain.transitions, KINDS, KINDS)
    return Future(drawn, np.nan_to_num(removals), notes, transitions)


def _overlaid(known: Array, census: Census, name: str, times: Array, interval: float) -> Array:
    """The future table's values, where it has them."""
    rows = census.by_time(census.column_name(name))
    given = rows.reindex(times, method="nearest", tolerance=SLACK * interval).to_numpy()
    values = np.where(np.isnan(given), known, given)
    if np.isnan(values).any():
        raise InputError(f"{census.source}: the forecast needs {name} for {listed(times[np.isnan(values)])}")
    return values
