import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.draws import storage
from mmodels_pymc.inference.chain_statistics import (
    arviz_statistics,
    chain_statistics,
    parameter_statistics,
)
from mmodels_pymc.inference.nuts import sampler as nuts
from mmodels_pymc.linalg import matrices
from mmodels_pymc.model.design import Design
from tests.conftest import SIMULATED, quick, short_run
from validation.small_maps import grid_pairs, small_study, with_counts

pytestmark = short_run


def by_name(table):
    return table.set_index("parameter")


def assert_covers(fit, truth):
    summary = by_name(fit.summary(interval=0.999))
    for name, value in truth.items():
        assert summary.loc[name, "lower"] < value < summary.loc[name, "upper"], name


def test_the_demo_recovers_its_truth(demo):
    assert demo.diagnostics.converged
    truth = json.loads((SIMULATED / "true_parameters.json").read_text())
    named = {
        f"{name}[{outcome}]": v
        for name, values in truth.items()
        if isinstance(values, list)
        for outcome, v in zip(demo.data.outcomes, values, strict=True)
    }
    assert_covers(
        demo, named | {"spatial_correlation[disease_a, disease_b]": truth["spatial_correlation"]}
    )
    risks = demo.risks().merge(pd.read_csv(SIMULATED / "true_risks.csv"))
    assert 0.88 < risks["risk"].between(risks["lower"], risks["upper"]).mean() < 0.99


def test_tables_follow_from_the_draws(demo):
    posterior, risks = (
        demo.tree["posterior"],
        demo.risks(interval=0.8, threshold=1.2).set_index(["area", "time", "outcome"]),
    )
    draws = np.exp(
        posterior["log_risk"]
        .sel(area="D07", time=2018, outcome="disease_b")
        .to_numpy()
        .astype(float)
    )
    row = risks.loc["D07", 2018, "disease_b"]
    np.testing.assert_allclose(
        row["mean":],
        [
            draws.mean(),
            draws.std(ddof=1),
            *np.quantile(draws, [0.1, 0.9]),
            (draws > 1.2).mean(),
            np.median(draws),
        ],
    )
    terms = (
        posterior["intercept"]
        + posterior["spatial"]
        + posterior["temporal"]
        + posterior["interaction"]
    )
    assert abs(terms - posterior["log_risk"]).max() < 1e-5
    assert (
        len(demo.spatial()),
        len(demo.temporal()),
        len(demo.interaction()),
        len(demo.correlations()),
    ) == (120, 20, 1200, 2)
    variances = [
        posterior[name].var([d for d in ("area", "time") if d in posterior[name].dims])
        for name in ("spatial", "temporal", "interaction")
    ]
    np.testing.assert_allclose(
        demo.variability()["mean"][:2],
        (variances[0] / sum(variances)).mean(("chain", "draw")),
        rtol=1e-4,
    )


def test_criteria_follow_their_definitions(demo):
    data, log_risk = (
        demo.data,
        demo.tree["posterior"]["log_risk"].to_numpy().reshape(-1, *demo.data.shape).astype(float),
    )
    pointwise = stats.poisson.logpmf(data.observed, data.expected * np.exp(log_risk))
    plug_in = stats.poisson.logpmf(
        data.observed, data.expected * np.exp(log_risk.mean(axis=0))
    ).sum()
    assert demo.criteria.dic == pytest.approx(
        2 * plug_in - 4 * pointwise.mean(axis=0).sum(), abs=0.01
    )
    assert demo.criteria.waic == pytest.approx(
        -2 * (np.log(np.exp(pointwise).mean(axis=0)) - pointwise.var(axis=0, ddof=1)).sum(),
        abs=0.01,
    )
    assert demo.criteria.ls == pytest.approx(-az.loo(demo.tree, reff=1).elpd, abs=0.01)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("correlation", [-0.4, 0.0, 0.95])
