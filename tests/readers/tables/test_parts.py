"""Rows that are sums of areas or of age groups. The tables are made up."""

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.grid import ledger_of
from mmodels_pymc.data.observations import Observations
from mmodels_pymc.data.subsets import at_age, in_periods, summed_over_ages
from mmodels_pymc.study.plan import plan
from tests.support.advice import following_advice  # noqa: F401

MAP = {"East": ["West"], "West": ["East", "Far"], "Far": ["West"]}
PARTS = {"Old": ["East", "West"]}
LATER = "East 2002 9 60; West 2002 4 20; Far 2001 5 50; Far 2002 6 50"
SPLIT = f"Old 2001 12 100; {LATER}"
BANDS = "2001 0-9 8 400; 2001 10+ 20 100; 2002 0-4 6 100; 2002 5-9 3 300; 2002 10+ 30 100"
BY_AGE = "time age observed population"


def table(text, columns="area time observed population"):
    rows = [row.split() for row in text.split(";")]
    return pd.DataFrame(rows, columns=columns.split()).replace("_", "")


def read(text, parts=PARTS, **options):
    return mm.read_data(table(text), MAP, parts=parts, **options)


def sums(data):
    """The bounds of each sum, and the population of each of its parts by its first labels."""
    seen, found = Observations.of(data), []
    for n in np.flatnonzero(np.diff(seen.matrix.indptr) > 1):
        cells = seen.matrix[[n]].indices
        places = np.unravel_index(cells, data.shape)
        names = [
            data.areas[i] * data.has_area + (data.ages[a] if data.ages else "")
            for i, a in zip(places[0], places[2], strict=True)
        ]
        people = dict(zip(names, data.population.flat[cells].round(6).tolist(), strict=True))
        found.append((data.periods[places[1][0]], seen.lower[n], seen.upper[n], people))
    return sorted(found, key=lambda own: own[:3])


def of_old(east=75, west=25, lower=12, upper=12):
    return [(2001, lower, upper, {"East": east, "West": west})]


def test_a_row_for_a_whole_is_the_sum_of_its_parts():
    data = read(SPLIT)
    assert data.areas == ("East", "Far", "West") and sums(data) == of_old()
    assert np.isnan(data.observed[[0, 2], 0]).all() and data.in_likelihood.all()
    np.testing.assert_allclose(data.expected, data.population * 36 / 280)
    assert str(ledger_of(data)) == "Cases: 36 read + 0 skipped + 0 dropped = 36 in the file"
    assert "36    36.00        0           0        2" in repr(data)
    assert any("shares in the nearest periods" in note for note in data.notes)
    assert "The counts of 'Old' (2001) are sums of their parts." in data.notes
    assert not any("no count" in note or "no rows" in note for note in data.notes)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (f"{SPLIT}; East 2001 _ 55; West 2001 _ 45", of_old(55, 45)),
        (f"{SPLIT}; West 2001 _ 45", of_old(55, 45)),
        (f"Old 2001 12 _; {LATER}; East 2001 _ 55; West 2001 _ 45", of_old(55, 45)),
        (f"{SPLIT}; East 2001 0 0; West 2001 _ _; Old 2002 0 0", of_old()),
        (f"OLD 2001 1-9 100; {LATER}", of_old(lower=1, upper=9)),
        (f"{SPLIT}; Old 2002 13 80", of_old()),
        (f"Old 2001 _ 100; {LATER}", []),
        (f"Old 2001 0 0; {LATER}; East 2001 _ 55; West 2001 _ 45", []),
        (f"Old 2001 0 _; {LATER}; East 2001 _ 55; West 2001 _ 45", of_old(55, 45, 0, 0)),
    ],
)
def test_other_ways_to_write_it(text, wanted):
    data = read(text)
    assert sums(data) == wanted and data.observed[:, 1, 0].tolist() == [9, 6, 4]
    assert data.population[:, 0].sum() == 150
    ledger = ledger_of(data)
    assert ledger.read + ledger.skipped == ledger.found


@pytest.mark.parametrize(
    ("people", "wanted"),
    [
        ("East 2001 55; West 2001 45", of_old(55, 45)),
        ("Old 2001 100", of_old()),
        ("Old 2001 100; East 2001 55; West 2001 45", of_old(55, 45)),
        ("Old 2000 120", of_old()),
    ],
)
def test_populations_from_a_second_table(people, wanted):
    second = table(f"{people}; East 2002 60; West 2002 20; Far 2002 50", "area time population")
    counts = table(SPLIT).drop(columns="population")
    for options in ({}, {"absent": "zero"}):
        data = mm.read_data(counts, MAP, parts=PARTS, population_table=second, **options)
        assert sums(data) == wanted
    alone = mm.read_data(counts, parts=PARTS, population_table=second, absent="zero")
    assert alone.areas == data.areas


