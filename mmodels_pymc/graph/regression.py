"""Coefficients: the covariates' effects, drawn first, and intercepts and slopes, drawn last."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy.special import logit

from mmodels_pymc.graph.gaussian import Conditional
from mmodels_pymc.graph.parameters import add_density, bounded, coordinates, log_prior
from mmodels_pymc.graph.predictor import Predictor
from mmodels_pymc.model.priors import Prior
from mmodels_pymc.model.regression import LAG
from mmodels_pymc.structure.regressors import Regression


def coefficients(
    name: str, regression: Regression, guess: np.ndarray, information: np.ndarray
) -> Any:
    """Standardised coefficients near a guess of precision `information`, with their priors."""
    raw = coordinates(name, guess.shape)
    values = guess + pt.dot(_root_of_inverse(information), raw)
    parts, densities = [], []
    for n, column in enumerate(regression.columns):
        own = slice(n * regression.sets, (n + 1) * regression.sets)
        unit = 1.0 if column.prior.on else regression.scales[own]
        value, (lower, upper) = values[own] / unit, column.prior.support
        if np.isfinite([lower, upper]).any():
            value, jacobian = _inside(raw[own], guess[own] / unit, lower, upper)
            densities.append(jacobian)
        densities.append(log_prior(column.prior, value))
        parts.append(value * unit)
    add_density(name, *densities)
    return pt.concatenate(parts)


def _root_of_inverse(information: np.ndarray) -> np.ndarray:
    """A triangular A with A Aᵀ = information⁻¹."""
    return np.linalg.cholesky(np.linalg.inv(information))


def _inside(raw: Any, guess: np.ndarray, lower: float, upper: float) -> tuple[Any, Any]:
    """A coefficient with a bounded prior, which starts near its guess if that is allowed."""
    if np.isfinite([lower, upper]).all():
        share = np.clip((guess - lower) / (upper - lower), 0.01, 0.99)
        return bounded(
            logit(share) + raw * np.minimum(1, (abs(guess) + 1e-12) / (upper - lower)), lower, upper
        )
    return bounded(
        raw + np.log(abs(guess - (lower if np.isfinite(lower) else upper)) + 1e-12), lower, upper
    )


def combine(regression: Regression, values: Any) -> Any:
    """The regressors times their coefficients, (T, J, I)."""
    matrix = regression.matrix
    return pt.dot(values[None], matrix.reshape(len(matrix), -1)).reshape(matrix.shape[1:])


def add_covariates(predictor: Predictor) -> Any:
    """Add xᵀβ, report β in its own units, and return what centring took from each outcome."""
    regression, pilot = predictor.design.regression, predictor.pilot
    if not regression.columns:
        return pt.zeros(predictor.design.shape[1])
    beta = coefficients("beta", regression, pilot.beta, pilot.coefficient_information())
    predictor.add(
        "covariates", combine(regression, beta), np.tensordot(pilot.beta, regression.matrix, 1)
    )

    by_outcome = ("outcome",) * predictor.design.model.covariates.by_outcome
    table = (beta / regression.scales).reshape(
        (len(regression.columns), *[regression.sets] * len(by_outcome))
    )
    labels = [column.label for column in regression.columns]
    if predictor.design.model.spatial_lag:
        predictor.report(LAG, table[-1], by_outcome)
        labels.pop()
    if labels:
        predictor.report("beta", table[: len(labels)], ("covariate", *by_outcome), covariate=labels)
    return pt.dot(beta, regression.means)


def add_trends(predictor: Predictor, centring: Any) -> None:
    """Add the intercepts and any slopes, as deviations from their weighted least-squares values."""
    design, pilot, model = predictor.design, predictor.pilot, predictor.design.model
    trends = design.trends.reshape(len(design.trends), -1)
    information = trends * pilot.weight.sum(axis=2).ravel() @ trends.T + 0.25 * np.eye(len(trends))
    shift = pt.dot(np.linalg.solve(information, trends), predictor.weighted_shift(axis=2).ravel())
    values = (
        pilot.trend
        - shift
        + pt.dot(_root_of_inverse(information), coordinates("intercept", pilot.trend.shape))
    )

    n_intercepts = len(design.intercepts)
    at_means, slopes = values[:n_intercepts], values[n_intercepts:]
    intercept = at_means - centring[:n_intercepts]
    prior = model.intercept.prior
    subject = at_means if prior.on else intercept
    density = _walled(prior, subject)
    add_density("intercept", density)
    predictor.report(
        "intercept", *((intercept[0], ()) if design.shared_intercept else (intercept, ("outcome",)))
    )
    for name, basis, own in (
        ("intercept", design.intercepts, slice(n_intercepts)),
        ("slope", design.slopes, slice(n_intercepts, None)),
    ):
        if len(basis):
            cells = pt.dot(values[own], basis.reshape(len(basis), -1)).reshape(
                (*basis.shape[1:], 1)
            )
            predictor.add(name, cells, np.tensordot(pilot.trend[own], basis, 1)[..., None])
    if len(design.slopes):
        add_density("slope", _walled(model.temporal.slope, slopes))  # type: ignore[union-attr]
        predictor.report("slope", slopes, ("outcome",))
    if not design.shared_intercept:
        pull = -pytensor.grad(
            log_prior(prior, subject).sum(), subject, disconnected_inputs="ignore"
        )
        curvature = pytensor.grad(pull.sum(), subject, disconnected_inputs="ignore")
        predictor.conditionals["intercept"] = Conditional(
            pull[None, :, None], curvature[None, :, None]
        )
    if design.regression.columns:
        in_outcome = (predictor.terms["covariates"] * design.used).sum(axis=(0, 2))
        predictor.report(
            "log_risk_at_means",
            at_means + in_outcome / np.maximum(design.used.sum(axis=(0, 2)), 1),
            ("outcome",),
        )


def _walled(prior: Prior, value: Any) -> Any:
    """A log-prior that is −∞ outside its support.

    These coordinates are linear, so they can leave it.
    """
    lower, upper = prior.support
    return pt.switch((value > lower) & (value < upper), log_prior(prior, value), -np.inf)
