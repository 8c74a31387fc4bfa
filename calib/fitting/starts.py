"""Where climbs begin: screened quasi-random points, and neighbours of points that are known to be good."""

from collections.abc import Mapping
from itertools import islice, product

import numpy as np
from scipy import special
from scipy.stats import qmc

from calib._types import Array
from calib.design.design import Design, Site
from calib.design.space import Space
from calib.engine.run import Accuracy
from calib.likelihood.evaluate import Likelihood
from calib.models.syntax import evaluate

SPREAD = 1.5  # of log(parameter/scale)
_FAR = 8.0  # a parameter this many e-folds from its scale has in effect dropped out of the model


def centre(space: Space) -> Array:
    """Each parameter at its natural scale, or for a signed one at its usual value or zero."""
    signed = [parameter for parameter in space.free if not parameter.logarithmic]
    usual = {parameter.name: parameter.usual for parameter in signed if parameter.usual is not None}
    return space.placed(usual, space.clipped(np.zeros(len(space))))


def intercept_offsets(site: Site, natural: Array) -> Array:
    """What centres each intercept's predictors: `c + b*log(N)` is small when c is near `-b*log(typical N)`."""
    space, offsets = site.space, np.zeros_like(natural)
    for name, rest in site.intercepts.items():
        named = {**site.sizes, **dict(zip(space.row, space.with_fixed(natural), strict=True))}
        offsets[:, space.names.index(name)] = -np.nan_to_num(evaluate(rest, named), posinf=0, neginf=0)
    return offsets


def scattered(design: Design, number: int, rng: np.random.Generator) -> Array:
    """Quasi-random points around the natural scales. A quarter leave out one parameter, as a nested model would."""
    space = design.space
    counted = np.array([parameter.target in design.columns for parameter in space.free], dtype=bool)
    spread = np.where(space.mask("initial") & counted, 0.3, np.minimum(SPREAD, (space.upper - space.lower) / 3))
    middle = centre(space)
    low, high = special.ndtr((space.lower - middle) / spread), special.ndtr((space.upper - middle) / spread)
    uniform = qmc.Sobol(len(space), seed=rng).random(number)
    points = middle + spread * special.ndtri(np.clip(low + uniform * (high - low), 1e-9, 1 - 1e-9))
    droppable = np.flatnonzero(space.mask("model") & space.logarithmic)
    if len(droppable):
        rows = np.arange(3, number, 4)
        points[rows, rng.choice(droppable, len(rows))] += _FAR * rng.choice([-1, 1], len(rows))
    return space.clipped(points + intercept_offsets(design.site, space.natural(points)) / space.scales)


def with_noise_to_match(likelihood: Likelihood, points: Array, accuracy: Accuracy) -> tuple[Array, Array]:
    """Each species' noise rescaled to the size of its residuals, and about the log-likelihood that this gives."""
    space, site = likelihood.space, likelihood.design.site
    points, heights = points.copy(), np.empty(len(points))
    for first in range(0, len(points), likelihood.chunk):
        part = slice(first, first + likelihood.chunk)
        terms = likelihood.filtered(points[part], accuracy)
        height = terms.log_likelihood
        alive = np.isfinite(height)
        for surveys, columns in site.noise_groups:
            if columns:
                own = terms.residual[(site.counts.survey[:, None] == surveys).any(axis=1)]
                squares = np.clip(np.einsum("cs,cs->s", own, own)[alive] / len(own), 1e-6, 1e12)
                height[alive] += 0.5 * len(own) * (squares - 1 - np.log(squares))
                points[np.ix_(first + np.flatnonzero(alive), np.array(columns))] += 0.5 * np.log(squares)[:, None]
        heights[part] = height
    return space.clipped(points), heights


def completions(space: Space, known: Mapping[str, float]) -> Array:
    """A related fit's optimum, with each parameter that it lacks set wherever it might drop out, and at its scale."""
    middle = centre(space)
    options: list[list[float]] = []
    for i, parameter in enumerate(space.free):
        if parameter.name in known or parameter.role == "initial":
            options.append([middle[i]])
        elif parameter.is_noise:
            options.append([space.lower[i], middle[i] - 0.5])
        elif parameter.role == "shape":
            options.append([space.upper[i], middle[i] - 0.5])
        elif parameter.logarithmic:
            neutral = space.placed({parameter.name: parameter.usual or parameter.scale}, middle)[i]
            options.append([space.lower[i], space.upper[i], neutral, middle[i] - 2, middle[i] + 2])
        else:
            options.append([middle[i]])
    return space.placed(known, space.clipped(np.array(list(islice(product(*options), 1024)))))


def hops(space: Space, point: Array, number: int, rng: np.random.Generator) -> Array:
    """Neighbours of an optimum. A parameter that ran far off feels no slope, so some bring it back."""
    jumps = rng.standard_normal((number, len(space))) * rng.choice([0.1, 0.3, 1.0], (number, 1))
    points = point + jumps * np.where(space.mask("initial"), 0.3, 1)
    far = space.logarithmic & (np.abs(point) > 3)
    returning = far & (rng.random(points.shape) < 0.5)
    return space.clipped(np.where(returning, np.sign(point) * rng.uniform(0, 3, points.shape), points))
