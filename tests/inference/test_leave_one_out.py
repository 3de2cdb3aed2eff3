"""The integrated likelihood, the scores from it, and ArviZ's own functions. Data are simulated."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.psis import psis_loo
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from tests.conftest import quick, short_run
from tests.support.against_dense import Pair
from validation import literal
from validation.small_maps import small_study, wider_study, with_counts

pytestmark = short_run
TIGHT, NARROW = mm.Prior("Gamma", alpha=40, beta=160), mm.Prior("Normal", sigma=0.05)


@pytest.mark.parametrize(
    "terms",
    [
        ("icar", "rw1", "I"),
        (mm.LCAR(centre=False), "rw1", "II"),
        ("icar", "rw1", "III"),
        ("icar", "rw1", "IV"),
        ("icar",),
    ],
)
def test_the_integrated_likelihood_uses_each_cells_prior_given_the_others(terms):
    data = small_study(4 if len(terms) > 1 else 1, 1, size=4, grid=(3, 3))
    intercept = mm.Intercept(prior=mm.Prior("Normal", sigma=0.3))
    model = mm.Model(*terms, intercept=intercept).resolve(data)
    graph, neighbours = tuned_graph(Design(model, data)), data.neighbours.adjacency.toarray()
    space, rng = FlatModel(graph.model), np.random.default_rng(0)

    def draw(variable):
        is_unused = variable.name == "interaction_level_raw" and terms[-1] == "I"
        return rng.normal(0, 0 if is_unused else 0.5, variable.type.shape).ravel()

    function = space.function([*(each.value for each in graph.reports.values()), graph.integrated])
    *values, integrated = function(np.concatenate([draw(v) for v in space.variables]))
    v = dict(zip(graph.reports, values, strict=True))
    (n_areas, n_periods, _), cell = data.shape, (4, data.shape[1] // 2, 0)

    # Split a move of one cell between the terms, innermost first, as each one's constraints allow.
    move, covariances = np.zeros((n_areas, n_periods)), {}
    move[cell[:2]] = 1
    if model.interaction:
        covariances["interaction"] = v["sigma_interaction"] ** 2 * literal.interaction_covariance(
            model, neighbours, n_periods
        )
    covariances["spatial"] = (
        v["sigma_spatial"] ** 2
        * literal.column_covariances(model.spatial, neighbours, v.get("mixing"))[0]
    )
    if model.temporal:
        covariances["temporal"] = (
            v["sigma_temporal"] ** 2
            * literal.column_covariances(model.temporal, np.zeros((4, 4)), 0)[0]
        )
    covariances["intercept"], pull, stiffness = np.array([[0.09]]), 0.0, 0.0
    for name, covariance in covariances.items():
        axes = {"interaction": (), "spatial": (1,), "temporal": (0,), "intercept": (0, 1)}[name]
        precision, margin = np.linalg.pinv(covariance, 1e-10), move.mean(axis=axes, keepdims=True)
        own = covariance @ precision @ margin.ravel()
        move = move - own.reshape(margin.shape)
        pull, stiffness = (
            pull + own @ precision @ v[name].ravel(),
            stiffness + own @ precision @ own,
        )
    if terms[-1] == "I":  # The graph also moves the mean that centring removes, which is zero here.
        stiffness += 1 / move.size / v["sigma_interaction"].item() ** 2
    prior = stats.norm(v["log_risk"][cell] - pull / stiffness, stiffness**-0.5)
    exact = integrate.quad(
        lambda x: (
            prior.pdf(x) * stats.poisson.pmf(data.observed[cell], data.expected[cell] * np.exp(x))
        ),
        *prior.ppf([1e-12, 1 - 1e-12]),
    )[0]
    assert integrated[cell[1] * n_areas + cell[0]] == pytest.approx(np.log(exact), abs=1e-4)


def prior_given_the_others(dense, v, cell):
    """The mean and the sd of a cell's η, from a move that is split between the terms as above."""
    move, pull, stiffness = np.zeros(dense.data.shape), 0.0, 0.0
    move[cell] = 1
    for term in sorted(dense.terms, key=lambda term: -len(term.axes)):
        covariance = dense.covariance(term, v)
        precision = np.linalg.pinv(covariance, 1e-10, hermitian=True)
        others = tuple(n for n, axis in enumerate(dense.layout.axes) if axis not in term.axes)
        own = covariance @ precision @ move.mean(axis=others).ravel()
        move = move - term.cells(own.reshape(-1, move.shape[-1]))
        pull += own @ precision @ v[term.variable].ravel()
        stiffness += own @ precision @ own
    level = move.reshape(-1, move.shape[-1])[0]
    np.testing.assert_allclose(move - level, 0, atol=1e-8)
    pull, stiffness = pull + level @ v["intercept"] / 9, stiffness + level @ level / 9
    return dense.predictor(v)[cell] - pull / stiffness, stiffness**-0.5


