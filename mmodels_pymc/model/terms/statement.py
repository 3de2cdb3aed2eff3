"""What a term is, once it has data: Gaussian layers on named axes. Later stages know only this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from mmodels_pymc.data.labels import Label
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.loading import Loading
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.priors.scalar import PC, Prior

if TYPE_CHECKING:
    from collections.abc import Callable

    from mmodels_pymc.arrays import Tensor
    from mmodels_pymc.data.grid import Grid


def named(template: str, name: str) -> str:
    """A name made from a term's: "{}_rho" and "ar1[age]" make "ar1_rho[age]"."""
    stem, bracket, rest = name.partition("[")
    return template.format(stem) + bracket + rest


@dataclass(frozen=True, eq=False)
class Field:
    """The prior of a column along one axis: a precision, and any iid `unstructured` half."""

    precision: Precision
    unstructured: Precision | None = None
    dependence: Dependence | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Matrix:
    """M, with `rank` rows and a column for each outcome."""

    name: str
    prior: Effects
    rank: int


@dataclass(frozen=True)
class Sigma:
    """A standard deviation for each outcome, or one `shared` by all."""

    name: str
    prior: Prior | PC
    shared: bool


@dataclass(frozen=True, eq=False)
class Layer:
    """Independent Gaussian columns, whose precision is the Kronecker product of their `sides`.

    A column has no part in the unpenalised directions of any side.

    Attributes
    ----------
    sides : dict
        A precision for each axis.
    scale : Matrix, Sigma or None
        What carries the columns to the outcomes. With None they are flat.
    centred : tuple of str
        The axes over which, taken together, the mean is subtracted.
    trend : str, optional
        An axis whose centred position multiplies the layer, which then holds slopes.
    loading : Loading, optional
        How the values of a layer with one side reach the cells. Without it, the sides are axes of
        the cells, and the values are repeated along the others.
    basis : (n, n), optional
        What multiplies the values before the loading does.
    """

    name: str
    sides: Mapping[str, Precision]
    scale: Matrix | Sigma | None
    centred: tuple[str, ...] = ()
    trend: str | None = None
    loading: Loading | None = None
    basis: np.ndarray | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes along which the layer varies."""
        return (*([self.trend] if self.trend else []), *self.sides)

    @property
    def zero_sums(self) -> list[tuple[str, ...]]:
        """Each group of axes over which the layer sums to zero."""
        groups = [(axis,) for axis, side in self.sides.items() if side.order]
        return list(dict.fromkeys([*groups, *filter(None, [self.centred])]))

    @property
    def loses_its_mean(self) -> bool:
        """Whether centring changes it. An intrinsic prior sums to zero already."""
        return bool(self.centred) and not any(self.sides[axis].order for axis in self.centred)

    def dims(self, column: str = "outcome") -> tuple[str, ...]:
        """The layout of its values, which keeps the last side contiguous."""
        *others, last = self.sides
        return (*others, column, last)


@dataclass(frozen=True, eq=False)
class LinearPart:
    """How a term joins its column's coefficient β: its effect is lever·β + matrix·values.

    Its rows are at the column's values `at`, or without them are those of the term.
    """

    column: str
    lever: np.ndarray
    matrix: sparse.csr_array
    at: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Term:
    """A named part of the predictor: the sum of some layers, a linear trend, or a user's code.

    Attributes
    ----------
    symbol : str
        The papers' name for its Gaussian columns.
    dependence : dict
        The parameter θ of the precisions on each axis that has one.
    slope : Prior, optional
        The prior of each outcome's slope along the term's one axis.
    labels, key
        For an axis that the cells lack: its labels, and what a table calls it.
    """

    name: str
    axes: tuple[str, ...]
    layers: tuple[Layer, ...] = ()
    symbol: str = "Phi"
    dependence: Mapping[str, Dependence] = field(default_factory=dict)
    slope: Prior | None = None
    function: "Callable[[Grid], Tensor] | None" = None
    notes: tuple[str, ...] = ()
    labels: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    key: str | None = None
    linear: LinearPart | None = None

    @property
    def variable(self) -> str:
        """What a posterior calls its values."""
        return variable_of(self.name)

    @property
    def slope_name(self) -> str:
        """What a posterior calls its slope."""
        return "slope" if self.axes == ("time",) else f"{self.axes[0]}_slope"

    @property
    def loading(self) -> Loading | None:
        """That of its layer, if it has one."""
        return self.layers[0].loading if self.layers else None


def variable_of(name: str) -> str:
    """What a posterior calls a term's values, which cannot have the name of an axis."""
    return f"{name}_term" if name == "age" else name