def test_an_area_that_keeps_its_name_is_a_sum_only_until_its_parts_have_counts():
    parts, text = {"East": ["East", "West"]}, f"East 2001 12 100; {LATER}; East 2003 7 60"
    data = read(text, parts)
    assert sums(data) == of_old() and data.observed[0, 1:, 0].tolist() == [9, 7]
    counts = table(text).drop(columns="population")
    second = table(text).drop(columns="observed")
    assert sums(mm.read_data(counts, MAP, parts=parts, population_table=second)) == of_old()
    joined = read(f"{LATER}; East 2003 12 100", parts)
    assert sums(joined) == [(2003, 12, 12, {"East": 75, "West": 25})]


@pytest.mark.parametrize(
    ("first", "second", "parts"),
    [
        ("All", "Old", {"All": ["Old", "Far"]} | PARTS),
        ("East", "East", {"East": ["East", "West", "Far"]}),
        ("Far", "East", {"Far": ["Far", "East"], "East": ["East", "West"]}),
    ],
)
def test_successive_splits(first, second, parts):
    data = read(f"{first} 2000 20 300; {second} 2001 12 100; {LATER}", parts)
    assert sums(data) == [(2000, 20, 20, {"East": 150, "Far": 100, "West": 50}), *of_old()]


def test_sums_add_up_over_strata_and_periods():
    both = pd.concat([table(SPLIT).assign(sex=sex) for sex in "FM"])
    assert sums(mm.read_data(both, MAP, parts=PARTS, strata="sex")) == of_old(150, 50, 24, 24)
    rows = [f"Old 2001-0{n} 2 100" for n in (1, 2)] + ["East 2001-03 3 75", "West 2001-03 1 25"]
    rows += [f"Far 2001-0{n} 1 50" for n in (1, 2, 3)]
    ((_, *found),) = sums(read(";".join(rows), step="quarter"))
    assert found == [8, 8, {"East": 75, "West": 25}]
    cases = table("Old 2001; Old 2001; East 2002; Far 2002", "area time")
    people = table("East 75; West 25; Far 50", "area population")
    data = mm.read_data(cases, MAP, parts=PARTS, incidents=True, population_table=people)
    assert sums(data) == of_old(lower=2, upper=2) and data.observed[:, 1, 0].tolist() == [1, 1, 0]


def test_a_part_has_its_own_covariates_or_else_its_wholes():
    rows = table(f"{SPLIT}; West 2001 _ _").assign(x=[1, 2, 3, 4, 5, 6], kind=[*"abbbb", ""])
    data = mm.read_data(rows, MAP, parts=PARTS)
    assert data.covariates["x"][:, 0, 0].tolist() == [1, 4, 6]
    assert data.covariates["kind"][:, 0, 0].tolist() == ["a", "b", "a"]


def test_a_band_of_ages_is_a_sum_and_the_groups_rates_are_those_of_greatest_likelihood():
    data = mm.read_data(table(BANDS, BY_AGE), age="age")
    assert data.ages == ("0-4", "5-9", "10+")
    assert sums(data) == [(2001, 8, 8, {"0-4": 100, "5-9": 300})]
    # The band has the same mix as the later year, so only that year tells how its 17 cases divide.
    np.testing.assert_allclose(
        data.reference[:, 0], [17 * 6 / 9 / 200, 17 * 3 / 9 / 600, 0.25], 1e-5
    )
    assert summed_over_ages(data).observed.ravel().tolist() == [28, 39]
    assert at_age(data, 0).in_likelihood.ravel().tolist() == [False, True]
    assert sums(in_periods(data, slice(1))) == sums(data)
    counts, people = (table(BANDS, BY_AGE).drop(columns=x) for x in ("population", "observed"))
    assert sums(mm.read_data(counts, age="age", population_table=people)) == sums(data)


