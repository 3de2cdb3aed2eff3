"""The graph's log-density against the dense, literal one, Jacobian included.

At fixed hyperparameters, the terms are a linear function of the graph's other coordinates. Any
coordinate that no term depends on is Gaussian, and is integrated out exactly. What remains is a
density on the model's own quantities, and it may differ from the literal one only by a constant.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import linalg, special, stats

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.reparam import bases, gaussian, shapes
from mmodels_pymc.inference.reparam.covariance import _REPULSION
from mmodels_pymc.inference.reparam.smoothing import Smoother
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.inference.tape.tape import Tape
from mmodels_pymc.linalg import matrices
from mmodels_pymc.model.design import Design
from validation import literal
from validation.small_maps import small_study, with_counts

HALF, NORMAL = mm.Prior("HalfNormal", sigma=0.7), mm.Prior("Normal", mu=0.1, sigma=0.5)
GAMMA = mm.Prior("Gamma", alpha=2, beta=0.3, on="precision")
NONLINEAR = ("_loading_raw", "dispersion_beta_raw")


class Comparison:
    is_literal, spread = False, 0.5

    def __init__(self, model, data):
        self.model, self.data = model.resolve(data), data
        self.neighbours = data.neighbours.adjacency.toarray()
        tuned = None if self.is_literal else tuned_graph(Design(self.model, data))
        graph = tuned.model if tuned else model.build(data, literal=True)
        space = FlatModel(graph)
        sizes = [int(np.prod(shape)) for shape in space.inputs.values()]
        self.names = np.repeat([v.name for v in space.variables], sizes)
        self.hyper = np.repeat([self.is_hyper(v) for v in space.variables], sizes)
        named = {v.name: v for v in [*graph.free_RVs, *graph.deterministics]}
        if {"spatial_rotation_raw", "spatial_pivoted_raw"} & named.keys():
            named["M_spatial"] = tuned.values["M_spatial"]
            if "sigma_m_spatial" in named:
                named["sigma_m_spatial_latent"] = tuned.values["sigma_m_spatial"]
        self.density, self.outputs = space.log_density(), space.function(list(named.values()))
        assert not space.declined
        self.output_names = list(named)
        self.time = np.arange(len(data.periods)) - (len(data.periods) - 1) / 2

    def values(self, point):
        return dict(zip(self.output_names, self.outputs(point), strict=True))

    def is_hyper(self, variable):
        name = variable.name
        if name.endswith("_raw"):
            return hasattr(variable.tag, "exchangeable") or name.endswith(NONLINEAR)
        return name.startswith(("M_", "sigma_", "mixing", "dispersion")) or name.endswith("_rho")

    def terms(self, v):
        """The quantities that are linear in the coordinates, none a function of the others."""
        model, shape = self.model, self.data.shape
        terms = {
            name: v[name]
            for name in (
                "intercept",
                "beta",
                "spatial_lag",
                "slope",
                "spatial",
                "temporal",
                "interaction",
            )
            if name in v
        }
        eta = v["log_risk"]
        if model.family.kind == "binomial":
            eta = special.logit(np.exp(eta))
        rest = (
            eta
            - v["intercept"]
            - v.get("spatial", np.zeros(shape[::2]))[:, None]
            - v.get("temporal", 0)
            - v.get("interaction", 0)
        )
        for beta, name in zip(v.get("beta", []), model.covariates.names, strict=True):
            rest = rest - beta * self.data.covariates[name]
        if model.spatial_lag:
            crude = self.data.observed / self.data.expected
            rest = rest - v["spatial_lag"] * np.tensordot(
                self.neighbours / self.neighbours.sum(axis=1, keepdims=True), crude, 1
            )
        if model.family.kind == "normal-poisson":
            return terms | {"cells": rest}
        np.testing.assert_allclose(rest, 0, atol=1e-10)
        return terms

    def ms(self, name, v):
        """Each M of a term, with the coordinates that its literal prior is a density on."""
        term, size = getattr(self.model, name), len(self.data.outcomes)
        if f"M_{name}" in v:
            keys = [name, *["unstructured"] * (term.kind == "bym")]
            return [(v[f"M_{key}"], v[f"M_{key}"]) for key in keys]
        if term.rank == 1:
            m = v[f"sigma_{name}"] * np.r_[1, v[f"{name}_correlation"][: size - 1]]
            return [(m[None], m)]
        if term.kind == "bym":  # Its two correlations are not reported.
            parts = [
                (v[f"sigma_{a}"], np.tanh(v.get(f"{b}_correlation_raw", np.zeros(0)) / 2))
                for a, b in (("structured", "spatial"), ("unstructured",) * 2)
            ]
        else:
            parts = [(v[f"sigma_{name}"], v.get(f"{name}_correlation", np.zeros(0)))]
        result = []
        for sd, rho in parts:
            correlation = np.eye(size)
            correlation[np.triu_indices(size, 1)] = rho
            covariance = np.outer(sd, sd) * (correlation + correlation.T - np.eye(size))
            m = np.linalg.cholesky(covariance).T
            result.append((m, np.r_[sd, rho] if term.sigma else covariance[np.triu_indices(size)]))
        return result

    def main_effects(self):
        return [
            name for name in ("spatial", "temporal") if hasattr(getattr(self.model, name), "rank")
        ]

    def triangle(self, v):
        """What is left of a rotation's auxiliary matrix, once the rotation is taken out."""
        matrix = v.get("spatial_rotation_raw", np.zeros((0, 0)))
        matrix = matrix + np.sqrt(_REPULSION) * np.eye(len(matrix))
        return np.linalg.cholesky(matrix.T @ matrix).T

    def hyperparameters(self, v):
        parts = [coordinates for name in self.main_effects() for _, coordinates in self.ms(name, v)]
        parts.append((triangle := self.triangle(v))[np.triu_indices(len(triangle))])
        if "mixing" in v:
            parts.append(v["mixing" if self.model.spatial.shared_mixing else "mixing_columns"])
        parts += [
            v[name]
            for name in (
                "sigma_m",
                "sigma_interaction",
                "dispersion",
                "dispersion_beta",
                "temporal_rho",
                "interaction_rho",
            )
            if name in v and not (name == "dispersion" and "dispersion_beta" in v)
        ]
        return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    def graph_density(self, point):
        """The graph's density, carried over to the model's own quantities."""
        steps = np.eye(len(point))
        latent, hyper = steps[~self.hyper], steps[self.hyper]
        value, *gradient = self.density(point)

        def flat_terms(at):
            return np.concatenate([np.ravel(x) for x in self.terms(self.values(at)).values()])

        def flat_gradient(at):
            return np.concatenate([np.ravel(x) for x in self.density(at)[1:]])

        _, stretch, directions = linalg.svd(
            np.transpose([flat_terms(point + step) - flat_terms(point) for step in latent])
        )
        rank = int(np.sum(stretch > 1e-9))
        value = value - np.log(stretch[:rank]).sum()
        if len(unused := directions[rank:] @ latent):
            gradient = unused @ flat_gradient(point)
            precision = gradient - np.array(
                [unused @ flat_gradient(point + step) for step in unused]
            )
            value += (
                gradient @ np.linalg.solve(precision, gradient) - np.linalg.slogdet(precision)[1]
            ) / 2
        if len(hyper):
            ahead, behind = (
                [self.hyperparameters(self.values(point + h * step)) for step in hyper]
                for h in (1e-5, -1e-5)
            )
            value -= np.linalg.slogdet((np.array(ahead) - behind) / 2e-5)[1]
        triangle = self.triangle(v := self.values(point))
        powers = _REPULSION + np.arange(len(triangle))[::-1]
        value -= powers @ np.log(np.diag(triangle)) - np.sum(triangle**2) / 2
        return value + self.to_covariances(v)

    def m_density(self, term, m, sigmas):
        return m_density(term, term.effects or self.model.effects, m, sigmas)

    def to_covariances(self, v):
        """The log-Jacobian from each M that is a variable of the graph to MᵀM."""
        value = 0.0
        for name in (name for name in self.main_effects() if f"M_{name}" in v):
            term = getattr(self.model, name)
            for m in (m for m, _ in self.ms(name, v) if term.rank != 1):
                sd = np.sqrt((m**2).sum(axis=0))
                value += bool(term.sigma) * len(m) * np.log(sd).sum() - np.linalg.slogdet(m)[1]
        return value

    def literal_density(self, point):
        model, data, v = self.model, self.data, self.values(point)
        terms, total = self.terms(v), 0.0
        total += coefficient(model.intercept.prior, v["intercept"])
        for beta, name in zip(v.get("beta", []), model.covariates.names, strict=True):
            prior = model.covariates.prior
            total += coefficient(
                prior, beta * (data.covariates[name][data.in_likelihood].std() if prior.on else 1)
            )
        if model.spatial_lag:
            total += coefficient(model.covariates.prior, v["spatial_lag"])
        if "slope" in v:
            total += coefficient(model.temporal.slope, v["slope"])
            terms["temporal"] = v["temporal"] - np.outer(self.time, v["slope"])
        sigmas = list(v.get("sigma_m", []))
        for name in self.main_effects():
            term, ms = getattr(model, name), [m for m, _ in self.ms(name, v)]
            neighbours = self.neighbours if name == "spatial" else np.zeros((len(self.time),) * 2)
            thetas = v["mixing_columns"] if hasattr(term, "mixing") else np.zeros(len(ms[0]))
            if term.kind == "ar1":
                thetas += v["temporal_rho"]
                total += literal.distribution(term.rho).logpdf(v["temporal_rho"])
            total += literal.normal_log_density(
                terms[name], literal.main_effect_covariance(term, neighbours, ms, thetas)
            )
            total += sum(self.m_density(term, m, sigmas) for m in ms)
            if hasattr(term, "mixing"):
                total += sum(
                    map(
                        literal.MixingPrior(term, neighbours).log_density,
                        thetas[: 1 if term.shared_mixing else None],
                    )
                )
        if model.interaction:
            total += self.interaction_density(v)
        tau = None
        if model.family.kind == "binomial":
            return total + literal.binomial_log_likelihood(data, np.exp(v["log_risk"])).sum()
        if model.family.kind != "poisson":
            power = 2 if "cells" in terms else -2
            if "dispersion_beta" not in v:
                tau = v["dispersion"]
                total += scale(model.family.sigma, tau ** (1 / power)) + (1 / power - 1) * np.log(
                    tau
                )
            else:
                x, (gamma0, gamma) = data.covariates["w"], v["dispersion_beta"]
                tau, spread = (
                    np.exp(gamma0 + gamma * x),
                    np.exp((gamma0 + gamma * x.mean()) / power),
                )
                total += (
                    scale(model.family.sigma, spread)
                    + np.log(spread)
                    + stats.norm.logpdf(gamma * x.std())
                )
        if "cells" in terms:
            total, tau = total + stats.norm.logpdf(terms["cells"], scale=np.sqrt(tau)).sum(), None
        return (
            total
            + literal.log_likelihood(
                data.lower, data.upper, data.expected * np.exp(v["log_risk"]), tau
            ).sum()
        )

    def interaction_density(self, v):
        model, values = self.model, v["interaction"]
        if (
            model.temporal
            and not model.interaction.time
            and model.temporal.kind == "rw2"
            and model.interaction.type in ("II", "IV")
        ):
            slopes = np.tensordot(self.time, values, (0, 1)) / (self.time @ self.time)
            np.testing.assert_allclose(slopes.sum(axis=0), 0, atol=1e-10)
            values = values - slopes[:, None] * self.time[:, None]
        covariance = literal.interaction_covariance(
            model, self.neighbours, len(self.time), v.get("interaction_rho")
        )
        sigmas = np.broadcast_to(v["sigma_interaction"], values.shape[2])
        densities = [
            literal.normal_log_density(values[..., j], sigma**2 * covariance)
            for j, sigma in enumerate(sigmas)
        ]
        if "interaction_rho" in v:
            prior = literal.distribution(model.interaction.time.rho)
            densities.append(prior.logpdf(v["interaction_rho"]))
        return sum(densities) + scale(model.interaction.sigma, v["sigma_interaction"])

    def gaps(self):
        points = np.random.default_rng(3).normal(0, self.spread, (3, len(self.names)))
        return [self.graph_density(point) - self.literal_density(point) for point in points]


