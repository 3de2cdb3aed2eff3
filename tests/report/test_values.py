"""Figures and reports of values with known variances. All data are simulated."""

import html
import io
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.report.findings import findings
from tests.support import drawn
from tests.support.drawn import assert_coloured, bars, close_figures  # noqa: F401
from tests.support.new_fits import AGES, AREAS, SQUARES, grid, loaded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
OF_COUNTS = r"(?i)\b(counts?|cases|expected (?!to)|risks?(?!\.csv)|rates?)\b"


def read(table, **options):
    return mm.read_data(table, SQUARES, value="y", standard_error="se", **options)


def survey():
    """Values about −1 in a and 5 in b. They fall by 0.2 a year, and A8 is 1.5 above the others."""
    table, i, t, j = grid(area=AREAS, time=range(2001, 2006), outcome=["a", "b"])
    rng = np.random.default_rng(0)
    table = table.assign(x=rng.normal(size=len(t)), se=rng.uniform(0.1, 0.3, len(t)))
    mean = 6 * j - 1 + 1.5 * (i == 8) - 0.2 * (t - 2) + 0.3 * table["x"]
    return table.assign(y=np.where((i == 1) & (t == 4), np.nan, rng.normal(mean, table["se"])))


@cache
def additive():
    return loaded(mm.Model("iid", "rw1", "I", covariates="x"), read(survey()))


@cache
def proportions():
    table, i = grid(area=AREAS)
    table = table.assign(y=expit(-1 + 0.1 * np.sin(i) + (i == 8)), se=0.02)
    return loaded(mm.Model("iid", family=mm.Gaussian(link="logit")), read(table))


@cache
def by_age():
    """Values rise with age. A0 is old and ordinary, and A8 is young and high."""
    table, i, a = grid(area=AREAS, age=AGES)
    table["population"] = np.where(((i == 0) & (a == 3)) | ((i == 8) & (a == 0)), 3000, 300)
    table = table.assign(y=np.random.default_rng(1).normal(a - 2 + 0.5 * (i == 8), 0.1), se=0.1)
    return loaded(mm.Model("iid"), read(table, age="age"))


def words_of(figure):
    figure.draw_without_rendering()
    return " ".join(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))


def test_values_are_mapped_on_a_linear_scale_about_their_mean():
    fit = additive()
    figure, table = fit.plot.risks(time=2002), fit.risks().query("time == 2002")
    for ax, bar, (name, own) in zip(
        figure.axes, bars(figure), table.groupby("outcome"), strict=False
    ):
        assert_coloured(ax, bar, own["mean"])
        assert (bar.ax.get_yscale(), bar.ax.get_ylabel()) == ("linear", "Value")
        mean = survey().groupby("outcome")["y"].mean()[name]
        assert np.mean(bar.ax.get_ylim()) == pytest.approx(mean, abs=0.1)


def test_terms_changes_and_coefficients_are_differences():
    fit = additive()
    for figure, table in (
        (fit.plot.spatial("a"), fit.spatial()),
        (fit.plot.change(2001, 2005, outcome="a"), fit.change(2001, 2005)),
    ):
        assert_coloured(figure.axes[0], bars(figure)[0], table.query("outcome == 'a'")["mean"])
        assert sum(bars(figure)[0].ax.get_ylim()) == pytest.approx(0)
    ax = fit.plot.coefficients(standardised=False).axes[0]
    assert ax.get_xscale() == "linear" and ax.get_xlabel().startswith("Difference per unit")
    assert drawn.rows(ax)[1][0, 1] == pytest.approx(0.3, abs=0.1)


def test_hot_spots_are_coloured_by_their_distance_above_the_mean():
    figure = additive().plot.hotspots(outcome="a", time=2003)
    (bar,) = bars(figure)
    assert bar.ax.get_ylabel() == "Value − overall mean"
    assert bar.ax.get_ylim()[0] == 0 and 0.5 < bar.ax.get_ylim()[1] < 2.5


