"""The models that a user names, each with the options that apply to it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from calib.data.census import Census
from calib.design.build import check_tails_are_used, noise_models
from calib.design.columns import bind, series_columns, spare_columns
from calib.design.known_errors import families_of
from calib.design.names import with_column_covariates
from calib.design.overrides import mentioned_names, names_any
from calib.design.parameters import parameter_names
from calib.design.series_choice import unused_column_notices
from calib.errors import InputError, unknown
from calib.models.definition import Definition
from calib.models.lint import lint
from calib.models.registry import ModelLike, find_model, library_model, library_names
from calib.noise.tails import FREEDOM
from calib.options import Options
from calib.support.notices import Notice
from calib.support.wording import listed

Entry = ModelLike | Mapping[str, Any]  # a table is a model with options of its own


@dataclass(frozen=True)
class ModelChoice:
    model: Definition
    options: Options
    own: dict[str, Any] = field(default_factory=dict)  # the options given for it alone, but for the kind of noise
    is_named: bool = True  # by the user, and not merely a library model that suits the columns


def model_choices(
    census: Census, entries: Sequence[Entry], shared: Options, with_library: bool
) -> tuple[list[ModelChoice], list[Notice]]:
    """The models to fit, each with its options. `with_library` adds every library model that suits the columns."""
    choices, notices = _suitable(census, shared) if with_library else ([], [])
    choices += [_read_entry(entry, shared) for entry in entries]
    if choices[1:]:
        choices = [replace(one, options=_without_foreign_drivers(one, shared)) for one in choices]
    _check_options_are_used(census, choices, shared)
    return choices, notices


def resolved(entry: Entry) -> dict[str, Any]:
    """The entry as a table, with its model read."""
    table = dict(entry) if isinstance(entry, Mapping) else {"model": entry}
    return table | {"model": find_model(table["model"])} if "model" in table else table


def _read_entry(entry: Entry, shared: Options) -> ModelChoice:
    if not isinstance(entry, Mapping):
        return ModelChoice(find_model(entry), shared)
    if "model" not in entry:
        raise InputError("a variant needs a model, as in {'model': 'logistic', 'covariates': {'r': 'snow'}}")
    if not isinstance(as_written := entry.get("as_written", False), bool):
        raise InputError(f"as_written is true or false, not {as_written!r}")
    if as_written:
        shared = shared.but(covariates={}, removals={}, add={}, fix={})
    changes = Options.check({key: value for key, value in entry.items() if key not in ("model", "as_written")})
    for key in changes:
        if Options.declared()[key].shared:
            raise InputError(f"a variant cannot set {key}, because every model must see the same table")
    own = {key: value for key, value in changes.items() if key not in ("error", "tails")}
    return ModelChoice(
        find_model(entry["model"]), shared.overlaid(changes), own | ({"as_written": True} if as_written else {})
    )


def _suitable(census: Census, options: Options) -> tuple[list[ModelChoice], list[Notice]]:
    """The library's models of exactly these series, and notices of the columns chosen."""
    spare = spare_columns(census, options)
    series = series_columns(census, options, spare)
    chosen = listed(f"{column} as {state}" for state, column in series.items())
    series = {"N": next(iter(series.values()))} if len(series) == 1 else series
    choices = []
    for model in map(library_model, library_names()):
        spec = model.spec
        roles = dict(zip(("N", "P"), model.roles.values(), strict=False)) if set(series) <= {"N", "P"} else {}
        observe = {roles.get(state, state): column for state, column in series.items()}
        if set(model.visible) == set(observe) and not (spec.skip_in_compare or spec.covariates or spec.each_series):
            choices.append(ModelChoice(model, options.but(prey=None, predator=None, observe=observe), is_named=False))
    if not choices:
        raise InputError(f"no library model has exactly the states {listed(series)}: name the models to compare")
    if options.observe or (options.prey and options.predator):
        return choices, []
    unused = unused_column_notices(census, [column for column in spare if column not in series.values()], options)
    return choices, [Notice("columns chosen", f"Using {chosen}.", "note"), *unused]


