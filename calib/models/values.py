"""Checking the values that a user gives for a model."""

import math
from collections.abc import Collection, Mapping
from numbers import Real

from calib._wording import listed
from calib.errors import InputError, unknown
from calib.models.definition import Definition
from calib.models.structure import initial_name, noise_name
from calib.models.syntax import evaluate

Ranges = Mapping[str, tuple[float | None, float | None]]


def noise_names(model: Definition) -> list[str]:
    return [
        *(noise_name("proc", state) for state in model.states),
        *(noise_name("obs", name) for name in model.countable),
    ]


def bounds_of(
    model: Definition, name: str, asked: Ranges, usual: tuple[float, float] = (0.0, math.inf)
) -> tuple[float, float]:
    """What the user asks, else what the model declares, end by end."""
    spec = model.spec.parameters.get(name)
    declared = spec.bounds if spec and spec.bounds else usual
    lower, upper = (
        own if end is None else end for own, end in zip(declared, asked.get(name, (None, None)), strict=True)
    )
    return lower, upper


def complete_values(
    model: Definition,
    given: Mapping[str, float],
    *,
    with_initial: bool = True,
    effects: Collection[str] = (),
    from_table: Collection[str] = (),
    bounds: Ranges | None = None,
) -> dict[str, float]:
    """With the constants that the model holds. A covariate needs a value too, unless it comes `from_table`."""
    initial = [initial_name(state) for state in model.states]
    covariates = [name for name in model.structure.covariates if name not in from_table]
    known = [*model.parameters, *effects, *covariates, *initial, *noise_names(model)]
    bounds = bounds or {}
    for name in (*given, *bounds):
        if name not in known:
            hint = f" The initial value of {name} is {initial_name(name)}." if name in model.states else ""
            raise InputError(f"{model.name}: {unknown('parameter', name, known)}{hint}")
    for name, value in given.items():
        is_signed = name in (*effects, *covariates)
        lower, upper = bounds_of(model, name, bounds, (-math.inf if is_signed else 0.0, math.inf))
        lower = lower if is_signed or name in model.parameters else max(lower, 0.0)
        if not isinstance(value, Real) or not math.isfinite(value) or not lower <= value <= upper:
            raise InputError(f"{name} must be a number within {lower:g}:{upper:g}, not {value}")
    held = {name: spec.held_at for name, spec in model.spec.parameters.items() if spec.held_at is not None}
    values = {name: float(value) for name, value in {**held, **given}.items() if value is not None}
    needed = [*model.parameters, *effects, *covariates, *(initial if with_initial else [])]
    if missing := [name for name in needed if name not in values]:
        raise InputError(f"{model.name} needs a value for {listed(missing, 30)}")
    for text, tree in model.structure.constraints.items():
        if not evaluate(tree, values) > 0:
            raise InputError(f"{model.name} needs {text}")
    return values