class LiteralComparison(Comparison):
    is_literal, spread = True, 0.15


def coefficient(prior, value):
    return literal.distribution(prior).logpdf(value).sum() if prior.proper else 0.0


def scale(prior, sd):
    power = literal.power_of(prior)
    return np.sum(literal.distribution(prior).logpdf(sd**power) + (power - 1) * np.log(sd))


def m_density(term, effects, m, sigmas):
    covariance, size = m.T @ m, m.shape[1]
    if term.sigma:
        return scale(term.sigma, np.sqrt(np.diag(covariance)))
    if effects.kind == "wishart":
        rate = np.array(effects.scale) if np.ndim(effects.scale) else effects.scale * np.eye(size)
        if effects.inverse:
            return stats.invwishart.logpdf(covariance, effects.df, np.linalg.inv(rate))
        return stats.wishart.logpdf(covariance, effects.df, rate)
    sd = sigmas.pop(0) if effects.kind == "random" else effects.sd or 1e5
    cells = (
        stats.norm.logpdf(m, scale=sd).sum()
        if term.rank == 1
        else stats.wishart.logpdf(covariance, size, sd**2 * np.eye(size))
    )
    return cells + (scale(effects.sigma, sd) if effects.kind == "random" else 0)


ONE_PERIOD, PIECES = {"n_periods": 1}, {"pieces": True}
SPATIAL = {
    **{
        f"{s}-{e}": (mm.Model(s, effects=e), ONE_PERIOD)
        for s in ("iid", "icar", "pcar", "lcar", "bym", "bym2")
        for e in ("fixed", "random")
    },
    **{
        f"{s}-pieces": (mm.Model(s), ONE_PERIOD | PIECES)
        for s in ("icar", "pcar", "lcar", "bym", "bym2")
    },
    "icar-scaled-pieces": (mm.Model(mm.ICAR(scale=True)), ONE_PERIOD | PIECES),
    "one-outcome": (mm.Model("lcar", effects="fixed"), ONE_PERIOD | {"n_outcomes": 1}),
    "three-outcomes": (mm.Model("pcar", effects=mm.Fixed(2)), ONE_PERIOD | {"n_outcomes": 3}),
    "pcar-pc-uncentred": (
        mm.Model(mm.PCAR(mixing=mm.PC(0.5, 0.7), centre=False)),
        ONE_PERIOD | PIECES,
    ),
    "lcar-pc-shared": (mm.Model(mm.LCAR(mixing=mm.PC(0.5, 0.8), shared_mixing=True)), ONE_PERIOD),
    "lcar-shared-intercept": (
        mm.Model(mm.LCAR(mixing=mm.Prior("LogitNormal", sigma=1.5)), intercept="shared"),
        ONE_PERIOD,
    ),
    "bym2-shared-intercept": (
        mm.Model(mm.BYM2(mixing=mm.Prior("Beta", alpha=2, beta=3)), intercept="shared"),
        ONE_PERIOD,
    ),
    "wishart": (mm.Model("bym2", effects=mm.Wishart(6, [[1, 0.3], [0.3, 2]])), ONE_PERIOD),
    "inverse-wishart": (
        mm.Model(effects=mm.Wishart(4, 2, inverse=True)),
        ONE_PERIOD | {"n_outcomes": 3},
    ),
    "sigma-priors": (mm.Model(mm.ICAR(sigma=GAMMA)), ONE_PERIOD | {"n_outcomes": 3}),
    "rank-1": (mm.Model(mm.LCAR(rank=1)), ONE_PERIOD | {"n_outcomes": 3}),
    "covariates": (mm.Model("bym", covariates=["x", "w"]), ONE_PERIOD),
}
IN_SPACE_AND_TIME = {
    **{f"rw1-{i}": (mm.Model("icar", "rw1", i, "fixed"), {}) for i in ("III", "IV")},
    "rw1-IV-pieces-scaled": (
        mm.Model("none", mm.RW1(scale=True), mm.Interaction("IV", HALF, scale=True)),
        PIECES,
    ),
    "ar1-IV": (
        mm.Model("icar", "ar1", mm.Interaction("IV", time=mm.AR1(stationary=False, rho=NORMAL))),
        PIECES,
    ),
    "rw2-IV": (mm.Model("icar", "rw2", "IV"), {}),
    "iid-III-pieces": (
        mm.Model("lcar", "iid", mm.Interaction("III", GAMMA, shared_sigma=True)),
        PIECES,
    ),
}
OTHERS = {
    **{f"rw1-{i}": (mm.Model("icar", "rw1", i, "fixed"), {}) for i in ("none", "I", "II")},
    "rw2-II": (mm.Model("iid", mm.RW2(slope=NORMAL, scale=True), "II"), {}),
    "ar1-II": (mm.Model("icar", mm.AR1(centre=False), mm.Interaction("II", time="ar1")), {}),
    "ar1-started": (mm.Model("none", mm.AR1(stationary=False, rho=NORMAL), "I"), {}),
    "rw2-ar1": (mm.Model("none", "rw2", mm.Interaction("IV", time="ar1")), {}),
    "binomial": (mm.Model(family="binomial", covariates=["x"]), {"trials": True}),
    "rw2-I": (mm.Model("none", "rw2", "I"), {}),
    "none-II": (mm.Model("none", "none", "II"), {}),
    "linear-linear": (mm.Model("icar", "linear", "linear"), {}),
    "by-outcome": (
        mm.Model(
            covariates=mm.Covariates(["x", "w"], by_outcome=True, prior=NORMAL),
            intercept=mm.Intercept(prior=NORMAL),
        ),
        {},
    ),
    "lag": (
        mm.Model("none", covariates=mm.Covariates(["x"], prior=NORMAL), spatial_lag=True),
        ONE_PERIOD,
    ),
    "negative-binomial": (mm.Model(family="negative-binomial"), {}),
    "normal-poisson": (mm.Model("none", family=mm.NormalPoisson(sigma=GAMMA)), ONE_PERIOD),
    "generalised-negative-binomial": (
        mm.Model("iid", family=mm.NegativeBinomial(covariates=["w"])),
        ONE_PERIOD,
    ),
    "generalised-normal-poisson": (
        mm.Model("icar", family=mm.NormalPoisson(covariates=["w"])),
        ONE_PERIOD,
    ),
}


