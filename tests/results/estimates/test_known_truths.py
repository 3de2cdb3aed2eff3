"""Answers on simulated truths in which a wrong weight, reference or list would show."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mmodels_pymc as mm
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.results.estimates.margins import log_ratio_scores
from tests.support.drawn import bars, close_figures  # noqa: F401
from tests.support.new_fits import SQUARES, grid
from tests.support.simulated_answers import AREAS, fitted, main_findings
from validation.small_maps import grid_pairs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ADDITIVE = mm.Model("iid", "rw1", "none")
AGES, YEARS = ["0-39", "40-69", "70+"], range(2019, 2025)


def with_counts(table, mean, seed=0):
    return table.assign(observed=np.random.default_rng(seed).poisson(mean))


def warned(call):
    """What a call returns, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(), " ".join(str(each.message) for each in caught)


def percent(words, sentence):
    return float(re.search(rf"{words} by ([\d.]+)%", sentence)[1])


def two_groups(**options):
    """Group b is younger, and has 25% more cases at every age."""
    table, _, a, j = grid(area=SQUARES["code"], age=AGES, outcome=["a", "b"])
    table["population"] = np.array([[4e5, 8e5], [4e5, 3e5], [3e5, 1e5]])[a, j]
    table = with_counts(table, table["population"] * np.array([1e-4, 1e-3, 5e-3])[a] * 1.25**j)
    return fitted(mm.Model("iid"), table, SQUARES, strata=["age"], rates=True, **options)


def test_groups_with_common_reference_rates_are_drawn_in_their_true_order():
    fit = two_groups(reference_rates=pd.DataFrame({"age": AGES, "rate": [1e-4, 1e-3, 5e-3]}))
    levels = fit.risks().groupby("outcome")["mean"].mean()
    assert levels["b"] / levels["a"] == pytest.approx(1.25, abs=0.04)
    gap, text = warned(fit.estimate(by=[]).contrast("outcome", "b", "a").table)
    assert gap["lower"][0] < 1.25 < gap["upper"][0] and not text


def test_groups_that_are_their_own_standards_share_no_scale_and_no_silent_contrast():
    fit = two_groups()
    assert len(bars(fit.plot.risks())) == 2
    assert "common reference_rates" in warned(fit.estimate().contrast("outcome", "b", "a").table)[1]


