import json
import shutil

import geopandas
import pandas as pd
import pytest
import shapely
from libpysal import graph

import mmodels_pymc as mm
from tests.conftest import NAMES, links, make_squares, make_table
from tests.support.advice import following_advice  # noqa: F401

ROOK = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
QUEEN = [*ROOK, (0, 4), (1, 3), (1, 5), (2, 4)]
LISTS = [[b for pair in ROOK if a in pair for b in pair if b != a] for a in range(6)]


def named(pairs):
    return {frozenset((NAMES[a], NAMES[b])) for a, b in pairs}


@pytest.mark.parametrize("name", ["m.geojson", "m.gpkg", "m.shp", "m.zip", "m.parquet"])
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("crs", [3857, None])
def test_polygon_files(name, crs, table, squares, tmp_path):
    squares = squares.set_crs(crs, allow_override=True).iloc[::-1]
    if name == "m.parquet":
        squares.to_parquet(tmp_path / name)
    elif name == "m.zip":
        (tmp_path / "inside" / "folder").mkdir(parents=True)
        squares.to_file(tmp_path / "inside" / "folder" / "m.shp")
        shutil.make_archive(tmp_path / "m", "zip", tmp_path / "inside")
    else:
        squares.to_file(tmp_path / name)
    assert links(mm.read_data(table, tmp_path / name)) == named(QUEEN)


def test_rook_and_slivers(table, squares):
    assert links(mm.read_data(table, squares, contiguity="rook")) == named(ROOK)
    shrunk = squares.set_geometry(squares.buffer(-0.001))
    assert not links(mm.read_data(table, shrunk))
    assert links(mm.read_data(table, shrunk, tolerance=0.01)) == named(QUEEN)
    assert links(mm.read_data(table, shrunk, tolerance=0.01, contiguity="rook")) == named(ROOK)


def test_polygons_are_mended_with_a_note(table, squares):
    squares.loc[0, "geometry"] = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    squares.loc[5, "geometry"] = shapely.box(2, 1, 2.5, 2)
    rest = geopandas.GeoDataFrame(
        {"name": ["Fife"]}, geometry=[shapely.box(2.5, 1, 3, 2)], crs=squares.crs
    )
    data = mm.read_data(table, pd.concat([squares, rest]))
    assert data.geometry.is_valid.all()
    assert data.geometry["Fife"].area == 1
    assert "repaired: Ávila" in data.notes[0]
    assert "joined into one area for Fife" in data.notes[1]


def test_islands_and_areas_without_rows(table, squares):
    squares.loc[5, "geometry"] = shapely.box(4, 0, 5, 0.5)
    assert "1 island among them (Fife)" in mm.read_data(table, squares).notes[0]
    linked = links(mm.read_data(table, squares, link_islands=True))
    assert [pair for pair in linked if "Fife" in pair] == [{"Fife", "Cork"}]
    fewer = table[table["area"] != "Bern"]
    assert "Bern" in mm.read_data(fewer, squares).areas
    assert "stay in the graph" in mm.read_data(fewer, squares).notes[0]
    assert "Bern" not in mm.read_data(fewer, squares, drop_empty_areas=True).areas


def test_leading_zeros_match_only_when_that_is_clear():
    codes = [6037, 6038, 6039, 6040, 6041, 16037]
    data = mm.read_data(make_table(codes), make_squares([f"{code:05}" for code in codes]))
    assert data.areas[0] == "06037"
    assert "'6037' as '06037'" in data.notes[0]
    with pytest.raises(mm.InputError, match="'6037'"):
        mm.read_data(
            make_table(codes[:5]), make_squares(["06037", "006037", "6038", "6039", "6040", "6041"])
        )


def test_labels_that_do_not_match(table, squares):
    with pytest.raises(mm.InputError, match=r"'Berne' \(nearest: 'Bern'\)"):
        mm.read_data(table.replace("Bern", "Berne"), squares)
    with pytest.raises(mm.InputError, match="never matched by position"):
        mm.read_data(make_table(range(6)), squares[["geometry"]])
    with pytest.raises(mm.InputError, match="map_id="):
        mm.read_data(table, squares.assign(other=NAMES[::-1]))
    assert links(
        mm.read_data(table, squares.assign(other=NAMES[1:] + NAMES[:1]), map_id="NAME")
    ) == named(QUEEN)


def both_ways(separator, end=""):
    return "".join(
        f"{NAMES[a]}{separator}{NAMES[b]}{end}\n" for a, others in enumerate(LISTS) for b in others
    )


