"""The fitted quantities, and the unit-free coordinates in which they are searched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from calib.models.syntax import Node, evaluate, names_in
from calib.support.copying import changed
from calib.support.flags import NOISE_ROLES
from calib.support.types import Array

Role = Literal["model", "effect", "initial", "process", "observation", "shape"]
PRESSED = 1e-3  # from a limit: in a narrow valley, the optimiser stalls just short of it


@dataclass(frozen=True)
class Parameter:
    name: str
    role: Role
    scale: float  # its natural size
    bounds: tuple[float, float]  # the values that it may take
    limits: tuple[float, float]  # the finite part of them that is searched
    fixed: float | None = None
    start: float | None = None
    usual: float | None = None  # the model's own start, which unlike the user's may shape a default prior
    prior: str | None = None
    description: str = ""
    unit: str = ""
    floor: float = 0.0  # the least that a noise term is fitted at
    target: str = ""  # the state or observable of an initial value or a noise term
    tie: Node | None = None  # an expression of parameters that are not tied
    site: str | None = None  # None where it is shared, or there is one site
    is_unused: bool = False  # held where no count depends on it, and not shown

    @property
    def is_free(self) -> bool:
        return self.fixed is None and self.tie is None

    @property
    def lowest(self) -> float:
        """The least value allowed. Noise may be fixed below the floor that it is fitted down to."""
        return 0.0 if self.is_noise and self.bounds[0] == self.floor else self.bounds[0]

    @property
    def logarithmic(self) -> bool:
        return self.bounds[0] >= 0

    @property
    def is_noise(self) -> bool:
        return self.role in NOISE_ROLES


class Space:
    """A point is `[set, free parameter]`: log(value/scale) for a positive parameter, value/scale for a signed one.

    Values are `[parameter, set]` in natural units, the fixed parameters included.
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.all = tuple(parameters)
        self.row = {parameter.name: row for row, parameter in enumerate(self.all)}
        self.free = tuple(parameter for parameter in self.all if parameter.is_free)
        self.shown = tuple(parameter for parameter in self.all if not parameter.is_unused)
        self.names = [parameter.name for parameter in self.free]
        self.free_rows = np.array([self.row[name] for name in self.names], dtype=int)
        self.logarithmic = np.array([parameter.logarithmic for parameter in self.free], dtype=bool)
        self._all_logarithmic = bool(self.logarithmic.all())
        self.scales = np.array([parameter.scale for parameter in self.free], dtype=float)
        self.lower, self.upper = self.coordinates(np.reshape([parameter.limits for parameter in self.free], (-1, 2)).T)
        self.shared = np.array([parameter.site is None for parameter in self.free], dtype=bool)
        self._masks: dict[tuple[Role, ...], Array] = {}
        self.tied = {row: parameter.tie for row, parameter in enumerate(self.all) if parameter.tie}
        self._held = np.array([[parameter.fixed or 0.0] for parameter in self.all]).reshape(-1, 1)

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def key(self) -> str:
        return repr([tuple(vars(parameter).values()) for parameter in self.all])

    def rescaled(self, ratios: Mapping[str, float]) -> "Space":
        """The space with the scales of these free parameters multiplied, and their limits where those are no bounds."""
        every = tuple(
            _rescaled(one, ratios[one.name]) if one.is_free and one.name in ratios else one for one in self.all
        )
        free = tuple(every[row] for row in self.free_rows.tolist())
        sizes = np.array([(one.scale, *one.limits) for one in free]).reshape(-1, 3).T
        space = changed(
            self, all=every, free=free, shown=tuple(one for one in every if not one.is_unused), scales=sizes[0]
        )
        space.lower, space.upper = space.coordinates(sizes[1:])
        vars(space).pop("key", None)
        return space

    def natural(self, points: Array) -> Array:
        """The free parameters in natural units, shaped like `points`."""
        ratios = np.exp(np.minimum(points, 700))
        return (ratios if self._all_logarithmic else np.where(self.logarithmic, ratios, points)) * self.scales

    def coordinates(self, natural: Array) -> Array:
        ratios = natural / self.scales
        return np.where(self.logarithmic, np.log(np.maximum(ratios, 1e-300)), ratios)

    def with_fixed(self, natural: Array) -> Array:
        if len(self.free) == len(self.all):
            return natural.T.copy()
        values = self._held.repeat(len(natural), axis=1)
        values[self.free_rows] = natural.T
        return self.with_ties(values)

    def by_name(self, values: Array) -> dict[str, Any]:
        return dict(zip(self.row, values, strict=True))

    def with_ties(self, values: Array) -> Array:
        """Evaluate the tied rows in place, and return the values."""
        named = self.by_name(values) if self.tied else {}
        for row, tree in self.tied.items():
            values[row] = evaluate(tree, named)
        return values

    def within_bounds(self, values: Array) -> Array:
        """For each set, whether every tied parameter lies within its bounds."""
        met = np.ones(values.shape[1], bool)
        for row in self.tied:
            met &= (self.all[row].lowest <= values[row]) & (values[row] <= self.all[row].bounds[1])
        return met

    def dependencies(self, *trees: Node | None) -> list[int]:
        """The free parameters that these expressions depend on."""
        named = [self.all[self.row[name]] for name in names_in(*filter(None, trees)) if name in self.row]
        used = {name for one in named for name in (names_in(one.tie) if one.tie else [one.name])}
        return [column for column, name in enumerate(self.names) if name in used]

    def values(self, points: Array) -> Array:
        return self.with_fixed(self.natural(points))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.row, self.values(point[None])[:, 0].tolist(), strict=True))

    def column(self, named: Mapping[str, float]) -> Array:
        """One set of values as `[parameter, 1]`, from every parameter by name."""
        return np.array([named[name] for name in self.row], dtype=float).reshape(-1, 1)

    def placed(self, named: Mapping[str, float], points: Array) -> Array:
        """The points, moved to the named values as far as the limits allow."""
        given = np.array([named.get(name, np.nan) for name in self.names], dtype=float)
        return np.where(np.isnan(given), points, self.clipped(self.coordinates(given)))

    def clipped(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.lower), self.upper)  # np.clip takes three times as long

    def at_limit(self, point: Array) -> Array:
        return at_limits(point, self.lower, self.upper)

    def mask(self, *roles: Role) -> Array:
        if roles not in self._masks:
            self._masks[roles] = np.array([parameter.role in roles for parameter in self.free], dtype=bool)
        return self._masks[roles]


def _rescaled(parameter: Parameter, ratio: float) -> Parameter:
    (lower, upper), (least, most) = parameter.limits, parameter.bounds
    lower, upper = lower if lower == least else lower * ratio, upper if upper == most else upper * ratio
    limits = (lower, upper) if least <= lower < upper <= most else parameter.limits
    return changed(parameter, scale=parameter.scale * ratio, limits=limits)


def at_limits(points: Array, lower: Array, upper: Array, within: float = 1e-6) -> Array:
    """For each coordinate, -1 at the lower limit, +1 at the upper, and otherwise 0."""
    return (points >= upper - within).astype(int) - (points <= lower + within)
