"""Finding the table on a sheet: its header, and its rows among the titles, units, totals and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from calib.data import dates
from calib.data.cells import is_comment, is_data, is_missing, is_summary, is_text, is_value
from calib.data.limits import MAX_CELLS, check_limit
from calib.data.names import TIME_KINDS, matching_names, time_kind, time_words
from calib.data.sheet import Cell, Row, Sheet, as_text, rows_named, shown
from calib.data.time_column import is_ordered, numbers_among
from calib.data.times import is_calendar
from calib.errors import InputError

_SEARCHED = 500  # rows, for the start of the table
_UNIT = re.compile(
    rf"[(\[].*[)\]]|n|no\.?|#|%|counts?|numbers?|ind\w*\.?|animals?|heads?|units?|thousands?|cm|mm|kg|°.|{'|'.join(TIME_KINDS)}"
    r"|ad|ce|yyyy\S*",
    re.IGNORECASE,
)


@dataclass
class Body:
    table: pd.DataFrame  # of cells, indexed by row number
    units: dict[str, str]
    melted: bool = False  # whether the times ran across the top


def find_body(sheet: Sheet, time: str | None) -> Body:
    """Everything under the header."""
    rows, log = sheet.rows, sheet.log
    start = _first_data_row(rows[:_SEARCHED])
    if start is None:
        raise InputError(f"{log.source} {'holds no rows of counts' if rows else 'is empty'}")
    check_limit(log.source, "cells", max(map(len, rows)) * len(rows), MAX_CELLS)
    for top in range(max(start - 1, 0), start + 1):
        if across := _times_across(rows, top):
            _skipped(sheet, range(top), "above the header")
            return _melted(sheet, top, across)
    header = _header_row(rows, start, time)
    if header is None:
        log.notes.append("There is no header, so the columns are named by their numbers.")
    first = start if header is None else header + 1
    _skipped(sheet, range(start if header is None else header), "above the header")
    names = _names(sheet, header, start, max(map(len, rows[first:])))
    units = {}
    if (
        first < start
        and len(rows[first]) > 1
        and not any(map(is_value, rows[first][:1]))
        and not is_comment(rows[first])
    ):
        units = {name: as_text(cell) for name, cell in zip(names, rows[first], strict=False) if not is_missing(cell)}
        if units:
            said = ", ".join(list(dict.fromkeys(map(shown, units.values())))[:5])
            log.notes.append(f"Row {sheet.numbers[first]} holds units ({said}). Counts are taken as they stand.")
        first += 1
    table = pd.DataFrame(
        [row + [""] * (len(names) - len(row)) for row in rows[first:]], sheet.numbers[first:], dtype=object
    )
    table.columns = names
    return Body(table, units)


def _first_data_row(rows: list[Row]) -> int | None:
    """A lone row of numbers, such as "Years, 1995, 2020", is part of a title."""
    plain = [i for i, row in enumerate(rows) if not is_comment(row)]
    found = [i for i in plain if is_data(rows[i])]
    for i, following in pairwise(plain):
        if i in found and following in found:
            return i
    labelled = [i for i in plain if any(map(is_value, rows[i])) and len(rows[i]) > 1]  # a time and no readable count
    return next(iter(found or labelled), None)


def _header_row(rows: list[Row], start: int, time: str | None) -> int | None:
    width = sum(cell != "" for cell in rows[start])

    def merit(i: int) -> tuple[object, ...]:
        texts = [
            as_text(cell).lstrip("# ") if cell is rows[i][0] else as_text(cell) for cell in rows[i] if is_text(cell)
        ]
        names = [text for text in texts if not _UNIT.fullmatch(text) or time_kind(text)]
        tells_time = bool(matching_names(time, texts)) if time else any(map(time_kind, texts))
        return len(texts) > 1, not is_comment(rows[i]), len(set(names)) + tells_time, -i if tells_time else i - start

    above = [
        i
        for i in range(max(start - 8, 0), start)
        if sum(map(is_text, rows[i])) >= min(2, width - 1)
        and (not is_comment(rows[i]) or len(rows[i]) == len(rows[start]))
    ]
    above = [
        i for i in above if sum(map(is_text, rows[i])) > 1 or (len(rows[i]) > 1 and not any(map(is_value, rows[i])))
    ]
    best = max(above, key=merit, default=None)
    # A title with commas in it can have more words than the header, but it is not as wide as the table.
    fitting = [i for i in above if len(rows[i]) == len(rows[start]) and not is_comment(rows[i])]
    return (
        max(fitting, key=merit)
        if fitting and best not in fitting and not any(map(time_kind, map(as_text, rows[best or 0])))
        else best
    )


def _names(sheet: Sheet, header: int | None, start: int, width: int) -> list[str]:
    rows, log = sheet.rows, sheet.log
    if header is None:
        return [log.name_for(number) for number in range(1, width + 1)]
    names = [as_text(cell) for cell in rows[header]]
    if is_comment(rows[header]) and time_kind(names[0].lstrip("# ")):
        names[0] = names[0].lstrip("# ")
    data = [i for i in range(header + 1, len(rows)) if len(rows[i]) != len(names) and is_data(rows[i])]
    if log.delimiter and data:
        if (
            all(len(rows[i]) == len(names) + 1 and rows[i][0] == str(n) for n, i in enumerate(data, 1))
            and len(data) > 2
        ):
            names.insert(0, "")  # R leaves its row numbers without a heading
        _check_lengths(sheet, data, len(names), len(rows[start]))
    names += [""] * (width - len(names))
    repeated = {name for name, count in Counter(name.lower() for name in names).items() if count > 1}
    group, groups = "", [*(rows[header - 1] if header else ()), *[""] * len(names)]
    for i, name in enumerate(names):
        group = as_text(groups[i]) or group
        if name.lower() in repeated and name and sum(cell != "" for cell in groups) > 1:
            names[i] = f"{group} {name}".strip()
    repeated = {name for name, count in Counter(name.lower() for name in names).items() if count > 1}
    return [
        log.name_for(number) if not name else f"{name} (column {number})" if name.lower() in repeated else name
        for number, name in enumerate(names, 1)
    ]


def _check_lengths(sheet: Sheet, uneven: list[int], width: int, usual: int) -> None:
    """A stray delimiter moves every later cell of its row into the wrong column."""
    rows = sheet.rows
    for i in uneven:
        row = rows[i]
        if len(row) <= width or any(map(is_summary, row)):
            continue
        pairs = pairwise(row)
        may_be_split = any(re.fullmatch(r"\d{1,3},\d{3}", f"{left},{right}") for left, right in pairs)
        is_shifted = may_be_split and len(row) != usual and is_value(row[width - 1]) and sheet.log.delimiter == ","
        if is_shifted or any(map(is_value, row[width:])):
            raise sheet.log.error(
                sheet.numbers[i], None, f"it has {len(row)} cells, and the header has {width}. Put quotes around "
                "a number or text with a comma in it, and give every column a heading",
            )  # fmt: skip
    if short := [sheet.numbers[i] for i in uneven if len(rows[i]) < width]:
        sheet.log.notes.append(f"The header has more cells than {rows_named(short)}, whose last are taken as empty.")


def _heading_time(cell: Cell) -> Cell:
    """R and databases put a letter before a heading that is a year."""
    match = re.fullmatch(r"(?:x|y|yr|year)[ _.]?(\d{4})", cell, re.IGNORECASE) if isinstance(cell, str) else None
    return match[1] if match else cell


def _times_across(rows: list[Row], top: int) -> list[int]:
    """The columns that row `top` heads with times, if it is such a row."""
    cells = [_heading_time(cell) for cell in rows[top]]
    columns = [i for i, cell in enumerate(cells) if is_value(cell)]
    if len(columns) < 3 or is_comment(cells) or top + 1 == len(rows):
        return []
    labels, times = [as_text(cell) for cell in cells[: columns[0]]], [cells[i] for i in columns]
    headed = any(
        sum(i < len(row) and is_text(row[i]) for i in columns) > len(columns) / 2 for row in rows[max(top - 3, 0) : top]
    )
    is_named = any(map(time_kind, labels))
    numbers = numbers_among(times) or [0]
    is_run = is_ordered(numbers) or np.ptp(numbers) < 3 * len(numbers)
    below = [_heading_time(cell) for cell in rows[top + 1][: columns[0] or 1]]
    is_labelled = any(map(is_text, below))
    return (
        columns
        if is_labelled and not headed and is_run and (is_named or 2 * sum(map(is_calendar, times)) > len(times))
        else []
    )


def _melted(sheet: Sheet, top: int, columns: list[int]) -> Body:
    """As a long table, with a row for each cell."""
    header, log = sheet.rows[top], sheet.log
    labels = [as_text(cell) for cell in header[: columns[0]]]
    time = next((label for label in labels if time_words(label)), "year")
    names = [label if label and label != time else log.name_for(n) for n, label in enumerate(labels, 1)]
    names = [name for name in names if name not in (time, "count")] if len(set(names)) == len(names) else []
    if len(names) != len(labels) or not names:
        raise log.error(sheet.numbers[top], None, "each column before the times needs a heading of its own")
    kept = [
        i
        for i in range(top + 1, len(sheet.rows))
        if any(map(is_value, sheet.rows[i][columns[0] :])) and not is_comment(sheet.rows[i])
    ]
    if log.delimiter:
        _check_lengths(sheet, [i for i in kept if len(sheet.rows[i]) != len(header)], len(header), len(header))
    _skipped(sheet, sorted(set(range(top + 1, len(sheet.rows))) - set(kept)), "without counts")
    log.notes.append(f"Times run across row {sheet.numbers[top]}, and each row below it is a series.")
    if dropped := [shown(cell) for i, cell in enumerate(header) if i > columns[0] and i not in columns and cell != ""]:
        log.notes.append(f"Left out, since they are no times: the columns {', '.join(dropped[:5])}.")
    records = [
        [_heading_time(header[j]), *row[: columns[0]], row[j] if j < len(row) else ""]
        for row in (sheet.rows[i] for i in kept)
        for j in columns
    ]
    numbers = np.repeat([sheet.numbers[i] for i in kept], len(columns))
    if not records:
        raise InputError(f"{log.source} holds no rows of counts")
    table = pd.DataFrame(records, numbers, [time, *names, "count"], dtype=object)
    if any(map(dates.winter_end, table[time].iloc[:1])):
        table = table.rename(columns={time: "winter"})
    return Body(table, {}, melted=True)


def _skipped(sheet: Sheet, indices: range | list[int], why: str) -> None:
    if indices:
        sheet.log.notes.append(f"Skipped, {why}: {rows_named([sheet.numbers[i] for i in indices])}.")
