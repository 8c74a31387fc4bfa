"""Options that several commands share, and their translation to a recipe's keys."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from calib.errors import InputError


def option(metavar: str, help: str, *names: str, kind: type = str, many: bool = False) -> Any:
    holder = list[kind] if many else kind  # type: ignore[valid-type]
    return Annotated[holder | None, typer.Option(*names, metavar=metavar, help=help, show_default=False)]


def flag(name: str, help: str) -> Any:
    return Annotated[bool, typer.Option(name, help=help)]


READING = {
    "time": option("COL", "The time column."),
    "time_unit": option("UNIT", "year, month, week, day or hour, where the heading does not say."),
    "sheet": option("NAME", "The workbook's sheet, by name or number."),
    "encoding": option("NAME", "The text's encoding, such as cp1250."),
    "decimal": option("MARK", "point or comma: the mark that starts the decimals."),
    "date_order": option("ORDER", "dmy, mdy or ymd."),
    "missing": option("TEXT", "Take cells with this text as empty.", many=True),
    "series": option("COL", "The column of a long table that names the series, or none."),
}
GROUPING = {"by": option("COL", "Treat each group of rows as a census of its own.", many=True)}
WINDOW = {
    "first": option("T", "The first time to use.", "--from"),
    "last": option("T", "The last time to use.", "--to"),
}
DRIVING = {
    "family": option("NAME", "lognormal (default), normal, poisson or negative-binomial."),
    "covariate": option("P=COL", "Let a column drive a parameter; COL:lag=1 uses the row before.", many=True),
    "remove": option("STATE=COL", "Subtract a column of known removals.", many=True),
    "fill": option("HOW", "Fill gaps in covariates and removals: mean, previous or zero."),
    "step": option("T", "The length of a difference equation's step.", kind=float),
}
RUNNING = {
    "seed": option("N", "The random seed (default 0).", kind=int),
    "jobs": option("N", "How many processes to use (default: one a core).", kind=int),
    "scheduler": option("ADDRESS", "Fit on this Dask cluster."),
    "out": option("DIR", "Write results.json, tables and report.html here."),
    "no_report": flag("--no-report", "Write no report or figures."),
}
FITTING = {
    "prey": option("COL", "The column that counts the prey."),
    "predator": option("COL", "The column that counts the predator."),
    "observe": option("STATE=COL", "The column that counts a state. Alone, it leaves the others uncounted.", many=True),
    **READING,
    **WINDOW,
    **GROUPING,
    "error": option("NAME", "observation, process or state-space (default: all).", many=True),
    **DRIVING,
    "fix": option("P=V", "Hold a parameter.", many=True),
    "start": option("P=V", "Also search from this value.", many=True),
    "bound": option("P=LO:HI", "Keep a parameter in a range; either end may be empty.", many=True),
    "prior": option("P=DIST", "A prior, such as 'r=normal(1,0.5)'.", many=True),
    "sample": flag("--sample", "Sample the posterior of the leading fits."),
    "steps": option("N", "Sample for so many steps, not until convergence.", kind=int),
    "burn": option("N", "Warm up for so many steps.", kind=int),
    "paper": option("KEY|FILE", "Compare with this paper too.", many=True),
    "hindcast": flag("--hindcast", "Test the leading fits on counts that they have not seen."),
    "hindcast_from": option("T", "The first time to predict (default: the middle)."),
    "forecast": option("YEARS", "Forecast so far ahead, in the census's unit of time.", kind=float),
    "threshold": option("COL=V", "Give the chance of falling below this (default: the lowest count).", many=True),
    "future": option("FILE", "Covariates and removals for the forecast."),
    **RUNNING,
}

_PAIRS = {"observe": "observe", "remove": "removals", "prior": "priors"}
_NUMBER_PAIRS = {"fix": "fix", "start": "start", "threshold": "threshold", "set": "values"}


def with_options(options: dict[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add options to a command. It gets those that were given as its `entries`, under a recipe's keys."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**given: Any) -> None:
            shared = {name: given.pop(name) for name in options}
            command(**given, entries=_entries(shared))

        own = [item for name, item in inspect.signature(command).parameters.items() if name != "entries"]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if kind.__origin__ is bool else None,
                annotation=kind,
            )
            for name, kind in options.items()
        ]
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {item.name: item.annotation for item in (*own, *added)}
        return run

    return decorate


def _entries(options: dict[str, Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in options.items():
        if value is None or value is False or value == []:
            continue
        if name in _PAIRS:
            entries[_PAIRS[name]] = _once_each(name, value)
        elif name in _NUMBER_PAIRS:
            entries[_NUMBER_PAIRS[name]] = {key: _number(name, text) for key, text in _once_each(name, value).items()}
        elif name == "bound":
            entries["bounds"] = {key: _range(key, text) for key, text in _once_each(name, value).items()}
        elif name == "covariate":
            for key, text in _pairs(name, value):
                entries.setdefault("covariates", {}).setdefault(key, []).append(text)
        elif name in WINDOW:
            entries["window"] = (options["first"], options["last"])
        elif name == "no_report":
            entries["report"] = False
        else:
            entries["papers" if name == "paper" and isinstance(value, list) else name] = value
    return entries


def _pairs(name: str, texts: list[str]) -> list[tuple[str, str]]:
    pairs = [(key.strip(), value.strip()) for key, _, value in (text.partition("=") for text in texts)]
    for text, pair in zip(texts, pairs, strict=True):
        if not all(pair):
            raise InputError(f"--{name} takes NAME=VALUE, not {text!r}")
    return pairs


def _once_each(name: str, texts: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for key, value in _pairs(name, texts):
        if found.setdefault(key, value) != value:
            raise InputError(f"--{name} gives {key} twice: {found[key]} and {value}")
    return found


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--{name} needs a number, with a point for decimals, not {text!r}") from None


def _range(key: str, text: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise InputError(f"write the bounds of {key} as {key}=LO:HI, not {text!r}")
    return tuple(_number("bound", end) if end.strip() else None for end in text.split(":"))
