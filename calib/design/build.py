"""Building a design from a census, a model and options."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from calib.data.census import Census
from calib.data.loading import Source
from calib.design.columns import Binding, bind
from calib.design.design import Design, Request, Site
from calib.design.flows import without_totals_at_the_start
from calib.design.forcing import Forcing, standardise
from calib.design.known_errors import by_series, drop_zero_effort, unused_error_notices
from calib.design.names import new_parameter
from calib.design.overrides import at_site, names_any, split_site
from calib.design.priors import read_prior
from calib.design.sharing import alone_without_unused, joined, with_levels_as_sites
from calib.design.site_data import read_site_data
from calib.design.sites import SiteBuilder
from calib.design.tied import Ties
from calib.errors import InputError, unknown
from calib.models.definition import Definition
from calib.models.lint import lint
from calib.models.registry import NULL_MODEL
from calib.models.syntax import names_in
from calib.noise.error_models import ERROR_MODELS, OBSERVATION, ErrorModel
from calib.noise.tails import NORMAL, TAILS, Tails
from calib.options import Options
from calib.support.notices import Notice
from calib.support.wording import listed


def read_census(source: Source, options: Options, models: Sequence[Definition] = ()) -> Census:
    mentioned = [*filter(None, [options.prey, options.predator]), *options.observe.values(), *options.by]
    mentioned += [text.partition(":")[0] for texts in options.covariates.values() for text in texts]
    return Census.read(source, options, options.window, mentioned, options.by, needs_time(models))


def needs_time(models: Sequence[Definition]) -> bool:
    """Whether a table needs a time column: it does unless all the models are curves that do not read `t`."""
    return not models or any(one.states or "t" in names_in(*one.structure.observables.values()) for one in models)


def noise_models(model: Definition, options: Options) -> list[tuple[ErrorModel, Tails]]:
    """The error models and tails to fit. By default, families other than the lognormal get no process noise."""
    has_all = model.states and not options.has_other_families
    errors = [ERROR_MODELS[name] for name in options.error or (ERROR_MODELS if has_all else [OBSERVATION.name])]
    asked = [TAILS[name] for name in options.tails] or [NORMAL]
    return [(error, tails) for error in errors for tails in (asked if error.has_process_noise else [NORMAL])]


def check_tails_are_used(asked: Sequence[str], used: Iterable[Tails]) -> None:
    if unused := set(asked) - {NORMAL.name, *(tails.name for tails in used)}:
        raise InputError(
            f"--tails {unused.pop()} shapes process noise, so it cannot go with observation error alone. "
            "Add --error state-space"
        )


def build(request: Request, *, among_others: bool = False) -> Design:
    """Build the design, with a site for each group. `among_others` ignores options for parameters that it lacks."""
    options, binding = request.options, bind(request.census, request.model, request.options)
    model = binding.model
    if options.origin is not None and not needs_time([model]) and not among_others:
        raise InputError(
            f"--origin cannot go with {model.name}, a curve that has no initial values and does not read t"
        )
    for option in ("effort", "trials"):
        named = by_series(model, binding.columns, option, getattr(options, option))
        counted = {binding.columns[target]: text for target, text in named.items()}
        request = replace(request, census=drop_zero_effort(request.census, counted)) if counted else request
    census, first_totals = without_totals_at_the_start(request.census, binding, options)
    site_data, left_out = read_site_data(request := replace(request, census=census), binding)
    options = with_levels_as_sites(options, {one.name: one.census for one in site_data if one.name})
    builder, common = SiteBuilder(replace(request, options=options), binding, site_data), at_site(options, None)
    forcings = standardise([Forcing.gather(one.census, binding, one.times[0], one.last, common) for one in site_data])
    sites, ties, site_notices = zip(*map(builder.site, site_data, forcings), strict=True)

    known = [*builder.names, *binding.written_in, *(name for own in ties for name in (*own.new, *own.texts))]
    _check_sites(options, [*(one.name for one in site_data), *left_out])
    stray = [key for key in (*options.overridden, *options.share) if not names_any(key, known)]
    if stray and not among_others:
        where = f"{request.model.name} under {request.error.name} error"
        raise InputError(f"{where}: {unknown('parameter', stray[0], known)}")
    if not site_data[0].name:
        sites = (alone_without_unused(sites[0]),)
        space = sites[0].space
    else:
        written_in = {name: model.structure.expressions[name] for name in binding.written_in}
        sites, space = joined(sites, written_in | ties[0].varying, options)
    for parameter in space.all:
        if parameter.prior:
            read_prior(parameter)  # a mistake in one should not wait for the end of the search
    _check_ties(request, binding, ties)

    notices = [*lint(request.model, model.parameters, options.overridden), *binding.notices, *first_totals]
    notices += [new_parameter(name, model) for own in ties for name in own.new if name not in model.spec.parameters]
    notices += [Notice("site left out", f"{reason}, so that site is left out.") for reason in left_out.values()]
    notices += [*(notice for own in site_notices for notice in own), *_step_notices(sites[0])]
    notices += unused_error_notices(request.census, binding, sites[0].surveys, options.se.values(), forcings[0].columns)
    label = base_label(request, [f"{link.target}~{link.label}" for link in binding.links], bool(binding.removals))
    names = tuple(dict.fromkeys(known))
    return Design(sites, space, request, names, ties[0].texts, tuple(dict.fromkeys(notices)), label)


def variant(
    design: Design,
    model: Definition | None = None,
    error: ErrorModel | None = None,
    tails: Tails | None = None,
    **changes: Any,
) -> Design:
    """A related design for the same counts, under those of the options that apply to it."""
    request, error = design.request, error or design.error
    options = request.options.but(**same_columns(design, model) | changes)
    tails = (tails or request.tails) if error.has_process_noise else NORMAL
    changed = replace(request, model=model or request.model, error=error, options=options, tails=tails)
    return build(changed, among_others=True)


def alone(design: Design, site: Site) -> Design:
    """The design of one site of a joint design, as if the others did not exist."""
    step = site.interval if design.model.kind == "map" else None
    options = with_levels_as_sites(design.request.options, {str(site.name): site.census})
    counted = {*site.counts.columns, *site.counts.columns.values()}
    tables = {
        key: table and {k: v for k, v in table.items() if k in counted} for key, table in same_columns(design).items()
    }
    options = at_site(options, site.name).but(**tables, step=step, by=[], share=[])
    return build(replace(design.request, census=site.census, options=options), among_others=True)


def same_columns(design: Design, model: Definition | None = None) -> dict[str, Any]:
    """The options that give a model this design's surveys, whichever it would choose for itself."""
    model, request, surveys = model or design.model, design.request, design.surveys
    renamed = {design.model.roles.get(role): target for role, target in model.roles.items()}
    columns = {survey.target: survey.column for survey in surveys}
    errors = by_series(design.model, columns, "se", request.options.se)
    efforts = {survey.column: survey.effort_column for survey in surveys if survey.effort_column}
    return {
        "prey": None,
        "predator": None,
        "observe": {renamed.get(target, target): column for target, column in columns.items()},
        "family": {survey.column: survey.family.name for survey in surveys},
        "se": {columns[target]: text for target, text in errors.items()},
        "effort": efforts,
        "trials": {survey.column: survey.trials_column for survey in surveys if survey.trials_column},
    }


