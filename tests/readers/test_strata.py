"""Later periods of data that were added up over strata; bare ages; and columns that are keys."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.ages import edges, gaps
from mmodels_pymc.data.columns import covariate_values, key_levels
from mmodels_pymc.data.standards import Standard
from mmodels_pymc.readers.future import extended
from mmodels_pymc.readers.later import read_later
from tests.conftest import short_run

pytestmark = short_run
RATES = pd.DataFrame({"age": ["0-64", "65-84", "85+"], "rate": [0.001, 0.02, 0.1]})


def years(*times, old=500):
    """Counts that are exactly those of `RATES`: 10 + 40 + 50 in each cell, with 500 aged 85+."""
    cells = pd.MultiIndex.from_product([list("ABC"), times], names=["area", "time"])
    table = cells.to_frame(index=False).merge(RATES.assign(population=[10_000, 2000, old]), "cross")
    return table.assign(observed=(table.pop("rate") * table["population"]).round())


def read(**options):
    return mm.read_data(years(2017, 2018, 2019), strata="age", **options)


@cache
def fitted():
    return mm.Model("iid", "none", "none").fit(read(), seed=1, method="laplace", draws=100)


def test_a_loaded_fit_s_baseline_follows_the_new_mix_of_strata(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        usual, aged = (fit.alarms(years(2020, old=n)) for n in (500, 1500))
    assert np.allclose(aged["baseline"], 2 * usual["baseline"]) and not aged["alarm"].any()


@pytest.mark.parametrize(
    ("options", "right"),
    [
        ({}, 200),
        ({"rates": True}, 200),
        ({"reference_rates": RATES.assign(rate=[0.001, 0.02, 0.2])}, 350),
    ],
)
def test_expected_counts_are_the_fit_s_rates_times_the_new_people(options, right):
    data, new, notes = read(**options), years(2020, old=1500).assign(observed=7), []
    assert np.allclose(read_later(data, new).future["expected"], right)
    assert np.allclose(extended(data, 1, new, notes).expected[:, -1], right) and not notes


def test_the_rates_leave_out_counts_that_were_held_out():
    table = pd.concat([years(2017, 2018), years(2019).assign(observed=900)])
    data = mm.read_data(table, strata="age").hold_out({"time": 2019})
    assert np.allclose(read_later(data, years(2020, old=1500)).future["expected"], 200)


@pytest.mark.parametrize("options", [{}, {"trials": "population"}])
def test_a_cell_that_lacks_a_stratum_is_missing_and_a_new_stratum_is_refused(options):
    data, new = read(**options), years(2020)
    later = read_later(data, new.drop(index=2))
    assert np.array_equal(later.lower.ravel(), [np.nan, 100, 100], equal_nan=True)
    assert "age 85+" in later.warnings[0]
    with pytest.raises(mm.InputError, match=r"No count is whole.*age 0-64"):
        read_later(data, new[new["age"] != "0-64"])
    with pytest.raises(mm.InputError, match=r"1 cell.*age 85\+"):
        extended(data, 1, new.drop(index=2).assign(trials=100), [])
    for use in (lambda x: read_later(data, x), lambda x: extended(data, 1, x, [])):
        with pytest.raises(mm.InputError, match=r"no stratum '90\+'"):
            use(new.replace({"85+": "90+"}))


def test_an_absent_stratum_that_means_zero_keeps_its_people():
    later = read_later(read(absent="zero"), years(2020).drop(index=2))
    assert later.lower.ravel().tolist() == [50, 100, 100]
    assert np.allclose(later.future["expected"], 100)


def test_a_mix_that_cannot_be_allowed_for_is_warned_of():
    new, notes = years(2020, old=1500), []
    summed = new.groupby(["area", "time"], as_index=False)[["population", "observed"]].sum()
    older = replace(read(), _stratum_rates=None)
    for data, table in ((read(), summed), (older, new), (replace(older, _reading=None), summed)):
        assert "assumed not to have changed" in read_later(data, table).warnings[0]
    assert "mix of age has changed" in read_later(read(trials="population"), new).warnings[0]
    assert not read_later(read(trials="population"), years(2020)).warnings
    extended(read(), 1, summed, notes)
    assert "assumed not to change" in notes[0]


def test_bare_ages_are_lower_bounds_for_life_tables_and_standards():
    bare = [str(age) for age in (0, 1, *range(5, 95, 10))]
    named = ["<1", "1-4", *(f"{age}-{age + 9}" for age in range(5, 85, 10)), "85+"]
    assert not gaps(bare) and edges(bare)[1][:3].tolist() == [1, 5, 15]
    assert gaps(["10", "15", "25", "30"]) == [("15", "25")]

    def weights(ages):
        standard = Standard.of("esp2013", dict.fromkeys(ages, 1.0))
        return standard.bands(ages, np.ones(len(ages), dtype=bool)).weights

    assert np.array_equal(weights(bare), weights(named)) and weights(bare)[-1] == 0.025
    with pytest.raises(mm.InputError, match="'45', does not say where it ends"):
        weights(bare[:7])


def test_numbered_labels_and_ordered_categories_are_keys_of_a_loaded_fit(tmp_path):
    table, order = years(2018, 2019), ["low", "mid", "high"]
    fifths = ["1 - least deprived", "2", "3 - most deprived"]
    table["fifth"] = table["area"].map(dict(zip("ABC", fifths, strict=True)))
    table["level"] = pd.Categorical.from_codes(np.repeat([2, 1, 0], 6), order, ordered=True)
    model = mm.Model("iid", "none", "none")
    fit = model.fit(mm.read_data(table, strata="age"), seed=1, method="laplace", draws=100)
    fit.save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")
    codes, levels = key_levels(fit.data, "level")
    assert levels == order and codes[:, 0, 0].tolist() == [2, 1, 0]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert fit.estimate(by="fifth").table()["fifth"].tolist() == fifths
        assert "low" in (words := fit.estimate(by=[]).inequality("level").definition)
        assert "mid" not in words
        for key in ("fifth", "level"):
            assert abs(fit.estimate(by=[]).inequality(key).table()["mean"][0]) < 0.2
    with pytest.raises(mm.InputError, match="'fifth' cannot be used"):
        covariate_values(fit.data, "fifth")
