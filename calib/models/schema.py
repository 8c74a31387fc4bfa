"""What a model file may say."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from calib._files import Schema


class ParameterSpec(Schema):
    description: str = ""
    unit: str | None = None
    bounds: tuple[float, float] | None = None
    start: float | None = Field(default=None, allow_inf_nan=False)
    fixed: float | bool = False
    prior: str | None = None

    @field_validator("bounds")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds and not bounds[0] < bounds[1]:
            raise ValueError("the lower bound must come first and be below the upper one")
        return bounds

    @field_validator("fixed")
    @classmethod
    def _has_value(cls, fixed: float | bool, info: ValidationInfo) -> float | bool:
        if fixed is True and info.data.get("start") is None:
            raise ValueError("give the value to hold, as in fixed = 0.5")
        return fixed

    @property
    def held_at(self) -> float | None:
        if isinstance(self.fixed, bool):
            return self.start if self.fixed else None
        return self.fixed


class ModelSpec(Schema):
    name: str = Field(min_length=1)
    kind: Literal["ode", "map", "curve"] = "ode"
    description: str = ""
    source: str = ""
    notes: list[str] = Field(default_factory=list)
    equations: dict[str, str] = Field(min_length=1)
    expressions: dict[str, str] = Field(default_factory=dict)
    observables: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, ParameterSpec] = Field(default_factory=dict)
    covariates: list[str] = Field(default_factory=list)
    constraints: list[str] = Field(default_factory=list)
    valid_while: list[str] = Field(default_factory=list)
    prey: str | None = None
    predator: str | None = None
    hidden: list[str] = Field(default_factory=list)
    nests: list[str] = Field(default_factory=list)
    each_series: bool = False
    skip_in_compare: str = ""
