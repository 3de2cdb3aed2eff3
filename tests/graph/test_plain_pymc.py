"""Both graphs, as plain PyMC uses them. All data are simulated."""

import gc
import weakref

import arviz as az
import numpy as np
import pymc as pm
import pytest
from pytensor.compile import Mode
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from tests.conftest import quick, short_run
from validation import literal
from validation.small_maps import grid_pairs, small_study, with_counts

pytestmark = short_run
PYTHON = {"mode": Mode(linker="py", optimizer=None)}
SCALE = mm.Prior("HalfNormal", sigma=0.3)
INTERCEPT = mm.Intercept(prior=mm.Prior("Normal", sigma=0.5))
PROPER = mm.Model("lcar", "rw1", mm.Interaction("IV", SCALE), mm.Random(SCALE), intercept=INTERCEPT)


def test_the_literal_graph_has_the_papers_variables_with_their_priors():
    graph = PROPER.build(small_study(), literal=True)
    assert {x.name: graph.named_vars_to_dims.get(x.name, ()) for x in graph.free_RVs} == {
        "intercept": ("outcome",),
        "mixing_columns": ("column",),
        "sigma_m_spatial": (),
        "M_spatial": ("column", "outcome"),
        "Phi_spatial": ("column", "area"),
        "sigma_m_temporal": (),
        "M_temporal": ("column", "outcome"),
        "Phi_temporal": ("column", "time"),
        "sigma_interaction": ("outcome",),
        "Delta_interaction": ("time", "outcome", "area"),
    }
    assert not graph.potentials
    assert [x.name for x in graph.observed_RVs] == ["observed"]


@pytest.mark.parametrize("is_literal", [True, False])
def test_a_graph_can_be_drawn(is_literal):
    source = pm.model_to_graphviz(mm.Model("bym2").build(small_study(), literal=is_literal)).source
    assert "log_risk" in source
    assert ("M_spatial -> spatial" in source) == is_literal


@pytest.mark.slow
def test_prior_draws_of_the_literal_graph_have_the_dense_covariance():
    data = small_study(4, 1, pieces=True, grid=(3, 3))
    graph = pm.do(PROPER.build(data, literal=True), {"sigma_interaction": np.array([0.5])})
    drawn = pm.sample_prior_predictive(600, model=graph, random_seed=1)
    values = drawn["prior"]["interaction"].to_numpy().reshape(600, -1)
    neighbours = data.neighbours.adjacency.toarray()
    covariance = 0.25 * literal.interaction_covariance(PROPER, neighbours, 4)
    error = np.sqrt((np.outer(np.diag(covariance), np.diag(covariance)) + covariance**2) / 600)
    assert (abs(values.T @ values / 600 - covariance) < 5 * error).all()
    mean = (np.exp(drawn["prior"]["log_risk"].to_numpy()) * data.expected).reshape(600, -1)
    residuals = (drawn["prior_predictive"]["observed"].to_numpy()[0] - mean) / np.sqrt(mean)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.slow
def test_plain_pm_sample_fits_the_literal_graph():
    data = small_study(1, 1, size=30)
    model = mm.Model(mm.ICAR(sigma=SCALE), intercept=INTERCEPT)
    graph = model.build(data, literal=True)
    trace = pm.sample(800, tune=500, chains=2, model=graph, random_seed=1, progressbar=False)
    theirs, ours = (
        trace.posterior["log_risk"],
        quick(model, data, draws=1000).tree["posterior/log_risk"],
    )
    samples = "chain", "draw"
    assert (abs(theirs.mean(samples) - ours.mean(samples)) < 0.25 * ours.std(samples)).all()


def density(terms, point):
    return sum(term.sum() for term in terms(point))


