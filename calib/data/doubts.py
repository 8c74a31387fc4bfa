"""Counts that can be fitted, but that may not be what was meant."""

import numpy as np
import pandas as pd

from calib._wording import listed

_LEAP = 100


def doubts_about(counts: pd.Series) -> list[str]:
    """`counts` are a column's, by time and without gaps."""
    name, values, times = counts.name, counts.to_numpy(), counts.index.to_numpy(float)
    doubts = []
    if repeated := [] if counts.index.is_unique else counts.index[counts.index.duplicated()].unique().tolist():
        doubts.append(f"{name} has several counts at {listed(repeated, 6)}, which are taken as replicates.")
    if arrival := int((values > 0).argmax()):
        doubts.append(
            f"{name} is zero until {times[arrival]:.7g}. If it had not arrived yet, start there with "
            f"--from {times[arrival]:.10g}: no model here can bring a species in from nothing."
        )
    logs, when = np.log(values[values > 0]), times[values > 0]
    if len(logs) > 2:
        padded = np.concatenate([logs[1:2], logs, logs[-2:-1]])
        leaps = np.array([logs - padded[:-2], logs - padded[2:]])
        # A slip of two digits is a hundredfold from the true count, and a little less from a neighbour.
        far = (np.abs(leaps.mean(axis=0)) > np.log(0.8 * _LEAP)) & (np.abs(leaps).min(axis=0) > np.log(_LEAP / 3))
        far[[0, -1]] &= ~far[[1, -2]]
        if far.any():
            cases = listed(
                (f"{np.exp(log):.10g} at {time:.7g}" for log, time in zip(logs[far], when[far], strict=True)), 4
            )
            doubts.append(f"{name} is {cases}, about a hundredfold or more from its neighbours. Is it mistyped?")
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if len(gaps) > 3 and gaps.max() > max(gaps.sum() / 2, 20 * np.median(gaps)):
        start, end = distinct[gaps.argmax() :][:2]
        doubts.append(f"{name} has no count between {start:.7g} and {end:.7g}. Is one of these times mistyped?")
    return doubts