def base_label(request: Request, links: Iterable[str], removing: bool) -> str:
    is_constant = request.model.name == NULL_MODEL and not request.error.has_process_noise
    parts = [f"{NULL_MODEL} (constant mean)" if is_constant else request.model.name, *links]
    if removing or (request.model.name == NULL_MODEL and request.model.spec.removals):
        parts.append("removals")
    if request.options.add:
        parts.append("releases")
    return " + ".join(parts) + request.tails.mark


def _check_sites(options: Options, sites: Sequence[str | None]) -> None:
    if options.share and not options.by:
        raise InputError("--share needs --by, the column that tells the sites apart")
    for key in options.overridden:
        if (site := split_site(key)[1]) and site not in sites:
            known = unknown("site", site, [*filter(None, sites)]) if any(sites) else "a site needs --by and --share"
            raise InputError(f"in {key}: {known}")


def _check_ties(request: Request, binding: Binding, ties: Sequence[Ties]) -> None:
    options, time = request.options, str(request.census.whole.index.name).lower()
    added = [name for name in binding.model.parameters if binding.written_in and name not in request.model.parameters]
    for name in (*added, *(name for own in ties for name in own.new)):
        if name.lower() == time and name not in (*options.overridden, *binding.model.spec.parameters):
            raise InputError(f"a tie cannot read the time column, {name}. Write t for the time since the start")
    changing = {*binding.written_in, *(name for own in ties for name in own.varying)}
    tied = changing.union(*(own.constant for own in ties))
    for flag, table, names in (("--prior", options.priors, tied), ("--bound", options.bounds, changing)):
        if both := names & table.keys():
            name = min(both)
            or_free = "" if name in options.fix else f", or free {name} with --start"
            advice = f"Set the parameters in that expression{or_free}"
            raise InputError(f"{name} is tied to an expression, so {flag} cannot go with it. {advice}")


def _step_notices(site: Site) -> Iterator[Notice]:
    if site.model.kind != "map":
        return
    if abs(site.interval - 1) > 1e-5:
        yield Notice("step", f"A step of a difference equation lasts {site.interval:.4g} here. --step changes that.")
    forcing = site.forcing
    levels = [one.column for one, is_amount in zip(forcing.drivers, forcing.is_amount, strict=True) if not is_amount]
    if levels and not 1 / 1.5 < site.interval / forcing.row_gap < 1.5:
        effect = "the rows between are not used" if site.interval > forcing.row_gap else "several read the same row"
        yield Notice("rows and steps", f"Each step reads one row of {listed(dict.fromkeys(levels))}, so {effect}.")
    if forcing.named and (site.counts.times - site.count_node_times).max() > 1e-6 * site.interval:
        text = "The steps start with the catches. A count between two steps reads the stock at the earlier one."
        yield Notice("counts between steps", text, "note")
