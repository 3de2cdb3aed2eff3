"""Populations from a second table or the map, and rows that are absent. All are simulated."""

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.packing import pack, unpack
from tests.conftest import quick, short_run
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, strip
from tests.support.made_tables import (
    CASES,
    PEOPLE,
    assert_tidy,
    by_sex,
    fates,
    noted,
    read,
    saved,
    tidy,
    wide,
)


def cases(frame=None):
    return (tidy() if frame is None else frame).drop(columns="population")


def people(frame=None):
    return (tidy() if frame is None else frame).drop(columns="observed")


@pytest.mark.parametrize(
    "second",
    [
        people()[::-1],
        people().drop(columns="time").drop_duplicates(),
        people().rename(columns={"area": "Town", "time": "Year"}),
        people().assign(area=lambda t: t["area"].str.upper(), time=lambda t: t["time"] - 2000),
        people().assign(time=lambda t: t["time"].map("{}-01-01".format)),
        wide(tidy(), "population"),
        wide(tidy(), "population").set_index("area").add_prefix("POPESTIMATE"),
        pd.concat([people(), people().assign(area="Elsewhere").drop_duplicates("time")]),
    ],
)
def test_a_second_table_is_joined_on_the_keys_that_it_has(second):
    assert_tidy(read(cases(), population_table=second))


def test_a_table_with_no_population_is_told_of_the_option():
    with pytest.raises(mm.InputError, match=r"population_table='population.csv'.$"):
        read(cases())
    with pytest.raises(mm.InputError, match=r"population of area Deal, time 2019 \(and 2"):
        read(cases(), population_table=people()[:9])


def test_values_are_interpolated_between_censuses_and_held_beyond():
    censuses = pd.DataFrame(
        {"area": TOWNS * 2, "time": np.repeat([2010, 2020], 4), "population": [100] * 4 + [200] * 4}
    ).assign(rain=lambda t: t["population"] / 10, kind=np.repeat(["old", "new"], 4))
    data = read(cases(), population_table=censuses)
    np.testing.assert_allclose(data.population[0].ravel(), [190, 200, 200])
    np.testing.assert_allclose(data.covariates["rain"][0].ravel(), [19, 20, 20])
    assert set(data.covariates["kind"].ravel()) == {"new"}
    assert noted(data, "interpolated in 1 period (2019)") and noted(
        data, "level in 1 period (2021)"
    )
    months = cases().assign(time=["2019-12", "2020-01", "2020-02"] * 4)
    yearly = people().assign(population=[1000, 2000, 3000] * 4)
    assert read(months, population_table=yearly).population[0].ravel().tolist() == [
        1000,
        2000,
        2000,
    ]


def test_populations_by_stratum():
    whole = pd.concat([people(by_sex()), people().assign(sex="Total")])
    data = read(cases(by_sex()), population_table=whole, strata="sex")
    assert_tidy(data, by_sex(), strata="sex")
    with pytest.raises(mm.InputError, match=r"differ in 'sex'.*strata=\['sex'\]"):
        read(cases(), population_table=whole)
    assert_tidy(read(cases(), population_table=whole, strata="sex"))
    assert_tidy(read(cases(), population_table=whole, where={"sex": "Total"}))
    data = read(cases(by_sex()), population_table=people(), strata="sex")
    assert_tidy(data)
    assert noted(data, "not standardised")


def test_a_population_for_each_outcome():
    frame = cases().assign(other=3)
    second = people().assign(women=lambda t: t["population"] / 2)
    options = {"observed": "observed,other", "population": "population,women"}
    on_map = strip(population=PEOPLE, women=np.divide(PEOPLE, 2))
    for source in ({"population_table": second}, {"map": on_map}):
        assert read(frame, **options, **source).population[0, 0].tolist() == [30_000, 15_000]


def test_a_second_table_has_both_offsets_for_each_outcome():
    options = {"observed": "observed,other", "population": "population,women", "expected": "a,b"}
    second = people().assign(women=900, a=20, b=4)
    data = read(cases().assign(other=3), population_table=second, **options)
    assert data.population[0, 0].tolist() == [30_000, 900]
    assert data.expected[0, 0].tolist() == [20, 4]


def test_the_populations_of_the_outcomes_match_in_any_letter_case():
    options = {"observed": "observed,other", "population": "Population,Women"}
    data = read(cases().assign(other=3), population_table=people().assign(women=900), **options)
    assert data.population[0, 0].tolist() == [30_000, 900]


