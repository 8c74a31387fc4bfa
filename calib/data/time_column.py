"""Which column tells the time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calib.data import dates
from calib.data.cells import is_missing
from calib.data.names import BOOKKEEPING, column_named, simplified, suggests, time_kind, time_words
from calib.data.numbers import Spelling
from calib.data.sheet import Log, as_text
from calib.data.times import Times, is_calendar, is_time, read_times
from calib.errors import InputError
from calib.options import Reading

# The later ones also head columns of effort, such as the days spent counting.
_CALENDAR_KINDS, _OTHER_KINDS = ("year", "winter", "date"), ("time", "day", "week", "month", "hour")


def find_time_column(table: pd.DataFrame, wanted: str | None, source: str) -> tuple[str | None, bool]:
    """The column, if there is one, and whether that is more than a guess from its place."""
    if wanted is not None:
        return column_named(wanted, table.columns, source), True
    head = table.iloc[:200]
    samples = {name: [cell for cell in head[name].tolist() if pd.notna(cell) and not is_missing(cell)] for name in head}
    # A heading is believed even where its cells cannot be read, so that they are refused and no other column is taken.
    numeric = [
        name
        for name, cells in samples.items()
        if cells and 2 * sum(any(map(str.isdigit, str(cell))) for cell in cells) >= len(cells)
    ]
    candidates = [name for name in numeric if not suggests(BOOKKEEPING, name)]

    def headed(kinds: tuple[str, ...]) -> list[str]:
        return [name for kind in kinds for name in candidates if time_kind(name) == kind]

    if found := headed(_CALENDAR_KINDS):
        return found[0], True
    for name in candidates:
        if _holds_calendar(name, samples[name], leads=name == candidates[0]):
            return name, True
    if found := headed(_OTHER_KINDS):
        return found[0], True
    for name in candidates[:1] if len(table.columns) > 1 else ():
        numbers = numbers_among(samples[name])
        if time_words(name) and is_ordered(numbers):
            return name, True
        if len(steps := np.diff(np.unique(numbers))) > 1 and np.ptp(steps) == 0:
            return name, False
    return None, False


def numbers_among(cells: Sequence[object]) -> list[float]:
    return [max(found) for cell in cells if (found := Spelling.of(cell).values.values())]


def is_ordered(numbers: list[float]) -> bool:
    return bool((np.diff(numbers) >= 0).all() or (np.diff(numbers) <= 0).all())


def _holds_calendar(name: str, cells: list[object], leads: bool) -> bool:
    """Counts can lie among the years too, but they neither keep to one order nor fall so close together."""
    if sum(map(is_calendar, cells)) < 0.8 * len(cells) or not any(map(is_time, cells)):
        return False
    numbers = numbers_among(cells)
    steps = np.diff(np.unique(numbers))
    is_close = len(steps) > 1 and np.median(steps) <= (3 if is_ordered(numbers) else 1)
    return bool(not numbers or time_words(name) or (leads and is_ordered(numbers)) or is_close)


def check_one_table(table: pd.DataFrame, time: str, log: Log) -> None:
    for other in table:
        if other != time and simplified(other) == simplified(time) and time_kind(time):
            differs = (table[other] != table[time]) & table[other].map(is_time)
            for row in table.index[differs][:1]:
                raise log.error(row, other, "its time is not its row's: tables side by side need one time column")


def finer_times(table: pd.DataFrame, name: str, keys: list[str], options: Reading, log: Log) -> Times | None:
    """Rows of one year are no replicates if a date or a month tells them apart."""
    if options.time or table[name].is_unique or not (repeats := table.duplicated([name, *keys]).sum()):
        return None
    finer = {
        time_kind(other): other for other in table if other != name and time_kind(other) and table[other].nunique() > 1
    }
    finer = {kind: other for kind, other in finer.items() if table.duplicated([name, other, *keys]).sum() < repeats}
    if "date" in finer:
        log.notes.append(f"{name} repeats, so {finer['date']} tells the time.")
        return read_times(table[finer["date"]], options, log)
    if "month" in finer and time_kind(name) == "year":
        parts = [name, finer["month"], *([finer["day"]] if "day" in finer else [])]
        written = [
            "-".join(str(dates.month_number(text) or text.removesuffix(".0")) for text in map(as_text, cells))
            + "-1" * (len(parts) == 2)
            for cells in table[parts].itertuples(index=False)
        ]
        for row, text in zip(table.index, written, strict=True):
            if not dates.date_readings(text):
                raise log.error(row, name, f"{' and '.join(parts)} make no date here. Give one column of dates")
        log.notes.append(f"The time is put together from {', '.join(parts)}.")
        return read_times(pd.Series(written, table.index, object, "date"), options, log)
    if finer:
        raise InputError(
            f"{log.source}: {name} repeats, and {next(iter(finer.values()))} tells its rows apart. Combine them in one "
            f"column, or name the time with --time. With --time {name} the rows are replicates"
        )
    return None
