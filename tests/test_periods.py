from datetime import date

import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.advice import following_advice  # noqa: F401


def read(periods, **options):
    table = pd.DataFrame(
        {"area": "a", "time": periods, "observed": range(1, len(periods) + 1), "expected": 1}
    )
    return mm.read_data(table, **options)


@pytest.mark.parametrize(
    "periods",
    [
        [9, 10, 11],
        [2000, 2005, 2010],
        ["2019-Q4", "2020-Q1", "2020-Q2"],
        ["Q4 2019", "Q1 2020"],
        ["1999/00", "2000/01", "2001/02"],
        ["2001-02", "2002-03"],
        ["2001-02", "2001-03"],
        ["1996-2000", "2001-2005"],
        ["Dec 2019", "Jan 2020", "Feb 2020"],
        ["202011", "202012", "202101"],
        ["2020-W52", "2020-W53", "2021-W01"],
        ["wave 9", "wave 10"],
        ["2020-01-31", "2020-02-29", "2020-03-31"],
        ["2019-12-26", "2020-01-02"],
    ],
)
def test_periods_sort_in_time(periods):
    data = read(periods[::-1])
    assert list(data.periods) == periods
    assert data.observed.ravel().tolist() == list(range(len(periods), 0, -1))


@pytest.mark.parametrize(
    ("periods", "filled"),
    [
        ([2001, 2002, 2005], (2001, 2002, 2003, 2004, 2005)),
        (["2020-Q3", "2020-Q4", "2021-Q2"], ("2020-Q3", "2020-Q4", "2021-Q1", "2021-Q2")),
        (
            [date(2001, 7, 1), date(2002, 7, 1), date(2004, 7, 1)],
            tuple(f"{y}-07-01" for y in range(2001, 2005)),
        ),
    ],
)
def test_a_gap_becomes_unobserved_periods(periods, filled):
    data = read(periods)
    assert data.periods == filled
    assert data.in_likelihood.sum() == 3
    assert "kept as unobserved" in data.notes[0]


def test_years_with_a_thousands_separator():
    assert read(["1,999", "2,000"]).periods == read(["1.999", "2.000"]).periods == (1999, 2000)


@pytest.mark.parametrize("order", [5, {"a", "b"}, ["a"], ["a", "b", "a"]])
def test_a_bad_order_is_refused(order):
    with pytest.raises(mm.InputError, match="period_order must"):
        read(["a", "b"], period_order=order)


def test_dates_that_could_be_read_two_ways():
    dates = ["01/02/2020", "01/03/2020"]
    with pytest.raises(mm.InputError, match="day_first"):
        read(dates)
    assert read(dates, day_first=True).periods == ("2020-02-01", "2020-03-01")
    assert read(dates, day_first=False).periods == ("2020-01-02", "2020-01-03")
    assert read(["13/02/2020", "14/02/2020"]).periods == ("2020-02-13", "2020-02-14")


@pytest.mark.parametrize(
    "periods", [["before", "after"], ["2020", "2020-Q1"], [2001, 2002, 203], [202052, 202101]]
)
def test_periods_with_no_clear_order_need_one(periods):
    with pytest.raises(mm.InputError, match="period_order"):
        read(periods)
    assert read(periods, period_order=periods).periods == tuple(map(str, periods))
