"""Symbols for the random variables, before it is settled how each is sampled."""

from dataclasses import dataclass

import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.custom import add_custom
from mmodels_pymc.graph.distributions import Distribution
from mmodels_pymc.graph.variables import Dims, Report, Variables
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.terms.names import name_clash
from mmodels_pymc.model.terms.statement import Term


@dataclass(frozen=True)
class Site:
    """A random variable of the equations. `value` is its placeholder."""

    value: Tensor
    distribution: Distribution
    dims: Dims

    def log_density(self) -> Tensor:
        """Return the log-density of the variable's prior, summed over its elements."""
        return pt.sum(self.distribution.log_density(self.value, *self.distribution.parameters))


class Placeholders(Variables):
    """Records the random variables as `sites`, and those of a user's terms as `own`."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.sites: dict[str, Site] = {}
        self.unobserved: list[str] = []
        self.own: dict[str, Report] = {}

    def sample(
        self, name: str, distribution: Distribution, dims: Dims = (), fixed_by: str = ""
    ) -> Tensor:
        if name in self.sites:
            raise name_clash(name)
        value = pt.tensor(str(name), dtype="float64", shape=self.shape(dims))
        self.sites[str(name)] = Site(value, distribution, tuple(map(str, dims)))
        return value

    def innovations(self, name: str, distribution: Distribution, dims: Dims) -> Tensor:
        self.unobserved.append(name)
        return self.sample(name, distribution, dims)

    def report(self, name: str, value: Tensor, dims: Dims, role: Role) -> None:
        if name in self.reports or name in self.labels:
            raise name_clash(name)
        super().report(name, value, dims, role)

    def custom(self, term: Term) -> Tensor:
        return add_custom(self, term, self.own)
