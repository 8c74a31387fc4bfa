"""The list of a problem's parameters, with scales from the data and the user's overrides."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.data.census import Census
from calib.design.columns import Binding
from calib.design.forcing import Forcing
from calib.design.space import Parameter
from calib.design.surveys import Counts, counting_noise
from calib.errors import InputError
from calib.models.definition import Definition
from calib.models.scales import TIME, natural_scales, powers
from calib.models.schema import ParameterSpec
from calib.models.structure import initial_name, noise_name
from calib.models.units import unit_of
from calib.models.values import bounds_of
from calib.noise.error_models import ErrorModel
from calib.options import Options

NOISE_FLOOR = 1e-3
TYPICAL_NOISE = 0.2
_REACH = 1e6  # how far from its scale a parameter is searched
_FASTEST = 1e3  # beyond this a rate only makes the model stiff
_POSITIVE, _SIGNED = (0.0, math.inf), (-math.inf, math.inf)


def parameter_names(binding: Binding, error: ErrorModel, options: Options) -> list[str]:
    model = binding.model
    return [
        *model.parameters,
        *(link.effect for link in binding.links),
        *map(initial_name, model.states),
        *process_noise(model, error).values(),
        *filter(None, (counting_noise(target, error, options) for target in binding.columns)),
    ]


def process_noise(model: Definition, error: ErrorModel) -> dict[str, str]:
    """The parameter of each state that has any."""
    return {state: noise_name("proc", state) for state in model.states if error.has_process_noise}


def natural_sizes(binding: Binding, counts: Counts, forcing: Forcing, interval: float, options: Options) -> dict:
    """The size of time, of each state, observable and named covariate."""
    model = binding.model
    rate = counts.rate(interval) * (interval if model.kind == "map" else 1)
    sizes = {TIME: 1 / rate, "t": float(counts.times[-1] - counts.times[0])}
    unseen = float(np.exp(np.mean(np.log(list(counts.typical.values()))))) / 3
    for name in model.countable:
        given = (options.start | options.fix).get(initial_name(name), 0.0)
        sizes[name] = counts.typical.get(name, given if given > 0 else unseen)
    for driver, column in zip(binding.named, forcing.values.T, strict=False):
        sizes[driver.target] = float(np.sqrt(np.mean(column**2))) or 1.0
    return sizes


def list_parameters(
    census: Census, binding: Binding, counts: Counts, sizes: dict, interval: float, error: ErrorModel, options: Options
) -> list[Parameter]:
    model = binding.model
    words = _unit_words(census, binding, interval)
    scales = natural_scales(model, sizes)
    own = {
        name: _overridden(Parameter(name, "model", scales[name], _POSITIVE, _POSITIVE), model, options, words)
        for name in model.parameters
    }
    added = [*_effects(binding, own), *_initial_and_noise(binding, counts, sizes, interval, words)]
    wanted = parameter_names(binding, error, options)
    return [*own.values(), *(_overridden(extra, model, options, words) for extra in added if extra.name in wanted)]


def _unit_words(census: Census, binding: Binding, interval: float) -> dict[str, str]:
    species = {
        name: getattr(census.about(column), "species", None) or column for name, column in binding.columns.items()
    }
    roles = {role: species.get(target, role) for role, target in binding.model.roles.items()}
    step = census.time_unit if math.isclose(interval, 1, rel_tol=0.01) else "step"
    return species | roles | {"time": census.time_unit, "step": step}


def _effects(binding: Binding, own: dict[str, Parameter]) -> Iterator[Parameter]:
    for link in binding.links:
        moved = own[link.target]
        what = f"log({moved.name})" if moved.logarithmic else moved.name
        description = f"change in {what} per standard deviation of {link.label}"
        scale, unit = (0.25, "") if moved.logarithmic else (0.25 * moved.scale, moved.unit)
        yield Parameter(link.effect, "effect", scale, _SIGNED, _SIGNED, description=description, unit=unit)


def _initial_and_noise(
    binding: Binding, counts: Counts, sizes: dict, interval: float, words: dict[str, str]
) -> Iterator[Parameter]:
    def make(name: str, role: str, scale: float, floor: float, what: str, unit: str, target: str) -> Parameter:
        description = f"{what} {binding.columns.get(target, target)}"
        details = {"description": description, "unit": unit, "target": target, "floor": floor}
        return Parameter(name, role, scale, (floor, math.inf), _POSITIVE, **details)  # type: ignore[arg-type]

    for state in binding.model.states:
        first = counts.first(state) if state in counts.columns else sizes[state]
        yield make(initial_name(state), "initial", first, 0, "initial", words.get(state, state), state)
    root, per_root_time = math.sqrt(interval), f"1/sqrt({words['time']})"
    for state in binding.model.states:
        name = noise_name("proc", state)
        yield make(name, "process", TYPICAL_NOISE / root, NOISE_FLOOR / root, "process noise of", per_root_time, state)
    for survey in counts.surveys:
        target, typical = survey.target, survey.typical
        in_counts = survey.family.sigma_in_counts
        size, floor, unit = (typical, 1e-6 * typical, words[target]) if in_counts else (1, NOISE_FLOOR, "")
        if survey.noise:
            yield make(survey.noise, "observation", TYPICAL_NOISE * size, floor, "counting error of", unit, target)


def _overridden(parameter: Parameter, model: Definition, options: Options, words: dict[str, str]) -> Parameter:
    """With what the model file says, and over that what the user says."""
    name = parameter.name
    spec = model.spec.parameters.get(name, ParameterSpec())
    lower, upper = bounds_of(model, name, options.bounds, parameter.bounds)
    if parameter.role in ("initial", "process", "observation"):
        lower = max(lower, parameter.bounds[0])
    if not lower < upper:
        raise InputError(f"the bounds of {name} leave no room: it cannot be below {lower:g} or above {upper:g}")

    # Naming a start or bounds frees a constant that the model holds.
    released = name in options.start or name in options.bounds
    fixed = options.fix.get(name, None if released else spec.held_at)
    start = options.start.get(name, spec.held_at if spec.start is None else spec.start)
    given = {"fixed at": fixed, "started at": options.start.get(name)}
    for verb, value in given.items():
        lowest = 0 if parameter.is_noise and lower == parameter.bounds[0] else lower
        if value is not None and not lowest <= value <= upper:
            raise InputError(
                f"{name} cannot be {verb} {value:g}, outside its bounds {lowest:g}:{upper:g}. "
                f"Change the value, or widen them with --bound {name}=LO:HI"
            )
    is_rate = parameter.role == "model" and powers(model)[name].get(TIME, 0) < 0 and model.kind == "ode"
    return replace(
        parameter,
        bounds=(lower, upper),
        limits=_limits(parameter.scale, lower, upper, options.start.get(name), _FASTEST if is_rate else _REACH),
        fixed=fixed,
        start=start,
        usual=spec.start,
        prior=options.priors.get(name, spec.prior),
        description=spec.description or parameter.description,
        unit=unit_of(model, name, words) if parameter.role == "model" else parameter.unit,
    )


def _limits(scale: float, lower: float, upper: float, start: float | None, reach_up: float) -> tuple[float, float]:
    if lower < 0:
        reach = _REACH * max(scale, abs(start or 0), -min(upper, 0))
        return (lower if math.isfinite(lower) else -reach, upper if math.isfinite(upper) else reach)
    anchors = [min(max(scale, lower), upper), *([start] if start else [])]
    return (lower or min(anchors) / _REACH, upper if math.isfinite(upper) else max(anchors) * reach_up)
