"""The latent field: the coefficients and every layer's columns Φ, as one Gaussian vector u.

    η = A u,    u ~ N(0, Q⁻¹) given C u = 0

Each entry of A and Q is a fixed number times one of the *scalars*, which depend on the
hyperparameters: an entry of M, a σ, or a weight of a precision. So the sparsity of A and Q never
changes. M and σ enter through A and not through Q, so they may be singular.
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
from mmodels_pymc.graph.equations import DrawnLayer, Equations
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.graph.placeholders import Placeholders, Site
from mmodels_pymc.inference.laplace.bases import sparse_basis
from mmodels_pymc.model.layer_operator import LayerOperator
from mmodels_pymc.model.priors.regression import COEFFICIENTS
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.terms.statement import Layer, Matrix

_ONE = 0  # The index of the scalar that is always 1.


@dataclass(frozen=True)
class Entries:
    """A sparse matrix as triplets. Entry n is values[n] times the scalar of index scalars[n]."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    scalars: np.ndarray

    @classmethod
    def of(cls, matrix: object, row: int, column: int, scalars: np.ndarray | int) -> "Entries":
        """Return a matrix's nonzero entries as triplets, shifted to start at (row, column).

        `scalars` is the index of the hyperparameter-dependent multiplier of all rows, or of each.
        """
        block = sparse.coo_array(matrix)
        block.eliminate_zeros()
        own = np.broadcast_to(scalars, block.shape[0])[block.row]
        rows, columns = block.row.astype(np.int64), block.col.astype(np.int64)
        return cls(rows + row, columns + column, block.data.astype(float), own)

    @classmethod
    def joined(cls, parts: list["Entries"]) -> "Entries":
        """Return the sum of some matrices, by concatenating their triplets."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class LatentField:
    """The matrices A, Q and C of a model, read from its equations.

    Attributes
    ----------
    design_matrix : Entries
        A. It has a row for each count, and then for each coefficient with one of the proper
        `priors`, which acts as one more observation.
    precision : Entries
        The lower triangle of [[Q, Cᵀ], [C, 0]]. Each constraint has a Lagrange multiplier in u.
    on_border, is_multiplier : (size,)
        The border is eliminated last: the unknowns that enter most cells, and the multipliers.
    scalars : list of tensors
        The scalars, in vectors that are to be concatenated.
    log_det : tensor
        log|Q| under the constraints, up to a constant.
    sites : dict
        For each latent variable of the equations, the matrix that gives it from u, at σ = 1.
    """

    def __init__(self, variables: Placeholders, written: Equations) -> None:
        self.design = design = variables.design
        self.counts = Observed(design)
        self.scalars: list[Tensor] = [pt.ones(1)]
        self.priors: list[Prior] = []
        self.log_det: Tensor = pt.zeros(())
        self.on_border = self.is_multiplier = np.zeros(0, dtype=bool)
        self._n_scalars = 1
        self._design_blocks: list[Entries] = []
        self._precision_blocks = [Entries.of(np.zeros((1, 1)), 0, 0, _ONE)]
        self._sites: dict[str, tuple[int, sparse.csr_array]] = {}
        self._cells = self.counts.pick(np.arange(design.used.size))  # of the counts
        self._outcome = self._at_counts(design.spread(np.arange(len(design.order)), ["outcome"]))

        self._add_coefficients(variables.sites)
        for term in design.terms:
            for layer in term.layers:
                self._add_layer(f"{term.symbol}_{layer.name}", layer, written.layers[layer.name])
        if "noise" in variables.sites:
            self._add_noise(*variables.sites["noise"].distribution.parameters)
        self.design_matrix = Entries.joined(self._design_blocks)
        self.precision = Entries.joined(self._precision_blocks)
        self.sites = {
            name: matrix @ sparse.eye_array(matrix.shape[1], self.size, k=start)
            for name, (start, matrix) in self._sites.items()
        }

    @property
    def size(self) -> int:
        """The length of u, with the Lagrange multipliers."""
        return len(self.on_border)

    def _at_counts(self, cells: np.ndarray) -> np.ndarray:
        """Return the value at each count of an array of cells, which may broadcast."""
        return self.counts.pick(np.broadcast_to(cells, self.design.shape))

    def _add_unknowns(self, on_border: np.ndarray, are_multipliers: bool = False) -> int:
        """Lengthen the latent vector u by len(on_border), and return the first new index.

        `on_border` marks the unknowns that the factorisation eliminates last.
        """
        start, self.on_border = self.size, np.r_[self.on_border, on_border]
        self.is_multiplier = np.r_[self.is_multiplier, np.full(len(on_border), are_multipliers)]
        return start

    def _add_scalars(self, values: Tensor, shape: tuple[int, ...]) -> np.ndarray:
        """Register `values`, broadcast to `shape`, as multipliers, and return their indices.

        They depend on the hyperparameters, and scale entries of the design and precision matrices.
        """
        self.scalars.append((pt.as_tensor(values) * np.ones(shape)).ravel())
        self._n_scalars += prod(shape)
        return np.arange(self._n_scalars - prod(shape), self._n_scalars).reshape(shape)

    def _add_coefficients(self, sites: dict[str, Site]) -> None:
        """Append the intercepts, the slopes and the standardised covariates' coefficients to u."""
        design, regression = self.design, self.design.regression
        cells = *design.within(design.trends), *design.within(regression.matrix)
        regressors = np.array([*map(self._at_counts, cells)])
        self._add_unknowns(np.ones(len(regressors), dtype=bool))
        self._design_blocks.append(Entries.of(regressors.T, 0, 0, _ONE))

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
                    row = len(self._cells) + len(self.priors)
                    self._design_blocks.append(Entries.of(unit * subject[None], row, 0, _ONE))
                    self.priors.append(own)

    def _add_layer(self, name: str, layer: Layer, drawn: DrawnLayer) -> None:
        """Append a layer's columns Φ to u, as the latent variable `name`.

        Column k enters outcome j times M[k,j], or under a σ only outcome k, times σ[k].
        """
        (basis, uncentred), prior = sparse_basis(layer), drawn.distribution
        n_columns, is_mixed = drawn.columns.type.shape[-2], isinstance(layer.scale, Matrix)
        shape = (n_columns, self.design.size("outcome")) if is_mixed else (n_columns,)
        scales = self._add_scalars(1.0 if drawn.scale is None else drawn.scale, shape)
        sums = (factor.at(theta) for factor, theta in zip(prior.factors, prior.thetas, strict=True))
        weights = [
            self._add_scalars(reduce(mul, (weight for weight, _ in summands)), (n_columns,))
            for summands in product(*sums)
        ]
        to_counts = LayerOperator(self.design, layer).matrix(self._cells)
        if layer.basis is not None:
            to_counts = to_counts @ sparse.csr_array(layer.basis)
        to_counts = to_counts @ basis.values
        start, blocks = self.size, self._precision_blocks
        for k in range(n_columns):
            first = self._add_unknowns(basis.is_auxiliary)
            own = to_counts if is_mixed else to_counts * (self._outcome == k)[:, None]
            scalars = scales[k, self._outcome] if is_mixed else scales[k]
            self._design_blocks.append(Entries.of(own, 0, first, scalars))
            blocks.append(Entries.of(sparse.diags_array(basis.anchors), first, first, _ONE))
            if prior.proper:
                for structure, weight in zip(basis.structures, weights, strict=True):
                    blocks.append(Entries.of(sparse.tril(structure), first, first, weight[k]))
        constraints = sparse.block_diag([basis.constraints] * n_columns)
        first = self._add_unknowns(np.ones(constraints.shape[0], dtype=bool), are_multipliers=True)
        blocks.append(Entries.of(constraints, first, start, _ONE))
        if prior.proper:
            self.log_det += prior.log_det(prior.thetas, n_columns)

        values = sparse.block_diag([uncentred] * n_columns, format="csr")
        places = np.arange(values.shape[0]).reshape(n_columns, *(x.size for x in prior.factors))
        self._sites[name] = start, values[np.moveaxis(places, 0, -2).ravel()]

    def _add_noise(self, sd: Tensor) -> None:
        """Append a standard normal unknown for each cell, which enters its η times `sd`."""
        identity = sparse.eye_array(self.design.used.size, format="csr")
        first = self._add_unknowns(np.zeros(self.design.used.size, dtype=bool))
        scalars = self.counts.pick(self._add_scalars(sd, self.design.shape))
        self._design_blocks.append(Entries.of(identity[self._cells], 0, first, scalars))
        self._precision_blocks.append(Entries.of(identity, first, first, _ONE))
        self._sites["noise"] = first, identity
