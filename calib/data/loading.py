"""Loading a bundled name, a file or a DataFrame as a table indexed by time, with what is known of its origin."""

from __future__ import annotations

import csv
import hashlib
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from calib.data import dates
from calib.data.clean_frames import read_if_clean
from calib.data.datasets import Dataset, find_dataset
from calib.data.date_axis import DateAxis
from calib.data.files import read_file
from calib.data.roles import Meaning, roles_of
from calib.data.sheet import Log
from calib.data.tidy import InvalidCellRows, Tidy, tidy_frame
from calib.data.time_cells import is_calendar
from calib.errors import InputError
from calib.options import Reading
from calib.runtime.progress import stage

Source: TypeAlias = pd.DataFrame | str | PathLike[str]
Window = tuple[float | str | None, float | str | None]

SIMULATED = "simulated"  # the key in `attrs`, and the word that marks a simulated file


class NothingToFit(InputError):
    """The window holds too few counts, or no change."""


@dataclass(frozen=True)
class Origin:
    source: str
    sha256: str
    dataset: Dataset | None
    simulated: bool
    time_unit: str
    axis: DateAxis | None  # if the times were dates
    log: Log
    rows: InvalidCellRows
    by: str  # the column of groups, if any
    unreadable_groups: dict[str, str]  # why each is not in the table
    roles: dict[str, Meaning]  # by column
    grouping: tuple[str, ...] = ()  # the columns that tell groups apart, which a group's own table keeps
    window: tuple[float, float] | None = None  # the one that was asked for
    can_share: bool = True  # whether the analysis has parameters for groups to share
    group: str = ""  # the name of the group, where the table is one group's rows

    @classmethod
    def of(cls, tidy: Tidy, source: str, sha256: str, dataset: Dataset | None, simulated: bool = False) -> Origin:
        simulated |= "source" in tidy.table and bool((tidy.table["source"] == SIMULATED).any())
        details = (tidy.time_unit, tidy.axis, tidy.log, tidy.rows, tidy.by, tidy.unreadable_groups)
        stated = (
            {name: Meaning(one.role, "the census says so") for name, one in dataset.columns.items()} if dataset else {}
        )
        roles = tidy.roles | {name: stated[name] for name in tidy.roles if name in stated and name != tidy.by}
        return cls(source, sha256, dataset, simulated, *details, roles, tuple(filter(None, tidy.by.split(" / "))))


def load(source: Source, *, window: Window = (None, None), **options: Any) -> pd.DataFrame:
    """Read a census as a DataFrame indexed by time, with NaN where there is no count.

    `source` is a bundled name, a path or a DataFrame. `window` is (first, last), both included; None keeps that end of
    a bundled dataset's default years, and `(-inf, inf)` keeps every row. The options settle what a file leaves open:
    `time`, `time_unit`, `sheet`, `encoding`, `decimal`, `date_order`, `missing` and `series`.

    A cell that is no plain number, such as "<5", stays text, and is an error if a fit uses it. `attrs` holds the
    `source`, the `interpretations` that were made and, for a bundled dataset, its `credit` and `caveats`.
    """
    whole, origin = whole_table(source, Reading.checked(options))
    return with_attrs(within(whole, resolve_window(source, origin, window), origin.source), origin)