@pytest.fixture(scope="module")
def ageing():
    """Each age's rate falls by 10% while the people age. The old zone has the lower rates."""
    table, i, t, a = grid(area=AREAS, time=YEARS, age=AGES)
    people = np.array([[5e4, 3e4, 5e3], [4e4, 3e4, 2e4]])[i // 8, a]
    table["population"] = people * (1 + t / 5 * np.array([-0.1, 0, 0.5])[a])
    table["zone"] = np.where(i < 8, "young", "old")
    rate = np.array([1e-4, 2e-3, 2e-2])[a] * 0.9 ** (t / 5) * np.where(i < 8, 1.15, 1)
    return fitted(ADDITIVE, with_counts(table, table["population"] * rate), age="age")


def test_a_crude_change_is_labelled_and_names_the_standard(ageing):
    crude, text = warned(lambda: ageing.change(2019, 2024, []))
    assert crude["lower"][0] > 1.1 and "crude" in crude.attrs["definition"] and "standard=" in text
    fair, text = warned(lambda: ageing.change(2019, 2024, [], standard="study"))
    assert fair["mean"][0] == pytest.approx(0.9, abs=0.03) and "crude" not in text
    assert "standard=" in warned(ageing.estimate(by="area").ranks)[1]
    assert "crude" not in warned(ageing.estimate(by="age").trend().table)[1]


def test_crude_rates_beside_probabilities_that_allow_for_age_say_so(ageing):
    table, text = warned(lambda: ageing.aggregate("zone").set_index("zone"))
    assert table["mean"].idxmin() == "young" and table["p_exceed"]["young"] == 1
    assert "p_exceed allows for age" in text and "crude" in table.attrs["definition"]


def test_ranks_and_hot_spots_take_a_standard(ageing):
    assert set(ageing.hotspots(standard="study", reference="period")["area"]) == set(AREAS[:8])
    ranks = ageing.ranks(top=8, standard="study").groupby("area")["p_top"].mean()
    assert ranks[:8].min() > 0.9


def opposite_trends(model):
    """The young, who have few cases, rise by 30%, and the others fall by 15%."""
    table, _, t, a = grid(area=AREAS, time=YEARS, age=AGES)
    table["population"] = 5e4
    rate = np.array([4e-4, 2e-3, 6e-3])[a] * np.array([1.3, 0.85, 0.85])[a] ** (t / 5)
    return fitted(model, with_counts(table, 5e4 * rate), age="age")


def test_one_trend_for_all_ages_is_cautioned_and_the_named_term_mends_it(tmp_path):
    fit = opposite_trends(ADDITIVE)
    advice = "terms=[Interaction('II', between=('age', 'time'))]"
    assert any(advice in text for text in fit.cautions)
    assert fit.checks().query("check == 'age × time slopes'")["flagged"].all()
    assert advice in warned(lambda: fit.change(2019, 2024, "age"))[1]
    assert not warned(fit.estimate(by="area").table)[1]
    fit = opposite_trends(replace(ADDITIVE, terms=[mm.Interaction("II", between=("age", "time"))]))
    table, text = warned(lambda: fit.change(2019, 2024, "age"))
    assert table["p_exceed"][0] > 0.95 and "Counts drawn" not in text
    sentence = main_findings(fit, tmp_path)[1]
    assert "standardised for age to the study's own population" in sentence
    assert percent("fell", sentence) == pytest.approx(100 - (4 * 130 + 80 * 85) / 84, abs=3)


def test_an_age_with_a_map_of_its_own_is_cautioned():
    table, i, a = grid(area=AREAS, age=AGES)
    own = np.random.default_rng(0).normal(0, 0.3, 16)[i] * (a == 0)
    fit = fitted(
        mm.Model("iid"), with_counts(table.assign(population=1e5), 100 * np.exp(own)), age="age"
    )
    assert fit.checks().query("check == 'area × age'")["flagged"].all()
    assert "no area × age interaction" in warned(fit.estimate(by=["area", "age"]).table)[1]


@pytest.mark.slow
@pytest.mark.parametrize("expected", [5.0, 60.0, 5000.0])
def test_a_shared_coefficient_that_the_counts_contradict_is_cautioned(expected):
    table, i, j = grid(area=[f"A{n:05}" for n in range(64)], outcome=["a", "b"])
    rng = np.random.default_rng(0)
    table = table.assign(x=rng.uniform(-1.5, 1.5, 64)[i], expected=expected)
    log_risk = np.where(j, -0.15, 0.35) * table["x"] + rng.normal(0, 0.15, len(table))
    table = with_counts(table, expected * np.exp(log_risk))
    shared = fitted(mm.Model(covariates="x"), table, grid_pairs(8, 8), draws=500)
    assert "by_outcome=True" in warned(shared.rate_ratios)[1]
    own = mm.Model(covariates=mm.Covariates("x", by_outcome=True))
    assert "Counts drawn" not in " ".join(fitted(own, table, grid_pairs(8, 8)).cautions)


@pytest.mark.parametrize("smoothness", [0, 0.8, 0.99])
def test_a_gap_between_outcomes_that_is_unrelated_to_a_covariate_is_seldom_significant(smoothness):
    """Both are drawn from one Leroux prior, so smooth ones often look related."""
    table, _, _ = grid(area=[f"A{n:05}" for n in range(64)], outcome=["a", "b"])
    data = mm.read_data(table.assign(observed=500, expected=500.0), grid_pairs(8, 8))
    links, rng = data.neighbours.adjacency.toarray(), np.random.default_rng(0)
    precision = smoothness * (np.diag(links.sum(axis=0)) - links) + (1 - smoothness) * np.eye(64)
    root, scores = np.linalg.cholesky(np.linalg.inv(precision)), []
    for _ in range(300):
        x, *fields = (root @ rng.normal(size=(64, 3))).T
        counts = rng.poisson(500 * np.exp(0.2 * np.transpose(fields)))[:, None].astype(float)
        x = np.broadcast_to(x[:, None, None], data.shape)
        scores.append(log_ratio_scores(replace(data, lower=counts, upper=counts), x)[0])
    assert np.mean(np.abs(scores) > 1.96) < 0.05 and np.std(scores) > 0.3


@pytest.fixture(scope="module")
def cities():
    """Two cities fall by a quarter, and the small areas rise by a fifth."""
    table, i, t = grid(area=AREAS, time=YEARS)
    table["population"] = np.where(i < 2, 3e6, 6e4)
    return with_counts(table, table["population"] / 1000 * np.where(i < 2, 0.75, 1.2) ** (t / 5))


def test_the_overall_change_comes_first_and_the_typical_area_is_named(cities, tmp_path):
    sentence = main_findings(fitted(mm.Model("iid"), cities, rates=True), tmp_path)[1]
    assert sentence.startswith("The overall rate fell")
    assert percent("fell", sentence) == pytest.approx(100 - (6000 * 75 + 840 * 120) / 6840, abs=3)
    assert "In the typical area, the risk rose" in sentence


def test_an_estimate_that_the_counts_contradict_names_the_missing_term(cities):
    fit = fitted(ADDITIVE, cities.assign(big=cities["population"] > 1e6), rates=True)
    text = warned(fit.estimate(by="big").trend().table)[1]
    assert "almost never give a raw value" in text and "interaction='II'" in text
    assert "almost never" not in warned(fit.estimate(by="area").table)[1]


@pytest.mark.parametrize("rates", [True, False])
def test_true_risks_meet_the_overall_true_risk_and_true_cases_hold_the_count(rates):
    table, _, _ = grid(area=AREAS, time=YEARS)
    rng = np.random.default_rng(0)
    true = rng.poisson(20, len(table))
    table = table.assign(population=2e4, observed=rng.binomial(true, 0.75))
    family = mm.UnderReported(intercept=mm.Prior("Normal", mu=1.1, sigma=0.3))
    fit = fitted(mm.Model("iid", "rw1", "none", family=family), table, rates=rates)
    assert len(fit.hotspots()) < 5 and fit.risks()["p_exceed"].mean() == pytest.approx(0.5, abs=0.1)
    assert abs(fit.aggregate([], "excess")["mean"][0]) < 1
    cases = fit.aggregate(["area", "time"], "cases")
    assert (cases["lower"] >= table["observed"]).all()
    assert ((cases["lower"] <= true) & (true <= cases["upper"])).mean() > 0.9


@pytest.mark.parametrize("inner", ["poisson", "negative-binomial"])
@pytest.mark.parametrize("has_zeros", [False, True])
def test_unrecorded_cases_given_a_count_are_those_of_thinning(inner, has_zeros):
    """Thin true counts, and compare the lost cases at each recorded count with the family's."""
    rng, n = np.random.default_rng(0), 200_000
    is_mixed = inner == "negative-binomial"
    true = rng.poisson(4 * (rng.gamma(2, 1 / 2, n) if is_mixed else np.ones(n)))
    true *= rng.uniform(size=n) >= expit(-1) * has_zeros
    seen = rng.binomial(true, expit(0.2))
    family = mm.UnderReported(
        mm.ZeroInflated(inner) if has_zeros else inner, intercept=mm.Prior("Normal", sigma=1)
    )
    extra = [np.log(2)] * is_mixed + [-1.0] * has_zeros + [0.2]
    likelihood = likelihood_of(family)
    given = Given(zip((x.name for x in likelihood.predictors), extra, strict=True), offset=1.0)
    stored = np.full(n, np.log(true.mean()))
    drawn = likelihood.draw_unrecorded(rng, seen, stored, given.map(lambda x: np.full(n, x)))
    for count in (0, 1, 5):
        for moment in (np.mean, np.std):
            assert moment(drawn[seen == count]) == pytest.approx(
                moment((true - seen)[seen == count]), rel=0.05
            )


def test_an_outside_reference_is_not_called_the_overall_rate(tmp_path):
    table, _, s = grid(area=AREAS, sex=["f", "m"])
    table = with_counts(table.assign(population=5e4), 70 * (1 + s))
    reference = pd.DataFrame({"sex": ["f", "m"], "rate": [1e-3, 2e-3]})
    fit = fitted(mm.Model("iid"), table, strata=["sex"], reference_rates=reference, rates=True)
    sentence = main_findings(fit, tmp_path)[0]
    assert re.search(r"stand at 1\.[34]\d times the reference rate", sentence)
    assert "overall" not in sentence and "reference rate" in fit.risks().attrs["definition"]


@pytest.fixture(scope="module")
def halves():
    """Half the areas are high. The last of those has nobody, and the last year is a forecast."""
    table, i, t = grid(area=AREAS, time=YEARS)
    table["expected"] = np.where(i == 7, 0.0, 100.0)
    table = with_counts(table.assign(is_high=i < 8), table["expected"] * np.where(i < 8, 1.3, 0.7))
    table["observed"] = table["observed"].mask(t == 5)
    return fitted(mm.Model("icar", "rw1", "none"), table)


def test_a_list_of_hot_spots_has_no_doubtful_forecast_or_empty_cell(halves):
    for table in (halves.hotspots(0.2), halves.hotspots(0.2, reference="period")):
        assert set(table["area"]) == set(AREAS[:7]) and table["time"].max() == 2023
        assert table["p_exceed"].min() >= 0.8 and (table["observed"] > 90).all()
    assert halves.ranks().query("area == @AREAS[7]")["p_top"].isna().all()
    assert set(halves.estimate().relative().hotspots(0.2)["time"]) == set(YEARS[:5])


def test_cases_above_the_expected_count_are_not_called_an_excess_over_a_baseline(halves):
    figure, text = warned(lambda: halves.plot.aggregate("time", "excess"))
    assert "above the expected count" in figure.get_supylabel() and "hold_out" in text


def test_periods_that_pool_different_areas_are_cautioned():
    table, i, t = grid(area=AREAS, time=YEARS)
    table = with_counts(table.assign(population=1e5), np.where(i < 4, 300, 100))
    fit = fitted(ADDITIVE, table[(i >= 4) | (t > 1)], rates=True)
    trend, text = warned(fit.estimate(by=[]).trend().table)
    assert trend["lower"][0] > 1.05 and "do not pool the same cells" in text
    complete = fit.estimate(by=[], where={"area": AREAS[4:]})
    assert "same cells" not in warned(complete.trend().table)[1]
    assert "same cells" not in warned(lambda: fit.change(2019, 2024, []))[1]


def test_an_area_that_has_only_late_years_or_lacks_an_age_is_cautioned():
    table, i, t, a = grid(area=AREAS, time=YEARS, age=AGES)
    table["population"] = np.where((i == 1) & (a == 0), 0, 1e4)
    table = with_counts(table, table["population"] / 1000 * (1 + 4 * a) * 1.1**t)
    fit = fitted(ADDITIVE, table[(i > 0) | (t > 3)], age="age")
    smr, complete = fit.estimate("smr", "area"), {"time": "2023.."}
    spots, text = warned(smr.hotspots)
    assert AREAS[0] in set(spots["area"]) and "areas here do not pool the same cells" in text
    assert "periods here do not pool" in warned(smr.trend().relative().table)[1]
    assert "same cells" not in warned(fit.estimate("smr", "area", where=complete).table)[1]
    crude = fit.estimate(by=[], where=complete).contrast("area", AREAS[1], AREAS[2])
    assert "compares crude rates" in warned(crude.table)[1]


def test_forecasts_move_no_smr_of_the_past_and_are_named_where_they_take_part(halves):
    past = halves.estimate("smr", "time", where={"time": "..2023"})
    table, text = warned(past.table)
    assert table["mean"].mean() == pytest.approx(1) and "forecast" not in text + past.definition
    for estimate in (halves.estimate("smr", "time"), halves.estimate(by=[]).trend()):
        assert "where={'time': '..2023'}" in warned(estimate.table)[1]
        assert "forecasts included" in estimate.definition
    assert "forecast" not in warned(halves.estimate(by="time").table)[1]


def test_differences_in_trend_that_the_model_rules_out_are_called_assumed(ageing):
    trend = ageing.estimate("smr", "area").trend()
    for call in (trend.ranks, trend.relative().hotspots):
        assert "the model assumes that they do not" in warned(call)[1]
    assert "assumes" not in warned(trend.table)[1]
    assert "assumes the same pattern over time in every area" in trend.definition
    within = ageing.estimate(by=["zone", "area"]).relative()
    assert "all areas together in the same zone" in within.definition
    spans = ageing.estimate("cases", []).contrast("time", "2020..", 2019)
    assert "5 periods against those of 1" in warned(spans.table)[1]


def test_an_area_with_nothing_but_structural_zeros_is_named():
    table, i, _ = grid(area=AREAS, time=YEARS)
    table = with_counts(table.assign(expected=30.0), 30 * (i > 1))
    fit = fitted(replace(ADDITIVE, family="zero-inflated-poisson"), table)
    assert f"Every count of {AREAS[0]}, {AREAS[1]} is" in warned(fit.estimate("cases").table)[1]


def test_a_trend_or_a_contrast_that_the_seasons_make_is_cautioned():
    quarters = pd.period_range("2021Q1", periods=8, freq="Q").astype(str)
    table, _, t = grid(area=AREAS, time=quarters)
    fit = fitted(ADDITIVE, with_counts(table.assign(expected=200.0), 200 * 1.2 ** (t % 4)))
    risk = fit.estimate(by=[])
    assert "The seasons move this trend" in warned(risk.trend().table)[1]
    assert "parts of the year" in warned(risk.contrast("time", "2022Q4", "2021Q1").table)[1]
    assert "seasons" in warned(fit.estimate(by=[], where={"time": 2021}).trend().table)[1]
    table, text = warned(risk.contrast("time", 2022, 2021).table)
    assert table["mean"][0] == pytest.approx(1, abs=0.04) and "season" not in text


def test_periods_that_overlap_are_cautioned():
    table, _, _ = grid(area=AREAS, time=["2015-2017", "2016-2018", "2017-2019"])
    fit = fitted(ADDITIVE, with_counts(table.assign(expected=50.0), np.full(len(table), 50)))
    assert "intervals are too narrow" in warned(fit.risks)[1]


def test_a_structural_zero_is_in_no_list_of_high_areas(tmp_path):
    table = pd.DataFrame({"area": AREAS, "expected": 50.0})
    closed = np.isin(np.arange(16), [1, 7, 11, 14])
    table = with_counts(table, 50 * np.exp(0.5 * (np.arange(16) % 4)) * ~closed)
    fit = fitted(mm.Model(family="zero-inflated-poisson"), table)
    risks = fit.risks()
    np.testing.assert_allclose(risks["p_structural_zero"], closed, atol=1e-3)
    assert risks["p_exceed"][closed].max() > 0.9
    for listed in (fit.hotspots(), fit.estimate("smr").hotspots(), fit.ranks().dropna()):
        assert len(listed) and not set(listed["area"]) & set(table["area"][closed])
    n_high = int(((risks["p_exceed"] > 0.9) & ~closed).sum())
    sentence = main_findings(fit, tmp_path)[0]
    assert sentence.startswith(f"{n_high} of 12 areas") and "structural: 4 areas" in sentence
