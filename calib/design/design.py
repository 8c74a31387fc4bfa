"""What is fitted, as one frozen value. `build` makes it."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from calib.data.census import Census
from calib.design.forcing import Forcing
from calib.design.overrides import qualified
from calib.design.sizes import harvested
from calib.design.space import Space
from calib.design.surveys import Counts, Survey
from calib.design.timeline import Timeline
from calib.engine.schedule import Schedule
from calib.models.definition import Definition
from calib.models.scales import intercepts
from calib.models.syntax import Node, evaluate
from calib.models.zeros import absent_states, has_inflow
from calib.noise.error_models import ErrorModel
from calib.noise.tails import NORMAL, Tails
from calib.options import Options
from calib.support.notices import Notice
from calib.support.types import Array

_WHATEVER_THE_COUNTS = (
    "structure",
    "fills_from_zero",
    "is_harvested",
    "intercepts",
    "noise_groups",
    "noise_group_of_counts",
)


@dataclass(frozen=True, eq=False)
class Request:
    """The inputs of a design. A variant of it is built from a changed copy."""

    census: Census
    model: Definition
    error: ErrorModel
    options: Options
    entry: int = 0  # which of a comparison's models; the same under each error model, and in every group of --by
    tails: Tails = NORMAL
    reached: tuple[tuple[str, float], ...] = ()  # values of parameters that the search must be able to go beyond


@dataclass(frozen=True, eq=False)
class Site:
    """One population's counts, and all that the filter needs to explain them."""

    name: str | None  # None where there is one site
    census: Census
    model: Definition  # with the columns that its equations name as covariates
    counts: Counts
    process_noise: dict[str, Node]  # each state's sigma: a parameter's name, or an expression that may read covariates
    tails: Tails
    forcing: Forcing
    interval: float  # the usual time between counts, or a map's step
    origin: float  # the time that the equations call zero
    schedule: Schedule
    sizes: dict[str, float]  # of time, and of each state, observable and named covariate
    space: Space  # of its own parameters and the shared ones, by their unqualified names
    names: dict[str, str] = field(default_factory=dict)  # the design's name of each parameter, among several sites
    unused: frozenset[str] = frozenset()  # the states and parameters on which none of its counts depends
    # A row (w, c, b, m...) for each survey, which takes w/2 log(1 + (c Vobs + b)/(m . Vproc)) from the log-likelihood.
    penalty: Array | None = None

    def qualified(self, name: str) -> str:
        return qualified(name, self.name)

    def located(self, notice: Notice) -> Notice:
        return replace(notice, text=f"At {self.census.source}: {notice.text}") if self.name else notice

    @cached_property
    def surveys(self) -> tuple[Survey, ...]:
        return self.counts.surveys

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.model, self.forcing, self.interval, self.origin)

    @cached_property
    def is_filtered(self) -> bool:
        return bool(self.process_noise)

    @cached_property
    def matches_moments(self) -> bool:
        """Whether its noise is beyond the Kalman filter, and beyond a closed form."""
        is_normal = self.tails == NORMAL and all(one.family.is_lognormal for one in self.surveys)
        is_exact = all(one.is_exact for one in self.surveys) and not self.schedule.uncertain.any()
        return self.is_filtered and (self.fills_from_zero or not (is_normal or is_exact))

    @cached_property
    def empty_states(self) -> list[str]:
        """The states that start at zero."""
        return [one.target for one in self.space.all if one.role == "initial" and one.fixed == 0]

    @cached_property
    def absent_states(self) -> set[str]:
        """The states that start at zero, and that neither the equations nor a release raise."""
        return absent_states(self.model, [state for state in self.empty_states if state not in self.forcing.added])

    @cached_property
    def fills_from_zero(self) -> bool:
        """Whether a differential equation takes a state up from zero."""
        return self.model.kind == "ode" and any(has_inflow(self.model, state) for state in self.empty_states)

    @cached_property
    def is_harvested(self) -> bool:
        return bool(harvested(self.model, self.forcing, self.interval))

    @property
    def node_times(self) -> Array:
        """The times of the schedule's nodes, on the census's own axis."""
        return self.schedule.times + self.origin

    @property
    def count_node_times(self) -> Array:
        """For each count, the time of the node whose state it reads."""
        return self.node_times[self.schedule.count_nodes]

    @property
    def ends_of_totals(self) -> Array:
        """The nodes at which the flows hold a whole total: those of their counts, or else of any after the start."""
        is_total, nodes = ~np.isnan(self.counts.since), self.schedule.count_nodes
        return np.unique(nodes[is_total if is_total.any() else nodes > 0])

    @cached_property
    def mean_covariates(self) -> Array:
        """The mean of each driver in the table's units: per step for an amount, and per row otherwise."""
        per_step, per_row = self.schedule.covariates[:-1].mean(axis=0), self.forcing.values.mean(axis=0)
        return np.where(self.forcing.is_amount, per_step, per_row)

    @cached_property
    def intercepts(self) -> dict[str, Node]:
        signed = tuple(parameter.name for parameter in self.space.all if not parameter.logarithmic)
        return {name: rest for name, rest in intercepts(self.model, signed).items() if name in self.space.names}

    @cached_property
    def noise_groups(self) -> list[tuple[list[int], list[int]]]:
        """The groups of surveys that have free noise terms in common, each with those terms."""
        terms = [self.space.dependencies(one.noise, self.process_noise.get(one.target)) for one in self.surveys]
        return connected([[column for column in own if self.space.free[column].is_noise] for own in terms])

    @cached_property
    def noise_group_of_counts(self) -> Array:
        numbers = np.empty(len(self.surveys), int)
        for number, (surveys, _) in enumerate(self.noise_groups):
            numbers[surveys] = number
        return numbers[self.counts.survey]

    @cached_property
    def structure(self) -> tuple[object, ...]:
        """A key that is equal for sites whose parameters and noise terms are worked out in the same way."""
        surveys = tuple((one.target, one.family, one.noise, *one.known) for one in self.surveys)
        parameters = tuple((one.name, one.is_free, one.logarithmic, one.tie) for one in self.space.all)
        drivers = self.forcing.drivers, self.forcing.multiplying
        sigmas = [*self.process_noise.values(), *(one.noise for one in self.surveys)]
        varies = any(sigma and sigma.value not in self.space.row for sigma in sigmas)
        rows = varies and (len(self.schedule.times), self.counts.survey.tobytes())
        return self.model, self.tails, surveys, parameters, tuple(self.process_noise.items()), drivers, rows

    def process_sigmas(self, values: Array, covariates: Array, time: Array) -> Array:
        """The sigma `[state, ..., set]` of the noise in a step that starts at that time, under `[driver, ..., set]`."""
        named = self.forcing.applied(self.space.by_name(values), covariates) | {"t": time}
        shape = np.broadcast_shapes(np.shape(time), values.shape[1:])
        return np.array([np.broadcast_to(evaluate(sigma, named), shape) for sigma in self.process_noise.values()])

    def with_counts(self, counts: Counts, sizes: dict[str, float], schedule: Schedule, space: Space) -> Site:
        """The site with other values of its counts. What does not depend on those is not worked out again."""
        site = replace(self, counts=counts, sizes=sizes, schedule=schedule, space=space)
        vars(site).update((name, getattr(self, name)) for name in _WHATEVER_THE_COUNTS)
        return site

    def first_part(self, share: float) -> Site:
        """The site with only that share of its schedule after the first count."""
        first = int(self.schedule.count_nodes[0])
        schedule = self.schedule.first(first + int(share * (len(self.schedule.times) - first)) + 1)
        return replace(self, schedule=schedule, counts=self.counts.at(slice(len(schedule.targets))))


