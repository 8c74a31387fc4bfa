"""The options that Python calls, commands and recipes share."""

from __future__ import annotations

import math
from collections.abc import Collection
from datetime import date
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator

from calib.data.options import Reading
from calib.errors import InputError, unknown

ERRORS = ("observation", "process", "state-space")
FAMILIES = ("lognormal", "normal", "poisson", "negative-binomial")
OVERRIDES = ("fix", "start", "bounds", "priors")

Finite = Annotated[float, Field(allow_inf_nan=False)]
Moment = Annotated[
    float | str | None,
    Field(union_mode="left_to_right"),
    BeforeValidator(lambda value: str(value) if isinstance(value, date) else value),
]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value or [])]


def checked_seed(seed: Any) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    return int(seed)


class Settings(Reading):
    prey: str | None = None
    predator: str | None = None
    observe: dict[str, str] = Field(default_factory=dict)
    window: tuple[Moment, Moment] = (None, None)
    step: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    error: Names = Field(default_factory=list)
    family: str = "lognormal"
    fix: dict[str, Finite] = Field(default_factory=dict)
    start: dict[str, Finite] = Field(default_factory=dict)
    bounds: dict[str, tuple[float | None, float | None]] = Field(default_factory=dict)
    priors: dict[str, str] = Field(default_factory=dict)
    covariates: dict[str, Names] = Field(default_factory=dict)
    removals: dict[str, str] = Field(default_factory=dict)
    fill: Literal["mean", "previous", "zero"] | None = None

    @field_validator("error")
    @classmethod
    def _known_errors(cls, errors: list[str]) -> list[str]:
        for error in errors:
            if error not in ERRORS:
                raise ValueError(unknown("error model", error, ERRORS))
        return list(dict.fromkeys(errors))

    @field_validator("family")
    @classmethod
    def _known_family(cls, family: str) -> str:
        if family not in FAMILIES:
            raise ValueError(unknown("family", family, FAMILIES))
        return family

    @field_validator("bounds")
    @classmethod
    def _bounds_in_order(cls, bounds: dict[str, Any]) -> dict[str, Any]:
        for name, (lower, upper) in bounds.items():
            if not (-math.inf if lower is None else lower) < (math.inf if upper is None else upper):
                raise ValueError(f"the lower bound of {name} must be below its upper bound, not {lower}:{upper}")
        return bounds

    @field_validator("window")
    @classmethod
    def _window_in_order(cls, window: tuple[Any, Any]) -> tuple[Any, Any]:
        if all(isinstance(end, float) for end in window) and not window[0] <= window[1]:
            raise ValueError(f"it starts at {window[0]:g} and ends earlier, at {window[1]:g}")
        return window

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def overriding_only(self, names: Collection[str]) -> Self:
        """Without the fixed values, starts, bounds and priors of other parameters."""
        kept = {key: {name: value for name, value in getattr(self, key).items() if name in names} for key in OVERRIDES}
        return self.but(**kept)

    @property
    def overridden(self) -> list[str]:
        return [name for key in OVERRIDES for name in getattr(self, key)]
