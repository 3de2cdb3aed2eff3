"""Draws from the mixture: a point of the hyperparameters by its weight, and the field given it."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import softmax

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.draws.storage import allocate, map_chunks, release, slices
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.distributions import Coefficients
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.laplace.diagnostics import SHARE_CHECKED
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters, HyperValues
from mmodels_pymc.inference.laplace.integration import Integration, effective_size
from mmodels_pymc.inference.laplace.skewness import skewed
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.inference.settings import CHAINS, DRAWS, Settings
from mmodels_pymc.model.families.likelihood import Likelihood

_FEWEST_CENTRED = 4
_LIGHT = 0.6  # of the weight of an effective point


def graph_of(hypers: Hyperparameters) -> Graph:
    """Return the graph, with the hyperparameters and the latent variables at σ = 1 free."""

    def change(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
        substitutes = {}
        for name in (*hypers.names, *hypers.field.sites):
            site = variables.sites[name]
            is_scaled = name not in hypers.names and not isinstance(site.distribution, Coefficients)
            sigma: Tensor = site.distribution.parameters[0] if is_scaled else 1.0
            scale = sigma[:, None] if np.ndim(sigma) == 1 else sigma  # One for each column.
            substitutes[site.value] = scale * free_variable(name, site.value.type.shape)
        return substitutes

    return build_graph(hypers.field.design, change)


class MixtureDraws:
    """Draws of the posterior, in random order. The chains only divide them up.

    Attributes
    ----------
    positions : (chain, draw, 1 + n)
        The number of each draw's point, and then its latent variables.
    """

    def __init__(self, integration: Integration, settings: Settings, is_skewed: bool) -> None:
        evaluator, total = integration.evaluator, settings.chains * settings.draws
        rng, layout = np.random.default_rng([settings.seed, 1]), evaluator.newton.layout
        chosen = _resampled(_thinned(integration.log_weights, rng), total, rng)
        self.points = rng.permutation(chosen).reshape(settings.chains, -1)
        sites = sparse.vstack(list(evaluator.hypers.field.sites.values()), format="csr")
        from_slots = sites @ sparse.eye_array(layout.size, format="csr")[layout.slots]
        self.positions = allocate((*self.points.shape, 1 + sites.shape[0]))
        self._sites: dict[int, np.ndarray] = {}
        rows = self.positions.reshape(total, -1)

        def draw(number: int, values: HyperValues) -> None:
            own = np.random.default_rng([settings.seed, 2, number])
            point, places = integration.points[number], np.flatnonzero(self.points == number)
            found = evaluator.field_at(values, point) if is_skewed else None
            normal, mean = (
                (found.gaussian, found.u) if found else evaluator.normal_at(values, point)
            )
            for part in slices(len(places), layout.size):
                deviations = _centred(normal.deviations(own, len(places[part])))
                if found:
                    deviations = skewed(found, deviations)
                rows[places[part], 1:] = (from_slots @ (mean + deviations).T).T
            rows[places, 0], self._sites[number] = number, values.sites.copy()
            release(self.positions)

        integration.each(draw, np.unique(chosen))

    def with_hyperparameters(self, positions: np.ndarray) -> np.ndarray:
        """Return rows of `positions` with each point's hyperparameters in place of its number."""
        return np.hstack([[self._sites[int(point)] for point in positions[:, 0]], positions[:, 1:]])


def _resampled(weights: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    """Return `number` indices by systematic resampling: each has its due count to within one."""
    sums = np.cumsum(weights)
    return sums.searchsorted((rng.uniform() + np.arange(number)) / number * sums[-1], "right")


def _thinned(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return normalised weights in which a resample of the light points stands for all of those.

    Each point that is drawn from costs a factorisation. Every weight keeps its expected value
    (Fearnhead and Clifford, 2003).
    """
    weights, least = softmax(log_weights), _LIGHT / effective_size(log_weights)
    light = weights * (weights < least)
    if number := round(light.sum() / least):
        chosen = np.bincount(_resampled(light, number, rng), minlength=len(weights))
        weights += chosen * light.sum() / number - light
    return weights


def _centred(deviations: np.ndarray) -> np.ndarray:
    """Return rows less their mean, rescaled to their old variance, to take noise out of means."""
    if (number := len(deviations)) < _FEWEST_CENTRED:
        return deviations
    return (deviations - deviations.mean(axis=0)) * np.sqrt(number / (number - 1))


def sd_noise(stored: xr.Variable, family: Likelihood, has_count: np.ndarray, threads: int) -> float:
    """Return the relative Monte Carlo error of a risk's sd, as a 99% quantile over the counts.

    `stored` has the draws of every cell's log-risk. Half the gap between two halves of the draws
    is about as large as the error of them all. With fewer draws than the default, the result is
    what the default would leave.
    """
    total, has_count = stored.shape[0] * stored.shape[1], has_count.reshape(stored.shape[2:])

    def gaps(areas: slice, block: np.ndarray) -> np.ndarray:
        rows = block.reshape(total, -1).compress(has_count[areas].ravel(), axis=1)
        risks = family.risk(family.clipped(rows.astype(float)))
        first, second = (half.std(axis=0) for half in np.array_split(risks, 2))
        return abs(first - second) / (first + second + 1e-300)

    noise = np.quantile(np.concatenate(map_chunks(gaps, stored, threads)), SHARE_CHECKED)
    return float(noise * np.sqrt(min(1, total / (CHAINS * DRAWS))))
