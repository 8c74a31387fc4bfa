"""Models by name: the library's files, and those that users register."""

from collections.abc import Callable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from calib.errors import InputError, unknown
from calib.models.model import Model

NULL_MODEL = "random_walk"
ModelLike = Model | str | PathLike[str] | Callable[..., Any]

_LIBRARY = Path(__file__).with_name("library")
_registered: dict[str, Model] = {}


def register(model: ModelLike, *, replace: bool = False) -> Model:
    """Make a `Model`, or the model file at a path, available by its name, and return it.

    A different model of the same name is kept unless `replace` is true. Library names cannot be taken.
    """
    model = find_model(model)
    if model.name in library_names():
        raise InputError(f"{model.name} is a library model: give yours another name")
    earlier = _registered.get(model.name)
    if earlier and earlier != model and not replace:
        raise InputError(f"another model is registered as {model.name}: pass replace=True, or rename yours")
    _registered[model.name] = model
    return model


def library_names() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.toml"))


def all_models() -> list[Model]:
    return [*map(library_model, library_names()), *_registered.values()]


def find_model(model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
    if callable(model):
        return Model.from_function(model)
    if not isinstance(model, str | PathLike):
        raise InputError(f"a model is a name, a path, a function or a calib.Model, not a {type(model).__name__}")
    if isinstance(model, str) and model in _registered:
        return _registered[model]
    if model in library_names():
        return library_model(str(model))
    if Path(model).suffix or Path(model).is_file():
        return Model.from_file(model)
    raise InputError(unknown("model", str(model), [*library_names(), *_registered]))


@cache
def library_model(name: str) -> Model:
    if name not in library_names():
        raise InputError(unknown("library model", name, library_names()))
    return Model.from_file(_LIBRARY / f"{name}.toml")
