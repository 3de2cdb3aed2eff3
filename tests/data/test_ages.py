"""Age groups as an axis of the data, and tables of one area."""

import json
from itertools import product
from math import inf

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.ages import bounds
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.explore import imputed_counts
from mmodels_pymc.data.packing import pack, unpack
from mmodels_pymc.data.subsets import at_age, summed_over_ages
from tests.conftest import SIMULATED
from tests.support.advice import following_advice  # noqa: F401

AGES = ("<5", "5-14", "15-64", "65+")
RNG = np.random.default_rng(3)
COUNTS = RNG.integers(1, 30, (5, 3, 4, 2)).astype(float)
PEOPLE = np.broadcast_to(RNG.integers(500, 900, (5, 3, 4, 1)), COUNTS.shape).astype(float)
RATES = COUNTS.sum(axis=(0, 1)) / PEOPLE.sum(axis=(0, 1))
KEYS = ["area", "time", "age", "outcome"]
PATH = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c", "e"], "e": ["d"]}


@pytest.fixture
def rows():
    cells = pd.DataFrame(product("abcde", (2001, 2002, 2003), AGES, "xy"), columns=KEYS)
    return cells.assign(observed=COUNTS.ravel(), population=PEOPLE.ravel())


def read(table, **options):
    return mm.read_data(table, **{"age": "age", **options})


def assert_usual(data, counts=COUNTS, people=PEOPLE):
    assert (data.ages, data.rates) == (AGES, True)
    rates = counts.sum(axis=(0, 1)) / people.sum(axis=(0, 1))
    assert_array_equal(data.observed, counts)
    assert_allclose(data.offset, people)
    assert_allclose(data.reference, rates)
    assert_allclose(data.expected, people * rates)


def noted(data, text):
    return any(text in note for note in data.notes)


@pytest.mark.parametrize(
    ("wanted", "labels"),
    [
        ((0, 1), ["<1", "< 1 year", "Under 1", "Y_LT1", "0", "Menor 1 ano", "0-11 months"]),
        ((0, 5), ["Under 5 years", "0–4", "00-04", "≤4", "4 and under", "[0, 5)", "age_0_4"]),
        ((10, 15), ["10 to 14 years", "Y10-14", "Aged 10-14", "De 10 a 14 años", "(9, 14]"]),
        ((10, 15), ["10 bis unter 15 Jahre", "10 to <15", "10-14y", "10 - 14 yrs"]),
        ((85, inf), ["85+", "85 and over", "85 years and over", "Y_GE85", ">=85", ">84"]),
        ((85, inf), ["85+ years", "85 y más años", "85 anos e mais"]),
        ((85, inf), ["85plus", "[85,Inf)", "85 or older", "85 ans et plus"]),
        ((7, 8), ["7", "07", "Y7", "7 years"]),
        (None, ["All ages", "Unknown", "UNK", "999", "05-Sep", "9-5", "2020-05-09", "adult", "-1"]),
    ],
)
def test_bounds(wanted, labels):
    assert {label: bounds(label) for label in labels} == dict.fromkeys(labels, wanted)


def test_groups_are_ordered_whatever_the_order_of_rows(rows):
    data = read(rows.sample(frac=1, random_state=1).sort_values("outcome"))
    assert_usual(data)
    assert data.notes == ()
    codes = rows.assign(age=rows["age"].map(dict(zip(AGES, (20, 15, 10, 5), strict=True))))
    assert (read(codes).ages, read(codes).notes) == (("5", "10", "15", "20"), ())


def test_a_column_named_age_is_no_axis_unless_named(rows):
    data = mm.read_data(rows, strata="age")
    assert (data.ages, data.shape) == ((), (5, 3, 2))
    assert not {"ages", "has_area"} & pack(data)[0].keys()
    assert "age" in mm.read_data(rows[rows["age"] == "65+"]).to_frame()
    with pytest.raises(mm.InputError, match="For rates by age, use age='age'"):
        mm.read_data(rows)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("5-15", "overlap: .*Both ends"),
        ("0-14", "overlap"),
        ("Not stated", "no place among the age groups.*exclude"),
        ("All ages", "is no age group.*exclude"),
        ("May-14", "turned them into dates"),
    ],
)
def test_labels_that_are_refused(rows, label, message):
    with pytest.raises(mm.InputError, match=message):
        read(rows.replace({"age": {"5-14": label}}))


def test_totals_unknown_ages_and_gaps(rows):
    total = rows.groupby(["area", "time", "outcome"], as_index=False).sum().assign(age="All ages")
    data = read(pd.concat([rows, total, total.assign(age="Unknown", observed=0, population=0)]))
    assert_usual(data)
    assert noted(data, "Skipped age 'All ages'")
    assert noted(data, "Dropped age 'Unknown'")
    data = read(rows.rename(columns={"age": "band"}), age="band", exclude={"age": "5-14"})
    assert noted(data, "gap between '<5' and '15-64'")


