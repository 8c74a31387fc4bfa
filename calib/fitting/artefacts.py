"""Optima that are artefacts of the likelihood rather than descriptions of the data."""

import numpy as np

from calib._flags import ALIASED, DEGENERATE
from calib._types import Array
from calib.design.design import Design
from calib.engine.run import Accuracy, Engine
from calib.likelihood.evaluate import Likelihood

_PIECES = 12
_VISIBLE = 1e-3  # a change in log(state) smaller than this is no swing
_ACCURACY = Accuracy(1e-6, 2000)


def noiseless_series(design: Design, point: Array) -> list[str]:
    """The counted states and observables whose noise terms are all on the floor."""
    values = design.space.named(point)
    found = []
    for target in [survey.target for survey in design.site.surveys if not survey.family.whole_numbers]:
        is_state = target in design.model.states
        terms = [
            parameter
            for parameter in design.space.all
            if parameter.is_noise and (parameter.target == target or (not is_state and parameter.role == "process"))
        ]
        floors = [values[parameter.name] <= 1.02 * parameter.floor for parameter in terms]
        if all(floors) and any(parameter.fixed is None for parameter in terms):
            found.append(target)
    return found


def aliased(likelihood: Likelihood, points: Array) -> Array:
    """Whether a state turns more than once per census interval, as it does in a cycle shorter than two of them."""
    design, site = likelihood.design, likelihood.design.site
    if design.model.kind != "ode" or not len(points):
        return np.zeros(len(points), bool)
    schedule = site.schedule.first(200)
    engine = Engine(design.model, schedule.refined(_PIECES), filtering=site.is_filtered)
    trace = engine.run(likelihood.filter.unpack(design.space.values(points)), _ACCURACY, trace=True).trace
    change = np.log(trace.predicted[1:]) - np.log(trace.filtered[:-1])
    change = change.reshape(-1, _PIECES, *change.shape[1:]) if site.is_filtered else change[None]
    # Across a filtered count the state jumps, so only turns inside an interval are the model's own.
    direction = np.sign(change) * (np.abs(change) > _VISIBLE / _PIECES)
    turns = (direction[:, 1:] * direction[:, :-1] < 0).sum(axis=(0, 1)).max(axis=0)
    return turns > schedule.times[-1] / site.interval


def artefacts(likelihood: Likelihood, points: Array) -> Array:
    """For each point: "aliased", "degenerate" or "". Matching many more counts than could be interpolated is real."""
    design = likelihood.design
    flexibility = int(design.space.mask("model", "effect", "initial").sum())

    def interpolates(point: Array) -> bool:
        return any((design.counts.targets == name).sum() <= flexibility + 2 for name in noiseless_series(design, point))

    kinds = np.array([DEGENERATE if interpolates(point) else "" for point in points], dtype="U10")
    return np.where(aliased(likelihood, points), ALIASED, kinds)
