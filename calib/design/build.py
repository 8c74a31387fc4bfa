"""A census, a model and options to a design."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib._notices import Notice
from calib.data.census import Census
from calib.data.loading import Source
from calib.design.columns import Binding, bind
from calib.design.design import Design, Request, Site
from calib.design.forcing import Forcing
from calib.design.parameters import list_parameters, natural_sizes, parameter_names, process_noise
from calib.design.priors import read_prior
from calib.design.space import Space
from calib.design.surveys import Counts, Survey
from calib.design.timeline import Timeline, census_interval
from calib.errors import InputError, unknown
from calib.models.definition import Definition
from calib.models.registry import NULL_MODEL
from calib.noise.error_models import ERROR_MODELS, OBSERVATION, ErrorModel
from calib.noise.families import find_family
from calib.options import Options


class UnsuitedErrorModel(InputError):
    """These counts, or this family, rule out the error model. Another may work."""


def read_census(source: Source, options: Options, by: Sequence[str] = ()) -> Census:
    mentioned = [*filter(None, [options.prey, options.predator]), *options.observe.values(), *by]
    return Census.read(source, options, options.window, mentioned, by)


def error_models(model: Definition, options: Options) -> list[ErrorModel]:
    """Those asked for, or else all that suit the model and the family."""
    if options.error:
        return [ERROR_MODELS[name] for name in options.error]
    return list(ERROR_MODELS.values()) if model.states and find_family(options.family).filters else [OBSERVATION]


def build(request: Request, *, among_others: bool = False) -> Design:
    """`among_others` passes over what the options say of parameters that this design lacks."""
    census, error, options = request.census, request.error, request.options
    binding = bind(census, request.model, options)
    counts = Counts.of([Survey.read(census, column, name, error, options) for name, column in binding.columns.items()])
    _check_error_model(binding.model, counts, error)
    names = parameter_names(binding, error, options)
    if among_others:
        request = replace(request, options=options.overriding_only(names))
    for name in request.options.overridden:
        if name not in names:
            raise InputError(f"{request.model.name} under {error.name} error: {unknown('parameter', name, names)}")
    site = _site(request, binding, counts)
    links = [f"{link.target}~{link.label}" for link in binding.links]
    notices = (*binding.notices, *_notices(site))
    return Design(site, request, notices, plain_label(site.model.name, error, links, bool(binding.removals)))


def variant(design: Design, model: Definition | None = None, error: ErrorModel | None = None, **changes: Any) -> Design:
    """A related design for the same counts, which keeps those overrides that apply to it."""
    request = design.request
    options = request.options.but(**same_columns(design, model) | changes)
    changed = replace(request, model=model or request.model, error=error or request.error, options=options)
    return build(changed, among_others=True)


def same_columns(design: Design, model: Definition | None = None) -> dict[str, Any]:
    """Options that give a model these same counts, whatever it would choose for itself."""
    model = model or design.model
    renamed = {design.model.roles.get(role): target for role, target in model.roles.items()}
    observe = {renamed.get(target, target): column for target, column in design.counts.columns.items()}
    return {"prey": None, "predator": None, "observe": observe}


def plain_label(model: str, error: ErrorModel, links: Iterable[str], removing: bool) -> str:
    name = f"{model} (constant mean)" if model == NULL_MODEL and not error.has_process_noise else model
    return " + ".join([name, *links, *["removals"] * removing])


def _site(request: Request, binding: Binding, counts: Counts) -> Site:
    census, error, options, model = request.census, request.error, request.options, binding.model
    interval = census_interval(counts.distinct_times, model.kind == "map", options.step)
    forcing = Forcing.gather(census, binding, counts.times[0], counts.times[-1], options)
    sizes = natural_sizes(binding, counts, forcing, interval, options)
    space = Space(list_parameters(census, binding, counts, sizes, interval, error, options))
    for parameter in space.all:
        if parameter.prior:
            read_prior(parameter)  # a mistake in one should not wait for the end of the search
    schedule = Timeline(model, forcing, interval).for_counts(counts, exact_counts=not error.has_counting_error)
    for survey in counts.surveys:
        survey.check_family()
    return Site(census, model, counts, process_noise(model, error), forcing, interval, schedule, sizes, space)


def _check_error_model(model: Definition, counts: Counts, error: ErrorModel) -> None:
    unfiltered = [f"the {survey.family.name} family" for survey in counts.surveys if not survey.family.filters]
    for what in (unfiltered if model.states else ["a response curve"]) if error.has_process_noise else ():
        raise UnsuitedErrorModel(f"{what} goes with observation error only, not with {error.name} error")
    if not error.has_counting_error and counts.replicated:
        column, time = counts.replicated
        raise UnsuitedErrorModel(
            f"process error takes each count as exact, so it cannot hold replicates ({column} has several at "
            f"{time:g}). Use observation or state-space error"
        )


def _notices(site: Site) -> Iterator[Notice]:
    yield from site.forcing.notices
    for survey in site.surveys:
        yield from survey.notices(site.census)
    if site.model.kind == "map" and not np.isclose(site.interval, 1):
        yield Notice("step", f"A step of a difference equation lasts {site.interval:.4g} here. --step changes that.")
