"""Maps and neighbour files as they are published. All places and counts are made up."""

import re
import shutil

import pandas as pd
import pytest
import shapely
from libpysal.weights import W

import mmodels_pymc as mm
from mmodels_pymc.errors import working_in
from mmodels_pymc.plots.outlines import outlines
from tests.conftest import ROOT, links
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, chain, counts, join, square, strip

NUMBERS = list("1234")


def read(folder, name, text, areas=TOWNS, **options):
    (folder / name).write_text(text, encoding="utf-8")
    return mm.read_data(counts(areas), folder / name, **options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.csv", "from,to,weight\n1,2,0.01\n2,3,25\n3,4,1\n"),
        ("n.csv", "from,to,border\n1,2,0.01\n2,3,25\n3,4,7\n"),
        ("n.csv", "1,2,0.01\n2,3,25\n3,4,7\n"),
        ("n.csv", ",1,2,3,4\n1,0,0.01,0,0\n2,0.5,0,25,0\n3,0,25,0,1\n4,0,0,1,0\n"),
        ("n.gwt", "0 4 map id\n1 2 0.01\n2 1 0.01\n2 3 25\n3 2 25\n3 4 1\n4 3 1\n"),
        ("n.txt", "list(num=c(1,2,2,1), adj=c(2,1,3,2,4,3), weights=c(0.01,0.01,25,25,1,1))"),
    ],
)
def test_weights_that_are_not_used_are_noted(name, text, tmp_path):
    data = read(tmp_path, name, text, NUMBERS, map_order=NUMBERS if "adj" in text else None)
    assert links(data) == chain(NUMBERS)
    (note,) = data.notes
    assert "from 0.01 to 25, are not used" in note


def test_a_graphs_weights_are_noted_only_if_they_differ():
    lists = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    assert not mm.read_data(counts(list("abc")), W(lists)).notes
    weighted = W(lists, {"a": [1], "b": [0.5, 0.5], "c": [1]})
    assert "not used" in mm.read_data(counts(list("abc")), weighted).notes[0]


def test_a_matrix_of_distances_is_refused(tmp_path):
    with pytest.raises(mm.InputError, match="distances"):
        read(tmp_path, "n.csv", ",a,b,c\na,0,5,9\nb,5,0,4\nc,9,4,0\n", list("abc"))


def test_winbugs_numbers_in_exponent_form(tmp_path):
    num, adj = (", ".join(f"{n:.5E}" for n in x) for x in ([1, 2, 2, 1], [2, 1, 3, 2, 4, 3]))
    text = f"list(num=c({num}), adj=c({adj}))"
    assert links(read(tmp_path, "n.txt", text, map_order=TOWNS)) == chain()
    with pytest.raises(mm.InputError, match="whole numbers"):
        read(tmp_path, "n.txt", text.replace("4.0", "3.5"), map_order=TOWNS)


@pytest.mark.parametrize("header", ["", "4\n", "0 4 map\n", "0 4 map name\n"])
def test_a_gwt_file_keeps_its_first_link(header, tmp_path):
    text = header + "Arle Brill 1\nBrill Cowes 1\nCowes Deal 1\n"
    assert links(read(tmp_path, "n.gwt", text, symmetrise=True)) == chain()


@pytest.mark.parametrize(("header", "is_noted"), [("4", True), ("0 4 map code", False)])
def test_a_gal_file_that_may_be_positional_is_noted(header, is_noted, tmp_path):
    text = f"{header}\n1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 1\n3\n"
    assert any("map_order" in x for x in read(tmp_path, "n.gal", text, NUMBERS).notes) == is_noted
    assert not read(tmp_path, "n.gal", text, map_order=TOWNS).notes


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
def test_areas_meet_across_the_date_line(contiguity):
    corners = [(178, -17), (179, -17), (-180, -17), (-180, -16)]
    shapes = strip(TOWNS, *(square(*corner) for corner in corners), crs=4326)
    corner = {frozenset(("Brill", "Deal"))} if contiguity == "queen" else set()
    assert links(mm.read_data(counts(), shapes, contiguity=contiguity)) == chain() | corner


