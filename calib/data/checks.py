"""Data checks: warnings about counts that can be fitted, but may not be what was meant."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib.data.names import mentions
from calib.support.medians import median
from calib.support.wording import listed

_JUMP = 100
_MISSING_CODES = (
    99,
    99.9,
    99.99,
    888,
    999,
    999.9,
    8888,
    9998,
    9999,
    9999.9,
    99999,
    999999,
    -1,
    -9,
    -9.9,
    -88,
    -99,
    -99.9,
)


def check_counts(counts: pd.Series) -> list[str]:
    """Return warnings about one column's counts, which are indexed by time and have no gaps."""
    name, values, times = counts.name, counts.to_numpy(), counts.index.to_numpy(float)
    warnings = []
    if counts.index.has_duplicates:
        repeated = counts.index[counts.index.duplicated()].unique().tolist()
        warnings.append(f"{name} has several counts at {listed(repeated, 6)}, which are taken as replicates.")
    warnings += [*_check_missing_codes(counts), *_check_logarithms(counts)]
    logs, when = np.log(values[values > 0]), times[values > 0]
    if len(logs) > 2:
        padded = np.concatenate([logs[1:2], logs, logs[-2:-1]])
        jumps = np.array([logs - padded[:-2], logs - padded[2:]])
        # A typing error of two digits is a hundredfold from the true count, and a little less from a neighbour.
        far = (np.abs(jumps.mean(axis=0)) > np.log(0.8 * _JUMP)) & (np.abs(jumps).min(axis=0) > np.log(_JUMP / 3))
        far[[0, -1]] &= ~far[[1, -2]]
        if outliers := [f"{np.exp(logs[i]):.10g} at {when[i]:.7g}" for i in np.flatnonzero(far)]:
            cases = listed(outliers, 4)
            warnings.append(f"{name} is {cases}, about a hundredfold or more from its neighbours. Is it mistyped?")
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if len(gaps) > 3 and gaps.max() > gaps.sum() / 2 and gaps.max() > 20 * median(gaps):
        start, end = distinct[gaps.argmax() :][:2]
        warnings.append(f"{name} has no count between {start:.7g} and {end:.7g}. Is one of these times mistyped?")
    return warnings


def _check_missing_codes(counts: pd.Series) -> Iterator[str]:
    values = counts.to_numpy()
    for code in sorted({*values.tolist()}.intersection(_MISSING_CODES)):
        is_this_code, others = values == code, values[values != code]
        ratio = abs(code) / max(np.abs(others[others * code > 0]).max(initial=0), 1e-300)
        if (is_this_code.sum() > 1 and (abs(code) > 800 or ratio > 2.5)) or (ratio > 5 and code != -1):
            option = f"--missing{'=' if code < 0 else ' '}{code:g}"
            when = listed(counts.index[is_this_code], 6)
            yield f"{counts.name} is {code:g} at {when}, which may be a code for no count. If it is, give {option}"


def _check_logarithms(counts: pd.Series) -> Iterator[str]:
    name, values = str(counts.name), np.unique(counts.to_numpy())
    is_headed = mentions("logarithm", name) and np.abs(values).max() < 30
    if is_headed or any(_are_logs_of_integers(values, base) for base in (np.e, 10.0)):
        yield f"{name} seems to hold logarithms. calib takes its own, so give it the counts themselves."


def _are_logs_of_integers(values: np.ndarray, base: float) -> bool:
    """Return whether `base**values` are whole as nearly as the digits allow, and more nearly than by chance."""
    if values[0] < 0 or values[-1] > 14 or (values % 1 == 0).all():
        return False
    digits = next((digits for digits in range(1, 9) if (values.round(digits) == values).all()), 9)
    raised = base**values
    tolerance = raised * np.log(base) * 0.51 * 10.0**-digits
    chance = np.minimum(2 * tolerance, 1)[values % 1 > 0].prod()
    return bool((np.abs(raised - raised.round()) <= tolerance).all() and chance < 1e-4)
