"""The pilot fit of the outer layers: any with one side that is not its axis's first main effect.

A season, a group or a smooth may say what a main effect can say too, and backfitting crawls between
such rivals. So the small ones are solved for exactly, with the main effects integrated out.
Matrices here are for one outcome, with a row for each of its cells.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

from mmodels_pymc.inference.reparam.backfitting import THETA, Crossing, MainPilot
from mmodels_pymc.inference.reparam.smoothing import Smoother, weak_prior
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Field, Layer, Term


def by_outcome(design: Design, cells: np.ndarray) -> np.ndarray:
    """Lay cells out as a row for each outcome."""
    whole = np.broadcast_to(cells, design.shape)
    return np.moveaxis(whole, design.axes.index("outcome"), 0).reshape(design.size("outcome"), -1)


def reach(design: Design, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """Stacks of cells within the span: which of a layer's values each takes, and how much of it."""
    ((axis, _),) = layer.sides.items()
    if layer.loading:
        index, weight = map(design.within, design.loaded(layer.loading, 0))
        return (index - design.span.start * (axis == "time")), weight
    index = design.spread(np.arange(design.size(axis)), [axis])
    weight = design.within(design.position(layer.trend)) if layer.trend else np.ones(index.shape)
    return index[None], weight[None]


def matrices_of(design: Design, layer: Layer) -> list[sparse.csr_array]:
    """What carries a layer's values to the cells, in each outcome."""
    index, weight = (
        np.stack([by_outcome(design, x) for x in own], 1) for own in reach(design, layer)
    )
    rows, (side,) = np.indices(index.shape[1:])[1].ravel(), layer.sides.values()
    return [
        sparse.csr_array((w.ravel(), (rows, i.ravel())), (index.shape[2], side.size))
        for i, w in zip(index, weight, strict=True)
    ]


class OuterPilot:
    """An outer layer, with its `values` (J, n)."""

    def __init__(self, term: Term, layer: Layer, design: Design) -> None:
        self.term, self.layer, self.design = term, layer, design
        ((self.axis, self.side),) = layer.sides.items()
        self.matrices = matrices_of(design, layer)
        field = Field(self.side, dependence=term.dependence.get(self.axis))
        self.smoothers = [Smoother(field) for _ in self.matrices]
        self.values = np.zeros((len(self.matrices), self.side.size))

    def carried(self, values: np.ndarray) -> np.ndarray:
        """Values (n, ...) as the loading takes them."""
        values = values - values.mean(axis=0) * self.layer.loses_its_mean
        return values if self.layer.basis is None else self.layer.basis @ values

    @property
    def cells(self) -> np.ndarray:
        """The layer's share of the predictor."""
        rows = [a @ self.carried(x) for a, x in zip(self.matrices, self.values, strict=True)]
        place, shape = self.design.axes.index("outcome"), list(self.design.shape)
        return np.moveaxis(np.reshape(rows, (shape.pop(place), *shape)), 0, place)


@dataclass(frozen=True)
class Conditional:
    """What the counts say of a layer's coefficients, given the earlier layers and no later one.

    Attributes
    ----------
    information, score : (r, r) and (r,)
    crossed : (r, earlier)
        How the score falls as the standardised β, and the earlier layers' coefficients, rise.

    Each may have the outcomes as a first axis.
    """

    information: np.ndarray
    score: np.ndarray
    crossed: np.ndarray


class SmallPilot(OuterPilot):
    """A layer whose values are `free` (n, r) times r coefficients."""

    def __init__(self, term: Term, layer: Layer, design: Design) -> None:
        super().__init__(term, layer, design)
        self.free = linalg.null_space(polynomials(self.side.size, self.side.order).T)
        self.unit = self.free.T @ self.side.dense(THETA) @ self.free

    def precision(self, j: int) -> np.ndarray:
        """That of an outcome's coefficients under the prior. A flat one is only very wide."""
        return self.unit / (self.smoothers[j].scale if self.layer.scale else 10) ** 2

    def solve(self, j: int, found: Conditional, tune: bool) -> None:
        """Estimate an outcome's values, and with `tune` their σ."""
        information, score = found.information, found.score
        if tune and self.layer.scale:
            values, vectors = linalg.eigh(information, self.unit)
            values, squares = values.clip(0), (vectors.T @ score) ** 2

            def loss(log_scale: float) -> float:
                total = np.exp(-2 * log_scale) + values
                fit = np.sum(np.log(total) + 2 * log_scale - squares / total) / 2
                return fit + weak_prior(log_scale)

            best = minimize_scalar(loss, bounds=(-8, 3), options={"xatol": 0.02})
            self.smoothers[j].scale = np.exp(best.x)
        self.values[j] = self.free @ np.linalg.solve(information + self.precision(j), score)


