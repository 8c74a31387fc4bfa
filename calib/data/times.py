"""A column of years, winters, dates or other numbers to times."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from calib.data import dates
from calib.data.cells import map_distinct
from calib.data.date_axis import DateAxis
from calib.data.names import time_kind, time_words
from calib.data.numbers import NumberReader, ParsedNumber
from calib.data.sheet import Log, as_text, shown
from calib.data.time_cells import CALENDAR, is_calendar, is_clock, is_time, unbracketed
from calib.options import Reading
from calib.support.medians import median
from calib.support.time_units import YEARS_IN
from calib.support.wording import listed

_WINTER_NOTE = "A winter is labelled with the year in which it ends"


@dataclass(frozen=True)
class Times:
    values: pd.Series  # by row
    unit: str  # "time" where nothing says
    axis: DateAxis | None = None  # if the cells were dates


def read_times(cells: pd.Series, options: Reading, log: Log, unit_hint: str = "") -> Times:
    """Convert a column, indexed by row number and named by its heading, to times."""
    name = str(cells.name)
    words = [kind for kind in (*time_words(unit_hint), *reversed(time_words(name))) if kind != "time"]
    kind = words[0] if words else "time"
    if cells.dtype == object and (marked := [cell for cell in cells.unique() if unbracketed(cell) is not cell]):
        log.notes.append(f"Brackets are dropped from the times {listed(map(shown, marked), 4)}.")
        cells = map_distinct(cells, unbracketed).astype(object)
    if cells.dtype == object and all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        cells = cells.map(float)
    if not pd.api.types.is_numeric_dtype(cells):
        distinct = cells.drop_duplicates()
        for row, cell in distinct.items():
            if pd.isna(cell) or not is_time(cell):
                advice = "Correct it" if options.time else "Correct it, or name the time column with --time"
                raise log.error(row, name, f"{shown(cell)} is not a year, winter, date or number. {advice}")
        if all(map(is_clock, distinct)):
            return _clock_times(cells, f"{name} {unit_hint}", log)
        if all(map(dates.winter_end, distinct)):
            return _season_times(cells, distinct, log)
        if not all(ParsedNumber.of(cell).values for cell in distinct):
            return _date_times(cells, _read_dates(distinct, options, log), options, log)
    values = _numbers(cells, options, log)
    if packed := _packed_times(values, kind, options, log):
        return packed
    is_calendar_year = (
        kind in ("year", "winter", "date", "time") and CALENDAR[0] <= median(values.to_numpy()) <= CALENDAR[1]
    )
    is_calendar_year &= kind != "time" or CALENDAR[0] <= np.quantile(values.to_numpy(), 0.2)
    if not options.time_unit:
        _refuse_possible_dates(values, kind, is_calendar_year, log)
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


def _season_times(cells: pd.Series, distinct: pd.Series, log: Log) -> Times:
    ends = {cell: dates.winter_end(cell) for cell in distinct}
    seasons: dict[int | None, datetime | None] = {}
    for row, cell in distinct.items():
        if seasons.setdefault(ends[cell], end := dates.range_end(cell)) != end:
            message = f"{shown(cell)} is the second season to end in {ends[cell]}. Write one date for each season"
            raise log.error(row, str(cells.name), message)
    first = distinct.iloc[0]
    note = _WINTER_NOTE.replace("winter", "season") if dates.range_end(first) else _WINTER_NOTE
    log.notes.append(f"{note}: {shown(first)} is {ends[first]}.")
    return Times(cells.map(ends).astype(float), "year")


def _clock_times(cells: pd.Series, heading: str, log: Log) -> Times:
    in_minutes = bool(re.search(r"\bmin|mm:ss", heading.lower().replace("hh:mm", "")))
    hours = map_distinct(cells, lambda cell: dates.clock_hours(cell, in_minutes)).astype(float)
    if (wraps := hours.diff() < -12).any() and hours.max() < 24 and hours.iloc[0] > 0:
        raise log.error(wraps.idxmax(), str(cells.name), "the clock seems to pass midnight. Add a column of dates")
    log.notes.append(f"Clock times are converted to hours: {shown(cells.iloc[-1])} is {hours.iloc[-1]:.5g}.")
    return Times(hours, "hour")


def _numbers(cells: pd.Series, options: Reading, log: Log) -> pd.Series:
    name = str(cells.name)
    if cells.dtype == object:
        if time_kind(name) == "year" and all(map(is_calendar, cells.unique())):  # 1,995 is a year with a separator
            return map_distinct(cells, lambda cell: max(ParsedNumber.of(cell).values.values())).astype(float)
        cells = NumberReader({name: cells}, options, Log(log.source, log.delimiter)).read(name)
    values = cells if cells.dtype == float else pd.to_numeric(cells, errors="coerce").astype(float)
    if not (is_usable := np.isfinite(values.to_numpy())).all():
        raise log.error(
            values.index[is_usable.argmin()], name, "the row has no usable time. Fill it in, or delete the row"
        )
    return values


def _check_years(values: pd.Series, is_calendar_year: bool, log: Log) -> None:
    name = str(values.name)
    years = np.unique(values.to_numpy())
    if is_calendar_year and (years[0] < 1000 or years[-1] > 2500) and values.between(*CALENDAR).mean() > 0.6:
        strays = values[~values.between(1000, 2500)]
        raise log.error(strays.index[0], name, f"{strays.iloc[0]:.10g} is no year like the others. Is it mistyped?")
    gaps = np.diff(years)
    # The way from the last year round to the first is then far shorter than the longest gap between them.
    is_two_digit = years[0] >= 0 and 60 <= years[-1] <= 99 and len(gaps) > 1 and (years % 1 == 0).all()
    if is_two_digit and gaps.max() > max(20, 4 * np.median(gaps), 2 * (years[0] + 100 - years[-1])):
        raise log.error(values.idxmin(), name, "the years seem to have two digits, and to pass 2000. Write all four")


def _packed_times(values: pd.Series, kind: str, options: Reading, log: Log) -> Times | None:
    """Return the times if the numbers stand for dates or winters, as 34730, 19950131 and 199596 do."""
    if values.to_numpy().max() < 3000 and not (values.to_numpy() % 1).any():
        return None
    distinct = values.unique()
    if options.time_unit and kind != "date" and distinct.min() < 1e7:  # the option says that they are plain numbers
        return None
    are_serials = distinct.min() >= 3000 and distinct.max() <= 80_000
    if are_serials and (kind == "date" or (kind == "year" and np.median([*np.diff(np.sort(distinct)), 0]) > 300)):
        found: dict[object, datetime] = {serial: dates.excel_date(serial) for serial in distinct}
        log.notes.append(f"Times are Excel's day numbers: {distinct[0]:g} is {as_text(found[distinct[0]])}.")
        return _date_times(values, found, options, log)
    if kind in ("year", "winter") and all(dates.winter_end(_with_separators(number)) for number in distinct):
        log.notes.append(f"{_WINTER_NOTE}: {distinct[0]:.0f} is {distinct[0] // 100 + 1:.0f}.")
        return Times(values // 100 + 1, "year")
    if all(dates.date_readings(_with_separators(number, kind in ("date", "month"))) for number in distinct):
        found = {number: dates.date_readings(_with_separators(number, True))["dmy"] for number in distinct}
        return _date_times(values, found, options, log)
    return None


def _with_separators(number: float, may_be_month_first: bool = False) -> str:
    """Write 19950131, 199501, 199596 or 1.1995 with hyphens, year first. Any other number gives ""."""
    if match := re.fullmatch(r"(1[5-9]\d\d|2[01]\d\d)(\d\d)(\d\d)?", f"{number:.12g}"):
        return "-".join(filter(None, match.groups()))
    match = re.fullmatch(r"(\d\d?)\.(1[89]\d\d|20\d\d)0000", f"{number:.8f}")
    return f"{match[2]}-{match[1]}" if match and may_be_month_first else ""


def _refuse_possible_dates(values: pd.Series, kind: str, is_calendar_year: bool, log: Log) -> None:
    hundredths = np.unique((values.to_numpy() % 1 * 100).round(6)) if is_calendar_year else ()
    is_monthly = len(hundredths) > 2 and np.isin(hundredths, range(1, 13)).all()
    is_no_date = not is_calendar_year and (kind == "date" or (kind == "winter" and values.median() > 10_000))
    if is_monthly or is_no_date:
        raise log.error(
            values.index[0], str(values.name), f"{values.iloc[0]:.10g} may be a date or a plain number. "
            "Write dates like 1995-01-31 or 1995-01, or give the numbers' unit with --time-unit",
        )  # fmt: skip


def _read_dates(distinct: pd.Series, options: Reading, log: Log) -> dict[object, datetime]:
    name = str(distinct.name)
    readings = [(row, cell, dates.date_readings(cell)) for row, cell in distinct.items()]
    forms = [
        "date" if found else "winter" if dates.winter_end(cell) else "clock time" if is_clock(cell) else "number"
        for _, cell, found in readings
    ]
    if set(forms) != {"date"}:
        usual = max(dict.fromkeys(forms), key=forms.count)
        row, cell = next(
            (row, cell)
            for (row, cell, _), form in zip(readings, forms, strict=True)
            if form != usual and not (usual == "winter" and dates.winter_end(cell))
        )
        raise log.error(row, name, f"{shown(cell)} is not a {usual} like the other times. Write them all one way")
    orders = [options.date_order] if options.date_order else list(dates.ORDERS)
    for row, cell, found in readings:
        if not (orders := [order for order in orders if order in found]):
            given = f"--date-order {options.date_order}" if options.date_order else "the dates above it"
            message = f"{shown(cell)} has its day and month in another order than {given}"
            raise log.error(row, name, message, concerns_every_row=bool(options.date_order))
    for row, cell, found in readings:
        if len({found[order] for order in orders}) > 1:
            choices = " and ".join(f"{found[order]:%d %B %Y} with --date-order {order}" for order in orders)
            raise log.error(row, name, f"{shown(cell)} is {choices}. Give one of these", concerns_every_row=True)
    return {cell: found[orders[0]] for _, cell, found in readings}


def _date_times(cells: pd.Series, found: dict[object, datetime], options: Reading, log: Log) -> Times:
    first, date = next(iter(found.items()))
    serials = {cell: dates.excel_serial(date) for cell, date in found.items()}
    if time_kind(str(cells.name)) == "year" and all(
        isinstance(cell, datetime) and is_calendar(serials[cell]) for cell in found
    ):
        log.notes.append(f"Years were formatted as dates: {as_text(date)} is read as {serials[first]:g}.")
        return Times(cells.map(serials).astype(float), "year")
    axis = DateAxis.of(list(found.values()), options.time_unit or "year")
    _check_years(cells.map({cell: date.year for cell, date in found.items()}).astype(float), True, log)
    times = {cell: axis.time_of(date) for cell, date in found.items()}
    if axis.unit == "year":
        log.notes.append(f"Dates are converted to years: {date.day} {date:%B %Y} is {times[first]:.3f}.")
    else:
        last = f"{as_text(axis.last)} is {axis.time_of(axis.last):.6g}"
        log.notes.append(f"Dates are converted to {axis.heading('')}: {last}.")
    return Times(cells.map(times).astype(float), axis.unit, axis)
