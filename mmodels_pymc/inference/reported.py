"""From the sampler's positions to labelled draws, by the graph's own expressions."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import logsumexp

from mmodels_pymc.arrays import Tensor, is_symbolic
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.draws.lazy import Derived
from mmodels_pymc.draws.storage import CHUNK, allocate, in_threads, release
from mmodels_pymc.graph.build import Graph
from mmodels_pymc.graph.replay import replay
from mmodels_pymc.inference.diagnostics import Diagnostics
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.log_likelihood import LogLikelihood, inputs_of
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.inference.summands import Remainder, design_matrices
from mmodels_pymc.model.priors.regression import COEFFICIENTS
from mmodels_pymc.model.quantities import Role, listed


@dataclass(frozen=True)
class Pointwise:
    """The log-likelihood of each cell that has a count.

    Attributes
    ----------
    cells
        Positions in the data's flattened (I, T, J), ascending.
    draws : (chain, draw, cell)
        What leave-one-out uses: `integrated` over the cell's own log-risk where that is possible.
        Unless they must be stored, they are derived when they are read.
    mean, variance, log_mean_density
        The posterior moments of the plain log-likelihood, and the log of its mean exponential.
    plug_in
        The log-likelihood at the posterior means of η and of the second predictors.
    """

    cells: np.ndarray
    draws: xr.Variable
    integrated: bool
    mean: np.ndarray
    variance: np.ndarray
    log_mean_density: np.ndarray
    plug_in: np.ndarray


@dataclass(frozen=True)
class Sampled:
    """What a method of fitting hands over. For NUTS it is the best run, with the seconds of all."""

    sample_stats: xr.Dataset
    seconds: dict[str, float]
    notes: list[str]
    posterior: xr.Dataset
    log_prior: xr.Dataset
    pointwise: Pointwise
    scores: np.ndarray
    diagnostics: Diagnostics


def slow_paths(compiled: str, through_python: str = "") -> list[str]:
    """Return a fit's notes on the slower fallbacks that it used.

    `compiled` is why PyTensor had to compile the model, and `through_python` why nutpie had to call
    back into Python. An empty reason gives no note.
    """
    return [
        f"{path}, because {reason}. The posterior is the same, but the fit is slower."
        for path, reason in (
            ("PyTensor compiled the model in place of our interpreter", compiled),
            ("nutpie was called through Python", through_python),
        )
        if reason
    ]


class Deriver:
    """Evaluates the reported quantities, the log-priors and the log-likelihood on draws.

    Of the arrays that have a value in each cell, it stores only those that the log-risks do not
    give: see `summands.py` and `log_likelihood.py`.
    """

    def __init__(self, graph: Graph, space: FlatModel) -> None:
        self.graph, counts = graph, graph.counts
        self.replay, self.remainder = replay(graph.design), _remainder(graph)
        own = (x for x in graph.model.free_RVs if x.name in graph.own)
        log_priors = graph.log_priors | {x.name: pm.logp(x, x, warn_rvs=False).sum() for x in own}
        # What is stored, by group and name, and whether it is large enough for single precision.
        self.kept: dict[tuple[str, str], tuple[Tensor, bool]] = {
            ("posterior", name): (each.value, "area" in each.dims)
            for name, each in graph.reports.items()
            if name != self.remainder
        }
        self.kept |= {("log_prior", name): (x, False) for name, x in log_priors.items()}
        plain = counts.log_likelihood(*graph.predictors)
        if self.replay:
            for name, each in self.replay.inputs.items():
                value = graph.values[name]
                value = value.mean(each.averaged, keepdims=True) if each.averaged else value
                self.kept["replay", name] = value, each.is_layer
            self.replayed = space.of_inputs(inputs_of(self.replay), [self.replay.log_likelihood])
        else:
            for_loo = plain if graph.integrated is None else graph.integrated
            self.kept["log_likelihood", "observed"] = for_loo[counts.order], True
        values = (value for value, _ in self.kept.values())
        self.function = space.function([*values, plain, *graph.predictors])
        parameters = [x for prior in graph.innovations.values() for x in prior.parameters]
        varying = [graph.values[x.name] for x in parameters if is_symbolic(x)]  # Placeholders.
        self.parameters = space.function(varying) if varying else None

    def __call__(
        self,
        positions: Sequence[np.ndarray] | np.ndarray,
        to_graph: Callable[[np.ndarray], np.ndarray],
        settings: Settings,
    ) -> tuple[xr.Dataset, xr.Dataset, Pointwise]:
        """Return the posterior, the log-priors and the log-likelihood.

        `to_graph` turns rows of each chain's `positions` into the graph's coordinates.
        """
        leading = len(positions), len(positions[0])
        stores = [
            (allocate if is_large else np.empty)((*leading, *shape))
            for (_, is_large), shape in zip(self.kept.values(), self.function.shapes, strict=False)
        ]
        step, stop = max(1, CHUNK // self.function.n_outputs), threading.Event()

        def derive(chain: int) -> np.ndarray:
            """Store a chain's reported quantities, and return sums over its draws for each count.

            They are log Σ exp ℓ, Σ ℓ and Σ ℓ² for the log-likelihood ℓ, and the sum of each
            predictor.
            """
            evaluate, rng = self.function.evaluator(), np.random.default_rng([settings.seed, chain])
            sums = np.zeros((3 + len(self.graph.predictors), len(self.graph.counts.cells)))
            sums[0] = -np.inf
            for start in range(0, leading[1], step):
                if stop.is_set():
                    break
                rows = to_graph(positions[chain][start : start + step])
                values = self.function.split(evaluate(self._with_innovations(rows, rng)))
                for store, value in zip(stores, values, strict=False):
                    store[chain, start : start + step] = value
                    release(store)
                release(positions[chain])
                plain, *predictors = values[len(stores) :]
                top = plain.max(axis=0)
                sums[0] = np.logaddexp(sums[0], top + np.log(np.exp(plain - top).sum(axis=0)))
                sums[1:] += [x.sum(axis=0) for x in (plain, plain**2, *predictors)]
            return sums

        sums = np.array(in_threads(derive, range(leading[0]), settings.threads, stop))
        groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for (group, name), store in zip(self.kept, stores, strict=True):
            groups[group][name] = store
        posterior = self._posterior(groups["posterior"])
        log_prior = self._labelled({name: _draws((), x) for name, x in groups["log_prior"].items()})
        if self.replay:
            likelihood = self._log_likelihood(posterior, groups["replay"])
        else:
            likelihood = _draws(["cell"], groups["log_likelihood"]["observed"])
        return posterior, log_prior, self._pointwise(likelihood, sums)

    def log_likelihood(self, pointwise: Pointwise, threads: int) -> np.ndarray:
        """Compute the log-likelihood of every cell in every draw, without caching it."""
        derived = Derived.behind(pointwise.draws)
        return (
            derived.by(self.replayed, threads)
            if isinstance(derived, LogLikelihood)
            else pointwise.draws.data
        )

    def _posterior(self, stored: dict[str, np.ndarray]) -> xr.Dataset:
        """Return the stored draws as a labelled posterior.

        A term that was not stored is derived when it is read, as η less the other summands.
        """
        reports, design = self.graph.reports, self.graph.design
        for name in (name for name in stored if reports[name].role == Role.BY_COLUMN):
            stored[name].sort(axis=-1)
        variables = {name: _draws(reports[name].dims, x) for name, x in stored.items()}
        if self.remainder:
            summands = ["intercept", *(x for x in _terms(self.graph) if x != self.remainder)]
            coefficients = [x for x in COEFFICIENTS if x in stored.keys() - self.graph.own.keys()]
            dims = "chain", "draw", *reports[self.remainder].dims
            variables[self.remainder] = Remainder(
                variables,
                design.model.family,
                design_matrices(design),
                dims,
                summands,
                coefficients,
            ).variable()
        posterior = self._labelled({name: variables[name] for name in reports})
        posterior.attrs = listed({name: each.role for name, each in reports.items()})
        return posterior

    def _log_likelihood(self, posterior: xr.Dataset, inputs: dict[str, np.ndarray]) -> xr.Variable:
        """Return the pointwise log-likelihood as an array that is computed when it is read.

        `inputs` has the draws that it needs besides those of the posterior.
        """
        design = self.graph.design
        extra = {
            name: _draws([f"{name}_{n}" for n in range(x.ndim - 2)], x)
            for name, x in inputs.items()
        }
        own = [name for name, each in self.graph.own.items() if each.role == Role.FIELD]
        return LogLikelihood(posterior.variables, design.model, design.data, extra, own).variable()

    def _with_innovations(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Append to each row of parameters a prior draw of the steps that no count informs."""
        found: Iterator[np.ndarray] = iter([])
        if function := self.parameters:
            padded = np.pad(rows, [(0, 0), (0, function.n_inputs - rows.shape[1])])
            found = iter(function.split(function.evaluator()(padded)))
        drawn = []
        for x, prior in self.graph.innovations.items():
            columns = [
                next(found) if is_symbolic(each) else np.full(len(rows), each)
                for each in prior.parameters
            ]
            given = zip(*columns, strict=True)
            drawn.append([prior.draw(rng, x.type.shape, *each).ravel() for each in given])
        return np.hstack([rows, *drawn]) if drawn else rows

    def _labelled(self, variables: dict[str, xr.Variable]) -> xr.Dataset:
        """Return some variables as a dataset, with the model's labels on their dimensions."""
        draws = xr.Dataset(variables)
        labels = self.graph.model.coords
        return draws.assign_coords(
            {dim: np.array(labels.get(dim) or range(n)) for dim, n in draws.sizes.items()}
        )

    def _pointwise(self, draws: xr.Variable, sums: np.ndarray) -> Pointwise:
        """Return the log-likelihood's draws with its moments, from each chain's sums over draws."""
        counts, total = self.graph.counts, draws.shape[0] * draws.shape[1]
        mean, square, *predictors = sums[:, 1:].sum(axis=0) / total
        moments = (
            mean,
            (square - mean**2) * total / (total - 1),
            logsumexp(sums[:, 0], axis=0) - np.log(total),
            counts.log_likelihood(*predictors),
        )
        integrated = self.replay.integrated if self.replay else self.graph.integrated is not None
        return Pointwise(counts.cells, draws, integrated, *(x[counts.order] for x in moments))


def _draws(dims: Sequence[str], values: np.ndarray) -> xr.Variable:
    """Name the dimensions of an array (chain, draw, *dims)."""
    return xr.Variable(("chain", "draw", *dims), values)


def _terms(graph: Graph) -> list[str]:
    """The variables of the posterior that hold the terms' values."""
    own = (name for name, each in graph.own.items() if each.role == Role.FIELD)
    return [*(term.variable for term in graph.design.terms if not term.function), *own]


def _remainder(graph: Graph) -> str | None:
    """Return the name of the term that need not be stored, since η and the others give it.

    It is the first with a value in each cell. There is none if η has noise or is unknown in a cell.
    """
    design, sizes = graph.design, coords_of(graph.design.data)
    if "noise" in graph.values or not design.defined.all():
        return None
    loaded = [term.variable for term in design.terms if term.design_matrix]
    fields = (
        name
        for name in _terms(graph)
        if name not in loaded
        and "area" in (dims := graph.reports[name].dims)
        and prod(len(sizes[dim]) for dim in dims) == design.data.lower.size
    )
    return next(fields, None)
