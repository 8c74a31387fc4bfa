"""Changed copies of frozen values, where `dataclasses.replace` would take too long."""

from typing import Any, TypeVar

Value = TypeVar("Value")


def changed(value: Value, **changes: Any) -> Value:
    """A shallow copy with these attributes changed. Its `__init__` is not run, and it keeps any cached properties."""
    copy = object.__new__(type(value))
    vars(copy).update(vars(value), **changes)
    return copy
