"""A family as a user writes it: options, which make a `Likelihood`."""

from typing import ClassVar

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


def likelihood_of(family: Family) -> Likelihood:
    """The distribution of the observations under a family's options."""
    return family._likelihood()
