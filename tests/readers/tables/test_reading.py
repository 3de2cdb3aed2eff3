import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmodels_pymc as mm
from mmodels_pymc.readers import files
from tests.conftest import assert_same_data, make_squares, make_table
from tests.support.advice import following_advice  # noqa: F401


def csv(table, **options):
    return table.to_csv(index=False, **options)


def grouped(table, thousands, decimal):
    swap = str.maketrans(",.", thousands + decimal)
    return table.assign(
        **{
            name: [f"{x:,}".translate(swap) for x in table[name]]
            for name in ("observed", "expected")
        }
    )


SAVED = {
    "tabs": lambda t: csv(t, sep="\t").encode(),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: csv(t).encode("utf-16-be"),
    "windows": lambda t: csv(t, lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda t: csv(t, lineterminator="\r").encode("mac_roman"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=",").encode(),
    "thousands": lambda t: csv(grouped(t, ",", ".")).encode(),
    "german thousands": lambda t: csv(grouped(t, ".", ","), sep=";").encode(),
    "french thousands": lambda t: csv(grouped(t, "\u202f", ","), sep=";").encode(),
    "title and footnote": lambda t: (
        f"Crimes by area, 2001 to 2003\n\n{csv(t)}\nSource: simulated\n".encode()
    ),
    "separator line": lambda t: f"sep=;\n{csv(t, sep=';')}".encode(),
    "blank rows": lambda t: csv(t).replace("\n", "\n,,,,\n\n").encode(),
    "spaces": lambda t: csv(t).replace(",", " , ").encode(),
    "upper case": lambda t: csv(
        t.assign(area=t["area"].str.upper()).rename(columns=str.upper)
    ).encode(),
    "counts as floats": lambda t: csv(t.astype({"observed": float, "time": float})).encode(),
    "outcomes typed unevenly": lambda t: (
        csv(t).replace("theft", "Theft.", 1).replace("arson", "ａrson", 1).encode()
    ),
    "row numbers": lambda t: t.to_csv().encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_saved_text_gives_the_clean_data(way, table, squares, tmp_path):
    (tmp_path / "counts.csv").write_bytes(SAVED[way](table))
    assert_same_data(mm.read_data(tmp_path / "counts.csv", squares), mm.read_data(table, squares))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("c.xlsx", lambda t, path: t.to_excel(path, index=False, startrow=2, startcol=1)),
        ("c.parquet", lambda t, path: t.to_parquet(path)),
        ("c.dta", lambda t, path: t.to_stata(path, write_index=False, version=118)),
    ],
)
def test_other_formats(name, write, table, squares, tmp_path):
    write(table, tmp_path / name)
    assert_same_data(mm.read_data(tmp_path / name, squares), mm.read_data(table, squares))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:300])
    with pytest.raises(mm.InputError, match=name):
        mm.read_data(tmp_path / name, squares)


def test_two_likely_sheets_need_a_choice(table, tmp_path):
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        table.to_excel(book, sheet_name="men", index=False)
        table.assign(observed=1).to_excel(book, sheet_name="women", index=False)
    with pytest.raises(mm.InputError, match=r"men, women.*sheet="):
        mm.read_data(tmp_path / "c.xlsx")
    assert (mm.read_data(tmp_path / "c.xlsx", sheet="women").observed == 1).all()


@pytest.mark.parametrize(
    ("page", "names"),
    [("cp1250", "Łódź Płock Żory Ełk Łomża Śrem"), ("cp1251", "Омск Тула Уфа Чита Пермь Орёл")],
)
def test_the_map_settles_the_code_page(page, names, tmp_path):
    (tmp_path / "c.csv").write_bytes(csv(make_table(names.split())).encode(page))
    assert set(mm.read_data(tmp_path / "c.csv", make_squares(names.split())).areas) == set(
        names.split()
    )


def test_values_land_in_their_cells_and_the_frame_is_untouched(table, squares):
    before = table.copy()
    data = mm.read_data(table, squares)
    pd.testing.assert_frame_equal(table, before)
    assert data.outcomes == ("theft", "arson")
    assert data.observed[data.areas.index("NA"), 1, 1] == 1000 + 37 * 21


