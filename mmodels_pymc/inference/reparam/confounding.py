"""An interaction's weighted mean, which the counts cannot tell from a main effect.

An interaction of areas and ages sums to zero over the ages, but most of the cases are old. So the
counts give only u = Θ + c, where Θ is an area's main effect and c is the interaction's mean under
the working weights. The interaction is drawn as if Θ had a flat prior, which gives c₀ ~ N(μ, V).
Where Θ's prior is as firm as that, as for the difference between two sexes, it informs c too:

    u − c ~ N(0, N),    N = Var(Θ in an area | Θ elsewhere) + 1/W.

Without that, the scales and the correlation of Θ lie in a funnel.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot, MainPilot
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.modes import inverse_roots, matvec, outer_squares
from mmodels_pymc.inference.reparam.parameters import add_jacobian
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import outcome_covariance, outcome_variances

_FAR_ABOVE = 10  # Past this ratio of variances, the counts settle Θ's scale whatever c is.


def given_main_effect(
    values: Tensor, fit: InteractionPilot, change: Change, pilot: Pilot, earlier: Shift
) -> Tensor:
    """Return an interaction's values (T, J, I), moved so that c follows Θ's prior as well.

    In each area, c = μ + V^½·R·(RᵀV^½N⁻¹(u − μ) + V^−½(c₀ − μ)), with RRᵀ = (I + V^½N⁻¹V^½)⁻¹ and R
    triangular. The values move along their regression on c. They stay as they are if V is less than
    1/W in most areas, as it is when the periods have similar weights.
    """
    main, layer = fit.spatial, fit.term.layers[0]
    if not (main and fit.series and fit.series.order) or fit.space.order > 1:
        return values
    weight, residual = fit.pooled(pilot.weight, pilot.residual)
    total = weight.sum(axis=0) + 1e-12
    shares = (weight.sum(axis=2) / total.sum(axis=1))[..., None]
    loadings = np.tensordot(fit.patterns.T, shares, 1)
    precision = fit.likelihood_of_fields(weight, residual)[0] + 1 / fit.smoother.local_variance
    covariance = np.tensordot(fit.patterns, loadings / precision, 1)
    variance = (shares * covariance).sum(axis=0)
    if np.median(variance * total, axis=1).min() < 1:
        return values

    ratio = outcome_variances(change, layer) / fit.smoother.scale**2
    sd, n_outcomes = pt.sqrt(ratio[:, None] * variance), len(total)
    identity = np.eye(n_outcomes)[..., None]
    noise_root = inverse_roots(_local_covariance(main, change) + identity / total, *total.shape)
    scaled = sd[:, None] * noise_root
    root = inverse_roots(identity + outer_squares(scaled), *total.shape)
    seen = main.values + (weight * residual).sum(axis=0) / total - earlier.mean(main.dims)
    seen -= (seen * total).sum(axis=1, keepdims=True) / total.sum(axis=1, keepdims=True)
    score = matvec(scaled, matvec(noise_root.swapaxes(0, 1), seen))
    drawn = (shares * (values - fit.values)).sum(axis=0)
    step = sd * matvec(root, matvec(root.swapaxes(0, 1), score) + drawn / sd) - drawn
    moves, pivots = covariance / variance * step, (identity * root).sum(axis=0)
    add_jacobian(f"{layer.name}_mean", pt.log(pivots))
    if not fit.space.order:
        return values + moves
    # On the vectors that sum to zero over areas, the determinant of a map A is |A|·|mean of A⁻¹|.
    add_jacobian(f"{layer.name}_centring", pt.log((1 / pivots).mean(axis=1)))
    return values + moves - moves.mean(axis=2, keepdims=True)


def gain_of_area_means(fit: InteractionPilot, change: Change, pilot: Pilot) -> Tensor | None:
    """Return the information on each area's mean c over time, as a multiple of the pilot fit's.

    Under a proper prior in time, as in Types I and III, c is free. The counts measure only Θ + c,
    so their information on c is 1/N. The multiple is N₀/N in a typical area, where N₀ is at the
    pilot's estimate of Θ's variance, and N at the value being sampled.

    The result is (L, J, 1), for the interaction's L basis vectors in time. It is 1 for all but the
    last, which is constant. Return None where it would matter little: unless, in some outcome, 1/W
    is less than V and Θ's variance is not far above V.
    """
    if not (fit.spatial and fit.has_constant):
        return None
    noise = 1 / np.median(fit.margin(pilot.weight).sum(axis=0) + 1e-12, axis=1)
    variance = fit.patterns[0, -1] ** 2 * np.median(fit.smoother.local_variance, axis=1)
    at_pilot = fit.spatial.local_variance.mean(axis=1)
    if not np.any((noise < variance) & (at_pilot < _FAR_ABOVE * variance)):
        return None
    identity = np.eye(len(noise))[..., None]
    now = (identity * _local_covariance(fit.spatial, change)).sum(axis=0).mean(axis=1)
    is_constant = np.eye(len(fit.fields))[-1][:, None]
    return (1 + is_constant * ((at_pilot + noise) / (now + noise) - 1))[..., None]


def _local_covariance(main: MainPilot, change: Change) -> Tensor:
    """Return the prior covariance (J, J, n) of a main effect at one level, given the others."""
    total: Tensor = 0.0
    for layer in main.term.layers:
        precision = layer.factors[main.axis].diagonal(main.smoother.theta.mean())
        total += outcome_covariance(change, layer)[..., None] / precision
    return total