def test_a_group_that_equals_the_sum_of_the_others_is_kept():
    table = pd.DataFrame({"age": AGES, "observed": [1, 2, 7, 4], "population": [10, 20, 70, 40]})
    assert read(table).ages == AGES
    people = table.drop(columns="observed")
    assert read(table.drop(columns="population"), population_table=people).ages == AGES


def test_every_group_has_a_positive_rate(rows):
    counts = rows["observed"].astype(object)
    for age, value in (("<5", 0), ("5-14", "<5"), ("65+", None)):
        counts[(rows["age"] == age) & (rows["outcome"] == "x")] = value
    data = read(rows.assign(observed=counts))
    assert data.reference[0, 0] == pytest.approx(0.5 / PEOPLE[:, :, 0, 0].sum())
    assert ((data.reference > 0) & (data.reference < 0.05)).all()
    assert data.in_likelihood[:, :, :3].all()
    assert_allclose(data.expected, PEOPLE * data.reference)
    assert ((imputed_counts(data)[:, :, 1, 0] > 0) & (imputed_counts(data)[:, :, 1, 0] < 4)).all()
    with pytest.raises(mm.InputError, match="no cases at all"):
        read(rows.assign(observed=0))


def test_offsets(rows):
    data = read(rows.rename(columns={"population": "expected"}))
    assert not data.rates
    assert_array_equal(data.reference, np.ones((4, 2)))
    assert_array_equal(at_age(data, 1).reference, [1, 1])
    data = read(rows.rename(columns={"population": "n"}), trials="n")
    assert_usual(data)
    assert data.has_trials
    outside = pd.DataFrame({"age": AGES, "rate": [0.01, 0.02, 0.03, 0.04]})
    data = read(rows, reference_rates=outside)
    assert_allclose(data.reference[:, 1], outside["rate"])
    assert_array_equal(data.offset, PEOPLE)
    assert noted(read(rows.assign(population=1000)), "same population")


def test_layouts(rows):
    sexes = pd.concat([rows.assign(sex="f"), rows.assign(sex="m")])
    assert_usual(read(sexes, strata="sex"), 2 * COUNTS, 2 * PEOPLE)
    wide = rows.pivot_table("observed", [*KEYS[:3], "population"], "outcome").reset_index()
    assert_usual(read(wide, observed=["x", "y"]))
    running = rows.groupby(["area", "age", "outcome"])["observed"].cumsum()
    assert_usual(read(rows.assign(observed=running), cumulative=True))
    months = rows.assign(time=rows["time"].map({2001: "2020-01", 2002: "2020-02", 2003: "2020-03"}))
    whole = COUNTS.sum(axis=1, keepdims=True), PEOPLE.mean(axis=1, keepdims=True)
    assert_usual(read(months, step="quarter"), *whole)
    merged = (np.concatenate([x[:2].sum(axis=0)[None], x[2:]]) for x in (COUNTS, PEOPLE))
    assert_usual(read(rows, recode={"a": "b"}), *merged)


def test_absent_rows_take_the_population_and_covariates_of_their_own_age(rows):
    rows["dose"] = rows["age"].map(dict(zip(AGES, range(4), strict=True)))
    data = read(rows.drop(index=2), absent="zero")
    assert (data.observed[0, 0, 1, 0], data.offset[0, 0, 1, 0]) == (0, PEOPLE[0, 0, 1, 0])
    assert data.covariates["dose"][0, 0, 1, 0] == 1


def test_a_second_table_and_incidents(rows):
    people = rows[rows["outcome"] == "x"].drop(columns=["outcome", "observed"])
    people = people.replace({"age": {"<5": "0 to 4 years", "65+": "Y_GE65"}})
    counts = rows.drop(columns="population")
    assert_usual(read(counts, population_table=people))
    cases = counts.loc[counts.index.repeat(COUNTS.ravel().astype(int)), KEYS]
    assert_usual(read(cases, incidents=True, population_table=people))
    data = read(cases, incidents=True, population_table=people, exclude={"age": "<5"})
    assert data.ages == AGES[1:]
    data = read(cases[cases["age"] != "5-14"], incidents=True, population_table=people)
    assert (data.ages, data.observed[:, :, 1].sum()) == (AGES, 0)
    assert_array_equal(read(cases, incidents=True).observed, COUNTS)
    everyone = people.groupby(["area", "time"], as_index=False)["population"].sum()
    with pytest.raises(mm.InputError, match="population of each age group"):
        read(counts, population_table=everyone)


