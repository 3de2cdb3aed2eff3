"""What a term is, once it has data: Gaussian layers on named axes. Later stages know only this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.priors.scalar import PC, Prior
from mmodels_pymc.model.terms.names import Name, named, variable_of


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """A sparse design matrix, by rows: a cell gains Σₛ weight[s]·values[index[s]].

    The values are those of the cell's own outcome. Each index[s] and weight[s] broadcasts against
    the data's arrays. A weight is NaN in a cell that lacks the term's covariate.
    """

    index: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, index: np.ndarray, weight: np.ndarray | None = None) -> "DesignMatrix":
        """Make a design matrix from `compact` arrays. The weights are 1 by default."""
        return cls(compact(index), compact(np.ones(index.shape) if weight is None else weight))

    @property
    def defined(self) -> np.ndarray:
        """A mask of the cells in which the term has a value."""
        return ~np.isnan(self.weight).any(axis=0)

    def values_used(self, cells: np.ndarray, size: int) -> np.ndarray:
        """A mask (size, J) of the values that some `cells` take, if each cell takes only one."""
        used = np.zeros((size, cells.shape[-1]), dtype=bool)
        used[np.broadcast_to(self.index[0], cells.shape)[cells], cells.nonzero()[-1]] = True
        return used


def sparse_rows(
    index: np.ndarray, weight: np.ndarray, shape: tuple[int, ...], cells: np.ndarray, size: int
) -> sparse.csr_array:
    """Return the rows of a design matrix with `size` columns, for some flat positions in `shape`.

    `index` and `weight` are as in `DesignMatrix`, and broadcast against that shape.
    """
    chosen: tuple[slice | np.ndarray, ...] = (slice(None), *np.unravel_index(cells, shape))
    index, weight = (np.broadcast_to(x, (len(x), *shape))[chosen] for x in (index, weight))
    rows = np.broadcast_to(np.arange(len(cells)), index.shape)
    return sparse.csr_array((weight.ravel(), (rows.ravel(), index.ravel())), (len(cells), size))


def compact(stack: np.ndarray) -> np.ndarray:
    """Shorten to 1 each axis but the first along which an array does not vary."""
    for axis in range(1, stack.ndim):
        first = stack.take([0], axis)
        if np.array_equal(np.broadcast_to(first, stack.shape), stack, equal_nan=True):
            stack = first
    return stack


@dataclass(frozen=True, eq=False)
class AxisPrior:
    """The prior of one column of a term along one axis: N(0, P(θ)⁺), where P is the `precision`.

    Under BYM and BYM2, an iid vector with the precision `unstructured` is added to that one.
    `dependence` is the prior of θ, and `notes` tell the user of any default that was changed.
    """

    precision: Precision
    unstructured: Precision | None = None
    dependence: Dependence | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Matrix:
    """The matrix M of an M-model Φ M, with `rank` rows and a column for each outcome."""

    name: Name
    prior: Effects
    rank: int


@dataclass(frozen=True)
class Sigma:
    """A standard deviation for each outcome, or one `shared` by all."""

    name: Name
    prior: Prior | PC
    shared: bool


@dataclass(frozen=True, eq=False)
class Layer:
    """Independent Gaussian columns, each with the precision P₁ ⊗ … ⊗ Pₙ over some axes.

    A column is orthogonal to the unpenalised directions of every Kronecker factor Pₖ.
    `LayerOperator` maps the layer's values to the cells.

    Attributes
    ----------
    factors : dict
        The Kronecker factor of each axis.
    scale : Matrix, Sigma or None
        The M or σ that turns the columns into the outcomes' values. With None their prior is flat.
    centred : tuple of str
        The axes over which, taken together, the mean is subtracted.
    trend : str, optional
        An axis whose centred position multiplies the layer, which then holds slopes.
    design_matrix : DesignMatrix, optional
        Which values each cell takes. Without it, the factors' axes are axes of the cells, and the
        values are repeated along the others.
    basis : (n, n), optional
        A matrix that multiplies the values before the design matrix does.
    series_axis : str
        The axis that gains levels with more periods. If the layer has it, it is the first factor's,
        and that factor covers only the levels that the span of periods uses.
    """

    name: Name
    factors: Mapping[str, Precision]
    scale: Matrix | Sigma | None
    centred: tuple[str, ...] = ()
    trend: str | None = None
    design_matrix: DesignMatrix | None = None
    basis: np.ndarray | None = None
    series_axis: str = "time"

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes along which the layer varies: that of any trend, and those of its factors."""
        return (self.trend, *self.factors) if self.trend else tuple(self.factors)

    @property
    def zero_sums(self) -> list[tuple[str, ...]]:
        """Each group of axes over which the layer sums to zero."""
        groups = [(axis,) for axis, factor in self.factors.items() if factor.order]
        return list(dict.fromkeys([*groups, *filter(None, [self.centred])]))

    @property
    def loses_its_mean(self) -> bool:
        """Whether centring changes the layer's values. An intrinsic prior sums to zero already."""
        return bool(self.centred) and not any(self.factors[axis].order for axis in self.centred)

    def dims(self, column: str = "outcome") -> tuple[str, ...]:
        """The dimensions of the layer's values: its axes, with `column` before the last one."""
        *others, last = self.factors
        return (*others, column, last)


