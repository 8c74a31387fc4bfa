"""The one simulator: a site's populations and its counts, for many sets of parameters at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.design.design import Site
from calib.engine.paths import random_paths
from calib.engine.run import PRECISE, Accuracy, Values
from calib.models.structure import initial_name
from calib.prediction.management import Management
from calib.support.types import Array


class Start(NamedTuple):
    """Where paths begin, if not at the initial state. The noise and the counts of that node are past."""

    node: int
    states: Array  # [state, path]


class Simulated(NamedTuple):
    nodes: Array  # of the site's schedule: the start, and those that have counts
    truth: Array  # [node, state or observable, path], NaN once a path has failed
    status: Array  # [path]
    counts: Array  # [count, path]: those of the site that come after the start


def simulate_site(
    site: Site,
    values: Array,
    rng: np.random.Generator,
    start: Start | None = None,
    covariates: Array | None = None,
    *,
    every_node: bool = False,
    accuracy: Accuracy = PRECISE,
    management: Management | None = None,
) -> Simulated:
    """Draw a path for each column of `values`, and count it at the site's own times, efforts and errors.

    `covariates` are `[node, path, driver]` from the start on, where the paths have their own. From a `start`, a
    population may die out. From the initial state that is a failure, as it is in the likelihood.
    From a `start`, `management` may apply a scenario's rules to each path's counts as they are made.
    """
    named, whole, first = site.space.by_name(values), site.schedule, start.node if start else 0
    schedule = whole.between(first, len(whole.times) - 1)
    is_later = whole.count_nodes > first if start else whole.count_nodes >= first
    if start:
        schedule = replace(schedule, noise_time=np.append(0, schedule.noise_time[1:]))

    def rows(names: list[str]) -> Array:
        return values[[site.space.row[name] for name in names]]

    def shocks(node: int, before: Array) -> Array:
        sigmas = site.process_sigmas(values, before, schedule.times[max(node - 1, 0)])
        return site.tails.draw(np.sqrt(schedule.noise_time[node] * sigmas**2), named, rng)

    inputs = rows([*site.model.parameters, *(link.effect for link in site.forcing.links)])
    initial = start.states if start else rows([*map(initial_name, site.model.states)])
    nodes = np.arange(first, len(whole.times)) if every_node else np.union1d([first], whole.count_nodes[is_later])
    engine_values, noise = Values.deterministic(inputs, initial), shocks if site.process_noise else None
    manage = management.act if management else None
    with np.errstate(all="ignore"):
        truth, status = random_paths(
            site.model, schedule, engine_values, nodes - first, noise, covariates, bool(start), accuracy, manage
        )
        later = site.counts.at(is_later)
        expected = truth[np.searchsorted(nodes, whole.count_nodes[is_later]), whole.targets[is_later]]
        counts = np.vstack(management.counts) if management and management.counts else later.drawn(expected, named, rng)
        return Simulated(nodes, truth, status, counts)
