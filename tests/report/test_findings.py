"""Every sentence, caption and axis of the report is one that the numbers support."""

import re
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot

import mmodels_pymc as mm
from mmodels_pymc.report.findings import findings
from tests.support.simulated_answers import (
    AREAS,
    cells,
    fitted,
    main_findings,
    page,
    with_cases,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ADDITIVE = mm.Model("iid", "rw1", "none")
MONTHS = pd.period_range("2019-01", "2021-07", freq="M")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def the(word, sentences):
    (found,) = [sentence for sentence in sentences if word in sentence]
    return found


def test_a_trend_says_what_it_is_adjusted_for_and_gives_the_plain_change(tmp_path):
    table = cells(range(2001, 2007))
    table["x"] = table["t"] + np.random.default_rng(1).normal(size=len(table))
    table = with_cases(table, 0.1 * table["t"] - 0.2 * table["x"])
    fit = fitted(replace(ADDITIVE, covariates="x"), table)
    sentence = the("typical area", main_findings(fit, tmp_path))
    assert "In the typical area, adjusted for x, the risk rose" in sentence
    totals = table.groupby("time")["observed"].sum()
    fall = float(re.search(r": the overall risk fell by (\d+)%", sentence)[1])
    assert fall == pytest.approx(100 * (1 - totals[2006] / totals[2001]), abs=2)
    assert "adjusted" in fit.plot.temporal().get_supylabel()


@pytest.fixture(scope="module")
def seasonal():
    """From a January low to a July peak, with no trend and no area unlike another."""
    table = cells(MONTHS.astype(str))
    return fitted(ADDITIVE, with_cases(table, -0.4 * np.cos(2 * np.pi * table["t"] / 12)))


@pytest.mark.parametrize(
    "labels",
    [MONTHS.astype(str), MONTHS.strftime("%b %Y"), MONTHS.strftime("%Y-%m-15"), range(1, 32)],
    ids=["months", "named", "dated", "numbered"],
)
def test_a_season_is_neither_a_trend_nor_a_hot_spot(labels, seasonal, tmp_path):
    fit = replace(seasonal, data=replace(seasonal.data, periods=tuple(labels)))
    areas, trend = main_findings(fit, tmp_path)
    assert "0 of 16 areas" in areas
    assert "did not clearly change" in trend
    assert f"{labels[7]} to {labels[18]} and {labels[19]} to {labels[30]}" in trend


@pytest.mark.slow
@pytest.mark.parametrize(
    ("months", "listed"),
    [(["Jun"], False), (["Mar", "Jun", "Sep", "Dec"], False), (["Jun", "Jul", "Aug"], True)],
)
def test_periods_named_after_months_need_not_be_twelve_to_a_year(months, listed, tmp_path):
    labels = [f"{month} {year}" for year in (2019, 2020, 2021) for month in months]
    table = cells(labels)
    table = with_cases(table, np.log(1.2) * (table["t"] // len(months)))
    fit = fitted(ADDITIVE, table, period_order=labels if listed else None)
    trend = the("overall", main_findings(fit, tmp_path))
    assert float(re.search(r"rose by (\d+)%", trend)[1]) == pytest.approx(44, abs=8)


@pytest.mark.slow
def test_a_trend_is_found_under_the_seasons_but_not_within_one_year(tmp_path):
    table = cells(pd.period_range("2019Q1", "2021Q2", freq="Q").astype(str))
    table = with_cases(table, np.log(1.2) * table["t"] / 4 - 0.5 * (table["t"] % 4 == 1))
    trend = the("overall", main_findings(fitted(ADDITIVE, table), tmp_path))
    assert float(re.search(r"rose by (\d+)%", trend)[1]) == pytest.approx(20, abs=4)
    trend = the("trend", main_findings(fitted(ADDITIVE, table.query("t < 4")), tmp_path))
    assert "no season has counts in two years" in trend
    straight = fitted(mm.Model("iid", "linear", "I"), table)
    assert "the model has no seasons" in the("trend", main_findings(straight, tmp_path))


@pytest.fixture(scope="module")
def ragged():
    """One outcome stops early and one starts late. Area 3 is high, and area 15 has no rows."""
    table = cells(range(2001, 2009), ["early", "late"])
    table = with_cases(table, 0.1 * table["t"] + 0.6 * (table["i"] == 3))
    seen = np.where(table["j"], table["time"].between(2003, 2007), table["time"] <= 2005)
    table["observed"] = table["observed"].where(seen)
    boxes = [shapely.box(n % 4, n // 4, n % 4 + 1, n // 4 + 1) for n in range(16)]
    squares = geopandas.GeoDataFrame({"code": AREAS}, geometry=boxes, crs=3857)
    return fitted(ADDITIVE, table.query("i < 15"), squares)


def test_findings_keep_to_the_periods_and_areas_with_counts(ragged, tmp_path):
    early, late, early_trend, late_trend, *_ = main_findings(ragged, tmp_path)
    assert "15 of 15 areas very probably exceed the expected risk in 2005" in early
    assert "leaves out 1 area with no count" in early
    assert "in 2007" in late
    assert "from 2001 to 2005" in early_trend and "from 2003 to 2007" in late_trend
    text = page(ragged, tmp_path)
    assert "Some estimates from 2006 on are forecasts. There is no estimate for 1 area." in text


def test_a_rise_everywhere_is_told_from_a_hot_spot(ragged, tmp_path):
    sentence = main_findings(ragged, tmp_path)[0]
    level = float(re.search(r"together stand at ([\d.]+) times", sentence)[1])
    assert level == pytest.approx(np.exp(0.4) * (14 + np.exp(0.6)) / 15, abs=0.05)
    assert "and 1 very probably exceed that" in sentence
    assert "is for A00003" in sentence and "is the highest is over 0.99" in sentence


def test_figures_mark_what_is_predicted(ragged):
    figure = ragged.plot.risks("late", [2001, 2005, 2008])
    titles = [ax.get_title() for ax in figure.axes[:3]]
    assert titles == ["2001 (no counts)", "2005", "2008 (forecast)"]
    assert figure.axes[1].collections[-1].get_hatch()
    solid = ragged.plot.temporal().axes[0].lines[0].get_ydata()
    assert np.isnan(solid).tolist() == [False] * 5 + [True] * 3


def test_people_are_shown_the_names_of_areas(ragged, tmp_path):
    named = replace(ragged, data=replace(ragged.data, names=tuple(f"Town {n}" for n in range(16))))
    text = page(named, tmp_path)
    assert "is for Town 3" in text and "A00003" not in text
    for area in ("Town 3", "A00003"):
        assert named.plot.risk_trends(area).axes[0].get_title() == "Town 3"


def test_an_assumed_correlation_is_no_finding(tmp_path):
    table = cells(outcomes=["a", "b"])
    fit = fitted(mm.Model(mm.IID(rank=1)), with_cases(table, 0.4 * np.sin(table["i"])))
    sentences = " ".join(main_findings(fit, tmp_path))
    assert "go together" not in sentences and "the model assumes" in sentences
    assert "(assumed)" in fit.plot.correlations().axes[0].get_yticklabels()[0].get_text()
    assert "the lower rank that the model assumes" in repr(fit)


def test_no_area_is_highest_where_the_model_makes_all_equal(tmp_path):
    (sentence,) = main_findings(fitted(mm.Model("none"), with_cases(cells(), 0.3)), tmp_path)
    assert "all areas the same risk" in sentence


def test_areas_that_share_the_highest_risk_are_not_ranked(tmp_path):
    table = cells()
    table = with_cases(table.assign(town=table["i"] < 4), 0.5 * (table["i"] < 4))
    fit = fitted(mm.Model("none", covariates="town"), table.astype({"town": int}))
    assert "is shared by 4 areas" in main_findings(fit, tmp_path)[0]


def test_the_rate_behind_the_expected_counts_is_stated_as_it_is(tmp_path):
    table = with_cases(cells(expected=np.geomspace(0.1, 40, 16))).assign(population=1e4)
    table["population"] *= table["expected"]
    hidden = table["observed"].astype(int).astype(str).mask(table["observed"] < 5, "<5")
    fit = fitted(mm.Model("none"), table.assign(observed=hidden).drop(columns="expected"))
    rate = 1e5 * fit.data.expected.sum() / fit.data.population.sum()
    assert f"over all areas and periods (y: {rate:.4g} per 100,000)" in page(fit, tmp_path)


def test_standardised_rates_are_called_so(tmp_path):
    young = with_cases(cells()).assign(age="young", population=np.linspace(1e5, 2e5, 16))
    table = pd.concat([young, young.assign(age="old", population=2e4)]).drop(columns="expected")
    fit = fitted(mm.Model("iid"), table, strata=["age"], rates=True)
    assert "(cases per person), indirectly standardised" in page(fit, tmp_path)


def test_both_outcomes_of_a_correlation_are_named_as_they_are_elsewhere(demo):
    subjects = {finding.text.split(":")[0] for finding in findings(demo) if finding.tested}
    assert subjects == {"disease A", "disease B", "disease A, disease B"}