RECORDED, BY_AGE = mm.Prior("Normal", mu=1, sigma=0.5), {"grid": (1, 1), "n_ages": 4}


@pytest.mark.slow_except("options7-study7", "options8-study8")
@pytest.mark.parametrize(("options", "study"), [
    ({"family": "beta-binomial"}, {"trials": True}),
    ({"family": mm.ZeroInflated(covariates=["z"])}, {}),
    ({"family": "zero-inflated-negative-binomial", "interaction": "III"}, {}),
    ({"family": mm.UnderReported(covariates=["z"], intercept=RECORDED, sigma=TIGHT)}, {}),
    ({"interaction": mm.Interaction("IV", correlated=True)}, {"n_outcomes": 3, "weighted": True}),
    ({"interaction": mm.Interaction("IV", space="lcar", correlated=True)}, {}),
    ({"interaction": mm.Interaction("IV", between=("age", "time"))}, BY_AGE),
    ({"interaction": mm.Interaction("II", between=("time", "age"), correlated=True)}, BY_AGE),
    ({"interaction": "IV", "terms": [mm.RW2(name="bends")]}, {}),
])  # fmt: skip
def test_further_families_and_interactions_are_integrated_in_every_cell(options, study):
    data = wider_study(4, size=3, **study)
    missing = np.random.default_rng(0).uniform(size=data.shape) < 0.1
    data = with_counts(data, data.observed, missing, suppress=True)
    assert (data.lower < data.upper).any() and (data.ages or (data.lower == 0).any())
    intercept = mm.Intercept(prior=mm.Prior("Normal", sigma=3))
    pair = Pair(mm.Model(**options, intercept=intercept), data)
    (point,), family, graph = pair.points(1), pair.dense.family, pair.graph
    v, (found,) = pair.values(point), pair.space.function([graph.integrated])(point)
    moments = [prior_given_the_others(pair.dense, v, cell) for cell in np.ndindex(data.shape)]
    mean, sd = np.transpose(moments).reshape(2, *data.shape)
    z = np.linspace(-10, 10, 401).reshape(-1, *[1] * mean.ndim)
    integrand = family.log_likelihood(family.log_risk(mean + sd * z, v), v) + stats.norm.logpdf(z)
    exact = logsumexp(integrand, axis=0) + np.log(0.05)
    np.testing.assert_allclose(found[graph.counts.order], exact[data.in_likelihood], atol=1e-4)


def crossing(kind, **options):
    return mm.Interaction(kind, TIGHT, **options)


ONE_PERIOD = {"n_periods": 1}


@pytest.mark.slow_except("model2-options2")
@pytest.mark.parametrize(("model", "options"), [
    (mm.Model(mm.ICAR(sigma=TIGHT), intercept="shared"), ONE_PERIOD),
    (mm.Model(mm.BYM2(sigma=TIGHT), intercept="shared"), ONE_PERIOD),
    (mm.Model("none", "none", crossing("IV")), {}),
    (mm.Model(mm.ICAR(rank=1), "linear", crossing("II"), mm.Fixed(0.2), intercept="shared"), {}),
    (mm.Model("iid", mm.RW2(slope=NARROW), crossing("III"), mm.Fixed(0.2)), {}),
    (mm.Model("icar", "ar1", crossing("IV", time="ar1"), family="binomial"), {"trials": True}),
])  # fmt: skip
def test_every_cell_with_a_value_of_its_own_is_integrated_without_bias(model, options):
    """Counts are few here, so that importance sampling on the plain likelihood is sound too."""
    data = small_study(**{"n_periods": 4, "size": 3, **options})
    fit = quick(model, data, draws=4000)
    assert fit.criteria.integrated
    risks = np.exp(fit.tree["posterior/log_risk"].to_numpy().astype(float))
    plain = (
        literal.binomial_log_likelihood(data, risks)
        if options.get("trials")
        else literal.log_likelihood(data.lower, data.upper, data.expected * risks)
    )
    scores, k = psis_loo(plain.reshape(2, 4000, -1))
    gaps = (fit.tree["leave_one_out/elpd"].to_numpy() - scores)[k < 0.5]
    assert len(gaps) > len(k) / 2
    assert np.sqrt(np.mean(gaps**2)) < 0.02 and abs(gaps.mean()) < 0.006


