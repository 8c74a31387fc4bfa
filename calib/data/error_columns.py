"""Columns whose headings say that they hold the error of a count."""

import re
from collections.abc import Sequence

import pandas as pd

from calib.data.names import as_name, simplified

_KINDS = {
    "se": r"se|s e|sem|sd|s d|std|stderr|stdev|err|error|(std|standard) (err|error|dev|deviation)",
    "variance": r"var|variance",
    "cv": r"cv|c v|coefficient of variation",
    "lower": r"lower|lci|lcl|lwr|(ci|cl) (low|lo)",
    "upper": r"upper|uci|ucl|upr|(ci|cl) (high|hi|up)",
}
_FILLER = r"\d+ ?%?|%|ci|cl|of|the|limit|bound|confidence|interval|percent|pct|count|estimate"
_WIDTHS = {"80": 2.563, "90": 3.29, "95": 3.92}  # of an interval, in standard errors


def unused_errors(table: pd.DataFrame, count: str, spare: Sequence[str]) -> tuple[list[str], str] | None:
    """The `spare` columns that seem to give this count's error, and its standard error as they would give it."""
    found: dict[str, str] = {}
    columns = list(table.columns)
    for heading in spare:
        kind, rest = _read_heading(heading)
        before = [name for name in columns[: columns.index(heading)] if not _read_heading(name)[0]]
        # A bare heading belongs to the column before it.
        is_own = set(rest) <= set(_words(count)) if rest else before[-1:] in ([count], [])
        if kind and is_own and table[heading][table[count].notna()].notna().any():
            found.setdefault(kind, heading)
    if column := found.get("se"):
        return [column], column
    if column := found.get("variance"):
        return [column], f"sqrt({as_name(column)})"
    if column := found.get("cv"):
        is_percent = "%" in column or pd.to_numeric(table[column], errors="coerce").median() > 2
        return [column], f"{as_name(column)}*{as_name(count)}{'/100' * bool(is_percent)}"
    if "lower" in found and "upper" in found:
        lower, upper = found["lower"], found["upper"]
        width = next((width for level, width in _WIDTHS.items() if level in lower), _WIDTHS["95"])
        return [lower, upper], f"({as_name(upper)} - {as_name(lower)})/{width}"
    return None


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", simplified(heading))


def _read_heading(heading: str) -> tuple[str, list[str]]:
    """The kind of error that it names, if any, and the words left to say whose it is."""
    text = " ".join(_words(heading))
    for kind, pattern in _KINDS.items():
        if re.search(rf"\b({pattern})\b", text):
            whole = "|".join(sorted(re.split(r"\|(?![^(]*\))", pattern), key=len, reverse=True))
            return kind, re.sub(rf"\b({whole}|{_FILLER})\b", " ", text).split()
    return "", []