def with_attrs(table: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Give a table the `attrs` from which its origin is known when it is read again."""
    log = origin.log
    table.attrs = {
        "source": origin.source,
        "sha256": origin.sha256,
        "interpretations": log.sentences(log.column_notes),
        "time_unit": origin.time_unit,
        SIMULATED: origin.simulated,
        # Which of the above still hold for a table that has been worked on since.
        "_as_read": {
            "content": content_hash(table),
            "time": table.index.name,
            "axis": origin.axis and origin.axis.as_record(),
        }
        | {"series": sorted(log.series), "set_aside": log.set_aside, "is_pooled": log.is_pooled},
    }
    if dataset := origin.dataset:
        caveats = dataset.caveats_for(list(dataset.columns))
        table.attrs |= {"dataset": dataset.name, "credit": dataset.source, "caveats": caveats}
    return table


@stage("Reading the table")
def whole_table(
    source: Source, options: Reading, by: Sequence[str] = (), mentioned: Sequence[str] = (), needs_time: bool = True
) -> tuple[pd.DataFrame, Origin]:
    """Read every row, and the origin. `by` are the columns of groups, and `mentioned` those that the user named."""
    mentioned = [*by, *filter(None, [options.series]), *mentioned]
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "count")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, options, by, mentioned, needs_time)
    if not isinstance(source, str | PathLike):
        raise InputError(f"a census is a DataFrame, a path or a bundled name, not a {type(source).__name__}")
    dataset = find_dataset(source) if isinstance(source, str) and not Path(source).is_file() else None
    tidy, name, digest = read_file(dataset.path if dataset else Path(source), options, by, mentioned, needs_time)
    if dataset:
        tidy.log = Log(name := dataset.name)
    return tidy.table, Origin.of(tidy, name, digest, dataset)


def _from_frame(
    frame: pd.DataFrame, options: Reading, by: Sequence[str], mentioned: Sequence[str], needs_time: bool
) -> tuple[pd.DataFrame, Origin]:
    attrs, bare = frame.attrs, pd.DataFrame(frame)
    bare.attrs = {}
    name, earlier = str(attrs.get("source", "DataFrame")), attrs.get("_as_read", {})
    same_time = options.time in (None, frame.index.name) and earlier and earlier["time"] == frame.index.name
    has_no_options = same_time and not by and Reading.within(options) == Reading()
    axis = DateAxis.from_record(earlier["axis"]) if same_time and earlier.get("axis") else None
    if axis and options.time_unit not in (None, axis.unit):
        bare.index = pd.Index(map(axis.date_at, bare.index), name="date")
        options, axis = options.but(time="date"), None
    elif same_time:
        unit = options.time_unit or (attrs["time_unit"] if attrs["time_unit"] != "time" else None)
        options = options.but(time=frame.index.name, time_unit=unit)
    log = Log(name, "DataFrame", mentioned, earlier.get("is_pooled", False))
    log.set_aside, log.series = dict(earlier.get("set_aside", {})), {*earlier.get("series", ())}
    if has_no_options and bare.dtypes.eq("float64").all() and content_hash(bare) == earlier["content"]:
        bare = bare.copy()
        roles = roles_of(bare.reset_index(), earlier["time"], "", log)
        tidy, digest = Tidy(bare, log, attrs["time_unit"], None, {}, "", roles), earlier["content"]
    else:
        is_plain = needs_time and not by and Reading.within(options) == Reading()
        tidy = (read_if_clean(bare, log) if is_plain else None) or tidy_frame(bare, options, by, log, needs_time)
        digest = content_hash(tidy.table)
    tidy.log.notes = list(dict.fromkeys([*attrs.get("interpretations", ()), *tidy.log.notes]))
    digest = attrs["sha256"] if digest == earlier.get("content") else digest
    tidy.axis = tidy.axis or axis
    dataset = find_dataset(str(attrs.get("dataset", "")))
    return tidy.table, Origin.of(tidy, name, digest, dataset, bool(attrs.get(SIMULATED)))


def content_hash(table: pd.DataFrame) -> str:
    """The SHA-256 of the table as CSV. Plain numbers are written here as pandas would, in a fifth of its time."""
    times, columns = table.index.to_numpy(), [cells.to_numpy() for _, cells in table.items()]
    if times.dtype.kind in "if" and columns and all(cells.dtype == float for cells in columns):
        heading = io.StringIO()
        csv.writer(heading, lineterminator="\n").writerow([table.index.name, *table.columns])
        rows = (
            ",".join(map(repr, row)) + "\n"
            for row in zip(times.tolist(), *(cells.tolist() for cells in columns), strict=True)
        )
        text = heading.getvalue() + "".join(rows).replace("nan", "")
    else:
        text = table.to_csv(lineterminator="\n")
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def resolve_window(source: Source, origin: Origin, window: Window) -> tuple[float, float]:
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise InputError(f"a window is (first, last), not {window!r}")
    default = origin.dataset.window if origin.dataset and isinstance(source, str) else (-math.inf, math.inf)
    first, last = (
        usual if given is None else parse_time(given, origin, is_last)
        for given, usual, is_last in zip(window, default, (False, True), strict=True)
    )
    return first, last


def parse_time(given: float | str, origin: Origin, is_last: bool = False) -> float:
    """Read a number, a winter or a date as a time. Among dates, a last year or day includes all of it."""
    axis, readings = origin.axis, set(dates.date_readings(given).values())
    if axis and len(readings) == 1:
        day = readings.pop()
        if axis.unit == "year":
            both = [replace(axis, is_monthly=False).time_of(day), DateAxis.of([day], "year").time_of(day)]
            return max(both) + (1 / 366 - 1e-9) if is_last else min(both)
        is_whole_day = is_last and not (day.hour or day.minute)
        return axis.time_of(day + timedelta(days=1)) - 1e-9 if is_whole_day else axis.time_of(day)
    try:
        time = float(dates.winter_end(given) or given)
    except (TypeError, ValueError):
        time = math.nan
    if math.isnan(time):
        raise InputError(f"a time is a number, a winter or a date like 1995-01-31, not {given!r}")
    if not axis or time % 1 != 0:
        return time
    if axis.unit == "year":
        return time + 1 - 1e-9 if is_last else time
    if not is_calendar(time):
        return time
    if time <= axis.time_of(axis.last):
        raise InputError(f"{time:g} may be a year, or {axis.heading('')}. Write a date like 1995-01-31")
    return axis.time_of(datetime(int(time) + 1, 1, 1)) - 1e-9 if is_last else axis.time_of(datetime(int(time), 1, 1))


def within(table: pd.DataFrame, window: tuple[float, float], source: str) -> pd.DataFrame:
    rows = table[(table.index >= window[0]) & (table.index <= window[1])]
    if not len(rows):
        raise NothingToFit(
            f"{source}: no rows lie in the window {window[0]:g} to {window[1]:g}. "
            f"The times run from {table.index[0]:.7g} to {table.index[-1]:.7g}: change --from or --to"
        )
    return rows
