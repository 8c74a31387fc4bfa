"""The models that a user names, each with the options that apply to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from calib._notices import Notice
from calib._wording import listed
from calib.data.census import Census
from calib.design.build import error_models
from calib.design.columns import bind, series_columns, spare_columns
from calib.design.parameters import parameter_names
from calib.errors import InputError, unknown
from calib.models.definition import Definition
from calib.models.registry import ModelLike, find_model, library_names
from calib.options import Options

Entry = ModelLike | Mapping[str, Any]  # a table is a model with options of its own


@dataclass(frozen=True)
class Asked:
    model: Definition
    options: Options
    own: dict[str, Any] = field(default_factory=dict)  # what was said for it alone, but for the error model


def asked_models(
    census: Census, entries: Sequence[Entry], shared: Options, with_library: bool
) -> tuple[list[Asked], list[Notice]]:
    """`with_library` adds every library model that suits the columns."""
    asked, notices = _suitable(census, shared) if with_library else ([], [])
    asked += [_read_entry(entry, shared) for entry in entries]
    if asked[1:]:
        asked = [Asked(one.model, _without_foreign_drivers(one, shared), one.own) for one in asked]
    _check_options_are_used(census, asked, shared)
    return asked, notices


def _read_entry(entry: Entry, shared: Options) -> Asked:
    if not isinstance(entry, Mapping):
        return Asked(find_model(entry), shared)
    if "model" not in entry:
        raise InputError("a variant needs a model, as in {'model': 'logistic', 'covariates': {'r': 'snow'}}")
    changes = Options.check({key: value for key, value in entry.items() if key != "model"})
    for key in changes:
        if Options.declared()[key].shared:
            raise InputError(f"a variant cannot set {key}, because every model must see the same table")
    own = {key: value for key, value in changes.items() if key != "error"}
    return Asked(find_model(entry["model"]), shared.overlaid(changes), own)


def _suitable(census: Census, options: Options) -> tuple[list[Asked], list[Notice]]:
    """The library's models of exactly these series."""
    series = series_columns(census, options, spare_columns(census, options))
    chosen = Notice(
        "columns chosen", f"Using {listed(f'{name} as {state}' for state, name in series.items())}.", "note"
    )
    series = {"N": next(iter(series.values()))} if len(series) == 1 else series
    asked = []
    for model in map(find_model, library_names()):
        spec = model.spec
        roles = dict(zip(("N", "P"), model.roles.values(), strict=False)) if set(series) <= {"N", "P"} else {}
        observe = {roles.get(state, state): column for state, column in series.items()}
        visible = {name for name in model.countable if name not in spec.hidden}
        if visible == set(observe) and not (spec.skip_in_compare or spec.covariates or spec.each_series):
            asked.append(Asked(model, options.but(prey=None, predator=None, observe=observe)))
    if not asked:
        raise InputError(f"no library model has exactly the states {listed(series)}: name the models to compare")
    return asked, [] if options.observe or (options.prey and options.predator) else [chosen]


def _without_foreign_drivers(asked: Asked, shared: Options) -> Options:
    """A covariate or removal given for all models applies to those that have its target."""
    model, own = asked.model, asked.options
    targets = (*model.parameters, *model.structure.covariates)
    covariates = {
        name: texts for name, texts in own.covariates.items() if name in targets or name not in shared.covariates
    }
    removals = {
        name: text for name, text in own.removals.items() if name in model.states or name not in shared.removals
    }
    return own.but(covariates=covariates, removals=removals)


def _check_options_are_used(census: Census, asked: list[Asked], shared: Options) -> None:
    """An option that applies to no model is a mistake, not something to drop in silence."""
    everywhere: dict[str, None] = {}
    for one in asked:
        model, own = one.model, one.options
        try:
            binding = bind(census, model, own)
        except InputError:
            if len(asked) == 1:
                raise
            everywhere |= dict.fromkeys(model.parameters)
            continue
        names = dict.fromkeys(
            name for error in error_models(model, own) for name in parameter_names(binding, error, own)
        )
        for name in own.overridden:
            if name not in names and name not in shared.overridden:
                raise InputError(f"{model.name}: {unknown('parameter', name, names)}")
        everywhere |= names | dict.fromkeys(binding.model.structure.covariates)
    for name in (*shared.overridden, *shared.covariates):
        if name not in everywhere:
            raise InputError(unknown("parameter", name, everywhere))
    states = dict.fromkeys(state for one in asked for state in one.model.states)
    for name in shared.removals:
        if name not in states:
            raise InputError(f"removals: {unknown('state', name, states)}")
