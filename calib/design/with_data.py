"""A design as it would be for other counts at the same times."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from calib.design.design import Design, Site
from calib.design.sizes import natural_sizes
from calib.design.surveys import Counts
from calib.engine.schedule import Schedule
from calib.models.scales import natural_scales
from calib.support.copying import changed
from calib.support.types import Array

SeriesKey = tuple[str | None, str]  # with its site


class WithData:
    """Other counts for a design. Each keeps its known error, and scales follow them so that no search is favoured."""

    def __init__(self, values: Mapping[SeriesKey, Array]) -> None:
        self._values = values
        self._counts: dict[Counts, Counts] = {}
        self._sizes: dict[object, tuple[dict[str, float], dict[str, float]]] = {}

    def of(self, design: Design) -> Design:
        found, changes = [], defaultdict(list)
        for old in design.sites:
            counts = self._counts_at(old)
            sizes, ratios = self._sizes_and_ratios(design, old, counts)
            found.append((old, counts, sizes))
            for name, ratio in (ratios | _initial_ratios(old, counts, sizes)).items():
                changes[design.name_at(old, name)].append(ratio)
        ratios = {name: math.prod(own) ** (1 / len(own)) for name, own in changes.items()}
        space, sites = design.space.rescaled(ratios), []
        for old, counts, sizes in found:
            own = {name: ratios[full] for name, full in old.names.items() if full in ratios}
            own_space = old.space.rescaled(ratios | own) if design.is_joint else space
            sites.append(old.with_counts(counts, sizes, _schedule(old, counts), own_space))
        return replace(design, sites=tuple(sites), space=space)

    def _counts_at(self, site: Site) -> Counts:
        if site.counts not in self._counts:
            surveys = [replace(one, values=self._values[site.name, one.column]) for one in site.surveys]
            self._counts[site.counts] = Counts.of(surveys)
        return self._counts[site.counts]

    def _sizes_and_ratios(self, design: Design, old: Site, counts: Counts) -> tuple[dict[str, float], dict[str, float]]:
        """The new sizes, and each parameter's new scale over its old one. A model's kinds of noise share both."""
        if (key := (design.request.entry, old.model, old.name, old.interval, *old.sizes.values())) not in self._sizes:
            sizes = natural_sizes(old.model, counts, old.forcing, old.interval, design.request.options)
            before, after = _own_scales(old), natural_scales(old.model, sizes)
            self._sizes[key] = sizes, {name: after[name] / before[name] for name in before}
        return self._sizes[key]


@lru_cache(maxsize=256)
def _own_scales(site: Site) -> dict[str, float]:
    return natural_scales(site.model, site.sizes)


def _initial_ratios(old: Site, counts: Counts, sizes: dict[str, float]) -> dict[str, float]:
    ratios = {}
    for one in old.space.free:
        if one.role == "initial":
            origin = old.model.structure.lagged.get(one.target, one.target)
            first = counts.first(origin) if origin in counts.columns else sizes[one.target]
            ratios[one.name] = first / one.scale if old.name is None else sizes[origin] / old.sizes[origin]
    return ratios


def _schedule(old: Site, counts: Counts) -> Schedule:
    if counts.are_positive and old.counts.are_positive:
        return changed(old.schedule, log_counts=np.log(counts.values), layout=old.schedule.layout)
    return old.timeline.for_counts(counts)