@pytest.mark.parametrize(
    ("x", "y", "side"),
    [(4e5, 5e6, 1e3), (500, 10, 1), (10, 95, 1), (10, 86, 1), (200, 0, 1), (-170, -60, 55)],
    ids=["metres", "wide", "tall", "polar", "to 360", "world"],
)
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_geojson_without_a_crs_is_linked_and_drawn(x, y, side, tmp_path):
    boxes = [square(x + n * side, y, side, side) for n in (0, 1, 2, 3.5)]
    strip(TOWNS, *boxes, crs=None).to_file(tmp_path / "m.geojson")
    data = mm.read_data(counts(), tmp_path / "m.geojson", link_islands=True)
    assert links(data) == chain()
    is_planar = x > 360 or y > 90
    assert (data.geometry.crs is None) == any("planar" in x for x in data.notes) == is_planar
    rings, size = outlines(data)
    assert all(shapely.Polygon(own[0]).area > 0 for own in rings) and (size > 0).all()


def levels():
    wholes = [square(0, 0, 2), square(2, 0, 2), square(0, 0, 4)]
    return strip([*TOWNS, "West", "East", "All"], *wholes, level=[2, 2, 2, 2, 1, 1, 0])


def test_nested_levels_are_refused_with_the_level_to_keep():
    for areas, ending in ((TOWNS, ""), ([*TOWNS, "All"], " --drop-unmatched")):
        with working_in("flags"), pytest.raises(mm.InputError, match=f"nest.*level=2{ending}$"):
            mm.read_data(counts(areas), levels())
    with pytest.raises(mm.InputError, match="drop_empty_areas=True"):
        mm.read_data(counts(), levels().drop(columns="level"))
    for options in (
        {"where": {"LEVEL": "2"}},
        {"where": {"name": TOWNS}},
        {"drop_empty_areas": True},
    ):
        assert links(join(levels(), TOWNS, **options)) == chain()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"level": 3}, "values are: '0', '1', '2'"),
        ({"lvl": 2}, "Did you mean 'level'"),
        ({"level": 2, "name": "All"}, "No polygon meets"),
    ],
)
def test_a_choice_of_no_polygons_is_refused(where, message):
    with pytest.raises(mm.InputError, match=message):
        join(levels(), TOWNS, where=where)


@pytest.mark.parametrize(
    ("shape", "note"),
    [
        (square(3.7), "covers 30%"),
        (square(0.1, 0.1, 0.2, 0.2), "covers 100%"),
        (square(3.99), None),
    ],
)
def test_a_lesser_overlap_is_noted_and_a_sliver_is_not(shape, note):
    notes = mm.read_data(counts([*TOWNS, "Eye"]), strip([*TOWNS, "Eye"], shape)).notes
    assert [note in text for text in notes] == [True] * bool(note)


def two_states(**columns):
    return strip([*TOWNS, "Arle", "Eye"], square(0, 9), square(1, 9), **columns)


def test_distant_namesakes_are_refused_unless_chosen_or_joined():
    shapes = two_states(state=list("NNNNSS"))
    with working_in("flags"), pytest.raises(mm.InputError, match=r"'Arle'.*--map-where state=N$"):
        mm.read_data(counts(), shapes)
    with pytest.raises(mm.InputError, match="differ in 'code'"):
        mm.read_data(counts(), two_states(code=[11, 12, 13, 14, 21, 22]))
    with pytest.raises(mm.InputError, match=r"not identify.*map_id=\['state', 'name'\]"):
        join(shapes, [*TOWNS, "Arle"], [0] * 5)
    assert links(join(shapes, TOWNS, where={"state": "N"})) == chain()
    assert join(shapes, TOWNS, join_polygons=True).geometry["Arle"].area == 2


def test_islands_are_joined_whatever_numbers_they_have():
    columns = {
        "fid": range(5),
        "people": [70, 80, 80, 90, 5],
        "code": list("pqrst"),
        "part": [1, 1, 1, 1, 2],
        "km": [1.5] * 4 + [0.2],
    }
    shapes = strip([*TOWNS, "Arle"], square(0, 9), state="N", **columns)
    assert mm.read_data(counts(), shapes).geometry["Arle"].area == 2


