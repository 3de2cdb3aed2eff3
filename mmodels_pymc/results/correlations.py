"""The correlations between outcomes, and which of them the counts can speak about."""

from dataclasses import dataclass
from itertools import permutations
from math import prod

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.inference.result import Result, cached, posterior_of
from mmodels_pymc.model.priors.effects import Effects, Fixed, Shrunk, Wishart
from mmodels_pymc.model.quantities import elements
from mmodels_pymc.model.terms.component import UNITS, shown
from mmodels_pymc.model.terms.main_effect import MainEffect
from mmodels_pymc.model.terms.statement import Matrix, named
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
    """The posterior's correlations for each term that has them."""
    stated = (name for name, term in fit.model._components().items() if not term._is_code)
    return {
        name: own for name in stated if (own := named("{}_correlation", name)) in posterior_of(fit)
    }


def table(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.correlations`."""
    rows = summaries.of_parameters(fit, interval)
    wanted = [
        label for x in _variables(fit).values() for label, _ in elements(posterior_of(fit)[x])
    ]
    return rows[rows["parameter"].isin(wanted)].reset_index(drop=True)


def with_evidence(fit: Result) -> pd.DataFrame:
    """The table of correlations, with what each rests on.

    `term` and `pair` split its name. `units` counts the areas, periods or other `unit` in which
    both outcomes have counts, `outweighed` says that the prior on M counts for more than they do,
    `assumed` that a lower rank ties the outcomes together, and `shrunk` that the prior shrinks.
    """
    return cached(fit, with_evidence, lambda: _with_evidence(fit)).copy()


def _with_evidence(fit: Result) -> pd.DataFrame:
    outcomes, found, rows = fit.data.outcomes, table(fit, 0.95), {}
    pairs = {
        f"{outcomes[a]}, {outcomes[b]}": (a, b) for a, b in permutations(range(len(outcomes)), 2)
    }
    for name, variable in _variables(fit).items():
        basis, draws = _basis(fit, name), posterior_of(fit)[variable]
        needed = _weight(fit, name, basis.prior) / basis.free + basis.lost
        is_assumed = (basis.rank or len(outcomes)) < len(outcomes)
        for (label, _), pair in zip(elements(draws), draws["pair"].values, strict=True):
            units = int(basis.seen[:, pairs[pair]].all(axis=1).sum())
            doubts = units < needed and not is_assumed, is_assumed, isinstance(basis.prior, Shrunk)
            rows[label] = shown(name), pair, units, basis.unit, *doubts
    evidence = pd.DataFrame([rows[name] for name in found["parameter"]], columns=list(_KINDS))
    return found.join(evidence.astype(_KINDS))


@dataclass(frozen=True)
class _Basis:
    """What a term's correlations rest on.

    Attributes
    ----------
    seen : (values, J)
        Which of its values have counts.
    lost, free
        Its penalised dimensions are those values less `lost`, or the share `free` of them.
    """

    prior: Effects
    rank: int | None
    seen: np.ndarray
    unit: str
    lost: int = 0
    free: float = 1.0


def _basis(fit: Result, name: str) -> _Basis:
    data, component = fit.data, fit.model._components()[name]
    used, n_outcomes = data.in_likelihood, len(data.outcomes)

    def seen(*axes: str) -> np.ndarray:
        return np.reshape(used.any(axis=other_axes(data, *axes, "outcome")), (-1, n_outcomes))

    if isinstance(component, MainEffect):  # Its statement may be slow to make.
        axis, prior = component._axis(name), component._priors_on_m(fit.model.effects)[0]
        return _Basis(prior, component.rank, seen(axis), UNITS[axis], component._unpenalised)
    layer = terms.statement(fit, name).layers[0]
    assert isinstance(layer.scale, Matrix)
    m, sides = (layer.scale.prior, layer.scale.rank), layer.factors.values()
    if layer.design_matrix:
        reached = np.zeros((prod(side.size for side in sides), n_outcomes), bool)
        reached[
            np.broadcast_to(layer.design_matrix.index[0], used.shape)[used], used.nonzero()[-1]
        ] = True
        return _Basis(*m, reached, "season", lost=1)
    if len(sides) == 1:
        return _Basis(*m, seen(*layer.factors), UNITS[next(iter(layer.factors))], lost=1)
    free = prod(1 - side.order / side.size for side in sides)
    return _Basis(*m, seen(*layer.factors), "cell", free=free)


def _weight(fit: Result, name: str, prior: Effects) -> float:
    """The penalised dimensions that weigh as much as a term's prior.

    J × J cells of one scale give MᵀM a Wishart prior with J degrees of freedom. Against n
    penalised dimensions, that shrinks a pattern which all outcomes share by about n / (n + J²).
    """
    n_outcomes = len(fit.data.outcomes)
    if prior == Fixed():
        return n_outcomes
    if isinstance(prior, Shrunk):
        return _SHRUNK_WEIGHT
    if not isinstance(prior, Wishart):
        return n_outcomes**2
    if not prior.inverse:
        return n_outcomes * (prior.df or n_outcomes)
    # The inverse of its scale adds to the term's sums of squares, and can swamp small ones.
    added = np.linalg.inv(prior._matrix(np.arange(n_outcomes))).diagonal()
    variances = (posterior_of(fit)[f"sigma_{name}"] ** 2).median(("chain", "draw")).to_numpy()
    return max(prior.df or n_outcomes, 2 * (added / variances).max())
