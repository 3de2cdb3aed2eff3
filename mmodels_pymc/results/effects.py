"""Summaries of any term of a fit, and of the family's probabilities."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from mmodels_pymc.data.axes import absent_axes, coords_of, long_table, other_axes
from mmodels_pymc.data.covariates import complete
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, listing, refusal, unknown
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.names import Name, named, shown
from mmodels_pymc.model.terms.statement import Term, sparse_rows
from mmodels_pymc.results import coefficients, summaries, surfaces, terms


@dataclass(frozen=True)
class Effect:
    """The summaries of a term, each with an axis for each of the `keys` and then the outcomes.

    Attributes
    ----------
    keys : dict
        The labels along each axis on which it varies.
    term : Term, optional
        The term's prior, if it has a design matrix.
    meaning : str
        What it is the chance of, if it is a probability and not a ratio.
    is_centred : bool
        Whether the mean over the levels with counts was subtracted, because the term's is free.
    """

    name: str
    keys: dict[str, list]
    values: dict[str, np.ndarray]
    term: Term | None = None
    meaning: str = ""
    is_centred: bool = False


def names(fit: Result) -> list[str]:
    """Return the names of a fit's terms, and of its family's probabilities."""
    own = dict.fromkeys([*terms.variables(fit), *surfaces.names(fit)])
    return [*own, *(each.name for each in terms.probabilities(fit))]


def find(fit: Result, name: str) -> str:
    """Return the name of the effect that a user means by a name, a column, or axes in any order."""
    choices = {shown(own): own for own in names(fit)}
    if not isinstance(name, str):
        raise unknown("effect", name, choices)
    if (written := shown(name)) in choices:
        return choices[written]
    aliases = {own: {text} for text, own in choices.items()}
    for own, term in terms.with_design_matrix(fit).items():
        aliases[own].add(term.linear.column if term.linear else str(term.key))
    for own, entry in surfaces.names(fit).items():
        aliases[own].add(entry.lagged if own == entry.name else f"{entry.lagged}:lag")
    for own, axes in terms.patterns(fit).items():
        for crossed in map(":".join, permutations(axes)) if len(axes) > 1 else ():
            aliases[own] |= {crossed, Name("interaction", crossed)}
    found = [own for own in aliases if terms.is_among(written, aliases[own])]
    if len(found) > 1:
        raise InputError(
            f"Several terms answer to {name!r}. Choose from: {listing(map(shown, found))}."
        )
    if not found:
        raise unknown("effect", name, choices)
    return found[0]


def with_mixing(fit: Result, name: str | None) -> tuple[str, str]:
    """Return the term with a mixing parameter that a user means, and that parameter's name."""
    mixings = {own: named("{}_mixing", term.name) for own, term in terms_of(fit.model).items()}
    mixed = [own for own in mixings if mixings[own] in posterior_of(fit)]
    if not mixed:
        raise InputError("This model has no mixing parameter.")
    if name is None:
        if len(mixed) > 1 and "spatial" not in mixed:
            text = f"Several terms have a mixing parameter: {listing(map(shown, mixed))}. Give"
            raise refusal(text, name=shown(mixed[0]))
        name = "spatial" if "spatial" in mixed else mixed[0]
    if (own := find(fit, name)) not in mixed:
        raise unknown("term with a mixing parameter:", name, [*map(shown, mixed)])
    return own, mixings[own]


def effect(
    fit: Result, name: str, interval: float = 0.95, reference: float | None = None
) -> Effect:
    """Summarise the draws of the term or the family's probability that has this exact name."""
    if lagged := surfaces.names(fit).get(name):
        found = surfaces.summarised(fit, name, interval, reference)
        return Effect(name, *found, terms.statement(fit, lagged.name))
    if reference is not None:
        raise InputError(f"Only a lagged term takes a reference, and {shown(name)} is not one.")
    chances = {each.name: each for each in terms.probabilities(fit)}
    chance = None if name in terms.variables(fit) else chances[name]
    draws = posterior_of(fit)[chance.variable if chance else terms.variables(fit)[name]]
    if "outcome" not in draws.dims:
        draws = draws.expand_dims({"outcome": len(fit.data.outcomes)}, axis=draws.ndim)
    dims, term = [str(dim) for dim in draws.dims[2:-1]], terms.with_design_matrix(fit).get(name)
    labels = coords_of(fit.data)
    keys: dict[str, list] = {dim: labels[dim] for dim in dims if dim in labels}
    if term and term.linear:
        beta, values = coefficients.of_column(fit, term.linear.column), draws.to_numpy()
        flat = np.moveaxis(values, 2, 0).reshape(values.shape[2], -1)
        own = (term.linear.matrix @ flat).reshape(-1, *beta.shape)
        draws = xr.DataArray(np.moveaxis(own + np.multiply.outer(term.linear.lever, beta), 0, 2))
    is_centred = not chance and terms_of(fit.model)[name].shares_level
    if is_centred:
        draws = _centred(fit.data, draws, term)
    if term and term.key:
        at = term.linear.at if term.linear else None
        keys = {term.key: list(term.labels[dims[0]]) if at is None else at.tolist()}
    if not chance:
        return Effect(
            name, keys, summaries.of_effect(fit, draws, interval), term, is_centred=is_centred
        )
    parts = summaries.over_blocks(
        lambda _, logits: summaries.moments(expit(summaries.draws_last(logits)), interval), draws
    )
    return Effect(name, keys, summaries.joined(parts), meaning=chance.meaning)


