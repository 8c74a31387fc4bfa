"""The usual time between counts, and the whole steps in which a difference equation moves."""

import numpy as np

from calib.design.driver_columns import SLACK
from calib.errors import InputError
from calib.support.medians import median
from calib.support.types import Array

_ROUNDING = 0.01  # of a step


def census_interval(times: Array, is_map: bool, step: float | None) -> float:
    """The median gap between the times, or for a map the length of its step."""
    gaps = np.diff(times)
    if not len(gaps):
        raise InputError(f"every count is at time {times[0]:g}, and a fit needs at least two times")
    if found := whole_step(times, step) if is_map else median(gaps):
        return found
    step = step or median(gaps)
    worst = np.argmax(_step_errors(gaps, step))
    raise InputError(
        f"a difference equation moves in whole steps, but from {times[worst]:g} to {times[worst + 1]:g} is "
        f"{gaps[worst] / step:.3g} steps of {step:g}. Give the step with --step, or use a differential equation"
    )


def whole_step(times: Array, step: float | None) -> float | None:
    """The given step, or else a natural one, if every gap between the times is a whole number of it."""
    gaps = np.diff(times)
    if (gaps == gaps[0]).all() and step in (None, gaps[0]):
        return float(gaps[0])
    natural = [median(gaps), float(gaps.min()), *([1.0] if (times == np.round(times)).all() else [])]
    return next((one for one in ([step] if step else natural) if (_step_errors(gaps, one) <= SLACK).all()), None)


def step_starts(times: Array, anchor: float, step: float) -> Array:
    """The start of the step that each time falls in, where one step starts at `anchor`."""
    return anchor + step * np.floor((times - anchor) / step + _ROUNDING)


def _step_errors(gaps: Array, step: float) -> Array:
    return np.abs(gaps / step - np.maximum(np.round(gaps / step), 1))
