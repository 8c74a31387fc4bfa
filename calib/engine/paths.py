"""Trajectories with process noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from calib.engine.layout import EXTINCT, OK
from calib.engine.run import PRECISE, Accuracy, Engine, Values
from calib.engine.schedule import Schedule
from calib.models.definition import Definition
from calib.support.types import Array

_Runner = Callable[[Schedule, Array, int], tuple[Array, Array]]


def random_paths(
    model: Definition,
    schedule: Schedule,
    values: Values,
    kept: Array,
    shocks: Callable[[int, Array], Array] | None,
    own_covariates: Array | None = None,
    may_die_out: bool = False,
    accuracy: Accuracy = PRECISE,
    manage: Callable[[int, Array, Array | None], Array] | None = None,
) -> tuple[Array, Array]:
    """The paths at the `kept` nodes as `[node, state or observable, set]`, NaN after a failure, and their statuses.

    `shocks(node, covariates)` gives the noise that arrives in log(state), under the covariates that led there.
    `own_covariates` is `[node, set, column]`, where the paths do not share the schedule's.
    With `may_die_out` a population that is used up is zero and the path goes on.
    `manage(node, states, row)` then gives each path's removals as `[state, set]`, and may set the node's
    `own_covariates`. `row` is that of the paths, at a kept node.
    """
    state, status = values.initial.astype(float), np.zeros(values.initial.shape[1], np.int64)
    targets = len(model.countable)
    if not (shocks or may_die_out) and len(status) == 1:  # nothing happens between the nodes, so one run will do
        outcome = Engine(model, schedule.observing_all(targets), allow_zero=True).run_until_failure(values, accuracy)
        return outcome.expected.reshape(-1, targets, 1)[kept], outcome.status
    paths = np.full((len(kept), targets, len(status)), np.nan)
    places = {node: i for i, node in enumerate(kept.tolist())}
    every = schedule.covariates[:, None] if own_covariates is None else own_covariates
    for node, covariates in enumerate(every):
        if shocks and schedule.noise_time[node] > 0:
            state = state * np.exp(shocks(node, every[max(node - 1, 0)].T))
        run = partial(_run, model, covariates, values.parameters, accuracy)
        if node in places:
            paths[places[node], : len(state)] = state
            if targets > len(state):
                paths[places[node], len(state) :] = run(schedule.between(node, node), state, targets)[0][len(state) :]
        removals = schedule.removals[node, :, None]
        if manage:
            removals = manage(node, state, paths[places[node]] if node in places else None)
        if node + 1 < len(every):
            step = schedule.between(node, node + 1)
            if may_die_out:
                state, found = _step_with_extinction(run, step, state, removals)
            else:
                state, found = run(step, state, len(state))
            status = np.where(status == OK, found, status)
    return paths, status


def _step_with_extinction(run: _Runner, step: Schedule, state: Array, removals: Array) -> tuple[Array, Array]:
    """One step in which a removal takes at most what there is, and a population that is gone stays at zero."""
    left = np.maximum(state - removals, 0)
    ends, status = run(replace(step, removals=np.zeros_like(step.removals)), left, len(state))
    # The engine does not say which state the equations took below zero.
    return np.where(status == EXTINCT, 0, ends), np.where(status == EXTINCT, OK, status)


def _run(
    model: Definition,
    covariates: Array,
    parameters: Array,
    accuracy: Accuracy,
    schedule: Schedule,
    state: Array,
    targets: int,
) -> tuple[Array, Array]:
    """The first `targets` states and observables at the schedule's last node. A state of NaN is not run."""
    ends, status = np.full((targets, state.shape[1]), np.nan), np.zeros(state.shape[1], np.int64)
    alive = np.flatnonzero(~np.isnan(state).any(axis=0))
    if covariates[1:].size:
        parameters = _with_own_covariates(model, schedule.links, parameters, covariates.T)
        covariates = covariates[:, :0]
    own = replace(schedule, covariates=np.tile(covariates[0], (len(schedule.times), 1))).observing_all(targets)
    values = Values.deterministic(parameters[:, alive], state[:, alive])
    outcome = Engine(model, own, allow_zero=True).run(values, accuracy)
    ends[:, alive], status[alive] = outcome.expected[len(outcome.expected) - targets :], outcome.status
    return ends, status


def _with_own_covariates(model: Definition, links: Array, parameters: Array, covariates: Array) -> Array:
    """Each set's parameters as its `[column, set]` of covariates move them, and then those that the equations name."""
    moved, effects = np.split(parameters.copy(), [len(model.parameters)])
    named, linked = np.split(covariates, [len(model.structure.covariates)])
    for (row, multiplies), effect in zip(links, effects * linked, strict=True):
        moved[row] = moved[row] * np.exp(effect) if multiplies else moved[row] + effect
    return np.vstack([moved, named])
