"""Figures and reports say what is so of ages, further terms and the newer families."""

import re
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import mmodels_pymc as mm
from mmodels_pymc.report import charts
from mmodels_pymc.report.findings import findings
from tests.support.drawn import assert_coloured, bars
from tests.support.new_fits import (
    AGES,
    AREAS,
    SQUARES,
    grid,
    loaded,
    of_one_area,
    with_ages,
    with_missed_cases,
    with_terms,
)
from tests.support.simulated_answers import page, section

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cache
def report(make):
    with TemporaryDirectory() as folder:
        return re.sub(r"(?s)<(script|style).*?</\1>", "", page(make(), Path(folder)))


def said(fit, kind):
    return [finding.text for finding in findings(fit) if finding.kind == kind]


def layer_names(text):
    return re.findall("<dt>(.*?)</dt>", section(text, "The atlas"))


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (with_terms, "seasonal smooth[km/h] group[region] varying[z] varying[z:time] step"),
        (with_ages, "age interaction[area:age]"),
        (with_missed_cases, "zero reporting"),
        (of_one_area, "age interaction"),
    ],
)
def test_each_further_term_has_a_figure(make, names):
    text = section(report(make), "Further terms")
    assert re.findall("<h4>(.*?)</h4>", text) == names.split()
    assert text.count("<figure") == len(names.split())


def test_a_curve_is_drawn_as_it_is_tabulated():
    fit = with_terms()
    table = fit.effect("km/h").query("outcome == @fit.data.outcomes[0]")
    line = fit.plot.effect("km/h").axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata(), table[["km/h", "mean"]])


def test_a_u_shape_is_not_called_no_association():
    *lines, curve = said(with_terms(), "covariate")
    assert "km/h" not in " ".join(lines) and "No one slope describes km/h" in curve
    assert "z, a (on average)" in lines[0]
    labels = [x.get_text() for x in with_terms().plot.coefficients().axes[0].get_yticklabels()]
    assert "km/h, a (straight part of its curve)" in labels


def test_a_straight_trend_beside_a_season_is_a_finding():
    trends = {text[0]: text for text in said(with_terms(), "trend")}
    assert all("like seasons" in text and "region" in text for text in trends.values())
    assert "town" in trends["b"] and "town" not in trends["a"]
    assert all("the level of all areas" in text for text in said(with_terms(), "high risk"))


def test_an_old_area_is_not_a_high_risk_one():
    crude = with_ages().aggregate("area").query("outcome == 'b'").set_index("area")["mean"]
    assert crude.idxmax() == "A0" and crude.idxmin() == "A8"
    for text in said(with_ages(), "high risk"):
        assert "what the age groups’ own proportions would give in 2003 (all ages)" in text
        assert "The highest estimate is for A8" in text


def test_a_binomial_report_speaks_of_proportions_and_odds():
    text = report(with_ages)
    assert not re.findall(r"(?i)\brates?\b|expected risk|relative risk", text)
    assert "Odds ratios" in text and "Associated with higher odds" in text


def test_maps_show_all_ages_or_one():
    fit = with_ages()
    assert "all ages" in fit.plot.risks().axes[-1].get_ylabel()
    label = fit.plot.exceedance(age="60+").axes[-1].get_ylabel()
    assert label == "P(proportion > overall proportion)\n(age 60+)"
    own = fit.risks().query("area == 'A8' and age == '60+' and outcome == @fit.data.outcomes[0]")
    line = fit.plot.risk_trends("A8", age="60+").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(line, own["mean"] / fit.data.reference[3, 0])
    names = layer_names(report(with_ages))
    assert names == ["Proportion, adjusted for age", "Proportion by age group"]
    assert fit.plot.interaction() and fit.plot.spatial() and fit.plot.interaction_trends("A1")
    assert fit.plot.moran() and fit.plot.moran(residuals=True)
    assert len(fit.to_geodataframe()) == fit.data.lower.size
    with pytest.raises(mm.InputError, match="Unknown age group"):
        fit.plot.risks(age="70+")
    with pytest.raises(mm.InputError, match="no age groups"):
        with_terms().plot.risks(age="60+")