@pytest.mark.parametrize("is_literal", [True, False])
def test_jax_gives_a_graphs_density_and_gradient(is_literal):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    graph = mm.Model("lcar", effects=mm.Wishart()).build(small_study(), literal=is_literal)
    rng, start = np.random.default_rng(0), graph.initial_point()
    point = {name: x + rng.normal(0, 0.05, x.shape) for name, x in start.items()}
    value, gradient = jax.value_and_grad(get_jaxified_logp(graph))(list(point.values()))
    terms = graph.compile_logp(sum=False, **PYTHON)
    assert value == pytest.approx(density(terms, point))
    for (name, x), own in zip(point.items(), gradient, strict=True):
        step = rng.normal(0, 1e-6, x.shape)
        above, below = (density(terms, point | {name: x + way}) for way in (step, -step))
        assert np.sum(own * step) == pytest.approx((above - below) / 2, rel=1e-4, abs=1e-10)


@pytest.mark.slow_except("True")
@pytest.mark.parametrize("is_literal", [True, False])
def test_the_graphs_cells_are_the_fits_with_suppressed_counts_too(is_literal):
    table = small_study(3, size=4).to_frame()[::-1]
    data = mm.read_data(table, grid_pairs(3, 4))
    missing = np.random.default_rng(0).uniform(size=data.shape) < 0.1
    data = with_counts(data, data.observed, missing, suppress=True)
    model = mm.Model(family="negative-binomial")
    graph, cells = model.build(data, literal=is_literal), np.flatnonzero(~missing)
    assert list(graph.coords["cell"]) == cells.tolist()
    assert (
        quick(model, data, draws=20).tree["log_likelihood/cell"].values.tolist() == cells.tolist()
    )

    shapes = (x.type.shape for x in graph.free_RVs)
    rng = np.random.default_rng(1)
    point = {x.name: rng.uniform(0.1, 0.5, s) for x, s in zip(graph.free_RVs, shapes, strict=True)}
    outputs = [graph["log_risk"], graph["dispersion"].copy()]
    log_risk, tau = pm.compile(graph.free_RVs, outputs, on_unused_input="ignore", **PYTHON)(**point)
    posterior = az.from_dict({"posterior": {name: x[None, None] for name, x in point.items()}})
    found = pm.compute_log_likelihood(
        posterior, model=graph, progressbar=False, compile_kwargs=PYTHON
    )
    expected = literal.log_likelihood(data.lower, data.upper, data.expected * np.exp(log_risk), tau)
    np.testing.assert_allclose(found["log_likelihood/observed"][0, 0], expected.ravel()[cells])


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "binomial"])
def test_a_familys_draws_and_moments_follow_its_probabilities(family):
    family, rng, n = mm.Model(family=family).family, np.random.default_rng(0), 20_000
    log_risk, given = np.log(0.3), Given(offset=np.array(12.0), dispersion=np.log(2.5))
    reference = {
        "poisson": stats.poisson(3.6),
        "negative-binomial": stats.nbinom(2.5, 2.5 / 6.1),
        "binomial": stats.binom(12, 0.3),
    }[family.kind]
    family = likelihood_of(family)
    counts, eta = np.arange(13.0), family.eta(log_risk, given)
    np.testing.assert_allclose(family.log_probability(counts, eta, given), reference.logpmf(counts))
    assert family.variance(np.array(3.6), given) == pytest.approx(reference.var())
    slope = np.diff(12 * np.exp(family.stored(eta + np.array([-1e-6, 1e-6]), given))) / 2e-6
    assert family.mean_derivative(np.array(3.6), given) == pytest.approx(slope.item())
    draws, share = (
        family.replicates(rng, np.full(n, log_risk), given),
        reference.cdf(counts[:8]),
    )
    gaps = abs((draws[:, None] <= counts[:8]).mean(axis=0) - share)
    assert (gaps <= 4 * np.sqrt(share * (1 - share) / n)).all()


@pytest.mark.parametrize("is_literal", [True, False])
def test_a_graph_is_freed_with_its_model(is_literal):
    graph = mm.Model(family="negative-binomial").build(small_study(), literal=is_literal)
    variables = [weakref.ref(variable) for variable in graph.free_RVs]
    del graph
    gc.collect()
    assert variables
    assert not any(variable() for variable in variables)
