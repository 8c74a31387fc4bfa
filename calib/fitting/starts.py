"""Starting points: a Latin hypercube (McKay et al. 1979, Technometrics), and neighbours of known optima."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import islice, product

import numpy as np
from scipy import special

from calib.design.design import Design, Site
from calib.design.space import Space
from calib.engine.run import Accuracy
from calib.fitting.batch import Batch, as_batch
from calib.likelihood.evaluate import Likelihood
from calib.models.syntax import evaluate
from calib.support.types import Array

SPREAD = 1.5  # of log(parameter/scale)
_JUMP_SIZES = np.array([0.1, 0.3, 1.0])
_FAR = 8.0  # a parameter this many e-folds from its scale has in effect dropped out of the model


def centre(space: Space) -> Array:
    """The point with each parameter at its natural scale, or for a signed one at its usual value or zero."""
    usual = {one.name: one.usual for one in space.free if one.usual is not None and not one.logarithmic}
    middle = space.clipped(np.zeros(len(space)))
    return space.placed(usual, middle) if usual else middle


def intercept_offsets(site: Site, natural: Array) -> Array:
    """The offsets that centre each intercept: `c + b*log(N)` is small when c is near `-b*log(typical N)`."""
    space, offsets = site.space, np.zeros_like(natural)
    for name, rest in site.intercepts.items():
        named = {**site.sizes, **space.by_name(space.with_fixed(natural))}
        offsets[:, space.names.index(name)] = -np.nan_to_num(evaluate(rest, named), posinf=0, neginf=0)
    return offsets


def latin_hypercube(design: Design, number: int, seed: int | np.random.Generator) -> Array:
    return latin_hypercubes([design], number, seed)[0]


def latin_hypercubes(designs: Sequence[Design], number: int, seed: int | np.random.Generator) -> list[Array]:
    """The same Latin hypercube around each design's scales. A quarter of it drops a parameter, as if nested."""
    space = designs[0].space
    lower, upper, middle = np.array([(d.space.lower, d.space.upper, centre(d.space)) for d in designs]).swapaxes(0, 1)
    at_start = [one.columns if one.request.options.origin is None else () for one in designs]
    counted = np.array([[parameter.target in own for parameter in space.free] for own in at_start], dtype=bool)
    spread = np.where(space.mask("initial") & counted, 0.3, np.minimum(SPREAD, (upper - lower) / 3))
    low, high = special.ndtr((lower - middle) / spread)[:, None], special.ndtr((upper - middle) / spread)[:, None]
    droppable = tuple(np.flatnonzero(space.mask("model") & space.logarithmic).tolist())
    uniform, jumps = (_seeded_hypercube if isinstance(seed, int) else _unit_hypercube)(
        number, len(space), droppable, seed
    )
    scores = special.ndtri(np.minimum(np.maximum(low + uniform * (high - low), 1e-9), 1 - 1e-9))
    points = middle[:, None] + spread[:, None] * scores + jumps
    for design, own in zip(designs, points, strict=True):
        if design.site.intercepts:
            own += intercept_offsets(design.site, design.space.natural(own)) / design.space.scales
    return list(np.minimum(np.maximum(points, lower[:, None]), upper[:, None]))


def _unit_hypercube(
    number: int, k: int, droppable: tuple[int, ...], seed: int | np.random.Generator
) -> tuple[Array, Array]:
    """A Latin hypercube `[number, k]` in the unit cube, and the jumps that drop a parameter from a quarter of it."""
    rng, jumps = np.random.default_rng(seed), np.zeros((number, k))
    slots = rng.permuted(np.tile(np.arange(number), (k, 1)), axis=1).T
    uniform = (slots + rng.random(slots.shape)) / number
    if droppable:
        rows = np.arange(3, number, 4)
        columns = rng.choice(droppable, len(rows))
        jumps[rows, columns] = _FAR * rng.choice([-1, 1], len(rows))
    return uniform, jumps


_seeded_hypercube = lru_cache(maxsize=64)(_unit_hypercube)


def concentrate_noise(
    likelihoods: Likelihood | Batch, points: Array, accuracy: Accuracy, owners: Array | None = None
) -> tuple[Array, Array]:
    """The points with each species' noise rescaled to its residuals, and their approximate log-likelihoods."""
    batch, points = as_batch(likelihoods), points.copy()
    owners = np.zeros(len(points), int) if owners is None else owners
    log_liks, sums = batch.squares(points, owners, accuracy)
    sites, alive = [objective.design.site for objective in batch.objectives], np.isfinite(log_liks)
    sizes = np.array([np.bincount(site.noise_group_of_counts, minlength=sums.shape[1]) for site in sites])[owners]
    for (_, columns), size, own in zip(sites[0].noise_groups, sizes.T, sums.T, strict=True):
        if columns:
            squares = np.where(alive, np.clip(own / size, 1e-6, 1e12), 1.0)
            logarithms = np.log(squares)
            log_liks += 0.5 * size * (squares - 1 - logarithms)
            points[:, columns] += 0.5 * logarithms[:, None]
    return batch.clipped(points, owners), log_liks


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


def perturbed(space: Space, origins: Array, number: int, rng: np.random.Generator) -> Array:
    """Random neighbours `[origin, number, k]`. Some bring back a parameter that ran far off, where it has no slope."""
    origins, shape = origins[:, None], (len(origins), number, len(space))
    jumps = rng.standard_normal(shape) * _JUMP_SIZES[rng.integers(len(_JUMP_SIZES), size=(*shape[:2], 1))]
    points = origins + jumps * np.where(space.mask("initial"), 0.3, 1)
    chance, place = rng.random((2, *shape))
    returning = space.logarithmic & (np.abs(origins) > 3) & (chance < 0.5)
    return space.clipped(np.where(returning, np.sign(origins) * 3 * place, points))
