"""Each term's table has the right keys and values, on a loaded fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import mmodels_pymc as mm
from tests.conftest import quick
from tests.support.new_fits import (
    AGES,
    AREAS,
    SQUARES,
    draws,
    grid,
    of_one_area,
    with_ages,
    with_missed_cases,
    with_terms,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NUMBERS = ["mean", "sd", "lower", "upper", "p_exceed", "median"]


@pytest.mark.slow
def test_a_season_starts_in_january_whenever_the_data_do():
    table = with_terms().effect("seasonal")
    assert list(table) == ["season", "outcome", *NUMBERS]
    truth = np.exp(0.4 * np.cos(2 * np.pi * (table["season"] - 7) / 12))
    np.testing.assert_allclose(table["mean"], truth, rtol=0.08)


def test_a_smooth_is_in_the_units_of_its_column():
    table = with_terms().effect("km/h").query("outcome == 'a'")
    assert table["km/h"].tolist() == list(range(10, 31))
    bend = 0.005 * (table["km/h"] - 20) ** 2
    np.testing.assert_allclose(table["mean"], np.exp(bend - bend.mean()), rtol=0.06)


def test_the_effects_and_the_coefficients_add_up_to_the_risks():
    """Means of logarithms add, and with so many cases the log of a median is close to one."""
    fit = with_terms()
    rows = fit.data.to_frame().assign(risk=draws(fit, "log_risk").mean(axis=0).ravel())
    rows = rows.dropna().assign(season=lambda x: x["time"].str[5:].astype(int))
    rows["region"] = rows["area"].map(dict(zip(AREAS, "nnnmmmsss", strict=True)))

    def log(name):
        table = fit.effect(name)
        return np.log(rows.merge(table, "left", list(table)[:-6])["median"].to_numpy())

    beta = fit.summary().set_index("parameter")["mean"]
    slope = log("varying[z]") + log("varying[z:time]")
    slope -= beta[[f"beta[z, {outcome}]" for outcome in rows["outcome"]]].to_numpy()
    total = sum(map(log, ["seasonal", "smooth[km/h]", "region", "temporal", "step"]))
    total += slope * (rows["z"] - rows["z"].mean())
    total += beta["beta[town, b]"] * rows["town"] * (rows["outcome"] == "b")
    assert (rows["risk"] - total).groupby(rows["outcome"]).std().max() < 0.006


def test_a_varying_coefficient_is_per_unit():
    table = with_terms().effect("varying[z]").query("outcome == 'b'")
    np.testing.assert_allclose(np.log(table["mean"]), 0.1 + 0.02 * np.arange(-4, 5), atol=0.025)


def test_a_name_that_is_ambiguous_or_unknown_gets_the_choices():
    with pytest.raises(mm.InputError, match=r"varying\[z\], varying\[z:time\]"):
        with_terms().effect("z")
    with pytest.raises(mm.InputError, match=r"Choose from: temporal, seasonal, smooth\[km/h\]"):
        with_terms().effect("reporting")


@pytest.mark.slow
def test_an_interaction_goes_by_its_axes_in_either_order():
    fit = with_ages()
    table = fit.effect("age:area")
    pd.testing.assert_frame_equal(table, fit.effect("area:age"))
    assert list(table) == ["area", "age", "outcome", *NUMBERS]
    ratios = np.exp(draws(fit, "interaction[area:age]"))
    np.testing.assert_allclose(table["mean"], ratios.mean(axis=0).ravel(), rtol=1e-6)
    pd.testing.assert_frame_equal(fit.effect("time:area", 0.5), fit.interaction(0.5))
    pd.testing.assert_frame_equal(fit.effect("spatial"), fit.spatial())
    assert list(of_one_area().effect("age:time"))[:3] == ["time", "age", "outcome"]


def test_the_effect_of_age_is_on_the_odds():
    table = with_ages().effect("age").query("outcome == 'b'")
    assert table["age"].tolist() == AGES
    np.testing.assert_allclose(np.diff(np.log(table["median"])), 0.8, atol=0.15)


@pytest.mark.parametrize(("name", "keys"), [("reporting", ["area"]), ("zero", ["area", "time"])])
def test_a_probability_has_a_row_for_each_area(name, keys):
    table, logits = with_missed_cases().effect(name), draws(with_missed_cases(), f"logit_{name}")
    assert list(table) == [*keys, "outcome", "mean", "sd", "lower", "upper", "median"]
    np.testing.assert_allclose(table["mean"], expit(logits).mean(axis=0).ravel(), rtol=1e-6)


@pytest.mark.parametrize("fit", [with_ages, with_missed_cases])
def test_the_derived_interaction_keeps_its_constraint(fit):
    delta = draws(fit(), "interaction")[:, :, :6]
    assert delta.std() > 1e-3 and abs(delta.sum(axis=2)).max() < 1e-4


def test_a_covariate_of_one_outcome_has_one_marginal_effect():
    fit = with_terms()
    table = fit.marginal_effects().set_index("parameter")
    assert table.index.tolist() == fit.rate_ratios()["parameter"].tolist()
    assert "beta[town, a]" not in table.index
    labels = fit.tree["posterior"]["covariate"].values.tolist()
    b, beta = fit.data.outcomes.index("b"), draws(fit, "beta")[:, labels.index("town, b")]
    share = fit.data.covariates["town"][:, :24, b].mean()
    without = np.exp(draws(fit, "log_risk_at_means")[:, b] - beta * share)
    assert table["mean"]["beta[town, b]"] == pytest.approx(np.mean(without * np.expm1(beta)))


def test_a_marginal_effect_on_a_proportion_has_the_slope_of_the_logistic():
    fit = with_ages()
    p = expit(logit(np.exp(draws(fit, "log_risk_at_means")))[:, None] + draws(fit, "age_term"))
    trials = np.sum(fit.data.population, axis=(0, 1), where=fit.data.in_likelihood)
    over_ages = (p * (1 - p) * trials).sum(axis=1) / trials.sum(axis=0)
    slopes = (draws(fit, "beta") * over_ages).mean(axis=0)
    np.testing.assert_allclose(fit.marginal_effects()["mean"], slopes, rtol=1e-6)


@pytest.mark.slow_except("age term")
@pytest.mark.parametrize(
    "options", [{}, {"age": "none", "terms": [mm.Group("band")]}], ids=["age term", "group"]
)
def test_a_marginal_effect_is_averaged_over_the_populations_ages(options):
    table, i, a = grid(area=AREAS, age=AGES)
    table = table.assign(x=(i - 4) / 3, band=table["age"], population=4e6 / (1 + 2 * a))
    cases = table["population"] * np.array([2e-5, 1e-4, 2e-3, 3e-2])[a]
    table["observed"] = np.random.default_rng(0).poisson(cases * np.exp(0.1 * table["x"]))
    fit = quick(mm.Model("none", covariates="x", **options), mm.read_data(table, age="age"))
    truth = 0.1 * cases.sum() / table["population"].sum()
    assert fit.marginal_effects()["mean"].item() == pytest.approx(truth, rel=0.08)


def test_a_group_is_set_against_the_groups_average():
    table = with_terms().effect("region").query("outcome == 'a'").set_index("region")
    truth = np.exp(0.2 * (table.index == "n") - 0.2 / 3)
    np.testing.assert_allclose(table[["lower", "upper"]].T, [truth, truth], rtol=0.05)


def test_a_main_effect_that_is_not_centred_is_set_against_the_average_of_areas_with_counts():
    table = pd.DataFrame({"area": list("abcd"), "observed": [5000, 10_000, 20_000, None]})
    data = mm.read_data(table.assign(expected=8000.0))
    found = quick(mm.Model(mm.IID(centre=False)), data).effect("spatial")
    np.testing.assert_allclose(found[["lower", "upper"]][:3].T, [[0.5, 1, 2]] * 2, rtol=0.04)


@pytest.mark.slow_except("smooth")
@pytest.mark.parametrize(
    "terms",
    [
        [mm.Smooth("x", segments=4)],
        [mm.Varying("x")],
        [mm.Varying("x"), mm.Smooth("x", segments=4)],
    ],
    ids=["smooth", "varying", "both"],
)
def test_the_variability_of_a_column_includes_its_linear_part_once(terms):
    table, i, t = grid(area=AREAS, time=range(2011, 2019))
    rng = np.random.default_rng(0)
    table["x"], spatial = rng.uniform(2, 5, len(t)), 0.1 * (i - 4)
    table["observed"] = rng.poisson(1000 * np.exp(spatial + 0.4 * table["x"]))
    model = mm.Model("iid", "none", "none", terms=terms)
    fit = quick(model, mm.read_data(table.assign(expected=1000.0), SQUARES))
    shares, linear = fit.variability()["mean"], np.var(0.4 * table["x"])
    truth = linear / (linear + spatial.var())
    np.testing.assert_allclose(shares.iloc[[0, -1]], [1 - truth, truth], atol=0.015)


def test_every_m_model_has_its_correlations():
    assert with_ages().correlations()["parameter"].str.split("_").str[0].tolist() == [
        "spatial",
        "temporal",
        "age",
        "interaction",
    ]
    assert with_terms().correlations()["parameter"].str.startswith("seasonal").tolist() == [True]


def test_shrunk_correlations_are_footnoted_and_not_outweighed():
    fit = of_one_area()
    assert "outweighs" not in " ".join(fit.cautions)
    assert "The correlations (temporal, age) are shrunk" in repr(fit)
    random = replace(fit, model=mm.Model(interaction=fit.model.interaction).resolve(fit.data))
    assert "outweighs 4 age groups" in " ".join(random.cautions)
    assert "outweighs 6 periods" in " ".join(random.cautions)
