"""The fitted quantities, and the unit-free coordinates in which they are searched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calib._flags import NOISE_ROLES
from calib._types import Array

Role = Literal["model", "effect", "initial", "process", "observation"]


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
        self.free = tuple(parameter for parameter in self.all if parameter.fixed is None)
        self.names = [parameter.name for parameter in self.free]
        self.free_rows = np.array([self.row[name] for name in self.names], dtype=int)
        self.logarithmic = np.array([parameter.logarithmic for parameter in self.free], dtype=bool)
        self.scales = np.array([parameter.scale for parameter in self.free], dtype=float)
        self.lower, self.upper = self.coordinates(np.reshape([parameter.limits for parameter in self.free], (-1, 2)).T)
        self._held = np.array([[parameter.fixed or 0.0] for parameter in self.all]).reshape(-1, 1)

    def __len__(self) -> int:
        return len(self.free)

    @property
    def key(self) -> tuple[Parameter, ...]:
        return self.all

    def natural(self, points: Array) -> Array:
        """The free parameters in natural units, shaped like `points`."""
        return np.where(self.logarithmic, np.exp(np.minimum(points, 700)), points) * self.scales

    def coordinates(self, natural: Array) -> Array:
        ratios = natural / self.scales
        return np.where(self.logarithmic, np.log(np.maximum(ratios, 1e-300)), ratios)

    def with_fixed(self, natural: Array) -> Array:
        values = np.repeat(self._held, len(natural), axis=1)
        values[self.free_rows] = natural.T
        return values

    def values(self, points: Array) -> Array:
        return self.with_fixed(self.natural(points))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.row, self.values(point[None])[:, 0].tolist(), strict=True))

    def column(self, named: Mapping[str, float]) -> Array:
        """One set of values, from every parameter by name."""
        return np.array([named[name] for name in self.row], dtype=float).reshape(-1, 1)

    def placed(self, named: Mapping[str, float], points: Array) -> Array:
        """The points, moved to the named values as far as the limits allow."""
        given = np.array([named.get(name, np.nan) for name in self.names], dtype=float)
        return np.where(np.isnan(given), points, self.clipped(self.coordinates(given)))

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)

    def at_limit(self, point: Array) -> Array:
        """-1 at the lower limit, +1 at the upper, else 0."""
        return (point >= self.upper - 1e-6).astype(int) - (point <= self.lower + 1e-6)

    def mask(self, *roles: Role) -> Array:
        return np.array([parameter.role in roles for parameter in self.free], dtype=bool)
