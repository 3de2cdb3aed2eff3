"""Several main effects on one map, drawn from one sparse factor.

Such terms are confounded, since the counts identify mostly their sum, so no fixed basis suits them.
As in `joint.py`, their columns v are drawn from N(Q⁻¹b, Q⁻¹), with Q = P(θ) + ΛᵀAᵀWAΛ factorised at
every step. Two things keep Q sparse here:

- An intrinsic column is held at zero in the first area, and is centred afterwards.
- The intercepts are not integrated out. Auxiliary ones are drawn with the columns, and get their
  conditional normal density, which integrates to 1.
"""

from collections.abc import Iterator

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.reparam import bases
from mmodels_pymc.inference.reparam.backfitting import MainPilot
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.joint import (
    Part,
    Summand,
    draw_sparse_normal,
    entries_at,
    information_of,
    parts_of,
    score_of,
)
from mmodels_pymc.inference.reparam.main_effects import draw_hyperparameters
from mmodels_pymc.inference.reparam.parameters import add_jacobian
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import Scaling
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.tiles import SIDE

_RIDGE = 1e-6  # The prior precision of an auxiliary intercept, for an outcome without counts.


def drawn_together(pilot: Pilot) -> list[MainPilot]:
    """Return the spatial main effects, or [] unless there are several and one factor is cheap."""
    mains = [main for main in pilot.main_effects if main.axis == "area"]
    if len(mains) < 2 or pilot.design.shared_intercept:
        return []
    linked = [x for main in mains for x in main.term.layers if not x.factors["area"].is_diagonal]
    width = sum(getattr(layer.scale, "rank", pilot.design.size("outcome")) for layer in linked)
    each = max(main.smoother.precision.pattern.multiplications for main in mains)
    return mains if each * (width / SIDE) ** 3 <= bases.MOST_PRODUCTS else []


def draw_together(mains: list[MainPilot], change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw the θ, the M or σ, and the layers of several main effects on the map."""
    layers = [layer for main in mains for layer in main.term.layers]
    scalings: list[Scaling] = []
    thetas: list[Tensor] = []
    at_pilot = np.sum([main.cells for main in mains], axis=0)
    for main in mains:
        # Backfitting may shrink one term to zero. So fit each alone, and divide its scale.
        alone = MainPilot(main.term, pilot.design)
        alone.refit(pilot.weight, pilot.residual + at_pilot, tune=True)
        alone.smoother.scale /= len(mains)
        alone.smoother.noise /= len(mains) ** 2
        theta, own = draw_hyperparameters(alone, change)
        scalings += own
        thetas += [theta] * len(own)
    factors, on_map = [layer.factors["area"] for layer in layers], mains[0]
    weight = on_map.margin(pilot.weight)
    score = on_map.margin(pilot.weight * (pilot.residual + at_pilot))
    score = score - earlier.weighted_sum(on_map.dims)

    # Each outcome's design matrix over the areas: its intercept, and then each layer's free values.
    n_outcomes, n_areas = weight.shape
    areas = sparse.eye_array(n_areas, format="csr")
    blocks = [np.ones((n_areas, 1)), *(areas[:, factor.order :] for factor in factors)]
    matrix = sparse.hstack(
        [sparse.kron(sparse.eye_array(n_outcomes), x) for x in blocks], format="csr"
    )
    mixings = [np.eye(n_outcomes), *(scaling.to_outcomes for scaling in scalings)]
    ranks = [n_outcomes, *(scaling.rank for scaling in scalings)]
    ends = n_outcomes * np.cumsum([block.shape[1] for block in blocks])
    places = [x.reshape(n_outcomes, -1) for x in np.split(np.arange(ends[-1]), ends[:-1])]
    parts = parts_of(places, mixings, ranks)

    ridge = sparse.diags_array(_RIDGE * (np.arange(ends[-1]) < n_outcomes))
    information = matrix.T @ sparse.diags_array(weight.ravel()) @ matrix + ridge
    summands = [information_of(parts, sparse.csr_array(information))]
    for each in zip(factors, thetas, scalings, parts[1:], strict=True):
        summands += _prior_precision(*each)
    scores = [score.sum(axis=1), *(score[:, factor.order :].ravel() for factor in factors)]
    slots = _slots(factors, ranks[1:], n_outcomes)
    v = draw_sparse_normal("maps", summands, score_of(parts, pt.concatenate(scores)), slots)

    fitted = intercepts = entries_at(v, parts[0].unknowns)
    for layer, factor, scaling, part in zip(layers, factors, scalings, parts[1:], strict=True):
        x = entries_at(v, part.unknowns)
        if factor.order:
            x = pt.concatenate([pt.zeros((scaling.rank, 1)), x], axis=1)
        fitted = fitted + pt.dot(scaling.to_outcomes.T, x)
        columns = x - x.mean(axis=1, keepdims=True) if factor.order else x
        scaling.put(layer, columns, n_areas - factor.order)
    gradient = (weight * fitted - score).sum(axis=1) + _RIDGE * intercepts[:, 0]
    add_jacobian("maps_intercepts", -(gradient**2) / (2 * (weight.sum(axis=1) + _RIDGE)))
    cells = sum(change.written.layers[layer.name].cells for layer in layers)
    return earlier.plus(cells, at_pilot)


def _slots(factors: list[Precision], ranks: list[int], n_outcomes: int) -> np.ndarray:
    """Return the order of elimination: iid columns, the other columns, and then the intercepts.

    In the first two groups an area's unknowns stay together, so that they fill tiles.
    """
    columns = [factor for factor, rank in zip(factors, ranks, strict=True) for _ in range(rank)]
    in_order = min(factors, key=lambda factor: factor.is_diagonal).pattern.slots
    slots: dict[int, np.ndarray] = {}
    start = 0
    for is_iid in (True, False):
        own = [k for k, factor in enumerate(columns) if factor.is_diagonal == is_iid]
        width = len(own) + (len(own) % SIDE == SIDE - 1)
        slots |= {k: start + width * in_order[columns[k].order :] + n for n, k in enumerate(own)}
        start += SIDE * -(-width * (in_order.max() + 1) // SIDE)
    return np.concatenate([start + np.arange(n_outcomes), *(slots[k] for k in sorted(slots))])


def _prior_precision(
    factor: Precision, theta: Tensor, scaling: Scaling, part: Part
) -> Iterator[Summand]:
    """Yield a layer's prior precision as C(θ) ⊗ S, for each structure S on its free values."""
    for weight, structure in factor.at(theta):
        matrix = structure.sparse_approximation[factor.order :, factor.order :]
        yield part.kronecker(scaling, weight, matrix)