def assert_literal(model, data, tolerance=2e-6):
    assert np.ptp(Comparison(model, data).gaps()) < tolerance


def small(options):
    return small_study(**{"grid": (3, 3), **options})


@pytest.mark.slow_except(
    "lcar-random",
    "pcar-pieces",
    "bym-fixed",
    "wishart",
    "rank-1",
    "rw1-II",
    "ar1-IV",
    "rw2-IV",
    "negative-binomial",
    "normal-poisson",
    "lag",
)
@pytest.mark.parametrize("name", [*SPATIAL, *IN_SPACE_AND_TIME, *OTHERS])
def test_the_tuned_graph_has_the_dense_density(name):
    model, options = (SPATIAL | IN_SPACE_AND_TIME | OTHERS)[name]
    assert_literal(model, small(options))


@pytest.mark.slow_except("bym2-random", "rw1-IV", "binomial")
@pytest.mark.parametrize("name", [*SPATIAL, *IN_SPACE_AND_TIME, *OTHERS])
def test_the_literal_graph_has_the_dense_density_and_the_tuned_one_adds_only_jacobians(name):
    model, options = (SPATIAL | IN_SPACE_AND_TIME | OTHERS)[name]
    data = small(options)
    assert np.ptp(LiteralComparison(model, data).gaps()) < 2e-6

    tuned, plain = tuned_graph(Design(model.resolve(data), data)), model.build(data, literal=True)
    space = FlatModel(tuned.model)
    jacobians = [x for x in tuned.model.potentials if x.name.endswith("_jacobian")]
    values, density = (
        space.function([sum(jacobians, pt.zeros(())), *tuned.values.values()]),
        space.log_density(),
    )
    variables = [plain.named_vars.get(f"{key}_latent", plain[key]) for key in tuned.values]
    terms = [pm.logp(x, x, warn_rvs=False).sum() for x in variables]
    terms.append(pm.logp(plain["observed"], tuned.counts.observed, warn_rvs=False).sum())
    stated, gaps = Tape(dict(zip(variables, values.shapes[1:], strict=True)), [sum(terms)]), []
    for point in np.random.default_rng(0).normal(0, 0.5, (3, density.n_inputs)):
        jacobian, *natural = values(point)
        gaps.append(density(point)[0] - jacobian - stated(np.concatenate(natural, None))[0])
    assert np.ptp(gaps) < 1e-7


