"""Cases where next to nothing is expected get a note, but a few in a tiny place do not."""

import pytest

import mmodels_pymc as mm


@pytest.mark.parametrize(
    ("count", "expected", "is_noted"),
    [(23, 1e-12, True), (2, 1e-9, True), (23, 1e-3, True), (0, 1e-12, False), (3, 0.01, False)],
)
def test_a_count_where_next_to_nothing_is_expected(count, expected, is_noted, table):
    table.loc[7, ["observed", "expected"]] = count, expected
    notes = [note for note in mm.read_data(table).notes if "very far from" in note]
    assert len(notes) == is_noted
    assert all(f"has {count} cases" in note and "suggest 0.0." not in note for note in notes)
