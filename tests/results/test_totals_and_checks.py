"""Totals, recorded risks and checks agree with direct calculations from the draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mmodels_pymc as mm
from mmodels_pymc.data.axes import long_table
from mmodels_pymc.data.explore import imputed_counts
from mmodels_pymc.data.subsets import summed_over_ages
from mmodels_pymc.draws import storage
from mmodels_pymc.plots.area_risks import AreaRisks
from mmodels_pymc.results import predictive
from tests.support.new_fits import draws, of_one_area, with_ages, with_missed_cases, with_terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cases_of(fit):
    return fit.data.offset * np.exp(draws(fit, "log_risk"))


def recorded_share(fit):
    return expit(draws(fit, "logit_reporting"))[:, :, None]


def assert_summarises(table, samples, interval=0.95):
    samples = samples.reshape(len(samples), -1)
    quantiles = np.quantile(samples, [(1 - interval) / 2, (1 + interval) / 2, 0.5], axis=0)
    direct = [samples.mean(axis=0), samples.std(axis=0, ddof=1), *quantiles]
    found = table[["mean", "sd", "lower", "upper", "median"]].T
    np.testing.assert_allclose(found, direct, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("chunk", [1, storage.CHUNK])
@pytest.mark.parametrize(
    ("by", "over"), [([], (0, 1, 2)), ("age", (0, 1)), (["area", "time"], (2,))], ids=str
)
def test_totals_are_made_draw_by_draw(by, over, chunk, monkeypatch):
    monkeypatch.setattr(storage, "CHUNK", chunk)
    fit = with_ages()
    cases = cases_of(fit).sum(axis=tuple(n + 1 for n in over))
    trials, usual = fit.data.offset.sum(over), (fit.data.offset * fit.data.reference).sum(over)
    assert_summarises(fit.aggregate(by, "cases", 0.8), cases, 0.8)
    assert_summarises(fit.aggregate(by, "excess"), cases - usual)
    assert_summarises(table := fit.aggregate(by), cases / trials)
    np.testing.assert_allclose(table["p_exceed"], (cases > usual).mean(axis=0).ravel())


def test_keeping_every_axis_gives_the_risks():
    fit = with_ages()
    risks = fit.risks().drop(columns=["observed", "expected"])
    pd.testing.assert_frame_equal(fit.aggregate(["area", "time", "age"]), risks, rtol=1e-5)


@pytest.mark.slow
def test_a_column_of_the_map_or_the_table_makes_groups():
    fit = with_terms()
    table = fit.aggregate(["region", "town"])
    assert table[["region", "town"]].drop_duplicates().values.tolist() == [
        [region, town] for region in "mns" for town in (0, 1)
    ]
    cells = (np.arange(9) < 3)[:, None, None] & (fit.data.covariates["town"] == 1)
    risk = np.sum(cases_of(fit), (1, 2), where=cells) / (50 * cells.sum(axis=(0, 1)))
    assert_summarises(table.query("region == 'n' and town == 1"), risk)


def test_cells_that_lack_the_column_form_a_group_of_their_own():
    fit = with_ages()
    zone = np.broadcast_to(np.array([*"aaaabbbb", ""])[:, None, None, None], fit.data.shape)
    table = replace(fit, data=replace(fit.data, map_columns={"zone": zone[:, 0, 0, 0]})).aggregate(
        "zone", "cases"
    )
    assert_summarises(table[table["zone"].isna()], cases_of(fit)[:, 8].sum(axis=(1, 2)))


def test_only_future_totals_of_cases_have_sampling_noise():
    fit = with_terms()
    table, means = fit.aggregate("time", "cases"), cases_of(fit).sum(axis=1)
    assert_summarises(table[:48], means[:, :24])
    variance = means[:, 24:].var(axis=0) + means[:, 24:].mean(axis=0)
    np.testing.assert_allclose(table["sd"][48:], np.sqrt(variance).ravel(), rtol=0.15)
    assert_summarises(fit.aggregate("time"), means / (9 * 50))
    cells, predicted = fit.aggregate(["area", "time"], "cases"), fit.predictions()
    future = predicted["observed"].isna()
    np.testing.assert_allclose(cells["mean"][future], predicted["mean"][future])


@pytest.mark.slow
def test_unrecorded_cases_are_the_true_less_the_recorded():
    fit = with_missed_cases()
    true, share = cases_of(fit), recorded_share(fit)
    assert_summarises(fit.risks(recorded=True), true * share / 20)
    both, missed = (fit.aggregate("time", quantity)[:12] for quantity in ("cases", "unrecorded"))
    counted = (both["mean"] - missed["mean"]).to_numpy().reshape(6, 2)
    assert (fit.data.lower.sum(0)[:6] - 1e-9 <= counted).all()
    assert (counted <= fit.data.upper.sum(0)[:6] + 1e-9).all()
    for quantity, cases in (("cases", true), ("unrecorded", true * (1 - share))):
        table, totals = fit.aggregate("time", quantity), cases.sum(axis=1)
        np.testing.assert_allclose(table["mean"][12:], totals[:, 6].mean(axis=0), rtol=0.06)
        assert (table["sd"][12:] > totals[:, 6].std(axis=0)).all()


def test_checks_are_of_the_recorded_counts():
    fit = with_missed_cases()
    recorded = (cases_of(fit) * recorded_share(fit)).mean(axis=0)
    np.testing.assert_allclose(predictive.fitted_counts(fit), recorded, rtol=1e-5)
    checks = fit.checks()
    assert not checks["flagged"].any()
    np.testing.assert_allclose(checks.query("check == 'dispersion'")["replicated"], 1, atol=0.1)
    assert np.nanstd(predictive.pearson_residuals(fit)) == pytest.approx(1, abs=0.2)


def test_arviz_gets_the_likelihood_of_the_recorded_counts():
    fit = with_missed_cases()
    zero, data = expit(draws(fit, "logit_zero")), fit.data
    poisson = stats.poisson(cases_of(fit) * recorded_share(fit) / (1 - zero))
    direct = (1 - zero) * (poisson.cdf(data.upper) - poisson.cdf(data.lower - 1))
    direct = (direct + zero * (data.lower == 0))[:, data.in_likelihood]
    found = fit.to_arviz()["log_likelihood"]["observed"].to_numpy()
    np.testing.assert_allclose(np.exp(found).reshape(direct.shape), direct, rtol=1e-3, atol=1e-12)


def test_the_risk_over_all_ages_is_of_the_groups_with_counts():
    fit = with_ages()
    used = fit.data.in_likelihood
    usual = np.sum(fit.data.offset * fit.data.reference, axis=2, where=used)
    assert not used.all()
    table = long_table(summed_over_ages(fit.data), AreaRisks(fit).summaries)
    assert_summarises(table, np.sum(cases_of(fit), axis=3, where=used) / usual)


@pytest.mark.parametrize("make", [with_ages, of_one_area])
def test_fits_with_ages_are_checked_and_compared(make):
    fit = make()
    means = fit.checks().query("check == 'mean'")
    direct = np.nanmean(imputed_counts(fit.data), axis=(0, 1, 2))
    np.testing.assert_allclose(means[["observed", "replicated"]].T, [direct] * 2, rtol=0.02)
    assert -fit.loo().elpd == pytest.approx(fit.criteria.ls, rel=1e-3)
    assert mm.compare({"a": fit, "b": fit})["ls"].tolist() == [fit.criteria.ls] * 2
    moved = {name: getattr(fit.data, name)[:, :, ::-1] for name in ("lower", "upper")}
    with pytest.raises(mm.InputError, match="not to the same counts"):
        mm.compare({"a": fit, "b": replace(fit, data=replace(fit.data, **moved))})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.risks(recorded=True), "recorded=True is for under-reported"),
        (lambda fit: fit.aggregate([], "unrecorded"), "'unrecorded' is for under-reported"),
        (lambda fit: fit.aggregate([], "case"), "Did you mean 'cases'"),
        (lambda fit: fit.aggregate("area"), "Choose from: time, age, outcome"),
        (lambda fit: fit.aggregate(None), "by must list"),
        (lambda fit: fit.aggregate([], interval=95), "interval"),
        (lambda fit: fit.correlations(interval=[0.025, 0.975]), "interval"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(mm.InputError, match=message):
        call(of_one_area())
