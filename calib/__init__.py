"""Calibrate population models against wildlife censuses.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib.errors import CalibError, FitError, InputError

if TYPE_CHECKING:
    from calib.data.loading import load
    from calib.inference.api import compare, fit
    from calib.inference.comparison import Comparison
    from calib.inference.fitting import Fit
    from calib.inference.problem import Problem
    from calib.models.model import Model
    from calib.models.registry import register

__all__ = [
    "CalibError",
    "Comparison",
    "Fit",
    "FitError",
    "InputError",
    "Model",
    "Problem",
    "compare",
    "fit",
    "load",
    "register",
]

# Imported on first use, so that `calib --help` does not wait for the numerical stack.
_HOMES = {
    "Comparison": "inference.comparison",
    "Fit": "inference.fitting",
    "Model": "models.model",
    "Problem": "inference.problem",
    "compare": "inference.api",
    "fit": "inference.api",
    "load": "data.loading",
    "register": "models.registry",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("census-calib")
    if name not in _HOMES:
        raise AttributeError(f"module 'calib' has no attribute {name!r}")
    return getattr(import_module(f"calib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
