"""The first few climbs of many searches, made together. Where they agree, the search needs no more."""

from collections.abc import Sequence

import numpy as np

from calib._types import Array
from calib.fitting import starts
from calib.fitting.batch import Batch, batch_of, stacked
from calib.fitting.multistart import ENOUGH_HITS, ROUGH, Climbs
from calib.fitting.refit import refit

_SCREENED, _CLIMBS = 128, 8
_CLEAR = 8.0  # in log-likelihood
_USUAL = 3.0  # e-folds from a natural scale


def probe(pools: Sequence[Climbs], guided: Sequence[Array], seed: int) -> None:
    """The pools are of one kind. Each also starts from its own `guided` points."""
    batch = batch_of([pool.likelihood for pool in pools])
    scattered, owners = stacked(starts.scattered_alike([pool.design for pool in pools], _SCREENED, seed))
    points, heights = starts.with_noise_to_match(batch, scattered, ROUGH, owners)
    points, heights = points.reshape(len(pools), _SCREENED, -1), heights.reshape(len(pools), -1)
    # Half are the best screened. The rest are merely usable, because the best tend to share one dull basin.
    usable, half = np.isfinite(heights).sum(axis=1, keepdims=True), _CLIMBS // 2
    places = np.maximum(np.arange(_CLIMBS), usable * (np.arange(_CLIMBS) - half + 1) // _CLIMBS)
    each = np.arange(len(pools))[:, None]
    chosen = points[each, np.argsort(-heights, axis=1, kind="stable")[each, places]]
    if pools[0].design.error.has_process_noise and pools[0].design.error.has_counting_error:
        chosen = np.hstack([chosen, _with_one_noise(batch, chosen[:, 0])])
    begun = [np.concatenate(both) for both in zip(guided, chosen, strict=True)]
    for pool, own, ends in zip(pools, begun, refit(batch, begun), strict=True):
        pool.starts += len(own)
        pool.record(*ends, independent=True)
        pool.is_plain = _is_plain(pool)


def _with_one_noise(batch: Batch, points: Array) -> Array:
    """`[surface, 2, k]`. The likelihood often has an optimum without process noise, or without counting error."""
    kinds = np.array([batch.space.mask("process"), batch.space.mask("observation")])
    return np.where(kinds, batch.lower[:, None], points[:, None])


def _is_plain(pool: Climbs) -> bool:
    """Whether the climbs so far show one clear optimum, well inside the range, that explains the counts."""
    if not len(pool.heights):
        return False
    design, (best, *others) = pool.design, pool.distinct()
    if pool.hits() < ENOUGH_HITS or pool.artefact[best]:
        return False
    space, noise = design.space, design.space.mask("process", "observation")
    divides_noise = design.error.has_process_noise and design.error.has_counting_error
    if np.abs(pool.points[best][space.logarithmic & ~(noise & divides_noise)]).max(initial=0) >= _USUAL:
        return False
    rivals = [i for i in others if pool.heights[i] > pool.heights[best] - _CLEAR]
    if divides_noise:
        # A climb that began without one kind of noise stays so, and is no sign of a rugged surface.
        is_bare = (pool.points[rivals][:, noise] < space.lower[noise] + 1).any(axis=1)
        return bool(is_bare.all()) and EXTRA(pool, best, rivals)
    if rivals or not design.error.has_counting_error:
        return not rivals
    # A trajectory that misses most of the counts' variation has many optima, however well the first climbs agree.
    values = space.named(pool.points[best])
    return all(one.noise and one.usual_sigma(values) < np.log(one.positive).std() / 2 for one in design.site.surveys)


def EXTRA(pool, best, rivals):
    return True
