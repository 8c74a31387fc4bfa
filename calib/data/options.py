"""The options that settle how a table is read."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from calib._files import Schema
from calib.data.time_units import YEARS_IN
from calib.errors import unknown


def _texts(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _mark(value: Any) -> Any:
    return {".": "point", ",": "comma"}.get(value, value) if isinstance(value, str) else value


class Reading(Schema):
    time: str | None = None
    time_unit: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: Annotated[Literal["point", "comma"] | None, BeforeValidator(_mark)] = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    missing: Annotated[list[str], BeforeValidator(_texts)] = Field(default_factory=list)
    series: str | None = None

    @field_validator("time_unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and unit.removesuffix("s") not in YEARS_IN:
            raise ValueError(unknown("time unit", unit, YEARS_IN))
        return unit and unit.removesuffix("s")
