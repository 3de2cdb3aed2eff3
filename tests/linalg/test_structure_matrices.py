import numpy as np
import pytest
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorConstant
from scipy import integrate

import mmodels_pymc as mm
from mmodels_pymc.data.autocorrelation import statistics
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.factor import Pattern
from mmodels_pymc.linalg.spatial_plus import deconfound
from validation import literal
from validation.small_maps import small_study

GRAPHS = {
    "grid": small_study(1, 1, grid=(8, 9)).neighbours,
    "pieces": small_study(1, 1, pieces=True).neighbours,
    "path": Neighbours.from_links(15, [(n, n + 1) for n in range(14)]),
    "star": Neighbours.from_links(9, [(0, n) for n in range(1, 9)]),
}


def field_of(term, graph):
    return term._field(graph)


@pytest.mark.parametrize("graph", GRAPHS)
def test_sparse_factor(graph):
    structure, rng = matrices.laplacian(GRAPHS[graph]), np.random.default_rng(0)
    diagonal, vector = rng.uniform(0.1, 2, (2, structure.shape[0]))
    dense, pattern = structure.toarray() + np.diag(diagonal), Pattern(structure)
    factor = pattern.factorise(pattern.load(structure), diagonal)
    np.testing.assert_allclose(factor.solve(vector), np.linalg.solve(dense, vector))
    variances = pattern.inverse_diagonal(pattern.load(structure), diagonal)
    np.testing.assert_allclose(variances, np.diag(np.linalg.inv(dense)))
    assert not (pattern.factorise(pattern.load(structure), -0.1).pivots > 0).all()
    assert factor.log_det == pytest.approx(np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("term", [mm.PCAR, mm.LCAR, mm.BYM2])
@pytest.mark.parametrize(("u", "alpha"), [(0.5, 0.85), (0.2, 0.6)])
def test_pc_priors_integrate_to_one_and_keep_their_statement(graph, term, u, alpha):
    prior = field_of(term(mixing=mm.PC(u, alpha)), GRAPHS[graph]).dependence.prior

    def in_logit(x):
        theta, rest = 1 / (1 + np.exp([-x, x]))
        return np.exp(prior.log_density(np.array(theta), np.array(rest))) * theta * rest

    below, above = (
        integrate.quad(in_logit, *bounds, limit=200)[0]
        for bounds in ((-40, np.log(u / (1 - u))), (np.log(u / (1 - u)), 200))
    )
    assert (below, below + above) == pytest.approx((alpha, 1), abs=1e-6)
    assert np.isfinite(prior.log_density(np.array(0.0), np.array(1.0)))


def test_an_impossible_pc_statement_gives_its_bound_and_the_default_falls_back():
    with pytest.raises(mm.InputError, match=r"must exceed 0\.\d{4}"):
        field_of(mm.BYM2(mixing=mm.PC(0.9, 0.1)), GRAPHS["grid"])
    lopsided = Neighbours.from_links(
        40,
        [(n, n + 1) for n in range(39) if n != 19 and n % 20 != 19][:1]
        + [(n, 2) for n in range(3, 40)],
    )
    prior = field_of(mm.BYM2(), lopsided).dependence.prior
    assert prior.cdf(0.5) == pytest.approx(max(2 / 3, prior.distance(0.5) / prior.distance(1)))


@pytest.mark.parametrize("term", [mm.PCAR, mm.LCAR, mm.BYM2])
def test_the_tabulated_spectrum_agrees_with_the_eigenvalues(term, monkeypatch):
    graph = small_study(1, 1, pieces=True, grid=(25, 30)).neighbours
    fields = []
    for limit in (1000, 500):
        monkeypatch.setattr(matrices, "DENSE_LIMIT", limit)
        fields.append(
            (
                field_of(term(), graph),
                field_of(term(mixing=mm.PC(0.5, 0.8)), graph).dependence.prior,
            )
        )
    (dense, dense_prior), (tabulated, tabulated_prior) = fields
    assert tabulated.dependence.lower == pytest.approx(dense.dependence.lower)
    theta = np.r_[0.999 * dense.dependence.lower + 1e-6, 1e-3, 0.3, 0.9, 0.999, 0.999999]
    np.testing.assert_allclose(*(f.precision.log_det(theta) for f in (dense, tabulated)), atol=1e-4)
    np.testing.assert_allclose(
        *(p.log_density(theta[1:], 1 - theta[1:]) for p in (dense_prior, tabulated_prior)),
        atol=1e-3,
    )


@pytest.mark.slow
def test_a_large_map_needs_no_dense_matrix(monkeypatch):
    data = small_study(3, 1, pieces=True, grid=(25, 30))

    def only_small(function, size):
        def guarded(first, *rest, **options):
            assert size(first) < 100
            return function(first, *rest, **options)

        return guarded

    for name in ("eigh", "eigvalsh", "pinv", "cholesky", "inv"):
        monkeypatch.setattr(np.linalg, name, only_small(getattr(np.linalg, name), len))
    monkeypatch.setattr(
        matrices.Structure, "dense", only_small(matrices.Structure.dense, lambda s: s.size)
    )
    for spatial, interaction in zip(
        ("icar", "pcar", "lcar", "bym", "bym2"), ("I", "II", "III", "IV", "linear"), strict=True
    ):
        model = mm.Model(spatial, interaction=interaction)
        assert model.build(data).observed_RVs
        density = model.build(data, literal=True).logp()
        constants = [x.data for x in ancestors([density]) if isinstance(x, TensorConstant)]
        assert max(x.size for x in constants) < 20 * 750


def test_spatial_plus_removes_the_fewest_eigenvectors(monkeypatch):
    graph, rng = GRAPHS["grid"], np.random.default_rng(0)
    vectors = np.linalg.eigh(matrices.laplacian(graph).toarray())[1]
    values = 5 + vectors[:, 1:6] @ np.full((5, 1), 6.0) + rng.normal(size=(72, 1))
    cleaned, k = deconfound("x", values, graph, "auto")
    np.testing.assert_allclose(vectors[:, 1 : k + 1].T @ cleaned, 0, atol=1e-9)
    assert cleaned.mean() == pytest.approx(values.mean())
    assert (
        statistics(cleaned[:, 0], graph)["moran_z"]
        < 1.645
        <= statistics(deconfound("x", values, graph, k - 1)[0][:, 0], graph)["moran_z"]
    )
    monkeypatch.setattr(matrices, "DENSE_LIMIT", 0)
    np.testing.assert_allclose(deconfound("x", values, graph, k)[0], cleaned, atol=1e-8)


@pytest.mark.slow_except("terms1")
@pytest.mark.parametrize(
    "terms",
    [
        ("icar", "rw1", "IV"),
        ("pcar", "iid", "I"),
        ("bym2", "rw2", "III"),
        ("lcar", "linear", "linear"),
        ("bym", "rw1", "II"),
    ],
)
def test_the_simulator_has_the_literal_covariance(terms):
    data = small_study(4, 1, pieces=True, grid=(3, 3))
    model, neighbours = mm.Model(*terms).resolve(data), data.neighbours.adjacency.toarray()
    values = {"intercept": 0, "sigma_spatial": 1, "sigma_interaction": 1}
    values |= (
        {"mixing": 0.7}
        if hasattr(model.spatial, "mixing")
        else {"sigma_unstructured": 1}
        if terms[0] == "bym"
        else {}
    )
    values |= {"slope": 0} if hasattr(model.temporal, "slope") else {}
    values |= {"sigma_temporal": 1} if terms[1] != "linear" else {}
    simulate = model._simulator(data, values, seed=0)
    draws = [simulate() for _ in range(400)]
    covariances = {
        "spatial": sum(literal.column_covariances(model.spatial, neighbours, 0.7)),
        "interaction": literal.interaction_covariance(model, neighbours, 4),
    }
    if terms[1] != "linear":
        covariances["temporal"] = literal.column_covariances(model.temporal, np.zeros((4, 4)), 0)[0]
    for name, covariance in covariances.items():
        samples = np.array([draw[name].to_numpy().ravel() for draw in draws])
        error = np.sqrt(
            (np.outer(np.diag(covariance), np.diag(covariance)) + covariance**2) / len(samples)
        )
        assert (abs(samples.T @ samples / len(samples) - covariance) <= 5 * error + 1e-9).all()


def test_prior_predictive_needs_proper_priors():
    data = small_study()
    with pytest.raises(mm.InputError, match="prior of intercept is flat"):
        mm.Model().prior_predictive(data)
    with pytest.raises(mm.InputError, match="Did you mean 'sigma_spatial'"):
        mm.Model().simulate(data, intercept=0, sigma_spacial=1)
    model = mm.Model(
        mm.LCAR(sigma=mm.PC(0.5, 0.1)),
        "none",
        "none",
        intercept=mm.Intercept(prior=mm.Prior("Normal", sigma=0.2)),
        family="negative-binomial",
    )
    tree = model.prior_predictive(data, draws=300, seed=0)
    assert tree["prior_predictive"]["observed"].shape == (1, 300, 12, 5, 2)
    assert float((tree["prior"]["sigma_spatial"] > 0.5).mean()) == pytest.approx(0.1, abs=0.04)


def test_one_outcome_takes_its_own_coefficients_as_a_list():
    model = mm.Model("none", covariates=mm.Covariates(["x", "w"], by_outcome=True))
    truth = model.simulate(small_study(1, 1), intercept=0, beta=[0.1, 0.2]).truth
    assert truth["beta"].to_numpy().tolist() == [0.1, 0.2]