def test_one_area_has_no_maps_and_no_high_risk_areas(tmp_path):
    text = report(of_one_area)
    assert "1 area, 4 age groups" in text
    assert "level-map" not in text and "level-lists" not in text and "of 1 areas" not in text
    with pytest.raises(mm.InputError, match="between time and age"):
        of_one_area().plot.interaction()
    of_one_area().write(tmp_path)
    assert list(pd.read_csv(tmp_path / "risks.csv"))[:3] == ["time", "age", "outcome"]


def test_an_under_reported_report_gives_both_risks_and_blames_the_prior():
    fit, text = with_missed_cases(), report(with_missed_cases)
    assert "the level of reporting rests on its prior" in section(text, "Main findings")
    assert layer_names(text) == ["True risk", "Recorded risk"]
    first = re.search(r"unrecorded cases</td><td>([\d,.]+)", section(text, "True and recorded"))[1]
    table = fit.aggregate("time", "unrecorded").query("time < 2007")
    total = table.groupby("outcome")["mean"].sum()[fit.data.outcomes[0]]
    assert float(first.replace(",", "")) == pytest.approx(total, rel=1e-3)
    assert all("the level of all areas" in text for text in said(fit, "high risk"))


def test_a_zero_inflated_fit_says_what_the_risk_is_and_cautions_a_shared_covariate():
    assert "(1 − π)·exp(η)" in section(report(with_missed_cases), "Main findings")
    with pytest.warns(UserWarning, match="both the risk and the zero probability have x"):
        with_missed_cases().rate_ratios()


@cache
def with_cohorts_a_named_map_and_three_axes():
    table, i, t, a, _ = grid(area=AREAS, time=range(2001, 2006), age=AGES, outcome=["a", "b"])
    rates = 200 * np.exp(0.3 * a + 0.05 * t + 0.3 * np.sin(i))
    table = table.assign(observed=np.random.default_rng(0).poisson(rates), population=1e5)
    crossed = mm.Interaction("I", between=("area", "time", "age"))
    terms = [mm.Cohort("rw1"), mm.BYM2(name="shared")]
    model = mm.Model("iid", "rw1", crossed, terms=terms)
    return loaded(model, mm.read_data(table, SQUARES, age="age"))


@pytest.mark.slow
def test_cohorts_a_named_map_and_three_axes_are_drawn_and_reported():
    fit = (make := with_cohorts_a_named_map_and_three_axes)()
    text = section(report(make), "Further terms")
    assert {"cohort", "shared", "interaction"} <= set(re.findall("<h4>(.*?)</h4>", text))
    assert not any("typical area" in sentence for sentence in said(fit, "trend"))
    curve = fit.plot.effect("cohort").axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(
        curve, fit.effect("cohort").query("outcome == 'a'")[["cohort", "mean"]]
    )
    for name, rows in (("shared", "mean > 0"), ("interaction", "time == 2005 and age == '0-19'")):
        figure, table = fit.plot.effect(name), fit.effect(name).query(f"outcome == 'a' and {rows}")
        assert_coloured(figure.axes[0], bars(figure)[0], table["mean"])


def test_a_correlation_beside_a_shared_map_is_said_to_be_of_the_rest():
    table, i, j = grid(area=AREAS, outcome=["a", "b"])
    rng = np.random.default_rng(0)
    eta = 0.2 * i + rng.normal(0, 0.2, len(AREAS))[i] * (1 - 2 * j)
    table = table.assign(observed=rng.poisson(3000 * np.exp(eta)), expected=3000)
    model = mm.Model("iid", terms=[mm.ICAR(rank=1, name="shared")])
    first, second = said(loaded(model, mm.read_data(table, SQUARES)), "correlation")
    assert "the spatial patterns, apart from the shared term," in first
    assert "share the patterns of the shared term" in second


def test_the_typical_trend_has_every_term_in_time():
    table, _, t = grid(area=AREAS, time=range(2001, 2011))
    counts = np.random.default_rng(0).poisson(500 * np.exp(0.1 * t))
    model = mm.Model("none", "iid", "none", terms=[mm.RW1(name="common")])
    fit = loaded(model, mm.read_data(table.assign(observed=counts, expected=500), SQUARES))
    trend = charts.charts(fit)["trends"].table["median"]
    assert trend.iloc[-1] / trend.iloc[0] == pytest.approx(np.exp(0.9), rel=0.05)
    assert set(charts.further_terms(fit)) == {"temporal", "common"}
