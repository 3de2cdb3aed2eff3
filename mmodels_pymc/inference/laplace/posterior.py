"""From a design to diagnosed draws, by the Laplace fit."""

import time
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import softmax

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.draws.storage import allocate, map_chunks, release, slices
from mmodels_pymc.errors import InputError
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.distributions import Coefficients
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.laplace.conditional import ExpectedLogLikelihood, Newton
from mmodels_pymc.inference.laplace.diagnostics import REMEDY, SHARE_CHECKED, LaplaceDiagnostics
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters, HyperValues
from mmodels_pymc.inference.laplace.integration import (
    FEWEST_WANTED,
    Integration,
    effective_size,
    pareto_k,
)
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.inference.laplace.marginal import Mode, PointEvaluator, find_mode
from mmodels_pymc.inference.laplace.skewness import NEGLIGIBLE, skew_errors, skewed
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.inference.reported import Deriver, Sampled, slow_paths
from mmodels_pymc.inference.settings import CHAINS, DRAWS, Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.likelihood import Likelihood
from mmodels_pymc.resources import one_blas_thread

_FEWEST_CENTRED = 4  # draws of one point
_LIGHT = 0.6  # A point is light if its weight is below this much, divided by the ESS.
# The counts at which the risks' spread and skewness are measured. Each costs a solve.
_WATCHED, _WATCHED_IF_LARGE = 1200, 300
_MOST_LOST = 0.02  # A share of the points may lie so far out that the field has no mode there.
_LARGE = 10**5  # With fewer products of tiles, threads would mostly queue for the GIL.


