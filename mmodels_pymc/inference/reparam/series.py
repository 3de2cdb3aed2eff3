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
from mmodels_pymc.inference.reparam.bases import Basis, Evidence, basis_for
from mmodels_pymc.inference.reparam.gaussian import gaussian_layer
from mmodels_pymc.inference.reparam.modes import draw_in_basis
from mmodels_pymc.inference.reparam.parameters import add_jacobian, coordinates
from mmodels_pymc.inference.reparam.scales import draw_sigma, draw_theta
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.model.terms.statement import Sigma

_SMOOTHER = 2  # A smooth spatial pattern is looser than each area given its neighbours.


def draw_series(change: Change, pilot: SeriesPilot) -> Tensor:
    """Give coordinates to the interaction's σ and θ, and to its values.

    Notes how far it moves each period from the pilot, and returns how far it moves each area.
    """
    layer, guess = pilot.term.layers[0], np.array([x.scale for x in pilot.smoothers])
    assert isinstance(layer.scale, Sigma)
    effect = change.written.effects[layer.name]
    sigma = draw_sigma(change, layer.scale, guess, pilot.values[:, 0].size)
    theta = draw_theta(change, pilot.term, pilot.term.axes[0], [x.theta for x in pilot.smoothers])
    series = _Series(change, pilot, sigma, theta)
    x = series.own_parts()
    spare, (periods, areas) = x.mean(axis=2), series.margins(x - pilot.values)
    common = series.common_part(spare, periods - spare)
    x += (common - spare)[..., None]
    if not pilot.series.order:
        levels = series.levels(x, areas)
        x, areas = x + levels, areas + levels
    change.put(effect.columns, x)
    change.shifted(periods + common - spare, pilot.dims[:2])
    return areas


