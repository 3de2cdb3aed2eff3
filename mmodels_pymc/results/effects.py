"""Any term of a fit on the ratio scale, and the family's probabilities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.special import expit

from mmodels_pymc.data.axes import absent_axes, coords_of, long_table, other_axes
from mmodels_pymc.data.covariates import complete
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.terms.component import shown
from mmodels_pymc.model.terms.statement import Term
from mmodels_pymc.results import coefficients, summaries, terms


@dataclass(frozen=True)
class Effect:
    """The summaries of a term, each with an axis for each of the `keys` and then the outcomes.

    Attributes
    ----------
    keys : dict
        The labels along each axis on which it varies.
    term : Term, optional
        Its statement, if it reaches the cells through a column or a cycle.
    meaning : str
        What it is the chance of, if it is a probability and not a ratio.
    """

    name: str
    keys: dict[str, list]
    values: dict[str, np.ndarray]
    term: Term | None = None
    meaning: str = ""


def names(fit: Result) -> list[str]:
    """Those of all the effects that a fit has."""
    return [*terms.variables(fit), *(each.name for each in terms.probabilities(fit))]


def find(fit: Result, name: str) -> str:
    """The effect that a user means: by its name, its column, or its two axes in either order."""
    choices = {shown(own): own for own in names(fit)}
    if not isinstance(name, str):
        raise unknown("effect", name, choices)
    if (written := shown(name)) in choices:
        return choices[written]
    aliases = {own: {text} for text, own in choices.items()}
    for own, term in terms.loaded(fit).items():
        aliases[own].add(term.linear.column if term.linear else str(term.key))
    for own, axes in terms.patterns(fit).items():
        if len(axes) == 2:
            pairs = [":".join(axes), ":".join(axes[::-1])]
            aliases[own] |= {*pairs, *(f"interaction[{pair}]" for pair in pairs)}
    found = [own for own in aliases if written.casefold() in map(str.casefold, aliases[own])]
    if len(found) > 1:
        raise InputError(
            f"Several terms answer to {name!r}. Choose from: {listing(map(shown, found))}."
        )
    if not found:
        raise unknown("effect", name, choices)
    return found[0]


def effect(fit: Result, name: str, interval: float = 0.95) -> Effect:
    """Summarise the effect that has this very name."""
    chances = {each.name: each for each in terms.probabilities(fit)}
    chance = None if name in terms.variables(fit) else chances[name]
    draws = posterior_of(fit)[chance.variable if chance else terms.variables(fit)[name]]
    if "outcome" not in draws.dims:
        draws = draws.expand_dims({"outcome": len(fit.data.outcomes)}, axis=draws.ndim)
    dims, term = [str(dim) for dim in draws.dims[2:-1]], terms.loaded(fit).get(name)
    keys = {dim: coords_of(fit.data)[dim] for dim in dims if dim in coords_of(fit.data)}
    if term and term.linear:
        beta, values = coefficients.of_column(fit, term.linear.column), draws.to_numpy()
        flat = np.moveaxis(values, 2, 0).reshape(values.shape[2], -1)
        own = (term.linear.matrix @ flat).reshape(-1, *beta.shape)
        draws = xr.DataArray(np.moveaxis(own + np.multiply.outer(term.linear.lever, beta), 0, 2))
    if not chance and fit.model._components()[name]._shares_level:
        draws = _centred(fit.data, draws, term)
    if term and term.key:
        at = term.linear.at if term.linear else None
        keys = {term.key: list(term.labels[dims[0]]) if at is None else at.tolist()}
    if not chance:
        return Effect(name, keys, summaries.of_ratios(draws, interval), term)
    parts = summaries.over_blocks(
        lambda _, logits: summaries.moments(expit(summaries.draws_last(logits)), interval), draws
    )
    return Effect(name, keys, summaries.joined(parts), meaning=chance.meaning)


def _centred(data: Grid, draws: xr.DataArray, term: Term | None) -> xr.DataArray:
    """Values (chain, draw, n, J), less their mean over each outcome's levels with counts."""
    used, axis = data.in_likelihood, str(draws.dims[2])
    if term and term.design_matrix:
        seen = np.zeros(draws.shape[2:], dtype=bool)
        seen[np.broadcast_to(term.design_matrix.index[0], used.shape)[used], used.nonzero()[-1]] = (
            True
        )
    else:
        seen = used.any(other_axes(data, axis, "outcome"))
    weights = seen / np.maximum(seen.sum(axis=0), 1)
    return draws - np.einsum("cdnj,nj->cdj", draws.to_numpy(), weights)[:, :, None]


