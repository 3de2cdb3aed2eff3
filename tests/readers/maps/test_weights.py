"""The weights of neighbours are kept from every source, or refused by name."""

import json

import esda
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import W

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.autocorrelation import neighbour_mean, statistics
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.packing import pack, unpack
from tests.conftest import SIMULATED
from tests.support.advice import following_advice  # noqa: F401

TABLE = pd.DataFrame({"area": list("abcd"), "observed": [3, 5, 2, 9], "expected": 4})
MATRIX = [[0, 0.5, 0, 0], [0.5, 0, 2, 0], [0, 2, 0, 3], [0, 0, 3, 0]]
LISTS = {"a": {"b": 0.5}, "b": {"a": 0.5, "c": 2}, "c": {"b": 2, "d": 3}, "d": {"c": 3}}
PAIRS = "from,to,weight\na,b,0.5\nb,c,2\nc,d,3\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="n.csv", table=TABLE, weighted=True, **options):
        (tmp_path / name).write_text(text)
        return mm.read_data(table, tmp_path / name, weighted=weighted, **options)

    return read


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.csv", PAIRS),
        ("n.csv", PAIRS + "b,a,0.5\nc,b,2\nd,c,3\na,d,0\na,a,7\n"),
        ("n.csv", "d,c,3\nb,c,2\na,b,0.5\n"),
        ("n.csv", "from;to;border\na;b;0,5\nb;c;2\nc;d;3\n"),
        ("n.csv", "weight,from,to,km\n0.5,a,b,9\n2,b,c,8\n3,c,d,7\n"),
        ("n.csv", ",a,b,c,d\na,0,.5,0,0\nb,.5,0,2,0\nc,0,2,0,3\nd,0,0,3,0\n"),
        ("n.csv", "id,d,b,c,a\na,0,.5,0,1\nb,0,1,2,.5\nc,3,2,1,0\nd,1,0,3,0\n"),
        ("n.gwt", "0 4 x id\na b 0.5\nb a 0.5\nb c 2\nc b 2\nc d 3\nd c 3\n"),
        ("n.json", json.dumps(LISTS)),
    ],
)
def test_files(read, name, text):
    graph = read(text, name).neighbours
    assert graph.adjacency.toarray().tolist() == MATRIX
    assert graph.row_sums.tolist() == [0.5, 2.5, 5, 3]
    assert graph.degree.tolist() == [1, 2, 2, 1]


def libpysal_weights():
    return W(*({a: list(f(own)) for a, own in LISTS.items()} for f in (dict.keys, dict.values)))


def test_objects(read):
    frame = pd.DataFrame({"x": list("abc"), "y": list("bcd"), "weight": [0.5, 2, 3]})
    for source in (LISTS, libpysal_weights(), Graph.from_W(libpysal_weights()), frame):
        graph = mm.read_data(TABLE, source, weighted=True).neighbours
        assert graph.adjacency.toarray().tolist() == MATRIX
        plain = mm.read_data(TABLE, source)
        assert plain.neighbours.weights is None
        assert plain.notes[0].endswith("To keep them, set weighted=True.")
    bugs = "list(num=c(1,2,2,1), adj=c(2,1,3,2,4,3), weights=c(3,3,2,2,0.5,0.5))"
    graph = read(bugs, "n.txt", map_order=list("dcba")).neighbours
    assert graph.adjacency.toarray().tolist() == MATRIX


def test_weights_that_look_like_areas(read):
    table = TABLE.assign(area=[1, 2, 3, 4])
    for header in ("", "i,j,weight\n", "i,j,flow\n"):
        data = read(header + "1,2,4\n2,3,2\n2,4,1\n3,4,3\n", table=table)
        assert data.neighbours.weights.tolist() == [4, 2, 1, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAIRS.replace("0.5", "-1"), "'a' → 'b' is -1"),
        (PAIRS.replace("0.5", "inf"), "'a' → 'b' is inf"),
        (PAIRS.replace("0.5", ""), "'a' → 'b' is missing"),
        (PAIRS.replace("0.5", '"1,234"'), "separator of thousands"),
        ("from;to;weight\na;b;1.250\nb;c;980\nc;d;12\n", "separator of thousands"),
        (PAIRS + "a,b,4\n", "two weights, 0.5 and 4"),
        (PAIRS + "b,a,1\nc,b,2\nd,c,3\n", "not symmetric in 1 pair.*symmetrise=True"),
        (PAIRS.replace("weight", "distance"), "seems to hold distances"),
        ("x,y,p,q\na,b,2,3\nb,c,4,5\nc,d,6,7\n", "several columns"),
        ("from,to\na,b\nb,c\nc,d\n", "n.csv has none"),
        (",a,b,c,d\na,0,-2,0,0\nb,-2,0,2,0\nc,0,2,0,3\nd,0,0,3,0\n", "'a' → 'b' is -2"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(mm.InputError, match=message):
        read(text)


def test_sources_without_weights():
    for source in (SIMULATED / "map.geojson", None, {"a": ["b"], "b": ["a"], "c": [], "d": []}):
        with pytest.raises(mm.InputError, match="needs neighbours with weights"):
            mm.read_data(TABLE, source, weighted=True)


@pytest.mark.parametrize("symmetrise", [False, True])
def test_row_standardised_weights(symmetrise):
    weights = libpysal_weights()
    weights.transform = "r"
    with pytest.raises(mm.InputError, match="row-standardised"):
        mm.read_data(TABLE, weights, weighted=True, symmetrise=symmetrise)


def test_symmetrise_takes_the_mean_and_mirrors_a_one_way_link(read):
    assert read(PAIRS + "b,a,1.5\n", symmetrise=True).neighbours.weights.tolist() == [1, 2, 3]


def test_weights_follow_the_areas(read):
    merged = read(PAIRS + "a,c,10\n", recode={"a": "b"})
    assert merged.neighbours.weights.tolist() == [12, 3]
    assert read(PAIRS, table=TABLE[1:], drop_empty_areas=True).neighbours.weights.tolist() == [2, 3]
    assert read(PAIRS).neighbours.among(np.array([3, 2, 1])).weights.tolist() == [3, 2]


def test_packing(read):
    assert unpack(mm.Data, *pack(read(PAIRS))).neighbours.weights.tolist() == [0.5, 2, 3]
    assert "weights" not in pack(read(PAIRS, weighted=False))[1]


def test_statistics_use_the_weights():
    rng = np.random.default_rng(1)
    links = [(n, (n + step) % 12) for n in range(12) for step in (1, 3)]
    graph = Neighbours.from_links(12, links, rng.uniform(0.01, 0.2, 24))
    values, matrix = rng.normal(size=12), graph.adjacency.toarray()
    weights = Graph.from_sparse(graph.adjacency).to_W()
    i, c = (x(values, weights, "r", permutations=0) for x in (esda.Moran, esda.Geary))
    ours = statistics(values, graph)
    assert [ours[x] for x in ("moran_i", "moran_z", "geary_c")] == pytest.approx(
        [i.I, i.z_rand, c.C]
    )
    np.testing.assert_allclose(neighbour_mean(values, graph), matrix @ values / matrix.sum(axis=1))


def test_the_flag(read, tmp_path, capsys):
    read(PAIRS)
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    assert main(["check", f"{tmp_path}/t.csv", "--map", f"{tmp_path}/n.csv", "--weighted"]) == 0
    assert "0.5 to 3, mean 1.83333" in capsys.readouterr().out
