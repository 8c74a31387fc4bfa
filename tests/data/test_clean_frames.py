"""The short ways through a clean DataFrame give what the long ones give."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib
from calib.data import loading
from calib.data.clean_frames import read_if_clean
from calib.data.sheet import Log
from calib.support.medians import median

COUNTS = [12.0, 15, np.nan, 0, 31, 28.5]
CLEAN = {
    "years in the index": pd.DataFrame({"elk": COUNTS}, pd.RangeIndex(1990, 1996, name="year")),
    "years in a column": pd.DataFrame({"elk": COUNTS, "year": range(1990, 1996), "wolves": [4, 9, 7, 5, 8, 3]}),
    "days": pd.DataFrame({"day": [0, 0.5, 2, 3, 7, 9], "cells": COUNTS}),
    "no unit": pd.DataFrame({"time": range(6), "N": COUNTS}),
    "other roles": pd.DataFrame({"year": range(2000, 2006), "elk": COUNTS, "elk_se": 2.0, "elk_harvest": range(6)}),
    "packed winters": pd.DataFrame({"winter": [199596, 199697, 199798], "elk": COUNTS[:3]}),
}
UNTIDY = {
    "text": CLEAN["days"].astype({"cells": str}),
    "descending": CLEAN["days"][::-1],
    "negative": CLEAN["days"].fillna(-999),
    "a missing time": CLEAN["days"].replace({"day": {2: np.nan}}),
    "two times": CLEAN["days"].assign(year=2000),
    "padded heading": CLEAN["days"].rename(columns={"cells": " cells"}),
}


def loaded(frame):
    try:
        table = calib.load(frame)
    except calib.InputError as error:
        return str(error)
    return table.to_csv(), table.index.dtype, table.dtypes.tolist(), table.attrs


@pytest.mark.parametrize("name", [*CLEAN, *UNTIDY])
def test_a_frame_is_read_as_tidying_would_read_it(name, monkeypatch):
    frame = (CLEAN | UNTIDY)[name]
    quick = loaded(frame)
    assert (read_if_clean(frame, Log("DataFrame", "DataFrame")) is not None) == (name in CLEAN)
    monkeypatch.setattr(loading, "read_if_clean", lambda *_: None)
    assert quick == loaded(frame)


@given(
    st.lists(st.floats(), min_size=1, max_size=6), st.sampled_from(["N", "nan", 'a "b", c']), st.sampled_from([1, 0.1])
)
def test_the_hash_is_that_of_the_csv(values, name, step):
    table = pd.DataFrame({name: values, "P": 1.0}, pd.Index(np.arange(len(values)) * step, name="year"))
    assert loading.content_hash(table) == hashlib.sha256(table.to_csv(lineterminator="\n").encode()).hexdigest()


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=9))
def test_the_median_is_numpys(values):
    assert median(np.array(values)) == np.median(values)
