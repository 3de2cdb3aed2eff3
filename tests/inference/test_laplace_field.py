"""The Laplace fit's sparse algebra, against dense algebra on the graph of the equations."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg, sparse, stats

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.laplace import bases
from mmodels_pymc.inference.laplace.conditional import ExpectedLogLikelihood, Newton
from mmodels_pymc.inference.laplace.factor import ConstrainedGaussian
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters, Rotation
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.inference.laplace.marginal import elbo_gradient
from mmodels_pymc.inference.laplace.posterior import graph_of
from mmodels_pymc.model.design import Design
from tests.graph import test_density_of_any_terms as test_further_density
from tests.graph import test_density_of_m_models as test_density
from tests.model.test_gaussian import LINKS, survey
from validation.small_maps import small_study

PLAIN = test_density.SPATIAL | test_density.IN_SPACE_AND_TIME | test_density.OTHERS
FURTHER = {k: x for k, x in test_further_density.CASES.items() if k != "under-reported"}
TWO_ROTATIONS = mm.Model(mm.LCAR(), interaction="none", terms=[mm.BYM2(name="second")])
FURTHER["two-rotations"] = TWO_ROTATIONS, {"n_periods": 3, "n_outcomes": 3}
# These differ from another case only in the prior of a hyperparameter.
NAMES = [x for x in [*PLAIN, *FURTHER] if not x.endswith(("-random", "wishart", "-priors"))]


def hyperparameters(name):
    model, options = PLAIN.get(name) or FURTHER[name]
    data = test_density.small(options) if name in PLAIN else test_further_density.study(**options)
    return Hyperparameters(Design(model.resolve(data), data), on_tape=True)


class Dense:
    """The graph's priors and predictor, in an orthonormal basis of the field's support."""

    def __init__(self, hypers):
        field, graph = hypers.field, graph_of(hypers)
        space, q = FlatModel(graph.model, graph.innovations), field.precision
        rows = sparse.coo_array((q.values, (q.rows, q.columns)), (field.size,) * 2).toarray()
        allowed = linalg.null_space(
            np.r_[rows, np.eye(field.size)][np.tile(field.is_multiplier, 2)]
        )
        self.to_sites = sparse.vstack(list(field.sites.values())).toarray()
        self.basis = linalg.orth(self.to_sites @ allowed, rcond=1e-9)
        names = [f"{name}_prior" for name in field.sites]
        prior = pt.add(*(graph.model[name].sum() for name in names))
        zeros = {x: pt.as_tensor(np.zeros(x.type.shape)) for x in graph.innovations}
        prior, eta = space._in_values([prior, graph.predictors[0]], zeros)
        latent = list(space.inputs)[len(hypers.names) :]
        slopes = pytensor.grad(prior, latent, disconnected_inputs="ignore")
        outputs = [eta, pt.concatenate([x.ravel() for x in slopes])]
        self.function = space.of_inputs(space.inputs, outputs)

    def posterior(self, sites, weights, scores):
        """The mean and covariance of the latent variables, their η's variance, and log|H|."""
        points = np.c_[np.zeros(len(self.basis)), self.basis].T
        rows = np.c_[np.tile(sites, (len(points), 1)), points]
        eta, slopes = self.function.split(self.function.evaluator()(rows))
        a, slopes = eta[1:].T, slopes @ self.basis
        precision = slopes[0] - slopes[1:] + a.T * weights @ a
        covariance = np.linalg.inv(precision)
        mean = self.basis @ covariance @ (a.T @ scores + slopes[0])
        variances = (a @ covariance * a).sum(axis=1)
        whole = self.basis @ covariance @ self.basis.T
        return mean, whole, variances, np.linalg.slogdet(precision)[1]


