"""A level that is the sum of the others, and running totals. The counts are simulated."""

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import strip
from tests.support.made_tables import CASES, assert_tidy, by_sex, fates, noted, read, tidy


def with_total(name="Total", **changes):
    return pd.concat([by_sex(), tidy().assign(sex=name, **changes)], ignore_index=True)


@pytest.mark.parametrize("name", ["Total", "Both sexes", "9"])
@pytest.mark.parametrize("unknown", [0, 1])
def test_a_total_stratum_is_skipped_whatever_its_name(name, unknown):
    frame = with_total(name, observed=tidy()["observed"] + unknown)
    assert_tidy(data := read(frame, strata="sex"), by_sex(), strata="sex")
    assert fates(data) == (CASES, CASES + 12 * unknown, 0)
    assert noted(data, "12 cases more") == bool(unknown)


def test_a_total_over_suppressed_and_absent_strata():
    frame = with_total("9").astype({"observed": object})
    frame.loc[[0, 1], "observed"] = "<5"
    frame = frame.drop(index=9)
    assert_tidy(read(frame, strata="sex"), frame.query("sex != '9'"), strata="sex")


def test_totals_of_two_strata():
    frame = pd.concat([with_total().assign(age=age) for age in ("young", "old")])
    whole = with_total().assign(age="T", observed=lambda t: 2 * t["observed"])
    whole["population"] *= 2
    assert fates(read(pd.concat([frame, whole]), strata="age,sex")) == (2 * CASES, 6 * CASES, 0)


@pytest.mark.parametrize(
    ("frame", "is_noted"),
    [
        (with_total("X", population=10_000), True),
        (with_total("X", observed=5), False),
        (with_total().query("sex != 'M'"), True),
    ],
    ids=["populations do not add", "counts do not add", "one other level"],
)
def test_a_stratum_that_may_be_real_is_kept(frame, is_noted):
    data = read(frame, strata="sex")
    assert fates(data) == (frame["observed"].sum(), 0, 0) and noted(data, "exclude=") == is_noted


def test_a_total_outcome_is_kept_with_a_note():
    frame = with_total("crime").assign(population=1000)
    data = read(frame, outcome="sex")
    assert len(data.outcomes) == 3 and noted(data, "exclude={'sex': 'crime'}")
    columns = frame.pivot(index=["area", "time", "population"], columns="sex", values="observed")
    assert noted(read(columns, observed="F,M,crime"), "exclude={'outcome': 'crime'}")
    assert read(columns, observed="F,M,crime", exclude={"outcome": "crime"}).outcomes == ("F", "M")


@pytest.mark.parametrize("label", ["Total", "2019-2021", 2022])
def test_a_total_period_is_kept_with_a_note(label):
    whole = tidy().groupby("area", as_index=False).sum().assign(time=label)
    frame = pd.concat([tidy(), whole])
    data = read(frame)
    assert data.periods[-1] == label and noted(data, f"exclude={{'time': '{label}'}}")
    assert_tidy(read(frame, exclude={"time": label}))


def test_a_row_for_the_whole_region():
    whole = tidy().groupby("time", as_index=False).sum().assign(area="Wessex")
    frame = pd.concat([tidy(), whole])
    pairs = pd.DataFrame({"a": ["Arle", "Brill", "Cowes"], "b": ["Brill", "Cowes", "Deal"]})
    for options in ({}, {"map": None}, {"map": pairs}):
        with pytest.raises(mm.InputError, match=r"is a total.*exclude={'area': 'Wessex'}.$"):
            read(frame, **options)
    assert_tidy(read(frame, exclude={"area": "Wessex"}))
    assert fates(read(frame, drop_unmatched=True)) == (CASES, CASES, 0)


