import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmodels_pymc as mm
from mmodels_pymc.readers.maps.neighbour_tables import from_table
from tests.conftest import links, make_table
from tests.support.advice import following_advice  # noqa: F401


@pytest.mark.parametrize(
    "text",
    [
        ",3,1,4,2\n1,0,0,0,1\n2,1,1,0,0\n3,0,0,1,1\n4,1,0,0,0\n",
        "1,2,3,4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,1\n4,0,0,1,0\n",
        "id,01,02,03,04,\n1,0,1,0,0,\n2,1,0,1,0,\n3,0,1,0,1,\n4,0,0,1,0,\n",
        ";1;2;3;4\n1;0;1,0;0;0\n2;1.0E+00;0;1;0\n3;0.0;1;0;1\n4;0;0;1;0\n",
        "1,2,3,4,id\n0,1,0,1,3\n0,1,0,0,1\n1,0,1,0,2\n0,0,1,0,4\n",
        "id,name,1,2,3,4,km2\n1,a,0,1,0,0,7\n2,b,1,0,1,0,\n3,c,0,1,0,1,2\n4,d,0,0,1,0,1\n",
        ",id,1,2,3,4\n1,3,0,1,0,1\n2,1,0,1,0,0\n3,2,1,0,1,0\n4,4,0,0,1,0\n",
    ],
    ids=["reordered", "no corner", "padded", "decimals", "labels last", "extras", "row numbers"],
)
def test_a_matrix_is_read_by_its_labels(text, tmp_path):
    (tmp_path / "n.csv").write_text(text)
    data = mm.read_data(make_table(list("1234")), tmp_path / "n.csv")
    assert links(data) == {frozenset(pair) for pair in ("12", "23", "34")}


def test_a_matrix_whose_labels_differ_is_refused(tmp_path):
    (tmp_path / "n.csv").write_text(",1,2,9\n1,0,1,0\n2,1,0,1\n3,0,1,0\n")
    with pytest.raises(mm.InputError, match=r"looks like a matrix.*one of them has 3, 9"):
        mm.read_data(make_table(list("123")), tmp_path / "n.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n,id,1,2,3\n1,2,1,0,1\n2,1,0,1,0\n3,3,0,1,0\n", "any of the columns 'n', 'id'"),
        ("1,2,3,4,id\n0,1,0,0,1\n1,0,1,0,2\n0,1,0,1,3\n", "Only one of them has 4"),
        ("1,2,3,id\n0,1,0,1\n1,0,x,2\n0,1,0,3\n", "Line 3 of n.csv is not a row of 3 zeros"),
        (",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\nTotal,1,2,1\n", "Only one of them has Total"),
    ],
    ids=["two columns of labels", "a row missing", "a stray cell", "a total"],
)
def test_a_doubtful_matrix_is_refused(text, cause, tmp_path):
    (tmp_path / "n.csv").write_text(text)
    with pytest.raises(mm.InputError, match=cause):
        mm.read_data(make_table(list("123")), tmp_path / "n.csv")


def test_a_first_area_that_borders_all_others_is_no_matrix(tmp_path):
    (tmp_path / "n.csv").write_text("a,b,c,d\nb,a\nc,a\nd,a\n")
    data = mm.read_data(make_table(list("abcd")), tmp_path / "n.csv")
    assert links(data) == {frozenset(pair) for pair in ("ab", "ac", "ad")}


@given(st.data(), st.sampled_from(["01234", "12345", "abcde"]), st.booleans())
def test_no_layout_of_a_matrix_changes_its_links(data, labels, has_flag):
    chain = [[int(abs(a - b) == 1) for a in range(5)] for b in range(5)]
    frame = pd.DataFrame(chain, columns=list(labels)).assign(id=list(labels), name=list("vwxyz"))
    if has_flag:
        frame["urban"] = [0, 1, 1, 0, 1]
    rows, columns = (data.draw(st.permutations(list(axis))) for axis in frame.axes)
    frame = frame.loc[rows, columns].set_axis(range(1, 6))
    row_numbers = data.draw(st.sampled_from([{}, {"index": False}, {"index_label": False}]))
    text = frame.to_csv(**row_numbers)
    if has_flag:
        with pytest.raises(mm.InputError, match=r"looks like a matrix.*one of them has urban"):
            from_table(text, "n.csv", set(labels))
    else:
        found = from_table(text, "n.csv", set(labels)).links
        assert {frozenset(link[:2]) for link in found} == {
            frozenset(labels[n : n + 2]) for n in range(4)
        }
