"""Coefficients: the covariates' effects, drawn first, and intercepts and slopes, drawn last."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.reparam.parameters import add_jacobian, bounded, coordinates
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.model.priors.regression import COEFFICIENTS
from mmodels_pymc.model.regressors import Regression


def draw_covariates(change: Change) -> Tensor:
    """Give coordinates to the regression's coefficients, and return their standardised move."""
    pilot, regression = change.pilot, change.design.regression
    raw = coordinates("beta", pilot.beta.shape)
    information, crossed = pilot.coefficient_information()
    if (shift := change.mean_shift(change.design.axes)) is not None:
        root = _root_of_inverse(information)
        raw -= pt.dot(shift.reshape((1, -1)), crossed.T @ root)[0]
    beta = coefficients("beta", regression, pilot.beta, information, raw)
    _share_out(
        change, beta, [change.sites[name].value for name in COEFFICIENTS if name in change.sites]
    )
    change.drawn(change.written.parts["covariates"], np.tensordot(pilot.beta, pilot.regressors, 1))
    return beta * regression.scales - pilot.beta


def draw_trends(change: Change) -> None:
    """The intercepts and any slopes, as deviations from their weighted least-squares values."""
    pilot, written, information = change.pilot, change.written, change.pilot.trend_information
    fitter = np.linalg.solve(information, pilot.trends.reshape(len(information), -1))
    shift = pt.dot(fitter, change.weighted_shift(pilot.trend_dims).ravel())
    raw = coordinates("intercept", pilot.trend.shape)
    values = pilot.trend - shift + pt.dot(_root_of_inverse(information), raw)
    n_intercepts = len(change.design.intercepts)
    at_zero = (
        values[:n_intercepts]
        - (written.centring + np.zeros(change.design.size("outcome")))[:n_intercepts]
    )
    change.put(written.intercept, at_zero)
    _share_out(change, values[n_intercepts:], list(written.slopes.values()))


def _share_out(change: Change, values: Tensor, placeholders: list[Tensor]) -> None:
    for placeholder in placeholders:
        size = int(np.prod(placeholder.type.shape))
        change.put(placeholder, values[:size])
        values = values[size:]


def coefficients(
    name: str, regression: Regression, guess: np.ndarray, information: np.ndarray, raw: Tensor
) -> Tensor:
    """Coefficients in their own units, from a standardised guess of precision `information`."""
    values = guess + pt.dot(_root_of_inverse(information), raw)
    parts = []
    for n, column in enumerate(regression.columns):
        own = slice(n * regression.sets, (n + 1) * regression.sets)
        unit = 1.0 if column.prior.on else regression.scales[own]
        value, (lower, upper) = values[own] / unit, column.prior.support
        if np.isfinite([lower, upper]).any():
            value, jacobian = _inside(raw[own], guess[own] / unit, lower, upper)
            add_jacobian(f"{name}_{n}", jacobian)
        parts.append(value * unit)
    return pt.concatenate(parts) / regression.scales


def _root_of_inverse(information: np.ndarray) -> np.ndarray:
    """A triangular A with A Aᵀ = information⁻¹."""
    return np.linalg.cholesky(np.linalg.inv(information))


def _inside(raw: Tensor, guess: np.ndarray, lower: float, upper: float) -> tuple[Tensor, Tensor]:
    """A coefficient with a bounded prior, which starts near its guess if that is allowed."""
    if np.isfinite([lower, upper]).all():
        share = np.clip((guess - lower) / (upper - lower), 0.01, 0.99)
        return bounded(
            logit(share) + raw * np.minimum(1, (abs(guess) + 1e-12) / (upper - lower)), lower, upper
        )
    return bounded(
        raw + np.log(abs(guess - (lower if np.isfinite(lower) else upper)) + 1e-12), lower, upper
    )
