"""A long interaction whose areas are independent, as one series for each area and outcome.

A series has a banded precision, so its conditional posterior is factorised exactly, with each
cell's own weight, at a cost in proportion to its length. Arrays of cells are (T, J, I).
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.gaussian import times_banded
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.backfitting import MainPilot, SeriesPilot
from mmodels_pymc.inference.reparam.bases import Basis, PilotEstimate
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.gaussian import basis_for, draw_columns
from mmodels_pymc.inference.reparam.main_effects import draw_main_effect
from mmodels_pymc.inference.reparam.modes import Conditions
from mmodels_pymc.inference.reparam.parameters import add_jacobian, free_variable
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import Scaling, draw_theta, outcome_variances
from mmodels_pymc.linalg.matrices import identity

_SMOOTHER = 2  # A smooth spatial pattern has more variance than an area given its neighbours.


def draw_series(
    fit: SeriesPilot, temporal: MainPilot | None, change: Change, pilot: Pilot, earlier: Shift
) -> Shift:
    """Draw a long interaction's σ, its θ and its values, and then any `temporal` main effect.

    Areas may have their cases at different times, so their levels must allow for the temporal main
    effect. That is therefore drawn given only the interaction's shift in each period.
    """
    series = _Series(fit, change, pilot, earlier)
    x = series.draw_each()
    auxiliary, (periods, areas) = x.mean(axis=2), series.margins(x - fit.values)
    common = series.draw_common(auxiliary, periods - auxiliary)
    x += (common - auxiliary)[..., None]
    if not fit.series.order:
        levels = series.draw_levels(x, areas)
        x, areas = x + levels, areas + levels
    change.put(change.written.layers[series.name].columns, x)
    shift = earlier.plus_along(periods + common - auxiliary, fit.dims[:2])
    if temporal:
        shift = draw_main_effect(temporal, change, pilot, shift)
    return shift.plus_along(areas, fit.dims[1:])


class _Series:
    """The steps of `draw_series`. Each adds its log-Jacobian to the model.

    Each area's mean over time, and each period's mean over areas, are confounded with the main
    effects. So the first step's values of those means are auxiliary: they get normalised densities,
    and later steps draw the true means with the main effects integrated out.
    """

    def __init__(self, fit: SeriesPilot, change: Change, pilot: Pilot, earlier: Shift) -> None:
        layer = fit.term.layers[0]
        self.change, self.fit, self.earlier, self.name = change, fit, earlier, layer.name
        sigma = Scaling(change, layer.scale, fit.smoother.scale, fit.values[:, 0].size).sigma
        theta = draw_theta(change, fit.term, fit.dims[0], fit.smoother.theta)
        weight, self.residual = fit.pooled(pilot.weight, pilot.residual)
        self.weight = weight + 1e-10
        self.total, self.by_period = self.weight.sum(axis=0), self.weight.sum(axis=2)
        self.score = self.weight * self._less_level(self.residual)
        n_outcomes, self.n_areas = self.total.shape
        self.variance = sigma**2 * np.ones(n_outcomes)
        self.parts = [(weight / self.variance, each) for weight, each in fit.series.at(theta)]
        self.n_bands = max(each.bands for _, each in self.parts)
        self.bands: Tensor = sum(w * each.banded(self.n_bands)[..., None] for w, each in self.parts)
        self.row_sums: Tensor = sum(w * each.row_sums[:, None] for w, each in self.parts)

    def draw_each(self) -> Tensor:
        """Draw every series from its conditional posterior alone, and return it less its mean."""
        weight, score = self.weight, self.score + self.weight * self.fit.values
        shift = self.earlier.mean(self.fit.dims)
        shift = shift - ((weight * shift).sum(axis=2) / self.by_period)[..., None]
        score = score - weight * self._less_level(shift)
        z = free_variable(self.name, (len(weight), self.total.size))
        x, jacobian = self._draw_banded(self.bands[..., None], weight, score, z)
        if self.fit.series.order:
            x, gradient, curvature = self._shrink_means(x)
        else:
            gradient = (x * self.row_sums[..., None]).sum(axis=0)
            curvature = self.row_sums.sum(axis=0)[:, None]
        gradient = gradient + (weight * x).sum(axis=0) - score.sum(axis=0)
        curvature = curvature + self.total
        add_jacobian(self.name, jacobian, (pt.log(curvature) - gradient**2 / curvature) / 2)
        return x - x.mean(axis=0)

    def _shrink_means(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Shrink each series along the direction in which its mean varies under the posterior.

        A random walk sums to zero, so the series' mean must come from the spatial term, whose prior
        constrains it. Returns the new series, and that prior's gradient and precision for the mean.
        """
        # (P + W)⁻¹1 is each value's posterior covariance with the sum of its series.
        covariance = self.fit.smoother.smooth(self.weight.T, np.ones(self.weight.T.shape)).T
        at_pilot = self.fit.smoother.scale[:, None] ** 2
        from_walk = np.maximum(covariance.mean(axis=0) / len(covariance) - 1 / self.total, 0)
        unconstrained = 1 / self.total + from_walk / at_pilot * self.variance[:, None]
        spatial = _SMOOTHER * self._local_variance(self.fit.spatial)[:, None] + 0.01 / self.total
        kept, level = pt.sqrt(spatial / (spatial + unconstrained)), x.mean(axis=0)
        add_jacobian(f"{self.name}_shrinkage", pt.log(kept))
        x = x - covariance / covariance.mean(axis=0) * ((1 - kept) * level)
        return x, kept * level / spatial, 1 / spatial

    def margins(self, cells: Tensor) -> tuple[Tensor, Tensor]:
        """Fit cells by periods (T, J) plus areas (J, I), by nearly weighted least squares."""
        periods = (self.weight * cells).sum(axis=2) / self.by_period
        areas = (self.weight * (cells - periods[..., None])).sum(axis=0) / self.total
        return periods - (self.weight * areas).sum(axis=2) / self.by_period, areas

    def draw_common(self, auxiliary: Tensor, moved: Tensor) -> Tensor:
        """Draw and return the mean over areas (T, J), with the temporal term integrated out.

        It replaces the `auxiliary` mean. `moved` is how far the contrasts between areas have
        shifted each period from the pilot.
        """
        weight, fit, score = self.by_period, self.fit, self.score.sum(axis=2)
        self._add_auxiliary_density(auxiliary, score - weight * moved)
        temporal = fit.temporal.smooth if fit.temporal else 0 * weight.T
        arrays = temporal, weight.T, score.T, self.n_areas * fit.smoother.precisions
        estimate = PilotEstimate(*(x[None] for x in arrays))
        own = self.n_areas * sum(w * each.diagonal.mean() for w, each in self.parts)
        given = Conditions(
            [self.n_areas * w[None, None] for w, _ in self.parts],
            (moved + self.earlier.mean(fit.dims[:2])).T[None],
            later_variance=(self._local_variance(fit.temporal) * own)[:, None],
        )
        x, jacobian = basis_for(fit.series, estimate).draw(f"{self.name}_common", given)
        add_jacobian(f"{self.name}_common", jacobian)
        return x[0].T - x[0].mean(axis=1)

    def _add_auxiliary_density(self, common: Tensor, score: Tensor) -> None:
        """Give the auxiliary mean over areas (T, J), less its level, a normalised density."""
        bands, weight = self.n_areas * self.bands, self.by_period
        mean, jacobian = self._draw_banded(bands, weight, score, np.zeros(weight.shape))
        error, sums = common - mean, self.n_areas * self.row_sums + weight
        prior = sum(w * times_banded(each, error) for w, each in self.parts)
        squares = error * (self.n_areas * prior + weight * error)
        curvature = sums.sum(axis=0)
        level = (sums * error).sum(axis=0) ** 2 / curvature - pt.log(curvature)
        add_jacobian(f"{self.name}_auxiliary", -squares / 2, level / 2, -jacobian)

    def draw_levels(self, x: Tensor, moved: Tensor) -> Tensor:
        """Draw and return each series' mean (J, I), with the spatial term integrated out.

        The prior must be proper. `x` is the series less their means, and `moved` is how far they
        have shifted each area from the pilot.
        """
        fit, curvature = self.fit, self.row_sums.sum(axis=0)
        centre = -(x * self.row_sums[..., None]).sum(axis=0) / curvature[:, None]
        spatial = fit.spatial.values if fit.spatial else 0 * self.total
        score = (self.weight * self.residual).sum(axis=0)
        at_pilot = fit.smoother.precisions @ [each.row_sums.sum() for _, each in self.parts]
        estimate = PilotEstimate(
            spatial[None], self.total[None], score[None], at_pilot[None, :, None]
        )
        given = Conditions(
            [curvature[None, None]],
            (centre + moved + self.earlier.mean(fit.dims[1:]))[None],
            later_variance=(_SMOOTHER * self._local_variance(fit.spatial) * curvature)[:, None],
        )
        return centre + draw_columns(f"{self.name}_levels", Basis(fit.space, estimate), given)[0]

    def _draw_banded(
        self, bands: Tensor, weight: np.ndarray, score: Tensor, z: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return series H⁻¹·score + L⁻ᵀz and their log-Jacobian, for LLᵀ = bands + diag(weight)."""
        size, ones = len(weight), identity(len(weight)).banded(self.n_bands)
        precision = bands + np.einsum("tb,t...->tb...", ones, weight)
        x, log_scale = gaussian_modes(
            precision.reshape((size, self.n_bands, -1)), score.reshape((size, -1)), z
        )
        return x.reshape(weight.shape), log_scale.sum()

    def _less_level(self, cells: Tensor) -> Tensor:
        """Subtract from each series its weighted mean over time."""
        return cells - (self.weight * cells).sum(axis=0) / self.total

    def _local_variance(self, main: MainPilot | None) -> Tensor:
        """Return the prior variance (J,) of one value of a main effect given its others, or 0."""
        total: Tensor = np.zeros(len(self.total))
        if main:
            for layer in main.term.layers:
                precision = layer.factors[main.axis].diagonal(main.smoother.theta.mean()).mean()
                total = total + outcome_variances(self.change, layer) / precision
        return total
