"""A period's position in a cycle comes from the calendar, whatever the form of its label."""

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.calendar.cycles import periods_in_year, positions_in_cycle


def positions(times, length, **options):
    table = pd.DataFrame({"area": "a", "time": times, "observed": 3, "expected": 3})
    found, labels = positions_in_cycle(mm.read_data(table, **options).periods, length)
    assert labels == list(range(1, length + 1))
    return found.tolist()


def dates(start, number, step):
    return pd.date_range(start, periods=number, freq=step).strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("times", "length", "wanted"),
    [
        (["2019-11", "2019-12", "2020-01"], 12, [10, 11, 0]),
        (["Nov 2011", "Jan 2012", "Feb 2012"], 12, [10, 11, 0, 1]),
        (["Nov-19", "Dec-19", "Jan-20"], 12, [10, 11, 0]),
        ([201911, 202001, 202002], 12, [10, 11, 0, 1]),
        (["2019M11", "2019M12", "2020M01 (p)"], 12, [10, 11, 0]),
        (dates("2019-11-01", 4, "MS"), 12, [10, 11, 0, 1]),
        (dates("2019-11-30", 4, "ME"), 12, [10, 11, 0, 1]),
        (["Q3 2019", "Q1 2020", "Q2 2020"], 4, [2, 3, 0, 1]),
        (dates("2020-01-01", 3, "QS"), 4, [0, 1, 2]),
        (dates("2019-09-30", 3, "QE"), 4, [2, 3, 0]),
        (["2019-H2", "2020-H1"], 2, [1, 0]),
        (["2020-W51", "2020-W52", "2020-W53", "2021-W01"], 52, [50, 51, 51, 0]),
        (dates("2020-12-14", 4, "7D"), 52, [50, 51, 51, 0]),
        (dates("2020-12-20", 4, "7D"), 52, [50, 51, 51, 0]),
        (dates("2021-01-18", 3, "14D"), 26, [1, 2, 3]),
        (dates("2024-01-06", 3, "D"), 7, [5, 6, 0]),
        (dates("2024-02-27", 4, "D"), 365, [57, 58, 58, 59]),
        (dates("2024-12-30", 3, "D"), 365, [363, 364, 0]),
        (["2019-11", "2019-12", "2020-01"], 6, [4, 5, 0]),
        (["2019-11", "2019-12", "2020-01"], 24, [10, 11, 12]),
        (dates("2024-01-06", 3, "D"), 14, [5, 6, 7]),
        ([3, 4, 5], 4, [2, 3, 0]),
        ([-1, 0, 1], 4, [2, 3, 0]),
        ([2001, 2002, 2003], 12, [8, 9, 10]),
        (["wave 3", "wave 4", "wave 5"], 4, [2, 3, 0]),
        (["2001/02", "2002/03", "2003/04"], 2, [0, 1, 0]),
    ],
)
def test_positions(times, length, wanted):
    assert positions(times, length) == wanted


@pytest.mark.parametrize(
    ("times", "length", "wanted"),
    [
        (["Nov", "Dec", "Jan"], 12, [10, 11, 0]),
        (["Sat", "Sun", "Mon"], 7, [5, 6, 0]),
        (["11", "12", "1"], 12, [10, 11, 0]),
        (["wet", "cool", "hot"], 2, [0, 1, 0]),
        (["2014-W52", "2014-W53", "2015-W01"], 52, [51, 51, 0]),
        (["30/12/2019", "31/12/2019", "01/01/2020"], 7, [0, 1, 2]),
    ],
)
def test_periods_that_the_user_lists(times, length, wanted):
    assert positions(times, length, period_order=times) == wanted


def test_gathered_periods():
    assert positions(dates("2020-12-21", 21, "D"), 52, step="week") == [51, 51, 0]


@pytest.mark.parametrize(
    ("times", "length", "wanted"),
    [
        (dates("2020-01-06", 3, "7D"), 12, "length of 52"),
        (["2020-W01", "2020-W02"], 53, "length of 52"),
        (dates("2020-01-06", 3, "D"), 366, "length of 365; for a week, 7"),
        (["2020-01", "2020-02"], 52, "length of 12"),
        (["2020-Q1", "2020-Q2"], 12, "length of 4"),
        (["2020-01", "2020-02", "Total"], 12, "is a total"),
    ],
)
def test_a_slip_is_refused(times, length, wanted):
    with pytest.raises(mm.InputError, match=wanted):
        positions(times, length)


@pytest.mark.parametrize(("labels", "number"), [
    (["2019-12", "2020-01"], np.inf), (["2019Q4", "2020Q1"], np.inf),
    (["2019-W52", "2020-W01"], np.inf), (["2019-01", "2020-01"], 1),
    (["1999-00", "2000-01"], 1), (["2011/12", "2012/13"], 1), ([2019, 2020], 1),
    (["Jan", "Apr", "Jul"], 4), (["wet 2019", "dry 2019", "wet 2020"], 2), ([1, 2, 3], None),
])  # fmt: skip
def test_two_periods_about_new_year_are_not_two_years(labels, number):
    assert periods_in_year(labels) == number
