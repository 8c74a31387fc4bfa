"""Optima that are artefacts of the likelihood rather than descriptions of the data."""

import numpy as np

from calib._types import Array
from calib.design.design import Case
from calib.engine.run import Accuracy, Engine

_PIECES = 12
_VISIBLE = 1e-3  # a change in log(state) smaller than this is no swing
_ACCURACY = Accuracy(1e-6, 2000)


def noiseless_series(case: Case, point: Array) -> list[str]:
    """The counted states and observables whose noise terms are all on the floor."""
    if case.settings.family in ("poisson", "negative-binomial"):  # these are noisy whatever their parameters
        return []
    values = case.space.named(point)
    found = []
    for target in case.counts.columns:
        is_state = target in case.model.states
        terms = [
            parameter
            for parameter in case.space.all
            if parameter.is_noise and (parameter.target == target or (not is_state and parameter.role == "process"))
        ]
        floors = [values[parameter.name] <= 1.02 * parameter.floor for parameter in terms]
        if all(floors) and any(parameter.fixed is None for parameter in terms):
            found.append(target)
    return found


def aliased(case: Case, points: Array) -> Array:
    """Whether a state turns more than once per census interval, as it does in a cycle shorter than two of them."""
    likelihood = case.likelihood
    if case.model.kind != "ode" or not len(points):
        return np.zeros(len(points), bool)
    schedule = likelihood.schedule.first(200)
    engine = Engine(case.model, schedule.refined(_PIECES), filtering=likelihood.filtering)
    trace = engine.run(likelihood.unpack(case.space.values(points)), _ACCURACY, trace=True).trace
    change = np.log(trace.predicted[1:]) - np.log(trace.filtered[:-1])
    change = change.reshape(-1, _PIECES, *change.shape[1:]) if likelihood.filtering else change[None]
    # Across a filtered count the state jumps, so only turns inside an interval are the model's own.
    direction = np.sign(change) * (np.abs(change) > _VISIBLE / _PIECES)
    turns = (direction[:, 1:] * direction[:, :-1] < 0).sum(axis=(0, 1)).max(axis=0)
    return turns > schedule.times[-1] / case.interval


def artefacts(case: Case, points: Array) -> Array:
    """For each point: "aliased", "degenerate" or "". Matching many more counts than could be interpolated is real."""
    flexibility = int(case.space.mask("model", "effect", "initial").sum())

    def interpolates(point: Array) -> bool:
        return any((case.counts.targets == name).sum() <= flexibility + 2 for name in noiseless_series(case, point))

    kinds = np.array(["degenerate" if interpolates(point) else "" for point in points], dtype="U10")
    return np.where(aliased(case, points), "aliased", kinds)