def test_r_hat_and_ess_are_arvizs(correlation, precision):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 300, 3))
    for n in range(1, 300):
        draws[:, n] += correlation * draws[:, n - 1]
    draws[0, :, 1] *= 2
    draws[..., 2] = draws[..., 2].round()
    draws = draws.astype(precision)
    expected = [
        [az.rhat(x), az.ess(x), az.ess(x, method="tail", prob=(0.05, 0.95))]
        for x in draws.astype(float).transpose(2, 0, 1)
    ]
    np.testing.assert_allclose(chain_statistics(draws).T, expected, rtol=1e-8)
    np.testing.assert_allclose(arviz_statistics(draws).T, expected, rtol=1e-12)


@pytest.mark.parametrize("shape", [(1, 200), (2, 8), (2, 100), (3, 101), (4, 30), (4, 1000)])
def test_the_parameters_statistics_are_arvizs_for_chains_of_any_shape(shape):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(*shape, 10))
    apart, stuck = noise + np.arange(shape[0])[:, None, None], noise.repeat(3, 1)[:, : shape[1]]
    kinds = noise, noise.cumsum(axis=1), apart, stuck, 1e-9 * np.exp(3 * noise), 0 * noise
    draws = np.stack(kinds, axis=-1)
    np.testing.assert_allclose(parameter_statistics(draws), arviz_statistics(draws), rtol=1e-8)


def test_a_short_run_says_what_failed_and_what_to_try():
    with pytest.warns(mm.ConvergenceWarning, match=r"(?s)Bulk ESS of \w+\[.*Try draws=2000"):
        fit = quick(mm.Model(), small_study(), draws=30)
    assert not fit.diagnostics.converged


def test_a_seed_fixes_the_fit_whatever_the_row_order_or_the_cores():
    table = small_study().to_frame()
    fits = [
        quick(mm.Model("lcar", covariates="x"), mm.read_data(rows, grid_pairs(3, 4)), cores=cores)
        for rows, cores in ((table, 1), (table[::-1], 2))
    ]
    assert fits[0].data.outcomes == fits[1].data.outcomes[::-1]
    pd.testing.assert_frame_equal(
        *(fit.risks().sort_values(["area", "time", "outcome"], ignore_index=True) for fit in fits)
    )
    assert (
        by_name(fits[0].summary()).loc["sigma_spatial[y1]", "mean"]
        == by_name(fits[1].summary()).loc["sigma_spatial[y1]", "mean"]
    )
    assert mm.compare({"a": fits[0], "b": fits[1]})["delta_ls_se"].max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.2, 20_000])
def test_very_small_and_very_large_counts_converge_with_gaps(size):
    template = small_study(8, size=size, grid=(6, 6))
    data = (
        mm.Model()
        .simulate(
            template, 1, intercept=0, sigma_spatial=0.5, sigma_temporal=0.1, sigma_interaction=0.1
        )
        .data
    )
    data = with_counts(
        data, data.observed, missing=np.random.default_rng(0).uniform(size=data.shape) < 0.1
    )
    assert mm.Model().fit(data, seed=1, progress=False).diagnostics.converged


def test_a_posterior_that_is_all_but_normal_mixes_in_its_tails():
    fit = quick(
        mm.Model("none", "none", "none", covariates=["x", "w"]), small_study(size=5000), draws=1000
    )
    assert fit.diagnostics.min_ess_tail > 800


def test_the_sampler_is_exact_where_the_posterior_is_known():
    """With a flat intercept alone, the risk is Gamma(cases, expected)."""
    data = mm.read_data(pd.DataFrame({"area": ["a", "b"], "observed": [1, 3], "expected": 2.5}))
    fit = quick(mm.Model("none"), data, draws=50_000)
    ranks = stats.gamma.cdf(np.exp(fit.tree["posterior"]["intercept"][:, ::5, 0]), 4, scale=1 / 5)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 0.001


