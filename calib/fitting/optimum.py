"""From the ends of many local optimisations to the one optimum that is reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.engine.layout import EXTINCT, REASONS
from calib.engine.run import PRECISE, Accuracy
from calib.errors import FitError
from calib.fitting.batch import batch_of
from calib.fitting.levenberg_marquardt import LevenbergMarquardt
from calib.fitting.multistart import SAME_OPTIMUM, Multistart
from calib.fitting.polish import polish, polish_batch
from calib.fitting.refit import OPTIMISING
from calib.likelihood.evaluate import Likelihood
from calib.models.values import HOW_TO_GO_NEGATIVE
from calib.support.types import Array

_MOST_POLISHED = 8


@dataclass(frozen=True)
class Optimum:
    point: Array
    log_likelihood: float
    hits: int  # how many independent starts reached it
    starts: int
    rivals: tuple[tuple[Array, float], ...] = ()  # other regular optima, best first
    passed_over: str = ""  # the degeneracy that scored higher, if any did
    accuracy: Accuracy = OPTIMISING  # what runs on this problem need
    stopped_early: bool = False  # whether the pilot runs agreed on it


def failure(likelihood: Likelihood, points: Array) -> FitError:
    design = likelihood.design
    statuses = likelihood.terms(design.space.values(points), PRECISE).status
    reason = REASONS.get(status := int(np.bincount(statuses).argmax()), "the likelihood cannot be computed")
    reason += f". {HOW_TO_GO_NEGATIVE}" if status == EXTINCT and not design.sites[0].forcing.columns else ""
    return FitError(
        f"{design.model.name} fails {'at every start tried' if len(design.space) else 'at these values'}: {reason}"
    )


def best_optimum(search: Multistart) -> Optimum:
    """The best optimum, polished with its close rivals. One that full accuracy cannot evaluate yields to the next."""
    likelihood, log_liks, kinds, ends = (search.likelihood, search.log_liks, search.degeneracy, search.distinct())
    for position, best in enumerate(ends[:_MOST_POLISHED]):
        others = ends[position + 1 :]
        close = [best, *(i for i in others[:2] if log_liks[i] > log_liks[best] - 0.3 and kinds[i] == kinds[best])]
        point, log_lik = polish(likelihood, _refined(likelihood, search.points[close], _finer(search.accuracy)))
        if np.isfinite(log_lik):
            return _optimum(search, point, log_lik, others)
    raise failure(likelihood, point[None])


def unpolished_optimum(search: Multistart) -> Optimum:
    """The best run as it ended, which is close enough to weigh a model by."""
    best, *others = search.distinct()
    return _optimum(search, search.points[best], search.best_log_lik, others)


def early_optima(searches: Sequence[Multistart]) -> list[Optimum | None]:
    """The optima of searches of one kind that stopped early, or None for any that full accuracy cannot evaluate."""
    ends = [search.distinct() for search in searches]
    best = np.array([search.points[own[0]] for search, own in zip(searches, ends, strict=True)])
    points, log_liks = polish_batch(batch_of([search.likelihood for search in searches]), best)
    return [
        _optimum(search, point, log_lik, own[1:], stopped_early=True) if log_lik > -np.inf else None
        for search, point, log_lik, own in zip(searches, points, log_liks.tolist(), ends, strict=True)
    ]


def _optimum(
    search: Multistart, point: Array, log_lik: float, others: list[int], stopped_early: bool = False
) -> Optimum:
    log_liks, kinds = search.log_liks, search.degeneracy
    rivals = [
        (search.points[i], float(log_liks[i])) for i in others if not kinds[i] and log_liks[i] < log_lik - SAME_OPTIMUM
    ]
    passed_over = str(kinds[log_liks.argmax()]) if log_liks.max() > log_lik + SAME_OPTIMUM else ""
    found = max(search.hits(), 1), search.starts, tuple(rivals[:5]), passed_over
    return Optimum(point, log_lik, *found, _finer(search.accuracy), stopped_early)


def _finer(accuracy: Accuracy) -> Accuracy:
    return replace(accuracy, tolerance=1e-8, budget=3 * accuracy.budget)


def _refined(likelihood: Likelihood, points: Array, accuracy: Accuracy) -> Array:
    """The best point, after or else before further steps, that full accuracy can still evaluate."""
    optimiser = LevenbergMarquardt(likelihood, points, accuracy).run(150, 1e-6)
    ends = optimiser.points[np.argsort(-optimiser.log_liks, kind="stable")]
    usable = (point for point in (*ends, *points) if np.isfinite(likelihood.at(point[None], PRECISE)[0]))
    return next(usable, ends[0])