@pytest.mark.parametrize(
    ("frame", "source"),
    [
        (cases(), {"population_table": people()}),
        (cases(), {"population_table": wide(tidy()).set_index("area").add_prefix("population")}),
        (tidy(), {"population_table": people().assign(women=900)}),
        (tidy(), {"map": strip(women=PEOPLE)}),
    ],
)
def test_one_outcome_s_population_never_stands_in_for_another_s(frame, source):
    options = {"observed": "observed,other", "population": "population,women"}
    problem = "only 'population'" if "population" in frame else "no column '(women|population)'"
    with pytest.raises(mm.InputError, match=problem):
        read(frame.assign(other=3), **options, **source)


def test_several_populations_need_a_count_column_for_each():
    by_year = wide(tidy(), "population").set_index("area").add_prefix("pop").reset_index()
    for source in ({"population_table": by_year}, {"map": strip(pop2019=PEOPLE, pop2020=PEOPLE)}):
        with pytest.raises(mm.InputError, match="population names several columns"):
            read(cases(), population=["pop2019", "pop2020"], **source)
    assert_tidy(read(cases(), population="pop", population_table=by_year))


def test_a_choice_among_several_sets_of_populations_is_noted():
    total = wide(tidy(), "population").set_index("area")
    second = (total / 2).add_prefix("pop_male_").join(total.add_prefix("pop_total_"))
    assert noted(read(cases(), population_table=second), "pop_male_2019", "population='pop_total'")
    assert_tidy(data := read(cases(), population_table=second, population="pop_total"))
    assert not data.notes


def test_recoding_applies_to_both_tables():
    data = read(cases(), population_table=people(), recode={"Deal": "Cowes"})
    assert data.population[2].ravel().tolist() == [89_000] * 3


def test_columns_of_the_map():
    on_map = strip(Population=PEOPLE, homes=[1, 2, 3, 4], kind=list("aabb"))
    assert_tidy(data := read(cases(), map=on_map))
    assert read(cases(), map=on_map, population="homes").population[:, 0, 0].tolist() == [
        1,
        2,
        3,
        4,
    ]
    assert covariate_values(unpack(mm.Data, *pack(data)), "KIND")[:, 2, 0].tolist() == list("aabb")
    assert "kind" not in data.to_frame()
    own = read(tidy().assign(population=7000, homes=9), map=on_map)
    assert (own.population == 7000).all() and (covariate_values(own, "homes") == 9).all()


def test_case_and_population_files_with_no_headers(tmp_path):
    rows = by_sex().query("area != 'Deal'")
    rows = rows.loc[rows.index.repeat(rows["observed"])]
    lines = (f"{r.area}  1 {r.time} {r.sex}" for r in rows.itertuples())
    path = saved(tmp_path, "\n".join(lines), "study.cas")
    lines = (f"{r.area} {r.time % 100} {r.population} {r.sex}" for r in by_sex().itertuples())
    options = {"population_table": saved(tmp_path, "\n".join(lines), "study.pop")}
    right = by_sex().assign(observed=lambda t: t["observed"].mask(t["area"] == "Deal", 0))
    data = read(path, columns="area,observed,time,sex", strata="sex", **options)
    assert_tidy(data, right, strata="sex")
    alone = read(path, map=None, columns="area,observed,time", **options)
    assert alone.areas == data.areas and (alone.population == data.population).all()


@pytest.mark.parametrize(("absent", "count"), [("zero", 0), ("0-9", "0-9"), ("missing", None)])
def test_an_absent_row_is_like_one_that_is_written(absent, count):
    frame = by_sex().astype({"observed": object}).assign(coast=lambda t: t["area"] > "C")
    gone = [1, 11, 13, 21]
    data = read(frame.drop(index=gone), strata="sex", absent=absent)
    frame.loc[gone, "observed"] = count
    assert_tidy(data, frame, strata="sex")
    assert data.covariates["coast"][:, 1, 0].tolist() == [0, 0, 1, 1]
    assert noted(data, "4 absent rows", "nearest periods")


def test_an_area_with_no_rows_needs_a_population_from_elsewhere():
    frame = tidy()[:9].replace({"observed": {9: 10}})
    assert noted(read(frame), "absent='zero'", "absent='0-9'")
    data = read(frame, absent="0-9")
    assert (data.upper[3] == 9).all() and not data.in_likelihood[3].any()
    assert noted(data, "stay out", "population_table=")
    for source in ({"population_table": people()}, {"map": strip(population=PEOPLE)}):
        assert read(frame, absent="0-9", **source).offset[3].all()


def test_what_was_left_out_is_not_taken_as_absent():
    frame = tidy().assign(state=np.repeat(list("NNNS"), 3))
    options = {"absent": "zero", "population_table": people()}
    for chosen in ({"where": {"state": "N"}}, {"exclude": {"area": "Deal"}}):
        assert np.isnan(read(frame, **options, **chosen).lower[3]).all()
    longer = pd.concat([frame, frame[::3].assign(time=2022)])
    assert np.isnan(read(longer, **options, exclude={"time": 2020}).lower[:, 1]).all()
    assert fates(read(frame.drop(index=0), **options)) == (CASES - 14, 0, 0)