@pytest.mark.slow
def test_covariates_come_back_in_their_own_units():
    table = small_study(3, size=40, grid=(5, 6)).to_frame()
    table = table.assign(
        far=1e6 + 1000 * table["x"],
        kind=np.where(table["w"] > 0, "town", "country"),
        population=1000 * table["expected"],
    )
    template = mm.read_data(table, grid_pairs(5, 6))
    values = {"sigma_spatial": 0.2, "sigma_temporal": 0.1, "sigma_interaction": 0.05}
    data = (
        mm.Model(covariates=["far", "kind"])
        .simulate(template, 1, intercept=-100, beta=[1e-4, 0.3], **values)
        .data
    )
    far, near = (
        quick(mm.Model(covariates=[name, "kind"]), data, draws=600) for name in ("far", "x")
    )
    assert_covers(far, {"beta[far]": 1e-4, "beta[kind=town]": 0.3, "intercept[y0]": -100})
    assert_covers(near, {"beta[x]": 0.1, "intercept[y0]": 0})
    assert (
        min(by_name(fit.summary())["ess_bulk"].filter(like="beta").min() for fit in (far, near))
        > 300
    )
    beta = near.tree["posterior"]["beta"].sel(covariate="x")
    assert near.rate_ratios()["mean"][0] == pytest.approx(float(np.exp(beta).mean()))
    means = [data.covariates["x"][..., 0].mean(), (data.covariates["kind"] == "town").mean()]
    log_risk = near.tree["posterior"]["intercept"][..., 0] + (
        near.tree["posterior"]["beta"] * means
    ).sum("covariate")
    assert by_name(near.marginal_effects()).loc["beta[x, y0]", "mean"] == pytest.approx(
        float((beta * np.exp(log_risk)).mean()) / 1000
    )


