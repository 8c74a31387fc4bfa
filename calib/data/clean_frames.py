"""A DataFrame that needs no tidying, read without the tables that tidying would build on the way."""

import numpy as np
import pandas as pd

from calib.data.labels import LABELLING
from calib.data.names import time_kind, time_words
from calib.data.roles import roles_in
from calib.data.sheet import Log, as_text
from calib.data.tidy import Tidy, time_index
from calib.data.time_column import find_time_column
from calib.data.times import read_times
from calib.options import Reading


def read_if_clean(frame: pd.DataFrame, log: Log) -> Tidy | None:
    """What `tidy_frame` gives with no options, if the frame is clean, and otherwise None.

    A clean one has plain headings, of which one alone is a time's; ascending times; and no text, labels or negatives.
    """
    named = [*([] if frame.index.name is None else [(frame.index.name, frame.index)]), *frame.items()]
    given = {name: cells.to_numpy() for name, cells in named if isinstance(name, str) and name == as_text(name)}
    if not 1 < len(given) == len(named) or frame.index.nlevels > 1 or not len(frame):
        return None
    if not all(cells.dtype.kind in "iuf" and not (cells < 0).any() for cells in given.values()):
        return None
    rows = pd.RangeIndex(1, len(frame) + 1)
    columns = {name: pd.Series(cells.astype(float), rows, name=name, copy=False) for name, cells in given.items()}
    time, _ = find_time_column(columns, None, log.source)
    if not (time and time_kind(time) and [*filter(time_words, given)] == [time] and np.isfinite(given[time]).all()):
        return None
    own = Log(log.source, log.delimiter, log.mentioned)
    times = read_times(columns.pop(time), Reading(), own)
    numbers = times.values.to_numpy()
    roles = roles_in(columns, numbers, "", log)
    if not (numbers[1:] > numbers[:-1]).all() or any(one.role in LABELLING for one in roles.values()):
        return None
    log.notes += own.notes
    cells = np.array([given[name] for name in columns], float).T
    table = pd.DataFrame(cells, time_index(numbers, time, times.axis), list(columns), copy=False)
    return Tidy(table, log, times.unit, times.axis, {}, "", roles)
