"""The effects of a lagged term: its surface in the value and the lag, and the sum over the lags."""

import numpy as np
import xarray as xr

from mmodels_pymc.arguments import number
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.component import NamedTerm
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import Surface
from mmodels_pymc.results import coefficients, summaries, terms

_MOST_VALUES = 150  # in a table


def names(fit: Result) -> dict[str, NamedTerm]:
    """Map the names of a fit's lagged effects to their terms.

    Each term has two: `lagged[x]`, summed over the lags, and `lagged[x:lag]`, at each lag.
    """
    found: dict[str, NamedTerm] = {}
    for name, term in terms_of(fit.model).items():
        if term.lags:
            found[name] = found[Name(term.name.stem, f"{term.lagged}:lag")] = term
    return found


def summarised(
    fit: Result, name: str, interval: float, reference: float | None
) -> tuple[dict[str, list], dict[str, np.ndarray]]:
    """Return the keys and the summaries of f(x, l) − f(reference, l), or of its sum over lags l.

    Without a `reference` here or in the term, each outcome's is the x of its least posterior mean
    sum. That is one number, and not a draw's own minimum, which would put every other x above it.
    """
    term = names(fit)[name]
    surface = terms.statement(fit, term.name).surface
    assert surface
    x, theta = _values(surface.seen), _coefficients(fit, term, surface)
    summed = np.einsum("cdjko,k->cdjo", theta, surface.in_lag.sum(axis=0))
    reference = surface.reference if reference is None else number(reference, "reference")
    references = x[np.argmin(surface.in_value(x) @ summed.mean(axis=(0, 1)), axis=0)]
    if reference is not None:
        references = np.full(references.shape, reference)
    contrasts = surface.in_value(x)[:, None] - surface.in_value(references)

    def summary(curve: np.ndarray) -> dict[str, np.ndarray]:
        """Summarise the curve that has the coefficients (chain, draw, j, outcome)."""
        draws = np.einsum("voj,cdjo->cdvo", contrasts, curve, optimize=True)
        found = summaries.of_effect(fit, xr.DataArray(draws), interval)
        return found | {"reference": np.broadcast_to(references, draws.shape[2:])}

    if name == term.name:
        return {surface.column: x.tolist()}, summary(summed)
    each = [summary(np.einsum("cdjko,k->cdjo", theta, row)) for row in surface.in_lag]
    values = {key: np.stack([own[key] for own in each], axis=1) for key in each[0]}
    return {surface.column: x.tolist(), "lag": list(surface.lags)}, values


def _coefficients(fit: Result, term: NamedTerm, surface: Surface) -> np.ndarray:
    """Return the draws of a surface's θ, as (chain, draw, j, k, outcome)."""
    if term.covariates:
        draws = np.stack([coefficients.of_column(fit, name) for name in term.covariates], axis=2)
    else:
        draws = posterior_of(fit)[terms.variables(fit)[term.name]].to_numpy().astype(float)
    return draws.reshape(*draws.shape[:2], -1, surface.in_lag.shape[1], draws.shape[-1])


def _values(seen: np.ndarray) -> np.ndarray:
    """Return the x to tabulate: all those `seen`, or if many, their ends and a round grid."""
    if len(seen) <= _MOST_VALUES:
        return seen
    least = np.ptp(seen) / (_MOST_VALUES - 2)
    power = int(np.floor(np.log10(least)))
    step = next(x * 10.0**power for x in (1, 2, 2.5, 5, 10) if x * 10.0**power >= least)
    inner = (np.arange(seen[0] // step, seen[-1] // step + 1) * step).round(1 - power)
    return np.r_[seen[0], inner[(seen[0] < inner) & (inner < seen[-1])], seen[-1]]
