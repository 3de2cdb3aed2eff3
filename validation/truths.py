"""Draw true values and counts from a model's priors, with the dense definitions of `literal`."""

from typing import Any

import numpy as np
from scipy import special, stats

from validation import literal


def _scale(prior: Any, rng: np.random.Generator, size: int | None = None) -> Any:
    return literal.distribution(prior).rvs(size, random_state=rng) ** (1 / literal.power_of(prior))


def _m(
    term: Any, effects: Any, n_outcomes: int, rng: np.random.Generator
) -> tuple[np.ndarray, Any]:
    """M, and under random effects the σ of its cells, or those of its rows or columns."""
    shape = term.rank or n_outcomes, n_outcomes
    if (
        term.sigma
    ):  # With two outcomes at most, a uniform correlation matrix is a uniform correlation.
        sd, rho = _scale(term.sigma, rng, n_outcomes), rng.uniform(-1, 1)
        covariance = np.outer(sd, sd) * np.array([[1, rho], [rho, 1]])[:n_outcomes, :n_outcomes]
    elif effects.kind == "wishart":
        cells = rng.normal(0, np.sqrt(effects.scale), (int(effects.df), n_outcomes))
        covariance = np.linalg.inv(cells.T @ cells) if effects.inverse else cells.T @ cells
    elif getattr(effects, "scales", None):
        sigmas = _scale(effects.sigma, rng, shape[effects.scales == "column"])
        m = rng.normal(0, literal.entry_sds(effects, sigmas, shape))
        return m, np.sort(sigmas) if effects.scales == "row" else sigmas
    else:
        sigma = _scale(effects.sigma, rng) if effects.kind == "random" else None
        return rng.normal(0, sigma or effects.sd, shape), sigma
    rotation = stats.ortho_group.rvs(2, random_state=rng) if n_outcomes == 2 else np.eye(1)
    return rotation @ np.linalg.cholesky(covariance).T, None


def _main_effect(
    name: str,
    model: Any,
    neighbours: np.ndarray,
    n_outcomes: int,
    truth: dict[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    term = getattr(model, name)
    ms, sigmas = zip(
        *(
            _m(term, term.effects or model.effects, n_outcomes, rng)
            for _ in range(1 + (term.kind == "bym"))
        ),
        strict=True,
    )
    thetas = np.zeros(len(ms[0]))
    if hasattr(term, "mixing"):
        prior = literal.MixingPrior(term, neighbours)
        thetas[:] = [prior.draw(rng) for _ in range(1 if term.shared_mixing else len(thetas))]
        truth["mixing"] = thetas.mean()
    if term.kind == "ar1":
        truth[f"{name}_rho"] = thetas[:] = literal.distribution(term.rho).rvs(random_state=rng)
    values = literal.normal_draw(
        literal.main_effect_covariance(term, neighbours, ms, thetas), rng
    ).reshape(-1, n_outcomes)
    covariance = np.atleast_2d(np.cov(values.T)) if term.kind == "bym" else ms[0].T @ ms[0]
    truth[f"sigma_{name}"] = sd = np.sqrt(np.diag(covariance))
    if n_outcomes > 1 and len(ms[0]) > 1:
        truth[f"{name}_correlation"] = (covariance / np.outer(sd, sd))[
            np.triu_indices(n_outcomes, 1)
        ]
    if np.ndim(sigmas[0]):
        truth |= dict(zip((f"sigma_m_{name}", "sigma_m_unstructured"), sigmas, strict=False))
    elif sigmas[0]:
        truth["sigma_m"] = [*truth.get("sigma_m", []), *sigmas]
    return values


def draw_truth(
    model: Any, data: Any, rng: np.random.Generator
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the parameters and log-risks under the posterior's names, and the counts."""
    (n_areas, n_periods, n_outcomes), neighbours = data.shape, data.neighbours.adjacency.toarray()

    def coefficients(prior: Any, size: int) -> np.ndarray:
        return literal.distribution(prior).rvs(size, random_state=rng)

    truth: dict[str, Any] = {
        "intercept": coefficients(
            model.intercept.prior, 1 if model.intercept.shared else n_outcomes
        )
    }
    log_risk = np.zeros(data.shape) + truth["intercept"]
    if names := model.covariates.names:
        truth["beta"] = coefficients(model.covariates.prior, len(names))
        log_risk += sum(
            beta * data.covariates[name] for beta, name in zip(truth["beta"], names, strict=True)
        )
    if model.spatial:
        log_risk += _main_effect("spatial", model, neighbours, n_outcomes, truth, rng)[:, None]
    if model.temporal and model.temporal.kind != "linear":
        log_risk += _main_effect(
            "temporal", model, np.zeros((n_periods, n_periods)), n_outcomes, truth, rng
        )
    if hasattr(model.temporal, "slope"):
        truth["slope"] = coefficients(model.temporal.slope, n_outcomes)
        log_risk += np.outer(np.arange(n_periods) - (n_periods - 1) / 2, truth["slope"])
    if model.interaction:
        truth["sigma_interaction"] = _scale(
            model.interaction.sigma, rng, 1 if model.interaction.shared_sigma else n_outcomes
        )
        if model.interaction.time:
            (truth["interaction_rho"],) = coefficients(model.interaction.time.rho, 1)
        rho = truth.get("interaction_rho")
        covariance = literal.interaction_covariance(model, neighbours, n_periods, rho)
        values = np.transpose([literal.normal_draw(covariance, rng) for _ in range(n_outcomes)])
        log_risk += truth["sigma_interaction"] * values.reshape(n_areas, n_periods, n_outcomes)

    family, multiplier = model.family, 1.0
    if family.kind == "binomial":
        chance = special.expit(log_risk)
        return {**truth, "log_risk": np.log(chance)}, rng.binomial(
            data.population.astype(int), chance
        )
    if family.kind != "poisson":
        tau = _scale(family.sigma, rng) ** (2 if family.kind == "normal-poisson" else -2)
        if family.covariates.names:
            x, (gamma,) = (
                data.covariates[family.covariates.names[0]],
                coefficients(family.covariates.prior, 1),
            )
            truth["dispersion_beta"] = [np.log(tau) - gamma * x.mean(), gamma]
            tau = tau * np.exp(gamma * (x - x.mean()))
        else:
            truth["dispersion"] = tau
        if family.kind == "normal-poisson":
            log_risk += rng.normal(0, np.sqrt(tau), data.shape)
        else:
            multiplier = rng.gamma(tau, 1 / tau, data.shape)
    return {**truth, "log_risk": log_risk}, rng.poisson(
        data.expected * np.exp(log_risk) * multiplier
    )