LABELLED = {
    "n.gal": "0 6 map name\n"
    + "".join(
        f"{NAMES[a]} {len(o)}\n{' '.join(NAMES[b] for b in o)}\n" for a, o in enumerate(LISTS)
    ),
    "n.GWT": "0 6 map name\n" + both_ways(" ", " 1.5"),
    "both.csv": "from,to\n" + both_ways(","),
    "more.csv": ",from,to,weight,note\n9,Cork,NA,0,none\n"
    + "".join(f"{n},{NAMES[a]},{NAMES[b]},0.5,ok\n" for n, (a, b) in enumerate(ROOK)),
    "once.csv": "".join(f"{NAMES[a]};{NAMES[b]}\n" for a, b in ROOK),
    "matrix.csv": f",{','.join(NAMES)}\n"
    + "".join(
        f"{NAMES[a]},{','.join(str(int(b in o)) for b in range(6))}\n" for a, o in enumerate(LISTS)
    ),
}
POSITIONAL = {
    "one.graph": "6\n"
    + "".join(f"{a + 1} {len(o)} {' '.join(str(b + 1) for b in o)}\n" for a, o in enumerate(LISTS)),
    "zero.adj": "6\n"
    + "".join(f"{a} {len(o)} {' '.join(map(str, o))}\n" for a, o in enumerate(LISTS)),
    "bugs.txt": f"list(num = c{tuple(map(len, LISTS))},\nadj = "
    f"c{tuple(b + 1 for o in LISTS for b in o)}, "
    "sumNumNeigh = 14)",
}


@pytest.mark.parametrize("name", [*LABELLED, *POSITIONAL])
def test_neighbour_files(name, table, tmp_path):
    (tmp_path / name).write_text((LABELLED | POSITIONAL)[name], encoding="utf-8")
    order = {}
    if name in POSITIONAL:
        with pytest.raises(mm.InputError, match="map_order"):
            mm.read_data(make_table(range(1, 7)), tmp_path / name)
        with pytest.raises(mm.InputError, match="5 labels"):
            mm.read_data(table, tmp_path / name, map_order=NAMES[:5])
        order = {"map_order": NAMES}
    assert links(mm.read_data(table, tmp_path / name, **order)) == named(ROOK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n1 1 2\n2 2 1 4\n3 0\n", "gives '2' the neighbour '4'"),
        ("3\n1 1 2\n2 2 1 x\n3 0\n", "gives '2' the neighbour 'x'"),
        ("list(num = c(1, 2, 1), adj = c(1, 0, 2, 1))", "gives '2' the neighbour '0'"),
        ("0\n", "lists no areas"),
    ],
)
def test_a_position_outside_the_map_is_refused(text, message, tmp_path):
    (tmp_path / "n.txt").write_text(text)
    with pytest.raises(mm.InputError, match=message):
        mm.read_data(
            make_table(NAMES[:3]), tmp_path / "n.txt", map_order=NAMES[:3], symmetrise=True
        )


def test_weights_in_a_list_of_pairs(tmp_path):
    def read(text):
        (tmp_path / "n.csv").write_text(text)
        return links(mm.read_data(make_table(list("abc")), tmp_path / "n.csv"))

    pairs = "a,b,1\nb,c,1\na,c,0\n"
    chain = {frozenset("ab"), frozenset("bc")}
    assert read("from,to,weight\n" + pairs) == chain
    assert read("from,to,weight\na,b,1E-05\nb,c,1e+00\na,c,0.0E+00\n") == chain
    for header in ("", "from,to,adjacent\n"):
        with pytest.raises(mm.InputError, match=r"Column 3 of n\.csv holds zeros and ones"):
            read(header + pairs)
    with pytest.raises(mm.InputError, match=r"Line 2 of n\.csv"):
        read("from,to,weight\na,b,.\nb,c,1\n")


def test_libpysal_graphs_and_weights(table, squares):
    squares.loc[5, "geometry"] = shapely.box(4, 0, 5, 1)
    contiguity = graph.Graph.build_contiguity(squares.set_index("name"))
    for source in (contiguity, contiguity.to_W()):
        assert links(mm.read_data(table, source)) == named(pair for pair in ROOK if 5 not in pair)


def test_a_one_way_link_is_named_or_mended(table, tmp_path):
    (tmp_path / "n.csv").write_text(LABELLED["both.csv"] + "Cork,NA\n", encoding="utf-8")
    with pytest.raises(mm.InputError, match="'Cork' → 'NA'"):
        mm.read_data(table, tmp_path / "n.csv")
    assert links(mm.read_data(table, tmp_path / "n.csv", symmetrise=True)) == named([*ROOK, (2, 3)])


def test_a_misspelt_area_is_not_taken_for_an_island(table, tmp_path):
    (tmp_path / "n.csv").write_text(LABELLED["once.csv"], encoding="utf-8")
    with pytest.raises(mm.InputError, match="nearest: 'Fife'"):
        mm.read_data(table.replace("Fife", "Fyfe"), tmp_path / "n.csv")
    assert mm.read_data(make_table([*NAMES, "Skye"]), tmp_path / "n.csv").neighbours.n_pieces == 2


