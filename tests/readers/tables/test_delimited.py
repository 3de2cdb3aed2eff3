"""Delimited text whose rows and header do not line up. All the files are simulated."""

import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.readers.tables import delimited
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS
from tests.support.made_tables import COUNTS, PEOPLE, assert_tidy, by_sex, noted, read, saved, tidy

HEADER, *ROWS = tidy().to_csv(index=False).splitlines()


@pytest.fixture(params=["short", "long"])
def table(request, tmp_path, monkeypatch):
    """Write the tidy rows with an ending, and another fifth row. In a long file it is mid-way."""
    if request.param == "long":
        monkeypatch.setattr(delimited, "_ENDS", 4)

    def write(more_headings, ending, fifth=None):
        rows = [row + ending for row in ROWS]
        rows[4] = fifth or rows[4]
        return saved(tmp_path, "\n".join([HEADER + more_headings, *rows, "Source: none"]))

    return write


@pytest.mark.parametrize(
    ("headings", "ending", "fifth", "note"),
    [
        (",flag,goal", ",", None, "empty from 'goal' on"),
        (",flag", "", "Brill,2020,26,52000,p", "empty from 'flag' on"),
        (",flag", ",", "Brill,2020,26,52000", "empty from 'flag' on"),
        (",", ",", "Brill,2020,26,52000,13", "no heading was ignored in 1 line of counts.csv: 6"),
    ],
)
def test_rows_that_only_end_early_or_late(headings, ending, fifth, note, table):
    assert_tidy(data := read(table(headings, ending, fifth)))
    assert noted(data, note)


@pytest.mark.parametrize(
    ("headings", "ending", "fifth"),
    [
        (",flag,goal", ",", "Brill,2020,52000,"),
        (",flag,goal", ",", "Brill,2020,1,026,52000,"),
        (",flag", ",", "Brill,2020,26,52"),
        (",rain", ",12345", "Brill,2020,52000,12345"),
        (",", ",", "Brill,2020,10,26,52000"),
        (",", ",", "Brill,2020,26,52,000"),
        ("", "", "Brill,2020,26,52000,13"),
    ],
)
def test_a_row_that_may_have_lost_or_shifted_a_value_is_refused(headings, ending, fifth, table):
    with pytest.raises(mm.InputError, match="Line 6 of"):
        read(table(headings, ending, fifth))


def test_rows_that_all_lack_a_column_in_use_are_refused(table):
    with pytest.raises(mm.InputError, match="Line 2 of"):
        read(table(",expected", ""))


def test_an_unclosed_quote_swallows_no_rows(table):
    with pytest.raises(mm.InputError, match=r"Line 6 of counts\.csv opens a quote"):
        read(table(",remark", ",", 'Brill,2020,26,52000,"late'))


def test_spaces_before_a_quote(table):
    assert_tidy(read(table(",remark", ', "a, b"', ' "Brill", 2020,26,52000,  "a, ""b"""')))


@pytest.mark.parametrize(
    "top",
    ['"Town"\t"Year"\n""\t"2019"\t"2020"\t"2021"', "Deaths\nTown\tYear\t\t\n\t2019\t2020\t2021"],
)
def test_names_of_the_axes_above_the_header(top, tmp_path):
    rows = ["\t".join(map(str, [x, *own])) for x, own in zip(TOWNS, COUNTS, strict=True)]
    path = saved(tmp_path, "\n".join([top, *rows]))
    people = pd.DataFrame({"Town": TOWNS, "population": PEOPLE})
    with pytest.raises(mm.InputError, match=r"Town.*area="):
        read(path, wide="time", population_table=people)
    assert_tidy(read(path, area="Town", wide="time", population_table=people))


@pytest.mark.parametrize("tabs", [lambda town: 2, lambda town: 6 - len(town)], ids=["even", "odd"])
def test_columns_aligned_by_several_tabs(tabs, tmp_path):
    rows = [(x + "\t" * tabs(x), *rest) for x, *rest in tidy().to_numpy()]
    cases = saved(tmp_path, "".join(f"{x}{n}\t{year}\n" for x, year, n, _ in rows), "s.cas")
    people = saved(tmp_path, "".join(f"{x}{year} {n}\n" for x, year, _, n in rows), "s.pop")
    assert_tidy(read(cases, columns="area,observed,time", population_table=people))


def test_two_tabs_are_an_empty_value_where_other_rows_have_one(tmp_path):
    frame = tidy().replace({"observed": {26: None}})
    path = saved(tmp_path, frame.to_csv(sep="\t", index=False, header=False))
    assert_tidy(read(path, columns=list(frame.columns)), frame)


def test_a_long_text_reads_as_a_short_one_does(tmp_path, monkeypatch):
    frame = pd.concat([by_sex().assign(age=n, remark='a "b",\nc' * (n == 9)) for n in range(30)])
    lines = frame.to_csv(index=False).split("\n")
    lines[500:500] = ["", ",,,,,,", lines[0]]
    text = "Simulated deaths\n" + "\r\n".join(lines) + "Source: none\n"
    short = read(path := saved(tmp_path, text), strata="sex,age")
    monkeypatch.setattr(delimited, "_ENDS", 100)
    long = read(path, strata="sex,age")
    assert repr(long) == repr(short)
    assert_tidy(long, frame, strata="sex,age")
    lines[600] += ",x"
    with pytest.raises(mm.InputError, match="Line 601 "):
        read(saved(tmp_path, "\n".join(lines)), strata="sex,age")
