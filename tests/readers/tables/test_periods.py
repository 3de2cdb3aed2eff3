from datetime import date

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.calendar import are_rolling, years_of
from mmodels_pymc.readers.future import extended
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_tables import fates, noted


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


@pytest.mark.parametrize(
    "periods",
    [
        ["2022Q2", "2022Q3", "2022Q4", "2023Q1"],
        ["Q2 2022", "Q3 2022", "Q4 2022", "Q1 2023"],
        ["2022M10", "2022M11", "2022M12", "2023M01"],
        ["202210", "202211", "202212", "202301"],
        ["8/2022", "9/2022", "10/2022", "11/2022"],
        ["April 2022", "May 2022", "June 2022", "July 2022"],
        ["MAR-2022", "APR-2022", "MAY-2022", "JUN-2022"],
        ["202250", "202251", "202252", "202301"],
        ["t05", "t06", "t07", "t08"],
        [
            "2020-12-14/2020-12-20",
            "2020-12-21/2020-12-27",
            "2020-12-28/2021-01-03",
            "2021-01-04/2021-01-10",
        ],
        [
            "2020-01-01 to 2020-01-31",
            "2020-02-01 to 2020-02-29",
            "2020-03-01 to 2020-03-31",
            "2020-04-01 to 2020-04-30",
        ],
    ],
)
def test_gaps_and_forecasts_keep_the_spelling(periods):
    assert list(read([*periods[:2], periods[3]]).periods) == periods
    future = pd.DataFrame({"area": "a", "time": periods[3:], "expected": 7})
    longer = extended(read(periods[:3]), 1, future, [])
    assert list(longer.periods) == periods and longer.expected[0, -1, 0] == 7


@pytest.mark.parametrize(
    ("periods", "first", "step"),
    [
        ([2000, 2005, 2010], 2000.5, 5),
        (["2020Q4", "2021Q1", "2021Q2"], 2020.875, 1 / 4),
        (["2021-01-01", "2021-02-01", "2021-03-01"], 2021, 1 / 12),
        (["2021-W01", "2021-W02"], 2021.018, 7 / 365.2425),
        (["2015-17", "2016-18"], 2016.5, 1),
    ],
)
def test_periods_have_a_place_in_years(periods, first, step):
    years = years_of(periods)
    assert years[0] == pytest.approx(first, abs=0.002)
    assert np.diff(years) == pytest.approx(step)
    assert years_of([1, 2, 3]) is years_of(["before", "after"]) is None


@pytest.mark.parametrize(
    ("periods", "overlap"),
    [
        (["2015 - 17", "2016 - 18"], True),
        (["Jan 2020 to Dec 2020", "Apr 2020 to Mar 2021"], True),
        (["2020-01-06/2020-01-19", "2020-01-13/2020-01-26"], True),
        (["13/01/2020 - 19/01/2020", "20/01/2020 - 26/01/2020"], False),
        (["2015-17", "2018-20"], False),
        (["2000-2005", "2005-2010"], False),
        (["2001/02", "2002/03"], False),
    ],
)
def test_rolling_periods_are_noted(periods, overlap):
    data = read(periods)
    assert len(data.periods) == 2
    assert are_rolling(data.periods) == noted(data, "overlap") == overlap


@pytest.mark.parametrize(
    ("heading", "parts", "step", "periods"),
    [
        ("Month", [12, 1], None, ("2019-12", "2020-01")),
        ("part", ["December", "Jan."], None, ("2019-12", "2020-01")),
        ("Trimestre", [4, 1], None, ("2019-Q4", "2020-Q1")),
        ("part", [4, 1], "quarter", ("2019-Q4", "2020-Q1")),
        ("Epi week", [52, 1], None, ("2019-W52", "2020-W01")),
        ("month", [12, 1], "year", (2019, 2020)),
    ],
)
def test_a_period_in_two_columns(heading, parts, step, periods):
    table = pd.DataFrame({"area": "a", "y": [2019, 2020], heading: parts, "observed": [3, 4]})
    data = mm.read_data(table.assign(expected=1), time=["y", heading], step=step)
    assert data.periods == periods and data.observed.ravel().tolist() == [3, 4]


def test_two_columns_that_are_no_period_are_refused():
    table = pd.DataFrame(
        {"area": "a", "year": 2020, "month": [1, 2, "Total"], "observed": [3, 4, 7]}
    )
    table = table.assign(expected=1)
    assert fates(mm.read_data(table, time="year,month")) == (7, 7, 0)
    with pytest.raises(mm.InputError, match=r"time=\['year', 'month'\]"):
        mm.read_data(table, time="year")
    with pytest.raises(mm.InputError, match=r"month '13' .* row 2"):
        mm.read_data(table.assign(month=[1, 2, 13]), time="year,month")
    unknown = table.assign(month=[1, 2, "?"], observed=[3, 4, 1])
    assert fates(mm.read_data(unknown, time="year,month", exclude={"month": "?"})) == (7, 0, 1)
    summed = table.assign(area=["a", "a", "Total"], year=[2020, 2020, 4040], month=[11, 12, 23])
    assert fates(mm.read_data(summed, time="year,month")) == (7, 7, 0)
    with pytest.raises(mm.InputError, match="year '2020/21'"):
        mm.read_data(table.assign(year="2020/21"), time="year,month")
    floats = table[:2].assign(year="2020.0", month=["1.0", "2.0"])
    assert mm.read_data(floats, time="year,month").periods == ("2020-01", "2020-02")
    with pytest.raises(mm.InputError, match="one of years"):
        mm.read_data(table.assign(year=1), time="year,month")


@pytest.mark.parametrize("hours", ["24h", "12h"])
def test_times_of_day_are_gathered(hours):
    times = pd.date_range("2020-01-30 09:30", "2020-02-02 23:00", freq=hours)
    table = pd.DataFrame({"area": "a", "time": times, "observed": 1, "population": 50})
    with pytest.raises(mm.InputError, match="step='month'"):
        mm.read_data(table)
    data = mm.read_data(table, step="month")
    assert data.observed.ravel().tolist() == [len(times) / 2] * 2
    assert data.population.ravel().tolist() == [50, 50]
    with pytest.raises(mm.InputError, match="Duplicate"):
        mm.read_data(pd.concat([table, table[:1]]), step="month")


def test_dates_far_apart_can_be_gathered():
    dates = ["2020-01-03", "2020-01-04", "2020-06-20"]
    with pytest.raises(mm.InputError, match="step='month'"):
        read(dates)
    table = pd.DataFrame({"area": "a", "time": dates, "observed": 2, "population": 50})
    data = mm.read_data(table, step="month", absent="zero")
    assert data.observed.ravel().tolist() == [4, 0, 0, 0, 0, 2]


def test_numbers_that_may_be_a_spreadsheet_s_dates_get_a_note():
    data = read([44172, 44179, 44186])
    assert data.periods == (44172, 44179, 44186) and noted(data, "44172 stands for 2020-12-07")
    assert not noted(read([20201, 20202], period_order=[20201, 20202]), "spreadsheet")
    assert not noted(read([1, 2, 3]), "spreadsheet")
