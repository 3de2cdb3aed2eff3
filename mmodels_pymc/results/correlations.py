"""The correlations between outcomes, and which of them the counts can inform."""

from itertools import permutations
from math import prod

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.inference.result import Result, once_per_fit, posterior_of
from mmodels_pymc.model.priors.effects import Fixed, Shrunk, Wishart, wishart_scale
from mmodels_pymc.model.quantities import elements
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.component import UNITS
from mmodels_pymc.model.terms.names import named, shown
from mmodels_pymc.results import summaries, terms

_SHRUNK_WEIGHT = 3  # All the pairs inform one factor, so more outcomes need no more dimensions.
_KINDS = {
    "term": str,
    "pair": str,
    "units": int,
    "unit": str,
    "outweighed": bool,
    "assumed": bool,
    "shrunk": bool,
}


def _variables(fit: Result) -> dict[str, str]:
    """Return the posterior's variable of correlations for each term that has one."""
    terms = (term for term in terms_of(fit.model).values() if not term.is_code)
    names = {str(term.name): named("{}_correlation", term.name) for term in terms}
    return {name: own for name, own in names.items() if own in posterior_of(fit)}


def table(fit: Result, interval: float) -> pd.DataFrame:
    """Return the summary's rows for the correlations between outcomes: `Fit.correlations`."""
    summaries.tails(interval)
    rows = summaries.of_parameters(fit, interval)
    wanted = [
        label for x in _variables(fit).values() for label, _ in elements(posterior_of(fit)[x])
    ]
    return rows[rows["parameter"].isin(wanted)].reset_index(drop=True)


@once_per_fit
def with_evidence(fit: Result) -> pd.DataFrame:
    """Return the table of correlations between outcomes, with how much data informs each.

    `term` and `pair` split its name. `units` counts the areas, periods or other `unit` in which
    both outcomes have counts, `outweighed` says that the prior on M counts for more than they do,
    `assumed` that a lower rank ties the outcomes together, and `shrunk` that the prior shrinks.
    """
    outcomes, found, rows = fit.data.outcomes, table(fit, 0.95), {}
    pairs = {
        f"{outcomes[a]}, {outcomes[b]}": (a, b) for a, b in permutations(range(len(outcomes)), 2)
    }
    for name, variable in _variables(fit).items():
        term, draws = terms_of(fit.model)[name], posterior_of(fit)[variable]
        seen, unit, needed = _support(fit, name)
        is_assumed = (term.rank or len(outcomes)) < len(outcomes)
        is_shrunk = isinstance(term.scale_priors[0], Shrunk)
        for (label, _), pair in zip(elements(draws), draws["pair"].values, strict=True):
            units = int(seen[:, pairs[pair]].all(axis=1).sum())
            is_outweighed = units < needed and not is_assumed
            rows[label] = shown(name), pair, units, unit, is_outweighed, is_assumed, is_shrunk
    evidence = pd.DataFrame([rows[name] for name in found["parameter"]], columns=list(_KINDS))
    return found.join(evidence.astype(_KINDS))


def _support(fit: Result, name: str) -> tuple[np.ndarray, str, float]:
    """Return (mask, unit, n): how much data inform a term's correlations.

    The mask (value, outcome) marks the term's values that have counts, and `unit` is the word for
    one such value. n of them are as informative as the prior on M. Only penalised dimensions count.
    """
    data, term = fit.data, terms_of(fit.model)[name]
    used, weight = data.in_likelihood, _weight(fit, name)

    def seen(*axes: str) -> np.ndarray:
        """Return a mask (combination of the axes' levels, outcome) of where there are counts."""
        return np.reshape(used.any(other_axes(data, *axes, "outcome")), (-1, len(data.outcomes)))

    if len(axes := terms.patterns(fit).get(name, ())) == 1:  # Its statement may be slow to make.
        return seen(*axes), UNITS[axes[0]], weight + term.fewest[axes[0]] - 1
    statement = terms.statement(fit, name)
    layer, factors = statement.layers[0], list(statement.layers[0].factors.values())
    if layer.design_matrix:
        values = layer.design_matrix.values_used(used, len(statement.labels[statement.axes[0]]))
        return values, str(statement.key), weight + max(factors[0].order, 1)
    if len(factors) == 1:
        return seen(*layer.factors), UNITS[layer.axes[-1]], weight + 1
    penalised_share = prod(1 - factor.order / factor.size for factor in factors)
    return seen(*layer.factors), "cell", weight / penalised_share


def _weight(fit: Result, name: str) -> float:
    """Return the prior sample size of a term's prior on M, in penalised dimensions.

    K × J cells of one scale give MᵀM a Wishart prior with K degrees of freedom. Against n
    penalised dimensions, that shrinks a pattern which all outcomes share by about n / (n + KJ).
    """
    n_outcomes, term = len(fit.data.outcomes), terms_of(fit.model)[name]
    prior, rows = term.scale_priors[0], max(term.rank or 0, n_outcomes)
    if prior == Fixed():
        return rows
    if isinstance(prior, Shrunk):
        return _SHRUNK_WEIGHT
    if not isinstance(prior, Wishart):
        return rows * n_outcomes
    if not prior.inverse:
        return n_outcomes * (prior.df or n_outcomes)
    # The inverse of its scale adds to the term's sums of squares, and can swamp small ones.
    added = np.linalg.inv(wishart_scale(prior, np.arange(n_outcomes))).diagonal()
    variances = (posterior_of(fit)[f"sigma_{name}"] ** 2).median(("chain", "draw")).to_numpy()
    return max(prior.df or n_outcomes, 2 * (added / variances).max())
