"""A study: data, models and every option. Commands build one; a TOML file can hold one."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from calib._files import Schema, bundled, toml_entries
from calib.data.datasets import find_dataset
from calib.errors import InputError, unknown
from calib.options import Finite, Moment, Names, Settings


class Simulation(Schema):
    """A run of a paper's scenario, or of a model, with values that replace the scenario's."""

    paper: str | None = None
    scenario: str | None = None
    model: str | None = None
    values: dict[str, Finite] = Field(default_factory=dict)
    until: Finite | None = None
    every: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    noise: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    process_noise: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    columns: dict[str, str] = Field(default_factory=dict)


class Recipe(Settings):
    title: str = ""
    data: str | None = None
    simulate: Simulation | None = None
    models: Names = Field(default_factory=list)
    variants: list[dict[str, Any]] = Field(default_factory=list)
    papers: Names = Field(default_factory=list)
    sample: bool = False
    steps: int | None = Field(default=None, ge=1)
    burn: int | None = Field(default=None, ge=0)
    hindcast: bool = False
    hindcast_from: Moment = None
    forecast: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    threshold: dict[str, Finite] = Field(default_factory=dict)
    future: str | None = None
    seed: int = Field(default=0, ge=0)
    by: Names = Field(default_factory=list)
    scheduler: str | None = None
    jobs: int | None = Field(default=None, ge=1)
    out: str | None = None
    report: bool = True

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.data is None) == (self.simulate is None):
            raise ValueError("a recipe needs either data or a [simulate] table")
        if (self.threshold or self.future) and not self.forecast:
            raise ValueError("threshold and future belong to a forecast: give its length too")
        return self

    @property
    def settings(self) -> Settings:
        return Settings.model_construct(**{name: getattr(self, name) for name in Settings.model_fields})


def recipe_names() -> list[str]:
    return sorted(path.stem for path in bundled("fits").glob("*.toml"))


def read_recipe(study: str | PathLike[str]) -> Recipe:
    """By its name in `fits/`, or its path. Paths inside it start from its own folder."""
    name = str(study).replace("_", "-")
    path = bundled("fits") / f"{name}.toml" if name in recipe_names() else Path(study)
    if not path.suffix and not path.is_file():
        raise InputError(unknown("study", str(study), recipe_names()))

    def beside(text: Any) -> Any:
        is_file = (
            isinstance(text, str) and not find_dataset(text) and (Path(text).suffix or (path.parent / text).is_file())
        )
        return str(path.parent / text) if is_file and not Path(text).is_absolute() else text

    def relocated(table: Any) -> Any:
        if not isinstance(table, dict):
            return [relocated(item) for item in table] if isinstance(table, list) else beside(table)
        holders = ("data", "future", "model", "models", "paper", "papers", "variants", "simulate")
        return {key: relocated(value) if key in holders else value for key, value in table.items()}

    with toml_entries(path) as entries:
        if "from" in entries or "to" in entries:
            entries["window"] = (entries.pop("from", None), entries.pop("to", None))
        if isinstance(entries.get("out"), str):
            entries["out"] = str(path.parent / entries["out"])
        return Recipe.checked(relocated(entries))