def laplace_posterior(design: Design, settings: Settings) -> Sampled:
    """Find the mode, integrate over the hyperparameters, and draw from the mixture."""
    with one_blas_thread():
        start, on_tape = time.perf_counter(), settings.backend == "auto"
        hypers = Hyperparameters(design, on_tape)
        newton = Newton(Layout(hypers.field), ExpectedLogLikelihood(hypers.field))
        graph = graph_of(hypers)
        derive = Deriver(graph, space := FlatModel(graph.model, graph.innovations, on_tape))
        notes = slow_paths(hypers.declined or space.declined)
        seconds = {"compile": time.perf_counter() - start}

        rng = np.random.default_rng(settings.seed)
        mode, threads = _mode(hypers, newton, rng), settings.threads
        is_large = len(newton.layout.targets) > _LARGE
        watched = rng.permutation(newton.likelihood.n_counts)
        watched = watched[: _WATCHED_IF_LARGE if is_large else _WATCHED]
        evaluator = PointEvaluator(hypers, newton, mode.field, watched)
        integration = Integration(
            evaluator, mode, rng, threads if is_large else 1, settings.progress
        )
        correction, error = skew_errors(integration.widest_field(), newton.likelihood, watched)
        is_skewed = correction > NEGLIGIBLE
        if settings.may_retry and not is_skewed and integration.wanted < 2 * FEWEST_WANTED:
            # The draws are independent and the risks nearly normal, so half as many serve.
            settings = replace(settings, draws=settings.draws // 2)
        draws = MixtureDraws(integration, settings, is_skewed)
        seconds["sample"] = time.perf_counter() - start - seconds["compile"]

        reported = derive(draws.positions, [draws.with_hyperparameters] * settings.chains, settings)
        posterior = reported.posterior
        labels = {dim: posterior[dim] for dim in ("chain", "draw")}
        statistics = xr.Dataset({"point": (("chain", "draw"), draws.points)}, labels)
        del draws

    weights, stored = integration.log_weights, posterior[design.likelihood.variable].variable
    diagnostics = LaplaceDiagnostics.of(
        mode.is_found and integration.lost <= _MOST_LOST,
        pareto_k(weights) if hypers.size else 0.0,
        len(weights),
        effective_size(weights),
        correction,
        error if is_skewed else correction,
        sd_noise(stored, design.likelihood, design.data.in_likelihood, threads),
    )
    return Sampled(reported, {"sample_stats": statistics}, diagnostics, seconds, notes)


def _mode(hypers: Hyperparameters, newton: Newton, rng: np.random.Generator) -> Mode:
    """Return the hyperparameters' posterior mode from a random start, or refuse the fit.

    Any rotation of an M is reparameterised to have its origin there.
    """
    # At zero the columns of Φ are alike, and a search could never tell them apart.
    for spread in (0.1, 0.5, 1.0):
        if mode := find_mode(hypers, newton, spread * rng.normal(size=hypers.size)):
            if not hypers.rotations:
                return mode
            if mode := find_mode(hypers, newton, hypers.recentre(mode.point), mode):
                return mode
    raise InputError(f"The Laplace fit found no mode of the latent field. {REMEDY}")


def graph_of(hypers: Hyperparameters) -> Graph:
    """Return the PyMC graph that turns a Laplace fit's draws into the reported quantities.

    Its free variables are the hyperparameters, and the latent variables at σ = 1.
    """

    def change(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
        """Map each variable of the equations to a free one, times its σ if it is a latent term."""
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
    """Draws of the posterior, each a point by its weight and the field given that point.

    They are in random order, and the chains only divide them up.

    Attributes
    ----------
    positions : (chain, draw, 1 + n)
        The number of each draw's point, and then its latent variables.
    """

    def __init__(self, integration: Integration, settings: Settings, is_skewed: bool) -> None:
        evaluator, total = integration.evaluator, settings.chains * settings.draws
        rng, tiles = np.random.default_rng([settings.seed, 1]), evaluator.newton.layout.tiles
        chosen = _resampled(_thinned(integration.log_weights, rng), total, rng)
        self.points = rng.permutation(chosen).reshape(settings.chains, -1)
        sites = sparse.vstack(list(evaluator.hypers.field.sites.values()), format="csr")
        from_slots = sites @ sparse.eye_array(tiles.n_slots, format="csr")[tiles.slots]
        self.positions = allocate((*self.points.shape, 1 + sites.shape[0]))
        self._sites: dict[int, np.ndarray] = {}
        rows = self.positions.reshape(total, -1)

        def draw(number: int, values: HyperValues) -> None:
            """Fill in the latent field of each draw that has the hyperparameter sample `number`."""
            own = np.random.default_rng([settings.seed, 2, number])
            point, places = integration.points[number], np.flatnonzero(self.points == number)
            found = evaluator.field_at(values, point) if is_skewed else None
            normal, mean = (
                (found.gaussian, found.u) if found else evaluator.normal_at(values, point)
            )
            for part in slices(len(places), tiles.n_slots):
                deviations = _centred(normal.deviations(own, len(places[part])))
                if found:
                    deviations = skewed(found, deviations)
                rows[places[part], 1:] = (from_slots @ (mean + deviations).T).T
            rows[places, 0], self._sites[number] = number, values.sites.copy()
            release(self.positions)

        integration.each(draw, np.unique(chosen))

    def with_hyperparameters(self, positions: np.ndarray) -> np.ndarray:
        """Return rows of draws with the first column, a sample's number, expanded.

        In its place come the values of the hyperparameters in that importance sample.
        """
        return np.hstack([[self._sites[int(point)] for point in positions[:, 0]], positions[:, 1:]])


def _resampled(weights: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    """Return `number` indices by systematic resampling: each has its due count to within one."""
    sums = np.cumsum(weights)
    return sums.searchsorted((rng.uniform() + np.arange(number)) / number * sums[-1], "right")


def _thinned(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return normalised importance weights, with the small ones resampled onto fewer samples.

    Each sample that keeps a weight costs a factorisation. Every weight keeps its expected value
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
        """Return |s₁ − s₂|/(s₁ + s₂) for each count, from its risk's sds in two halves of draws."""
        rows = block.reshape(total, -1).compress(has_count[areas].ravel(), axis=1)
        risks = family.risk(family.clipped(rows.astype(float)))
        first, second = (half.std(axis=0) for half in np.array_split(risks, 2))
        return abs(first - second) / (first + second + 1e-300)

    noise = np.quantile(np.concatenate(map_chunks(gaps, stored, threads)), SHARE_CHECKED)
    return float(noise * np.sqrt(min(1, total / (CHAINS * DRAWS))))
