from datetime import date

import numpy as np
import pytest

import calib

DATES = [date(1995, 1, 13), date(1996, 3, 2), date(1997, 12, 31)]
EXPECTED = [1995 + 12 / 365, 1996 + 61 / 366, 1997 + 364 / 365]


def table(times, heading="date"):
    return f"{heading},elk\n" + "".join(f'"{time}",{count}\n' for count, time in enumerate(times, 5))


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%Y%m%d",
        "%Y-%m-%dT00:00:00Z",
        "%a %d %b %Y",
    ],
)
def test_dates(style, write):
    np.testing.assert_allclose(
        calib.load(write(table(day.strftime(style) for day in DATES))).index, EXPECTED, rtol=1e-12
    )


def test_excel_day_numbers(write):
    # Excel shows 34700 as 1 January 1995.
    serials = [34700 + (day - date(1995, 1, 1)).days for day in DATES]
    np.testing.assert_allclose(calib.load(write(table(serials))).index, EXPECTED, rtol=1e-12)


def test_an_ambiguous_day_and_month_is_asked_about(write):
    path = write(table(["01/02/1995", "01/02/1996", "01/02/1997"]))
    with pytest.raises(calib.InputError, match=r"row 2, column date: .*01 February .*--date-order dmy"):
        calib.load(path)
    assert calib.load(path, date_order="dmy").index[0] == pytest.approx(1995 + 1 / 12)
    assert calib.load(path, date_order="mdy").index[0] == pytest.approx(1995, abs=0.004)


@pytest.mark.parametrize(
    ("times", "row"),
    [
        (["13/01/1995", "01/13/1996"], 3),
        (["1994-95", "1995-96", "1997"], 4),
        (["1994-95", "1995-96", "1996-98"], 4),
        (["30/02/1995", "13/01/1996", "14/01/1997"], 2),
    ],
)
def test_times_that_disagree(times, row, write):
    with pytest.raises(calib.InputError, match=f"row {row}, column date"):
        calib.load(write(table(times)))


def test_winters_and_months_are_told_apart(write):
    assert calib.load(write(table(["1999-00", "2000-01", "2001-02"]))).index.tolist() == [2000, 2001, 2002]
    np.testing.assert_allclose(
        calib.load(write(table(["2001-01", "2001-02", "2001-03"]))).index, 2001 + np.arange(3) / 12
    )


@pytest.mark.parametrize(
    "times", [["11.1999", "12.1999", "01.2000"], [199911, 199912, 200001], ["11/1999", "Dec 1999", "Jan-00"]]
)
def test_months(times, write):
    np.testing.assert_allclose(calib.load(write(table(times))).index, 2000 + np.arange(-2, 1) / 12)


def test_a_month_column_refines_the_year(write):
    found = calib.load(write("year,month,elk\n1995,Jan,5\n1995,July,6\n1996,1,7\n"))
    assert found.index.tolist() == [1995, 1995.5, 1996]


def test_a_window_among_dates_holds_its_last_year_or_day(write):
    path = write(table(DATES))
    assert len(calib.load(path, window=(1995, 1996))) == 2
    assert len(calib.load(path, window=("1995-01-14", "1996-03-02"))) == 1


@pytest.mark.parametrize(
    ("heading", "options", "unit"),
    [("Day", {}, "day"), ("time (weeks)", {}, "week"), ("t", {}, "time"), ("t", {"time_unit": "months"}, "month")],
)
def test_the_unit_is_in_every_rate(heading, options, unit, write):
    fit = calib.fit(write(table([1, 2, 3, 5, 6, 9], heading)), "exponential", error="process", profile=False, **options)
    assert fit.parameters.loc["r", "unit"] == f"1/{unit}"


def test_a_map_needs_whole_steps(write):
    with pytest.raises(calib.InputError, match=r"whole steps, but from 3 to 4.5"):
        calib.Problem(write(table([1, 2, 3, 4.5, 5.5, 6.5], "t")), "ricker", step=1)
