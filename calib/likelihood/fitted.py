"""What a fit says about the census years: its curve, and its prediction of each count.

`values` is one set of the site's parameters, as `[parameter, 1]`.
"""

import numpy as np
import pandas as pd

from calib.design.design import Site
from calib.design.surveys import Survey
from calib.engine.run import PRECISE, Engine, Values
from calib.likelihood.filter import Filter
from calib.likelihood.predictive import BAND
from calib.support.types import Array

_CURVE_POINTS = 400


def noise_free_curve(site: Site, values: Array) -> pd.DataFrame:
    """The trajectory from the initial state, with no noise and no updates. It is NaN once the model fails."""
    schedule, countable = site.schedule, site.model.countable
    if site.model.kind == "ode":
        schedule = schedule.refined(max(1, _CURVE_POINTS // len(schedule.times)))
    unpacked = Filter(site).unpack(values)
    engine = Engine(site.model, schedule.observing_all(len(countable)), allow_zero=True)
    expected = engine.run_until_failure(Values.deterministic(unpacked.parameters, unpacked.initial), PRECISE).expected
    times = pd.Index(schedule.times + site.origin, name="time")
    curve = pd.DataFrame(expected.reshape(len(times), -1), times, list(countable))
    for name in site.model.structure.totals:  # between its rows a total is only partly made
        ends = site.ends_of_totals * (len(times) - 1) // max(len(site.node_times) - 1, 1)
        curve[name] = np.interp(times, times[ends], curve[name].iloc[ends], np.nan, np.nan) if len(ends) else np.nan
    return curve


def curve_band(site: Site, values: Array, survey: Survey, curve: pd.DataFrame) -> Array:
    """The band `[2, time]` around the curve that holds 95% of a survey's counts, under observation error."""
    sigma = np.maximum(survey.usual_sigma(site.space.by_name(values)), 1e-300)
    with np.errstate(all="ignore"):
        effort = survey.usual_effort
        return survey.family.distribution(effort * curve[survey.target].to_numpy(), sigma).ppf(BAND[:, None]) / effort


def predicted_counts(site: Site, values: Array) -> pd.DataFrame:
    """A row a count. Under observation error the prediction is the curve; otherwise it uses the counts before."""
    counts, filtered = site.counts, Filter(site)(values, states=True)
    lower, upper = filtered.predictive.band()[..., 0]
    columns = {"time": counts.times, "state": [*map(site.qualified, counts.targets)], "count": counts.values}
    columns |= {"predicted": filtered.predictive.expected[:, 0], "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"residual": filtered.predictive.standardised(filtered.residual)[:, 0]})
