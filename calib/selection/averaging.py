"""Akaike weights, and the hindcast of the models' weighted average."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from calib._types import Array
from calib.prediction.hindcast import Hindcast

_WHICH_COUNT = ["origin", "time", "column", "horizon"]


def akaike_weights(aicc: Array) -> Array:
    """Along the first axis. An infinite AICc gets none."""
    with np.errstate(invalid="ignore"):
        return special.softmax(-aicc / 2, axis=0)


def averaged(hindcasts: Sequence[Hindcast]) -> Hindcast | None:
    """The mixture of those that predicted the same counts as the first, by their refits' weights at each origin."""
    first, *others = (one.predictions.sort_values(_WHICH_COUNT, kind="stable") for one in hindcasts)
    alike = [first, *(table for table in others if np.array_equal(table[_WHICH_COUNT], first[_WHICH_COUNT]))]
    if len(alike) < 2:
        return None
    aicc, error, share = (np.array([table[key] for table in alike]) for key in ("aicc", "error", "share_below"))
    weights = akaike_weights(np.where(np.isfinite(aicc) & np.isfinite(error), aicc, np.inf))
    error, share = ((weights * np.nan_to_num(part)).sum(axis=0) for part in (error, share))
    table = first.assign(error=error, share_below=share, predicted=first["count"] * np.exp(error), aicc=np.nan)
    return Hindcast(table.sort_index())