@pytest.mark.slow_except("is_main_effect")
@pytest.mark.parametrize("without", ["is_main_effect", "is_interaction"])
def test_a_term_without_a_tuned_path_is_drawn_in_the_joint_block(without, monkeypatch):
    monkeypatch.setattr(shapes, without, lambda *_: False)
    comparison = Comparison(mm.Model("lcar", "rw2", "IV", covariates="x"), small({}))
    assert "joint_raw" in comparison.names
    assert ("spatial_raw" in comparison.names) != ("interaction_raw" in comparison.names)
    assert np.ptp(comparison.gaps()) < 2e-6


@pytest.mark.slow_except("lcar-pieces", "rw1-IV")
@pytest.mark.parametrize(
    "name", [name for name in SPATIAL | IN_SPACE_AND_TIME if not name.endswith("-fixed")]
)
def test_sparse_path_has_the_same_density(name, sparse_path):
    model, options = (SPATIAL | IN_SPACE_AND_TIME)[name]
    assert_literal(model, small(options), 1e-4)  # Its log-determinants are tabulated.


@pytest.mark.slow_except("lcar-pieces")
@pytest.mark.parametrize("name", ["pcar-random", "lcar-pieces", "bym-random", "bym2-pieces"])
def test_eigenvectors_serve_where_a_factor_would_cost_too_much(name, monkeypatch):
    monkeypatch.setattr(bases, "MOST_PRODUCTS", -1)
    assert_literal(SPATIAL[name][0], small(SPATIAL[name][1]))