def test_one_count_column_for_each_outcome(table, squares):
    wide = table.pivot(index=["area", "time"], columns="outcome")
    wide.columns = [
        outcome if part == "observed" else f"e_{outcome}" for part, outcome in wide.columns
    ]
    data = mm.read_data(wide, squares, observed=["theft", "arson"], expected="e_theft,e_arson")
    assert_same_data(data, mm.read_data(table, squares))


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ('area,observed,expected\na,3,"1,234"', ".", 1234),
        ('area,observed,expected\na,3,"1,234"', ",", 1.234),
        ("area;observed;expected\na;3;1.234", ",", 1234),
    ],
)
def test_a_number_with_two_meanings_needs_the_option(text, decimal, value, tmp_path):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(mm.InputError, match=r"line 2.*could mean.*decimal="):
        mm.read_data(tmp_path / "c.csv")
    assert mm.read_data(tmp_path / "c.csv", decimal=decimal).expected.item() == value


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("observed", "-1", "negative"),
        ("observed", "2.5", "whole number"),
        ("observed", "12a", "not a count"),
        ("observed", "*", "suppressed="),
        ("observed", "Suppressed", "suppressed="),
        ("observed", "-", "suppressed="),
        ("observed", ">10", "not a count"),
        ("observed", "1e30", "limit"),
        ("expected", "0", "positive count"),
        ("expected", "", "missing"),
        ("expected", "-2", "negative"),
        ("expected", "inf", "not a number"),
        ("expected", "3,5", "decimal mark"),
        ("area", "", "empty"),
        ("outcome", "theft", "Duplicate"),
    ],
)
def test_a_bad_value_is_named_with_its_line(column, value, message, table, tmp_path):
    table = table.astype(str)
    table.loc[5, column] = value
    table.to_csv(tmp_path / "c.csv", index=False)
    with pytest.raises(mm.InputError, match=message) as error:
        mm.read_data(tmp_path / "c.csv")
    assert "line 7 of c.csv" in str(error.value)


@pytest.mark.parametrize("tail", ["Bern,2004,theft,3", "Bern,2004,theft,1,234,5.5"])
def test_a_row_of_the_wrong_length_is_refused(tail, table, tmp_path):
    (tmp_path / "c.csv").write_text(csv(table) + tail, encoding="utf-8")
    with pytest.raises(mm.InputError, match="Line 38"):
        mm.read_data(tmp_path / "c.csv")


def test_counts_that_are_not_there(table):
    table = table.astype({"observed": object})
    table.loc[:6, "observed"] = ["<5", "1-9", "≤3", "*", "NA", None, 0]
    table.loc[6, "expected"] = 0
    data = mm.read_data(table.drop(index=7), suppressed="1-4")
    first, second = data.areas.index("Ávila"), data.areas.index("Bern")
    np.testing.assert_array_equal(data.lower[first].ravel(), [0, 1, 0, 1, np.nan, np.nan])
    np.testing.assert_array_equal(data.upper[first].ravel(), [4, 9, 3, 4, np.nan, np.nan])
    assert data.in_likelihood[second].ravel().tolist() == [False, False, True, True, True, True]
    assert_same_data(mm.read_data(data.to_frame()), data)
    stated = mm.read_data(table, suppressed={"<5": (1, 4), "*": "missing"})
    np.testing.assert_array_equal(stated.lower[first].ravel()[[0, 3]], [1, np.nan])


@pytest.mark.parametrize(
    ("suppressed", "message"),
    [({999: "missing"}, "'999', which is read as a number"), ({".": "1-4"}, "a missing count")],
)
def test_a_marker_that_would_be_ignored_is_refused(suppressed, message, table):
    with pytest.raises(mm.InputError, match=message):
        mm.read_data(table, suppressed=suppressed)
    assert_same_data(mm.read_data(table, suppressed={"NA": "missing"}), mm.read_data(table))


def test_expected_counts_from_a_population(table):
    table = table.rename(columns={"expected": "Population"})
    data = mm.read_data(table)
    rate = data.observed.sum(axis=(0, 1)) / data.population.sum(axis=(0, 1))
    np.testing.assert_allclose(data.expected, data.population * rate)
    assert data.reference.tolist() == [1, 1]
    np.testing.assert_allclose(mm.read_data(table, rates=True).reference, rate)


def test_indirect_standardisation():
    table = pd.DataFrame(
        {
            "area": list("aabb"),
            "age": ["young", "old"] * 2,
            "observed": [1, 8, 3, 2],
            "population": [100, 100, 300, 25],
        }
    )
    data = mm.read_data(table, strata="age")
    np.testing.assert_allclose(data.expected.ravel(), [1 + 8, 3 + 2])
    assert data.observed.ravel().tolist() == [9, 5]
    rates = pd.DataFrame({"Age": ["old", "young"], "rate": [0.1, 0.02]})
    np.testing.assert_allclose(
        mm.read_data(table, strata="age", reference_rates=rates).expected.ravel(), [12, 8.5]
    )
    with pytest.raises(mm.InputError, match="no rate for age young"):
        mm.read_data(table, strata="age", reference_rates=rates[:1])
    with pytest.raises(mm.InputError, match="differ in 'age'"):
        mm.read_data(table)


