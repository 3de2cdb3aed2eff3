"""Hide counts from a fit, and from the expected counts that were computed from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.censored import Counts, Strata
from mmodels_pymc.data.columns import chosen_levels, key_levels
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, counted


def held_out[G: Grid](data: G, where: Sequence[Mapping[str, object]]) -> G:
    """The data with the counts kept aside in the cells that any dict of `where` selects."""
    if not where or not all(isinstance(each, Mapping) and each for each in where):
        raise InputError("hold_out takes dicts of cells, such as {'time': slice(2020, None)}.")
    hidden = np.zeros(data.shape, dtype=bool)
    for each in where:
        cells = np.ones(data.shape, dtype=bool)
        for key, value in each.items():
            cells &= np.append(chosen_levels(data, key, value), False)[key_levels(data, key)[0]]
        hidden |= cells
    if not (n_hidden := int((hidden & data.in_likelihood).sum())):
        raise InputError("Those cells have no counts to hold out.")
    if not (data.in_likelihood & ~hidden).any(axis=other_axes(data, "outcome")).all():
        raise InputError("That holds out every count of an outcome, and leaves none to fit.")
    aside = np.where(hidden, [data.lower, data.upper], np.nan)
    if data._held_out is not None:
        aside = np.fmax(aside, data._held_out)
    strata = data._strata
    if strata is None and data.population is not None and not data.has_reference_rates:
        strata = _cells_as_strata(data, data.population, data.has_trials)
    notes = (*data.notes, f"Held out of the fit: {counted(n_hidden, 'count')}.")
    marked = replace(data, _held_out=aside, _strata=strata, notes=notes)
    return _hiding(marked, hidden | ~np.isnan(aside[0]), strata)


def held_out_bounds(data: Grid) -> np.ndarray | None:
    """The lower and the upper bounds of the counts that were held out, with NaN in other cells."""
    return data._held_out


def without_counts[G: Grid](data: G, hidden: np.ndarray) -> G:
    """The data of a fold. Expected counts that add up to the counts come to add up to the rest."""
    strata = data._strata
    if not (strata and _gives_expected(strata, data)):
        strata = _cells_as_strata(data, data.expected)
    return _hiding(replace(data, _strata=None), np.broadcast_to(hidden, data.shape), strata)


def _cells_as_strata(data: Grid, size: np.ndarray, binomial: bool = False) -> Strata | None:
    """The cells as strata, if each expected count is `size` times its age and outcome's rate."""
    if data.has_values:
        return None
    cells = np.arange(size.size)
    counts = Counts(data.lower.ravel(), data.upper.ravel(), size.ravel(), binomial)
    strata = Strata(counts, cells, cells % size[0, 0].size)
    return strata if _gives_expected(strata, data) else None


def _gives_expected(strata: Strata, data: Grid) -> bool:
    """Whether the rates of some strata, over all cells, give the data's expected counts."""
    own = strata.expected(np.ones(data.shape, dtype=bool))
    # With rates by age, a group that has no cases was given a positive rate.
    known = own > 0 if data.ages and data.rates else ~np.isnan(own)
    return np.allclose(own[known], data.expected[known], rtol=1e-4, atol=0)


def _hiding[G: Grid](data: G, hidden: np.ndarray, strata: Strata | None) -> G:
    """The data with no counts in the `hidden` cells, and the strata's rates taken from the rest."""
    lower, upper = np.where(hidden, np.nan, [data.lower, data.upper])
    data = replace(data, lower=lower, upper=upper)
    if strata is None:
        return data
    expected = strata.expected(~hidden)
    if data.ages and data.rates:  # A group with no cases left keeps its positive rate.
        expected = np.where(expected > 0, expected, data.expected)
    if data.overall_rate is None or data.population is None:
        return replace(data, expected=expected)
    used = data.in_likelihood & (expected >= 0)
    cases, people = (np.sum(x, axis=(0, 1), where=used) for x in (expected, data.population))
    rates = np.nan_to_num(ratio(cases, people))
    return replace(data, expected=expected, overall_rate=tuple(rates.ravel().tolist()))
