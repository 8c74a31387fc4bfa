"""What a fit says about the census years: its curve, its predictions and its smoothed states."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from calib._types import Array
from calib.design.design import Case
from calib.engine.run import PRECISE, Engine, Values
from calib.models.structure import noise_name

BAND = np.array([0.025, 0.975])
Z = float(special.ndtri(BAND[1]))
_CURVE_POINTS = 400


def as_column(case: Case, values: Mapping[str, float]) -> Array:
    return np.array([[values[name]] for name in case.space.row], dtype=float).reshape(-1, 1)


def noise_free_curve(case: Case, values: Mapping[str, float]) -> pd.DataFrame:
    """From the initial state, with no noise and no counts to correct it. NaN once the model fails."""
    schedule, countable = case.likelihood.schedule, case.model.countable
    if case.model.kind == "ode":
        schedule = schedule.refined(max(1, _CURVE_POINTS // len(schedule.times)))
    unpacked = case.likelihood.unpack(as_column(case, values))
    engine = Engine(case.model, schedule.probing(len(countable)), allow_zero=True)
    expected = engine.run_until_failure(Values.plain(unpacked.parameters, unpacked.initial), PRECISE).expected
    times = pd.Index(schedule.times + case.counts.times[0], name="time")
    return pd.DataFrame(expected.reshape(len(times), -1), times, list(countable))


def curve_band(case: Case, values: Mapping[str, float], curve: pd.Series) -> Array:
    """`[2, time]`: where 95% of counts fall around a curve, under observation error."""
    sigma = np.array(max(values.get(noise_name("obs", str(curve.name)), 0.0), 1e-300))
    with np.errstate(all="ignore"):
        return case.likelihood.family.distribution(curve.to_numpy(), sigma).ppf(BAND[:, None])


def predicted_counts(case: Case, values: Mapping[str, float]) -> pd.DataFrame:
    """A row a count. Under observation error the prediction is the curve; otherwise it uses the counts before."""
    likelihood, counts, column = case.likelihood, case.counts, as_column(case, values)
    unpacked = likelihood.unpack(column)
    outcome = likelihood.engine.run(unpacked, PRECISE)
    if likelihood.filtering:
        predicted, sigma = np.exp(outcome.expected[:, 0]), np.sqrt(outcome.variance[:, 0])
    else:
        predicted, sigma = (
            outcome.expected[:, 0],
            np.sqrt(unpacked.observation_variance[likelihood.schedule.targets, 0]),
        )
    with np.errstate(all="ignore"):
        lower, upper = likelihood.family.distribution(predicted, sigma).ppf(BAND[:, None])
    columns = {"time": counts.times, "state": counts.targets, "count": counts.values, "predicted": predicted}
    residual = likelihood.terms(column, PRECISE).residual[:, 0]
    return pd.DataFrame(columns | {"lower": lower, "upper": upper, "residual": residual})


def smoothed_states(case: Case, values: Mapping[str, float]) -> dict[str, pd.DataFrame]:
    """Each state given all the counts, by the Rauch-Tung-Striebel smoother, with its 95% band."""
    likelihood, schedule = case.likelihood, case.likelihood.schedule
    outcome = likelihood.engine.run(likelihood.unpack(as_column(case, values)), PRECISE, trace=True)
    predicted, tangent, before, filtered, after = (part[..., 0] for part in outcome.trace)
    mean, covariance = np.log(filtered), after.copy()
    for node in np.flatnonzero(schedule.uncertain[:-1])[::-1]:
        step = tangent[node + 1] * filtered[node] / (filtered[node] - schedule.removals[node])
        gain = after[node] @ step.T @ np.linalg.pinv(before[node + 1], hermitian=True)
        mean[node] += gain @ (mean[node + 1] - np.log(predicted[node + 1]))
        covariance[node] += gain @ (covariance[node + 1] - before[node + 1]) @ gain.T
    sd = np.sqrt(np.maximum(np.einsum("naa->na", covariance), 0))
    times = pd.Index(schedule.times + case.counts.times[0], name="time")
    with np.errstate(over="ignore"):
        bands = np.exp(mean[..., None] + sd[..., None] * [0, -Z, Z])
    columns = ["value", "lower", "upper"]
    return {state: pd.DataFrame(bands[:, i], times, columns) for i, state in enumerate(case.model.states)}
