"""The designs to fit, and the reasons why others cannot be."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from calib.data.census import Census
from calib.design.build import base_label, build, noise_models, same_columns, variant
from calib.design.design import Design, Request
from calib.design.exactness import UnsuitedErrorModel
from calib.errors import InputError
from calib.noise.families import DEFAULT_FAMILY
from calib.options import Options
from calib.selection.entries import Entry, check_names, model_choices
from calib.selection.labels import distinctions
from calib.selection.null import has_other_families, null_requests
from calib.support.notices import Notice
from calib.support.wording import counted, listed

MOST_LEADING = 3
SKIPPED = "skipped"  # the status of a design that is too far behind to be worth its search
Group = tuple[Design, ...]  # of one model: their searches guide each other


@dataclass(frozen=True)
class Failure:
    """A row of a ranking that has no fit."""

    model: str
    label: str
    error: str
    reason: str
    status: str
    entry: int
    tails: str

    @classmethod
    def of(cls, design: Design, status: str, reason: str) -> Failure:
        entry, tails = design.request.entry, design.request.tails.name
        return cls(design.model.name, design.label, design.error.name, reason, status, entry, tails)

    @classmethod
    def unbuilt(cls, request: Request, problem: InputError) -> Failure:
        options, name = request.options, request.model.name
        links = [f"{target}~{text}" for target, texts in options.covariates.items() for text in texts]
        label = base_label(request, links, bool(options.removals))
        return cls(name, label, request.error.name, str(problem), "not fitted", request.entry, request.tails.name)


@dataclass(frozen=True)
class Candidates:
    groups: tuple[Group, ...]
    failures: tuple[Failure, ...] = ()
    notices: tuple[Notice, ...] = ()
    nulls: frozenset[str] = frozenset()  # the keys of the designs that stand for "no change"
    unasked: frozenset[str] = frozenset()  # the keys of the nulls that nobody asked for
    optional: frozenset[str] = frozenset()  # the keys of the designs of which no model or error model was named
    most_leading: int = MOST_LEADING  # of the fits that get intervals and checks

    @property
    def reference(self) -> Design:
        """The design whose counts all others explain. It has their known errors, if any design of its model does."""
        return max(self.groups[0], key=lambda design: sum(one.has_known_errors for one in design.surveys))

    @property
    def forcing_columns(self) -> list[str]:
        """The columns that any candidate reads as covariates, removals or releases."""
        return list(dict.fromkeys(column for group in self.groups for column in group[0].sites[0].forcing.columns))

    def with_limits_of(self, fitted: Mapping[str, Design]) -> Candidates:
        """The candidates, each replaced by the design of its fit if that needed wider limits. `fitted` is by key."""
        wider = {
            one.key: own for group in self.groups for one in group if (own := fitted.get(one.key, one)).key != one.key
        }
        groups = tuple(tuple(wider.get(one.key, one) for one in group) for group in self.groups)
        nulls, unasked = (
            frozenset(wider[key].key if key in wider else key for key in keys) for keys in (self.nulls, self.unasked)
        )
        return replace(self, groups=groups, nulls=nulls, unasked=unasked)


def gather_candidates(
    census: Census, entries: Sequence[Entry], options: Options, with_library: bool, with_null: bool = True
) -> Candidates:
    asked, notices = model_choices(census, entries, options, with_library)
    variants = [(one.model, one.own) for one in asked]
    groups, failures, problems = [], [], []
    named: set[str] = set()
    for one in asked:
        group = []
        for error, tails in noise_models(one.model, one.options):
            request = Request(census, one.model, error, one.options, variants.index((one.model, one.own)), tails)
            try:
                group.append(build(request, among_others=True))
            except InputError as problem:
                problems.append(problem)
                failures.append(Failure.unbuilt(request, problem))
        if group:
            groups.append(tuple(group))
            named.update(design.key for design in group if one.is_named or one.options.error)
    if not groups:
        raise min(problems, key=lambda problem: isinstance(problem, UnsuitedErrorModel))
    if not failures:
        check_names(options.overridden, [name for group in groups for design in group for name in design.names])
    if options.step and all(group[0].model.kind != "map" for group in groups):
        notices.append(Notice("step unused", "--step is not used, because no model here is a difference equation."))
    optional = frozenset(design.key for group in groups for design in group) - named
    found = _comparable(Candidates(tuple(groups), tuple(failures), tuple(notices), optional=optional))
    own = {number: one.own for number, one in enumerate(asked)}
    return _with_distinct_labels(with_null_models(found) if with_null else found, own)


def chosen_from(design: Design) -> Group:
    """The design's model under each kind of noise that was requested."""
    request, found = design.request, {design.key: design}
    for error, tails in noise_models(request.model, request.options):
        with suppress(InputError):
            other = build(replace(request, error=error, tails=tails), among_others=True)
            found.setdefault(other.key, other)
    return tuple(found.values())