@dataclass(frozen=True, eq=False)
class LinearPart:
    """The whole effect of a term's covariate, lever·β + matrix·values, with its coefficient β.

    The effect is at the covariate's values `at`, or without them at each of the term's levels.
    """

    column: str
    lever: np.ndarray
    matrix: sparse.csr_array
    at: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Surface:
    """The effect f(x, l) = Σⱼₖ θ[j,k]·in_value(x)[j]·in_lag[l,k] of a column's value x at a lag l.

    θ is the term's values, or without layers its covariates' coefficients. `seen` has the distinct
    values behind the counts. With no `reference`, that is the lowest point of the fitted curve.
    """

    column: str
    lags: tuple[int, ...]
    seen: np.ndarray
    reference: float | None
    in_value: Callable[[np.ndarray], np.ndarray]
    in_lag: np.ndarray


@dataclass(frozen=True, eq=False)
class Term:
    """A named part of the predictor: the sum of some layers, a linear trend, or a user's code.

    Attributes
    ----------
    dependence : dict
        The parameter θ of the precisions on each axis that has one.
    slope : Prior, optional
        The prior of each outcome's slope along the term's one axis.
    labels, key
        For an axis that the cells lack: its labels, and what a table calls it.
    design_matrix_at : callable, optional
        For a term that is made from a column: the design matrix at any values of that column, with
        the knots, levels and centring of the data's own.
    """

    name: Name
    axes: tuple[str, ...]
    layers: tuple[Layer, ...] = ()
    dependence: Mapping[str, Dependence] = field(default_factory=dict)
    slope: Prior | None = None
    function: Callable[[Grid], Tensor] | None = None
    notes: tuple[str, ...] = ()
    labels: Mapping[str, Sequence[Label | float]] = field(default_factory=dict)
    key: str | None = None
    linear: LinearPart | None = None
    surface: Surface | None = None
    design_matrix_at: Callable[[np.ndarray], DesignMatrix] | None = None

    @classmethod
    def of(cls, *layers: Layer, **attributes: Any) -> "Term":
        """Make the sum of some layers, with the name and the axes of the first."""
        return cls(layers[0].name, layers[0].axes, layers, **attributes)

    @property
    def symbol(self) -> str:
        """The papers' symbol for the layers' Gaussian columns. It begins their variables' names."""
        return "U" if self.design_matrix_at else "Delta" if len(self.axes) > 1 else "Phi"

    @property
    def variable(self) -> str:
        """The name of the term's values in a posterior."""
        return variable_of(self.name)

    @property
    def slope_name(self) -> str:
        """The name of the term's slope in a posterior."""
        return "slope" if self.axes == ("time",) else f"{self.axes[0]}_slope"

    @property
    def design_matrix(self) -> DesignMatrix | None:
        """The design matrix of the term's first layer, if it has one."""
        return self.layers[0].design_matrix if self.layers else None

    def theta_name(self, axis: str) -> Name:
        """The name in a posterior of the parameter θ of the term's precision on an axis."""
        return named("{}_" + self.dependence[axis].label, self.name)
