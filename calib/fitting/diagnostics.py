"""The flags of a fit and of its parameters, and the sentences that explain them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from calib._wording import figure, listed
from calib.design.design import Case
from calib.fitting.artefacts import aliased, noiseless_series
from calib.fitting.curvature import Curvature
from calib.fitting.identifiability import describe_flat_directions
from calib.fitting.residual_checks import ResidualCheck, describe_residuals
from calib.fitting.search import Optimum
from calib.models.structure import noise_name
from calib.models.syntax import evaluate

ARTEFACTS = ("degenerate", "aliased")


@dataclass
class Cautions:
    flags: list[str] = field(default_factory=list)
    by_parameter: dict[str, list[str]] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)

    def add(self, flag: str, sentence: str) -> None:
        self.flags += [flag] if flag and flag not in self.flags else []
        self.sentences.append(sentence)


def review(case: Case, optimum: Optimum, curvature: Curvature, checks: dict[str, ResidualCheck]) -> Cautions:
    space, point = case.space, optimum.point
    cautions = Cautions(by_parameter={name: [] for name in space.row})
    if silent := noiseless_series(case, point):
        cautions.add(
            "degenerate",
            f"The fit is degenerate: it passes through every count of {listed(case.counts.columns[s] for s in silent)} "
            "with no noise, so its likelihood is set by the noise floor. It ranks below every regular fit.",
        )
    if aliased(case, point[None])[0]:
        cautions.add(
            "aliased",
            "The fit cycles in less than two census intervals, which these counts cannot show: it is an alias. "
            "It ranks below every regular fit.",
        )
    if optimum.passed_over:
        cautions.add("", f"An optimum with a higher likelihood was passed over because it is {optimum.passed_over}.")
    if len(case.counts) <= len(space) + 1:
        cautions.add(
            "too few counts",
            f"AICc does not exist: it needs more than k + 1 = {len(space) + 1} counts, and there are "
            f"{len(case.counts)}. Use a simpler model, or hold parameters with --fix.",
        )
    if optimum.hits == 1 and len(space):
        cautions.add(
            "found once",
            f"Only one of {optimum.starts} starts reached this optimum, so a better one may exist. Try another --seed.",
        )
    _review_limits(case, optimum, cautions)
    _review_extremes(case, space.named(point), cautions)
    for name, undetermined, at_limit in zip(space.names, curvature.undetermined, space.at_limit(point), strict=True):
        if undetermined and not at_limit:
            cautions.by_parameter[name].append("not identified")
    for sentence in describe_flat_directions(space, point, curvature):
        cautions.add("not identified", sentence)
    for parameter in space.all:
        is_default = parameter.fixed and parameter.name not in case.settings.fix and parameter.role == "model"
        if is_default and parameter.unit and not 1 / 50 < abs(parameter.fixed or 0) / parameter.scale < 50:
            cautions.add(
                "",
                f"The model holds {parameter.name} at {figure(parameter.fixed)}, "
                f"far from the {figure(parameter.scale)} "
                f"that suits these counts. Change it with --fix {parameter.name}=VALUE.",
            )
    for flag, sentence in describe_residuals(case, checks) if not silent else ():
        cautions.add(flag, sentence)
    return cautions


def _review_limits(case: Case, optimum: Optimum, cautions: Cautions) -> None:
    on_floor = []
    runaways: dict[str, list[str]] = {}
    for parameter, side in zip(case.space.free, case.space.at_limit(optimum.point), strict=True):
        if not side:
            continue
        end = int(side > 0)
        cautions.by_parameter[parameter.name].append(f"at {('lower', 'upper')[end]} bound")
        if parameter.is_noise and parameter.limits[end] == parameter.floor:
            on_floor.append(parameter.name)
        elif parameter.limits[end] == parameter.bounds[end]:
            where = f"is on its bound, {parameter.limits[end]:g}"
            cautions.add("at bound", f"{parameter.name} {where}: the bound set this value, not the counts.")
        else:
            where = "infinity" if end else "zero" if parameter.logarithmic else "minus infinity"
            runaways.setdefault(where, []).append(parameter.name)
    for where, names in runaways.items():
        verb, subject = ("run", "their values are") if names[1:] else ("runs", "its value is")
        cautions.add("at bound", f"{listed(names)} {verb} to {where}: {subject} only the limit of the search.")
    if on_floor:
        subject = f"{listed(on_floor)} {'is' if len(on_floor) == 1 else 'are'}"
        cautions.add("at bound", f"{subject} on the noise floor: the fit needs no noise of that kind.")
    if case.error == "state-space" and any(name.startswith(noise_name("proc", "")) for name in on_floor):
        cautions.add(
            "",
            "A short census often hides process noise, and the intervals "
            "are then too narrow. Check them with --sample.",
        )


def _review_extremes(case: Case, values: dict[str, float], cautions: Cautions) -> None:
    for text, tree in case.model.structure.constraints.items():
        if evaluate(tree, values) < 2e-3 * abs(evaluate(tree.args[0], values)):
            cautions.add("at bound", f"The fit presses against the constraint {text}, which shapes the estimates.")
    effects = case.likelihood.schedule.covariates.T[len(case.binding.named) :]
    for link, multiplies, column in zip(case.binding.links, case.timeline.multiplying, effects, strict=True):
        if multiplies and abs(values[link.effect]) * np.ptp(column) > np.log(1000):
            cautions.add(
                "extreme effect",
                f"{link.label} changes {link.target} more than a thousandfold between years: in effect it switches "
                f"{link.target} on in a few extreme years. That may fit those years by chance, so check a hindcast.",
            )