def test_an_unknown_area_is_not_blamed_on_its_population():
    frame = pd.concat([tidy(), tidy()[:3].assign(area="Not stated", observed=2, population=0)])
    with pytest.raises(mm.InputError, match=r"drop_unmatched=True.$") as error:
        read(frame)
    assert "population" not in str(error.value)
    assert_tidy(data := read(frame, drop_unmatched=True))
    assert fates(data) == (CASES, 0, 6) and noted(data, "'Not stated'", "6 cases")


def running():
    return tidy().assign(observed=tidy().groupby("area")["observed"].cumsum())


def test_running_totals():
    assert noted(read(running()), "No count ever falls", "cumulative=True")
    assert not noted(read(tidy()), "cumulative")
    assert_tidy(data := read(running()[::-1], cumulative=True))
    assert fates(data) == (CASES, running()["observed"].sum() - CASES, 0)
    with pytest.raises(mm.InputError, match="falls in 4 rows: by 5 for area Arle, time 2020"):
        read(tidy(), cumulative=True)


def test_a_gap_in_a_running_total_is_not_put_into_one_period():
    data = read(running().drop(index=1), cumulative=True)
    np.testing.assert_array_equal(data.observed[0].ravel(), [14, np.nan, np.nan])
    assert fates(data)[::2] == (CASES - 26, 26)
    data = read(running().drop(index=1), cumulative=True, absent="zero")
    assert data.observed[0].ravel().tolist() == [14, 0, 26]


def test_earlier_cases_are_not_put_into_the_first_period_that_is_kept():
    data = read(running(), cumulative=True, exclude={"time": 2019})
    np.testing.assert_array_equal(data.observed[0].ravel(), [np.nan, 17])
    data = read(running(), cumulative=True, exclude={"time": 2021})
    assert data.observed[0].ravel().tolist() == [14, 9]


def test_a_revision_is_absorbed_by_longer_periods():
    frame = running().assign(time=["2020-01-30", "2020-01-31", "2020-02-01"] * 4)
    frame.loc[0, "observed"] = 30
    assert read(frame, cumulative=True, step="month").observed[0].ravel().tolist() == [23, 17]


def test_subtotals_with_no_map():
    frame = tidy().assign(state=np.repeat(list("NNSS"), 3))
    states = frame.groupby(["state", "time"], as_index=False)[["observed", "population"]].sum()
    for label in ("", "Total"):
        data = read(pd.concat([frame, states.assign(area=label)]), map=None, area="state,area")
        assert fates(data) == (CASES, CASES, 0)
    whole = tidy().groupby("time", as_index=False).sum().assign(area="Wessex")
    data = read(pd.concat([frame, states.assign(area=states["state"]), whole]), map=None)
    assert noted(data, "2 times 'Wessex'")


def test_an_age_group_that_covers_others_is_noted():
    frame = pd.concat([tidy().assign(age=age) for age in ("0-14", "15-64", "65+", "15+")])
    assert noted(read(frame, strata="age"), "exclude={'age': ['15+']}")
    assert not noted(read(frame.query("age != '15+'"), strata="age"), "covers")


@pytest.mark.parametrize(
    ("subtotal", "parts"),
    [
        ("Under 15", ["0-4", "5-14", "15+"]),
        ("<15", ["0-4", "5-14", "15+"]),
        ("Y_GE15", ["Y_LT15", "Y15-64", "Y_GE65"]),
        ("15 y más", ["0 a 14", "15 a 64", "65 y más"]),
        ("60+", ["0-59", "65+"]),
        ("0-1", ["0", "1", "2"]),
        ("1950-1969", ["1950-1959", "1960-1969", "1970+"]),
    ],
)
def test_a_subtotal_is_noted_however_its_ages_are_written(subtotal, parts):
    frame = pd.concat([tidy().assign(age=age) for age in (*parts, subtotal)])
    assert noted(read(frame, strata="age"), f"exclude={{'age': [{subtotal!r}]}}")
    assert not noted(read(frame, strata="age", exclude={"age": subtotal}), "covers")


