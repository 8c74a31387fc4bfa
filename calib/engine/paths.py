"""Trajectories with process noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib._types import Array
from calib.engine.arguments import Values
from calib.engine.layout import OK
from calib.engine.run import PRECISE, Engine
from calib.engine.schedule import Schedule
from calib.models.definition import Definition


def random_paths(
    model: Definition,
    schedule: Schedule,
    values: Values,
    shocks: Callable[[int, Array], Array] | None,
    own_covariates: Callable[[int], Array] | None = None,
) -> tuple[Array, Array]:
    """`[node, state or observable, set]`, NaN once a path has failed, and each path's status.

    `shocks(node, covariates)` gives the noise that arrives in log(state), under the covariates that led there.
    `own_covariates(node)` gives `[set, column]` where the paths do not share the schedule's.
    """
    (n, sets), targets = values.initial.shape, len(model.countable)
    paths = np.full((len(schedule.times), targets, sets), np.nan)
    state, status = values.initial.astype(float), np.zeros(sets, np.int64)
    covariates = None
    for node in range(len(schedule.times)):
        before = covariates
        covariates = own_covariates(node) if own_covariates else np.tile(schedule.covariates[node], (sets, 1))
        if shocks:
            state = state * np.exp(shocks(node, covariates if before is None else before))
        paths[node, :n] = state
        kinds, kind_of = np.unique(covariates, axis=0, return_inverse=True)
        for kind, row in enumerate(kinds):
            group = np.flatnonzero((kind_of.ravel() == kind) & (status == OK))
            start = Values.plain(values.parameters[:, group], state[:, group])
            if targets > n:
                paths[node][:, group] = _run(model, schedule.between(node, node), row, start, targets)[0]
            if node + 1 < len(paths):
                ends, status[group] = _run(model, schedule.between(node, node + 1), row, start, n)
                state[:, group] = ends[n:]
    return paths, status


def _run(model: Definition, schedule: Schedule, covariates: Array, values: Values, targets: int) -> tuple[Array, Array]:
    schedule = replace(schedule, covariates=np.tile(covariates, (len(schedule.times), 1))).probing(targets)
    outcome = Engine(model, schedule, allow_zero=True).run(values, PRECISE)
    return outcome.expected, outcome.status
