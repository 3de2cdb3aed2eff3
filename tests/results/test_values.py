"""The results of a fit to values agree with direct calculations from its draws."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.results import cross_validation, predictive, trends
from tests.conftest import quick, short_run
from tests.model.test_gaussian import LINKS
from tests.results.test_totals_and_checks import assert_summarises
from tests.support.new_fits import draws
from validation.small_maps import small_study, wider_study

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
each_link = pytest.mark.parametrize("link", LINKS)


def as_values(counts, eta, link="identity", sd=(0.1, 0.4)):
    """Put values about g⁻¹(η) in place of some counts, with one missing."""
    rng = np.random.default_rng(5)
    sd = rng.uniform(*sd, counts.shape)
    values = LINKS[link][1](eta + sd * rng.normal(size=sd.shape))
    values[0, 0, ..., 0] = np.nan
    slope = {"identity": 1, "log": values, "logit": values * (1 - values)}[link]
    variance = (sd * slope) ** 2
    return replace(counts, lower=values, upper=values, has_values=True, variance=variance)


@cache
def survey(link):
    """12 areas, 5 years and 2 outcomes. η has both signs, a rise of 0.1 a year and 0.2 per x."""
    counts = small_study()
    eta = np.linspace(-1, 0.6, 12)[:, None, None] + 0.1 * np.arange(5)[:, None]
    return as_values(counts, eta + 0.2 * (counts.covariates["x"] - 1), link)


def model(link, interaction="none"):
    return mm.Model("iid", "rw1", interaction, covariates="x", family=mm.Gaussian(link=link))


def laplace(model, data):
    return quick(model, data, method="laplace", draws=500)


@cache
def fitted(link):
    return laplace(model(link), survey(link))


def values_of(fit):
    return LINKS[fit.model.family.link][1](draws(fit, "eta"))


def mean(fit, values, over, cells=True):
    """The weighted mean over some axes, counted from the last, which stay with a length of 1."""
    weights = fit.data.offset * cells
    return np.nansum(values * weights, over, keepdims=True) / weights.sum(over, keepdims=True)


def assert_exceeds(table, samples, threshold):
    chances = (samples > threshold).mean(axis=0).ravel()
    np.testing.assert_allclose(table["p_exceed"], chances, atol=0.0025)  # A near tie is no excess.


@each_link
def test_a_cell_has_its_value_and_is_compared_with_the_overall_mean(link):
    fit = fitted(link)
    values, table = values_of(fit), fit.risks()
    assert_summarises(table, values)
    assert_exceeds(table, values, mean(fit, values, (-3, -2), fit.data.in_likelihood))
    assert_exceeds(fit.risks(reference="period"), values, mean(fit, values, -3))
    assert_exceeds(fit.risks(threshold=0.4), values, 0.4)
    np.testing.assert_array_equal(table["observed"], fit.data.observed.ravel())
    np.testing.assert_allclose(table["standard_error"][1:] ** 2, fit.data.variance.ravel()[1:])
    assert "expected" not in table
    assert table.attrs["definition"].startswith("The mean value, by area")
    assert table.attrs["definition"].endswith("exceeds the overall mean.")


@each_link
def test_a_total_is_a_weighted_mean_and_so_is_its_raw_value(link):
    fit = fitted(link)
    estimate = fit.estimate("value", by="time")
    assert_summarises(estimate.table(), mean(fit, values_of(fit), -3))
    assert_summarises(fit.aggregate("time"), mean(fit, values_of(fit), -3))
    raw = mean(fit, fit.data.observed, -3, fit.data.in_likelihood)
    np.testing.assert_allclose(estimate.table()["raw"], raw.ravel())
    assert estimate.draws.name == "value"


@each_link
def test_comparisons_are_differences_under_the_identity_link_and_otherwise_ratios(link):
    fit, is_identity = fitted(link), link == "identity"
    compare, neutral = (np.subtract, 0) if is_identity else (np.divide, 1)
    values, by_area = values_of(fit), fit.estimate(by="area")
    change = compare(values[:, :, 4], values[:, :, 1])
    for table in (by_area.contrast("time", 2005, 2002).table(), fit.change(2002, 2005)):
        assert_summarises(table, change)
        assert_exceeds(table, change, neutral)
    relative = compare(mean(fit, values, -2), mean(fit, values, (-3, -2)))
    assert_summarises(by_area.relative().table(), relative)

    series = mean(fit, values, -3)[:, 0]
    slopes = np.einsum(
        "stj,t->sj", series if is_identity else np.log(series), np.arange(-2, 3) / 10
    )
    trend = fit.estimate(by=[]).trend()
    assert_summarises(trend.table(), slopes if is_identity else np.exp(slopes))
    assert_exceeds(trend.table(), slopes, 0)
    assert trend.definition.startswith("The change per" if is_identity else "The factor per")

    term, first = draws(fit, "temporal"), trends.changes(fit)[0]
    term = term if is_identity else np.exp(term)
    assert_summarises(fit.temporal(), term)
    assert first.typical["mean"] == pytest.approx(compare(term[:, -1, 0], term[:, 0, 0]).mean())


@each_link
def test_ranks_and_hot_spots(link):
    fit = fitted(link)
    values = values_of(fit)
    rounded = values.astype(np.float32).astype(float)  # Those equal in single precision are tied.
    assert_summarises(fit.ranks(), stats.rankdata(-rounded, axis=1))
    by_area = stats.rankdata(-mean(fit, values, -2), axis=1)
    assert_summarises(fit.estimate(by="area").ranks(), by_area)

    spots = fit.hotspots().merge(fit.risks(), on=["area", "time", "outcome"])
    assert len(spots) > 10
    for column in ("observed", "p_exceed"):
        np.testing.assert_allclose(spots[f"{column}_x"], spots[f"{column}_y"])
    overall = mean(fit, values, (-3, -2), fit.data.in_likelihood)
    least = (values - overall if link == "identity" else values / overall).min(axis=-1)
    joint = fit.hotspots(joint=True)
    places = [*map(fit.data.areas.index, joint["area"])], joint["time"] - 2001
    assert len(joint) > 3
    np.testing.assert_allclose(joint["mean"], least.mean(axis=0)[places], rtol=1e-4)


def test_what_has_no_meaning_is_refused_by_name():
    fit = fitted("identity")
    refusals = {
        "'cases' is for counts": lambda: fit.estimate("cases"),
        "'smr' is for counts": lambda: fit.estimate("smr"),
        "'excess' is for counts": lambda: fit.aggregate("time", "excess"),
        "is for under-reported": lambda: fit.aggregate("time", "unrecorded"),
        "no rate ratios": fit.rate_ratios,
        "may be zero or negative": lambda: fit.estimate().relative(scale="ratio"),
    }
    for message, call in refusals.items():
        with pytest.raises(mm.InputError, match=message):
            call()
    assert_exceeds(fit.risks(threshold=-0.5), values_of(fit), -0.5)
    with pytest.raises(mm.InputError, match="threshold"):
        fitted("log").risks(threshold=-0.5)


def test_values_that_are_surely_positive_have_a_ratio_on_request():
    fit = laplace(mm.Model("iid", "none", "none"), as_values(small_study(), 50))
    values = values_of(fit)
    table = fit.estimate().relative(scale="ratio").table()
    assert_summarises(table, values / mean(fit, values, -3))


@each_link
def test_coefficients(link):
    fit = fitted(link)
    beta, at_means = draws(fit, "beta"), LINKS[link][1](draws(fit, "eta_at_means"))
    slope = {"identity": 1 + 0 * at_means, "log": at_means, "logit": at_means * (1 - at_means)}
    assert_summarises(fit.marginal_effects(), beta * slope[link])
    if link != "identity":
        assert_summarises(fit.rate_ratios(), np.exp(beta))


def on_the_link(fit):
    """g(y), and its standard deviation."""
    y, link = fit.data.observed, fit.model.family.link
    slope = {"identity": 1, "log": y, "logit": y * (1 - y)}[link]
    return LINKS[link][0](y), np.sqrt(fit.data.variance) / slope


@each_link
def test_replicates_have_the_known_errors_and_the_checks_use_them(link):
    fit = fitted(link)
    (z, sd), eta, used = on_the_link(fit), draws(fit, "eta"), fit.data.in_likelihood
    tree = fit.to_arviz()
    replicates = tree["posterior_predictive"]["observed"].to_numpy().reshape(len(eta), -1)
    errors = (LINKS[link][0](replicates) - eta[:, used]) / sd[used]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    np.testing.assert_array_equal(tree["observed_data"]["observed"], fit.data.observed[used])
    density = stats.norm.logpdf(z, eta, sd) + np.log(sd / np.sqrt(fit.data.variance))
    likelihood = tree["log_likelihood"]["observed"].to_numpy().reshape(len(eta), -1)
    np.testing.assert_allclose(likelihood, density[:, used], atol=1e-6)

    predicted = fit.predictions()["mean"]
    np.testing.assert_allclose(predicted[1:], replicates.mean(axis=0))
    assert predicted[0] == pytest.approx(values_of(fit)[:, 0, 0, 0].mean())

    checks = fit.checks().set_index("check")
    assert "zeros" not in checks.index
    squares = np.nanmean(((z - eta) / sd) ** 2, axis=(0, 1, 2))
    np.testing.assert_allclose(checks.loc["dispersion", "observed"], squares)
    assert not checks["flagged"].any()
    residuals = (z - LINKS[link][0](values_of(fit).mean(axis=0))) / sd
    np.testing.assert_allclose(predictive.pearson_residuals(fit), residuals)


@each_link
def test_surprises_have_the_tail_of_the_leave_one_out_normal(link):
    fit = fitted(link)
    (z, sd), eta = on_the_link(fit), draws(fit, "eta")
    scores = ((z - eta.mean(axis=0)) / np.sqrt(sd**2 - eta.var(axis=0))).ravel()
    table, worst = fit.surprises(3), scores[np.argsort(-abs(scores))[:3]]
    np.testing.assert_allclose(-stats.norm.ppf(table["tail_probability"]), abs(worst), rtol=0.05)
    assert table["direction"].tolist() == np.where(worst > 0, "high", "low").tolist()
    assert not table["improbable"].any()


@each_link
def test_cautions_find_a_slip_and_a_missing_term_and_speak_of_values(link):
    assert not [text for text in fitted(link).cautions if "prior on M" not in text]
    counts = small_study()
    eta = 0.6 * np.linspace(-1, 1, 12)[:, None, None] * np.arange(-2, 3)[:, None] + np.zeros(2)
    eta[5, 2, 1] = -3.25
    fit = laplace(model(link), as_values(counts, eta, link))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.estimate(by="area").trend().table()
    text = " ".join([*fit.cautions, *(str(each.message) for each in caught)])
    assert f"{fit.data.observed[5, 2, 1]:.6g} for area A00005, time 2003, outcome y1" in text
    assert "Values drawn from the fit do not vary by area and time" in text
    assert "almost never give a raw value" in text
    assert not {"count", "counts", "cases", "risk", "risks"} & set(text.replace(".", "").split())


def test_means_over_ages_are_standardised_by_population():
    counts = wider_study(n_ages=3)
    counts = replace(counts, rates=False, expected=counts.population, overall_rate=None)
    fit = laplace(mm.Model("iid", "rw1", "none"), as_values(counts, np.arange(-1, 2)[:, None]))
    weights = pd.Series([0.5, 0.3, 0.2], counts.ages)
    by_age = mean(fit, values_of(fit), -3)
    direct = np.sum(by_age * weights.to_numpy()[:, None], axis=-2)
    assert_summarises(fit.standardised(weights, by="area"), direct)
    assert "weighted by population, crude" in fit.estimate(by="area").definition


@pytest.mark.parametrize("link", ["identity", "log"])
def test_held_out_values_are_predicted_with_their_own_errors(link):
    data = survey(link)
    fit = laplace(model(link), data.hold_out({"time": 2005}))
    (z, sd), eta = on_the_link(fitted(link)), draws(fit, "eta")[:, :, 4]
    z, sd, last = z[:, 4], sd[:, 4], np.arange(5)[:, None] == 4

    table = fit.estimate("excess", by=[]).table()
    np.testing.assert_allclose(table["observed"], mean(fit, data.observed, (0, 1), last).ravel())
    np.testing.assert_allclose(table["mean"], table["observed"] - table["baseline"])
    drawn = data.observed[:, 4] - fit.estimate("excess", by="area").draws.to_numpy()
    errors = (LINKS[link][0](drawn.reshape(eta.shape)) - eta) / sd
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    if link == "identity":
        with pytest.raises(mm.InputError, match="'relative-excess' divides"):
            fit.estimate("relative-excess")

    scores = cross_validation.scores(fit, np.where(last, data.observed, np.nan))
    density = stats.norm.pdf(z, eta, sd).mean(axis=0) * sd / np.sqrt(data.variance[:, 4])
    np.testing.assert_allclose(scores["log_score"], -np.log(density).ravel(), atol=1e-6)


def test_the_naive_forecast_repeats_the_last_value():
    data = survey("identity")
    table = model("identity").cross_validate(data, ahead=1, folds=1, method="laplace", seed=1)
    naive, (before, after) = (
        table.set_index("forecast").loc["naive"],
        data.observed.swapaxes(0, 1)[3:],
    )
    assert naive["mae"] == pytest.approx(abs(after - before).mean())
    density = stats.norm.logpdf(after, before, np.sqrt(data.variance[:, 4]))
    assert naive["log_score"] == pytest.approx(-density.mean())


@each_link
def test_a_saved_fit_of_values_gives_the_same_tables(link, tmp_path):
    fit = laplace(model(link, "I"), survey(link))
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    for name in ("risks", "predictions", "checks", "interaction", "surprises"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)())
    assert loaded.loo().elpd == pytest.approx(-fit.criteria.ls, abs=0.5)


@short_run
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_forecast_continues_the_values_with_no_sampling_error(method):
    fit = quick(mm.Model("iid", "linear", "none"), survey("identity"), method=method, cores=1)
    eta = draws(fit, "eta")
    table, direct = fit.forecast(1), 2 * eta[:, :, 4] - eta[:, :, 3]
    np.testing.assert_allclose(table["mean"], direct.mean(axis=0).ravel(), atol=1e-5)
    np.testing.assert_allclose(table["sd"], direct.std(axis=0, ddof=1).ravel(), atol=1e-5)
    assert table["standard_error"].isna().all()


def test_a_skewed_value_with_a_residual_is_called_a_median():
    fit = laplace(model("log"), replace(survey("log"), variance=None))
    assert fit.estimate("value", []).definition.startswith("The mean of the cells' medians")
    assert "median" not in fitted("log").estimate("value", []).definition
