"""Hide counts from a fit, and from the expected counts that were computed from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.columns import chosen_levels, key_levels
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.data.parts import merged, merged_by_age, with_other_parts, without_cells
from mmodels_pymc.data.rates import Counts, Strata
from mmodels_pymc.errors import InputError, counted

_MOST_STEPS = 200
_SEEN_BY_EXPECTED = (
    "The expected counts add up to all the counts, so they may rest on the held-out ones too, and "
    "cannot be computed again from these data. To be sure, read the table with its populations and "
    "no expected counts, and hold the counts out of that."
)


def held_out[G: Grid](data: G, where: Sequence[Mapping[str, object]]) -> G:
    """The data with the counts kept aside in the cells that any dict of `where` selects."""
    if not where or not all(isinstance(each, Mapping) and each for each in where):
        raise InputError("hold_out takes dicts of cells, such as {'time': slice(2020, None)}.")
    hidden, noun = np.zeros(data.shape, dtype=bool), observation_name(data)
    for each in where:
        cells = np.ones(data.shape, dtype=bool)
        for key, value in each.items():
            cells &= np.append(chosen_levels(data, key, value), False)[key_levels(data, key)[0]]
        hidden |= cells
    asked, hidden, counts = hidden, with_other_parts(data, hidden), merged(data)
    if not (n_hidden := int((hidden & counts.in_likelihood).sum())):
        raise InputError(f"Those cells have no {noun}s to hold out.")
    if not (data.in_likelihood & ~hidden).any(axis=other_axes(data, "outcome")).all():
        raise InputError(f"That holds out every {noun} of an outcome, and leaves none to fit.")
    aside = np.where(hidden, [counts.lower, counts.upper], np.nan)
    if data._held_out is not None:
        aside = np.fmax(aside, data._held_out)
    strata = data._strata
    if strata is None and not data.has_reference_rates:
        # Incidents that were read with no population have equal exposure.
        size = np.ones(data.shape) if data.population is None else data.population
        strata = _cells_as_strata(data, size, data.has_trials)
    notes = (*data.notes, f"Held out of the fit: {counted(n_hidden, noun)}.")
    if n_others := int((hidden & ~asked).sum()):
        notes += (f"A sum is held out whole, which takes in {counted(n_others, 'more cell')}.",)
    is_given = strata is None and not (data.has_values or data.has_reference_rates)
    if is_given and _adds_up_to_counts(counts):
        notes += (_SEEN_BY_EXPECTED,)
    marked = replace(data, _held_out=aside, _strata=strata, notes=notes)
    if (kept := data._stratum_rates) and data._strata is None:  # Its rows are of no such strata.
        marked = replace(marked, _stratum_rates=replace(kept, rows=None))
    return _hiding(marked, hidden | ~np.isnan(aside[0]), strata)


def held_out_bounds(data: Grid) -> np.ndarray | None:
    """The bounds of the counts that were held out, `merged`, with NaN in the other cells."""
    return data._held_out


def without_counts[G: Grid](data: G, hidden: np.ndarray) -> G:
    """The data of a fold. Expected counts that add up to the counts come to add up to the rest."""
    strata = data._strata
    if not (strata and _gives_expected(strata, data)):
        strata = _cells_as_strata(data, data.expected)
    hidden = with_other_parts(data, np.broadcast_to(hidden, data.shape))
    return _hiding(replace(data, _strata=None), hidden, strata)


def rates_by_age(data: Grid) -> np.ndarray:
    """The positive rate (A, J) of each age group and outcome, from the counts that a fit sees.

    A group with no count has the rate of all ages. One with no cases has half a case, which is the
    mean of the posterior under Jeffreys' prior. Bands of several groups are shared out by EM.
    """
    rates = _rates_by_age(merged_by_age(replace(data, expected=data.offset)))
    if not data._sums:
        return rates
    for _ in range(_MOST_STEPS):
        before = rates
        rates = _rates_by_age(merged_by_age(replace(data, expected=data.offset * rates)))
        if np.allclose(rates, before, rtol=1e-6, atol=0):
            break
    return rates


def _rates_by_age(data: Grid) -> np.ndarray:
    """`rates_by_age` of data that have no sums."""
    assert data.population is not None
    counts = Counts(data.lower, data.upper, data.population, data.has_trials)
    rates, known = np.empty(data.shape[2:]), data.in_likelihood
    for a, j in np.ndindex(rates.shape):
        own = counts[:, :, a, j][known[:, :, a, j]]
        if not own.size.size:
            own = counts[:, :, :, j][known[..., j]]
        rates[a, j] = own.rate() or 0.5 / (own.size.sum() + data.has_trials)
    return rates


def _adds_up_to_counts(data: Grid) -> bool:
    """Whether each outcome's expected counts total its counts, as if standardised to them."""
    axes, seen = other_axes(data, "outcome"), data.in_likelihood
    lower, expected, upper = (
        np.sum(x, axes, where=seen) for x in (data.lower, data.expected, data.upper)
    )
    return bool(((lower * 0.9999 <= expected) & (expected <= upper * 1.0001)).all())


def _cells_as_strata(data: Grid, size: np.ndarray, binomial: bool = False) -> Strata | None:
    """The cells as strata, if each expected count is `size` times its age and outcome's rate."""
    if data.has_values:
        return None
    cells, own = np.arange(size.size), merged_by_age(data)
    counts = Counts(own.lower.ravel(), own.upper.ravel(), size.ravel(), binomial)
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
    data = without_cells(data, hidden)
    if strata is None:
        return data
    expected = strata.expected(~hidden)
    if (kept := data._stratum_rates) and kept.rates is not None:
        # Without the strata's own counts, their rates cannot be freed of the hidden ones.
        rates = None
        if kept.rows is not None and strata is data._strata:
            rates = np.append(strata.rates(~hidden), np.nan)[kept.rows]
        data = replace(data, _stratum_rates=replace(kept, rates=rates))
    if data.ages and data.rates:  # A group with no cases left must still have a positive rate.
        own = data.expected if data.has_reference_rates else data.offset * rates_by_age(data)
        expected = np.where(expected > 0, expected, own)
    if data.overall_rate is None or data.population is None:
        return replace(data, expected=expected)
    used = data.in_likelihood & (expected >= 0)
    cases, people = (np.sum(x, axis=(0, 1), where=used) for x in (expected, data.population))
    rates = np.nan_to_num(ratio(cases, people))
    return replace(data, expected=expected, overall_rate=tuple(rates.ravel().tolist()))
