"""A bundled name, a file or a DataFrame to a table indexed by time."""

import math
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from calib.data.datasets import dataset_names, find_dataset
from calib.errors import InputError, unknown

Source = pd.DataFrame | str | PathLike[str]
Window = tuple[float | None, float | None]

SIMULATED = "simulated"  # the key in `attrs`, and the word that marks a simulated file
_TIME_NAMES = ("year", "time", "t", "day", "week", "month")


def load(source: Source, *, time: str | None = None, window: Window = (None, None)) -> pd.DataFrame:
    """Read a census as a DataFrame indexed by time, with NaN where there is no count.

    `source` is a bundled name, a path or a DataFrame. `time` names the time column. `window` is (first, last), both
    included; None keeps that end of a bundled dataset's default years, and `(-inf, inf)` keeps every row.
    `attrs` holds the source and, for a bundled dataset, its credit and caveats.
    """
    table = whole_table(source, time)
    return within(table, resolve_window(source, window))


def whole_table(source: Source, time: str | None) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        table, attrs = source.copy(), {"source": "DataFrame", **source.attrs}
    elif isinstance(source, str) and (dataset := find_dataset(source)):
        table = pd.read_csv(dataset.path)
        caveats = dataset.caveats_for(list(dataset.columns))
        attrs = {"source": dataset.name, "dataset": dataset.name, "credit": dataset.source, "caveats": caveats}
    else:
        path = Path(source)
        if not path.is_file():
            raise InputError(f"no file {path}, and {unknown('dataset', str(source), dataset_names())}")
        try:
            table, attrs = pd.read_csv(path, skipinitialspace=True), {"source": path.name}
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
    table = _indexed_by_time(table.rename(columns=str), time)
    table.attrs = attrs | {"sha256": "0"}
    return table


def resolve_window(source: Source, window: Window) -> tuple[float, float]:
    dataset = find_dataset(source) if isinstance(source, str) else None
    first, last = dataset.window if dataset else (-math.inf, math.inf)
    return (first if window[0] is None else window[0], last if window[1] is None else window[1])


def within(table: pd.DataFrame, window: tuple[float, float]) -> pd.DataFrame:
    rows = table[(table.index >= window[0]) & (table.index <= window[1])]
    if rows.empty:
        raise InputError(f"no rows lie in the window {window[0]:g} to {window[1]:g}")
    return rows


def _indexed_by_time(table: pd.DataFrame, time: str | None) -> pd.DataFrame:
    if time is None and table.index.name is None:
        time = next((name for name in table.columns if name.lower() in _TIME_NAMES), None)
    if time is not None and time != table.index.name:
        if time not in table.columns:
            raise InputError(unknown("column", time, table.columns))
        table = table.set_index(time)
    if not pd.api.types.is_numeric_dtype(table.index) or not np.isfinite(table.index).all():
        raise InputError("every row needs a number for its time")
    return table.sort_index(kind="stable")