def assert_as_dense(hypers, draws=0):
    layout, dense, rng = Layout(hypers.field), Dense(hypers), np.random.default_rng(0)
    priors = [dict(prior.parameters) for prior in hypers.field.priors]
    weights, scores = rng.uniform(0.5, 9, (2, len(hypers.field.counts.cells)))
    own = np.array([[1, x["mu"]] / np.square(x["sigma"]) for x in priors]).reshape(-1, 2).T
    gaps = []
    for point in rng.normal(0, 0.6, (2, hypers.size)):
        values = hypers.at_point(point)
        mean, covariance, variances, log_det = dense.posterior(values.sites, weights, scores)
        factor = ConstrainedGaussian(layout, values.scalars, np.r_[weights, own[0]])
        u = factor.mean(np.r_[scores, own[1]])
        np.testing.assert_allclose(dense.to_sites @ u[layout.tiles.slots], mean, atol=1e-6)
        np.testing.assert_allclose(factor.variances[: len(weights)], variances, rtol=1e-6)
        vector = np.r_[scores, own[1]]
        assert factor.variance_of(vector) == pytest.approx(vector @ factor.covariance_times(vector))
        gaps.append(factor.log_det - log_det)
    assert np.ptp(gaps) < 1e-6
    if draws:
        drawn = factor.deviations(rng, draws)[:, layout.tiles.slots] @ dense.to_sites.T
        np.testing.assert_allclose(drawn @ dense.basis @ dense.basis.T, drawn, atol=1e-6)
        sd = np.sqrt(covariance.diagonal())
        assert abs((np.cov(drawn.T) - covariance) / np.outer(sd, sd)).max() < 7 / np.sqrt(draws)


@pytest.mark.slow_except(
    "rw1-IV", "lcar-fixed", "columns-beta-binomial", "ages-three-interactions", "shrunk",
    "three-axes-IV", "cohort-rw2", "two-rotations",
)  # fmt: skip
@pytest.mark.parametrize("name", NAMES)
def test_the_sparse_field_is_that_of_the_equations(name):
    assert_as_dense(hyperparameters(name))


@pytest.mark.parametrize("name", ["bym2-pieces", "rw1-IV-pieces-scaled", "ar1-IV"])
def test_large_pieces_of_a_map_have_it_too(name, monkeypatch):
    monkeypatch.setattr(bases, "_SMALL_PIECE", 1)
    assert_as_dense(hyperparameters(name), draws=5000)


@pytest.mark.parametrize("name", ["pcar-fixed", "rw2-IV", "by-outcome"])
def test_draws_meet_the_constraints_and_have_the_covariance(name):
    assert_as_dense(hyperparameters(name), draws=5000)


@pytest.mark.parametrize(
    ("name", "dimension"), [("rw1-I", 2 * 9 * 5), ("rw1-II", 2 * 9 * 4), ("rw1-IV", 2 * 8 * 4)]
)
def test_the_support_lacks_only_what_the_constraints_take(name, dimension):
    hypers = hyperparameters(name)
    assert hypers.field.design.data.shape == (9, 5, 2)
    assert Dense(hypers).basis.shape[1] == 2 * (1 + 8 + 4) + dimension


