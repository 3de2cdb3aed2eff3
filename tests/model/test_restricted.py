"""Restricted coefficients, against the dense definition and least squares. Simulated data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

import mmodels_pymc as mm
from tests.conftest import quick, short_run
from validation.literal import restricted_coefficients
from validation.small_maps import small_study, wider_study, with_counts

pytestmark = [short_run, pytest.mark.filterwarnings("ignore:The restricted coefficients")]
BOTH = mm.Covariates(["x", "w"], restricted=True)


def short(model, data):
    return quick(model, data, draws=40, tune=60)


def dense(fit, j, names, eta, weights):
    """The draws (chain, draw, covariate) in one outcome."""
    used = fit.data.in_likelihood[..., j]
    x = np.transpose([fit.data.covariates[name][..., j][used] for name in names])
    draws = eta[..., j][:, :, used].reshape(-1, len(x)).T
    return restricted_coefficients(draws, x, weights[..., j][used]).T.reshape(*eta.shape[:2], -1)


def draws_of(fit, name):
    return fit.tree["posterior"][name].to_numpy().astype(float)


@pytest.fixture(scope="module")
def fit():
    data = wider_study(size=4, empty=(0, 1))
    data = with_counts(data, data.observed, data.covariates["z"] < 0.3, suppress=True)
    return short(mm.Model(covariates=BOTH), data)


def test_poisson_coefficients_are_the_dense_ones_in_each_outcome(fit):
    eta = draws_of(fit, "log_risk")
    weights = fit.data.expected * np.exp(eta.mean(axis=(0, 1)))
    expected = np.stack([dense(fit, j, "xw", eta, weights) for j in range(2)], axis=-1)
    np.testing.assert_allclose(draws_of(fit, "beta_restricted"), expected, atol=1e-6)


def test_nothing_else_changes(fit):
    plain = short(mm.Model(covariates=["x", "w"]), fit.data)
    for name in plain.tree["posterior"].data_vars:
        np.testing.assert_array_equal(draws_of(fit, name), draws_of(plain, name))
    assert not any("restricted" in caution for caution in plain.cautions)


def test_both_sets_are_reported_with_the_caution_and_saved(fit, tmp_path):
    fit.write(tmp_path)
    loaded = mm.load(tmp_path)
    assert loaded.model == fit.model and loaded.model.covariates.restricted
    names = ["beta[x]", "beta[w]"]
    names += [f"beta_restricted[{x}, {outcome}]" for x in "xw" for outcome in ("theft", "arson")]
    with pytest.warns(UserWarning, match="restricted coefficients .* too narrow"):
        assert loaded.rate_ratios()["parameter"].tolist() == names
    assert loaded.summary()["parameter"].tolist()[2:8] == names
    assert "Adin et al. 2020" in loaded.methods()
    assert "beta_restricted[w, arson]" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (ax,) = loaded.plot.coefficients().axes
    assert ax.get_yticklabels()[-1].get_text().startswith("restricted: w, arson")
    step = fit.data.covariates["w"][fit.data.in_likelihood].std()
    ratios = np.exp(step * draws_of(fit, "beta_restricted")[..., 1, 1])
    assert np.isclose(ax.lines[-1].get_xdata()[-1], [ratios.mean(), np.median(ratios)]).any()
    assert np.isfinite(
        loaded.estimate("attributable", "time", given={"x": 0}).table()["mean"]
    ).all()


@pytest.mark.slow
def test_an_extended_fit_has_them_for_all_its_draws(fit):
    assert draws_of(fit.extend(10, progress=False), "beta_restricted").shape == (2, 50, 2, 2)


@pytest.mark.slow
def test_a_binomial_with_each_outcome_s_own_covariates_by_the_laplace_fit():
    data = wider_study(n_periods=2, trials=True)
    covariates = mm.Covariates({"theft": ["x"], "arson": ["w", "x"]}, restricted=True)
    fit = mm.Model("iid", "none", "none", covariates=covariates).fit(
        data, 1, method="laplace", draws=50, progress=False
    )
    eta = logit(np.exp(draws_of(fit, "log_risk")))
    weights = data.population * expit(mean := eta.mean(axis=(0, 1))) * expit(-mean)
    found = fit.tree["posterior"]["beta_restricted"]
    for j, (outcome, names) in enumerate([("theft", "x"), ("arson", "wx")]):
        own = found.sel(covariate=[f"{name}, {outcome}" for name in names])
        np.testing.assert_allclose(own, dense(fit, j, names, eta, weights), atol=1e-5)


@pytest.mark.slow
def test_a_negative_binomial_with_ages_has_its_own_weights():
    data = wider_study(n_periods=1, n_ages=3, n_outcomes=1)
    fit = short(mm.Model(covariates=BOTH, family="negative-binomial"), data)
    eta, tau = draws_of(fit, "log_risk"), np.exp(np.log(draws_of(fit, "dispersion")).mean())
    mean = data.population * np.exp(eta.mean(axis=(0, 1)))
    expected = dense(fit, 0, "xw", eta, mean / (1 + mean / tau))
    np.testing.assert_allclose(draws_of(fit, "beta_restricted")[..., 0], expected, atol=1e-5)


@pytest.mark.slow
def test_for_values_they_are_the_estimates_of_least_squares():
    """With flat priors, β* has the posterior N(β̂, (XᵀWX)⁻¹), whatever the terms are."""
    study, rng = small_study(n_periods=1, n_outcomes=1, grid=(5, 6)), np.random.default_rng(0)
    table = study.to_frame()[["area", "x", "w"]].assign(v=rng.uniform(100, 900, 30))
    table["y"] = 500 + 20 * table["w"] + rng.normal(0, 40, 30)
    data = mm.read_data(table, value="y", variance="v")
    fit = mm.Model("iid", covariates=BOTH).fit(data, 1, progress=False)
    x = np.column_stack([np.ones(30), table[["x", "w"]]]) / table[["v"]].to_numpy() ** 0.5
    estimates = np.linalg.lstsq(x, table["y"] / table["v"] ** 0.5)[0][1:]
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)))[1:]
    draws = draws_of(fit, "beta_restricted").reshape(-1, 2)
    assert (abs(draws.mean(axis=0) - estimates) < 0.1 * errors).all()
    np.testing.assert_allclose(draws.std(axis=0), errors, rtol=0.07)


def test_what_an_outcome_cannot_determine_is_refused_before_sampling():
    table = small_study().to_frame()
    data = mm.read_data(table.assign(w=table["w"].where(table["outcome"] == "y0", 2.0)))
    for options, message in (
        ({"covariates": BOTH}, "in 'y1' one of 'x', 'w' is constant"),
        ({"covariates": replace(BOTH, names=())}, "needs covariates"),
        ({"family": mm.NegativeBinomial(covariates=BOTH)}, "not the dispersion's"),
    ):
        with pytest.raises(mm.InputError, match=message):
            mm.Model("iid", **options).fit(data)
