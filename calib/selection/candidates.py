"""The designs to fit, and the reasons why others cannot be."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calib._notices import Notice
from calib._wording import listed
from calib.data.census import Census
from calib.design.build import UnsuitedErrorModel, build, error_models, plain_label, same_columns, variant
from calib.design.design import Design, Request
from calib.errors import InputError
from calib.models.registry import NULL_MODEL, find_model
from calib.noise.error_models import PROCESS
from calib.noise.families import DEFAULT_FAMILY
from calib.options import Options
from calib.selection.entries import Entry, asked_models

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

    @classmethod
    def of(cls, design: Design, status: str, reason: str) -> Failure:
        return cls(design.model.name, design.label, design.error.name, reason, status, design.request.entry)

    @classmethod
    def to_build(cls, request: Request, problem: InputError) -> Failure:
        options, name = request.options, request.model.name
        links = [f"{target}~{text}" for target, texts in options.covariates.items() for text in texts]
        label = plain_label(name, request.error, links, bool(options.removals))
        return cls(name, label, request.error.name, str(problem), "not fitted", request.entry)


@dataclass(frozen=True)
class Candidates:
    groups: tuple[Group, ...]
    failures: tuple[Failure, ...] = ()
    notices: tuple[Notice, ...] = ()
    nulls: frozenset[str] = frozenset()  # the keys of the designs that stand for "no change"
    unasked: frozenset[str] = frozenset()  # and of those among them that nobody asked for

    @property
    def reference(self) -> Design:
        """Every design explains the counts that this one does."""
        return self.groups[0][0]


def gather_candidates(
    census: Census, entries: Sequence[Entry], options: Options, with_library: bool, with_null: bool = True
) -> Candidates:
    asked, notices = asked_models(census, entries, options, with_library)
    variants = [(one.model, one.own) for one in asked]
    groups, failures, problems = [], [], []
    for one in asked:
        group = []
        for error in error_models(one.model, one.options):
            request = Request(census, one.model, error, one.options, variants.index((one.model, one.own)))
            try:
                group.append(build(request, among_others=True))
            except InputError as problem:
                problems.append(problem)
                failures.append(Failure.to_build(request, problem))
        groups += [tuple(group)] if group else []
    if not groups:
        raise min(problems, key=lambda problem: isinstance(problem, UnsuitedErrorModel))
    found = _comparable(Candidates(tuple(groups), tuple(failures), tuple(notices)))
    return beside_the_null(found) if with_null else found


def _comparable(found: Candidates) -> Candidates:
    """Likelihoods of different counts cannot be ranked. The widest set of columns stays, and each design once."""

    def columns(group: Group) -> frozenset[str]:
        return frozenset(group[0].counts.columns.values())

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
            group = tuple(variant(design, **same_columns(reference)) for design in group)
        if columns(group) != chosen:
            reason = (
                f"it explains {listed(sorted(columns(group)))}, the others {listed(sorted(chosen))}; "
                "only fits to the same counts can be ranked"
            )
            failures += [Failure.of(design, "not comparable", reason) for design in group]
        elif fresh := tuple(design for design in group if design.key not in seen):
            seen.update(design.key for design in fresh)
            kept.append(fresh)
    return replace(found, groups=tuple(sorted(kept, key=takes_any_series)), failures=tuple(failures))


def beside_the_null(found: Candidates) -> Candidates:
    reference = found.reference
    request = Request(reference.request.census, find_model(NULL_MODEL), PROCESS, Options(**same_columns(reference)), -1)
    try:
        null = build(request)
    except InputError as problem:
        if any(failure.model == NULL_MODEL and failure.error == PROCESS.name for failure in found.failures):
            return found
        return replace(found, failures=(*found.failures, Failure.to_build(request, problem)))
    designs = [design for group in found.groups for design in group]
    if all(design.key != null.key for design in designs):
        found = replace(found, groups=(*found.groups, (null,)), unasked=frozenset([null.key]))
    if any(survey.family.name != DEFAULT_FAMILY for design in designs for survey in design.site.surveys):
        found = replace(found, notices=(*found.notices, _OTHER_FAMILY))
    return replace(found, nulls=frozenset([null.key]))


_OTHER_FAMILY = Notice(
    "null family",
    "The null row is lognormal, and other rows are not. Their likelihoods compare well where counts are large, and "
    "only roughly where counts are small or zero.",
)
