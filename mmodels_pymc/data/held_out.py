"""Hide counts from a fit, and from the expected counts that were computed from them."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.censored import Counts, Strata
from mmodels_pymc.data.grid import Grid


def _cells_as_strata(data: Grid) -> Strata | None:
    """The cells, if their expected counts are their population times their group's own rate."""
    if data.population is None or data.has_reference_rates:
        return None
    people = data.population.ravel()
    counts = Counts(data.lower.ravel(), data.upper.ravel(), people, data.has_trials)
    cells = np.arange(data.lower.size)
    strata = Strata(counts, cells, cells % data.lower[0, 0].size)
    own = strata.expected(np.ones(data.shape, dtype=bool))
    return strata if np.allclose(own[own > 0], data.expected[own > 0], 1e-4, 0) else None


def with_expected[G: Grid](data: G, expected: np.ndarray) -> G:
    """The data with expected counts that came from fewer counts, and their overall rates."""
    if data.ages and data.rates:  # A group with no cases left keeps its positive rate.
        expected = np.where(expected > 0, expected, data.expected)
    new = replace(data, expected=expected)
    if data.overall_rate is None or data.population is None:
        return new
    used = data.in_likelihood & (expected >= 0)
    cases, people = (np.sum(x, axis=(0, 1), where=used) for x in (expected, data.population))
    rates = np.nan_to_num(ratio(cases, people))
    return replace(new, overall_rate=tuple(rates.ravel().tolist()))
