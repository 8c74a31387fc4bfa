"""The one family of exceptions, and the wording of "no such name"."""

import os
from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class CalibError(Exception):
    """Base of every error that calib raises on purpose."""


class InputError(CalibError, ValueError):
    """The data, model or options cannot be used as given."""


class Question(InputError):
    """The input can be meant in several ways. Each of the `answers` is the options that settle it one way."""

    def __init__(self, message: str, answers: Iterable[Sequence[str]] = ()) -> None:
        super().__init__(message)
        self.answers = list(answers)


class FitError(CalibError):
    """The model could not be evaluated or fitted."""


class CalibWarning(UserWarning):
    """What calib says in passing. The commands show no other kind."""


def is_debugging() -> bool:
    """Whether a fault of calib's own should show its traceback."""
    return bool(os.environ.get("CALIB_DEBUG"))


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """A message that names the nearest known name, or else lists them all."""
    choices = {choice.lower(): choice for choice in known}
    message = f"unknown {kind} {name!r}."
    if nearest := get_close_matches(name.lower(), choices, n=1, cutoff=0.6):
        return f"{message} Did you mean {choices[nearest[0]]!r}?"
    return f"{message} Choose from: {', '.join(dict.fromkeys(known))}." if choices else message
