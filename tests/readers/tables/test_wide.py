"""A table with a column for each period, area or age group reads as the long one does."""

import calendar

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS
from tests.support.made_tables import CASES, assert_tidy, fates, noted, read, saved, tidy, wide

PEOPLE = tidy()[["area", "population"]].drop_duplicates()
SPANISH = "Enero Febrero Marzo Abril Mayo Junio Julio Agosto Septiembre Octubre Noviembre Diciembre"
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"


def by_area(values="observed"):
    return tidy().pivot(index="time", columns="area", values=values).reset_index()


@pytest.mark.parametrize("people", [PEOPLE, by_area("population")])
def test_areas_as_columns(people):
    table = by_area().assign(Total=lambda t: t[TOWNS].sum(axis=1), remark="checked")
    data = read(table, wide="area", population_table=people)
    assert_tidy(data)
    assert fates(data) == (CASES, CASES, 0) and noted(data, "These did not: remark")
    with pytest.raises(mm.InputError, match="wide='area'"):
        read(table, population_table=people)


def test_a_further_column_of_numbers_is_no_area_on_the_map():
    with pytest.raises(mm.InputError, match="'rain'"):
        read(by_area().assign(rain=[1, 5, 2]), wide="area", population_table=PEOPLE)
    data = read(
        by_area().assign(rain=[1, 5, 2]), wide="area", observed=TOWNS, population_table=PEOPLE
    )
    assert data.covariates["rain"][0].ravel().tolist() == [1, 5, 2]


def with_ages():
    groups = {2019: "Under 5", 2020: "5-64", 2021: "65+"}
    return tidy().assign(time=lambda t: t["time"].map(groups))


@pytest.mark.parametrize("use", [{"age": "age"}, {"strata": "age"}])
@pytest.mark.parametrize("is_second", [False, True])
def test_age_groups_as_columns(use, is_second):
    counts, people = wide(with_ages()), wide(with_ages(), "population")
    if is_second:
        counts["All ages"] = counts.iloc[:, 1:].sum(axis=1)
        data = read(counts, wide="age", population_table=people, **use)
    else:
        parts = (
            counts.set_index("area").add_prefix("deaths_"),
            people.set_index("area").add_prefix("pop_"),
        )
        table = pd.concat(parts, axis=1).reset_index()
        data = read(table, wide="age", observed="deaths", population="pop", **use)
    right = read(with_ages().rename(columns={"time": "age"}), **use)
    assert data.ages == right.ages and np.array_equal(data.lower, right.lower)
    assert np.array_equal(data.expected, right.expected)


def test_a_column_of_unknown_ages_is_not_lost():
    counts, people = wide(with_ages()).assign(Unknown=1), wide(with_ages(), "population")
    with pytest.raises(mm.InputError, match="'Unknown', with 4 exact cases"):
        read(counts, wide="age", population_table=people)
    with pytest.raises(mm.InputError, match="wide='age'"):
        read(counts, population_table=people)


def test_an_age_group_that_became_a_date_is_not_lost():
    counts = wide(with_ages()).rename(columns={"5-64": "May-64"})
    with pytest.raises(mm.InputError, match=r"'May-64'. A spreadsheet"):
        read(counts.assign(expected=9), wide="age")


def by_year(headings):
    """The count is the part of the year, and 20 more in the second year."""
    rows = [
        (area, year, 5000, *range(1 + more, 1 + more + len(headings)))
        for area in TOWNS
        for year, more in ((2020, 0), (2021, 20))
    ]
    return pd.DataFrame(rows, columns=["area", "year", "population", *headings])


@pytest.mark.parametrize(
    ("headings", "last"),
    [
        (SPANISH.split(), "2021-12"),
        (GERMAN.split(), "2021-12"),
        (calendar.month_abbr[1:], "2021-12"),
        (range(1, 13), "2021-12"),
        (["Q1", "Q2", "Q3", "Q4"], "2021-Q4"),
    ],
)
def test_parts_of_a_year_as_columns(headings, last):
    table, size = by_year(headings).assign(Total=0), len(headings)
    data = read(table, wide="time", time="year")
    assert data.observed[0].ravel().tolist() == [*range(1, size + 1), *range(21, size + 21)]
    assert data.periods[-1] == last
    assert noted(data, "taken in order") == (headings[0] not in ("Jan", "Q1"))


def test_english_months_may_be_in_any_order():
    table = by_year(calendar.month_abbr[1:])
    data = read(table[sorted(table)], wide="time", time="year")
    assert data.observed[0, :12].ravel().tolist() == [*range(1, 13)]
    with pytest.raises(mm.InputError, match="wide='time', time='year'"):
        read(table)


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        (sorted(SPANISH.split()), "in order with observed="),
        (sorted(GERMAN.split()), "in order with observed="),
        ([*GERMAN.split(), "Regen"], "in order with observed="),
        ([*calendar.month_abbr[4:], *calendar.month_abbr[1:4]], "across New Year"),
        ([1, 2, 3, 4], "step='quarter'"),
    ],
)
def test_columns_that_may_not_be_a_calendar_year_are_refused(headings, message):
    with pytest.raises(mm.InputError, match=message):
        read(by_year(headings), wide="time", time="year")


def test_a_month_in_the_headings_of_populations_leaves_them_yearly():
    people = wide(tidy().assign(population=lambda t: t["population"] + t["time"]), "population")
    headed = people.rename(columns=lambda x: x if x == "area" else f"Population July {x}")
    counts = tidy().drop(columns="population")
    assert np.array_equal(*(read(counts, population_table=x).population for x in (headed, people)))


def test_a_spreadsheet_s_dates_as_headings(tmp_path):
    table = wide(tidy()).rename(columns={2019: 43466, 2020: 43831, 2021: 44197})
    data = read(saved(tmp_path, table), wide="time", population_table=PEOPLE)
    assert data.periods == ("2019-01-01", "2020-01-01", "2021-01-01")
    assert noted(data, "43466 is 2019-01-01")


def test_what_a_blank_means(tmp_path):
    zeros = tidy().assign(observed=lambda t: t["observed"].where(t["observed"] > 12, 0))
    path = saved(tmp_path, wide(zeros).astype(object).replace(0, ""))
    options = {"wide": "time", "population_table": PEOPLE}
    assert_tidy(read(path, blank="zero", **options), zeros)
    assert (read(path, blank="0-12", **options).upper == 12).sum() == 3
    plain = read(path, absent="zero", **options)
    assert np.isnan(plain.lower).sum() == 3
    assert noted(plain, "blank='zero'") and noted(plain, "absent is not used")
    assert not noted(read(path, blank="missing", **options), "blank='zero'")
    assert noted(read(tidy(), blank="zero"), "blank is not used")


def test_blank_periods_are_not_taken_for_zeros_unasked():
    table = wide(tidy()).assign(**{"2022": np.nan})
    assert not noted(read(table, wide="time", population_table=PEOPLE), "blank=")
    data = read(table, wide="time", population_table=PEOPLE, blank="zero")
    assert noted(data, "all of 1 period: 2022")


def test_listed_populations_go_with_the_periods_that_their_headings_name():
    frame = wide(tidy())[["area", 2021, 2020, 2019]].assign(p2019=1000, p2020=2000, p2021=3000)
    data = read(frame, wide="time", population=["p2019", "p2020", "p2021"])
    assert data.population[0].ravel().tolist() == [1000, 2000, 3000]
