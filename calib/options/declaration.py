"""How an option is declared, and what follows from a table of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, Self, get_type_hints

from calib.options.forms import TEXT, Form
from calib.support.copying import changed


@dataclass(frozen=True)
class Option:
    metavar: str
    help: str | tuple[str, ...]  # with none, only a recipe can set it; with several, each has a flag
    form: Form = TEXT
    flags: tuple[str, ...] = ()  # by default, its name
    shared: bool = False  # no variant may set it, because every model must see the same table
    simulated: bool = False  # it has a meaning in a simulation too
    by_parameter: bool = False  # its keys name parameters, and it applies to the models that have them
    bearing: bool = True  # whether its value shapes the results. For a file, the content does
    names_files: bool = False  # in a recipe, paths start from the recipe's folder


def option(
    metavar: str = "", help: str | tuple[str, ...] = "", form: Form = TEXT, default: Any = None, **traits: Any
) -> Any:
    metadata = {Option: Option(metavar, help, form, **traits)}
    return field(default_factory=form.empty if default is None else lambda: default, metadata=metadata)


@dataclass(frozen=True)
class OptionTable:
    """A field made by `option` for each option. Its annotation says what values it takes: see `types`."""

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        return {item.name: item.metadata[Option] for item in fields(cls)}

    @classmethod
    def checked(cls, entries: Mapping[str, Any]) -> Self:
        return cls(**cls.check(entries))

    @classmethod
    def check(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """The entries in their usual types. A mistake raises an error that names its key."""
        found = _schema(cls).checked(entries)  # type: ignore[arg-type]
        return {name: getattr(found, name) for name in entries}

    def but(self, **changes: Any) -> Self:
        """A copy with these changes, as from `dataclasses.replace` in a tenth of the time."""
        assert changes.keys() <= vars(self).keys()
        return changed(self, **changes)

    def overlaid(self, changes: Mapping[str, Any]) -> Self:
        """A copy with checked entries laid over these, key by key and end by end."""

        def merged(old: Any, new: Any) -> Any:
            if isinstance(old, tuple):
                return tuple(before if end is None else end for before, end in zip(old, new, strict=True))
            return old | new if isinstance(old, dict) and isinstance(new, dict) else new

        return replace(self, **{name: merged(getattr(self, name), value) for name, value in changes.items()})

    @classmethod
    def within(cls, table: OptionTable) -> Self:
        """The options of this class, taken from a larger table."""
        return cls(**{name: getattr(table, name) for name in cls.declared()})

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        from pydantic import PlainValidator

        return PlainValidator(cls.checked).__get_pydantic_core_schema__(Any, handler)


@cache
def _schema(table: type[OptionTable]) -> Any:
    # Late, because pydantic takes longer to import than `calib --help` takes to run.
    from pydantic import create_model

    from calib.options import types
    from calib.support.toml_files import Schema

    hints = get_type_hints(table, localns=vars(types), include_extras=True)
    definitions: dict[str, Any] = {name: (hint, None) for name, hint in hints.items()}
    return create_model(table.__name__, __base__=Schema, **definitions)
