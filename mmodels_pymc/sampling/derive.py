"""From the sampler's coordinates to labelled draws, by the graph's own expressions."""

import threading
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import logsumexp

from mmodels_pymc.graph.build import Graph
from mmodels_pymc.graph.variables import Report
from mmodels_pymc.model.quantities import Role, listed
from mmodels_pymc.sampling.density import Density
from mmodels_pymc.sampling.nuts import Run
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.sampling.space import Space
from mmodels_pymc.sampling.storage import CHUNK, allocate, in_threads, release


@dataclass(frozen=True)
class Pointwise:
    """The log-likelihood of each cell that has a count.

    Attributes
    ----------
    cells
        Positions in the data's flattened (I, T, J), ascending.
    draws : (chain, draw, cell)
        What leave-one-out uses: `integrated` over the cell's own log-risk where that is possible.
    mean, variance, log_mean_density
        The posterior moments of the plain log-likelihood, and the log of its mean exponential.
    plug_in
        The log-likelihood at the posterior means of η and of the second predictors.
    """

    cells: np.ndarray
    draws: np.ndarray
    integrated: bool
    mean: np.ndarray
    variance: np.ndarray
    log_mean_density: np.ndarray
    plug_in: np.ndarray


class Deriver:
    """Evaluates the reported quantities, the log-priors and the log-likelihood on draws."""

    def __init__(self, graph: Graph, space: Space) -> None:
        self.graph, counts = graph, graph.counts
        own = (x for x in graph.model.free_RVs if x.name in graph.own)
        self.log_priors = graph.log_priors | {
            x.name: pm.logp(x, x, warn_rvs=False).sum() for x in own
        }
        plain = counts.log_likelihood(*graph.predictors)
        for_loo = plain if graph.integrated is None else graph.integrated
        self.kept = [
            *graph.reports.values(),
            *(Report(density, (), Role.OTHER) for density in self.log_priors.values()),
            Report(for_loo[counts.order], ("cell",), Role.OTHER),
        ]
        self.function = space.function([*(x.value for x in self.kept), plain, *graph.predictors])

    def __call__(
        self, run: Run, density: Density, settings: Settings
    ) -> tuple[xr.Dataset, xr.Dataset, Pointwise]:
        """Return the posterior, the log-priors and the log-likelihood."""
        leading = len(run.positions), len(run.positions[0])
        stores = [
            (allocate if {"area", "cell"} & set(each.dims) else np.empty)((*leading, *shape))
            for each, shape in zip(self.kept, self.function.shapes, strict=False)
        ]
        step, stop = max(1, CHUNK // self.function.n_outputs), threading.Event()

        def derive(chain: int) -> np.ndarray:
            """Fill a chain's stores, and return the sums over its draws that `_pointwise` needs."""
            evaluate, rng = self.function.evaluator(), np.random.default_rng([settings.seed, chain])
            sums = np.zeros((3 + len(self.graph.predictors), len(self.graph.counts.cells)))
            sums[0] = -np.inf
            for start in range(0, leading[1], step):
                if stop.is_set():
                    break
                rows = density.graph_coordinates(run.positions[chain][start : start + step])
                values = self.function.split(evaluate(self._with_innovations(rows, rng)))
                for store, value in zip(stores, values, strict=False):
                    store[chain, start : start + step] = value
                    release(store)
                release(run.positions[chain])
                plain, *predictors = values[len(stores) :]
                top = plain.max(axis=0)
                sums[0] = np.logaddexp(sums[0], top + np.log(np.exp(plain - top).sum(axis=0)))
                sums[1:] += [x.sum(axis=0) for x in (plain, plain**2, *predictors)]
            return sums

        sums = np.array(in_threads(derive, range(leading[0]), settings.threads, stop))
        reports, arrays = self.graph.reports, iter(stores)
        posterior = self._labelled({name: (reports[name].dims, next(arrays)) for name in reports})
        posterior.attrs = listed({name: each.role for name, each in reports.items()})
        if "mixing_columns" in posterior:  # The columns have no order of their own.
            posterior["mixing_columns"].values.sort(axis=-1)
        log_prior = self._labelled({name: ((), next(arrays)) for name in self.log_priors})
        return posterior, log_prior, self._pointwise(next(arrays), sums)

    def _with_innovations(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """No count depends on the innovations, so they are drawn straight from their prior."""
        drawn = [
            [
                prior.draw(rng, x.type.shape, *map(np.asarray, prior.parameters)).ravel()
                for _ in rows
            ]
            for x, prior in self.graph.innovations.items()
        ]
        return np.hstack([rows, *drawn]) if drawn else rows

    def _labelled(self, arrays: dict[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
        draws = xr.Dataset(
            {name: (("chain", "draw", *dims), x) for name, (dims, x) in arrays.items()}
        )
        labels = self.graph.model.coords
        return draws.assign_coords(
            {dim: np.array(labels.get(dim) or range(n)) for dim, n in draws.sizes.items()}
        )

    def _pointwise(self, draws: np.ndarray, sums: np.ndarray) -> Pointwise:
        counts, total = self.graph.counts, draws.shape[0] * draws.shape[1]
        mean, square, *predictors = sums[:, 1:].sum(axis=0) / total
        moments = (
            mean,
            (square - mean**2) * total / (total - 1),
            logsumexp(sums[:, 0], axis=0) - np.log(total),
            counts.log_likelihood(*predictors),
        )
        integrated = self.graph.integrated is not None
        return Pointwise(counts.cells, draws, integrated, *(x[counts.order] for x in moments))
