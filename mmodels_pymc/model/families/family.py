"""A family as a user writes it: options, which make a `Likelihood`."""

from typing import ClassVar

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.model.families.likelihood import Likelihood
from mmodels_pymc.values import Value


class Family(Value):
    """The options of a distribution of the observations."""

    _distribution: ClassVar[type[Likelihood]]

    @property
    def formula(self) -> str:
        """The distribution of an observation, as a model prints it.

        Returns
        -------
        str
            In it, μ is the mean of the recorded count, over any structural zeros too.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.ZeroInflated().formula
        '0 with probability π, else Poisson(λ); μ = (1 − π)·λ'
        """
        return self._likelihood().formula

    def _likelihood(self) -> Likelihood:
        """The distribution under these options."""
        return self._distribution()

    @property
    def _unit(self) -> float:
        """What the sizes of the default priors are multiplied by."""
        return 1.0

    def _resolved(self, data: Grid, notes: list[str]) -> "Family":
        """Return the family with the defaults that depend on the data filled in."""
        return self


def likelihood_of(family: Family) -> Likelihood:
    """The distribution of the observations under a family's options."""
    return family._likelihood()


def unit_of(family: Family) -> float:
    """What the sizes of the default priors are multiplied by: 1, or the sd of some values."""
    return family._unit


def resolved_on(family: Family, data: Grid, notes: list[str]) -> Family:
    """The family with the defaults that depend on the data filled in."""
    return family._resolved(data, notes)
