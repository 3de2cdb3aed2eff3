"""Weeks of both calendars, in every layout, read as themselves or are refused. All is simulated."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmodels_pymc as mm
from mmodels_pymc.data.calendar.cycles import positions_in_cycle
from mmodels_pymc.readers.future import extended
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_tables import fates, noted


def numbered(start):
    """A week belongs to the year of its fourth day, in both calendars."""
    middle = start + timedelta(days=3)
    return middle.year, (middle.timetuple().tm_yday - 1) // 7 + 1


def weekly(calendar, year, before, length):
    """Two areas, from some weeks before the end of a year."""
    day = date(year, 12, 28)
    first = day - timedelta(days=(day.weekday() + (calendar == "mmwr")) % 7 + 7 * before)
    starts = [first + timedelta(weeks=n) for n in range(length)]
    rows = [
        (area, start, *numbered(start), 1 + (3 * n + i) % 5, 1000 + i)
        for i, area in enumerate(["Arle", "Brill"])
        for n, start in enumerate(starts)
    ]
    return pd.DataFrame(rows, columns=["area", "start", "year", "week", "observed", "population"])


def labelled(table, form="{}-W{:02}"):
    time = [form.format(*own) for own in zip(table["year"], table["week"], strict=True)]
    return table[["area", "observed", "population"]].assign(time=time)


def in_two_columns(table):
    return table.drop(columns="start"), {"time": ["week", "year"]}


def weeks_as_columns(table):
    frame = labelled(table).pivot(index=["area", "population"], columns="time", values="observed")
    return frame.reset_index(), {"wide": "time"}


def years_as_rows(table):
    frame = table.pivot(index=["area", "population", "year"], columns="week", values="observed")
    frame = frame.reindex(columns=range(1, 54)).add_prefix("Week ")
    return frame.reset_index(), {"wide": "time", "time": "year"}


def areas_as_columns(table):
    frame = table.pivot(index=["year", "week"], columns="area", values="observed").reset_index()
    people = table[["area", "population"]].drop_duplicates()
    return frame, {"wide": "area", "time": "year,week", "population_table": people}


def as_incidents(table):
    rows = table.loc[table.index.repeat(table["observed"])]
    days = [start + timedelta(days=n % 7) for n, start in enumerate(rows["start"])]
    return rows[["area", "population"]].assign(time=days), {"incidents": True, "step": "week"}


LAYOUTS = [
    lambda table: (labelled(table), {}),
    lambda table: (labelled(table, "{}{:02}"), {}),
    lambda table: (labelled(table, "{}-{:02}"), {"step": "week"}),
    lambda table: (labelled(table, "Week {1} {0}"), {"absent": "zero"}),
    in_two_columns, weeks_as_columns, years_as_rows, areas_as_columns, as_incidents,
]  # fmt: skip


def counts_of(table):
    return table["observed"].to_numpy().reshape(2, -1)


@pytest.mark.parametrize("calendar", ["iso", "mmwr"])
@pytest.mark.parametrize("year", range(2010, 2031))
def test_each_new_year_is_crossed_and_forecast_in_its_own_calendar(calendar, year):
    table = weekly(calendar, year, 4, 9)
    whole = labelled(table, "{}W{:02}")
    right = tuple(whole["time"][:9])
    data = mm.read_data(whole, weeks=calendar)
    assert data.periods == right and (data.observed[..., 0] == counts_of(table)).all()
    places = positions_in_cycle(data.periods, 52, data.weeks)[0]
    assert places.tolist() == [min(week, 52) - 1 for week in table["week"][:9]]
    early = mm.read_data(whole[whole["time"].isin(right[:3])], weeks=calendar)
    assert extended(early, 6, None, []).periods == right


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.sampled_from(["iso", "mmwr"]),
    st.sampled_from([*range(2010, 2031), *[2014, 2015, 2025, 2026] * 4]),
    st.sampled_from([2, 5, 55]),
    st.sampled_from(LAYOUTS),
    st.booleans(),
)
def test_any_layout_of_weeks_gives_the_same_counts(calendar, year, before, layout, is_stated):
    table = weekly(calendar, year, before, before + 4)
    frame, options = layout(table)
    try:
        data = mm.read_data(frame, **options, weeks=calendar if is_stated else None)
    except mm.InputError as error:
        assert not is_stated and "weeks='mmwr'" in str(error)
        return
    assert fates(data) == (table["observed"].sum(), 0, 0)
    counts = data.observed[..., 0]
    if layout is years_as_rows:  # The rest of the first and the last year is there, and empty.
        seen = np.flatnonzero(~np.isnan(counts[0]))
        counts = counts[:, seen[0] : seen[-1] + 1]
    if not np.array_equal(counts, counts_of(table)):
        assert calendar == "mmwr" and not is_stated and noted(data, "weeks='mmwr'")
        if layout is not as_incidents:  # There is one more week, and it has no count.
            assert np.array_equal(counts[:, ~np.isnan(counts[0])], counts_of(table))


@pytest.mark.parametrize("options", [{}, {"absent": "zero"}, {"incidents": True}])
def test_a_week_53_that_may_not_exist_is_never_zero(options):
    table = labelled(weekly("mmwr", 2015, 1, 4))
    data = mm.read_data(table, observed="observed", **options)
    assert data.periods[2] == "2015-W53" and np.isnan(data.lower[:, 2]).all()
    assert noted(data, "2015-W53", "weeks='mmwr'")
    assert not noted(data, "absent='zero'")
    stated = mm.read_data(table, weeks="iso", absent="zero")
    assert (stated.observed[:, 2] == 0).all()


@pytest.mark.parametrize(
    ("calendar", "year", "before", "reason"),
    [("mmwr", 2025, 1, "2025-W53"), ("iso", 2026, 1, "2026-W53"), ("mmwr", 2015, 51, "52 weeks")],
)
def test_the_labels_may_settle_the_calendar(calendar, year, before, reason):
    data = mm.read_data(labelled(weekly(calendar, year, before, before + 3)))
    assert data.weeks == calendar and noted(data, f"weeks='{calendar}'", reason)
    assert not np.isnan(data.lower).any()


def series(periods, **options):
    table = pd.DataFrame({"area": "a", "time": periods, "observed": 3, "expected": 3})
    return mm.read_data(table, **options)


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        (["2025-W52", "2025-W53"], {"weeks": "iso"}, "no week '2025-W53'. Use weeks='mmwr'"),
        (["2021-W52", "2021-W53"], {}, "Neither .* '2021-W53'"),
        (["2014-W53", "2015-W53"], {}, "Neither .* '2015-W53' and '2014-W53'"),
        (["2021-W00", "2021-W01"], {}, "Neither .* '2021-W00'"),
        (["2015-W52", "2016-W01"], {"step": "month"}, "weeks='mmwr'"),
        ([202411, 202412, 202413], {}, "step='week'"),
        (["2020-11", "2020-12", "2021-01", "2021-20"], {}, "no clear order"),
        ([f"{y}-{n:02}" for y in (2020, 2021) for n in range(1, 27)], {}, "no clear order"),
        (["2020-12", "2021-01"], {"step": "week"}, "longer than a week"),
        (["2015-17", "2018-20"], {"step": "year"}, "Leave out the option step"),
        (["2020-W01"], {"weeks": "cdc"}, "iso, mmwr"),
    ],
)
def test_doubtful_weeks_are_refused(periods, options, message):
    with pytest.raises(mm.InputError, match=message):
        series(periods, **options)


def test_six_digits_are_months_unless_they_cannot_be():
    early = range(202401, 202411)
    assert noted(series(early), "months", "step='week'")
    assert series(early, step="week").periods[-1] == "2024-W10"
    assert not series([202311, 202312, 202401]).notes
    assert noted(series([2019, 2020], weeks="mmwr"), "weeks is not used")


def test_populations_by_week_join_in_the_calendar_of_the_counts():
    table = weekly("mmwr", 2014, 1, 6).assign(population=lambda t: 1000 + t.index)
    people = table[table["year"] == 2015].drop(columns=["observed", "start"])
    counts = table.drop(columns=["population", "start"])
    data = mm.read_data(counts, time=["year", "week"], population_table=people)
    assert data.population[:, 2:].ravel().tolist() == people["population"].tolist()


def test_days_are_joined_to_populations_by_week_in_the_stated_calendar():
    days = pd.DataFrame(
        {"area": "a", "time": pd.date_range("2015-01-04", periods=14), "observed": 1}
    )
    people = pd.DataFrame({"area": "a", "time": ["2015-W01", "2015-W02"], "population": [10, 20]})
    data = mm.read_data(days, population_table=people, step="week", weeks="mmwr")
    assert data.periods == ("2015-W01", "2015-W02") and data.population.ravel().tolist() == [10, 20]
    assert mm.read_data(days, population_table=people, weeks="mmwr").weeks is None


def test_a_week_that_every_area_lacks_stays_missing():
    table = labelled(weekly("iso", 2021, 9, 6))
    data = mm.read_data(table[table["time"] != table["time"][2]])
    assert np.isnan(data.lower[:, 2]).all() and noted(data, table["time"][2], "stay missing")
    assert not noted(data, "absent=")


def read_weeks(tmp_path, *more):
    rows = ["area,year,week,observed,expected", "a,2021,1,3,2", "a,2021,2,5,2", *more]
    (path := tmp_path / "weeks.csv").write_text("\n".join(rows), encoding="utf-8")
    return mm.read_data(path, time=["year", "week"])


def test_a_total_of_the_weeks_is_not_taken_for_a_year(tmp_path):
    data = read_weeks(tmp_path, "Total,,1296,8,4")
    assert data.periods == ("2021-W01", "2021-W02") and data.observed.ravel().tolist() == [3, 5]
    assert noted(data, "Skipped the totals in line 4")


@pytest.mark.parametrize("row", ["a,2.021E+03,3.0E+00,4,2", "a,２０２１,３,4,2"])
def test_a_year_and_a_week_are_read_as_any_number_is(row, tmp_path):
    assert read_weeks(tmp_path, row).periods == ("2021-W01", "2021-W02", "2021-W03")


def test_an_empty_week_is_refused_under_the_name_of_its_own_column(tmp_path):
    with pytest.raises(mm.InputError, match="The column 'week' is empty in line 4"):
        read_weeks(tmp_path, "a,2021,,4,2")
