"""Which column tells the time."""

import shlex
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from calib.data import dates
from calib.data.calendar_words import month_number
from calib.data.cells import is_missing
from calib.data.long import NO_SERIES
from calib.data.names import column_named, ends_with, is_identifier, time_kind, time_words, words_of
from calib.data.numbers import ParsedNumber
from calib.data.sheet import Log, as_text
from calib.data.time_cells import holds_times, is_calendar, is_clock, is_time
from calib.data.times import Times, read_times
from calib.errors import Question
from calib.options import Reading

# The later ones also head columns of effort, such as the days spent counting.
_CALENDAR_KINDS, _OTHER_KINDS = ("year", "winter", "date"), ("time", "day", "week", "month", "quarter", "hour")


def find_time_column(
    table: pd.DataFrame | dict[str, pd.Series], wanted: str | None, source: str
) -> tuple[str | None, bool]:
    """Return the time column, if there is one, and whether that is more than a guess from its place."""
    if wanted is not None:
        return column_named(wanted, list(table), source), True
    samples = cache(lambda name: [cell for cell in table[name].to_numpy()[:200].tolist() if _is_filled(cell)])

    def is_candidate(name: str) -> bool:
        # A heading is believed even where its cells cannot be read, so that they are refused and no other is taken.
        with_digits = sum(isinstance(cell, float) or any(map(str.isdigit, str(cell))) for cell in samples(name))
        return bool(samples(name)) and 2 * with_digits >= len(samples(name)) and not is_identifier(name)

    def headed(kinds: tuple[str, ...]) -> list[str]:
        return [name for kind in kinds for name in names if time_kind(name) == kind and is_candidate(name)]

    names = list(table)
    if found := headed(_CALENDAR_KINDS):
        return found[0], True
    for name in (candidates := list(filter(is_candidate, names))):
        if _holds_calendar(name, samples(name), leads=name == candidates[0]):
            return name, True
    if found := headed(_OTHER_KINDS):
        return found[0], True
    if candidates and len(names) > 1:
        name = candidates[0]
        numbers = numbers_among(samples(name))
        if time_words(name) and is_ordered(numbers):
            return name, True
        if len(steps := np.diff(np.unique(numbers))) > 1 and np.ptp(steps) == 0:
            return name, False
    return None, False


def _is_filled(cell: Any) -> bool:
    return not is_missing(cell) if isinstance(cell, str) else cell == cell


def has_plain_time(table: pd.DataFrame, wanted: str | None) -> bool:
    """Return whether a column is the time by its name, or holds dates or a run of years, and not just any numbers."""
    if wanted is not None:
        return True
    name, is_sure = find_time_column(table, None, "")
    if name is None or not is_sure:
        return False
    steps = np.diff(np.unique(numbers_among(table[name].tolist()[:200])))
    return bool(time_kind(name) or time_words(name) or not len(steps) or np.median(steps) <= 1)


def numbers_among(cells: Sequence[object]) -> list[float]:
    return [max(found) for cell in cells if (found := ParsedNumber.of(cell).values.values())]


def is_ordered(numbers: list[float]) -> bool:
    return bool((np.diff(numbers) >= 0).all() or (np.diff(numbers) <= 0).all())


def _holds_calendar(name: str, cells: list[object], leads: bool) -> bool:
    """Return whether cells are years or dates. Counts of that size are neither so ordered nor so close together."""
    if sum(map(is_calendar, cells)) < 0.8 * len(cells) or not any(map(is_time, cells)):
        return False
    numbers = numbers_among(cells)
    steps = np.diff(np.unique(numbers))
    is_close = len(steps) > 1 and np.median(steps) <= (3 if is_ordered(numbers) else 1)
    return bool(not numbers or time_words(name) or (leads and is_ordered(numbers)) or is_close)