def test_a_duplicate_row_whose_name_the_map_has_twice_is_blamed_on_the_name():
    shapes = strip([*TOWNS, "Arle"], square(0, 9))
    with pytest.raises(mm.InputError, match=r"'Arle' twice.*several polygons of that name"):
        mm.read_data(counts([*TOWNS, "Arle"]), shapes)
    merged = mm.read_data(counts([*TOWNS, "Old"]), shapes, recode={"Old": "Arle"})
    assert merged.observed[0].item() == 24
    cases = counts([*TOWNS, "Arle"])[["area"]]
    assert mm.read_data(cases, shapes, incidents=True).observed[0].item() == 2


def test_detached_pieces_are_named():
    names = [*TOWNS, "Eye", "Fleet", "Goole"]
    (note,) = mm.read_data(counts(names), strip(names, square(6), square(8), square(9))).notes
    assert re.search(r"island among them \(Eye\).*\(Fleet, Goole\)", note)


def adjacency(separator, repeats):
    lines = []
    for a in range(4):
        for n, b in enumerate(b for b in range(4) if abs(a - b) <= 1):
            own, other = ([f'"{TOWNS[x]} County, ZZ"', f"0700{x}"] for x in (a, b))
            lines.append(separator.join((own if repeats or not n else ["", ""]) + other))
    return "\n".join(lines)


@pytest.mark.parametrize(
    "text", [adjacency("\t", False), "Name|GEOID|Other|Other GEOID\n" + adjacency("|", True)]
)
def test_pairs_with_names_and_codes(text, tmp_path):
    codes, names = [f"0700{n}" for n in range(4)], [f"{town} County, ZZ" for town in TOWNS]
    for areas in (codes, names):
        assert links(read(tmp_path, "n.txt", text, areas[:2])) == chain(areas)
    assert join(tmp_path / "n.txt", codes).names("name") == tuple(names)


@pytest.mark.parametrize("order", [(1, 0, 3, 2), (3, 2, 1, 0), (0, 1, 2, 3, 2)])
def test_pairs_with_names_and_codes_in_other_columns(order, tmp_path):
    rows = [line.split("\t") for line in adjacency("\t", False).splitlines()]
    text = "\n".join("\t".join(row[n] for n in order) for row in rows)
    codes = [f"0700{n}" for n in range(4)]
    assert links(read(tmp_path, "n.txt", text, codes)) == chain(codes)


def test_pairs_below_two_headers_and_above_a_total(tmp_path):
    text = "Link,,Size\nfrom,to,weight\nArle,Brill,2\nBrill,Cowes,2\nCowes,Deal,2\nTotal,,6\n"
    data = read(tmp_path, "n.csv", text)
    assert links(data) == chain() and data.areas == tuple(TOWNS)


def test_a_damaged_line_among_pairs_with_names_is_refused(tmp_path):
    with pytest.raises(mm.InputError, match="Line 11 of"):
        read(tmp_path, "n.txt", adjacency("\t", False) + '\n\t\t"Cut', ["07000"])


def test_the_census_bureaus_adjacency_file(shared):
    path = ROOT.parent / "shared" / "exports" / "real" / "county_adjacency.txt"
    data = mm.read_data(counts(["01001", "01021"]), path)
    assert (len(data.areas), len(data.neighbours.pairs)) == (3234, 9483)


@pytest.mark.parametrize("option", [{"map_layer": "x"}, {"map_order": TOWNS}])
def test_an_option_with_nothing_to_act_on_is_noted(option):
    assert f"{min(option)} is not used" in mm.read_data(counts(), **option).notes[0]


