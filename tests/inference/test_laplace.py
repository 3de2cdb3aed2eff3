"""The Laplace fit as a user meets it. All counts are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.inference.laplace import integration, limits, posterior
from mmodels_pymc.inference.laplace.diagnostics import LaplaceDiagnostics
from mmodels_pymc.inference.laplace.integration import Proposal
from mmodels_pymc.inference.laplace.posterior import sd_noise
from mmodels_pymc.model.families.likelihood import Likelihood
from tests.conftest import ROOT, SIMULATED, short_run
from validation.reference import Gaps, Moments
from validation.small_maps import grid_pairs, small_study, wider_study

HALF = mm.Prior("HalfNormal", sigma=1)


def laplace(model, data, **options):
    return model.fit(data, **{"seed": 1, "method": "laplace", "progress": False, **options})


@pytest.fixture(scope="module")
def fit():
    return laplace(mm.Model(), mm.datasets.simulated())


def independent_areas(expected, sigma, size=40):
    """Evenly spaced quantiles of a million counts."""
    rng = np.random.default_rng(0)
    many = np.sort(rng.poisson(expected * np.exp(rng.normal(0, sigma, 10**6))))
    observed = many.reshape(size, -1)[:, len(many) // size // 2]
    return pd.DataFrame({"area": np.arange(size), "observed": observed, "expected": expected})


def test_it_agrees_with_nuts(fit, demo):
    assert fit.diagnostics.converged and (fit.method, demo.method) == ("laplace", "nuts")
    gaps = Gaps.between(Moments.of(fit), Moments.of(demo))
    assert gaps.are_small, gaps
    for name in ("dic", "waic", "ls"):
        assert getattr(fit.criteria, name) == pytest.approx(getattr(demo.criteria, name), abs=5)
    assert set(fit.tree.children) == set(demo.tree.children) - {"sampler_state"}
    assert set(fit.tree["posterior"].data_vars) == set(demo.tree["posterior"].data_vars)


def by_quadrature(table):
    """The means and sds of the risks under an iid term, and the mean of its σ."""
    grids = np.linspace(-2.5, 1.2, 75), np.linspace(0.05, 3.6, 72), np.linspace(-14, 7, 841)
    alpha, sigma, eta = np.meshgrid(*grids, indexing="ij", sparse=True)
    prior, eta = stats.norm.pdf(eta, alpha, sigma), eta.ravel()
    counts, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    chances = stats.poisson.pmf(counts, expected * np.exp(eta)[:, None])
    each, first, second = (prior * np.exp(n * eta) @ chances + 1e-300 for n in range(3))
    weights = softmax(np.log(each).sum(axis=-1) + stats.norm.logpdf(sigma[..., 0]))
    assert weights[[0, -1]].sum() + weights[:, [0, -1]].sum() < 1e-3
    mean, square = (np.tensordot(weights, x / each) for x in (first, second))
    return mean, np.sqrt(square - mean**2), (weights * sigma[..., 0]).sum()


def errors(table, draws):
    """A fit with an iid term, and the errors in its risks' means and sds, as shares of the sds."""
    model, (mean, sd, _) = mm.Model(mm.IID(sigma=HALF, centre=False)), by_quadrature(table)
    found = laplace(model, mm.read_data(table), draws=draws)
    risks = found.risks().astype({"area": int}).sort_values("area")
    return found, (risks["mean"].to_numpy() - mean) / sd, risks["sd"].to_numpy() / sd - 1


@pytest.mark.slow
@short_run
def test_rare_counts_have_the_moments_that_quadrature_gives(monkeypatch):
    table = independent_areas(expected=2.0, sigma=0.8)
    found, in_means, in_sds = errors(table, draws=5000)
    assert found.diagnostics.converged and found.diagnostics.correction > 0.1
    assert abs(in_means).max() < 0.04 and abs(in_sds).max() < 0.05
    ours = found.summary().set_index("parameter").loc["sigma_spatial"]
    assert ours["mean"] == pytest.approx(by_quadrature(table)[2], abs=0.15 * ours["sd"])
    monkeypatch.setattr(posterior, "NEGLIGIBLE", 1)  # Normal draws spread the risks too far.
    normal, _, in_sds = errors(table, draws=5000)
    assert in_sds.mean() > 0.05 and not normal.diagnostics.converged


@short_run
@pytest.mark.slow_except("0.5-1.3")
@pytest.mark.parametrize(("expected", "sigma"), [(0.5, 1.3), (0.15, 1.5)])
def test_the_skew_error_is_the_true_one_or_somewhat_more(expected, sigma):
    table = independent_areas(expected, sigma, size=100)
    found, _, in_sds = errors(table, draws=1000)
    true = abs(in_sds[table["observed"] == 0].mean())
    assert true < found.diagnostics.skew_error < 2.5 * true


