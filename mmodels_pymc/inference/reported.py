"""From the sampler's positions to labelled draws, by the graph's own expressions."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import pymc as pm
import xarray as xr

from mmodels_pymc.arrays import Tensor, is_symbolic
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.draws.lazy import Derived
from mmodels_pymc.draws.storage import (
    allocate,
    copy_into,
    in_threads,
    laid_out_by_area,
    release,
    slices,
)
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.graph.build import Graph
from mmodels_pymc.graph.replay import replay
from mmodels_pymc.inference.diagnostics import Diagnostics
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.log_likelihood import LogLikelihood, inputs_of
from mmodels_pymc.inference.restricted import with_restricted
from mmodels_pymc.inference.result import Result, stored_draws
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.inference.summands import LogRisk, Remainder, Summands, design_matrices
from mmodels_pymc.model.priors.regression import COEFFICIENTS
from mmodels_pymc.model.quantities import Role, listed

type _ToGraph = Callable[[np.ndarray], np.ndarray]
type _Key = tuple[str, str]  # A stored array's group and name.


@dataclass(frozen=True)
class Reported:
    """A fit's labelled draws.

    Attributes
    ----------
    log_likelihood : (chain, draw, cell)
        What leave-one-out uses. Unless it must be stored, it is derived when it is read.
    integrated
        None, unless each cell's own log-risk is integrated out of that. It then computes the whole
        array on some number of threads, without caching it.
    """

    posterior: xr.Dataset
    log_prior: xr.Dataset
    log_likelihood: xr.Variable
    integrated: Callable[[int], np.ndarray] | None


@dataclass(frozen=True)
class Sampled:
    """The output of NUTS or of the Laplace fit. `groups` are its additions to the fit's tree."""

    reported: Reported
    groups: dict[str, xr.Dataset]
    diagnostics: Diagnostics
    seconds: dict[str, float]
    notes: list[str]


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

    It stores the log-risks only if some term has a value in each cell, and then leaves that term
    out: see `summands.py` and `log_likelihood.py`. The draws of any `earlier` fit come first.
    """

    def __init__(self, graph: Graph, space: FlatModel, earlier: Result | None = None) -> None:
        self.graph, self.replay, self.derived = graph, replay(graph.design), _derived(graph)
        self.earlier = _stored_in(earlier) if earlier else {}
        self.is_integrated = graph.integrated is not None
        own = (x for x in graph.model.free_RVs if x.name in graph.own)
        log_priors = graph.log_priors | {x.name: pm.logp(x, x, warn_rvs=False).sum() for x in own}
        # What is stored, and whether it is large enough for single precision.
        self.kept: dict[_Key, tuple[Tensor, bool]] = {
            ("posterior", name): (each.value, "area" in each.dims)
            for name, each in graph.reports.items()
            if name != self.derived
        }
        self.kept |= {("log_prior", name): (x, False) for name, x in log_priors.items()}
        needed = {("replay", name) for name in self.replay.inputs} if self.replay else set()
        if earlier and not needed <= self.earlier.keys():
            self.replay = None  # The earlier fit has the log-likelihood itself in their place.
        if self.replay:
            for name, each in self.replay.inputs.items():
                value = graph.values[name]
                value = value.mean(each.averaged, keepdims=True) if each.averaged else value
                self.kept["replay", name] = value, each.is_layer
            if self.is_integrated:
                outputs = [self.replay.log_likelihood]
                self.replayed = space.of_inputs(inputs_of(self.replay), outputs)
        else:
            plain = graph.counts.log_likelihood(*graph.predictors)
            for_loo = plain if graph.integrated is None else graph.integrated
            self.kept["log_likelihood", "observed"] = for_loo[graph.counts.order], True
        self.function = space.function([value for value, _ in self.kept.values()])
        parameters = [x for prior in graph.innovations.values() for x in prior.parameters]
        varying = [graph.values[x.name] for x in parameters if is_symbolic(x)]  # Placeholders.
        self.parameters = space.function(varying) if varying else None
        self.n_earlier = stored_draws(earlier).shape[1] if earlier else 0
        if earlier:
            self._check(earlier)

    def _check(self, earlier: Result) -> None:
        """Refuse an earlier fit that lacks some array, or has it in another shape."""
        leading = stored_draws(earlier).shape[:2]
        lacking = [
            key[1]
            for key, shape in zip(self.kept, self.function.shapes, strict=True)
            if key not in self.earlier or self.earlier[key].shape != (*leading, *shape)
        ]
        if earlier.criteria.integrated != self.is_integrated:
            lacking.append("the log-likelihood")
        if lacking:
            raise InputError(
                f"This fit cannot be extended, because it does not have {listing(lacking)} as this "
                f"version makes them. Version {earlier.versions['mmodels_pymc']} made it, and its "
                "model or its tree has changed since. Fit the model again."
            )

    def __call__(
        self,
        positions: Sequence[np.ndarray] | np.ndarray,
        to_graph: Sequence[_ToGraph],
        settings: Settings,
    ) -> Reported:
        """Return the labelled draws of each chain's `positions` (draw, unknown).

        Each chain's function in `to_graph` turns rows of them into the graph's coordinates.
        """
        first, n_new = self.n_earlier, len(positions[0])
        stores = {
            key: (allocate if is_large else np.empty)((len(positions), first + n_new, *shape))
            for (key, (_, is_large)), shape in zip(
                self.kept.items(), self.function.shapes, strict=True
            )
        }
        if first:
            for key, store in stores.items():
                copy_into(store[:, :first], self.earlier[key])
        stop = threading.Event()

        def derive(chain: int) -> None:
            """Store a chain's reported quantities."""
            evaluate = self.function.evaluator()
            rng = np.random.default_rng([settings.seed, chain, first])
            for part in slices(n_new, self.function.n_outputs):
                if stop.is_set():
                    break
                rows = to_graph[chain](positions[chain][part])
                values = self.function.split(evaluate(self._with_innovations(rows, rng)))
                for store, value in zip(stores.values(), values, strict=True):
                    store[chain, first:][part] = value
                    release(store)
                release(positions[chain])

        in_threads(derive, range(len(positions)), settings.threads, stop)
        groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for group, name in self.kept:
            store = stores.pop((group, name))
            is_by_draw = group == "replay"  # The log-likelihood is derived a draw at a time.
            groups[group][name] = store if is_by_draw else laid_out_by_area(store, settings.threads)
        posterior = self._posterior(groups["posterior"])
        if self.graph.design.model.covariates.restricted:
            posterior = with_restricted(posterior, self.graph.design, settings.threads)
        log_prior = self._labelled({name: _draws((), x) for name, x in groups["log_prior"].items()})
        if not self.replay:
            stored = groups["log_likelihood"]["observed"]
            whole = (lambda _: stored) if self.is_integrated else None
            return Reported(posterior, log_prior, _draws(["cell"], stored), whole)
        lazy = self._log_likelihood(posterior, groups["replay"])
        compute = partial(lazy.by, self.replayed) if self.is_integrated else None
        return Reported(posterior, log_prior, lazy.variable(), compute)

    def _posterior(self, stored: dict[str, np.ndarray]) -> xr.Dataset:
        """Return the stored draws as a labelled posterior, with the variable that they give."""
        reports, design = self.graph.reports, self.graph.design
        for name in (name for name in stored if reports[name].role == Role.BY_COLUMN):
            stored[name].sort(axis=-1)
        variables = {name: _draws(reports[name].dims, x) for name, x in stored.items()}
        if self.derived:
            names = ["intercept", *(x for x in _terms(self.graph) if x != self.derived)]
            coefficients = [x for x in COEFFICIENTS if x in stored.keys() - self.graph.own.keys()]
            labels, dims = coords_of(design.data), reports[self.derived].dims
            sizes = dict(zip(("chain", "draw"), stored["intercept"].shape, strict=False))
            sizes |= {dim: len(labels[dim]) for dim in dims}
            extra = design_matrices(design)
            if not design.defined.all():
                undefined = design.restore(design.margin(~design.defined, dims), dims)
                extra["undefined"] = xr.Variable(dims, undefined.astype(np.int8))
            cls = LogRisk if self.derived == design.likelihood.variable else Remainder
            lazy = cls(sizes, design.model.family, Summands(variables, extra, names, coefficients))
            variables[self.derived] = lazy.variable()
        posterior = self._labelled({name: variables[name] for name in reports})
        posterior.attrs = listed({name: each.role for name, each in reports.items()})
        return posterior

    def _log_likelihood(
        self, posterior: xr.Dataset, inputs: dict[str, np.ndarray]
    ) -> LogLikelihood:
        """Return the pointwise log-likelihood as an array that is computed when it is read.

        `inputs` has the draws that it needs besides those of the posterior.
        """
        design = self.graph.design
        extra = {
            name: _draws([f"{name}_{n}" for n in range(x.ndim - 2)], x)
            for name, x in inputs.items()
        }
        own = [name for name, each in self.graph.own.items() if each.role == Role.FIELD]
        return LogLikelihood(posterior.variables, design.model, design.data, extra, own)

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


