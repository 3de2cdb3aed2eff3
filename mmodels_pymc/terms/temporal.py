"""Linear trends and random walks. R is a walk's structure (Rue and Held 2005, section 3.4)."""

from dataclasses import dataclass, field

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError
from mmodels_pymc.priors.scalar import FLAT, Prior, coefficient_prior
from mmodels_pymc.structure.matrices import random_walk
from mmodels_pymc.structure.precision import Precision
from mmodels_pymc.terms.main_effect import Intrinsic
from mmodels_pymc.terms.statement import Field
from mmodels_pymc.values import Value


def _walk(size: int, steps: tuple[int, ...], scale: bool) -> Field:
    """The walk x[t] = steps[0]·x[t − 1] + steps[1]·x[t − 2] + … + noise."""
    structure = random_walk(size, len(steps), scale)
    sd = structure.diagonal[0] ** -0.5
    return Field(Precision((structure,), recursion=lambda theta: (steps, sd)))


@dataclass(frozen=True, repr=False, kw_only=True)
class Linear(Value):
    """A slope per outcome, on t centred and counted in periods. `slope` is its prior."""

    kind = "linear"
    slope: Prior = FLAT

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("slope", coefficient_prior(self.slope, "the slope") or FLAT)
        if self.slope.on:
            raise InputError(
                f"The prior of a slope is per period, so on={self.slope.on!r} does not apply. "
                "Leave it out."
            )


@dataclass(frozen=True, repr=False, kw_only=True)
class RW1(Intrinsic):
    """A first-order random walk. Options: effects, sigma, rank, scale."""

    kind = "rw1"
    formula = "RW1, columns ~ N(0, R⁺)"
    _by_default: bool = field(default=False, repr=False, compare=False)

    def _field(self, graph: Neighbours) -> Field:
        return _walk(graph.size, (1,), self.scale)


@dataclass(frozen=True, repr=False, kw_only=True)
class RW2(Intrinsic, Linear):
    """A second-order random walk about a linear trend. Options: those of RW1, and slope."""

    kind = "rw2"
    formula = "RW2, columns ~ N(0, R⁺)"
    _unpenalised = 2

    def _field(self, graph: Neighbours) -> Field:
        return _walk(graph.size, (2, -1), self.scale)