def test_the_columns_of_a_map():
    plain = mm.datasets.simulated()
    shapes = plain.geometry.to_frame("geometry").assign(height=range(len(plain.areas)))
    table = pd.DataFrame(product(plain.areas, AGES), columns=["area", "age"])
    data = read(table.assign(observed=2, population=90), map=shapes.reset_index(names="id"))
    assert_array_equal(covariate_values(data, "height")[:, 0, 2, 0], shapes["height"])


def test_methods(rows):
    data = read(rows.assign(x=rows.index), map=PATH)
    assert_allclose(data.crude()["rate"], (COUNTS / PEOPLE).ravel())
    assert_allclose(data.describe()["mean"], COUNTS.mean(axis=0).ravel())
    alone = mm.read_data(rows, PATH, where={"age": "5-14"}, rates=True)
    own = data.autocorrelation().query("age == '5-14'")
    assert_allclose(own["moran_i"], alone.autocorrelation()["moran_i"])
    assert_allclose(at_age(data, 1).expected, alone.expected)
    assert_allclose(at_age(data, 1).reference, RATES[1])
    standardised = mm.read_data(rows, strata="age").crude_correlations()
    pd.testing.assert_frame_equal(data.crude_correlations(), standardised)
    facts, arrays = pack(data)
    for again in (read(data.to_frame()), unpack(mm.Data, json.loads(json.dumps(facts)), arrays)):
        assert_usual(again)
        assert_array_equal(again.covariates["x"], data.covariates["x"])


def test_sums_over_ages_cover_the_counted_cells(rows):
    rows = rows.assign(x=rows.index, region=rows["area"])
    rows.loc[[0, 1, 3, 5, 7], "observed"] = np.nan
    data = read(rows)
    whole = summed_over_ages(data)
    assert (whole.ages, whole.rates, whole.reference.tolist()) == ((), False, [1, 1])
    assert_array_equal(whole.observed[0, 0], [COUNTS[0, 0, 1:, 0].sum(), np.nan])
    assert_allclose(whole.population[0, 0], [PEOPLE[0, 0, 1:, 0].sum(), PEOPLE[0, 0, :, 1].sum()])
    assert whole.offset[0, 0, 0] == pytest.approx(data.expected[0, 0, 1:, 0].sum())
    assert "x" not in whole.covariates
    assert whole.covariates["region"][:, 0, 0].tolist() == list("abcde")


def test_suicides_in_spain(shared):
    folder = shared / "spain_suicides"
    data = read(folder / "counts.csv", map=folder / "neighbours.csv", outcome="sex")
    assert data.shape == (47, 13, 9, 2)
    assert (data.reference > 0).all()


def test_one_area(rows, tmp_path, capsys):
    series = rows[rows["area"] == "a"].drop(columns="area")
    data = read(series)
    assert_usual(data, COUNTS[:1], PEOPLE[:1])
    assert list(data.crude())[:3] == KEYS[1:]
    assert not any(x.has_area for x in (data, read(data.to_frame()), unpack(mm.Data, *pack(data))))
    people = series.drop(columns="observed")
    assert_usual(
        read(series.drop(columns="population"), population_table=people), COUNTS[:1], PEOPLE[:1]
    )
    assert mm.read_data(series, strata="age").shape == (1, 3, 2)
    series.assign(x=series.index**2).to_csv(tmp_path / "t.csv", index=False)
    assert main(["check", str(tmp_path / "t.csv"), "--age", "age", "--covariates", "x"]) == 0
    assert "island" not in "".join(capsys.readouterr())


def test_a_series_with_a_total_and_a_list_of_incidents():
    table = pd.DataFrame({"time": [1, 2, 3, "Total"], "observed": [4, 5, 6, 15], "expected": 5})
    assert mm.read_data(table).observed.ravel().tolist() == [4, 5, 6]
    cases = pd.DataFrame({"time": [2001, 2001, 2002], "id": [7, 8, 9]})
    assert mm.read_data(cases, incidents=True).observed.ravel().tolist() == [2, 1]
    with pytest.raises(mm.InputError, match="area='ward'"):
        mm.read_data(cases.assign(ward=list("aab")), incidents=True)


def test_a_misnamed_column_of_areas_is_not_one_area(rows):
    for name, hint in (("district", "area='district'"), ("village", "area=")):
        with pytest.raises(mm.InputError, match=f"no column 'area'.*{hint}"):
            read(rows.rename(columns={"area": name}))
    assert not read(rows.rename(columns={"area": "district"}), where={"district": "a"}).has_area
    with pytest.raises(mm.InputError, match="no column 'area'"):
        read(rows.drop(columns="area"))
    series = rows[rows["area"] == "a"].drop(columns="area")
    with pytest.raises(mm.InputError, match="no column 'area'"):
        read(series, map=SIMULATED / "map.geojson")
    with pytest.raises(mm.InputError, match=r"^Duplicate cell: time 2001, outcome x is"):
        mm.read_data(series)