@pytest.mark.parametrize("nothing", [None, shapely.Polygon()])
def test_an_entry_with_no_polygon_is_left_out_unless_it_has_rows(nothing):
    shapes = strip([*TOWNS, "At sea"], nothing)
    data = mm.read_data(counts(), shapes)
    assert data.areas == tuple(TOWNS) and "no polygon: At sea" in data.notes[0]
    with pytest.raises(mm.InputError, match=r"no polygon: At sea.*drop_unmatched=True"):
        mm.read_data(counts([*TOWNS, "At sea"]), shapes)
    data = mm.read_data(counts([*TOWNS, "At sea"]), shapes, drop_unmatched=True)
    assert links(data) == chain() and data._ledger.dropped == 14
    points = pd.DataFrame({"x": [0.5, 1.5, 1.6], "y": 0.5})
    data = mm.read_data(points, shapes, coordinates=["x", "y"], crs=3857)
    assert data.observed.ravel().tolist() == [1, 2, 0, 0]


SPACED = ["Arle", "Brill on Sea", "St. Mary's", "Deal"]


def test_a_gal_file_whose_labels_have_spaces(tmp_path):
    text = "4\nArle 1\n{0}\n{0} 2\nArle {1}\n{1} 2\n{0} Deal\nDeal 1\n{1}\n"
    quoted = text.format(*(f'"{name}"' for name in SPACED[1:]))
    assert links(read(tmp_path, "n.gal", quoted, SPACED)) == chain(SPACED)
    with pytest.raises(mm.InputError, match="quotes round any label"):
        read(tmp_path, "n.gal", text.format(*SPACED[1:]), SPACED)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("areas", "headings"),
    [(SPACED, "Arle,Brill.on.Sea,St..Mary.s,Deal"), (["01", "02", "03", "04"], "X01,X02,X03,X04")],
)
def test_a_matrix_whose_headings_r_has_made_into_names(areas, headings, weighted, tmp_path):
    text = ",{}\n{},0,1,0,0\n{},1,0,1,0\n{},0,1,0,1\n{},0,0,1,0\n".format(headings, *areas)
    assert links(read(tmp_path, "n.csv", text, areas, weighted=weighted)) == chain(areas)


def test_a_distance_of_zero_in_a_gwt_file_is_a_link(tmp_path):
    text = "0 4 map name\nArle Brill 0\nBrill Cowes 2.5\nCowes Deal 1\n"
    data = read(tmp_path, "n.gwt", text, symmetrise=True)
    assert links(data) == chain() and "weighted=True" in data.notes[0]
    for own, weighted in ((text, True), (text.replace("2.5", "1"), False)):
        own += "Arle Deal 1\n"
        data = read(tmp_path, "n.gwt", own, symmetrise=True, weighted=weighted)
        assert links(data) == chain([*TOWNS[1:], "Arle"])


@pytest.mark.parametrize("name", ["new!/m.shp", "a;b/m;1.gpkg", "m!.geojson", "a!b/m.zip"])
def test_a_path_that_looks_like_a_url(name, tmp_path):
    (plain := tmp_path / "plain").mkdir()
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    strip(observed=3, expected=3).to_file(plain / f"m{path.suffix.replace('zip', 'shp')}")
    if path.suffix == ".zip":
        shutil.make_archive(path.with_suffix(""), "zip", plain)
    for part in plain.iterdir():
        part.rename(path.with_suffix(part.suffix))
    assert links(mm.read_data(path, path, area="name")) == chain()


def test_a_map_with_several_layers(tmp_path):
    strip().to_file(path := tmp_path / "m.gpkg", layer="towns")
    strip(NUMBERS).to_file(path, layer="wards")
    for layer in (None, "town"):
        with pytest.raises(mm.InputError, match=r"towns, wards.*map_layer='towns'"):
            mm.read_data(counts(), path, map_layer=layer)
    assert links(mm.read_data(counts(), path, map_layer="towns")) == chain()


def test_neighbours_and_recodings_in_workbooks(tmp_path):
    pairs = pd.DataFrame({"from": TOWNS[:3], "to": TOWNS[1:]})
    pairs.to_excel(tmp_path / "n.xlsx", index=False, startrow=2, startcol=1)
    rows = [["Changes", None], ["Dele", "Deal"], ["Source: made up", None]]
    pd.DataFrame(rows).to_excel(tmp_path / "r.xlsx", index=False, header=False, startcol=1)
    table = counts([*TOWNS[:3], "Dele"])
    assert links(mm.read_data(table, tmp_path / "n.xlsx", recode=tmp_path / "r.xlsx")) == chain()
