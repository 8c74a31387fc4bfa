"""The counts as plain data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from calib._types import Array, Record
from calib._wording import listed
from calib.design.design import Design, Site
from calib.design.surveys import Survey
from calib.likelihood.predictive import BAND
from calib.models.syntax import evaluate


def data_record(design: Design) -> Record:
    census, first = design.request.census, design.sites[0]
    columns, drivers = list(first.counts.columns.values()), first.forcing.columns
    # Rows at one time are told apart by their order, so that the sites' tables line up.
    tables = [_counts_table(site) for site in design.sites]
    table = pd.concat([own.set_index(own.groupby(level=0).cumcount(), append=True) for own in tables], axis=1)
    table = table.sort_index().droplevel(-1)
    series = {}
    for site, own in zip(design.sites, tables, strict=True):
        steps = site.node_times[site.schedule.noise_time > 0]
        for survey in site.surveys:
            name = site.qualified(survey.target)
            series[name] = {
                "column": site.qualified(survey.column),
                "site": site.name,
                "description": getattr(census.about(survey.column), "description", ""),
                "values": table[name],
                "gaps": steps[np.abs(steps - _nearest(own[name], steps)) > 1e-6 * site.interval],
                "error_bars": _error_bars(survey, table[name]),
            }
    dataset, simulated = census.dataset, census.origin.simulated
    title = f"{'Simulated counts' if simulated else 'Counts'} of {listed(columns)}"
    return {
        "source": census.source,
        "title": dataset.title if dataset else title + f" by {census.origin.by}" * design.is_joint,
        "credit": dataset.source if dataset else "",
        "caveats": dataset.caveats_for([*columns, *drivers]) if dataset else [],
        "simulated": simulated,
        "sha256": census.origin.sha256,
        "interpretations": census.interpretations([*columns, *drivers]),
        "time": table.index,
        "time_name": str(census.whole.index.name or "time"),
        "time_unit": census.time_unit,
        "interval": first.interval,
        "series": series,
    }


def _counts_table(site: Site) -> pd.DataFrame:
    table = pd.DataFrame(
        {site.qualified(one.target): site.census.counts(one.column, gaps=True) for one in site.surveys}
    )
    return table[(table.index >= site.counts.times[0]) & (table.index <= site.counts.times[-1])]


def _error_bars(survey: Survey, cells: pd.Series) -> Array | None:
    """`[2, row]`: the 95% range of each count whose error the table gives."""
    if not (survey.noise and survey.has_known_errors):
        return None
    bars, sigma = np.full((2, len(cells)), np.nan), np.maximum(evaluate(survey.noise, survey.known), 1e-12)
    bars[:, cells.notna().to_numpy()] = survey.family.distribution(survey.positive, sigma).ppf(BAND[:, None])
    return bars


def _nearest(counts: pd.Series, times: np.ndarray) -> np.ndarray:
    counted = counts.dropna().index.unique()
    return counted[counted.get_indexer(times, method="nearest")].to_numpy(float)
