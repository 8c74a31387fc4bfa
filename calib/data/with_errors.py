"""Cells that hold an estimate and its error, as two or three columns."""

import re

import pandas as pd

from calib.data.cells import is_missing, is_value
from calib.data.error_columns import read_heading
from calib.data.sheet import Log, shown

_NUMBER = r"\d(?:[\d.,'\s]{0,20}\d)?"
_LABEL = r"(?:(?:s\.?[ed]\.?|(?:95 ?% ?)?ci)\s*[=:]?\s*)?"
_FORMS = {
    ("error",): rf"(-?{_NUMBER})\s*(?:[(\[]\s*)?(?:±|\+/?[-\u2212])\s*({_NUMBER})\s*(?:s\.?[ed]\.?)?[)\]]?",
    ("error", ""): rf"(-?{_NUMBER})\s*\(\s*{_LABEL}({_NUMBER})\s*\)",
    ("lower", "upper"): rf"({_NUMBER})\s*[(\[]\s*{_LABEL}({_NUMBER})\s*(?:[-\u2013;]|to|,\s)\s*({_NUMBER})\s*[)\]]",
}


def errors_apart(table: pd.DataFrame, keep: list[str], log: Log) -> pd.DataFrame:
    """Brackets mean an error only where most cells have them: a lone one may be anything."""
    columns = {}
    for name, cells in table.items():
        columns[name] = cells
        texts = [] if name in keep or cells.dtype != object else [one for one in cells.unique() if isinstance(one, str)]
        marked = [text for text in texts if len(text) < 80 and re.search(r"[±+(\[]", text)]
        # A list such as "(380, 450)" would pass for one number with a separator, so intervals are tried first.
        for parts, pattern in reversed(_FORMS.items()) if marked else ():
            found = {text: match.groups() for text in marked if (match := re.fullmatch(pattern, text, re.IGNORECASE))}
            others = sum(is_value(text) and not is_missing(text) for text in texts) - len(found)
            added = [_heading(name, part) for part in parts if part]
            if found and (len(found) > max(others, 1) or not parts[1:]) and not any(one in table for one in added):
                columns[name] = cells.map(lambda cell, found=found: found[cell][0] if cell in found else cell).astype(
                    object
                )
                for number, one in enumerate(added, 1):
                    columns[one] = cells.map({text: own[number] for text, own in found.items()}).astype(object)
                log.with_errors.add(name)
                example = shown(next(iter(found)))
                log.note_on(
                    name, f"A cell such as {example} is read as a count, with the rest in {' and '.join(added)}."
                )
                break
    return pd.DataFrame(columns) if len(columns) > len(table.columns) else table


def _heading(name: str, part: str) -> str:
    """The heading may say what the second number is, as in "Estimate (CV%)" or "Adults (calves)"."""
    match = re.fullmatch(r"(.+?)\s*(?:±|\+/-|\()\s*±?([^()]*)\)?", name)
    if part != "error" or not match:
        return f"{match[1] if match else name} {part}"
    is_an_error = bool(read_heading(match[2])[0])
    return (
        f"{match[1]} {match[2].strip()}"
        if is_an_error
        else f"{match[2].strip()} in {match[1]}"
        if name.endswith(")")
        else f"{match[1]} error"
    )
