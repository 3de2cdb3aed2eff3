"""What the Laplace fit refuses. This needs no PyMC, so a refusal comes at once."""

from math import prod

import numpy as np

from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.laplace.diagnostics import REMEDY
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.priors.effects import scales_of
from mmodels_pymc.model.terms.statement import Layer, Matrix

# Multiplications in one factorisation. NUTS's work grows with the cells, and these faster.
_FEW, _MOST_PER_CELL = 2e9, 5e4
_MOST_PAIRS = 5e8  # of unknowns in the same count, each of which has a place to be kept
_MOST_IN_MATRICES = 120


def refuse_unsuited(design: Design) -> None:
    """Refuse a model that has no latent Gaussian field, or that NUTS fits sooner."""
    for term in design.terms:
        if term.function:
            _refuse(f"cannot fit the custom term {term.name!r}, whose prior need not be Gaussian")
    if design.observations.has_sums:
        _refuse("cannot fit counts that are sums of cells, whose η is not linear in the terms")
    for each, _ in design.predictors:
        if each.area_sigma:
            _refuse(f"cannot fit the areas' effects on the {each.name}, which are not part of η")
    priors = [column.prior for column in design.regression.columns]
    priors += [design.model.intercept.prior, *(x.slope for x in design.terms if x.slope)]
    for prior in priors:
        if np.isfinite(prior.support).any():
            _refuse(f"cannot fit a coefficient with the bounded prior {prior}")

    layers, size = [layer for term in design.terms for layer in term.layers], design.size("outcome")
    matrices = {layer.scale for layer in layers if isinstance(layer.scale, Matrix)}
    if any(scales_of(x.prior) == "row" and x.rank > 1 for x in matrices):
        _refuse("cannot fit scales='row', under which the rotation of M is far from normal")
    ranks = (min(x.rank, size) for x in matrices)
    if (free := sum(k * size - k * (k - 1) // 2 for k in ranks)) > _MOST_IN_MATRICES:
        _refuse(
            f"cannot integrate over the {free:,} variances and correlations of so many outcomes. "
            f"Its limit is {_MOST_IN_MATRICES}"
        )
    refuse_slow(sum(_multiplications(layer, size) for layer in layers), 0, design)


def refuse_slow(multiplications: float, pairs: float, design: Design) -> None:
    """Refuse a factorisation with too many multiplications, or pairs of entries in rows of A."""
    if multiplications > max(_FEW, _MOST_PER_CELL * design.used.size) or pairs > _MOST_PAIRS:
        _refuse(
            "would be slower than NUTS here: each of its hundreds of factorisations would take "
            f"about {(multiplications + pairs) / 1e9:,.1f} billion multiplications"
        )


def _refuse(reason: str) -> None:
    """Raise an InputError that gives the reason, and advises NUTS."""
    raise InputError(f"The Laplace fit {reason}. {REMEDY}")


def _multiplications(layer: Layer, n_outcomes: int) -> float:
    """Estimate the multiplications in factorising a layer that links neighbouring areas.

    Any other layer counts as 0. `Layout` later counts all of the work exactly.
    """
    if not (area := layer.factors.get("area")) or area.is_diagonal:
        return 0.0
    others = [each for axis, each in layer.factors.items() if axis != "area"]
    linked = prod(each.size for each in others if not each.is_diagonal)
    linked *= n_outcomes if isinstance(layer.scale, Matrix) else 1
    copies = prod(each.size for each in others) * n_outcomes / linked
    # A long series may do better period by period.
    by_areas = area.pattern.multiplications * linked**3
    return copies * min(by_areas, linked * float(area.size) ** 3 if others else np.inf)
