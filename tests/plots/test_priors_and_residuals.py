"""The figures of priors, of sensitivity and of residuals, by other routes. Data are simulated."""

import io
from types import SimpleNamespace

import esda
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import W
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.plots import figures
from tests.conftest import quick, short_run
from validation.literal import MixingPrior
from validation.small_maps import small_study, with_counts

pytestmark = [short_run, pytest.mark.filterwarnings("ignore:The model does not reproduce")]


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("cls", [mm.PCAR, mm.LCAR, mm.BYM2])
def test_a_mixing_prior_is_the_dense_one_and_keeps_its_statement(cls):
    data, term = small_study(grid=(5, 6)), cls(mixing=mm.PC(0.5, 0.8))
    x, density = data.plot.prior(term).axes[0].lines[0].get_data()
    dense = MixingPrior(term, data.neighbours.adjacency.toarray())
    expected = np.exp([dense.log_density(theta) for theta in x[5:180:10]])
    np.testing.assert_allclose(density[5:180:10], expected, rtol=1e-3)
    assert [density.mean(), density[x < 0.5].sum() / len(x)] == pytest.approx([1, 0.8])


def test_a_prior_of_a_standard_deviation_keeps_its_statement_and_others_are_refused():
    data = small_study()
    sigma, _ = data.plot.prior("lcar", mm.PC(0.7, 0.1)).axes
    x, density = sigma.lines[0].get_data()
    assert np.trapezoid(density[x < 0.7], x[x < 0.7]) == pytest.approx(0.9, abs=0.004)
    for priors, message in (([], "Give a prior"), (["icar"], "no mixing"), ([None], "no mixing")):
        with pytest.raises(mm.InputError, match=message):
            data.plot.prior(*priors)


@pytest.fixture(scope="module")
def overdispersed():
    """A Poisson fit to counts with the variance μ + μ²/4, a few of them zero."""
    data, rng = (
        small_study(n_periods=4, n_outcomes=1, size=25, grid=(15, 20)),
        np.random.default_rng(1),
    )
    counts = rng.negative_binomial(4, 4 / (4 + data.expected))
    return quick(mm.Model("none", "none", "none"), with_counts(data, counts))


def test_the_variances_show_the_overdispersion_that_was_simulated(overdispersed):
    (ax,) = overdispersed.plot.variance_against_mean().axes
    (mean, squares), (_, stated) = (line.get_data() for line in ax.lines[1:])
    np.testing.assert_allclose(stated, mean)
    assert np.mean(squares / (mean + mean**2 / 4)) == pytest.approx(1, abs=0.2)


def test_log_residuals_and_their_tests_are_those_of_a_plain_regression(overdispersed, monkeypatch):
    fit, data = overdispersed, overdispersed.data
    fitted = data.expected * data.observed.sum() / data.expected.sum()
    expected = np.log(np.where(data.observed > 0, data.observed / fitted, np.nan))[..., 0]
    table = fit.residual_autocorrelation(kind="log", permutations=99, seed=1)
    t = int(np.isnan(expected).sum(axis=0).argmax())
    kept = ~np.isnan(expected[:, t])
    assert not kept.all()
    weights = W.from_sparse(data.neighbours.adjacency[kept][:, kept])
    i, c = (x(expected[kept, t], weights, permutations=0) for x in (esda.Moran, esda.Geary))
    np.testing.assert_allclose(
        table.loc[t, ["moran_z", "geary_z"]].tolist(), [i.z_rand, c.z_rand], atol=1e-6
    )
    (ax,) = fit.plot.moran(data.periods[t], residuals="log").axes
    assert ax.get_title() == f"y0: Moran's I = {i.I:.2f}"
    assert fit.plot.residuals(kind="log").axes
    monkeypatch.setattr(figures, "layouts", SimpleNamespace(draw=lambda keyed: keyed))
    drawn = fit.plot.residuals(kind="log").values["mean"]
    np.testing.assert_allclose(drawn.reshape(expected.shape), expected, atol=0.002)
    with pytest.raises(mm.InputError, match="pearson"):
        fit.plot.residuals(kind="deviance")


def test_log_residuals_warn_where_many_counts_are_zero():
    fit = quick(mm.Model("none", "none", "none"), small_study(size=1), draws=20, tune=40)
    with pytest.warns(UserWarning, match="of the counts are 0"):
        fit.residual_autocorrelation(kind="log")


@pytest.mark.slow
def test_the_densities_of_a_sensitivity_run_are_the_exact_posteriors():
    """With one intercept, the posterior is a function of one variable."""
    data, model = small_study(n_periods=1, n_outcomes=1), mm.Model("none")
    priors = [mm.Prior("Normal", mu=mu, sigma=0.1) for mu in (-0.5, 0.5)]
    table = model.sensitivity(data, "intercept.prior", priors, seed=1, progress=False)
    assert len(pd.concat([table, table])) == 4
    for rows, means in ((table, (-0.5, 0.5)), (table[1:], (0.5,))):
        (ax,) = mm.plot_sensitivity(rows).axes
        for line, mu in zip(ax.lines, means, strict=True):
            x, density = line.get_data()
            logs = data.observed.sum() * x - data.expected.sum() * np.exp(x)
            exact = np.exp(logs - logs.max()) * stats.norm.pdf(x, mu, 0.1)
            assert np.trapezoid(abs(density - exact / np.trapezoid(exact, x)), x) < 0.1
    with pytest.raises(mm.InputError, match="intercept"):
        mm.plot_sensitivity(table, "sigma")
    with pytest.raises(mm.InputError, match="CSV"):
        mm.plot_sensitivity(pd.read_csv(io.StringIO(table.to_csv()), index_col=0))
