"""The median of a short array, where NumPy's checks would take ten times as long as the sort."""

import numpy as np

from calib.support.types import Array


def median(values: Array) -> float:
    """The median of a one-dimensional array that is not empty and holds no NaN."""
    ordered = np.sort(values)
    return (ordered.item((len(ordered) - 1) // 2) + ordered.item(len(ordered) // 2)) / 2