@pytest.mark.parametrize("name", ["lcar-pieces", "three-outcomes"])
def test_a_factor_for_each_column_has_the_same_density(name, sparse_path, monkeypatch):
    monkeypatch.setattr(gaussian, "_columns_differ", lambda *_: True)
    comparison = Comparison(SPATIAL[name][0], small(SPATIAL[name][1]))
    assert "spatial_1_raw" in comparison.names
    assert np.ptp(comparison.gaps()) < 1e-4


@pytest.mark.slow_except("rw1-II-False")
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize(
    "name",
    ["rw1-I", "rw1-II", "ar1-II", "ar1-started", "none-II", "by-outcome", "rw1-IV", "rw2-II"],
)
def test_long_series_have_the_same_density(name, is_sparse, monkeypatch):
    monkeypatch.setattr(matrices, "LONG_SERIES", 0)
    monkeypatch.setattr(matrices, "DENSE_LIMIT", 0 if is_sparse else 500)
    model, options = (OTHERS | IN_SPACE_AND_TIME)[name]
    comparison = Comparison(model, small(options))
    assert ("interaction_common_raw" in comparison.names) == (name not in ("rw1-IV", "rw2-II"))
    assert np.ptp(comparison.gaps()) < 2e-6


@pytest.mark.slow_except("icar-True")
@pytest.mark.parametrize("detected", [True, False])
@pytest.mark.parametrize("term", ["icar", "lcar", "bym", "bym2"])
def test_sparse_bases_are_exact_at_any_signal(term, detected, sparse_path, monkeypatch):
    tune = Smoother.tune

    def decided(smoother, *arguments):
        tune(smoother, *arguments)
        smoother.detected[:] = detected

    monkeypatch.setattr(Smoother, "tune", decided)
    assert_literal(mm.Model(term, interaction="IV"), small({}), 1e-4)