def _centred(data: Grid, draws: xr.DataArray, term: Term | None) -> xr.DataArray:
    """Return a term's draws (chain, draw, level, outcome), less their mean over levels.

    The mean is over the levels at which that outcome has counts.
    """
    used, axis = data.in_likelihood, str(draws.dims[2])
    if term and term.design_matrix:
        seen = term.design_matrix.values_used(used, draws.shape[2])
    else:
        seen = used.any(other_axes(data, axis, "outcome"))
    weights = seen / np.maximum(seen.sum(axis=0), 1)
    return draws - np.einsum("cdnj,nj->cdj", draws.to_numpy(), weights)[:, :, None]


def tabulated(data: Grid, found: Effect) -> pd.DataFrame:
    """Return an effect's summaries as a long table, with a row for each level and outcome."""
    keys = {"area": coords_of(data)["area"]} if found.meaning else {}
    keys |= found.keys | {"outcome": coords_of(data)["outcome"]}
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    shape = tuple(map(len, keys.values()))
    columns = {key: np.broadcast_to(x, shape).ravel() for key, x in found.values.items()}
    absent = [dim for dim in absent_axes(data) if not found.term or dim != found.term.key]
    return pd.concat([index.drop(columns=absent, errors="ignore"), pd.DataFrame(columns)], axis=1)


def pattern(fit: Result, name: str, interval: float) -> pd.DataFrame:
    """Return the table of a main effect or an interaction as ratios, as `Fit.spatial` does."""
    dims = tuple(map(str, summaries.variable(fit, name).dims[2:]))
    return long_table(fit.data, summaries.exponentiated(fit, name, interval), dims)


def variability(fit: Result, interval: float) -> pd.DataFrame:
    """Return each term's share of the variance of η in each outcome: `Fit.variability`."""
    shares = summaries.variable(fit, "variability", "spatial, temporal or interaction term")
    if credited := _terms_with_slopes(fit):
        shares = shares.astype(float)
        for term in credited:
            shares.loc[{"term": term.name}] *= _variance_ratio(fit, term)
        shares = shares / shares.sum("term")
    moments = summaries.moments(summaries.draws_last(shares.to_numpy()), interval)
    rows = shares.isel(chain=0, draw=0, drop=True).to_series().index
    frame = pd.DataFrame({name: x.ravel() for name, x in moments.items()}, rows).reset_index()
    frame["term"] = frame["term"].map(shown)
    return frame.drop(columns=[] if fit.data.has_outcome else "outcome")


def _terms_with_slopes(fit: Result) -> list[Term]:
    """Return the term to which each covariate's linear effect is credited in the variance.

    A covariate with a smooth or varying term has one: its smooth, or else its first such term.
    """
    credited: dict[str, Term] = {}
    for term in terms.with_design_matrix(fit).values():
        if term.linear and (term.linear.column.casefold() not in credited or term.key):
            credited[term.linear.column.casefold()] = term
    return list(credited.values())


def _variance_ratio(fit: Result, term: Term) -> np.ndarray:
    """Return the factor by which a term's variance grows when its linear part βx is added.

    It is Var(A u + β x) / Var(A u) in each draw and outcome, for the term's design matrix A and
    values u.

    As in the posterior's `variability`, the variances are over the areas that have counts, and the
    periods from the first count to the last.
    """
    assert term.linear and term.design_matrix
    data, used = fit.data, fit.data.in_likelihood
    cells = np.zeros(data.shape[:-1], dtype=bool)
    cells[used.any(other_axes(data, "area")), setting_of(fit.model, data).span] = True
    x = complete(data, term.linear.column)
    x = np.nan_to_num(x - x[used].mean())[cells]
    values = posterior_of(fit)[term.variable].to_numpy()
    positions = np.arange(data.lower.size).reshape(data.shape)[cells]
    entries = term.design_matrix.index, np.nan_to_num(term.design_matrix.weight)
    beta = coefficients.of_column(fit, term.linear.column)
    ratios = np.empty(beta.shape)
    for j in range(len(data.outcomes)):
        matrix = sparse_rows(*entries, data.shape, positions[:, j], values.shape[2])
        u, slope = values[..., j].reshape(-1, values.shape[2]).astype(float), beta[..., j].ravel()
        squares = np.sum(u * (u @ (matrix.T @ matrix)), axis=1) / len(x)
        alone = squares - (u @ matrix.mean(axis=0)) ** 2
        covariance = u @ (matrix.T @ (x[:, j] - x[:, j].mean())) / len(x)
        added = slope**2 * x[:, j].var() + 2 * slope * covariance
        ratios[..., j] = (1 + added / alone).reshape(beta.shape[:2])
    return ratios