def test_a_row_may_be_a_sum_over_areas_and_ages_at_once():
    text = "Old 2001 0-9 12 200; East 2002 0-4 1 10; East 2002 5-9 2 20; West 2002 0-4 3 30"
    rows = table(f"{text}; West 2002 5-9 4 40", f"area {BY_AGE}")
    data = mm.read_data(rows, age="age", parts=PARTS)
    people = {"East0-4": 20, "East5-9": 40, "West0-4": 60, "West5-9": 80}
    assert sums(data) == [(2001, 12, 12, people)]
    assert sums(mm.read_data(data.to_frame(), age="age", parts=PARTS)) == sums(data)


@pytest.mark.parametrize("whole", ["Old", "East"])
def test_the_frame_reads_back(whole):
    parts = {whole: ["East", "West"]}
    data = mm.read_data(
        table(f"{whole} 2001 1-9 100; {LATER}").assign(x=range(5)), MAP, parts=parts
    )
    again = mm.read_data(data.to_frame(), MAP, parts=parts)
    assert sums(again) == of_old(lower=1, upper=9)
    np.testing.assert_allclose(again.expected, data.expected)
    np.testing.assert_array_equal(again.covariates["x"], data.covariates["x"])


@pytest.mark.parametrize(
    ("text", "parts", "options", "message"),
    [
        (f"{SPLIT}; Old 2002 14 80", PARTS, {}, "not the total of all its parts"),
        (f"{SPLIT}; East 2001 3 60", PARTS, {}, "not the total of all its parts"),
        (f"{SPLIT}; Old 2001 12 100", PARTS, {}, "Duplicate cell"),
        ("Old 2001 12 100; Far 2001 5 50", PARTS, {}, "has no population, and no share"),
        (f"{SPLIT}; West 2001 _ 150", PARTS, {}, "has no population, and no share"),
        (SPLIT, {"Old": ["East", "Wset"]}, {}, "area Wset"),
        (SPLIT, {"Old": ["East", "North"]}, {"drop_unmatched": True}, "lacks the parts 'North'"),
        (SPLIT, {"Old": ["East"]}, {}, "the one part"),
        (SPLIT, {"Old": ["East", ""]}, {}, "Give both labels"),
        (SPLIT, PARTS | {"East": ["Old", "Far"]}, {}, "a part of its own part"),
        (f"{SPLIT}; Other 2001 3 9", PARTS | {"Other": ["West", "N"]}, {}, "a part of both"),
        (SPLIT, PARTS, {"trials": "population"}, "parts"),
        (SPLIT, PARTS, {"cumulative": True}, "parts"),
    ],
)
def test_refusals(text, parts, options, message):
    with pytest.raises(mm.InputError, match=message):
        read(text, parts, **options)


def test_an_edit_cannot_count_a_part_twice():
    data = read(SPLIT)
    data.lower[0, 0] = data.upper[0, 0] = 3
    with pytest.raises(mm.InputError, match="count twice"):
        Observations.of(data)


def test_a_sum_is_held_out_whole_and_leaves_the_expected_counts():
    data = read(SPLIT).hold_out({"area": "East", "time": 2001})
    assert sums(data) == [] and data.in_likelihood[:, 0, 0].tolist() == [False, True, False]
    np.testing.assert_allclose(data.expected, data.population * 24 / 180)
    assert "Held out of the fit: 1 count." in data.notes


def test_a_file_of_pairs_the_flag_and_a_study(tmp_path, capsys):
    table(SPLIT).to_csv(counts := tmp_path / "counts.csv", index=False)
    for text in ("Old,East\nOld,West\n", "part;whole\nEast;Old\nWest;Old\nFar;Far\n"):
        (pairs := tmp_path / "parts.csv").write_text(text, encoding="utf-8")
        assert sums(read(SPLIT, pairs)) == of_old()
    (other := tmp_path / "other.csv").write_text("Old,New\nOld,West\n", encoding="utf-8")
    renamed = mm.read_data(table(SPLIT).replace("East", "New"), parts=other)
    assert sums(renamed) == [(2001, 12, 12, {"New": 75, "West": 25})]
    other.write_text("whole,part\n", encoding="utf-8")
    with pytest.raises(mm.InputError, match="has no pairs"):
        read(SPLIT, other)
    for flags in ([str(pairs)], ["Old=East,West"], ["Old=East", "--parts", "Old=West"]):
        assert main(["check", str(counts), "--parts", *flags]) == 0
        assert "'Old' (2001) are sums" in capsys.readouterr().err
    for value in ('"parts.csv"', '{Old = ["East", "West"]}'):
        text = f'[data]\ncounts = "counts.csv"\nparts = {value}\n[model]\nspatial = "iid"\n'
        (study := tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert sums(plan(study).data) == of_old()