def test_an_unknown_stratum_is_named():
    frame = pd.concat([by_sex(), tidy().assign(sex="U", observed=1, population="Not Applicable")])
    with pytest.raises(mm.InputError, match=r"exclude={'sex': \['U'\]}.$"):
        read(frame, strata="sex")


@short_run
def test_a_fit_keeps_the_columns_of_the_map_and_cells_with_no_population(tmp_path):
    data = read(tidy()[:9], map=strip(slope=[1, 2, 4, 3]), absent="0-9")
    quick(mm.Model(interaction="none", covariates=["slope"]), data).write(tmp_path)
    fit = mm.load(tmp_path)
    assert fit.data.map_columns["slope"].tolist() == [1, 2, 4, 3]
    assert fit.risks()["mean"].notna().all() and fit.predictions()["mean"].count() == 9


def test_repeated_rows_of_a_satscan_population_add_up(tmp_path):
    cases = saved(tmp_path, "Arle 3 2020\nBrill 4 2020\n", "study.cas")
    people = saved(tmp_path, "Arle 2020 100\nArle 2020 100\nBrill 2020 500\n", "study.pop")
    data = mm.read_data(cases, columns="area,observed,time", population_table=people)
    assert data.population.ravel().tolist() == [200, 500]


def single_years(ages=range(10)):
    rows = [(area, age, 10 * (1 + age)) for area in TOWNS for age in ages]
    return pd.DataFrame(rows, columns=["area", "age", "population"])


@pytest.mark.parametrize("use", [{"age": "age"}, {"strata": "age"}])
def test_single_years_of_age_add_up_to_the_groups_of_the_counts(use):
    table = pd.DataFrame(
        [(x, age, 3) for x in TOWNS for age in ("0-4", "5+")], columns=["area", "age", "observed"]
    )
    right = read(table.assign(population=[150, 400] * 4), **use)
    subtotal = pd.DataFrame({"area": TOWNS, "age": "Under 5", "population": 150})
    for people in (single_years(), pd.concat([single_years(), subtotal])):
        data = read(table, population_table=people, **use)
        assert np.array_equal(data.population, right.population)
    young = read(table, population_table=single_years(), where={"age": "..4"}, **use)
    assert young.population.ravel().tolist() == [150] * 4
    with pytest.raises(mm.InputError, match=r"population of .*0-4.* is missing"):
        read(table, population_table=single_years([0, 1, 3, 4, 5, 6]), **use)


RATES = pd.DataFrame({"age": ["0-64", "65+"], "rate": [0.001, 0.01]})


def test_totals_are_standardised_by_the_strata_of_the_population():
    people = pd.DataFrame(
        {
            "area": list("aabb"),
            "age": ["Under 65", "65+"] * 2,
            "population": [9000, 1000, 2000, 4000],
        }
    )
    table = pd.DataFrame({"area": list("abab"), "outcome": list("xxyy"), "observed": 30})
    options = {"strata": "age", "population_table": people}
    data = mm.read_data(table, reference_rates=RATES, **options)
    assert data.expected.ravel() == pytest.approx([19, 19, 42, 42]) and data.has_reference_rates
    own = pd.concat([RATES.assign(outcome="x"), RATES.assign(outcome="y", rate=2 * RATES["rate"])])
    data = mm.read_data(table, reference_rates=own, rates=True, **options)
    assert data.expected.ravel() == pytest.approx([19, 38, 42, 84]) and data.standardised
    assert data.overall_rate == pytest.approx((61 / 16_000, 122 / 16_000))


def test_groups_with_one_standard_share_its_crude_rate():
    """The second group is younger, and has rates that are a quarter higher at every age."""
    table = pd.DataFrame(
        {
            "area": "a",
            "outcome": list("xxyy"),
            "age": ["0-64", "65+"] * 2,
            "population": [40_000, 40_000, 80_000, 8_000],
            "observed": [40, 400, 100, 100],
        }
    )
    options = {"strata": "age", "rates": True}
    standard = RATES.assign(population=[90, 10])
    for rates, crude in ((RATES, 600 / 168_000), (standard, 0.0019)):
        data = mm.read_data(table, reference_rates=rates, **options)
        assert data.overall_rate == pytest.approx((crude, crude))
        assert (data.observed / data.offset).ravel() == pytest.approx([crude, 1.25 * crude])
        assert not noted(data, "crude and")
    own = mm.read_data(table, **options)
    assert noted(own, "levels are crude", "reference_rates=", "age=")
    assert not own.has_reference_rates
    assert not noted(mm.read_data(table.assign(population=9000), **options), "levels are crude")
