"""Any term of a fit on the ratio scale, and the family's probabilities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.results import coefficients, summaries, terms
from mmodels_pymc.results.result import Result
from mmodels_pymc.terms.component import shown
from mmodels_pymc.terms.statement import Term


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
    draws = fit._posterior[chance.variable if chance else terms.variables(fit)[name]]
    if "outcome" not in draws.dims:
        draws = draws.expand_dims({"outcome": len(fit.data.outcomes)}, axis=draws.ndim)
    dims, term = [str(dim) for dim in draws.dims[2:-1]], terms.loaded(fit).get(name)
    keys = {dim: fit.data._coords[dim] for dim in dims if dim in fit.data._coords}
    if term and term.linear:
        beta, values = coefficients.of_column(fit, term.linear.column), draws.to_numpy()
        flat = np.moveaxis(values, 2, 0).reshape(values.shape[2], -1)
        own = (term.linear.matrix @ flat).reshape(-1, *beta.shape)
        draws = xr.DataArray(np.moveaxis(own + np.multiply.outer(term.linear.lever, beta), 0, 2))
    if term and term.key:
        at = term.linear.at if term.linear else None
        keys = {term.key: list(term.labels[dims[0]]) if at is None else at.tolist()}
    if not chance:
        return Effect(name, keys, summaries.of_ratios(draws, interval, np.ones(1)), term)
    parts = summaries.over_blocks(
        lambda _, logits: summaries.moments(expit(summaries.draws_last(logits)), interval), draws
    )
    return Effect(name, keys, summaries.joined(parts), meaning=chance.meaning)


def table(fit: Result, name: str, interval: float) -> pd.DataFrame:
    """See `Fit.effect`."""
    return tabulated(fit.data, effect(fit, name, interval))


def tabulated(data: Data, found: Effect) -> pd.DataFrame:
    """A row for each of an effect's values."""
    keys = {"area": data._coords["area"]} if found.meaning else {}
    keys |= found.keys | {"outcome": data._coords["outcome"]}
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    shape = tuple(map(len, keys.values()))
    columns = {key: np.broadcast_to(x, shape).ravel() for key, x in found.values.items()}
    absent = [dim for dim in data._absent if not found.term or dim != found.term.key]
    return pd.concat([index.drop(columns=absent, errors="ignore"), pd.DataFrame(columns)], axis=1)


def pattern(fit: Result, name: str, interval: float) -> pd.DataFrame:
    """See `Fit.spatial`."""
    dims = tuple(map(str, summaries.variable(fit, name).dims[2:]))
    return fit.data._table(summaries.exponentiated(fit, name, interval), dims)


def variability(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.variability`."""
    shares = summaries.variable(fit, "variability", "spatial, temporal or interaction term")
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
