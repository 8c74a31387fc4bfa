"""The designs that are related to one, and whose optima guide its search."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from calib.design.build import variant
from calib.design.design import Design
from calib.errors import CalibError
from calib.models.registry import library_model
from calib.noise.error_models import STATE_SPACE, ErrorModel
from calib.noise.tails import NORMAL


def relatives_of(design: Design, errors: Sequence[ErrorModel]) -> list[Design]:
    """The simpler designs whose optima are good places to start."""
    options = design.request.options
    changes = list(map(_with_error, errors))
    if design.tails != NORMAL:
        changes.append({"tails": NORMAL})
    # Where the filter is slow, or a small model has heavy tails, the nested models reach it through the guides above.
    is_slow = design.error == STATE_SPACE and design.site.matches_moments
    if not (is_slow or (design.tails != NORMAL and has_few_dimensions(design))):
        changes += [{"model": library_model(name)} for name in design.model.spec.nests]
    if design.site.forcing.links:
        named = {driver.target for driver in design.site.forcing.named}
        changes.append({"covariates": {k: v for k, v in options.covariates.items() if k in named}})
    return _variants(design, changes)


def has_few_dimensions(design: Design) -> bool:
    """Whether it has one state and site, no covariate, and at most two parameters in its equations."""
    is_simple = not design.is_joint and len(design.model.states) <= 1 and not design.site.forcing.links
    return is_simple and int(design.space.mask("model").sum()) <= 2


def under_error(design: Design, error: ErrorModel) -> list[Design]:
    """The design under that error model, or nothing if it cannot have it."""
    return _variants(design, [_with_error(error)])


def _with_error(error: ErrorModel) -> dict[str, Any]:
    return {"error": error} | ({} if error.has_counting_error else {"family": {}, "se": {}})


def _variants(design: Design, changes: Sequence[dict[str, Any]]) -> list[Design]:
    """The design under each of the changes that can be made, and that leave something to fit."""
    found = []
    for change in changes:
        with suppress(CalibError):
            found.append(variant(design, **change))
    return [one for one in found if len(one.space)]
