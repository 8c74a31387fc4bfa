"""Prior distributions, and how they are written: `normal(1, 0.5)`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from calib.design.space import Parameter
from calib.errors import InputError, unknown
from calib.models.parser import parse
from calib.models.syntax import evaluate, names_in
from calib.support.types import Array


class _PriorKind(NamedTuple):
    arguments: str
    valid: Callable[..., bool]
    support: Callable[..., tuple[float, float]]
    log_density: Callable[..., Array]  # up to a constant; SciPy's own is too slow to call at every step
    distribution: Callable[..., tuple[Any, ...]]  # SciPy's, then its arguments: freezing it takes a millisecond
    widened: Callable[..., tuple[float, ...]]  # about twice as wide, where the support allows


_KINDS = {
    "normal": _PriorKind(
        "mean, sd > 0",
        lambda mean, sd: sd > 0,
        lambda *_: (-math.inf, math.inf),
        lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        lambda *arguments: (scipy.stats.norm, *arguments),
        lambda mean, sd: (mean, 2 * sd),
    ),
    "lognormal": _PriorKind(
        "mean of the log, sd of the log > 0",
        lambda mean, sd: sd > 0 and abs(mean) < 700,
        lambda *_: (0, math.inf),
        lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x),
        lambda mean, sd: (scipy.stats.lognorm, sd, 0, math.exp(mean)),
        lambda mean, sd: (mean, 2 * sd),
    ),
    "uniform": _PriorKind(
        "lower, upper",
        lambda lower, upper: lower < upper,
        lambda lower, upper: (lower, upper),
        lambda x, *_: 0 * x,
        lambda lower, upper: (scipy.stats.uniform, lower, upper - lower),
        lambda *ends: ends,
    ),
    "log-uniform": _PriorKind(
        "lower > 0, upper",
        lambda lower, upper: 0 < lower < upper,
        lambda lower, upper: (lower, upper),
        lambda x, *_: -np.log(x),
        lambda *arguments: (scipy.stats.loguniform, *arguments),
        lambda *ends: ends,
    ),
    "half-normal": _PriorKind(
        "sd > 0",
        lambda sd: sd > 0,
        lambda *_: (0, math.inf),
        lambda x, sd: -0.5 * (x / sd) ** 2,
        lambda sd: (scipy.stats.halfnorm, 0, sd),
        lambda sd: (2 * sd,),
    ),
    "gamma": _PriorKind(
        "shape > 0, rate > 0",
        lambda shape, rate: min(shape, rate) > 0,
        lambda *_: (0, math.inf),
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        lambda shape, rate: (scipy.stats.gamma, shape, 0, 1 / rate),
        lambda shape, rate: (shape / 4, rate / 4),
    ),
    "beta": _PriorKind(
        "a > 0, b > 0",
        lambda a, b: min(a, b) > 0,
        lambda *_: (0, 1),
        lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
        lambda *arguments: (scipy.stats.beta, *arguments),
        lambda a, b: (min(a, 1 + (a - 1) / 4), min(b, 1 + (b - 1) / 4)),
    ),
}


@dataclass(frozen=True)
class Prior:
    kind: str
    arguments: tuple[float, ...]
    bounds: tuple[float, float]  # the parameter's, to which the distribution is truncated

    def __str__(self) -> str:
        shown = [f"{argument:.4g}" for argument in self.arguments]
        if self.kind == "lognormal":
            shown[0] = f"log({math.exp(self.arguments[0]):.4g})"
        return f"{self.kind}({', '.join(shown)})"

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = _KINDS[self.kind].support(*self.arguments)
        return max(lower, self.bounds[0]), min(upper, self.bounds[1])

    def log_density(self, values: Array) -> Array:
        """The log density up to a constant, for values inside the support."""
        return _KINDS[self.kind].log_density(values, *self.arguments)

    @np.errstate(all="ignore")
    def quantiles(self, shares: Array) -> Array:
        distribution, *arguments = _KINDS[self.kind].distribution(*self.arguments)
        low, high = distribution.cdf(self.support, *arguments)
        return np.clip(distribution.ppf(low + shares * (high - low), *arguments), *self.support)

    def widened(self) -> Prior:
        return Prior(self.kind, _KINDS[self.kind].widened(*self.arguments), self.bounds)


def read_prior(parameter: Parameter) -> Prior:
    where = f"the prior of {parameter.name}, {parameter.prior!r}"
    match = re.fullmatch(r"\s*([\w -]+?)\s*\((.*)\)\s*", parameter.prior or "")
    if not match:
        raise InputError(f"cannot read {where}: write it like normal(1, 0.5)")
    spellings = {name.replace("-", ""): name for name in _KINDS}
    name = spellings.get(re.sub(r"[ _-]", "", match[1].lower()))
    if name is None:
        raise InputError(f"in {where}: {unknown('distribution', match[1], _KINDS)}")
    kind = _KINDS[name]
    try:
        trees = [parse(text) for text in match[2].split(",")]
    except InputError as error:
        raise InputError(f"cannot read {where}: {error}") from None
    arguments = () if names_in(*trees) else tuple(float(evaluate(tree, {})) for tree in trees)
    if len(arguments) != kind.arguments.count(",") + 1 or not kind.valid(*arguments):
        raise InputError(f"cannot use {where}: give numbers for {name}({kind.arguments})")
    prior = Prior(name, arguments, parameter.bounds)
    if not prior.support[0] < prior.support[1]:
        raise InputError(f"{where}, lies outside its bounds {parameter.bounds[0]:g}:{parameter.bounds[1]:g}")
    return prior
