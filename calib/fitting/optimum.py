"""From the ends of many climbs to the one optimum that is reported."""

from dataclasses import dataclass, replace

import numpy as np

from calib._types import Array
from calib.engine.layout import REASONS
from calib.engine.run import PRECISE, Accuracy
from calib.errors import FitError
from calib.fitting.levenberg_marquardt import Descent
from calib.fitting.multistart import CLIMBING, SAME_HEIGHT, Climbs
from calib.fitting.polish import finish
from calib.likelihood.evaluate import Likelihood

_MOST_FINISHED = 8


@dataclass(frozen=True)
class Optimum:
    point: Array
    log_likelihood: float
    hits: int  # how many independent starts reached it
    starts: int
    rivals: tuple[tuple[Array, float], ...] = ()  # other regular optima, best first
    passed_over: str = ""  # the kind of artefact that scored higher, if any did
    accuracy: Accuracy = CLIMBING  # what climbs on this problem need


def failure(likelihood: Likelihood, points: Array) -> FitError:
    design = likelihood.design
    statuses = likelihood.filtered(points, PRECISE.without_fallback()).status
    reason = REASONS.get(int(np.bincount(statuses).argmax()), "the likelihood cannot be computed")
    return FitError(
        f"{design.model.name} fails {'at every start tried' if len(design.space) else 'at these values'}: {reason}"
    )


def conclude(climbs: Climbs) -> Optimum:
    """Finish the best end, and any of its kind that are nearly as high.

    An end so far out that rounding spoils it at full accuracy gives way to the next.
    """
    likelihood, heights, kinds = climbs.likelihood, climbs.heights, climbs.artefact
    accuracy = replace(climbs.climbing, tolerance=1e-8, budget=3 * climbs.climbing.budget)
    ends = climbs.distinct()
    for position, best in enumerate(ends[:_MOST_FINISHED]):
        others = ends[position + 1 :]
        close = [best, *(i for i in others[:2] if heights[i] > heights[best] - 0.3 and kinds[i] == kinds[best])]
        point, height = finish(likelihood, _polished(likelihood, climbs.points[close], accuracy))
        if np.isfinite(height):
            break
    else:
        raise failure(likelihood, point[None])
    rivals = [
        (climbs.points[i], float(heights[i])) for i in others if not kinds[i] and heights[i] < height - SAME_HEIGHT
    ]
    passed_over = str(kinds[heights.argmax()]) if heights.max() > height + SAME_HEIGHT else ""
    return Optimum(point, height, max(climbs.hits(), 1), climbs.starts, tuple(rivals[:5]), passed_over, accuracy)


def _polished(likelihood: Likelihood, points: Array, accuracy: Accuracy) -> Array:
    """The highest point on the way that full accuracy can still evaluate."""
    descent = Descent(likelihood, points, accuracy).run(150, 1e-6)
    ends = descent.points[np.argsort(-descent.heights, kind="stable")]
    usable = (point for point in (*ends, *points) if np.isfinite(likelihood.at(point[None], PRECISE)[0]))
    return next(usable, ends[0])