@pytest.mark.parametrize("sigma", [0.05, 0.5])
def test_the_noise_is_the_error_that_chance_leaves_in_an_sd(sigma):
    logs = np.random.default_rng(0).normal(0, sigma, (4, 1000, 1500, 1, 1))
    true = np.quantile(abs(np.exp(logs).std(axis=(0, 1)) / stats.lognorm.std(sigma) - 1), 0.99)

    def noise(values):
        has_count = np.isfinite(values[0, 0])
        return sd_noise(xr.Variable(list("cdatj"), values), Likelihood(), has_count, threads=1)

    assert noise(logs) == pytest.approx(true, rel=0.2)
    assert noise(logs[:, :250]) == pytest.approx(true, rel=0.2)
    assert noise(np.concatenate([logs, np.inf * logs[:, :, :99]], axis=2)) == noise(logs)


def test_a_regression_needs_no_integration():
    table = independent_areas(expected=50.0, sigma=0)
    found, cases = laplace(mm.Model("none"), mm.read_data(table)), table["observed"].sum()
    assert found.diagnostics.converged and "no hyperparameters" in str(found.diagnostics)
    risk = found.risks().iloc[0]  # Its posterior is a gamma distribution.
    assert risk["mean"] == pytest.approx(cases / 2000, rel=1e-3)
    assert risk["sd"] == pytest.approx(np.sqrt(cases) / 2000, rel=0.06)


@pytest.mark.slow
def test_very_rare_counts_warn_and_name_nuts(tmp_path, capsys):
    table = independent_areas(expected=0.15, sigma=1.5)
    with pytest.warns(mm.ConvergenceWarning, match=r'skewed.*method="nuts"'):
        assert not laplace(mm.Model("iid"), mm.read_data(table)).diagnostics.converged
    table.to_csv(path := tmp_path / "counts.csv", index=False)
    flags = ["--spatial", "iid", "--method", "laplace", "--seed", "1", "--quiet"]
    assert main(["fit", str(path), *flags, "--out", str(tmp_path / "out")]) == 3
    assert "--method nuts" in capsys.readouterr().err


def test_a_proposal_that_misses_the_posterior_warns(monkeypatch):
    def narrow(points, gradients, weights):
        return Proposal.about(points[0], 1e-4 * np.eye(points.shape[1]))

    monkeypatch.setattr(Proposal, "fitted", narrow)
    monkeypatch.setattr(integration, "_MOST_POINTS", 400)
    with pytest.warns(mm.ConvergenceWarning, match="worth only"):
        laplace(mm.Model(interaction="none"), small_study(grid=(4, 4)), draws=20)


@pytest.mark.parametrize(("figures", "words"), [
    ((False, 0.3, 500, 300, 0.1, 0.01, 0.04), "mode"),
    ((True, 0.71, 500, 300, 0.1, 0.01, 0.04), "Pareto k of 0.71"),
    ((True, np.nan, 500, 300, 0.1, 0.01, 0.04), "Pareto k"),
    ((True, 0.3, 500, 99, 0.1, 0.01, 0.04), "worth only 99"),
    ((True, 0.3, 500, 300, 0.1, 0.051, 0.04), "wrong by 5.1%"),
    ((True, 0.3, 500, 300, 0.1, np.nan, 0.04), "too skewed"),
    ((True, 0.3, 500, 300, 0.1, 0.01, 0.081), "moves their sd by 8.1%"),
])  # fmt: skip
def test_each_limit_is_enough_to_fail(figures, words):
    found = LaplaceDiagnostics.of(*figures)
    (problem,) = found.problems
    assert not found.converged and words in problem and 'method="nuts"' in problem


def test_pareto_k_is_that_of_the_largest_weights():
    logs = np.random.default_rng(0).exponential(size=20_000)
    assert integration.pareto_k(0.9 * logs) == pytest.approx(0.9, abs=0.2)
    assert integration.pareto_k(-0.9 * logs) < 0


def test_its_files_say_how_it_was_made(fit, tmp_path):
    fit.write(tmp_path)
    text = (tmp_path / "fit.json").read_text(encoding="utf-8")
    record = json.loads(text, parse_constant=pytest.fail)
    assert record["method"] == "laplace" and record["diagnostics"]["max_r_hat"] is None
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary[["r_hat", "ess_bulk", "ess_tail"]].isna().all(axis=None)
    assert "Laplace approximation" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Laplace approximation" in repr(fit)
    assert "Rue H, Martino S" in fit.methods() and "No-U-Turn" not in fit.methods()
    loaded = mm.load(tmp_path)
    xr.testing.assert_equal(loaded.tree, fit.tree)
    assert loaded.method == "laplace" and loaded.diagnostics == fit.diagnostics


