"""From the models and options that a user names to the cases to fit, and the reasons why others cannot be."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from calib._wording import listed
from calib.data.census import Census
from calib.data.options import Reading
from calib.design.columns import bind, series_columns, spare_columns
from calib.design.design import Case, UnsuitedErrorModel, allowed_errors, label
from calib.design.parameters import parameter_names
from calib.errors import InputError, unknown
from calib.models.definition import Definition
from calib.models.registry import NULL_MODEL, ModelLike, find_model, library_names
from calib.options import OVERRIDES, Settings

Entry = ModelLike | Mapping[str, Any]  # a table is a model with options of its own

_MERGED = (*OVERRIDES, "covariates", "removals", "observe")
_SHARED_ONLY = ("window", *Reading.model_fields)


@dataclass(frozen=True)
class Failure:
    """A row of a ranking that has no fit."""

    model: str
    label: str
    error: str
    reason: str
    status: str = "failed"


@dataclass
class Candidates:
    groups: list[list[Case]] = field(default_factory=list)  # by model: their searches guide each other
    failures: list[Failure] = field(default_factory=list)
    null: Case | None = None
    null_was_asked: bool = False
    notes: list[str] = field(default_factory=list)


def gather_candidates(
    census: Census, entries: Sequence[Entry], settings: Settings, with_library: bool, with_null: bool = True
) -> Candidates:
    found = Candidates()
    asked = asked_models(census, entries, settings, with_library, found.notes)
    problems: list[InputError] = []
    for model, own in asked:
        own = _without_foreign_drivers(model, own, settings) if len(asked) > 1 else own
        group = []
        for error in own.error or allowed_errors(model, own.family):
            try:
                names = parameter_names(bind(census, model, own), error, own.family)
                group.append(Case(census, model, error, own.overriding_only(names)))
            except InputError as problem:
                problems.append(problem)
                links = [f"{target}~{text}" for target, texts in own.covariates.items() for text in texts]
                name = label(model.name, error, links, bool(own.removals))
                found.failures.append(Failure(model.name, name, error, str(problem), "not fitted"))
        found.groups += [group] if group else []
    if not found.groups:
        raise min(problems, key=lambda problem: isinstance(problem, UnsuitedErrorModel))
    _keep_comparable(found)
    if with_null:
        add_null(census, found)
    return found


def asked_models(
    census: Census, entries: Sequence[Entry], settings: Settings, with_library: bool, notes: list[str]
) -> list[tuple[Definition, Settings]]:
    """Each with its own options. `with_library` adds every library model that suits the columns."""
    asked = _suitable(census, settings, notes) if with_library else []
    asked += [_read_entry(entry, settings) for entry in entries]
    _check_options_are_used(census, asked, settings)
    return asked


def _read_entry(entry: Entry, shared: Settings) -> tuple[Definition, Settings]:
    if not isinstance(entry, Mapping):
        return find_model(entry), shared
    if "model" not in entry:
        raise InputError("a variant needs a model, as in {'model': 'logistic', 'covariates': {'r': 'snow'}}")
    own = Settings.checked({key: value for key, value in entry.items() if key != "model"})
    if stray := own.model_fields_set & set(_SHARED_ONLY):
        raise InputError(f"a variant cannot set {stray.pop()}, because every model must see the same table")
    changes = {key: getattr(own, key) for key in own.model_fields_set}
    merged = {key: getattr(shared, key) | changes[key] for key in _MERGED if key in changes}
    return find_model(entry["model"]), shared.but(**changes | merged)


def _suitable(census: Census, settings: Settings, notes: list[str]) -> list[tuple[Definition, Settings]]:
    """The library's models of exactly these series."""
    series = series_columns(census, settings, spare_columns(census, settings))
    if not (settings.observe or (settings.prey and settings.predator)):
        notes.append(f"Using {listed(f'{column} as {state}' for state, column in series.items())}.")
    series = {"N": next(iter(series.values()))} if len(series) == 1 else series
    asked = []
    for model in map(find_model, library_names()):
        spec = model.spec
        roles = dict(zip(("N", "P"), model.roles.values(), strict=False)) if set(series) <= {"N", "P"} else {}
        observe = {roles.get(state, state): column for state, column in series.items()}
        visible = {name for name in model.countable if name not in spec.hidden}
        if visible == set(observe) and not (spec.skip_in_compare or spec.covariates or spec.each_series):
            asked.append((model, settings.but(prey=None, predator=None, observe=observe)))
    if not asked:
        raise InputError(f"no library model has exactly the states {listed(series)}: name the models to compare")
    return asked


