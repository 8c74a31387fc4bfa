"""The kernel that serves a model for a purpose: compiled from its equations, or calling its Python function."""

from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from calib.engine.cache import compiled
from calib.engine.kernels import CallbackKernel, Kernel
from calib.engine.layout import Purpose
from calib.models.definition import Definition
from calib.models.syntax import names_in
from calib.noise.families import find_family
from calib.support.types import Array

_NUDGE = 1e-4
_FEWEST_STEPS = 100


@lru_cache(maxsize=512)
def kernel_for(model: Definition, purpose: Purpose) -> Kernel:
    if model.function and purpose != "observe":
        return _python_kernel(model, purpose)
    return Kernel(_generated((model.kind, model.structure, purpose), "codegen", "model_module", model, purpose))


@lru_cache(maxsize=512)
def is_solved(model: Definition) -> bool:
    """Whether the model is a differential equation whose steps have a closed form."""
    structure = model.structure
    if model.kind != "ode" or model.function or structure.uses_time:
        return False
    is_apart = all({*names_in(tree)} & {*model.states} <= {state} for state, tree in structure.equations.items())
    return is_apart and bool(kernel_for(model, "solution").address)


def _generated(key: object, module: str, function: str, *arguments: Any) -> int:
    """A kernel's address. Its generator is imported only on a miss of the cache: SymPy takes half a second."""
    return compiled(
        repr((function, key)), lambda: getattr(import_module(f"calib.engine.{module}"), function)(*arguments)
    )


def horizon_kernel(model: Definition, span: float) -> Kernel | None:
    """The kernel that limits an ODE's steps. A Python function cannot be read for pulses, so its steps are short."""
    if model.kind != "ode" or not model.structure.uses_time:
        return None
    if model.function:
        return CallbackKernel(lambda t, y, p: span / _FEWEST_STEPS, 1, 1)
    return kernel_for(model, "horizon")


@cache
def density_kernel(family: str) -> int:
    return _generated(family, "codegen", "density_module", find_family(family))


@cache
def terms_kernel(family: str) -> int:
    return _generated(family, "tracing", "terms_module", find_family(family))


@cache
def operation_kernel(name: str, operands: int) -> int:
    return _generated(name, "tracing", "operation_module", name, operands)


def _python_kernel(model: Definition, purpose: Purpose) -> Kernel:
    function, n = model.function, len(model.states)
    assert function
    inputs = (*model.parameters, *model.structure.covariates)
    names = ("t", *model.states, *inputs)
    nudges = _NUDGE * np.hstack([np.zeros((n, 1)), np.eye(n), -np.eye(n)])[..., None]

    def equations(t: Array, y: Array, p: Array) -> Array:
        return function(dict(zip(names, (t[0], *y, *p), strict=True)))

    def derived(t: Array, block: Array, p: Array) -> Array:
        y = block[:n]
        with np.errstate(all="ignore"):
            sizes = np.where(y == 0, _NUDGE, y)
            nudged = (y[:, None] + nudges * sizes[:, None]).reshape(n, -1)
            results = equations(np.tile(t, 2 * n + 1), nudged, np.tile(p, 2 * n + 1)).reshape(n, 2 * n + 1, -1)
            result, slopes = results[:, 0], (results[:, 1 : n + 1] - results[:, n + 1 :]) / (2 * _NUDGE * sizes)
            if purpose == "tangent" and model.kind == "map":
                slopes = slopes * y / result[:, None]
            elif purpose == "tangent":
                per_capita = (slopes * y - np.eye(n)[..., None] * result) / y[:, None]
                slopes = np.einsum("abs,bcs->acs", per_capita, block[n:].reshape(n, n, -1))
        return np.vstack([result, slopes.reshape(n * n, -1)])

    if purpose == "equations":
        return CallbackKernel(equations, n, len(inputs))
    return CallbackKernel(derived, n + n * n if purpose == "tangent" else n, len(inputs), n + n * n)