def _draws(dims: Sequence[str], values: np.ndarray) -> xr.Variable:
    """Name the dimensions of an array (chain, draw, *dims)."""
    return xr.Variable(("chain", "draw", *dims), values)


def _terms(graph: Graph) -> list[str]:
    """The variables of the posterior that hold the terms' values."""
    own = (name for name, each in graph.own.items() if each.role == Role.FIELD)
    return [*(term.variable for term in graph.design.terms if not term.function), *own]


def _derived(graph: Graph) -> str | None:
    """Return the name of the variable that need not be stored, as η = α + xᵀβ + Σ terms gives it.

    It is the first term with a value in each cell, unless η is unknown in some cell. Otherwise it
    is the log-risk. There is none if η has noise.
    """
    design, sizes = graph.design, coords_of(graph.design.data)
    if "noise" in graph.values:
        return None
    with_matrix = [term.variable for term in design.terms if term.design_matrix]
    fields = (
        name
        for name in _terms(graph)
        if name not in with_matrix
        and design.defined.all()
        and "area" in (dims := graph.reports[name].dims)
        and prod(len(sizes[dim]) for dim in dims) == design.data.lower.size
    )
    return next(fields, design.likelihood.variable)


def _stored_in(fit: Result) -> dict[_Key, xr.Variable]:
    """Return the arrays of a fit that a `Deriver` may store, without reading them."""
    found = {
        (group, str(name)): fit.tree[group].variables[name]
        for group in ("posterior", "log_prior", "log_likelihood")
        if group in fit.tree
        for name in fit.tree[group].data_vars
    }
    scored = found.get(("log_likelihood", "observed"))
    if scored is not None and (lazy := Derived.behind(scored)) is not None:
        found |= {("replay", name): x for name, x in lazy.extra.items()}
    return found
