"""Labels that nearly match the map, that are recoded, or that do not match. All are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmodels_pymc as mm
from mmodels_pymc.errors import working_in
from mmodels_pymc.readers.maps.matching import Unmatched
from tests.conftest import links
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, chain, counts, join, square, strip

CODES = ["870010", "870020", "870030", "870040"]
CHECKED = ["8700104", "8700207", "8700301", "8700406"]
COUNTIES = [f"{town} County" for town in TOWNS]
CODED = [f"{code} {town}" for code, town in zip(CODES, TOWNS, strict=True)]


def as_lists(names):
    return {a: [b for b in names if {a, b} in chain(names)] for a in names}


KINDS = pytest.mark.parametrize("kind", [strip, as_lists])


@KINDS
@pytest.mark.parametrize(
    ("one", "other"),
    [
        (TOWNS, COUNTIES),
        ([f"{town.upper()} CO." for town in TOWNS], [f"{x}, ZZ" for x in COUNTIES]),
        (["St Marys", "DeKalb", "Avila", "A and B"], ["St. Mary's", "De Kalb", "Ávila", "A & B"]),
        ([f"Provincia de {town}" for town in TOWNS], TOWNS),
        (CODES, CHECKED),
        (CODED, CODES),
        (CODED, CHECKED),
        (CODED, COUNTIES),
        ([f"{town} ({code})" for code, town in zip(CODES, TOWNS, strict=True)], CODES),
        ([f"0500000US{code}" for code in CODES], CODES),
        ([f"{code[:2]}-{code[2:]}" for code in CODES], CODES),
        ([code[2:] for code in CODES], CODES),
        (["1", "13", "105", "117"], ["39001", "39013", "39105", "39117"]),
        (["01010", "10105", "10201", "20301"], ["010105", "101052", "102017", "203014"]),
        (["01010", "10105", "10201", "20301"], ["10105", "101052", "102017", "203014"]),
    ],
)
def test_a_convention_of_either_side_is_matched_and_noted(kind, one, other):
    for table, on_map in ((one, other), (other, one)):
        data = mm.read_data(counts(table), kind(on_map))
        assert dict(zip(data.areas, data.observed.ravel(), strict=True)) == dict(
            zip(on_map, range(10, 14), strict=True)
        )
        assert links(data) == chain(on_map)
        assert "4 areas matched the map only" in data.notes[0]


@pytest.mark.parametrize(
    ("table", "on_map", "lacking"),
    [
        ([*TOWNS[:3], "Deal"], [*COUNTIES, "Deal City"], ["Deal"]),
        ([*COUNTIES, "Deal City"], TOWNS, ["Deal City"]),
        ([*TOWNS[:3], "Deal East"], TOWNS, ["Deal East"]),
        ([*CODES[:3], "87004"], CODES, ["87004"]),
        (CODES, [*CHECKED, "8700407"], CODES),
        (["1.1", "1.2", "1.11"], ["1.1", "1.2", "11.1"], ["1.11"]),
        (["2", "3", "-1"], ["1", "2", "3"], ["-1"]),
        (
            [f"{x}, OH" for x in COUNTIES],
            [f"{x}, IN" for x in COUNTIES],
            [f"{x}, OH" for x in COUNTIES],
        ),
        ([*TOWNS, "Arle!"], TOWNS, ["Arle!"]),
    ],
)
def test_a_doubtful_match_is_refused(table, on_map, lacking):
    with pytest.raises(Unmatched) as error:
        join(strip(on_map), table)
    assert error.value.labels == lacking


def test_a_word_that_both_sides_use_is_no_convention():
    lakes = ["Lake Arle", "Lake Brill", "Lake Cowes"]
    with pytest.raises(Unmatched, match="'Lake Deal'"):
        join(strip([*lakes, "Deal"]), [*lakes, "Lake Deal"])


def test_only_a_likely_misspelling_is_offered_for_recoding():
    with pytest.raises(Unmatched, match=r"recode=\{'Cowess': 'Cowes'\},"):
        join(strip([*TOWNS, "8700104"]), ["Arle", "Brill", "Cowess", "Dual", "8700105"])


def test_a_county_and_its_city_stay_two_areas():
    data = mm.read_data(counts([*TOWNS, "Deal city"]), strip([*COUNTIES, "Deal City"]))
    assert data.areas[3:] == ("Deal City", "Deal County")
    assert data.observed[3:].ravel().tolist() == [14, 13]


def test_numbered_labels_are_not_matched_to_the_row_numbers():
    wards, shapes = [f"Ward {n}" for n in (1, 2, 3, 4)], strip(fid=[1, 2, 3, 4])
    with pytest.raises(Unmatched):
        join(shapes, wards)
    assert join(shapes, wards, map_id="fid").rows.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("old", "new"), [(TOWNS, COUNTIES), (COUNTIES, TOWNS), (CODES, CHECKED)])
def test_two_spellings_name_one_area_only_if_they_share_no_cell(old, new):
    assert join(strip(new), old + new, [0] * 4 + [1] * 4).rows.tolist() == [0, 1, 2, 3] * 2
    with pytest.raises(Unmatched):
        join(strip(new), old + new, [0] * 8)


@given(st.data())
def test_near_labels_give_the_right_area_or_none(data):
    names = ["Lake", "Lake City", "Lake Park", "Park", "St. Lake", "East Park", "Parks", "Arle"]
    styles = st.sampled_from(["{name}", "{name} County", "{name} Co.", "{code} {name}"])
    sides = []
    for _ in range(2):
        style = data.draw(styles)
        kept = data.draw(st.lists(st.sampled_from(range(8)), min_size=6, max_size=8, unique=True))
        sides.append({style.format(name=names[n], code=1001 + n): n for n in kept})
    table, on_map = sides
    found = join(strip(list(on_map)), list(table), drop_unmatched=True, drop_empty_areas=True)
    for n, row in zip(table.values(), found.rows, strict=True):
        assert row == -1 or on_map[found.areas[row]] == n


def test_the_refusal_points_at_the_nearest_column():
    shapes = strip(CODES, town=["Arlle", "Bril", "Cowess", "Deall"])
    with working_in("flags"), pytest.raises(Unmatched, match=r"column 'town'.*--map-id town$"):
        join(shapes, TOWNS)
    with pytest.raises(Unmatched, match=r"Another column.*map_id='town'"):
        join(strip(CODES, town=TOWNS), TOWNS, map_id="name")


@pytest.mark.parametrize("map_id", [None, ["state", "NAME"], "state,name"])
def test_a_label_in_several_columns(map_id):
    labels = ["N, Arle", "N, Brill", "S, Arle", "S, Brill"]
    found = join(strip(TOWNS[:2] * 2, state=list("NNSS")), labels, map_id=map_id)
    assert links(found) == chain(labels)


@KINDS
def test_unmatched_rows_are_marked_or_refused(kind):
    labels = ["Unknown", *TOWNS, "Unknown"]
    assert join(kind(TOWNS), labels, drop_unmatched=True).rows.tolist() == [-1, 0, 1, 2, 3, -1]
    with working_in("flags"), pytest.raises(Unmatched, match=r"--drop-unmatched$"):
        join(kind(TOWNS), labels[:4])
    with pytest.raises(Unmatched):
        join(kind(TOWNS), CODES, drop_unmatched=True)


@pytest.mark.parametrize(
    ("early", "late", "flags"),
    [
        (["Old"], ["Deal"], "--recode Old=Deal"),
        (["Deal"], ["New"], "--recode Deal=New"),
        (["Cowes", "Deal"], ["Both"], "--recode Cowes=Both --recode Deal=Both"),
    ],
)
def test_recode_is_offered_where_one_label_follows_another(early, late, flags):
    early, late = TOWNS[:2] + early, TOWNS[:2] + late
    periods = [0] * len(early) + [1] * len(late)
    with working_in("flags"), pytest.raises(Unmatched, match=f"{flags}.*--drop-unmatched"):
        join(strip(), early + late, periods, periods)


@KINDS
@pytest.mark.parametrize("on_map", [TOWNS, COUNTIES])
def test_recoding_joins_polygons_and_neighbours(kind, on_map):
    notes = []
    found = join(kind(on_map), TOWNS, notes=notes, recode={"Cowes": "Brill", "Nowhere": "Arle"})
    assert found.rows.tolist() == [0, 1, 1, 2]
    assert links(found) == chain([on_map[n] for n in (0, 1, 3)])
    assert found.geometry is None or found.geometry.area.tolist() == [1, 2, 1]
    assert "'Cowes' as 'Brill'" in notes[0] and "'Nowhere'" in notes[1]


def test_recoding_renames_either_side_and_joins_distant_areas():
    for table, on_map in (("Old", "New"), ("New", "Old"), ("Old", "Old")):
        assert join(strip(["A", on_map]), ["A", table], recode={"Old": "New"}).areas == ("A", "New")
    shapes = strip([*TOWNS, "Far"], square(40), state=list("NNNNS"))
    assert join(shapes, TOWNS, recode={"Far": "Arle"}).geometry["Arle"].area == 2
    codes = join(strip(["01001", "01003", "01005"]), ["1001", "1003", "1005"], recode={1005: 1003})
    assert codes.areas == ("01001", "01003")


def test_an_old_label_does_not_take_the_polygon_of_another_area():
    found = join(strip([*COUNTIES, "Capital"]), [*COUNTIES, "Deal"], recode={"Deal": "Capital"})
    assert [found.areas[n] for n in found.rows] == [*COUNTIES, "Capital"]


@pytest.mark.parametrize(
    "text",
    ["Cowes,Brill\n", "old;new\nCowes;Brill\n", "Changes\nnew_code,why,old_code\nBrill,x,Cowes"],
)
def test_a_file_of_old_and_new_labels(text, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    for recode in (tmp_path / "r.csv", pd.DataFrame({"new": ["Brill"], "old": ["Cowes"]})):
        assert join(strip(), TOWNS, recode=recode).areas == ("Arle", "Brill", "Deal")


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\na,c\n", "cannot be split"), ("a,b\nb,c\n", "final label"), ("a,b,c\n", "two columns")],
)
def test_an_unclear_recoding_is_refused(text, message, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(mm.InputError, match=message):
        join(strip(), TOWNS, recode=tmp_path / "r.csv")


def test_a_second_table_may_use_any_of_the_maps_labels():
    found = join(strip(code=CODES), TOWNS)
    for labels in (TOWNS, COUNTIES, CODES):
        assert found.locate(np.array([*labels[::-1], "Other"])).tolist() == [3, 2, 1, 0, -1]
    assert join(None, TOWNS).locate(np.array(COUNTIES)).tolist() == [0, 1, 2, 3]


def test_columns_of_the_map_follow_its_areas():
    shapes = strip(CODES[::-1], town=TOWNS, people=[1, 2, 2, 8], zone=["u", "r", "r", None])
    found = join(shapes, CODES, recode={CODES[2]: CODES[1]})
    assert found.column("PEOPLE", add=True).tolist() == [8, 4, 1]
    assert found.column("zone").fillna("").tolist() == ["", "r", "u"]
    assert found.names("town") == ("Deal", "Brill + Cowes", "Arle")
    with pytest.raises(mm.InputError, match="differs between the polygons of '870020'"):
        found.column("town")
    islands = join(strip(["A", "B", "A"], square(0, 2), people=[5, 6, 5]), ["A", "B"])
    with pytest.raises(mm.InputError, match="each part's or the whole's"):
        islands.column("people", add=True)


@pytest.mark.parametrize("drop_unmatched", [False, True])
def test_a_table_with_no_area_of_the_map_is_refused(drop_unmatched, table, squares):
    table["area"] = "Z" + pd.Series(pd.factorize(table["area"])[0]).astype(str)
    for source in (squares, {"Bern": ["Cork"], "Cork": ["Bern"]}):
        with pytest.raises(mm.InputError, match=r"cannot be matched|No column"):
            mm.read_data(table, source, drop_unmatched=drop_unmatched)


@KINDS
def test_marks_of_footnotes_are_ignored_with_a_note(kind):
    data = mm.read_data(counts(["ARLE¹", "BRILL4", "COWES (12)", "DEAL2, 3"]), kind(TOWNS))
    assert data.areas == tuple(TOWNS) and data.observed.ravel().tolist() == [10, 11, 12, 13]
    assert "footnote marks" in data.notes[0]


@pytest.mark.parametrize(
    ("table", "on_map"),
    [
        (["Arle", "Deal1", "Deal2"], TOWNS),
        (["Arle", "Deal", "Deal2"], TOWNS),
        (["Arle", "Brill", "Deal 2"], TOWNS),
        (["Arle1", "Deal2"], ["Arle1", "Arle2", "Deal"]),
    ],
)
def test_a_number_that_may_name_a_part_is_no_footnote(table, on_map):
    with pytest.raises(Unmatched, match="Deal"):
        join(strip(on_map), table)