def finer_times(table: pd.DataFrame, name: str, keys: list[str], options: Reading, log: Log) -> Times | None:
    """Return finer times if a date, a month or a clock tells apart the rows of one year or day."""
    if options.time or table[name].is_unique or not (repeats := table.duplicated([name, *keys]).sum()):
        return None
    kind, finer = _kind_of(name), {}
    for other, cells in table.drop(columns=name).items():
        is_text = not numbers_among(cells.unique()[:20])
        if (holds_times(cells) if is_text else _kind_of(other)) and table.duplicated(
            [name, other, *keys]
        ).sum() < repeats:
            finer[_kind_of_text(cells) if is_text else _kind_of(other)] = other
    if not finer:
        return None
    texts = table[[name, *finer.values()]].map(lambda cell: as_text(cell) if _is_filled(cell) else "")
    years = texts[name].str.extract(r"^\W*(\d{4})(?:\.0)?\W*$")[0].fillna("") if kind != "winter" else texts[name]
    if other := finer.get("date"):
        found = [dates.date_readings(text) for text in texts[other]]
        is_whole = all(
            abs(date.year - int(year)) < 2
            for own, year in zip(found, years, strict=True)
            if year.isdecimal()
            for date in own.values()
        )
        if is_whole and (any(found) or numbers_among(texts[other].unique())):
            log.notes.append(f"{name} repeats, so {other} tells the time.")
            return read_times(table[other], options, log)
        if kind != "winter":
            return _times_from_parts(texts[other].combine(years, dates.in_year), [name, other], options, log)
    if "month" in finer and kind == "year":
        parts = [name, finer["month"], *([finer["day"]] if "day" in finer else [])]
        months = texts[parts[1]].map(lambda text: str(month_number(text) or text.removesuffix(".0")))
        days = texts[finer["day"]].str.removesuffix(".0") if "day" in finer else "1"
        return _times_from_parts(years + "-" + months + "-" + days, parts, options, log)
    if "quarter" in finer and kind == "year":
        written = years + " Q" + texts[finer["quarter"]].str.extract(r"(\d)")[0].fillna("")
        return _times_from_parts(written, [name, finer["quarter"]], options, log)
    if (other := finer.get("clock")) and kind == "date" and all(map(is_clock, texts[other])):
        return _times_from_parts(texts[name] + " " + texts[other], [name, other], options, log)
    if list(finer) == ["clock"] and 2 * table.duplicated([name, *keys], keep=False).sum() < len(table):
        log.notes.append(f"{other} is not used, so the few rows that share a {name} are replicates.")
        return None
    if options.series == NO_SERIES:
        return None
    other, answers = next(iter(finer.values())), []
    if table[other].is_unique and (numbers := numbers_among(table[other].tolist())) and is_ordered(numbers):
        answers.append(["--time", other])
    if 3 * table[other].nunique() <= len(table) and "clock" not in finer:
        answers.append(["--by", other])
    raise Question(
        f"{log.source}: {name} repeats, and {other} tells its rows apart. Combine them in one column, or name the "
        f"time with --time. With --time {shlex.quote(name)} the rows are replicates",
        [*answers, ["--time", name]],
    )


def _kind_of_text(cells: pd.Series) -> str:
    first = next(cell for cell in cells.dropna() if not is_missing(cell))
    return (
        "clock"
        if is_clock(first)
        else "month"
        if month_number(str(first))
        else "quarter"
        if _kind_of(str(cells.name)) == "quarter"
        else "date"
    )


def _kind_of(heading: str) -> str | None:
    """Return the kind of time in a heading: "study week" is a time, but "party hours" is not."""
    words = words_of(heading)
    is_time = time_words(heading) and not ends_with("effort", heading)
    return time_kind(heading) or (time_kind(words[-1]) or time_kind(words[0]) if is_time else None)


def _times_from_parts(written: pd.Series, parts: list[str], options: Reading, log: Log) -> Times:
    for row, text in written.drop_duplicates().items():
        if not dates.date_readings(text):
            advice = f"Correct them, or take the rows as replicates with --time {shlex.quote(parts[0])}"
            raise log.error(row, parts[0], f"{' and '.join(parts)} make no date here. {advice}")
    log.notes.append(f"The time is put together from {', '.join(parts)}.")
    return read_times(written.astype(object).rename("date"), options, log)