def _without_foreign_drivers(choice: ModelChoice, shared: Options) -> Options:
    """A model's options, less the covariates, removals and releases given for all models whose target it lacks."""
    model, own = choice.model, choice.options

    def applying(table: dict[str, Any], for_all: dict[str, Any], targets: Sequence[str]) -> dict[str, Any]:
        return {name: value for name, value in table.items() if name in targets or name not in for_all}

    return own.but(
        covariates=applying(own.covariates, shared.covariates, (*model.parameters, *model.structure.covariates)),
        removals=applying(own.removals, shared.removals, model.states),
        add=applying(own.add, shared.add, model.states),
    )


def _check_options_are_used(census: Census, choices: list[ModelChoice], shared: Options) -> None:
    """Refuse an option that applies to no model."""
    everywhere: dict[str, None] = {}
    check_tails_are_used(shared.tails, [tails for one in choices for _, tails in noise_models(one.model, one.options)])
    for one in choices:
        model, own = one.model, one.options
        try:
            binding = bind(census, model, own)
            families = families_of(binding, own)
        except InputError:
            if len(choices) == 1:
                raise
            everywhere |= dict.fromkeys(model.parameters)
            continue
        errors, tails = zip(*noise_models(model, own), strict=True)
        check_tails_are_used(own.tails if own.tails != shared.tails else [], tails)
        counting = any(error.has_counting_error for error in errors)
        noisy = [name for name in families if families[name].has_sigma and (counting or name not in model.states)]
        names = parameter_names(binding, any(error.has_process_noise for error in errors), noisy, tails)
        names += [*binding.written_in, *mentioned_names(model, own)]
        for key in (*own.overridden, *own.share):
            if not names_any(key, names) and key not in (*shared.overridden, *shared.share):
                raise InputError(f"{model.name}: {unknown('parameter', key, names)}")
        everywhere |= dict.fromkeys([*names, *binding.model.structure.covariates])
    check_names([*shared.overridden, *shared.share, *shared.covariates], list(everywhere))
    states = dict.fromkeys(state for one in choices for state in one.model.states)
    for option in ("removals", "add"):
        if stray := getattr(shared, option).keys() - states:
            raise InputError(f"{option}: {unknown('state', stray.pop(), states)}")


def check_names(keys: Iterable[str], names: Sequence[str]) -> None:
    for key in keys:
        if key == FREEDOM and key not in names:
            raise InputError(f"{FREEDOM} belongs to Student-t noise: give --tails student")
        if not names_any(key, names):
            raise InputError(unknown("parameter", key, names))


def lint_models(census: Census, choices: Iterable[ModelChoice]) -> Iterator[Notice]:
    """The lint notices of each model, which are given once for all groups."""
    for one in choices:
        model, _ = with_column_covariates(census, one.model, one.options)
        yield from lint(one.model, model.parameters, one.options.overridden)


def fits_jointly(options: Options, entries: Sequence[Entry]) -> bool:
    """Whether the groups of `by` are the sites of one fit, and not censuses of their own."""
    return bool(options.share or any(isinstance(entry, Mapping) and "share" in entry for entry in entries))


def settled_roles(
    census: Census, options: Options, models: Iterable[Definition]
) -> tuple[dict[str, str], list[Notice]]:
    """The prey and predator columns for all groups, which would otherwise change with each group's numbers."""
    models = list(models)
    spare, states = spare_columns(census, options), {state for model in models for state in model.countable}
    if options.observe or states & set(spare) or any(model.structure.covariates for model in models):
        return {}, []
    wanted = max((len(model.roles) for model in models), default=2)
    roles = series_columns(census, options, spare, wanted) if wanted and spare else {}
    if len(roles) != 2:
        return {}, []
    chosen = listed(f"{column} as {state}" for state, column in roles.items())
    notices = [Notice("columns chosen", f"Using {chosen} in every group.", "note")]
    # A model of one species takes the column that was named.
    settled = {} if options.predator and not options.prey else {"prey": roles["N"], "predator": roles["P"]}
    return settled, [] if options.prey and options.predator else notices
