"""What the equations are written against: a source of random variables, and a place for results.

A graph supplies symbols, and the simulator supplies numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.labels import Label
from mmodels_pymc.graph.distributions import Distribution
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.terms.statement import Matrix, Term

type Dims = tuple[str, ...]


@dataclass(frozen=True)
class Report:
    """A quantity of the posterior, with its outcomes in the data's order."""

    value: Tensor
    dims: Dims
    role: Role


class Variables:
    """Subclasses say where the random variables come from."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.labels: dict[str, Sequence[Label]] = dict(coords_of(design.data))
        self.labels["period"] = design.data.periods[design.span]
        self.reports: dict[str, Report] = {}

    def shape(self, dims: Dims) -> tuple[int, ...]:
        """The shape of a variable with some labelled dimensions."""
        return tuple(len(self.labels[dim]) for dim in dims)

    def spanned(self, dims: Dims) -> Dims:
        """The same dimensions, with time limited to the periods of the span."""
        is_whole = len(self.labels["period"]) == len(self.labels["time"])
        return tuple("period" if dim == "time" and not is_whole else dim for dim in dims)

    def sample(self, name: str, distribution: Distribution, dims: Dims = ()) -> Tensor:
        """A random variable."""
        raise NotImplementedError

    def innovations(self, name: str, distribution: Distribution, dims: Dims) -> Tensor:
        """A random variable on which no count depends, so that its posterior is its prior."""
        return self.sample(name, distribution, dims)

    def custom(self, term: Term) -> Tensor:
        """The values of a user's term, as an array of cells."""
        raise NotImplementedError

    def given(self, matrix: Matrix) -> Tensor | None:
        """M, if it is fixed at a value."""
        return None

    def report(self, name: str, value: Tensor, dims: Dims, role: Role) -> None:
        """Record a quantity."""
        self.reports[name] = Report(self.design.restore(value, dims), dims, role)

    def report_cells(self, name: str, cells: Tensor, axes: Sequence[str], role: Role) -> None:
        """Record an array of cells that varies along some axes, in the data's layout."""
        dims = tuple(dim for dim in coords_of(self.design.data) if dim in axes)
        self.report(name, self.design.margin(cells, dims), dims, role)