@dataclass(frozen=True, eq=False)
class Design:
    sites: tuple[Site, ...]
    space: Space  # of every site, with each site's own parameters written `K[north]`
    request: Request
    names: tuple[str, ...]  # all that an option may set
    ties: dict[str, str]  # as they were given
    notices: tuple[Notice, ...]  # how the table was interpreted
    label: str  # for people: nothing depends on it

    @property
    def model(self) -> Definition:
        return self.sites[0].model

    @property
    def error(self) -> ErrorModel:
        return self.request.error

    @property
    def tails(self) -> Tails:
        return self.sites[0].tails

    @property
    def noise(self) -> str:
        """The error model and its tails, in words."""
        return f"{self.error.name} error{self.tails.mark}"

    @property
    def allows_both_noises(self) -> bool:
        """Whether its uncertainty allows for process noise and counting error, since no one error model was named.

        Compartments get no process noise that was not fitted to them: noise in each would make and lose individuals.
        """
        options = self.request.options
        is_exact = not (self.model.is_population or options.error) and options.has_other_families
        return bool(self.model.states) and len(options.error) != 1 and not is_exact

    @property
    def has_stated_priors(self) -> bool:
        return any(parameter.prior for parameter in self.space.free)

    @property
    def is_joint(self) -> bool:
        return self.sites[0].name is not None

    @property
    def site(self) -> Site:
        (only,) = self.sites
        return only

    @cached_property
    def surveys(self) -> tuple[Survey, ...]:
        """Each counted series, as the first site that has it surveys it."""
        found = {survey.target: survey for site in self.sites[::-1] for survey in site.surveys}
        return tuple(found[name] for name in self.model.countable if name in found)

    @cached_property
    def n(self) -> int:
        return sum(len(site.counts) for site in self.sites)

    @cached_property
    def columns(self) -> dict[str, str]:
        """The counted column of each state or observable, with both names qualified by their site."""
        return {site.qualified(one.target): site.qualified(one.column) for site in self.sites for one in site.surveys}

    def name_at(self, site: Site, parameter: str) -> str:
        return site.names.get(parameter, parameter)

    @cached_property
    def rows(self) -> list[Array]:
        """For each site, where its parameters lie among the design's."""
        rows = ([self.space.row[self.name_at(site, name)] for name in site.space.row] for site in self.sites)
        return [np.array(own, dtype=int) for own in rows]

    @cached_property
    def coordinates(self) -> list[Array]:
        """For each site, where its free parameters lie among the design's."""
        pairs = zip(self.sites, self.rows, strict=True)
        return [np.searchsorted(self.space.free_rows, rows[site.space.free_rows]) for site, rows in pairs]

    def by_site(self, values: Array) -> list[tuple[Site, Array]]:
        """Each site with its rows of `[parameter, set]`."""
        return [(site, values[rows]) for site, rows in zip(self.sites, self.rows, strict=True)]

    def part(self, site: Site) -> Design:
        """The design of that site alone, in which the shared parameters are free like its own."""
        return replace(self, sites=(replace(site, name=None, names={}),), space=site.space)

    @cached_property
    def key(self) -> str:
        """A hash that is equal for two designs with the same likelihood and priors, however they were requested."""
        parts: list[bytes] = []
        _add_content((self.error, self.sites, self.space), parts)
        return hashlib.sha256(b"".join(parts)).hexdigest()


