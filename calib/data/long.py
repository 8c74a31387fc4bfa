"""A long table, with a column that names the series, to one with a column for each."""

import pandas as pd

from calib._wording import listed
from calib.data.cells import is_summary
from calib.data.limits import MAX_CELLS, MAX_SERIES, check_limit
from calib.data.names import BOOKKEEPING, COUNT, PLACE, REPEAT, SERIES, column_named, suggests, time_kind
from calib.data.numbers import holds_numbers
from calib.data.sheet import Log, as_text
from calib.errors import InputError

NO_SERIES = "none"


def count_columns(table: pd.DataFrame) -> list[str]:
    """The columns that might be counts."""
    return [
        name for name in table if not (time_kind(name) or suggests(BOOKKEEPING, name)) and holds_numbers(table[name])
    ]


def place_columns(table: pd.DataFrame) -> list[str]:
    named = [name for name in table if suggests(PLACE, name)]
    return [name for name in named if not (suggests(COUNT, name) and holds_numbers(table[name]))]


def series_column(table: pd.DataFrame, time: str, wanted: str | None, by: str, melted: bool, log: Log) -> str | None:
    if wanted is not None:
        return None if wanted == NO_SERIES else column_named(wanted, table.columns, log.source)
    taken = {time, by, *place_columns(table)}
    numbers = [name for name in count_columns(table) if name not in taken]
    labels = [name for name in table if name not in (time, by, *numbers) and not time_kind(name)]
    if not labels or (melted and len(labels) == 1):
        return next(iter(labels), None)
    labels = [name for name in labels if table[name].nunique() > 1]
    repeats = table.duplicated([time, *filter(None, [by])]).any()
    has_count = len(numbers) == 1 or any(suggests(COUNT, name) for name in numbers)
    for name in labels:
        if suggests(SERIES, name) and numbers and (repeats or has_count):
            return name
    others = [name for name in labels if not any(suggests(kind, name) for kind in (PLACE, REPEAT, BOOKKEEPING))]
    is_plain = melted or (len(numbers) == 1 and suggests(COUNT, numbers[0]))
    keys = [time, *filter(None, [by]), *place_columns(table)]
    telling = [name for name in others if table[name].notna().all() and not table.duplicated([*keys, name]).any()]
    telling = [name for name in telling if 2 * table[name].nunique() <= len(table)]
    return telling[0] if is_plain and telling and table.duplicated(keys).any() else None


def spread(table: pd.DataFrame, time: str, series: str, by: str, log: Log) -> pd.DataFrame:
    keys = list(dict.fromkeys([time, *filter(None, [by]), *(name for name in place_columns(table) if name != series)]))
    values = [name for name in count_columns(table) if name not in (*keys, series)]
    if not values:
        raise InputError(f"{log.source} has no column of counts beside {series}")
    for row in table.index[table[series].isna()][:1]:
        raise log.error(row, series, "the row does not say what was counted. Fill it in, or give --series none")
    spellings: dict[str, str] = {}
    labels = table[series].map(
        {cell: spellings.setdefault(as_text(cell).lower(), as_text(cell)) for cell in table[series].unique()}
    )
    totals = [label for label in spellings.values() if is_summary(label) and len(spellings) > 1]
    if totals:
        log.notes.append(f"Skipped as totals: the rows of {listed(totals)}.")
    table, labels = table[~labels.isin(totals).to_numpy()], labels[~labels.isin(totals).to_numpy()]
    if labels.nunique() > MAX_SERIES:
        raise InputError(f"{log.source}: {series} names more than {MAX_SERIES} series. Fit each with --by {series}")
    main = next((name for name in values if suggests(COUNT, name) or len(values) == 1), None)
    rows = table.reset_index(drop=True)
    labels = labels.reset_index(drop=True)
    repeat = rows.groupby([*(rows[key] for key in keys), labels], dropna=False, sort=False).cumcount()
    slots = rows.groupby([*(rows[key] for key in keys), repeat], dropna=False, sort=False).ngroup()
    check_limit(
        log.source, "cells once each series has a column", slots.nunique() * labels.nunique() * len(values), MAX_CELLS
    )
    columns = {key: rows[key].groupby(slots).first() for key in keys}
    for name in values:
        is_shared = name != main and main is not None and rows[name].groupby(slots).nunique().max() <= 1
        parts = {name: rows[name].groupby(slots).first()} if is_shared else {
            label if name == main else f"{label} {name}": own.set_axis(slots[own.index]).infer_objects()
            for label, own in rows[name].groupby(labels, sort=False)
        }  # fmt: skip
        if clashes := parts.keys() & columns.keys():
            raise InputError(f"{log.source}: {clashes.pop()!r} names both a column and a series. Rename one")
        columns |= parts
    log.notes.append(f"The table is long: {series} names the series {listed(labels.unique(), 6)}.")
    return pd.DataFrame(columns)