def test_the_observed_values_are_drawn_as_means():
    data, means = read(survey()), survey().query("outcome == 'a'").groupby("time")["y"].mean()
    np.testing.assert_allclose(
        data.plot.rates("time", outcome="a").axes[0].lines[1].get_ydata(), means
    )
    future = pd.DataFrame({"time": [2006], "x": 0.0})
    ax = additive().plot.forecast(1, future).axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), means)
    ahead = additive().forecast(1, future).query("outcome == 'a'")["mean"].mean()
    assert ax.get_ylim()[0] < ax.lines[1].get_ydata()[0] == pytest.approx(ahead)


FIGURES = {
    "exceedance": lambda: additive().plot.exceedance(time=2005),
    "spatial_exceedance": lambda: additive().plot.spatial_exceedance(),
    "risk_trends": lambda: additive().plot.risk_trends(["A1", "A8"]),
    "effect": lambda: additive().plot.effect("temporal"),
    "aggregate": lambda: additive().plot.aggregate("area"),
    "ranks": lambda: additive().plot.ranks(2),
    "surprises": lambda: additive().plot.surprises(5),
    "residuals": lambda: additive().plot.residuals(time=2005),
    "fitted": lambda: additive().plot.observed_against_predicted(),
    "moran": lambda: additive().plot.moran(),
    "proportions": lambda: proportions().plot.risks(),
    "ages": lambda: by_age().plot.exceedance(),
}


@pytest.mark.parametrize("name", FIGURES)
def test_no_figure_speaks_of_counts(name):
    assert re.findall(OF_COUNTS, words_of(FIGURES[name]())) == []


def test_figures_of_counts_are_refused_by_name():
    plot = read(survey()).plot
    for name in ("counts", "ratios"):
        with pytest.raises(mm.InputError, match=f"data.plot.{name} is for counts"):
            getattr(plot, name)()
    with pytest.raises(mm.InputError, match="risks=True"):
        additive().plot.observed_against_predicted(risks=True)


def test_findings_are_differences_in_the_unit_of_the_values():
    areas, _, trend, *_ = (finding.text for finding in findings(additive()))
    assert float(re.search(r"for A8, at ([\d.]+) above the overall mean", areas)[1]) > 0.3
    assert re.search(r"together stand at [\d.]+ below the overall mean", areas)
    assert re.search(r"overall value.* fell by [\d.]+ from 2001 to 2005", trend)
    assert re.search(r"for A8, at [\d.]+ times the overall mean", findings(proportions())[0].text)


def test_an_old_area_is_not_a_high_one():
    crude = by_age().aggregate("area").set_index("area")["mean"]
    assert crude.idxmax() == "A0" and crude.idxmin() == "A8"
    text = findings(by_age())[0].text
    assert text.startswith("1 of 9 areas") and "is the highest is over 0.99" in text
    assert float(re.search(r"A8, at ([\d.]+) above", text)[1]) == pytest.approx(0.45, abs=0.15)


@pytest.mark.parametrize("make", [additive, proportions, by_age])
def test_no_report_speaks_of_counts(make, tmp_path):
    make().write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    text = html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page))
    text = text[: text.index("References")]
    assert re.findall(OF_COUNTS, text) == []


@pytest.mark.slow
def test_the_commands_fit_and_compare_values(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    survey().to_csv("survey.csv", index=False)
    flags = "--value y --standard-error se --spatial iid --interaction none --seed 1 --out fit"
    flags += " --title Survey --description Simulated."
    assert main(["fit", "survey.csv", *flags.split()]) in (0, 3)
    page = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    assert "<h1>Survey</h1>" in page and ">Simulated.</p>" in page
    capsys.readouterr()
    assert main(["estimate", "fit", "risk", "--by=", "--contrast", "time", "2005", "2001"]) in (
        0,
        3,
    )
    assert (pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"] < 0).all()