def connected(uses: Sequence[Sequence[int]]) -> list[tuple[list[int], list[int]]]:
    """The connected components of members that use something in common: their numbers, and all that they use."""
    groups: list[tuple[list[int], list[int]]] = []
    for number, own in enumerate(uses):
        joined = [group for group in groups if set(group[1]) & set(own)]
        members = [member for group in joined for member in group[0]]
        groups = [group for group in groups if group not in joined]
        groups.append(([*members, number], sorted({*own, *(used for group in joined for used in group[1])})))
    return groups


def _add_content(value: Any, parts: list[bytes]) -> None:
    """Serialise every field, however deep, so that none is left out of a key. Each follows its length."""
    if isinstance(value, np.ndarray):
        parts += (b"%d:" % value.nbytes, value.tobytes())
    elif isinstance(value, Counts):
        parts.append(_content_of(value))
    elif isinstance(value, frozenset):
        _add_content(tuple(sorted(value)), parts)
    elif (names := _fields_of(value.__class__)) or isinstance(value, _NESTED):
        members = value.items() if isinstance(value, dict) else value
        items = [getattr(value, name) for name in names] if names else members
        parts.append(b"%d(" % len(items))
        for item in items:
            _add_content(item, parts)
    else:
        text = repr(value.key if isinstance(value, _KEYED) else value).encode(errors="backslashreplace")
        parts += (b"%d:" % len(text), text)


@lru_cache(maxsize=16)
def _content_of(counts: Counts) -> bytes:
    """The hash of the counts, cached because the models of one comparison share them."""
    parts: list[bytes] = []
    _add_content(tuple(getattr(counts, item.name) for item in fields(counts)), parts)
    return hashlib.sha256(b"".join(parts)).digest()


_NESTED, _KEYED = (tuple, dict), (Census, Definition, Space)


@cache
def _fields_of(kind: type) -> list[str]:
    return [item.name for item in fields(kind)] if is_dataclass(kind) and not issubclass(kind, _KEYED) else []
