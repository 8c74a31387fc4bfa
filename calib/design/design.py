"""What is fitted, as one frozen value. `build` makes it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib._notices import Notice
from calib._types import Array
from calib.data.census import Census
from calib.design.forcing import Forcing
from calib.design.space import Space
from calib.design.surveys import Counts, Survey
from calib.design.timeline import Timeline
from calib.engine.schedule import Schedule
from calib.models.definition import Definition
from calib.models.scales import intercepts
from calib.models.syntax import Node
from calib.noise.error_models import ErrorModel
from calib.options import Options


@dataclass(frozen=True, eq=False)
class Request:
    """What was asked for. A variant of a design is built from a changed copy."""

    census: Census
    model: Definition
    error: ErrorModel
    options: Options
    entry: int = 0  # which of a comparison's models; the same under each error model, and in every group of --by


@dataclass(frozen=True, eq=False)
class Site:
    """One population's counts, and all that the filter needs to explain them."""

    census: Census
    model: Definition  # with the columns that its equations name as covariates
    counts: Counts
    process_noise: dict[str, str]  # the parameter of each state that has any
    forcing: Forcing
    interval: float  # the usual time between counts, or a map's step
    schedule: Schedule
    sizes: dict[str, float]  # of time, and of each state, observable and named covariate
    space: Space

    @property
    def surveys(self) -> tuple[Survey, ...]:
        return self.counts.surveys

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.model, self.forcing, self.interval)

    @property
    def is_filtered(self) -> bool:
        return bool(self.process_noise)

    @property
    def node_times(self) -> Array:
        """On the census's own axis."""
        return self.schedule.times + self.counts.times[0]

    @cached_property
    def intercepts(self) -> dict[str, Node]:
        signed = [parameter.name for parameter in self.space.all if not parameter.logarithmic]
        return {name: rest for name, rest in intercepts(self.model, signed).items() if name in self.space.names}

    def opening(self, share: float) -> Site:
        """The first part of the census."""
        schedule = self.schedule.first(int(share * len(self.schedule.times)) + 1)
        return replace(self, schedule=schedule, counts=self.counts.at(slice(len(schedule.targets))))


@dataclass(frozen=True, eq=False)
class Design:
    site: Site
    request: Request
    notices: tuple[Notice, ...]  # how the table was interpreted
    label: str  # for people: nothing depends on it

    @property
    def model(self) -> Definition:
        return self.site.model

    @property
    def error(self) -> ErrorModel:
        return self.request.error

    @property
    def space(self) -> Space:
        return self.site.space

    @property
    def counts(self) -> Counts:
        return self.site.counts

    @cached_property
    def key(self) -> str:
        """Equal for two designs that have the same likelihood and priors, however they were asked for."""
        return hashlib.sha256(repr(_content((self.error, self.site))).encode(errors="replace")).hexdigest()


def _content(value: Any) -> Any:
    """Every field, however deep, so that none can be left out of a key."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple):
        return [*map(_content, value)]
    if isinstance(value, Census | Definition | Space):
        return value.key
    return [_content(getattr(value, item.name)) for item in fields(value)] if is_dataclass(value) else value