def test_real_neighbour_files(shared):
    folder, state = shared / "neighbour_files", shared / "uttar_pradesh"
    from_polygons = mm.read_data(state / "counts.csv", state / "map.geojson")
    from_inla = mm.read_data(
        state / "counts.csv",
        folder / "Uttar_Pradesh_nb.graph",
        map_order=sorted(from_polygons.areas),
    )
    assert (
        links(from_inla)
        == links(from_polygons)
        == links(mm.read_data(state / "counts.csv", state / "neighbours.csv"))
    )
    for name, area, size in (
        ("NY_nb.gal", 0, 281),
        ("ncCC89.gal", 37001, 100),
        ("sids2.gal", 37001, 100),
    ):
        assert len(mm.read_data(make_table([area]), folder / name).areas) == size
    with pytest.raises(mm.InputError, match="one-way"):
        mm.read_data(make_table([1]), folder / "baltk4.GWT")


SPACED = ["North", "North East", "La Paz", "St John's", "East Ham", "Fife"]
CODES = [f"{1001 + 2 * n:05}" for n in range(6)]
BY_AREA = {
    "spaces": lambda area, others: f"{area},{' '.join(others)}",
    "quoted commas": lambda area, others: f'{area},"{", ".join(others)}"',
    "semicolons": lambda area, others: f"{area},{';'.join(others)}",
    "a cell each": lambda area, others: ",".join([area, *others]),
    "with a count": lambda area, others: f"{area},{len(others)},{' '.join(others)}",
    "a count and a cell each": lambda area, others: ",".join([area, str(len(others)), *others]),
}


def lists_of(names):
    return {names[a]: [names[b] for b in others] for a, others in enumerate(LISTS)}


def assert_rook(source, names):
    data = mm.read_data(make_table(names), source)
    assert links(data) == {frozenset((names[a], names[b])) for a, b in ROOK}
    assert data.areas == tuple(sorted(names)) and not data.notes


@pytest.mark.parametrize("form", BY_AREA)
@pytest.mark.parametrize("names", [NAMES, SPACED, CODES, list("123456")])
@pytest.mark.parametrize("header", ["", "area,neighbours\n"])
def test_a_row_for_each_area(form, names, header, tmp_path):
    rows = (BY_AREA[form](*item) for item in lists_of(names).items())
    (tmp_path / "n.csv").write_text(header + "\n".join(rows), encoding="utf-8")
    assert_rook(tmp_path / "n.csv", names)


@pytest.mark.parametrize("names", [SPACED, CODES])
def test_lists_in_a_dict_a_frame_or_json(names, tmp_path):
    lists = lists_of(names)
    (tmp_path / "n.json").write_text(json.dumps(lists))
    frame = pd.DataFrame({"area": list(lists), "neighbours": list(lists.values())})
    for source in (lists, frame, tmp_path / "n.json"):
        assert_rook(source, names)


def test_json_may_hold_polygons_and_errors_keep_the_name(table, squares, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    squares.to_file("m.json", driver="GeoJSON")
    assert links(mm.read_data(table, "m.json")) == named(QUEEN)
    (tmp_path / "bad.gpkg").write_text("text")
    with pytest.raises(mm.InputError, match=r"\(.*bad\.gpkg"):
        mm.read_data(table, "bad.gpkg")
    with pytest.raises(mm.InputError, match="neighbours of 'Bern' are 'Cork'"):
        mm.read_data(table, {"Bern": "Cork"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b c\nb,a c x\nc,a b\n", "Line 2 of n.csv .* 'x' is not an area"),
        ("a,b c\nb,a\nc,a b\n", "one-way"),
        ("a,b c\nb,a c\nc,a b\na b,d\nd,a b c\n", "could mean"),
        ("a,b/c\nb,a/c\nc,a/b\n", "No link in n.csv joins two areas of the table"),
    ],
)
def test_lists_that_cannot_be_read_are_refused(text, message, tmp_path):
    (tmp_path / "n.csv").write_text(text)
    with pytest.raises(mm.InputError, match=message):
        mm.read_data(make_table(list("abc")), tmp_path / "n.csv")


def test_a_label_of_several_words_among_pairs_is_not_a_list():
    pairs = pd.DataFrame({"from": ["North", "North"], "to": ["East", "North East"]})
    assert len(mm.read_data(make_table(["North", "East"]), pairs).areas) == 3


def test_polygons_that_link_no_two_areas_of_the_table_are_refused(squares):
    apart = make_table(["Ávila", "Cork"])
    with pytest.raises(mm.InputError, match="No two areas"):
        mm.read_data(apart, squares)
    assert not links(mm.read_data(apart, squares, drop_empty_areas=True))


def test_weights_with_decimal_commas_are_not_lists(tmp_path):
    rows = "".join(f"{a};{b};{a},{b}\n" for a, b in ROOK)
    (tmp_path / "n.csv").write_text("from;to;weight\n" + rows)
    data = mm.read_data(make_table(list("012345")), tmp_path / "n.csv")
    assert links(data) == {frozenset(map(str, pair)) for pair in ROOK}


@pytest.mark.parametrize("name", ["symmetrise", "link_islands", "drop_unmatched", "weighted"])
def test_a_switch_must_be_true_or_false(name, table, squares):
    with pytest.raises(mm.InputError, match=f"{name} must be true or false, not 'no'"):
        mm.read_data(table, squares, **{name: "no"})