@pytest.mark.slow_except("poisson-30")
@pytest.mark.parametrize("long_series", [0, 30])
@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "binomial"])
def test_missing_and_suppressed_counts(family, long_series, monkeypatch):
    monkeypatch.setattr(matrices, "LONG_SERIES", long_series)
    data = small({"size": 3, "trials": family == "binomial"})
    missing = np.random.default_rng(0).uniform(size=data.shape) < 0.15
    missing[2] = missing[:, 2] = True
    missing[2, 0] = False
    assert_literal(
        mm.Model(family=family), with_counts(data, data.observed, missing, suppress=True)
    )


@pytest.mark.slow_except("terms3")
@pytest.mark.parametrize(
    "terms", [("rw1", "I"), ("rw1", "II"), ("iid", "III"), ("rw1", "IV"), ("rw2", "II")]
)
def test_gaps_among_large_counts(terms):
    data, missing = small({"size": 1000, "pieces": True}), np.zeros((9, 5, 2), dtype=bool)
    missing[1, 1:3] = missing[4, 0, 1] = missing[5, 2] = True
    comparison = Comparison(
        mm.Model("icar", *terms, covariates="w"), with_counts(data, data.observed, missing)
    )
    assert "gaps_raw" in comparison.names
    assert np.ptp(comparison.gaps()) < 2e-6


def test_the_comparison_notices_a_dropped_jacobian(monkeypatch):
    right = bases.Basis.draw
    monkeypatch.setattr(bases.Basis, "draw", lambda *arguments: (right(*arguments)[0], 0.0))
    assert np.ptp(Comparison(mm.Model(), small({})).gaps()) > 0.1