def _comparable(found: Candidates) -> Candidates:
    """The candidates that explain the widest set of columns, each once. Only fits to the same counts can be ranked."""

    def columns(group: Group) -> frozenset[str]:
        return frozenset(group[0].columns.values())

    def takes_any_series(group: Group) -> bool:
        return group[0].request.model.spec.each_series

    named = [group for group in found.groups if not takes_any_series(group)] or found.groups
    votes = Counter(map(columns, named))
    chosen = max(votes, key=lambda option: (len(option), votes[option]))
    reference = next(group[0] for group in named if columns(group) == chosen)
    seen: set[str] = set()
    kept, failures = [], list(found.failures)
    for group in found.groups:
        if takes_any_series(group):
            group = tuple(variant(design, observe=same_columns(reference)["observe"]) for design in group)
        if columns(group) != chosen:
            own, others = listed(sorted(columns(group))), listed(sorted(chosen))
            reason = f"it explains {own}, the others {others}; only fits to the same counts can be ranked"
            failures += [Failure.of(design, "not comparable", reason) for design in group]
        elif fresh := tuple(design for design in group if design.key not in seen):
            seen.update(design.key for design in fresh)
            kept.append(fresh)
    return replace(found, groups=tuple(sorted(kept, key=takes_any_series)), failures=tuple(failures))


def with_null_models(found: Candidates) -> Candidates:
    designs = [design for group in found.groups for design in group]
    requests = null_requests(designs)
    for request in requests:
        try:
            null = build(request, among_others=True)
        except InputError as problem:
            found = replace(found, failures=(*found.failures, Failure.unbuilt(request, problem)))
            continue
        if null.key not in found.nulls and all(other.key != null.key for other in designs):
            found = replace(found, groups=(*found.groups, (null,)), unasked=found.unasked | {null.key})
        found = replace(found, nulls=found.nulls | {null.key})
    if any(map(has_other_families, designs)) and not all(request.options.family for request in requests):
        found = replace(found, notices=(*found.notices, _OTHER_FAMILY))
    return found


def _with_distinct_labels(found: Candidates, own: dict[int, dict[str, Any]]) -> Candidates:
    designs = [design for group in found.groups for design in group]
    rows = [(design.request.entry, design.label, design.error.name) for design in designs]
    rows += [(failure.entry, failure.label, failure.error) for failure in found.failures]
    walks: dict[int, dict[str, Any]] = {
        design.request.entry: {
            "null of": counted(len(design.model.states), "population"),
            "share": design.request.options.share,
            "family": sorted({*design.request.options.family.values()} - {DEFAULT_FAMILY}),
            "fix": design.ties | _tail_entries(design, design.request.options.fix),
            "bounds": _tail_entries(design, design.request.options.bounds),
        }
        for design in designs
        if design.key in found.unasked
    }
    walks = {entry: {key: value for key, value in options.items() if value} for entry, options in walks.items()}
    added = distinctions(rows, {entry: {} for entry, _, _ in rows} | own | walks)

    def relabelled(design: Design) -> Design:
        text = added.get(design.request.entry)
        return replace(design, label=design.label + text) if text else design

    failures = tuple(replace(one, label=one.label + added.get(one.entry, "")) for one in found.failures)
    return replace(found, groups=tuple(tuple(map(relabelled, group)) for group in found.groups), failures=failures)


def _tail_entries(design: Design, table: dict[str, Any]) -> dict[str, Any]:
    return {name: table[name] for name in design.tails.parameters if name in table}


_OTHER_FAMILY = Notice(
    "null family",
    "The null row is lognormal, and other rows are not. Their likelihoods compare well where counts are large, and "
    "only roughly where counts are small or zero. With --error state-space the null has their family.",
)
