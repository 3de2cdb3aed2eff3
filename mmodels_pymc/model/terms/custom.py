"""A term that the user writes in PyMC."""

from collections.abc import Callable
from dataclasses import field

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.terms.component import Component, NamedTerm, Setting
from mmodels_pymc.model.terms.names import identifier
from mmodels_pymc.model.terms.statement import Term
from mmodels_pymc.values import read_by


class Custom(Component, kw_only=False):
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
    name: str = read_by(identifier, taken=())  # The graph checks it against the names in use.
    function: Callable[[Grid], Tensor] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.function is not None and not callable(self.function):
            raise InputError(f"The term {self.name!r} needs a function, not {self.function!r}.")

    def _outline(self, term: NamedTerm) -> None:
        """Mark the term as the user's own code, which the user must describe in a paper."""
        term.is_code, term.lines = True, ["your own term"]
        placeholder = "[describe it and its priors here]"
        term.sentences = [f"The term {self.name} was our own PyMC code {placeholder}."]

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return a `Term` that holds the user's function. Refuse if the function is absent."""
        if self.function is None:
            raise InputError(
                f"The code of the term {self.name!r} is not here: a saved fit, a TOML file or a "
                f"study holds only its name. Write the model in Python, with "
                f"terms=[Custom({self.name!r}, function)]."
            )
        return Term(term.name, (), function=self.function)