def _without_foreign_drivers(model: Definition, own: Settings, shared: Settings) -> Settings:
    """A covariate or removal given for all models applies to those that have its target."""
    targets = (*model.parameters, *model.structure.covariates)
    covariates = {
        name: texts for name, texts in own.covariates.items() if name in targets or name not in shared.covariates
    }
    removals = {
        name: text for name, text in own.removals.items() if name in model.states or name not in shared.removals
    }
    return own.but(covariates=covariates, removals=removals)


def _check_options_are_used(census: Census, asked: list[tuple[Definition, Settings]], shared: Settings) -> None:
    """An option that applies to no model is a mistake, not something to drop in silence."""
    everywhere: dict[str, None] = {}
    for model, own in asked:
        own = _without_foreign_drivers(model, own, shared) if len(asked) > 1 else own
        try:
            binding = bind(census, model, own)
        except InputError:
            if len(asked) == 1:
                raise
            everywhere |= dict.fromkeys(model.parameters)
            continue
        errors = own.error or allowed_errors(model, own.family)
        names = dict.fromkeys(name for error in errors for name in parameter_names(binding, error, own.family))
        for name in own.overridden:
            if name not in names and name not in shared.overridden:
                raise InputError(f"{model.name}: {unknown('parameter', name, names)}")
        everywhere |= names | dict.fromkeys(binding.model.structure.covariates)
    for name in (*shared.overridden, *shared.covariates):
        if name not in everywhere:
            raise InputError(unknown("parameter", name, everywhere))
    states = dict.fromkeys(state for model, _ in asked for state in model.states)
    for name in shared.removals:
        if name not in states:
            raise InputError(f"removals: {unknown('state', name, states)}")


def _keep_comparable(found: Candidates) -> None:
    """Likelihoods of different counts cannot be ranked. The widest set of columns stays, and each case once."""

    def columns(group: list[Case]) -> frozenset[str]:
        return frozenset(group[0].counts.columns.values())

    named = [group for group in found.groups if not group[0].given_model.spec.each_series] or found.groups
    votes = Counter(map(columns, named))
    chosen = max(votes, key=lambda option: (len(option), votes[option]))
    reference = next(group[0] for group in named if columns(group) == chosen)
    seen: set[str] = set()
    kept = []
    for group in found.groups:
        if group[0].given_model.spec.each_series:
            group = [case.variant(**reference.pinned_columns()) for case in group]
        if columns(group) != chosen:
            reason = (
                f"it explains {listed(sorted(columns(group)))}, the others {listed(sorted(chosen))}; "
                "only fits to the same counts can be ranked"
            )
            found.failures += [Failure(c.model.name, c.label, c.error, reason, "not comparable") for c in group]
        elif fresh := [case for case in group if case.identity not in seen]:
            seen.update(case.identity for case in fresh)
            kept.append(fresh)
    found.groups = sorted(kept, key=lambda group: group[0].given_model.spec.each_series)


def add_null(census: Census, found: Candidates) -> None:
    reference = found.groups[0][0]
    try:
        null = Case(census, find_model(NULL_MODEL), "process", Settings(**reference.pinned_columns()))
    except InputError as problem:
        if not any(failure.model == NULL_MODEL and failure.error == "process" for failure in found.failures):
            found.failures.append(Failure(NULL_MODEL, NULL_MODEL, "process", str(problem), "not fitted"))
        return
    same = [case for group in found.groups for case in group if case.identity == null.identity]
    found.null, found.null_was_asked = (same[0], True) if same else (null, False)
    found.groups += [] if same else [[null]]
    if any(case.settings.family != "lognormal" for group in found.groups for case in group):
        found.notes.append(
            "The null row is lognormal, and other rows are not. Their likelihoods compare well where counts are "
            "large, and only roughly where counts are small or zero."
        )