@pytest.mark.parametrize("family", [mm.NegativeBinomial, mm.NormalPoisson])
def test_a_dispersion_regression_is_recovered(family):
    model, tau = (
        mm.Model("none", "none", "none", family=family(covariates=["x"])),
        10.0 ** -(family.power // 2),
    )
    data = model.simulate(
        small_study(6, size=40, grid=(7, 7)), 1, intercept=0, dispersion=tau, dispersion_beta=0.4
    ).data
    fit = quick(model, data)
    assert_covers(
        fit,
        {
            "dispersion_beta[x]": 0.4,
            "dispersion_beta[intercept]": np.log(tau) - 0.4 * data.covariates["x"].mean(),
        },
    )
    assert by_name(fit.summary()).loc["dispersion_beta[x]", "lower"] > 0.2
    assert not fit.checks()["flagged"].any()


def test_checks_flag_a_poisson_fit_to_overdispersed_counts_and_pass_the_right_model():
    right, wrong = (
        mm.Model("icar", "none", "none", family=family)
        for family in ("negative-binomial", "poisson")
    )
    data = right.simulate(
        small_study(8, 1, size=6, grid=(6, 6)), 1, intercept=0, sigma_spatial=0.8, dispersion=2
    ).data
    fits = {
        "right": quick(right, data),
        "wrong": quick(wrong, data),
        "flat": quick(mm.Model("none", "none", "none"), data),
    }
    assert not fits["right"].checks()["flagged"].any()
    assert fits["wrong"].checks().query("flagged")["check"].tolist() == [
        "dispersion",
        "zeros",
        "coverage",
        "area × time",
        "area × time slopes",
    ]
    assert (
        fits["flat"].residual_autocorrelation()["moran_z"].mean()
        > 1
        > fits["right"].residual_autocorrelation()["moran_z"].mean()
    )
    assert mm.compare(fits).index.tolist() == ["right", "wrong", "flat"]
    with pytest.raises(mm.InputError, match="not to the same counts"):
        mm.compare({**fits, "other": quick(wrong, with_counts(data, data.observed + 1))})


def test_missing_suppressed_and_future_counts_are_predicted():
    full = small_study(8, size=5)
    missing = np.zeros(full.shape, dtype=bool)
    missing[:, -2:] = missing[3] = True
    data = with_counts(full, full.observed, missing, suppress=True)
    fit = quick(mm.Model(), data)
    assert fit.tree["log_likelihood"].sizes["cell"] == (~missing).sum()
    predicted, hidden = fit.predictions(), (data.lower < data.upper).ravel()
    assert predicted["lower"][hidden].min() == 1 and predicted["upper"][hidden].max() == 3
    assert (
        pd.Series(full.observed.ravel())
        .between(predicted["lower"], predicted["upper"])[missing.ravel()]
        .mean()
        > 0.8
    )
    spread = fit.risks().groupby("time")["sd"].mean()
    assert spread[2008] > spread[2007] > spread[2005]


def test_the_spatial_lag_of_an_island_and_of_a_cell_with_no_row():
    table = (
        small_study(1, 1, pieces=True)
        .to_frame()
        .drop(index=5)
        .assign(population=lambda t: 500 * t["expected"])
    )
    data = mm.read_data(table, grid_pairs(3, 4, pieces=True))
    fit = quick(mm.Model("none", covariates="x", spatial_lag=True, family="normal-poisson"), data)
    lag, rate = (
        Design(fit.model, data).regression.columns[-1].values.ravel(),
        1000 * table["observed"] / table["population"],
    )
    assert lag[0] == pytest.approx(1000 * table["observed"].sum() / table["population"].sum())
    assert lag[1] == pytest.approx(rate[[2, 4]].mean())  # Its third neighbour has no count.
    assert fit.risks()["mean"].isna().tolist() == [n == 5 for n in range(12)]
    assert "pseudo-likelihood" in str(fit.criteria)


def test_sensitivity_gives_a_row_for_each_prior():
    priors = [mm.PC(0.05, 0.01), mm.PC(5, 0.01)]
    table = mm.Model().sensitivity(
        small_study(1, 1), "spatial.sigma", priors, seed=1, draws=200, progress=False
    )
    assert table.index.tolist() == [str(prior) for prior in priors]
    assert table["sigma_spatial"].iloc[0] < table["sigma_spatial"].iloc[1]


@pytest.mark.slow
def test_the_sparse_path_and_draws_on_disk_give_the_same_posterior(monkeypatch, tmp_path):
    data, model = small_study(pieces=True, grid=(5, 5)), mm.Model("bym2", interaction="IV")
    dense = quick(model, data, draws=1500).risks()
    monkeypatch.setattr(matrices, "DENSE_LIMIT", 0)
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    monkeypatch.setattr(storage, "CHUNK", 100_000)
    fit = quick(model, data, draws=1500)
    assert isinstance(fit.tree["posterior"]["log_risk"].data, np.memmap)
    assert (abs(fit.risks()["mean"] - dense["mean"]) / dense["sd"]).max() < 0.15
    assert (fit.risks()["sd"] / dense["sd"]).between(0.85, 1.15).all()
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path)
    assert loaded.tree.identical(fit.tree)
    loaded.save(tmp_path / "again.nc")
    assert mm.load(tmp_path / "again.nc").risks().equals(fit.risks())


@pytest.mark.slow
@pytest.mark.parametrize("correlation, sigmas", [(0, [0.3, 0]), (1, 0.5)])
def test_a_faint_direction_mixes_on_the_sparse_path(correlation, sigmas, sparse_path):
    truth = {"intercept": 0, "sigma_spatial": sigmas, "spatial_correlation": correlation}
    data = mm.Model().simulate(small_study(1, 2, size=10, grid=(16, 16)), 1, **truth).data
    assert mm.Model().fit(data, seed=1, progress=False).diagnostics.converged


def test_a_fit_too_large_for_the_machine_is_refused_at_once():
    with pytest.raises(mm.InputError, match=r"GB of .* Reduce draws"):
        mm.Model().fit(small_study(), draws=10**10)


def test_a_log_gets_no_bar_but_a_line_now_and_then(capfd, monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    mm.Model().fit(small_study(1, 1), seed=1, progress=True)
    assert capfd.readouterr() == ("", "")
    monkeypatch.setattr(nuts, "SECONDS_BETWEEN_LINES", 0)
    mm.Model().fit(small_study(1, 1), seed=1, progress=True)
    assert capfd.readouterr().err.startswith("Sampling: ")