@pytest.mark.parametrize("name", ["outcome", "time"])
def test_a_stratum_may_have_the_name_of_an_axis(name):
    table = pd.DataFrame(
        {
            "area": list("aabb"),
            name: ["young", "old"] * 2,
            "observed": [1, 8, 3, 2],
            "population": [100, 100, 300, 25],
        }
    )
    np.testing.assert_allclose(mm.read_data(table, strata=name).expected.ravel(), [9, 5])
    rates = pd.DataFrame({name: ["old", "young"], "rate": [0.1, 0.02]})
    data = mm.read_data(table, strata=name, reference_rates=rates)
    np.testing.assert_allclose(data.expected.ravel(), [12, 8.5])


def test_limits(table, tmp_path, monkeypatch):
    content = csv(table).encode() * 50
    (tmp_path / "big.csv").write_bytes(content)
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", content)
    monkeypatch.setattr(files, "MOST_BYTES", 5000)
    for name in ("big.csv", "big.csv.gz", "big.xlsx"):
        with pytest.raises(mm.InputError, match="more than the limit"):
            mm.read_data(tmp_path / name)
    monkeypatch.setattr(files, "MOST_CELLS", 35)
    with pytest.raises(mm.InputError, match="make 36 cells"):
        mm.read_data(table)


labels = st.lists(
    st.text("abzé,;\"'/$=0", min_size=1, max_size=6).filter(lambda s: not s[0].isdigit()),
    min_size=6,
    max_size=6,
    unique=True,
)


@given(
    labels,
    st.permutations(range(36)),
    st.permutations(range(6)),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_row_order_labels_and_dialect_do_not_matter(
    tmp_path_factory, names, rows, shapes, separator, encoding
):
    path = tmp_path_factory.mktemp("case") / "c.csv"
    make_table(names).iloc[rows].to_csv(path, sep=separator, encoding=encoding, index=False)
    data = mm.read_data(path, make_squares(names).iloc[shapes])
    areas = [data.areas.index(name) for name in names]
    outcomes = [data.outcomes.index(name) for name in ("theft", "arson")]
    assert data.observed[areas][..., outcomes].ravel().tolist() == make_table()["observed"].tolist()
    assert data.neighbours.adjacency.toarray()[areas[0], areas].tolist() == [0, 1, 0, 1, 1, 0]


@given(
    st.binary(max_size=60)
    | st.text('ab1,;.\n"<- ', max_size=60).map(lambda s: b"area,observed,expected\n" + s.encode())
)
def test_any_bytes_give_data_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("case") / "c.csv"
    path.write_bytes(content)
    try:
        data = mm.read_data(path)
    except mm.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert data.in_likelihood.any()


@pytest.mark.parametrize("dtype", [object, "category"])
def test_categories_typed_in_two_ways_are_joined(dtype, table):
    setting = ["Urban ", *["urban"] * 17, *["rural"] * 18]
    data = mm.read_data(table.assign(setting=pd.Series(setting, dtype=dtype)))
    assert set(data.covariates["setting"].ravel()) == {"rural", "urban"}
    (note,) = data.notes
    assert "'setting'" in note and "'Urban' as 'urban'" in note


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("population", 45, "exceeds the population in 1 cell"),
        ("population", 2000, "very far from what is expected in 1 cell"),
        ("population", 10**10, "very far from what is expected in 1 cell"),
        ("observed", 999_999, "very far from what is expected in 1 cell"),
        ("observed", 0, "very far from what is expected in 1 cell"),
    ],
)
def test_an_absurd_cell_is_named(column, value, message, table):
    table = table.drop(columns="expected").assign(population=10**6)
    assert not mm.read_data(table).notes
    table.loc[8, column] = value
    (note,) = mm.read_data(table).notes
    assert message in note and "area Bern, time 2002, outcome theft" in note


def test_a_population_given_as_expected_counts_is_noted(table):
    notes = mm.read_data(table.assign(expected=10**6)).notes
    assert len(notes) == 2 and all("population=" in note for note in notes)
    assert "18,000,000" in notes[0]


def test_absent_rows_are_noted_if_no_count_is_zero(table):
    def noted(frame, **options):
        return [note for note in mm.read_data(frame, **options).notes if "add them as 0" in note]

    assert "lacks 2 rows" in noted(table[2:])[0]
    assert not noted(table[2:].replace({"observed": {1074: 0}}))
    by_sex = pd.concat([table.assign(sex="f"), table.assign(sex="m").query("outcome == 'theft'")])
    assert not noted(by_sex, strata="sex")
    assert "lacks 1 row," in noted(by_sex[1:], strata="sex")[0]


@pytest.mark.parametrize("path", [r"C:\Users\me\counts.csv", r"C:\temp\new.csv"])
def test_a_windows_path_between_double_quotes_is_explained(path, tmp_path):
    (tmp_path / "study.toml").write_text(f'counts = "{path}"\n')
    with pytest.raises(mm.InputError, match="single quotes"):
        mm.read_data(files.read_toml(tmp_path / "study.toml", "study")["counts"])
