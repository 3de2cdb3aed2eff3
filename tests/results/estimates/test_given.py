"""Risks at given covariates, against direct calculations from the draws and against the truth."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from tests.support.drawn import assert_fits, close_figures  # noqa: F401
from tests.support.new_fits import (
    AREAS,
    SQUARES,
    draws,
    grid,
    loaded,
    with_ages,
    with_missed_cases,
    with_terms,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cells(fit, measure="risk", **given):
    """An estimate of every cell, as (sample, *cells)."""
    axes = ["area", "time", "age"][: len(fit.data.shape) - 1]
    found = fit.estimate(measure, axes, given=given or None).draws.to_numpy()
    return found.reshape(-1, *fit.data.shape)


def said(estimate):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate.table()
    return " ".join(str(each.message) for each in caught)


def polluted():
    """The rate rises by a factor of e^0.05 with each unit of pm10, and is 1.5 times in a mine."""
    table, _, _ = grid(area=AREAS, time=range(2016, 2022))
    rng = np.random.default_rng(0)
    table["pm10"] = rng.uniform(10, 20, len(table))
    table["land"] = rng.choice(["farm", "mine", "town"], len(table))
    table["w"] = rng.normal(size=len(table))
    table["mean"] = (
        300 * np.exp(0.05 * (table["pm10"] - 10)) * (1 + 0.5 * (table["land"] == "mine"))
    )
    return table.assign(observed=rng.poisson(table["mean"]), population=1e5)


@cache
def pollution():
    model = mm.Model("iid", "none", "none", covariates=["pm10", "land"])
    return loaded(model, mm.read_data(polluted().drop(columns="mean"), SQUARES))


def test_the_attributable_cases_and_their_fraction_are_the_planted_ones():
    table, fit = polluted(), pollution()
    true = (table["mean"] * -np.expm1(-0.05 * (table["pm10"] - 10))).sum()
    for measure, truth in (("", true), ("-fraction", true / table["mean"].sum())):
        estimate = fit.estimate(f"attributable{measure}", [], given={"PM10": 10})
        (row,) = estimate.table().to_dict("records")
        assert row["lower"] < truth < row["upper"] and row["sd"] < truth / 10
        assert row["p_exceed"] == 1 and np.isnan(row["raw"])
        assert "pm10 at 10" in estimate.definition and "association" in estimate.definition
        assert "held out" not in estimate.definition and "Counts drawn" not in said(estimate)


def test_numbers_levels_and_functions_move_the_risk_by_their_coefficients():
    fit = pollution()
    pm10, land = (fit.data.covariates[name] for name in ("pm10", "land"))
    slope, mine, town = draws(fit, "beta").T[..., None, None, None]
    change = slope * (np.minimum(pm10, 15) - pm10)
    change += town - mine * (land == "mine") - town * (land == "town")
    given = {"pm10": lambda x: x.clip(upper=15), "land": "town"}
    own, other = cells(fit, "cases"), cells(fit, "cases", **given)
    np.testing.assert_allclose(other, own * np.exp(change), rtol=1e-6)
    np.testing.assert_allclose(cells(fit, "attributable", **given), own - other, atol=1e-9)
    fraction = fit.estimate("attributable-fraction", "area", given=given)
    direct = 1 - other.sum(axis=2) / own.sum(axis=2)
    np.testing.assert_allclose(fraction.draws.to_numpy().reshape(direct.shape), direct)
    ranks = (-direct).argsort(axis=1).argsort(axis=1) + 1
    np.testing.assert_allclose(fraction.ranks()["mean"], ranks.mean(axis=0).ravel())
    assert_fits(fraction.plot())


def test_a_cell_whose_covariate_stays_has_no_attributable_case_and_is_no_hot_spot():
    fit = pollution()
    estimate = fit.estimate("attributable", given={"land": lambda x: x.replace("mine", "farm")})
    is_mine = (fit.data.covariates["land"] == "mine").ravel()
    assert (estimate.table().loc[~is_mine, ["lower", "upper", "p_exceed"]] == 0).all(axis=None)
    assert len(estimate.hotspots()) == is_mine.sum()


def by_outcome(table, key):
    """The means of the table of an effect, as (level, outcome)."""
    return table.pivot(index=key, columns="outcome", values="mean")[["b", "a"]]


def test_a_smooth_follows_its_own_curve_and_goes_on_as_a_line():
    fit = with_terms()
    speed, curve = fit.data.covariates["km/h"], by_outcome(fit.effect("km/h"), "km/h")
    ratios = cells(fit, **{"km/h": 20}) / cells(fit)
    for j, factors in enumerate(curve.T.to_dict("records")):
        for level, factor in factors.items():
            own = ratios[..., j][:, speed[..., j] == level]
            np.testing.assert_allclose(own, own[:, :1].repeat(own.shape[1], 1), rtol=1e-5)
            assert np.median(own) == pytest.approx(factors[20] / factor, rel=0.01)
    assert np.median(ratios[:, speed == 30]) == pytest.approx(np.exp(-0.5), rel=0.1)
    near, middle, far = (np.log(cells(fit, **{"km/h": x})) for x in (30, 35, 40))
    np.testing.assert_allclose(far - middle, middle - near, atol=1e-5)


def test_varying_coefficients_groups_and_covariates_of_one_outcome_follow():
    fit = with_terms()
    means = {x: np.log(cells(fit, z=lambda z, x=x: z + x)) for x in (0, 1)}
    slopes = means[1] - means[0]
    of_area = by_outcome(fit.effect("varying[z]"), "area").loc[AREAS].to_numpy()
    np.testing.assert_allclose(np.exp(slopes[:, :, :24].mean(2)).mean(0), of_area, rtol=2e-3)
    assert slopes[:, 8].mean() - slopes[:, 0].mean() == pytest.approx(0.16, abs=0.03)

    north = np.log(cells(fit, region="n") / cells(fit))
    (variable,) = (x for x in fit.tree["posterior"] if str(x).startswith("group"))
    middle, own, south = draws(fit, variable).transpose(1, 0, 2)
    for areas, change in zip((0, 3, 6), (0 * own, own - middle, own - south), strict=True):
        np.testing.assert_allclose(north[:, areas, 5], change, atol=1e-5)

    town = cells(fit, town=1) / cells(fit, town=0)
    assert town[..., 0].mean() == pytest.approx(2, rel=0.05) and (town[..., 1] == 1).all()


def test_a_forecast_at_given_covariates_has_its_sampling_noise():
    fit = with_terms()
    counts, mean = cells(fit, "cases", town=1)[:, :, 24:], 50 * cells(fit, town=1)[:, :, 24:]
    assert (counts == counts.round()).all()
    assert np.mean((counts - mean) ** 2 / mean) == pytest.approx(1, abs=0.1)


def test_a_proportion_moves_on_the_logit_scale_and_is_standardised():
    fit = with_ages()
    beta = draws(fit, "beta").reshape(-1, 1, 1, 1, 1)
    direct = expit(logit(cells(fit)) + beta * (1 - fit.data.covariates["x"]))
    np.testing.assert_allclose(cells(fit, x=1), direct, rtol=1e-5)
    trials, weights = fit.data.offset, pd.Series([4, 3, 2, 1], fit.data.ages)
    by_age = (direct * trials).sum(axis=(1, 2)) / trials.sum(axis=(0, 1))
    rate = fit.estimate("risk", [], standard=weights, given={"x": 1}).draws.to_numpy()
    np.testing.assert_allclose(rate.reshape(-1, 2), weights.to_numpy() @ by_age / 10, rtol=1e-5)
    assert "crude rates" in said(fit.estimate("risk", "area", given={"x": 1}).relative())


def test_extra_zeros_follow_their_regression_and_true_cases_are_scaled():
    fit = with_missed_cases()
    step, zero = -fit.data.covariates["x"], draws(fit, "logit_zero")
    beta, gamma = (draws(fit, name).reshape(-1, 1, 1, 1) for name in ("beta", "zero_beta"))
    ratio = np.exp(beta * step) * expit(-zero - gamma * step) / expit(-zero)
    np.testing.assert_allclose(cells(fit, x=0), cells(fit) * ratio, rtol=1e-5)
    own, other = cells(fit, "cases"), cells(fit, "cases", x=0)
    np.testing.assert_allclose(other, own * ratio, rtol=1e-5)
    np.testing.assert_allclose(cells(fit, "attributable", x=0), own - other, atol=1e-9)


def test_values_move_by_each_outcome_s_slope_and_have_no_attributable_cases():
    table, _, _, _ = grid(area=AREAS, time=[1, 2], outcome=["b", "a"])
    rng = np.random.default_rng(1)
    table["x"] = rng.normal(size=len(table))
    table = table.assign(y=table["x"] + rng.normal(0, 0.2, len(table)), se=0.2)
    model = mm.Model("iid", "none", "none", covariates=mm.Covariates(["x"], by_outcome=True))
    fit = loaded(model, mm.read_data(table, SQUARES, value="y", standard_error="se"))
    change = draws(fit, "beta")[:, None] * -fit.data.covariates["x"]
    np.testing.assert_allclose(cells(fit, x=0), cells(fit) + change, atol=1e-5)
    with pytest.raises(mm.InputError, match="'attributable' is for counts"):
        fit.estimate("attributable", given={"x": 0})


def test_what_cannot_follow_is_cautioned_by_name():
    covariates = mm.Covariates(["pm10"], spatial_plus={"pm10": 2})
    family = mm.NegativeBinomial(covariates=["pm10"])
    model = mm.Model("iid", "none", "none", covariates=covariates, family=family, spatial_lag=True)
    fit = loaded(model, pollution().data)
    change = draws(fit, "beta")[..., None, None] * (12 - fit.data.covariates["pm10"])
    np.testing.assert_allclose(cells(fit, pm10=12), cells(fit) * np.exp(change), rtol=1e-5)
    text = said(fit.estimate("cases", [], given={"pm10": 12}))
    assert all(x in text for x in ("spatial+", "dispersion parameter", "spatial lag"))
    assert "term step is your own" in said(with_terms().estimate("risk", [], given={"town": 0}))
    for value, is_far in ((10, False), (0, True), (lambda x: 2 * x, True)):
        estimate = pollution().estimate("risk", [], given={"pm10": value})
        assert ("has seen it only from" in said(estimate)) == is_far


@pytest.mark.parametrize(
    ("measure", "given", "message"),
    [
        ("attributable", None, "other covariates. Give"),
        ("smr", {"pm10": 10}, "takes no given"),
        ("risk", {}, "must be a dict"),
        ("risk", {"w": 0}, "no covariate 'w'.*pm10, land"),
        ("risk", {"time": 2016}, "no covariate 'time'"),
        ("risk", {"pm25": 0}, "pm25"),
        ("risk", {"pm10": 10, "PM10": 12}, "twice"),
        ("risk", {"land": "sea"}, "level of land 'sea'"),
        ("risk", {"pm10": "low"}, "cannot be given 'low'"),
        ("risk", {"pm10": None}, "cannot be given None"),
        ("risk", {"pm10": lambda x: x.where(x < 15)}, "cannot be given nan"),
        ("risk", {"pm10": [10, 12]}, "one value"),
        ("risk", {"pm10": lambda x: x[:3]}, "It got 3"),
    ],
)
def test_what_has_no_meaning_is_refused(measure, given, message):
    with pytest.raises(mm.InputError, match=message):
        pollution().estimate(measure, given=given)


def test_a_covariate_of_the_reporting_alone_is_refused():
    with pytest.raises(mm.InputError, match="'w' only in the regression of its reporting"):
        with_missed_cases().estimate("cases", given={"w": 0})


def test_the_command_gives_the_same_table(tmp_path, capsys):
    pollution().save(tmp_path / "fit.nc")
    flags = ["--by", "time", "--given", "pm10=10", "--given", "land=farm"]
    assert main(["estimate", str(tmp_path / "fit.nc"), "attributable", *flags]) in (0, 3)
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    own = pollution().estimate("attributable", "time", given={"pm10": 10, "land": "farm"})
    np.testing.assert_allclose(printed["mean"], own.table()["mean"], rtol=1e-4)
