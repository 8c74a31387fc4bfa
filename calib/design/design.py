"""One model, one census and one error model, assembled into everything that inference needs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from calib._wording import counted, figure, listed
from calib.data.census import Census
from calib.data.doubts import doubts_about
from calib.data.loading import Source
from calib.design.columns import bind
from calib.design.forcing import Drivers
from calib.design.parameters import list_parameters, natural_sizes, parameter_names
from calib.design.priors import read_prior
from calib.design.space import Space
from calib.design.surveys import Counts
from calib.design.timeline import Timeline, census_interval
from calib.errors import InputError, unknown
from calib.likelihood.evaluate import Likelihood
from calib.models.definition import Definition
from calib.models.registry import NULL_MODEL
from calib.models.scales import intercepts
from calib.models.syntax import Node
from calib.options import ERRORS, Settings


class UnsuitedErrorModel(InputError):
    """These counts, or this family, rule out the error model. Another may work."""


def read_census(source: Source, settings: Settings, by: Sequence[str] = ()) -> Census:
    mentioned = [*filter(None, [settings.prey, settings.predator]), *settings.observe.values(), *by]
    return Census.read(source, settings, settings.window, mentioned, by)


def allowed_errors(model: Definition, family: str) -> tuple[str, ...]:
    return ERRORS if family == "lognormal" and model.kind != "curve" else ERRORS[:1]


class Case:
    def __init__(self, census: Census, model: Definition, error: str, settings: Settings) -> None:
        self.census, self.given_model, self.error, self.settings = census, model, error, settings
        self.binding = binding = bind(census, model, settings)
        self.model = binding.model
        self.counts = counts = Counts.gather(census, binding)
        self._check_error_model()
        names = parameter_names(binding, error, settings.family)
        for name in settings.overridden:
            if name not in names:
                raise InputError(f"{model.name} under {error} error: {unknown('parameter', name, names)}")

        self.interval = interval = census_interval(counts.distinct_times, model.kind == "map", settings.step)
        drivers = Drivers.gather(census, binding, counts.times[0], counts.times[-1], settings.fill)
        self.sizes = natural_sizes(binding, counts, drivers, interval, settings)
        self.space = space = Space(list_parameters(census, binding, counts, self.sizes, interval, error, settings))
        multiplying = tuple(space.all[space.row[link.target]].logarithmic for link in binding.links)
        self.timeline = Timeline(binding, drivers, interval, multiplying)
        for parameter in space.all:
            if parameter.prior:
                read_prior(parameter)  # a mistake in one should not wait for the end of the search
        schedule = self.timeline.for_counts(counts, exact_counts=error == "process")
        self.likelihood = Likelihood(self.model, schedule, counts, space, settings.family)

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.census, self.given_model, self.error, self.settings)

    def variant(self, model: Definition | None = None, error: str | None = None, **changes: Any) -> Case:
        """A related problem, which keeps those overrides that apply to it."""
        model, error = model or self.given_model, error or self.error
        settings = self.settings.but(**changes)
        names = parameter_names(bind(self.census, model, settings), error, settings.family)
        return Case(self.census, model, error, settings.overriding_only(names))

    def opening(self, share: float) -> Likelihood:
        """The likelihood of the first part of the census."""
        schedule = self.likelihood.schedule.first(int(share * len(self.likelihood.schedule.times)) + 1)
        return Likelihood(
            self.model, schedule, self.counts.opening(len(schedule.targets)), self.space, self.settings.family
        )

    def pinned_columns(self, model: Definition | None = None) -> dict[str, Any]:
        """Settings that give a variant these same counts, whatever it would choose for itself."""
        model = model or self.model
        renamed = {self.model.roles.get(role): target for role, target in model.roles.items()}
        observe = {renamed.get(target, target): column for target, column in self.counts.columns.items()}
        return {"prey": None, "predator": None, "observe": observe}

    @cached_property
    def intercepts(self) -> dict[str, Node]:
        signed = [parameter.name for parameter in self.space.all if not parameter.logarithmic]
        return {name: rest for name, rest in intercepts(self.model, signed).items() if name in self.space.names}

    @property
    def identity(self) -> str:
        """Equal for two cases on one census that have the same likelihood, however they were asked for."""
        binding, settings = self.binding, self.settings
        wiring = (binding.columns, binding.named, binding.links, binding.removals, settings.fill, self.interval)
        return repr((self.model.key, self.error, settings.family, wiring, self.space.all))

    @property
    def label(self) -> str:
        links = [f"{link.target}~{link.label}" for link in self.binding.links]
        return label(self.model.name, self.error, links, bool(self.binding.removals))

    @cached_property
    def notes(self) -> list[str]:
        """How the table was interpreted."""
        notes = [*self.binding.notes, *self.timeline.drivers.notes]
        counts = self.counts
        notes += [doubt for column in counts.columns.values() for doubt in doubts_about(self.census.counts(column))]
        for target, column in counts.columns.items() if self.settings.family == "lognormal" else ():
            zeros = (counts.targets == target) & (counts.values == 0)
            if zeros.any():
                notes.append(
                    f"{column} has {counted(int(zeros.sum()), 'zero')} ({listed(counts.times[zeros], 6)}), treated as "
                    f"censored: below {figure(counts.positive[zeros][0])}, half its smallest positive count."
                )
        if self.model.kind == "map" and not np.isclose(self.interval, 1):
            notes.append(f"A step of a difference equation lasts {self.interval:.4g} here. --step changes that.")
        return notes

    def _check_error_model(self) -> None:
        if self.error not in allowed_errors(self.model, self.settings.family):
            what = "a response curve" if self.model.kind == "curve" else f"the {self.settings.family} family"
            raise UnsuitedErrorModel(f"{what} goes with observation error only, not with {self.error} error")
        if self.error == "process" and self.counts.replicated:
            column, time = self.counts.replicated
            raise UnsuitedErrorModel(
                f"process error takes each count as exact, so it cannot hold replicates ({column} has several at "
                f"{time:g}). Use observation or state-space error"
            )


def label(model: str, error: str, links: Iterable[str], removing: bool) -> str:
    name = f"{model} (constant mean)" if model == NULL_MODEL and error == "observation" else model
    return " + ".join([name, *links, *["removals"] * removing])