def table(fit: Result, name: str, interval: float) -> pd.DataFrame:
    """See `Fit.effect`."""
    return tabulated(fit.data, effect(fit, name, interval))


def tabulated(data: Grid, found: Effect) -> pd.DataFrame:
    """A row for each of an effect's values."""
    keys = {"area": coords_of(data)["area"]} if found.meaning else {}
    keys |= found.keys | {"outcome": coords_of(data)["outcome"]}
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    shape = tuple(map(len, keys.values()))
    columns = {key: np.broadcast_to(x, shape).ravel() for key, x in found.values.items()}
    absent = [dim for dim in absent_axes(data) if not found.term or dim != found.term.key]
    return pd.concat([index.drop(columns=absent, errors="ignore"), pd.DataFrame(columns)], axis=1)


def pattern(fit: Result, name: str, interval: float) -> pd.DataFrame:
    """See `Fit.spatial`."""
    dims = tuple(map(str, summaries.variable(fit, name).dims[2:]))
    return long_table(fit.data, summaries.exponentiated(fit, name, interval), dims)


def variability(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.variability`."""
    shares = summaries.variable(fit, "variability", "spatial, temporal or interaction term")
    if owners := _owners_of_slopes(fit):
        shares = shares.astype(float)
        for term in owners:
            shares.loc[{"term": term.name}] *= _gain_from_slope(fit, term)
        shares = shares / shares.sum("term")
    table = xr.Dataset(
        {
            name: (shares.dims[2:], x)
            for name, x in summaries.moments(
                summaries.draws_last(shares.to_numpy()), interval
            ).items()
        },
        {dim: shares[dim] for dim in shares.dims[2:]},
    )
    frame = table.to_dataframe().reset_index()
    frame["term"] = frame["term"].map(shown)
    return frame.drop(columns=[] if fit.data.has_outcome else "outcome")


def _owners_of_slopes(fit: Result) -> list[Term]:
    """One term for each column that has a linear part: its smooth, or else its first term."""
    owners: dict[str, Term] = {}
    for term in terms.loaded(fit).values():
        if term.linear and (term.linear.column.casefold() not in owners or term.key):
            owners[term.linear.column.casefold()] = term
    return list(owners.values())


def _gain_from_slope(fit: Result, term: Term) -> np.ndarray:
    """Var(A u + β x) / Var(A u) in each draw and outcome, where A is the term's design matrix.

    As in the posterior's `variability`, the variances are over the areas that have counts, and the
    periods from the first count to the last.
    """
    assert term.linear and term.design_matrix
    data, used = fit.data, fit.data.in_likelihood
    cells = np.zeros(data.shape[:-1], dtype=bool)
    cells[used.any(other_axes(data, "area")), setting_of(fit.model, data).span] = True
    x = complete(data, term.linear.column)
    x = np.nan_to_num(x - x[used].mean())[cells]
    index, weight = (
        np.broadcast_to(each, (len(term.design_matrix.index), *data.shape))[:, cells]
        for each in (term.design_matrix.index, np.nan_to_num(term.design_matrix.weight))
    )
    values, rows = (
        posterior_of(fit)[term.variable].to_numpy(),
        np.indices(index.shape[:2])[1].ravel(),
    )
    beta = coefficients.of_column(fit, term.linear.column)
    gain = np.empty(beta.shape)
    for j in range(len(data.outcomes)):
        entries = weight[..., j].ravel(), (rows, index[..., j].ravel())
        matrix = sparse.csr_array(entries, (len(x), values.shape[2]))
        u, slope = values[..., j].reshape(-1, values.shape[2]).astype(float), beta[..., j].ravel()
        squares = np.sum(u * (u @ (matrix.T @ matrix)), axis=1) / len(x)
        alone = squares - (u @ matrix.mean(axis=0)) ** 2
        covariance = u @ (matrix.T @ (x[:, j] - x[:, j].mean())) / len(x)
        added = slope**2 * x[:, j].var() + 2 * slope * covariance
        gain[..., j] = (1 + added / alone).reshape(beta.shape[:2])
    return gain
