"""A family as a user writes it: options, which make a `Likelihood`."""

from dataclasses import dataclass
from typing import ClassVar

from mmodels_pymc.model.families.likelihood import Likelihood
from mmodels_pymc.values import Value


@dataclass(frozen=True, repr=False)
class Family(Value):
    """The options of a distribution of the observations. `formula` is how a model prints it."""

    formula: ClassVar[str]

    def _likelihood(self) -> Likelihood:
        """The distribution under these options."""
        raise NotImplementedError


def likelihood_of(family: Family) -> Likelihood:
    """The distribution of the observations under a family's options."""
    return family._likelihood()
