"""What a term is, once it has data: Gaussian layers on named axes. Later stages know only this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.priors.dependence import Dependence
from mmodels_pymc.priors.effects import Effects
from mmodels_pymc.priors.scalar import PC, Prior
from mmodels_pymc.structure.precision import Precision

if TYPE_CHECKING:
    from collections.abc import Callable

    from mmodels_pymc.arrays import Tensor
    from mmodels_pymc.data.dataset import Data

type Graphs = Mapping[str, Neighbours]  # For each axis. That of a series has only a size.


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
    """

    name: str
    sides: Mapping[str, Precision]
    scale: Matrix | Sigma | None
    centred: tuple[str, ...] = ()
    trend: str | None = None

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
    """

    name: str
    axes: tuple[str, ...]
    layers: tuple[Layer, ...] = ()
    symbol: str = "Phi"
    dependence: Mapping[str, Dependence] = field(default_factory=dict)
    slope: Prior | None = None
    function: "Callable[[Data], Tensor] | None" = None
    notes: tuple[str, ...] = ()