CUBE, ALL_AXES = {"n_ages": 3, "n_periods": 4}, ("area", "time", "age")
PAIRS = [crossing("IV", between=(axis, "age")) for axis in ("area", "time")]


@pytest.mark.slow_except("two-maps")
@pytest.mark.parametrize(("terms", "options"), [
    pytest.param([mm.BYM2(name="second", sigma=TIGHT)], {}, id="two-maps"),
    pytest.param([crossing("IV", between=ALL_AXES), *PAIRS], CUBE, id="three-axes"),
    pytest.param([crossing("II", between=ALL_AXES), mm.Cohort(sigma=TIGHT)], CUBE, id="cohort"),
])  # fmt: skip
def test_further_terms_are_integrated_without_bias(terms, options):
    """The values are normal, so that the Laplace fit is exact, and weak, so plain PSIS is sound."""
    counts = wider_study(n_outcomes=1, **options)
    values, variance = np.random.default_rng(0).normal(size=counts.shape), np.ones(counts.shape)
    data = replace(counts, lower=values, upper=values, has_values=True, variance=variance)
    main = mm.ICAR(sigma=TIGHT), mm.RW1(sigma=TIGHT)
    fit = quick(mm.Model(*main, crossing("IV"), terms=terms), data, method="laplace", draws=4000)
    assert fit.criteria.integrated
    plain = stats.norm.logpdf(values, fit.tree["posterior/eta"].to_numpy())
    gaps = fit.tree["leave_one_out/elpd"].to_numpy() - psis_loo(plain.reshape(2, 4000, -1))[0]
    assert np.sqrt(np.mean(gaps**2)) < 0.01 and abs(gaps.mean()) < 0.003


@pytest.mark.slow
def test_a_shared_intercept_does_not_win_by_its_way_of_scoring():
    template = small_study(1, 2, size=60, grid=(7, 8))
    data = mm.Model().simulate(template, 1, intercept=0, sigma_spatial=0.8).data
    fits = {x: quick(mm.Model(intercept=x), data, draws=1000) for x in ("outcome", "shared")}
    table = mm.compare(fits)
    assert table["integrated"].all() and table["bad_k"].max() <= 2
    assert (table["delta_ls"] <= 2 * table["delta_ls_se"]).all()


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    data, path = small_study(4, size=8), tmp_path_factory.mktemp("fit") / "fit.nc"
    missing = np.random.default_rng(0).uniform(size=data.shape) < 0.1
    model = mm.Model(mm.ICAR(sigma=mm.PC(1, 0.01)), family="negative-binomial", covariates="x")
    quick(model, with_counts(data, data.observed, missing, suppress=True), draws=400).save(path)
    return mm.load(path)


def test_loo_is_arvizs_result_and_agrees_with_the_criteria(fit):
    loo = fit.loo()
    assert -loo.elpd == pytest.approx(fit.criteria.ls, abs=1e-6)
    np.testing.assert_allclose(loo.pareto_k, fit.tree["leave_one_out/pareto_k"])


@pytest.mark.filterwarnings("ignore:PSIS on this", "ignore:Estimated shape")
def test_the_tree_for_arviz_serves_its_checks(fit):
    tree, data, posterior = fit.to_arviz(), fit.data, fit.tree["posterior"]
    mean = data.expected * np.exp(posterior["log_risk"].to_numpy().astype(float))
    tau = posterior["dispersion"].to_numpy()[..., None, None, None]
    plain = literal.log_likelihood(data.lower, data.upper, mean, tau).reshape(2, 400, -1)
    cells = tree["log_likelihood/cell"].to_numpy()
    np.testing.assert_allclose(tree["log_likelihood/observed"], plain[..., cells], rtol=1e-6)
    replicated = tree["posterior_predictive/observed"].mean(("chain", "draw"))
    np.testing.assert_allclose(replicated, mean.mean(axis=(0, 1)).ravel()[cells], rtol=0.15)
    seen = tree["observed_data/observed"].to_numpy()
    assert ((data.lower.ravel()[cells] <= seen) & (seen <= data.upper.ravel()[cells])).all()
    assert "unreliable for" in tree["log_likelihood"].attrs["note"]
    spread = posterior["dispersion"] ** -0.5  # Exponential(1), carried over to τ.
    assert np.ptp((tree["log_prior/dispersion"] + spread - 3 * np.log(spread)).to_numpy()) < 1e-9

    az.plot_ppc_dist(tree)
    az.plot_loo_pit(tree)
    table = az.psense_summary(tree, var_names=["sigma_spatial", "dispersion"])
    assert np.isfinite(table[["prior", "likelihood"]].to_numpy()).all()
    assert "posterior_predictive" not in fit.tree
