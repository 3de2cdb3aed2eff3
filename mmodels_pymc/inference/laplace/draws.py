"""Draws from the mixture: a point of the hyperparameters by its weight, and the field given it."""

import numpy as np
from scipy import sparse
from scipy.special import softmax

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.draws.storage import allocate, release, slices
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.distributions import Coefficients
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters, Values
from mmodels_pymc.inference.laplace.integration import Integration, effective
from mmodels_pymc.inference.laplace.skewness import skewed
from mmodels_pymc.inference.reparam.parameters import coordinates
from mmodels_pymc.inference.settings import Settings

_FEWEST_CENTRED = 4
_LIGHT = 0.6  # of the weight of an effective point


def graph_of(hypers: Hyperparameters) -> Graph:
    """The model in the variables that are drawn: the hyperparameters, and the unscaled field."""

    def change(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
        substitutes = {}
        for name in (*hypers.names, *hypers.field.sites):
            site = variables.sites[name]
            is_scaled = name in hypers.field.sites and not isinstance(
                site.distribution, Coefficients
            )
            sigma: Tensor = site.distribution.parameters[0] if is_scaled else 1.0
            scale = sigma[:, None] if np.ndim(sigma) == 1 else sigma  # One for each column.
            substitutes[site.value] = scale * coordinates(name, site.value.type.shape)
        return substitutes

    return build_graph(hypers.field.design, change)


class Draws:
    """They are in random order, so a chain is only a share of them.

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
        from_slots = sparse.csr_array(
            (sites.data, layout.slots[sites.indices], sites.indptr), (sites.shape[0], layout.size)
        )
        self.positions = allocate((*self.points.shape, 1 + sites.shape[0]))
        self._sites: dict[int, np.ndarray] = {}
        rows = self.positions.reshape(total, -1)

        def draw(number: int, values: Values) -> None:
            own, point = (
                np.random.default_rng([settings.seed, 2, number]),
                integration.points[number],
            )
            places = np.flatnonzero(self.points == number)
            found = evaluator.field_at(values, point) if is_skewed else None
            factor, mean = (found.factor, found.u) if found else evaluator.normal_at(values, point)
            for part in slices(len(places), layout.size):
                deviations = _centred(factor.deviations(own, len(places[part])))
                if found:
                    deviations = np.array([skewed(found, each) for each in deviations])
                rows[places[part], 1:] = (from_slots @ (mean + deviations).T).T
            rows[places, 0], self._sites[number] = number, values.sites.copy()
            release(self.positions)

        integration.each(draw, np.unique(chosen))

    def graph_coordinates(self, positions: np.ndarray) -> np.ndarray:
        """Put each point's hyperparameters, in double precision, in place of its number."""
        return np.hstack([[self._sites[int(point)] for point in positions[:, 0]], positions[:, 1:]])


def _resampled(weights: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which gives each weight its due to within one."""
    sums = np.cumsum(weights)
    return sums.searchsorted((rng.uniform() + np.arange(number)) / number * sums[-1], "right")


def _thinned(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Weights in which a few light points stand for all such, since each costs a factorisation.

    Every weight keeps its expected value (Fearnhead and Clifford, 2003).
    """
    weights, least = softmax(log_weights), _LIGHT / effective(log_weights)
    light = weights * (weights < least)
    if number := round(light.sum() / least):
        chosen = np.bincount(_resampled(light, number, rng), minlength=len(weights))
        weights += chosen * light.sum() / number - light
    return weights


def _centred(deviations: np.ndarray) -> np.ndarray:
    """Each keeps its distribution, and together they sum to zero, so a mean has less noise."""
    if (number := len(deviations)) < _FEWEST_CENTRED:
        return deviations
    return (deviations - deviations.mean(axis=0)) * np.sqrt(number / (number - 1))
