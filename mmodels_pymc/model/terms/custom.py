"""A term that the user writes in PyMC."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.component import Component, MainEffects, NamedTerm, Setting
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import Term


@dataclass(frozen=True, repr=False)
class Custom(Component):
    """Your own PyMC code, as one more term of the predictor.

    A saved fit holds the term's name and draws, and no code. Loaded, it gives its tables, but its
    model cannot be built, simulated from or fitted again.

    Parameters
    ----------
    name : str
        The term's values are `fit.tree["posterior"][name]`. If one of your variables has that name,
        they are under the name followed by `_term`.
    function : callable
        Called with the `Data`, inside the `pm.Model`. It may make any continuous variables, which
        appear in the summary under their own names. It returns a tensor that broadcasts against
        (area, time, outcome), or with ages (area, time, age, outcome).

    Examples
    --------
    A jump in every area's risk from 2020 on:

    >>> import numpy as np
    >>> import pymc as pm
    >>> import mmodels_pymc as mm
    >>> def step(data):
    ...     return pm.Normal("jump", 0, 0.5) * (np.array(data.periods) >= 2020)[:, None]
    >>> model = mm.Model(terms=[mm.Custom("step", step)])
    >>> "jump" in model.build(mm.datasets.simulated(), literal=True).named_vars
    True
    """

    kind = "custom"
    name: str
    function: Callable[[Grid], Tensor] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.isidentifier():
            raise InputError(
                f"A custom term's name must be letters, digits and underscores, not {self.name!r}."
            )
        if self.function is not None and not callable(self.function):
            raise InputError(f"The term {self.name!r} needs a function, not {self.function!r}.")

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return the term as a `NamedTerm` that is marked as the user's own code."""
        return NamedTerm(name, self, is_code=True)

    def _facts(self, effects: Effects) -> list[str]:
        """Return the term's one line in a printed model, which says that it is the user's own."""
        return ["your own term"]

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return a placeholder for the methods paragraph, where the user describes the term."""
        return [f"The term {name} was our own PyMC code [describe it and its priors here]."]

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return a `Term` that holds the user's function. Refuse if the function is absent."""
        if self.function is None:
            raise InputError(
                f"The code of the term {self.name!r} is not here: a saved fit, a TOML file or a "
                f"study holds only its name. Write the model in Python, with "
                f"terms=[Custom({self.name!r}, function)]."
            )
        return Term(name, (), function=self.function)
