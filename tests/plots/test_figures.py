import re
import warnings
from dataclasses import replace
from datetime import date

import geopandas
import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.plots import style
from tests.conftest import ROOT, quick, short_run
from tests.support.drawn import assert_fits, close_figures  # noqa: F401
from validation.small_maps import grid_pairs, small_study


@pytest.fixture(scope="module")
def saved():
    return mm.load(ROOT / "tests" / "saved" / "format_1.nc")


@pytest.mark.parametrize(
    "name",
    [
        "risks",
        "exceedance",
        "spatial",
        "spatial_exceedance",
        "interaction",
        "temporal",
        "risk_trends",
        "interaction_trends",
        "correlations",
        "coefficients",
        "mixing",
        "observed_against_predicted",
        "moran",
        "residuals",
    ],
)
def test_every_figure_draws_with_nothing_clipped(name, saved):
    figure = getattr(saved.plot, name)(*[["Bern", "Cork"]] * name.endswith("_trends"))
    assert_fits(figure)


def test_risk_maps_share_a_log_scale_centred_on_one(demo):
    *panels, bar = demo.plot.risks("disease_b", [2015, 2024]).axes
    assert bar.get_yscale() == "log" and np.prod(bar.get_ylim()) == pytest.approx(1)
    risks = demo.risks().query("outcome == 'disease_b' and time == 2024")["mean"].to_numpy()
    along = np.log(risks / bar.get_ylim()[0]) / np.log(bar.get_ylim()[1] ** 2)
    np.testing.assert_allclose(
        panels[1].collections[0].get_facecolor(), style.RISK_COLOURS(along), atol=0.02
    )
    with pytest.raises(mm.InputError, match="Unknown period '1999'"):
        demo.plot.risks(time=1999)


@pytest.mark.parametrize("spread", [1.02, 1.5, 1.6, 1.95, 3, 8, 1e3, 1e9])
@pytest.mark.parametrize("centre", [1, 93])
def test_a_scale_always_has_a_few_ticks(centre, spread):
    assert 3 <= len(style.round_ticks(centre / spread, centre * spread)) <= 7


@pytest.mark.parametrize("time", ["2002-07-01", date(2002, 7, 1), pd.Timestamp("2002-07-01")])
def test_a_period_is_chosen_as_the_table_gave_it(time, saved):
    periods = tuple(f"{year}-07-01" for year in saved.data.periods)
    dated = replace(saved, data=replace(saved.data, periods=periods))
    assert dated.plot.risks("theft", time).axes[0].get_title() == "2002-07-01"


def test_a_cell_without_an_estimate_is_hatched(saved):
    figure = saved.plot.risks("theft", 2001)
    assert figure.axes[0].collections[1].get_hatch()
    assert figure.legends[0].get_texts()[0].get_text() == "No estimate"


@short_run
def test_coefficients_are_drawn_per_standard_deviation_or_per_category():
    table = small_study(n_periods=1).to_frame()
    table["kind"] = np.where(table["w"] > 0, "town", "country")
    table.loc[0, "observed"] = pd.NA
    covariates = mm.Covariates(["x", "kind"], by_outcome=True)
    fit = quick(mm.Model("none", covariates=covariates), mm.read_data(table))
    beta = fit.tree["posterior"]["beta"].to_numpy()
    for standardised, step in ((True, table["x"][1:].std(ddof=0)), (False, 1)):
        drawn = fit.plot.coefficients(standardised).axes[0].lines[-1].get_xdata()
        wanted = np.exp(beta * [[step], [1]]).mean(axis=(0, 1)).ravel()
        np.testing.assert_allclose(drawn, wanted)


def test_the_comparison_figure(saved):
    assert len(mm.plot_comparison({"a": saved, "b": saved}).axes[0].get_yticklabels()) == 2


def test_results_for_a_gis(demo, tmp_path):
    demo.to_geopackage(tmp_path / "risks.gpkg")
    layer = geopandas.read_file(tmp_path / "risks.gpkg", layer="risks")
    np.testing.assert_allclose(layer["mean"], demo.risks()["mean"])
    assert layer.geometry.iloc[-1].equals(demo.data.geometry["D60"]) and layer.crs == 4326


@short_run
def test_a_report_without_polygons_has_all_but_the_maps(tmp_path):
    fit = quick(mm.Model(), small_study())
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'id="level-map"' not in page and "<h3>Trends" in page and 'id="level-lists"' in page
    with pytest.raises(mm.InputError, match="no polygons"):
        fit.plot.risks()


@short_run
def test_residuals_labels_and_digits_of_a_negative_binomial_regression(tmp_path):
    table = small_study(n_periods=2).to_frame().drop(columns="expected")
    table = table.assign(
        population=1000, income=1e5 * table["x"], kind=np.where(table["w"] > 0, "town", "country")
    )
    model = mm.Model("lcar", "none", "none", covariates="income,kind", family="negative-binomial")
    fit = quick(model, mm.read_data(table, grid_pairs(3, 4)))
    title = fit.plot.moran(fit.data.periods[0], residuals=True).axes[0].get_title()
    assert title.endswith(f"= {fit.residual_autocorrelation()['moran_i'][0]:.2f}")
    drawn = fit.plot.moran(fit.data.periods[0], residuals=True).axes[0].collections[0].get_offsets()
    risks, tau = fit.risks(), float(fit.tree["posterior"]["dispersion"].median())
    mean = (risks["mean"] * risks["expected"]).to_numpy().reshape(fit.data.shape)
    wanted = (fit.data.observed - mean) / np.sqrt(mean + mean**2 / tau)
    np.testing.assert_allclose(drawn[:, 0], wanted[:, 0, 0])
    assert "category against its reference" in fit.plot.coefficients().axes[0].get_xlabel()
    assert "columns pooled" in fit.plot.mixing().axes[0].get_xlabel()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    row = re.search(r"beta\[income\]</td>(.*)", page)[1]
    middle, _, lower, upper, _ = map(float, re.findall("<td>(.*?)</td>", row))
    assert lower < middle < upper
    assert "the population times the rate over all areas and periods" in page


def test_mixing_is_drawn_for_any_term_that_has_it():
    def drawn(fit, **which):
        (ax,) = fit.plot.mixing(**which).axes
        return ax.get_xlabel(), ax.get_xlim(), ax.patches[0].get_data()

    narrow = mm.Prior("Uniform", lower=0.5, upper=0.9)
    terms = [mm.LCAR(name="broad"), mm.BYM2(name="local", mixing=narrow)]
    model = mm.Model("none", "none", "none", terms=terms)
    with warnings.catch_warnings(action="ignore"):
        fit = quick(model, small_study(n_periods=2, n_outcomes=1), method="laplace")
    for name, limits in {"broad": (0, 1), "local": (0.5, 0.9)}.items():
        label, shown, (heights, edges, _) = drawn(fit, name=name)
        assert f"of {name}" in label
        assert shown == pytest.approx(limits)
        wanted = np.histogram(fit.tree["posterior"][f"{name}_mixing"], edges, density=True)[0]
        np.testing.assert_allclose(heights, wanted)
    with pytest.raises(mm.InputError, match="Several terms have a mixing parameter: broad, local"):
        fit.plot.mixing()

    fit = mm.load(ROOT / "tests" / "saved" / "format_2_terms.nc")
    assert "of interaction" in drawn(fit, name="area:time")[0]
    with pytest.raises(mm.InputError, match=r"Choose from: .*interaction"):
        fit.plot.mixing(name="temporal")
