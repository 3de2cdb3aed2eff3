"""Outcomes that are the combinations of several columns."""

import json

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.columns import key_levels, outcome_columns
from mmodels_pymc.data.packing import pack, unpack
from tests.conftest import assert_same_data, short_run
from tests.support.made_tables import by_sex, read

BOTH = ["race", "sex"]


def by_race_and_sex():
    black = by_sex().assign(race="black", population=lambda x: x["population"] // 2)
    white = by_sex().assign(race="white", observed=lambda x: x["observed"] + 3)
    return pd.concat([black, white], ignore_index=True)


def test_each_combination_is_an_outcome_and_each_column_a_key_even_with_no_row():
    table = by_race_and_sex()
    table.loc[5, "race"] = "Black"
    data = read(table[1:], outcome="race,sex")
    assert data.outcomes == ("black / F", "black / M", "white / F", "white / M")
    assert data.observed[1, 0].tolist() == table["observed"][3::12].tolist()
    facts, arrays = pack(data)
    for each in (data, unpack(mm.Data, json.loads(json.dumps(facts)), arrays)):
        codes, labels = key_levels(each, "sex")
        assert labels == ["F", "M"] and (codes == [0, 1, 0, 1]).all()
        assert outcome_columns(each) == ("race", "sex")


def test_the_frame_has_the_columns_and_is_read_back():
    data = read(by_race_and_sex(), outcome=BOTH)
    frame = data.to_frame()
    assert set(frame) == {"area", "time", "outcome", "observed", "expected", "population", *BOTH}
    assert_same_data(read(frame, outcome=BOTH), data)


def test_a_population_table_and_incidents_have_the_columns_too():
    table = by_race_and_sex()
    right, people = read(table, outcome=BOTH), table.drop(columns="observed")
    counts = table.drop(columns="population")
    assert_same_data(read(counts, outcome=BOTH, population_table=people), right)
    cases = counts.loc[counts.index.repeat(counts.pop("observed"))]
    listed = read(cases, outcome=BOTH, population_table=people, incidents=True)
    assert np.array_equal(listed.observed, right.observed)
    assert listed.to_frame()[BOTH].equals(right.to_frame()[BOTH])


def test_where_keeps_levels_of_one_column_and_faults_are_named():
    table = by_race_and_sex()
    assert read(table, outcome=BOTH, where={"sex": "F"}).outcomes == ("black / F", "white / F")
    with pytest.raises(mm.InputError, match="no column 'gender'"):
        read(table, outcome=["race", "gender"])
    with pytest.raises(mm.InputError, match="names a column twice"):
        read(table, outcome=["race", "race"])
    table.loc[5, "race"] = None
    with pytest.raises(mm.InputError, match="'race / sex' is empty in row 5"):
        read(table, outcome=BOTH)


@short_run
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_estimates_take_each_column_as_a_key_in_a_saved_fit(tmp_path):
    data = read(by_race_and_sex(), outcome=BOTH, rates=True)
    model = mm.Model("iid", "none", "none", "independent")
    model.fit(data, seed=1, method="laplace", draws=50, progress=False).save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")
    cases = np.exp(fit.tree["posterior"]["log_risk"].to_numpy().astype(float)) * data.offset
    cases = cases.sum(axis=(2, 3)).reshape(*cases.shape[:2], 2, 2)  # By race, and then by sex.
    people = data.offset.sum(axis=(0, 1)).reshape(2, 2)
    rates, overall = cases / people, fit.estimate("risk", by=[])

    gap = overall.contrast("race", "black", "white")
    assert gap.table()["sex"].tolist() == ["F", "M"] and "outcome" not in gap.table()
    assert np.allclose(gap.draws, ratios := rates[:, :, 0] / rates[:, :, 1])
    assert np.allclose(gap.contrast("sex", "M", "F").draws, ratios[..., 1] / ratios[..., 0])
    by_sex_too = fit.estimate("risk", by="Sex").contrast("race", "black", "white")
    assert np.allclose(by_sex_too.draws, ratios)

    of_both_races = cases.sum(axis=2, keepdims=True) / people.sum(axis=0)
    relative = overall.relative("race").table().sort_values("outcome")
    assert np.allclose(relative["mean"], (rates / of_both_races).mean(axis=(0, 1)).ravel())
    women = fit.estimate("risk", by="race", where={"sex": "F"}).table()
    assert women["race"].tolist() == ["black", "white"]
    assert np.allclose(women["mean"], rates[..., 0].mean(axis=(0, 1)))
    with pytest.raises(mm.InputError, match="outcomes cannot be compared"):
        fit.estimate("smr").contrast("race", "black", "white")
    with pytest.raises(mm.InputError, match="already compares"):
        gap.contrast("race", "black", "white")
