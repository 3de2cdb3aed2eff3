"""A range takes the periods, ages or numbers between its two ends."""

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.slices import in_range
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_tables import assert_tidy, fates, noted, read, tidy

BANDS = ["<1", "1-64", "65-74", "75+", "Unknown"]


@pytest.mark.parametrize(
    ("labels", "value", "wanted"),
    [
        ([2014, 2015, 2019, 2020], "2015..2019", [2015, 2019]),
        ([2014, 2015, "Total"], slice(2015, None), [2015]),
        (["Feb 2020", "Mar 2020", "Jan 2021"], "2020-03..", ["Mar 2020", "Jan 2021"]),
        (["2019Q4", "2020Q1", "2020Q4", "2021Q1"], "2020..2020", ["2020Q1", "2020Q4"]),
        (["2020-02-29", "2020-03-01", "2020-03-31"], "..2020-02", ["2020-02-29"]),
        (["2014-W52", "2015-W01", "2015-W53"], "2015..2015", ["2015-W01", "2015-W53"]),
        ([201912, 202001, 202002], "2020..", [202001, 202002]),
        (["2015-17", "2016-18", "2017-19"], "2016-18..", ["2016-18", "2017-19"]),
        (["wave 9", "wave 10", "wave 11"], "..wave 10", ["wave 9", "wave 10"]),
        (BANDS, "..74", BANDS[:3]),
        (BANDS, slice("65-74", None), ["65-74", "75+"]),
        ([-0.5, 0.25, 3, float("nan")], "-1..0.25", [-0.5, 0.25]),
        (["a", "b"], slice(None), ["a", "b"]),
    ],
)
def test_both_ends_count(labels, value, wanted):
    assert np.array(labels, dtype=object)[in_range(labels, value)].tolist() == wanted


@pytest.mark.parametrize("value", [2015, "1..4", "..", "a"])
def test_a_label_is_no_range(value):
    assert in_range(["1..4", "5..9"], value) is None


@pytest.mark.parametrize(
    ("labels", "value", "message"),
    [
        (BANDS, "..70", "'65-74' lies partly"),
        (BANDS, "..80", "'75\\+' lies partly"),
        ([2019, 2020], "2020-03..", "'2020' lies partly"),
        ([2019, 2020], "2020..2019", "backwards"),
        (["Arle", "Brill"], "A..B", "cannot be set against"),
        ([1, 2], slice(1, 2, 2), "no step"),
    ],
)
def test_an_unclear_range_is_refused(labels, value, message):
    with pytest.raises(mm.InputError, match=message):
        in_range(labels, value)


@pytest.mark.parametrize(
    "options",
    [
        {"where": {"time": "2020.."}},
        {"where": {"time": slice(2020, 2021)}},
        {"where": {"time": "2020,2021"}},
        {"exclude": {"time": "..2019"}},
    ],
)
def test_rows_are_chosen_by_a_range_or_a_list(options):
    data = read(tidy(), **options)
    assert_tidy(data, tidy().query("time > 2019"))
    assert noted(data, "Dropped 4 rows that", "does not keep" if "where" in options else "names")


def test_a_range_of_months_beside_populations_by_year():
    table = pd.DataFrame({"area": "a", "time": ["2019-12", "2020-01", "2020-02"], "observed": 2})
    people = pd.DataFrame({"area": "a", "time": [2019, 2020], "population": [10, 20]})
    data = mm.read_data(table, population_table=people, exclude={"time": "..2019"})
    assert data.population.ravel().tolist() == [20, 20]


def test_a_label_wins_over_a_list_or_a_range():
    table = pd.concat([tidy().assign(kind=kind) for kind in ("a", "b", "a,b", "1..2")])
    assert_tidy(read(table, where={"kind": "a,b"}))
    assert_tidy(read(table, where={"kind": "1..2"}))
    with pytest.raises(mm.InputError, match="No row has 'c'"):
        read(table, where={"kind": "a,c"})
    with pytest.raises(mm.InputError, match=r"No row has '2030\.\.'"):
        read(tidy(), where={"time": "2030.."})


@pytest.mark.parametrize("span", ["2020-02..2020-04", "2020-02-01..2020-04-30"])
def test_a_month_with_no_incident_inside_a_range_is_zero(span):
    days = ["2020-01-20 10:00", "2020-02-01 09:00", "2020-04-30 23:00", "2020-05-01 01:00"]
    table = pd.DataFrame({"area": "Arle", "time": days})
    data = read(table, incidents=True, step="month", where={"time": span})
    assert data.observed[0].ravel().tolist() == [1, 0, 1] and fates(data) == (2, 0, 2)