class LargePilot(OuterPilot):
    """A layer with too many values for dense matrices. Each cell takes one of them."""

    def seen(self, weight: np.ndarray, main_effects: list[MainPilot]) -> np.ndarray:
        """Each cell's multiple of its value, less what a main effect on the same axis absorbs."""
        (index,), (seen,) = reach(self.design, self.layer)
        for main in main_effects:
            if index.size == index.shape[self.design.axes.index(main.axis)] > 1:
                held = 1 / main.local_variance
                seen = seen - main.spread(main.margin(weight * seen) / (main.margin(weight) + held))
        return seen

    def summed(self, cells: np.ndarray) -> np.ndarray:
        """Sum cells, each times its multiple, to the layer's (J, n)."""
        rows = zip(self.matrices, by_outcome(self.design, cells), strict=True)
        return np.array([row @ matrix for matrix, row in rows])

    def refit(self, seen: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Fit the layer again. Both arrays of cells are weighted."""
        weights = self.summed(seen).clip(0)
        scores = self.summed(residual) + weights * self.values
        for j, smoother in enumerate(self.smoothers):
            if tune:
                smoother.tune(weights[[j]], scores[[j]])
            self.values[j] = smoother.smooth(weights[[j]], scores[[j]])[0]
        self.values -= self.values.mean(axis=1, keepdims=True)


def outer_pilot(term: Term, layer: Layer, design: Design) -> SmallPilot | LargePilot:
    """The pilot that suits a layer's size."""
    (side,) = layer.sides.values()
    is_simple = layer.basis is None and layer.scale is not None and side.order < 2
    return (LargePilot if is_simple and side.size > matrices.DENSE_LIMIT else SmallPilot)(
        term, layer, design
    )


@dataclass
class Rivals:
    """The small outer layers, and the terms that are drawn after them.

    Of the interactions, only some `holders` count, each by its mean along one axis.
    """

    design: Design
    layers: list[SmallPilot]
    main_effects: list[MainPilot]
    holders: Sequence[tuple[Crossing, str]] = ()

    def __post_init__(self) -> None:
        self._regressors, self._trends = (
            [by_outcome(self.design, x) for x in self.design.within(stack)]
            for stack in (self.design.regression.matrix, self.design.trends)
        )
        self._mains = [matrices_of(self.design, x.term.layers[0])[0] for x in self.main_effects]

    def refit(self, weight: np.ndarray, score: np.ndarray, tune: bool) -> None:
        """Fit the layers to the weighted values that they and the later terms share."""
        for j, conditionals in enumerate(self._in_outcomes(weight, score)):
            for layer, found in zip(self.layers, conditionals, strict=True):
                layer.solve(j, found, tune)

    def evidence(self, weight: np.ndarray, score: np.ndarray) -> list[Conditional]:
        """The same values' say on each layer, in all the outcomes."""
        return [
            Conditional(*map(np.array, zip(*map(astuple, own), strict=True)))
            for own in zip(*self._in_outcomes(weight, score), strict=True)
        ]

    def _in_outcomes(self, weight: np.ndarray, score: np.ndarray) -> list[Iterator[Conditional]]:
        rows = zip(by_outcome(self.design, weight), by_outcome(self.design, score), strict=True)
        return [self._conditionals(j, *own) for j, own in enumerate(rows)]

    def _conditionals(self, j: int, weight: np.ndarray, score: np.ndarray) -> Iterator[Conditional]:
        """Each is given the values that the earlier layers have when it is asked for."""
        joint = self._beside_main_effects(j, weight, score)
        ends = np.cumsum([len(self._regressors), *(len(layer.unit) for layer in self.layers)])
        prior = linalg.block_diag(np.zeros((ends[0],) * 2), *(x.precision(j) for x in self.layers))
        estimates = np.zeros(ends[-1])  # The covariates are not in the score.
        for layer, start, stop in zip(self.layers, ends, ends[1:], strict=False):
            own, later = slice(start, stop), slice(stop, ends[-1])
            share = np.linalg.solve(joint[later, later] + prior[later, later], joint[later, own])
            rows = joint[own] - share.T @ joint[later]
            crossed = rows[:, :start]
            yield Conditional(rows[:, own], rows[:, -1] - crossed @ estimates[:start], crossed)
            estimates[own] = layer.values[j] @ layer.free

    def _beside_main_effects(self, j: int, weight: np.ndarray, score: np.ndarray) -> np.ndarray:
        """The information on β and the layers' coefficients, and in a last column their score."""
        trends = np.array([x[j] for x in self._trends if x[j].any()])
        columns, priors = [sparse.csr_array(trends.T)], [1e-6 * sparse.eye_array(len(trends))]
        for main, matrix in zip(self.main_effects, self._mains, strict=True):
            smoother, ones = main.smoothers[j], sparse.eye_array(matrix.shape[1])
            parts = zip(smoother.precisions, smoother.field.precision.structures, strict=True)
            columns += [matrix] * (1 + (smoother.noise > 0))
            priors.append(sum((p * each.nearly for p, each in parts), 1e-6 * ones))
            priors += [ones / smoother.noise] if smoother.noise > 0 else []
        for each, axis in self.holders:
            size = self.design.size(axis)
            places = by_outcome(self.design, self.design.spread(np.arange(size), [axis]))[j]
            columns.append(sparse.eye_array(size, format="csr")[places])
            precision = each.precision_along(axis) / each.smoothers[j].scale ** 2
            priors.append(sparse.csr_array(precision + 1e-6 * np.eye(size)))
        later = sparse.hstack(columns, format="csr")
        first = sparse.hstack(
            [
                *(sparse.csr_array(x[j, :, None]) for x in self._regressors),
                *(x.matrices[j] for x in self.layers),
            ],
            format="csr",
        )
        weighted = sparse.diags_array(weight) @ first
        own, cross = (np.c_[(x.T @ weighted).toarray(), score @ x] for x in (first, later))
        inner = later.T @ sparse.diags_array(weight) @ later + sparse.block_diag(priors)
        joint = own - cross[:, :-1].T @ splu(sparse.csc_array(inner)).solve(cross)
        free = linalg.block_diag(
            np.eye(len(self._regressors)), *(x.carried(x.free) for x in self.layers)
        )
        return free.T @ np.c_[joint[:, :-1] @ free, joint[:, -1]]
