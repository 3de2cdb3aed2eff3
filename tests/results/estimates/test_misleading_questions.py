"""A question whose answer would mislead gets a caution that names the cause, and others do not."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.grid import gathering_of
from mmodels_pymc.data.packing import pack, unpack
from tests.results.estimates.test_life_tables_and_inequality import (
    AGES,
    LIFE,
    RATES,
    SHARES,
    altered,
    cautions_of,
    life_table,
    of_deaths,
)
from tests.support.new_fits import grid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LABELS = {
    "income": ["500k", "750k", "1M", "2M"],
    "halves": ["low", "low", "high", "high"],
    "quarter": ["Q1", "Q2", "Q3", "Q10"],
    "ranked": ["1 - least deprived", "2nd", "3rd", "4 - most deprived"],
    "worded": ["1 - least deprived", "2 (low)", "3: high", "4 - most deprived"],
}


def fitted(data, *covariates):
    model = mm.Model("iid", "none", "none", covariates=list(covariates), family="poisson")
    with warnings.catch_warnings(action="ignore"):
        return model.fit(data, seed=1, method="laplace")


@cache
def with_gaps():
    """The higher x, the smaller the area. In 2020 one area has no count, and another no row."""
    table, i, t = grid(area=[f"A{n:02}" for n in range(12)], time=range(2016, 2021))
    x = i % 4
    table = table.assign(x=x, even=i // 4, population=40_000 // 2**x)
    table = table.assign(**{name: np.array(labels)[x] for name, labels in LABELS.items()})
    counts = np.random.default_rng(0).poisson(table["population"] * 0.01 * 1.15**x)
    table["observed"] = np.where((i == 0) & (t == 4), np.nan, counts)
    data = mm.read_data(table[(i != 1) | (t != 4)], rates=True)
    return fitted(data.hold_out({"time": "2019.."}), "x")


@pytest.mark.parametrize("measure", ["excess", "relative-excess"])
def test_an_excess_names_the_gaps_in_its_span(measure):
    fit = with_gaps()
    total = fit.estimate(measure, [])
    for estimate in (total, total.contrast("time", 2020, 2019, "difference")):
        assert "leaves out 2 cells of the held-out span" in cautions_of(estimate)
    for where in ({"time": 2019}, {"area": ["A02", "A03"]}):
        assert "leaves out" not in cautions_of(fit.estimate(measure, [], where=where))


@pytest.mark.parametrize(
    ("total", "per_head", "given"),
    [
        ("cases", "risk", None),
        ("excess", "relative-excess", None),
        ("attributable", "attributable-fraction", {"x": 0}),
    ],
)
def test_totals_of_unlike_sizes_are_not_compared_in_silence(total, per_head, given):
    own, fair = (
        with_gaps().estimate(name, [], where={"time": 2019}, given=given)
        for name in (total, per_head)
    )
    for compare in (lambda x: x.inequality("x"), lambda x: x.relative("area", "difference")):
        assert f"the measure {per_head!r}" in cautions_of(compare(own))
        assert "total" not in cautions_of(compare(fair))
    assert "of totals" not in cautions_of(own.inequality("even"))


def test_a_share_of_the_cases_has_a_caution_and_a_ratio_of_cases_has_no_size():
    cases = with_gaps().estimate("cases", [], where={"time": "..2018"})
    assert "of which it is a part" in cautions_of(cases.relative())
    assert "total" not in cautions_of(cases.contrast("time", 2018, 2016).inequality("x"))


def test_an_order_that_is_not_plainly_numeric_is_shown():
    risk = with_gaps().estimate("risk", [], where={"time": 2018})
    said = {name: cautions_of(risk.inequality(name)) for name in LABELS}
    assert "in this order: 1M, 2M, 500k, 750k" in said["income"]
    assert "in this order: high, low" in said["halves"]
    assert "in this order: 1 - least deprived, 2nd" in said["ranked"]
    assert "this order" not in said["quarter"] + said["worded"]


def deaths(periods, years, n_areas=3, people=100_000, factor=1.0):
    """Deaths over periods of some `years`. Each fifth has `factor` times the rates of the last."""
    table, i, _, a = grid(area=[f"A{n:02}" for n in range(n_areas)], time=periods, age=AGES)
    table = table.assign(fifth=i % 5, population=(people * SHARES[a]).round())
    chance = 1 - np.exp(-years * RATES[a] * factor ** (i % 5 - 2))
    counts = np.random.default_rng(0).binomial(table["population"].astype(int), chance)
    return table.assign(observed=counts)


def test_trials_are_followed_for_the_whole_of_a_span():
    table = deaths(["2015-2017", "2018-2020"], 3).rename(columns={"population": "n"})
    life = fitted(mm.read_data(table, age="age", trials="n")).estimate(LIFE, [])
    assert life.table()["mean"][0] == pytest.approx(life_table(RATES[:, None])[0], abs=0.4)
    assert "person-years" not in cautions_of(life)


@pytest.mark.parametrize("measure", [LIFE, "years-lost"])
def test_person_years_that_the_labels_do_not_tell_have_a_caution(measure):
    def said(*periods):
        return cautions_of(altered(of_deaths(), periods=periods).estimate(measure, []))

    assert "lasts 3 years" in said("2001-2003", "2004-2006", "2007-2009")
    assert "person-years" in said("2001-2003", "2004-2005", "2006-2009")
    assert "no known length" in said("before", "during", "after")
    assert "person-years" not in said(2001, 2002, 2003) + said("2001-01", "2001-02", "2001-03")


def test_periods_that_step_gathered_have_a_caution_if_partial_or_of_trials():
    months = pd.date_range("2019-01-01", periods=18, freq="MS").strftime("%Y-%m-%d").tolist()
    table = deaths(months, 1 / 12)
    fit = fitted(replace(mm.read_data(table, age="age", step="year"), notes=()))
    for measure in (LIFE, "years-lost"):
        assert "only a part of 2020" in cautions_of(fit.estimate(measure, "time"))
        assert "only a part" not in cautions_of(fit.estimate(measure, [], where={"time": 2019}))
    trials = mm.read_data(
        table.rename(columns={"population": "n"}), age="age", step="year", trials="n"
    )
    assert "added up the trials" in cautions_of(
        fitted(replace(trials, notes=())).estimate(LIFE, [])
    )


def test_what_step_did_is_saved_and_in_format_2_is_found_in_the_notes():
    months = pd.date_range("2019-04-01", periods=15, freq="MS").strftime("%Y-%m-%d").tolist()
    data = mm.read_data(deaths(months, 1 / 12), age="age", step="year")
    facts, arrays = pack(data)
    old = {x: facts[x] for x in facts.keys() - {"reading", "is_gathered", "partial_periods"}}
    for stored in (facts | {"notes": ()}, old):
        assert gathering_of(unpack(mm.Data, stored, arrays)) == (True, ("2019", "2020"))
    assert gathering_of(unpack(mm.Data, old | {"notes": ()}, arrays)) == (False, ())


def test_outcomes_that_share_a_population_may_be_causes():
    fit = of_deaths()
    life = fit.estimate(LIFE, [])
    assert "as deaths from all causes" in life.definition
    assert "f and m have the same population" in cautions_of(life)
    assert "same population" not in cautions_of(fit.estimate("years-lost", []))
    groups = altered(fit, population=fit.data.population * [1, 1.02])
    assert "same population" not in cautions_of(groups.estimate(LIFE, []))


@pytest.mark.parametrize(
    ("factor", "covariates", "is_smoothed"),
    [(1.12, [], True), (1.12, ["fifth"], False), (1.0, [], False)],
)
def test_a_gradient_that_smoothing_hides_names_its_covariate(factor, covariates, is_smoothed):
    data = mm.read_data(deaths([2019], 1, n_areas=100, people=1000, factor=factor), age="age")
    life = fitted(data, *covariates).estimate(LIFE, [])
    for estimate in (life.inequality("fifth"), life.contrast("fifth", [3, 4], [0, 1])):
        assert ("smoothing draws its levels together" in cautions_of(estimate)) == is_smoothed


@cache
def regrouped():
    """No area's rate changes. The groups are reissued in 2016, and the last area enters in 2015."""
    table, i, t = grid(area=[f"A{n}" for n in range(9)], time=range(2012, 2020))
    table = table.assign(x=i % 2, fixed=i // 3, reissued=(i + (t > 3)) % 9 // 3, population=1e5)
    table["observed"] = np.random.default_rng(0).poisson(1000 * 1.15**i)
    return table[(i < 8) | (t > 2)]


@cache
def of_regrouped():
    return fitted(mm.read_data(regrouped().query("area != 'A8'"), rates=True), "x")


def test_groups_that_change_between_the_periods_compared_have_a_caution():
    def questions(key, start):
        risk = of_regrouped().estimate
        yield risk("risk", [key]).contrast("time", 2019, start)
        yield risk("risk", [key], where={"time": f"{start}.."}).trend()
        yield risk("risk", [], where={key: 1}).contrast("time", 2019, start)
        yield risk("risk", []).inequality(key).contrast("time", 2019, start, "difference")

    assert all("changed a group" in cautions_of(x) for x in questions("reissued", 2012))
    for same in (*questions("reissued", 2016), *questions("fixed", 2012)):
        assert "changed a group" not in cautions_of(same)


def test_an_excess_of_other_areas_or_of_a_longer_span_has_a_caution():
    table = regrouped().query("area != 'A8'").eval("late = 1 * (time + x > 2017)")
    excess = fitted(mm.read_data(table, rates=True).hold_out({"late": 1})).estimate("excess", [])

    def said(level, reference):
        return cautions_of(excess.contrast("time", level, reference, "difference"))

    assert "4 areas entered, left or changed a group" in said(2018, 2017)
    assert "2 periods against those of 1" in said("2018..2019", 2017)
    assert "entered" not in said(2019, 2018) and "against those" not in said(2019, 2018)


def test_attributable_cases_in_unequal_spans_have_a_caution():
    total = of_regrouped().estimate("attributable", [], given={"x": 0})
    said = cautions_of(total.contrast("time", "2017..2019", 2016, "difference"))
    assert "3 periods against those of 1" in said and "'attributable-fraction'" in said


def test_a_contrast_names_only_the_levels_that_where_leaves_it():
    risk = of_regrouped().estimate("risk", [], where={"time": "2014..2018", "fixed": 0})
    found = risk.contrast("time", "2017..2019", "2012..2015").definition
    assert "for 2017 to 2018, divided by that for 2014 to 2015" in found
    assert "A5" not in risk.contrast("area", ["A0", "A5"], ["A1", "A2"]).definition


def test_a_change_says_that_it_leaves_out_an_area_that_enters_late():
    fit = fitted(mm.read_data(regrouped(), rates=True))
    assert "only the cells that both" in fit.change(2012, 2019, by=[]).attrs["definition"]
    assert "only the cells that both" not in fit.change(2015, 2019, by=[]).attrs["definition"]


def test_an_incomplete_year_among_whole_ones_has_a_caution_and_quarters_have_none():
    quarters = [f"{year}-Q{n}" for year in (2018, 2019, 2020) for n in (1, 2, 3, 4)][:-2]
    table, _, t = grid(area=["A", "B", "C"], time=quarters)
    table = table.assign(yr=2018 + t // 4, season=t % 4, population=1e5, observed=900 + t % 4)
    risk = fitted(mm.read_data(table, rates=True)).estimate("risk", [])
    assert "yr 2020 are only a part of the year" in cautions_of(risk.relative("yr"))
    assert "part of the year" not in cautions_of(risk.relative("season"))


def test_crude_rates_of_outcomes_are_not_sent_to_the_smr_which_refuses_them():
    table, _, a, j = grid(area=["A", "B", "C"], age=["0-49", "50+"], outcome=["f", "m"])
    table["population"] = np.where(a == j, 4e5, 1e5)
    table["observed"] = (table["population"] * 0.001 * (1 + 4 * a)).astype(int)
    crude = fitted(mm.read_data(table, age="age")).estimate("risk", [])
    said = cautions_of(crude.contrast("outcome", "m", "f"))
    assert "compares crude rates" in said and "smr" not in said
