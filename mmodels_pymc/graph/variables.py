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
    """A source of random variables, with the `labels` of their dimensions and the `reports`."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.labels: dict[str, Sequence[Label | float]] = dict(coords_of(design.data))
        self.reports: dict[str, Report] = {}
        self.unobserved: list[str] = []  # The names of the `innovations`.

    def shape(self, dims: Dims) -> tuple[int, ...]:
        """The shape of a variable with some labelled dimensions."""
        return tuple(len(self.labels[dim]) for dim in dims)

    def split(self, dims: Dims, axis: str | None, span: slice) -> tuple[Dims, Dims | None]:
        """Return the dimensions with an axis cut to a span, and with it cut to its other levels.

        If the span leaves no level out, they are `dims` and None.
        """
        labels = self.labels[axis] if axis else []
        if not (others := [*labels[: span.start], *labels[span.stop :]]):
            return dims, None
        inner = "period" if axis == "time" else f"observed_{axis}"
        outer = "empty_period" if axis == "time" else f"empty_{axis}"
        self.labels[inner], self.labels[outer] = labels[span], others
        return (
            tuple(inner if dim == axis else dim for dim in dims),
            tuple(outer if dim == axis else dim for dim in dims),
        )

    def sample(
        self, name: str, distribution: Distribution, dims: Dims = (), fixed_by: str = ""
    ) -> Tensor:
        """Return a new random variable.

        `fixed_by` names any other parameter that a user gives `simulate` in its place.
        """
        raise NotImplementedError

    def innovations(self, name: str, distribution: Distribution, dims: Dims) -> Tensor:
        """Return a random variable on which no count depends, so its posterior is its prior."""
        self.unobserved.append(name)
        return self.sample(name, distribution, dims)

    def custom(self, term: Term) -> Tensor:
        """The values of a user's term, as an array of cells."""
        raise NotImplementedError

    def given(self, matrix: Matrix) -> Tensor | None:
        """Return the value at which the user has fixed a term's M, or None."""
        return None

    def report(self, name: str, value: Tensor, dims: Dims, role: Role) -> None:
        """Record a quantity of the posterior, which is in the design's unit and order."""
        if role.has_unit and self.design.unit != 1:
            value = value * self.design.unit
        self.reports[str(name)] = Report(
            self.design.restore(value, dims), tuple(map(str, dims)), role
        )

    def report_cells(self, name: str, cells: Tensor, axes: Sequence[str], role: Role) -> None:
        """Record an array of cells that varies along some axes, in the data's layout."""
        dims = tuple(dim for dim in coords_of(self.design.data) if dim in axes)
        self.report(name, self.design.margin(cells, dims), dims, role)
