"""The latent field: the coefficients and every layer's columns Φ, as one Gaussian vector u.

    η = A u,    u ~ N(0, Q⁻¹) given C u = 0

Each entry of A and Q is a fixed number times one of the `factors`: an entry of M, a σ, or a weight
of a precision. So their pattern never changes, and a σ or an M may be singular.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from operator import mul

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.distributions import Coefficients
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.laplace.bases import Basis
from mmodels_pymc.model.priors.regression import COEFFICIENTS
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.terms.statement import Layer, Matrix

_ONE = 0  # The place of the factor that is always 1.


@dataclass(frozen=True)
class Entries:
    """A sparse matrix whose entries are `values` times the factors at `factors`."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, matrix: object, row: int, column: int, factors: np.ndarray | int) -> "Entries":
        """Put a matrix at a place. It has one factor, or one for each of its rows."""
        cells = sparse.coo_array(matrix)
        cells.eliminate_zeros()
        own = np.broadcast_to(factors, cells.shape[0])[cells.row]
        rows, columns = cells.row.astype(np.int64), cells.col.astype(np.int64)
        return cls(rows + row, columns + column, cells.data.astype(float), own)

    @classmethod
    def joined(cls, parts: list["Entries"]) -> "Entries":
        """The sum of some matrices."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Field:
    """A and Q, read from the list of terms.

    Attributes
    ----------
    loading : Entries
        A. It has a row for each count, and then for each coefficient with one of the `priors`.
    precision : Entries
        The lower triangle of Q. A constraint is a row of it too, that of a Lagrange multiplier.
    on_border, is_multiplier : (size,)
        The border has the unknowns that reach most cells, and the multipliers.
    log_det
        That of Q under the constraints, up to a constant.
    sites : dict
        For each latent variable of the equations, the matrix that gives it from u, but for its σ.
    """

    def __init__(self, variables: Placeholders, written: Equations) -> None:
        self.design, self._variables, self._written = variables.design, variables, written
        self.counts = Observed(self.design)
        self.factors: list[Tensor] = [pt.ones(1)]
        self.priors: list[Prior] = []
        self.log_det: Tensor = pt.zeros(())
        self.on_border = self.is_multiplier = np.zeros(0, dtype=bool)
        self._n_factors = 1
        self._loading: list[Entries] = []
        self._precision = [Entries.of(np.zeros((1, 1)), 0, 0, _ONE)]
        self._sites: dict[str, tuple[int, sparse.csr_array]] = {}
        self._outcome = self._picked(
            self.design.spread(np.arange(self.design.size("outcome")), ["outcome"])
        )

        self._add_coefficients()
        for term in self.design.terms:
            for layer in term.layers:
                self._add_layer(f"{term.symbol}_{layer.name}", layer)
        if "noise" in variables.sites:
            self._add_noise()
        self.loading, self.precision = map(Entries.joined, (self._loading, self._precision))
        self.sites = {
            name: _placed(matrix, start, self.size) for name, (start, matrix) in self._sites.items()
        }

    @property
    def size(self) -> int:
        """The number of unknowns, with the multipliers."""
        return len(self.on_border)

    def _picked(self, cells: np.ndarray) -> np.ndarray:
        return self.counts.pick(np.broadcast_to(cells, self.design.shape))

    def _unknowns(self, on_border: np.ndarray, are_multipliers: bool = False) -> int:
        """Add unknowns, and return the place of the first."""
        start, self.on_border = self.size, np.r_[self.on_border, on_border]
        self.is_multiplier = np.r_[self.is_multiplier, np.full(len(on_border), are_multipliers)]
        return start

    def _factors(self, values: Tensor, shape: tuple[int, ...]) -> np.ndarray:
        """Add factors, and return their places."""
        self.factors.append((pt.as_tensor(values) * np.ones(shape)).ravel())
        self._n_factors += prod(shape)
        return np.arange(self._n_factors - prod(shape), self._n_factors).reshape(shape)

    def _add_coefficients(self) -> None:
        """The unknowns are the coefficients of the standardised covariates, and of the trends."""
        design, regression, sites = self.design, self.design.regression, self._variables.sites
        cells = *design.within(design.trends), *design.within(regression.matrix)
        regressors = np.array([*map(self._picked, cells)])
        self._unknowns(np.ones(len(regressors), dtype=bool))
        self._loading.append(Entries.of(regressors.T, 0, 0, _ONE))

        n_intercepts, n_trends = len(design.intercepts), len(design.trends)
        in_units = np.diag(np.r_[np.ones(n_trends), 1 / regression.scales])
        in_units[:n_intercepts, n_trends:] = -regression.means.T[:n_intercepts]
        slopes, first = (term.slope_name for term in design.terms if term.slope), 0
        for name in (name for name in ("intercept", *slopes, *COEFFICIENTS) if name in sites):
            prior = sites[name].distribution
            assert isinstance(prior, Coefficients)
            rows, first = slice(first, first + prior.units.size), first + prior.units.size
            self._sites[name] = 0, sparse.csr_array(in_units[rows])
            # A shift puts the intercept's prior at the covariates' means.
            subjects = (in_units if prior.shift is None else np.eye(len(in_units)))[rows]
            each = np.repeat(np.array(prior.priors), prior.units.size // len(prior.priors))
            for own, subject, unit in zip(each, subjects, prior.units.ravel(), strict=True):
                if own.proper:
                    row = len(self._outcome) + len(self.priors)
                    self._loading.append(Entries.of(unit * subject[None], row, 0, _ONE))
                    self.priors.append(own)

    def _add_layer(self, name: str, layer: Layer) -> None:
        effect, basis = self._written.effects[layer.name], Basis.of(layer)
        prior, n_outcomes = effect.distribution, self.design.size("outcome")
        is_mixed = isinstance(layer.scale, Matrix)
        n_columns = effect.columns.type.shape[-2]
        scale = 1.0 if effect.scale is None else effect.scale
        scales = self._factors(scale, (n_columns, n_outcomes) if is_mixed else (n_outcomes,))
        weights = [
            self._factors(reduce(mul, (weight for weight, _ in each)), (n_columns,))
            for each in product(*(x.at(y) for x, y in zip(prior.sides, prior.thetas, strict=True)))
        ]
        seen = basis.seen if layer.basis is None else sparse.csr_array(layer.basis) @ basis.seen
        reach, start = self._reach(layer) @ seen, self.size
        for k in range(n_columns):
            first = self._unknowns(basis.is_auxiliary)
            own = reach if is_mixed else reach * (self._outcome == k)[:, None]
            factors = scales[k, self._outcome] if is_mixed else scales[k]
            self._loading.append(Entries.of(own, 0, first, factors))
            self._precision.append(Entries.of(sparse.diags_array(basis.ties), first, first, _ONE))
            for structure, weight in zip(basis.structures * prior.proper, weights, strict=False):
                self._precision.append(Entries.of(sparse.tril(structure), first, first, weight[k]))
        constraints = sparse.block_diag([basis.constraints] * n_columns)
        first = self._unknowns(np.ones(constraints.shape[0], dtype=bool), are_multipliers=True)
        self._precision.append(Entries.of(constraints, first, start, _ONE))
        if prior.proper:
            self.log_det += prior.log_det(prior.thetas, n_columns)

        values = sparse.block_diag([basis.values] * n_columns, format="csr")
        places = np.arange(values.shape[0]).reshape(n_columns, *(x.size for x in prior.sides))
        self._sites[name] = start, values[np.moveaxis(places, 0, -2).ravel()]

    def _reach(self, layer: Layer) -> sparse.csr_array:
        """What carries the values of one outcome to the counts."""
        design, sizes = self.design, [side.size for side in layer.sides.values()]
        if layer.loading:
            places = design.within(np.array([*map(design.arrange, layer.loading.index)]))
            places = places - design.span.start * ("time" in layer.sides)
            weights = design.within(design.loaded(layer.loading, 0)[1])
        else:
            places = design.spread(np.arange(prod(sizes)).reshape(sizes), list(layer.sides))[None]
            weights = [design.within(design.position(layer.trend)) if layer.trend else 1.0]
        columns, values = (np.concatenate([*map(self._picked, x)]) for x in (places, weights))
        rows = np.tile(np.arange(len(self._outcome)), len(places))
        return sparse.csr_array((values, (rows, columns)), (len(self._outcome), prod(sizes)))

    def _add_noise(self) -> None:
        (sd,), size = self._variables.sites["noise"].distribution.parameters, self.design.used.size
        first, each = (
            self._unknowns(np.zeros(size, dtype=bool)),
            sparse.eye_array(size, format="csr"),
        )
        factors = self.counts.pick(self._factors(sd, self.design.shape))
        self._loading.append(Entries.of(each[self.counts.pick(np.arange(size))], 0, first, factors))
        self._precision.append(Entries.of(each, first, first, _ONE))
        self._sites["noise"] = first, each


def _placed(matrix: sparse.csr_array, start: int, width: int) -> sparse.csr_array:
    """The same matrix as the columns from `start` of a wider one."""
    arrays = matrix.data, matrix.indices + start, matrix.indptr
    return sparse.csr_array(arrays, (matrix.shape[0], width))
