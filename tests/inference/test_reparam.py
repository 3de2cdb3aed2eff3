"""The blocks of the reparameterisation that serve any layer. Data are simulated."""

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.reparam import interaction, joint_pilot
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from tests.graph.test_density_of_any_terms import spread_of_gaps, study
from tests.model.test_gaussian import survey
from tests.support.against_dense import Pair
from validation.small_maps import wider_study, with_counts


@pytest.mark.parametrize(("block", "mains", "terms"), [
    ("joint", ("none", "rw1"), [mm.AR1(rank=1, name="shared"), mm.Seasonal(3), mm.Varying("x")]),
    ("maps", ("bym2", "none"), [mm.LCAR(rank=1, name="shared"), mm.ICAR(rank=1, name="smooth")]),
])  # fmt: skip
def test_a_block_makes_a_normal_posterior_standard_at_any_hyperparameters(block, mains, terms):
    data, _ = survey("identity", n_periods=6, grid=(3, 3))
    model = mm.Model(*mains, "none", family=mm.Gaussian(link="identity"), terms=terms)
    flat = FlatModel(tuned_graph(Design(model.resolve(data), data)).model)
    density = flat.log_density()
    sizes = [int(np.prod(shape)) for shape in flat.inputs.values()]
    names = np.repeat([variable.name for variable in flat.variables], sizes)
    latent = np.isin(names, [f"{block}_raw", "intercept_raw"])

    def gradient(point):
        return np.concatenate(density(point)[1:], None)[latent]

    for point in np.random.default_rng(0).normal(size=(2, len(names))) * ~latent:
        precision = [gradient(point) - gradient(point + x) for x in np.eye(len(names))[latent]]
        np.testing.assert_allclose(precision, np.eye(latent.sum()), atol=0.05)
        np.testing.assert_allclose(gradient(point), 0, atol=0.05)


@pytest.mark.slow_except("cohort-rw2")
@pytest.mark.parametrize("name", ["cohort-rw2", "cohort-iid-rank-1", "empty-periods-cohorts"])
def test_cohorts_that_are_drawn_first_have_the_dense_density(name, monkeypatch):
    monkeypatch.setattr(joint_pilot, "MOST_TOGETHER", 0)
    assert spread_of_gaps(name) < 2e-6


def test_bounded_coefficients_have_the_dense_density():
    priors = {
        "x": mm.Prior("HalfNormal", sigma=1),
        "w": mm.Prior("Uniform", lower=-1, upper=0.05),
    }
    for name, prior in priors.items():
        covariates = mm.Covariates([name], prior=prior)
        model = mm.Model("iid", "none", "none", covariates=covariates, terms=[mm.Seasonal(2)])
        assert np.ptp(Pair(model, study(grid=(2, 2), n_periods=4)).gaps()) < 2e-6


@pytest.mark.slow_except("three-axes-I-correlated")
@pytest.mark.parametrize(
    "name",
    [
        "three-axes-I-correlated",
        "three-axes-II-rw2",
        "three-axes-correlated-lcar-ar1-empty-periods",
        "shared-component",
        "named-in-slots",
        "cohort-iid-rank-1",
    ],
)
def test_large_layers_have_the_dense_density(name, sparse_path):
    assert spread_of_gaps(name) < 1e-4  # The log-determinants are tabulated.


def steep_ages(**options):
    """Counts that rise tenfold with each age group, and whose areas differ by age."""
    data, rng = wider_study(2, n_ages=4, size=1000, **options), np.random.default_rng(0)
    by_area_and_age = rng.lognormal(0, 0.3, (data.shape[0], 1, *data.shape[2:]))
    means = data.offset / data.offset.mean() * 10.0 ** np.arange(4)[:, None] * by_area_and_age
    return with_counts(data, rng.poisson(means))


@pytest.mark.slow_except("IV-rw1")
@pytest.mark.parametrize("kind, age", [("IV", "rw1"), ("II", "rw1"), ("IV", "rw2")])
def test_an_interaction_that_follows_its_main_effects_prior_has_the_dense_density(kind, age):
    crossed = mm.Interaction(kind, between=("area", "age"))
    spatial, data = mm.BYM2(shared_mixing=True), steep_ages()
    model = mm.Model(spatial, "none", "none", age=age, terms=[crossed])
    assert "interaction[area:age]_mean_jacobian" in model.build(data).named_vars
    assert np.ptp(Pair(model, data).gaps()) < 2e-6


def test_a_spatial_correlation_near_1_makes_no_funnel_beside_an_interaction_with_age(monkeypatch):
    model = mm.Model("icar", "none", "none", terms=[mm.Interaction("IV", between=("area", "age"))])

    def greatest_curvature():
        flat = FlatModel(model.build(steep_ages(grid=(4, 4))))
        sizes = [int(np.prod(shape)) for shape in flat.inputs.values()]
        names = np.repeat([variable.name for variable in flat.variables], sizes)
        point, latent = (
            10.0 * (names == "spatial_correlation_raw"),
            names == "interaction[area:age]_raw",
        )
        evaluate, steps = flat.log_density().evaluator(), 1e-4 * np.eye(len(names))[latent]
        changes = (evaluate(point - steps) - evaluate(point + steps))[:, 1:][:, latent]
        return np.linalg.eigvalsh(changes / 2e-4).max()

    assert greatest_curvature() < 4
    monkeypatch.setattr(interaction, "given_main_effect", lambda values, *_: values)
    assert greatest_curvature() > 20


@pytest.mark.parametrize("kind", ["I", "III"])
@pytest.mark.parametrize("size", [3_000, 100_000])
def test_the_pilot_fits_large_counts_beside_an_interaction_with_a_free_mean(kind, size):
    data = wider_study(9, 1, size=size, grid=(3, 3), seed=2)
    model = mm.Model("icar", "rw2", kind, covariates=["w"])
    pilot = Pilot(Design(model.resolve(data), data))
    assert np.mean(pilot.weight * pilot.residual**2) < 1
    assert all(np.abs(term.values).max() < 0.3 for term in pilot.main_effects)


@pytest.mark.slow_except("I")
@pytest.mark.parametrize(
    "crossed",
    ["I", "III", mm.Interaction("I", correlated=True), mm.Interaction("II", time="ar1")],
    ids=["I", "III", "correlated", "ar1"],
)
def test_an_area_mean_that_follows_the_spatial_scale_has_the_dense_density(crossed):
    data = wider_study(4, size=300)
    assert np.ptp(Pair(mm.Model(interaction=crossed), data).gaps()) < 2e-6


@pytest.mark.slow
def test_type_i_converges_with_common_counts_and_no_spatial_pattern():
    data = wider_study(9, size=300, grid=(6, 6))
    assert mm.Model(interaction="I").fit(data, seed=1, progress=False).diagnostics.converged
