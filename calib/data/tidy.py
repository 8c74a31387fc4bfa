"""A sheet or a DataFrame to a table indexed by time, with a column for each series."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calib.data.blocks import filled_down, stacked
from calib.data.cells import is_comment, is_summary, is_value
from calib.data.date_axis import DateAxis
from calib.data.layout import Body, find_body
from calib.data.long import NO_SERIES, LongTable
from calib.data.names import column_named, ends_with, names_a_population, suggests, time_kind, time_words
from calib.data.non_data_rows import drop_non_data_rows
from calib.data.numbers import NumberReader, holds_numbers
from calib.data.roles import Meaning, roles_of
from calib.data.sheet import Log, RowError, Sheet, as_text, rows_named
from calib.data.time_column import find_time_column, finer_times, has_plain_time
from calib.data.times import Times, read_times
from calib.data.with_errors import split_error_cells
from calib.errors import InputError
from calib.options import Reading
from calib.support.types import Array
from calib.support.wording import listed

_MOST_INVALID = 1000
_MOST_UNREADABLE = 100  # groups; past this the fault is the file's

InvalidCellRows = dict[str, dict[tuple[float, str], int]]  # each invalid cell's row: by group, then by time and text


@dataclass
class Tidy:
    table: pd.DataFrame
    log: Log
    time_unit: str
    axis: DateAxis | None
    rows: InvalidCellRows
    by: str
    roles: dict[str, Meaning]
    unreadable_groups: dict[str, str] = field(default_factory=dict)


def tidy_sheet(sheet: Sheet, options: Reading, by: Sequence[str], needs_time: bool) -> Tidy:
    body, log = find_body(sheet, options.time), sheet.log
    if not (needs_time or body.is_wide or has_plain_time(body.table, options.time)):
        body = _numbered(body, log)
    if not body.time and options.time is None:
        body = stacked(body, _time_of(body, options, log), log)
    if not body.time:
        body.table = filled_down(body.table, _time_of(body, options, log), log)
    time, group = _time_of(body, options, log), _group_column(body, by, log)
    unreadable: dict[str, str] = {}
    while True:
        trial = replace(log, notes=list(log.notes), column_notes={}, warnings=list(log.warnings))
        try:
            rows = (
                body.table
                if body.is_wide or body.is_numbered
                else drop_non_data_rows(body.table, time, bool(options.time), trial)
            )
            return replace(_tidy(replace(body, table=rows), time, options, group, trial), unreadable_groups=unreadable)
        except RowError as error:
            # One group's mistyped time must not stop the others. What an option settles concerns them all.
            if not group or body.is_wide or body.is_stacked or error.column != time or error.concerns_every_row:
                raise
            name = body.table.loc[error.row, group]
            unreadable[name], body.table = str(error), body.table[body.table[group] != name]
            if len(unreadable) > _MOST_UNREADABLE or body.table.empty:
                raise


def tidy_frame(frame: pd.DataFrame, options: Reading, by: Sequence[str], log: Log, needs_time: bool) -> Tidy:
    table = frame.reset_index() if any(name is not None and name not in frame for name in frame.index.names) else frame
    given = list(table.items())
    names = [" ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name) for name, _ in given]
    if len(set(names)) < len(names) or table.empty:
        raise InputError(f"{log.source} {'has no counts' if table.empty else 'has two columns of one name'}")
    table = _as_table(dict(zip(names, (cells for _, cells in given), strict=True)))
    if not (needs_time or has_plain_time(table, options.time) or _is_indexed_by_time(frame)):
        body = _numbered(Body(table, {}), log)
        return _tidy(body, _time_of(body, options, log), options, _group_column(body, by, log), log)
    time, is_sure = find_time_column(table, options.time, log.source)
    if not is_sure and frame.index.nlevels == 1:
        time = names[0] if len(names) > len(frame.columns) else "time" if "time" not in names else "index"
        if time not in table:
            table.insert(0, time, _as_table({time: frame.index})[time])
            log.notes.append("The index tells the time.")
    body = Body(table, {})
    return _tidy(body, time or _time_of(body, options, log), options, _group_column(body, by, log), log)


def _is_indexed_by_time(frame: pd.DataFrame) -> bool:
    return has_plain_time(_as_table({"": frame.index}), None)


def _numbered(body: Body, log: Log) -> Body:
    """Add a column that numbers the rows of data, to stand in for the time."""
    rows = body.table.to_numpy().tolist()
    is_aside = np.array([is_comment(row) or is_summary(row[0]) or not any(map(is_value, row)) for row in rows])
    if is_aside.any():
        log.notes.append(f"Skipped as notes or totals: {rows_named(body.table.index[is_aside].tolist())}.")
    log.notes.append("No column tells the time, so the rows are numbered.")
    name, table = "row" if "row" not in body.table else "row number", body.table[~is_aside]
    return replace(body, table=table.assign(**{name: 1.0 + np.arange(len(table))}), time=name, is_numbered=True)


def _time_of(body: Body, options: Reading, log: Log) -> str:
    if body.time:
        return body.time
    time, _ = find_time_column(body.table, options.time, log.source)
    if time is None:
        raise InputError(f"{log.source}: none of {listed(body.table.columns)} is plainly the time. Name it with --time")
    return time


def _as_table(columns: dict[str, pd.Series | pd.Index]) -> pd.DataFrame:
    """Return columns as floats or as cells, with the rows numbered from 1."""
    rows = pd.RangeIndex(1, len(next(iter(columns.values()))) + 1)
    cells = {
        name: column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "biuf"
        else pd.Series([_as_cell(value) for value in column], rows, object)
        for name, column in columns.items()
    }
    return pd.DataFrame(cells, rows)


def _as_cell(value: object) -> object:
    if isinstance(value, int | float | np.number):
        return value
    return np.nan if value is None or value is pd.NA or value is pd.NaT else str(value).strip()


def _group_column(body: Body, by: Sequence[str], log: Log) -> str:
    """Merge the columns that tell groups apart into one of text, in place, and return its name."""
    names = list(dict.fromkeys(column_named(name, body.table.columns, log.source) for name in by))
    if names:
        parts = [body.table[name].map(as_text, na_action="ignore").fillna("").replace("", "(blank)") for name in names]
        body.table[names[0]] = pd.Series(map(" / ".join, zip(*parts, strict=True)), body.table.index, object)
        body.table = body.table.drop(columns=names[1:]).rename(columns={names[0]: " / ".join(names)})
    return " / ".join(names)


def _tidy(body: Body, time: str, options: Reading, by: str, log: Log) -> Tidy:
    cells = body.table
    if by == time or time not in cells:
        raise InputError(f"{log.source}: {time} tells the time, so it cannot also tell the groups apart")
    keys = [name for name in cells if name == by or suggests("series", name) or _is_a_place(cells[name])]
    times = Times(cells[time].astype(float), "time") if body.is_numbered else None
    times = times or (None if body.is_wide else finer_times(cells, time, keys, options, log))
    is_chosen = options.time is None and times is None
    times = times or read_times(cells[time], options, log, body.units.get(time, ""))
    if is_chosen and (
        not time_kind(time) or sum(bool(time_words(name)) and not ends_with("effort", name) for name in cells) > 1
    ):
        log.notes.append(f"{time} is taken as the time. --time names another column.")
    cells = split_error_cells(cells, [time, by], log)
    read = NumberReader({name: column for name, column in cells.items() if name not in (time, by)}, options, log).read
    columns = {name: times.values if name == time else cells[name] if name == by else read(name) for name in cells}
    columns = {name: column for name, column in columns.items() if name == time or not _is_filler(column, log)}
    table, rows = pd.DataFrame(columns), _locate_invalid_cells(columns, time, by)
    table, series = _merge_stacked_rows(table, time) if body.is_stacked else table, None
    long = LongTable(table, time, by, roles := roles_of(table, time, by, log), log)
    log.is_pooled |= body.is_numbered or options.series == NO_SERIES
    if options.series == NO_SERIES:
        table = long.without_labels()
    elif series := long.series_column(options.series, body.is_wide):
        roles = roles_of(table := long.spread(series), time, by, log)
        log.notes, log.column_notes = log.sentences(log.column_notes), {}
        log.row_label = series if body.is_wide else ""
        log.unclear_series = "" if options.series or body.is_wide or suggests("series", series) else series
    if not by and not series and (np.diff(table[time].to_numpy()) < 0).any():
        log.notes.append("The rows are sorted by time.")
    return Tidy(_indexed(table, time, times.axis), log, times.unit, times.axis, rows, by, roles)


def _is_a_place(cells: pd.Series) -> bool:
    return names_a_population(str(cells.name)) and 2 * cells.nunique() <= len(cells)


def _merge_stacked_rows(table: pd.DataFrame, time: str) -> pd.DataFrame:
    """Merge the rows that side-by-side tables have for one time and the same labels."""
    keys = [name for name in table if name == time or not holds_numbers(table[name])]
    return table.groupby(keys, dropna=False, as_index=False).first()[table.columns]


def _is_filler(column: pd.Series, log: Log) -> bool:
    """Return whether a column has no heading, and is empty or only numbers the rows."""
    if column.name not in log.unheaded:
        return False
    is_counting = column.dtype == float and column.iloc[0] in (0, 1) and (np.diff(column) == 1).all()
    return bool(column.isna().all() or is_counting or column.name == log.dropped)


def _locate_invalid_cells(columns: dict[str, pd.Series], time: str, by: str) -> InvalidCellRows:
    rows: InvalidCellRows = {}
    for name, cells in columns.items():
        if name == time or not holds_numbers(cells):
            continue
        numbers = cells.map(lambda cell: -1 if isinstance(cell, str) else cell) if cells.dtype != float else cells
        for i in np.flatnonzero(numbers.to_numpy() < 0)[:_MOST_INVALID]:
            own = rows.setdefault(columns[by].iloc[i] if by else "", {})
            own.setdefault((float(columns[time].iloc[i]), as_text(cells.iloc[i])), int(cells.index[i]))
    return rows


def _indexed(table: pd.DataFrame, time: str, axis: DateAxis | None) -> pd.DataFrame:
    table.index = time_index(table.pop(time).to_numpy(), time, axis)
    return table if table.index.is_monotonic_increasing else table.sort_index(kind="stable")


def time_index(times: Array, name: str, axis: DateAxis | None) -> pd.Index:
    are_whole = not axis and (times % 1 == 0).all() and np.abs(times).max() < 1e15
    return pd.Index(times.astype(int) if are_whole else times, name=axis.heading(name) if axis else name)
