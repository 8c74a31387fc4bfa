"""Which column tells the time, and what it says."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from calib.data import dates
from calib.data.cells import is_missing
from calib.data.names import column_named, time_kind, time_words
from calib.data.numbers import NumberReader, Spelling
from calib.data.options import Reading
from calib.data.sheet import Log, as_text, shown
from calib.data.time_units import YEARS_IN
from calib.errors import InputError

_CALENDAR = (1500, 2200)
_PREFERENCE = ("year", "winter", "date", "time", "day", "week", "month", "hour")


@dataclass(frozen=True)
class Times:
    values: pd.Series  # by row
    unit: str  # "time" where nothing says
    are_dates: bool = False


def is_time(cell: object) -> bool:
    return bool(Spelling.of(cell).values or dates.winter_end(cell) or dates.date_readings(cell))


def is_calendar(cell: object) -> bool:
    """Whether it is a year, a winter or a date."""
    if values := Spelling.of(cell).values:
        return any(_CALENDAR[0] <= value <= _CALENDAR[1] for value in values.values())
    return is_time(cell)


def find_time_column(table: pd.DataFrame, wanted: str | None, source: str) -> tuple[str | None, bool]:
    """The column, if there is one, and whether that is more than a guess from its place."""
    if wanted is not None:
        return column_named(wanted, table.columns, source), True
    samples = {name: [cell for cell in table[name].iloc[:200].dropna() if not is_missing(cell)] for name in table}
    usable = [name for name, cells in samples.items() if cells and np.mean([*map(is_time, cells)]) >= 0.5]
    if named := [name for name in usable if time_kind(name)]:
        return min(named, key=lambda name: _PREFERENCE.index(time_kind(name) or "")), True
    for name in usable:
        numbers = [max(found) for cell in samples[name] if (found := Spelling.of(cell).values.values())]
        steps = np.diff(numbers)
        is_ordered = (steps >= 0).all() or (steps <= 0).all()
        leads = name == usable[0]
        if np.mean([*map(is_calendar, samples[name])]) >= 0.8 and (
            time_words(name) or (leads and is_ordered) or not numbers
        ):
            return name, True
        if time_words(name) and is_ordered and leads:
            return name, True
    for name in usable:
        numbers = [max(found) for cell in samples[name] if (found := Spelling.of(cell).values.values())]
        steps = np.diff(np.unique(numbers))
        is_yearly = all(map(is_calendar, samples[name])) and np.median([*steps, 1]) == 1
        if len(table.columns) > 1 and len(steps) > 1 and (is_yearly or (name == usable[0] and np.ptp(steps) == 0)):
            return name, bool(is_yearly)
    return None, False


def read_times(cells: pd.Series, options: Reading, log: Log, unit_hint: str = "") -> Times:
    """`cells` are indexed by row number, and named by their heading."""
    name = str(cells.name)
    words = [kind for kind in (*time_words(unit_hint), *reversed(time_words(name))) if kind != "time"]
    kind = words[0] if words else "time"
    if cells.dtype == object and all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        cells = cells.map(float)
    distinct = cells.drop_duplicates()
    if not pd.api.types.is_numeric_dtype(cells):
        for row, cell in distinct.items():
            if pd.isna(cell) or not is_time(cell):
                raise log.error(
                    row,
                    name,
                    f"{shown(cell)} is not a year, winter, date or number. "
                    "Correct it, or name the time column with --time",
                )
        winters = {cell: dates.winter_end(cell) for cell in distinct}
        if all(winters.values()):
            first = distinct.iloc[0]
            log.notes.append(
                f"A winter is labelled with the year in which it ends: {shown(first)} is {winters[first]}."
            )
            return Times(cells.map(winters).astype(float), "year")
        if not all(Spelling.of(cell).values for cell in distinct):
            return _dated(cells, _read_dates(distinct, options, log), log)
    values = _numbers(cells, options, log)
    if kind == "date" or (kind == "year" and np.median([*np.diff(np.unique(values)), 0]) > 300):
        as_dates = _numbered_dates(values, log)
        if as_dates:
            return _dated(values, as_dates, log)
    is_calendar_year = kind in ("year", "winter", "date", "time") and _CALENDAR[0] <= values.median() <= _CALENDAR[1]
    is_calendar_year &= kind != "time" or _CALENDAR[0] <= values.quantile(0.2)
    unit = options.time_unit or (
        "year" if is_calendar_year or kind == "winter" else kind if kind in YEARS_IN else "time"
    )
    if unit == "year":
        _check_years(values, is_calendar_year, log)
    if unit == "time":
        log.notes.append(
            f"The unit of {name} is not stated, so a paper's rates are taken to share it. --time-unit states it."
        )
    elif kind != unit and not options.time_unit:
        log.notes.append(f"{name} is taken to be in {unit}s.")
    return Times(values, unit)


def _numbers(cells: pd.Series, options: Reading, log: Log) -> pd.Series:
    name = str(cells.name)
    if cells.dtype == object:
        distinct = {cell: Spelling.of(cell) for cell in cells.unique()}
        if time_kind(name) == "year" and all(map(is_calendar, distinct)):  # 1,995 is a year with a separator
            return cells.map({cell: max(spelling.values.values()) for cell, spelling in distinct.items()}).astype(float)
        cells = NumberReader(cells.to_frame(), options, Log(log.source, log.delimiter)).read(name)
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    for row in values.index[~np.isfinite(values.to_numpy())][:1]:
        raise log.error(row, name, "the row has no usable time. Fill it in, or delete the row")
    return values


def _check_years(values: pd.Series, is_calendar_year: bool, log: Log) -> None:
    name = str(values.name)
    if is_calendar_year and values.between(*_CALENDAR).mean() > 0.6:
        for row, value in values[~values.between(1000, 2500)].iloc[:1].items():
            raise log.error(row, name, f"{value:.10g} is no year like the others. Is it mistyped?")
    years = np.unique(values)
    if (
        years[0] >= 0
        and years[0] < 3
        and 97 < years[-1] <= 99
        and np.diff(years).max() > max(20, 5 * np.median(np.diff(years)))
    ):
        raise log.error(values.idxmin(), name, "the years seem to have two digits, and to pass 2000. Write all four")


def _numbered_dates(values: pd.Series, log: Log) -> dict[object, datetime]:
    distinct = values.unique()
    if values.between(3000, 80_000).all():
        found = {serial: dates.excel_date(serial) for serial in distinct}
        log.notes.append(f"Times are Excel's day numbers: {distinct[0]:g} is {as_text(found[distinct[0]])}.")
        return found
    packed = {n: dates.date_readings(f"{n // 10_000:.0f}-{n // 100 % 100:.0f}-{n % 100:.0f}") for n in distinct}
    return {number: readings["dmy"] for number, readings in packed.items()} if all(packed.values()) else {}


def _read_dates(distinct: pd.Series, options: Reading, log: Log) -> dict[object, datetime]:
    name = str(distinct.name)
    readings = [(row, cell, dates.date_readings(cell)) for row, cell in distinct.items()]
    forms = [
        "winter" if dates.winter_end(cell) and not found else "date" if found else "number"
        for _, cell, found in readings
    ]
    if set(forms) != {"date"}:
        usual = max(dict.fromkeys(forms), key=forms.count)
        row, cell, _ = next(
            entry
            for entry, form in zip(readings, forms, strict=True)
            if form != usual and not (usual == "winter" and dates.winter_end(entry[1]))
        )
        raise log.error(row, name, f"{shown(cell)} is not a {usual} like the other times. Write them all one way")
    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    for row, cell, found in readings:
        if not (orders := [order for order in orders if order in found]):
            given = f"--date-order {options.date_order}" if options.date_order else "the dates above it"
            raise log.error(row, name, f"{shown(cell)} has its day and month in another order than {given}")
    for row, cell, found in readings:
        if len({found[order] for order in orders}) > 1:
            choices = " and ".join(f"{found[order]:%d %B} with --date-order {order}" for order in orders)
            raise log.error(row, name, f"{shown(cell)} is {choices}. Give one of these")
    return {cell: found[orders[0]] for _, cell, found in readings}


def _dated(cells: pd.Series, found: dict[object, datetime], log: Log) -> Times:
    first, date = next(iter(found.items()))
    serials = {cell: dates.excel_serial(date) for cell, date in found.items()}
    if time_kind(str(cells.name)) == "year" and all(
        isinstance(cell, datetime) and is_calendar(serials[cell]) for cell in found
    ):
        log.notes.append(f"Years were formatted as dates: {as_text(date)} is read as {serials[first]:g}.")
        return Times(cells.map(serials).astype(float), "year")
    years = dict(zip(found, dates.decimal_years(list(found.values())), strict=True))
    log.notes.append(f"Dates are converted to years: {date.day} {date:%B %Y} is {years[first]:.3f}.")
    values = cells.map(years).astype(float)
    _check_years(values, True, log)
    return Times(values, "year", are_dates=True)


def finer_times(table: pd.DataFrame, name: str, keys: list[str], options: Reading, log: Log) -> Times | None:
    """Rows of one year are no replicates if a date or a month tells them apart."""
    if options.time or not table.duplicated([name, *keys]).any():
        return None
    repeats = table.duplicated([name, *keys]).sum()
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
            for cells in table[parts].itertuples(index=False)
        ]
        log.notes.append(f"The time is put together from {', '.join(parts)}.")
        return read_times(
            pd.Series([text + "-1" * (len(parts) == 2) for text in written], table.index, object, "date"), options, log
        )
    if finer:
        raise InputError(
            f"{log.source}: {name} repeats, and {next(iter(finer.values()))} tells its rows apart. Combine them in one "
            f"column, or name the time with --time. With --time {name} the rows are replicates"
        )
    return None
