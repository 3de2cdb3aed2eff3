"""A coefficient that varies over an axis (Gelfand, Kim, Sirmans and Banerjee 2003).

Over time and iid, it is equation 6 of the Apulia study's report.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from mmodels_pymc.citations import Source, cite
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.component import UNITS, MainEffects, NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import IID, AxisStructure, MainEffect
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.of_column import OfColumn
from mmodels_pymc.model.terms.spatial import ICAR
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, LinearPart, Term
from mmodels_pymc.model.terms.temporal import RW1


@documented
@dataclass(frozen=True, repr=False)
class Varying(OfColumn):
    """A covariate whose effect differs between areas, periods or age groups.

    In each outcome, its coefficient is a slope plus a field that sums to zero. `beta` is the mean
    of the outcomes' slopes. The field multiplies the standardised covariate, so σ is the spread in
    the effect of one standard deviation. `fit.effect(column)` gives the whole effect.

    Parameters
    ----------
    column : str
        A column of numbers, in the table or the map. It need not be among the `covariates` too.
    over : {"area", "time", "age"}, default "area"
        The axis along which the coefficient varies.
    structure : {"icar", "rw1", "iid"}, optional
        The field's prior, which is scaled. The default is iCAR over areas, and otherwise RW1.
    {own_sigma}

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Varying("income", over="time", structure="iid")]).terms
    (Varying(column='income', over='time', structure='iid'),)
    """

    kind = "varying"
    _sources = (Source.GELFAND_2003,)
    over: str = "area"
    structure: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.over not in list(UNITS):
            raise unknown("axis", self.over, UNITS)
        super().__post_init__()
        if self.structure not in (None, *self._structures):
            raise InputError(
                f"Over {self.over}, a coefficient's structure is one of "
                f"{listing(self._structures)}, not {self.structure!r}."
            )

    @property
    def _structures(self) -> dict[str, MainEffect]:
        """The priors that the coefficient may have on its axis. The first is the default."""
        smooth = ICAR(scale=True) if self.over == "area" else RW1(scale=True)
        return {smooth.kind: smooth, IID.kind: IID()}

    @property
    def _kind(self) -> str:
        """The name of the prior that the coefficient has."""
        return self.structure or next(iter(self._structures))

    @property
    def _names(self) -> tuple[Name, ...]:
        """The default names, such as `varying[income]` and then `varying[income:time]`."""
        return *super()._names, Name(self.kind, f"{self.column}:{self.over}")

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return a `NamedTerm` that leaves the column's mean slope to the regression.

        It needs two levels of its axis, and under iCAR a map.
        """
        needs_map = self._kind == ICAR.kind
        return NamedTerm(name, self, {self.over: 2}, covariates=(self.column,), needs_map=needs_map)

    def _describe(self) -> str:
        """Return the printed line on which coefficient varies, over what, and with what prior."""
        return f"the coefficient of {self.column} varies over {self.over}: {self._kind}, scaled"

    def _sentence(self) -> str:
        """Return the methods sentence on which coefficient varied, and with what prior."""
        return (
            f"The coefficient of standardised {self.column} varied over {UNITS[self.over]}s"
            f"{cite(*self._sources)}, by a scaled term that summed to zero, with "
            f"{AxisStructure(self._structures[self._kind]).title}."
        )

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return a key of the column, axis and prior. Two terms that share it are confounded."""
        return {(self.kind, self.column.casefold(), self.over, self._kind)}

    def _dimensions(self, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the axis's levels in a mask of cells, less one."""
        return lambda cells: setting.levels(cells, self.over) - 1

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the varying coefficient's prior: a centred field times the standardised column."""
        values, index = self._numbers(setting), setting.places(self.over)
        seen, size = values[setting.data.in_likelihood], index.size
        prior = AxisStructure(self._structures[self._kind]).prior(setting.graph(self.over))

        def design_matrix_at(x: np.ndarray) -> DesignMatrix:
            """Return the design matrix that weights each cell's coefficient by standardised x."""
            return DesignMatrix.of(index[None], (x[None] - seen.mean()) / seen.std())

        layer = Layer(
            name,
            {self.over: prior.precision},
            self._scale(name),
            centred=(self.over,),
            design_matrix=design_matrix_at(values),
        )
        per_unit = sparse.eye_array(size, format="csr") / seen.std()
        linear = LinearPart(self.column, np.ones(size), per_unit)
        return Term(
            name, (self.over,), (layer,), "U", linear=linear, design_matrix_at=design_matrix_at
        )