@pytest.mark.parametrize(
    "name", ["bym2-fixed", "rank-1", "generalised-negative-binomial", "ar1-IV", "two-rotations"]
)
def test_the_gradient_is_that_of_the_elbo(name):
    hypers, rng = hyperparameters(name), np.random.default_rng(0)
    newton = Newton(Layout(hypers.field), ExpectedLogLikelihood(hypers.field))
    point, step = rng.normal(0, 0.3, hypers.size), rng.normal(0, 1e-4, hypers.size)
    here, ahead, behind = (
        newton.solve(x, None, 1e-12) for x in hypers.at(point + np.outer([0, 1, -1], step))
    )
    rise = elbo_gradient(hypers, newton, point, here) @ step
    assert rise == pytest.approx((ahead.elbo - behind.elbo) / 2, rel=2e-3)


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_gaussian_values_have_their_exact_posterior_and_evidence(link):
    data, sd = survey(link)
    model = mm.Model("lcar", "rw1", "IV", family=mm.Gaussian(link=link))
    design = Design(model.resolve(data), data)
    hypers = Hyperparameters(design, on_tape=True)
    newton, dense = Newton(Layout(hypers.field), ExpectedLogLikelihood(hypers.field)), Dense(hypers)
    pick = hypers.field.counts.pick
    weights = pick(design.arrange(sd / design.unit)) ** -2  # η is measured in the design's unit.
    scores, gaps = weights * LINKS[link][0](pick(design.arrange(data.lower))) / design.unit, []
    for values in hypers.at(np.random.default_rng(0).normal(0, 0.6, (3, hypers.size))):
        found = newton.solve(values, None, 1e-10)
        mean, _, variances, log_det = dense.posterior(values.sites, weights, scores)
        eta = dense.function(np.r_[values.sites, mean])[0]
        np.testing.assert_allclose([found.eta, found.variance], [eta, variances], atol=1e-6)
        gaps.append(found.log_evidence - values.log_prior - (scores @ eta - log_det) / 2)
    assert np.ptp(gaps) < 1e-6


def test_each_term_with_a_mixing_for_each_column_has_its_own_rotation():
    hypers = hyperparameters("two-rotations")
    assert [chart.size for chart in hypers.rotations.values()] == [3, 3]
    point = np.random.default_rng(0).normal(0, 0.5, hypers.size)
    before = hypers.at_point(point)
    np.testing.assert_allclose(hypers.at_point(hypers.recentre(point)).sites, before.sites)


@pytest.mark.parametrize("rank", [2, 3])
def test_one_copy_of_the_rotations_stands_for_them_all(rank):
    def alike_in_every_copy(rotations):
        return (rotations[..., 0] ** 4).sum(axis=-1) + abs(rotations[..., 1]).max(axis=-1)

    rng = np.random.default_rng(0)
    chart = Rotation(rank, stats.special_ortho_group.rvs(rank, random_state=rng))
    rotations, log_density = chart.at(rng.uniform(-2.5, 2.5, (200_000, chart.size)))
    ours = np.average(alike_in_every_copy(rotations), weights=np.exp(log_density))
    every = stats.ortho_group.rvs(rank, 50_000, random_state=rng)
    assert ours == pytest.approx(alike_in_every_copy(every).mean(), abs=0.006)


def test_a_precision_that_is_singular_to_rounding_has_no_factor():
    """Near a mixing of 1, an uncentred term's level and the intercept cannot be told apart."""
    data = small_study(grid=(5, 5), n_periods=1, n_outcomes=1)
    model = mm.Model(mm.LCAR(centre=False))
    hypers = Hyperparameters(Design(model.resolve(data), data), on_tape=True)
    layout, refused = Layout(hypers.field), 0
    weights = np.full(layout.design.shape[0], 10.0)
    for values in hypers.at(np.c_[np.linspace(0, 20, 200), np.zeros(200)]):
        try:
            variances = ConstrainedGaussian(layout, values.scalars, weights).variances
        except np.linalg.LinAlgError:
            refused += 1
            assert abs(values.scalars[layout.precision.scalars]).min() < 1e-10
        else:  # Given 25 such counts, η varies less than given its own, and more than their mean.
            assert (variances > 0.99 / 250).all() and (variances < 1.01 / 10).all()
    assert refused


def test_the_levels_of_a_map_in_pieces_add_one_unknown_to_each_count():
    def widest(pieces):
        data = small_study(grid=(6, 6), n_periods=1, n_outcomes=1, pieces=pieces)
        field = Hyperparameters(Design(mm.Model().resolve(data), data), on_tape=True).field
        return np.bincount(field.design_matrix.rows).max()

    assert widest(pieces=True) == widest(pieces=False) == 3  # The intercept, the area and a mean.