def test_groups_that_only_meet_and_codes_are_no_subtotals():
    for labels in (["0-5", "5-10", "10+"], ["0-84", "85+", "99"]):
        frame = pd.concat([tidy().assign(age=age) for age in labels])
        assert not noted(read(frame, strata="age"), "covers")


def test_a_subtotal_among_the_parts_of_a_population_is_noted():
    people = tidy().drop(columns="observed")
    people = pd.concat([people.assign(age=age) for age in ("0-4", "5-14", "<15", "15+")])
    counts, options = tidy().drop(columns="population"), {"population_table": people}
    assert noted(read(counts, strata="age", **options), "exclude={'age': ['<15']}")
    mended = read(counts, strata="age", exclude={"age": "<15"}, **options)
    assert not noted(mended, "covers")
    assert mended.population.sum() == 3 * tidy()["population"].sum()


def test_two_equal_areas_among_empty_ones_are_no_total():
    frame = tidy().assign(
        observed=np.repeat([5, 5, 0, 0], 3), population=np.repeat([9, 9, 0, 0], 3)
    )
    assert not noted(read(frame, map=None), "exclude={'area'")


def test_a_place_may_be_named_like_a_total():
    names = ["Arle", "Total Park", "Cowes", "Deal"]
    assert fates(read(tidy(names), map=strip(names))) == (CASES, 0, 0)


def test_a_group_of_all_ages_is_a_total_without_populations_by_age():
    young = tidy().assign(ages="00-14", observed=lambda t: t["observed"] // 4)
    old = tidy().assign(ages="15+", observed=lambda t: t["observed"] - young["observed"])
    table = pd.concat([tidy().assign(ages="00+"), young, old]).drop(columns="population")
    people = tidy().drop(columns="observed")
    data = read(table, strata="ages", population_table=people)
    assert_tidy(data)
    assert fates(data) == (CASES, CASES, 0)
    part = pd.concat([table, old.drop(columns="population").assign(ages="65+", observed=1)])
    data = read(part.query("ages != '00+'"), strata="ages", population_table=people)
    assert noted(data, "'15+' covers other groups")


def test_an_outcome_that_is_the_sum_of_some_others_is_noted():
    random = np.random.default_rng(1)
    counts = {
        name: random.poisson(mean, 12) for name, mean in zip("abcd", (9, 12, 2, 40), strict=True)
    }

    def outcomes(**more):
        parts = (tidy().assign(outcome=x, observed=own) for x, own in (counts | more).items())
        return read(pd.concat(parts))

    data = outcomes(ab=counts["a"] + counts["b"])
    assert noted(data, "'ab' is the sum of 'a' and 'b'", "exclude={'outcome': 'ab'}")
    assert not noted(outcomes(ab=counts["a"] + counts["b"] + 1), "sum of")


def test_counts_and_trials_add_up_over_strata():
    table = by_sex().rename(columns={"population": "tests"})
    data = read(table, trials="tests", strata="sex")
    assert_tidy(data, trials="population")
    assert not data.standardised and np.array_equal(data.offset, data.population)


def test_fractional_cases_are_refused_by_their_cause():
    with pytest.raises(mm.InputError, match=r"shared out.*round them"):
        read(tidy().assign(observed=lambda t: t["observed"] + 0.37))


def test_a_band_in_place_of_its_groups_is_not_said_to_count_twice():
    table = pd.concat([tidy().assign(band=band) for band in ("0-39", "40-59", "60-79")])
    is_early = table["time"] == table["time"].min()
    table["band"] = table["band"].mask(is_early & (table["band"] != "0-39"), "40-79")
    keys = [key for key in table if key not in ("observed", "population")]
    table = table.groupby(keys, as_index=False).sum()
    data = read(table, strata="band")
    assert noted(data, "takes their place") and not noted(data, "twice")
    assert read(table, age="band").ages == ("0-39", "40-59", "60-79")