class _Series:
    """The steps of `draw_series`. Each adds its log-Jacobian to the model.

    The main effects absorb each area's level and what all areas have in common. So the first step
    draws these as spare values, each with a normalised density, and later steps replace them.
    """

    def __init__(self, change: Change, pilot: SeriesPilot, sigma: Tensor, theta: Tensor) -> None:
        self.change, self.pilot, self.name = change, pilot, pilot.term.layers[0].name
        weight, self.residual = pilot.pooled(change.pilot.weight, change.pilot.residual)
        self.weight = weight + 1e-10
        self.total, self.by_period = self.weight.sum(axis=0), self.weight.sum(axis=2)
        self.score = self.weight * self._less_level(self.residual)
        n_outcomes, self.n_areas = self.total.shape
        self.variance = sigma**2 * np.ones(n_outcomes)
        self.parts = [(weight / self.variance, each) for weight, each in pilot.series.at(theta)]
        self.n_bands = max(each.bands for _, each in self.parts)
        self.bands: Tensor = sum(w * each.banded(self.n_bands)[..., None] for w, each in self.parts)
        self.row_sums: Tensor = sum(w * each.row_sums[:, None] for w, each in self.parts)

    def own_parts(self) -> Tensor:
        """Each series from its own counts, less its mean."""
        weight, score = self.weight, self.score + self.weight * self.pilot.values
        if (shift := self.change.mean_shift(self.pilot.dims)) is not None:
            shift = shift - ((weight * shift).sum(axis=2) / self.by_period)[..., None]
            score = score - weight * self._less_level(shift)
        z = coordinates(self.name, (len(weight), self.total.size))
        x, jacobian = self._solve(self.bands[..., None], weight, score, z)
        if self.pilot.series.order:
            x, gradient, curvature = self._held_level(x)
        else:
            gradient = (x * self.row_sums[..., None]).sum(axis=0)
            curvature = self.row_sums.sum(axis=0)[:, None]
        gradient = gradient + (weight * x).sum(axis=0) - score.sum(axis=0)
        curvature = curvature + self.total
        add_jacobian(self.name, jacobian, (pt.log(curvature) - gradient**2 / curvature) / 2)
        return x - x.mean(axis=0)

    def _held_level(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Shrink the series along the direction that moves their means.

        A walk sums to zero, so its mean must come from the spatial term, whose prior holds it.
        Returns the new series, with that prior's gradient and curvature.
        """
        response = self.pilot.response_to_ones(self.weight)
        at_pilot = np.array([[smoother.scale**2] for smoother in self.pilot.smoothers])
        from_walk = np.maximum(response.mean(axis=0) / len(response) - 1 / self.total, 0)
        loose = 1 / self.total + from_walk / at_pilot * self.variance[:, None]
        held = _SMOOTHER * self._local_variance(self.pilot.spatial)[:, None] + 0.01 / self.total
        kept, level = pt.sqrt(held / (held + loose)), x.mean(axis=0)
        add_jacobian(f"{self.name}_held", pt.log(kept))
        x = x - response / response.mean(axis=0) * ((1 - kept) * level)
        return x, kept * level / held, 1 / held

    def margins(self, cells: Tensor) -> tuple[Tensor, Tensor]:
        """Nearly the weighted least-squares fit of cells by periods (T, J) plus areas (J, I)."""
        periods = (self.weight * cells).sum(axis=2) / self.by_period
        areas = (self.weight * (cells - periods[..., None])).sum(axis=0) / self.total
        return periods - (self.weight * areas).sum(axis=2) / self.by_period, areas

    def common_part(self, spare: Tensor, moved: Tensor) -> Tensor:
        """Draw the mean over areas (T, J) again, with the temporal term as its rival.

        `moved` is how far the contrasts between areas have moved each period from the pilot.
        """
        weight, pilot, score = self.by_period, self.pilot, self.score.sum(axis=2)
        self._tie_down(spare, score - weight * moved)
        evidence = Evidence(
            (np.zeros(weight.T.shape) + (pilot.temporal.smooth if pilot.temporal else 0))[None],
            weight.T[None],
            score.T[None],
            self.n_areas * np.array([[smoother.precisions for smoother in pilot.smoothers]]),
        )
        earlier = self.change.mean_shift(self.pilot.dims[:2])
        own = self.n_areas * sum(w * each.diagonal.mean() for w, each in self.parts)
        x, jacobian = draw_in_basis(
            f"{self.name}_common",
            basis_for(pilot.series, evidence),
            1,
            [self.n_areas * w[None, None] for w, _ in self.parts],
            (moved if earlier is None else moved + earlier).T[None],
            np.eye(1),
            rival=(self._local_variance(pilot.temporal) * own)[:, None],
        )
        add_jacobian(f"{self.name}_common", jacobian)
        return x[0].T - x[0].mean(axis=1)

    def _tie_down(self, common: Tensor, score: Tensor) -> None:
        """The normalised density of the spare common part (T, J), up to its level."""
        bands, weight = self.n_areas * self.bands, self.by_period
        mean, jacobian = self._solve(bands, weight, score, np.zeros(weight.shape))
        error, sums = common - mean, self.n_areas * self.row_sums + weight
        prior = sum(w * times_banded(each, error) for w, each in self.parts)
        squares = error * (self.n_areas * prior + weight * error)
        curvature = sums.sum(axis=0)
        level = (sums * error).sum(axis=0) ** 2 / curvature - pt.log(curvature)
        add_jacobian(f"{self.name}_spare", -squares / 2, level / 2, -jacobian)

    def levels(self, x: Tensor, moved: Tensor) -> Tensor:
        """Draw the areas' levels (J, I) under a proper prior, with the spatial term as rival."""
        pilot, curvature = self.pilot, self.row_sums.sum(axis=0)
        centre = -(x * self.row_sums[..., None]).sum(axis=0) / curvature[:, None]
        rival = pilot.spatial.smooth + pilot.spatial.noise if pilot.spatial else 0 * self.total
        score = (self.weight * self.residual).sum(axis=0)
        precisions = np.array([smoother.precisions for smoother in pilot.smoothers])
        at_pilot = precisions @ [each.row_sums.sum() for _, each in self.parts]
        evidence = Evidence(rival[None], self.total[None], score[None], at_pilot[None, :, None])
        earlier = self.change.mean_shift(self.pilot.dims[1:])
        return (
            centre
            + gaussian_layer(
                f"{self.name}_levels",
                Basis(pilot.space, evidence),
                [curvature[None, None]],
                (centre + moved + (0 if earlier is None else earlier))[None],
                rival=(_SMOOTHER * self._local_variance(pilot.spatial) * curvature)[:, None],
            )[0]
        )

    def _solve(
        self, bands: Tensor, weight: np.ndarray, score: Tensor, z: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Series of the precision bands + diag(weight), with their log-Jacobian."""
        size, ones = len(weight), identity(len(weight)).banded(self.n_bands)
        precision = bands + np.einsum("tb,t...->tb...", ones, weight)
        x, log_scale = gaussian_modes(
            precision.reshape((size, self.n_bands, -1)), score.reshape((size, -1)), z
        )
        return x.reshape(weight.shape), log_scale.sum()

    def _less_level(self, cells: Tensor) -> Tensor:
        return cells - (self.weight * cells).sum(axis=0) / self.total

    def _local_variance(self, main: MainPilot | None) -> Tensor:
        """The prior variance (J,) of one value of a main effect, given its others."""
        total: Tensor = np.zeros(len(self.total))
        if main:
            theta = np.mean([smoother.theta for smoother in main.smoothers])
            for layer in main.term.layers:
                m: Tensor = self.change.written.effects[layer.name].scale
                total = total + (m**2).sum(axis=0) / layer.sides[main.axis].diagonal(theta).mean()
        return total