@pytest.mark.filterwarnings("ignore:The prior on M")
def test_a_saved_laplace_fit_still_opens():
    found = mm.load(ROOT / "tests" / "saved" / "format_2_laplace.nc")
    then = pd.read_csv(ROOT / "tests" / "saved" / "format_2_laplace_summary.csv")
    pd.testing.assert_frame_equal(found.summary()[then.columns], then)
    assert found.method == "laplace" and found.diagnostics.points > 1


@pytest.mark.filterwarnings("ignore:The offsets are held", "ignore:Estimated shape")
def test_the_other_tables_agree_with_those_of_nuts(fit, demo):
    first, *_, last = fit.data.periods
    for table in (
        lambda x: x.aggregate("time"),
        lambda x: x.change(first, last),
        lambda x: x.forecast(2),
        lambda x: x.variability(),
    ):
        ours, exact = table(fit), table(demo)
        assert (abs(ours["mean"] - exact["mean"]) < 0.25 * exact["sd"]).all()
    assert fit.loo().elpd == pytest.approx(-fit.criteria.ls, abs=1)
    assert len(fit.checks()) == len(demo.checks()) and fit.plot.risks(time=last).axes
    methods = mm.compare({"a": fit, "b": demo})["method"]
    assert methods.to_dict() == {"a": "laplace", "b": "nuts"}


@short_run
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(posterior, "_LARGE", 0)
    model, data = mm.Model("lcar", interaction="none"), small_study(grid=(4, 4))
    first, second = (laplace(model, data, cores=n, chains=3, draws=30) for n in (1, 2))
    assert first.tree["posterior"]["log_risk"].shape[:2] == (3, 30)
    xr.testing.assert_equal(first.tree, second.tree)


@short_run
def test_empty_periods_and_suppressed_counts_get_predictions():
    table = pd.read_csv(SIMULATED / "counts.csv").astype({"observed": object})
    table.loc[table["time"] == table["time"].max(), "observed"] = np.nan
    table.loc[0, "observed"] = "0-60"
    found = laplace(mm.Model(), mm.read_data(table, SIMULATED / "map.geojson"), draws=100)
    spread = found.risks().groupby("time")["sd"].mean()
    assert spread.idxmax() == spread.index[-1] and found.predictions()["mean"].notna().all()


@pytest.mark.parametrize(("model", "words"), [
    (mm.Model(terms=[mm.Custom("step", lambda data: 0.0)]), "custom term 'step'"),
    (mm.Model(covariates=mm.Covariates(["x"], prior=HALF)), "bounded prior"),
    (mm.Model(family=mm.UnderReported(intercept=mm.Prior("Normal", sigma=1), sigma=HALF)), "areas"),
])  # fmt: skip
def test_what_it_cannot_fit_is_refused(model, words):
    with pytest.raises(mm.InputError, match=f'{words}.*method="nuts"'):
        laplace(model, wider_study())


def test_a_model_that_nuts_fits_sooner_is_refused():
    pairs = grid_pairs(40, 40)
    index = pd.MultiIndex.from_product([np.unique(pairs), range(40)], names=["area", "time"])
    data = mm.read_data(index.to_frame(index=False).assign(observed=3, expected=2.5), pairs)
    with pytest.raises(mm.InputError, match=r'slower than NUTS.*method="nuts"'):
        laplace(mm.Model(interaction="IV"), data)
    limits.refuse_unsuited(posterior.Design(mm.Model(interaction="II").resolve(data), data))


def test_too_many_outcomes_are_refused_but_for_a_low_rank():
    data = small_study(grid=(6, 6), n_periods=1, n_outcomes=16)
    with pytest.raises(mm.InputError, match=r'136 variances and correlations.*method="nuts"'):
        laplace(mm.Model(), data)
    limits.refuse_unsuited(posterior.Design(mm.Model(mm.ICAR(rank=2)).resolve(data), data))


def test_the_layout_refuses_what_the_first_estimate_let_pass(monkeypatch):
    monkeypatch.setattr(limits, "_FEW", 0)
    monkeypatch.setattr(limits, "_MOST_PER_CELL", 1)
    with pytest.raises(mm.InputError, match="slower than NUTS"):
        laplace(mm.Model("iid"), small_study())


def test_a_long_fit_says_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr(integration, "SECONDS_BETWEEN_LINES", 0)
    for progress in (False, True):
        laplace(mm.Model("iid"), mm.read_data(independent_areas(50.0, 0.5)), progress=progress)
        assert ("points" in capsys.readouterr().err) == progress


def test_an_unknown_method_is_refused():
    with pytest.raises(mm.InputError, match=r"method.*inla.*laplace"):
        mm.Model().fit(small_study(), method="inla")
