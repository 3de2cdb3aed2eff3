"""A coefficient that varies over an axis (Gelfand, Kim, Sirmans and Banerjee 2003).

Over time and iid, it is equation 6 of the Apulia study's report.
"""

from dataclasses import field, replace

import numpy as np
from scipy import sparse

from mmodels_pymc.arguments import one_of
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.terms.component import UNITS, NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import IID
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.of_column import OfColumn
from mmodels_pymc.model.terms.spatial import ICAR
from mmodels_pymc.model.terms.statement import DesignMatrix, LinearPart, Term
from mmodels_pymc.model.terms.temporal import RW1
from mmodels_pymc.values import read_by


class Varying(OfColumn, kw_only=False):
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

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Varying("income", over="time", structure="iid")]).terms
    (Varying(column='income', over='time', structure='iid'),)
    """

    kind = "varying"
    _sources = (Source.GELFAND_2003,)
    over: str = read_by(one_of, default="area", choices=UNITS)
    structure: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._main_effect()  # It refuses a structure that does not suit the axis.

    def _main_effect(self) -> NamedTerm:
        """Return the main effect whose prior the coefficient has along its axis."""
        smooth = (ICAR if self.over == "area" else RW1)(over=self.over, scale=True)
        if self.structure not in (None, smooth.kind, IID.kind):
            raise InputError(
                f"Over {self.over}, a coefficient's structure is one of {smooth.kind}, iid, not "
                f"{self.structure!r}."
            )
        return NamedTerm(IID(over=self.over) if self.structure == IID.kind else smooth)

    def _outline(self, term: NamedTerm) -> None:
        """Add a name such as `varying[income:time]`, what the field needs, and the words for it."""
        super()._outline(term)
        column, axis, main = self.column, self.over, self._main_effect()
        term.default_names += (Name(self.kind, f"{column}:{axis}"),)
        term.fewest, term.needs_map, kind = main.fewest, main.needs_map, main.component.kind
        term.covariates, term.contains = (column,), {(self.kind, column.casefold(), axis, kind)}
        term.lines = [f"the coefficient of {column} varies over {axis}: {kind}, scaled"]
        term.sentences = [
            f"The coefficient of standardised {column} varied over {UNITS[axis]}s"
            f"{cite(*self._sources)}, by a scaled term that summed to zero, with {main.title}."
        ]

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the varying coefficient's prior: a centred field times the standardised column."""
        values, index = self._numbers(setting), setting.places(self.over)
        seen, size = values[setting.data.in_likelihood], index.size

        def matrix_at(x: np.ndarray) -> DesignMatrix:
            """Return the design matrix that weights each cell's coefficient by standardised x."""
            return DesignMatrix.of(index[None], (x[None] - seen.mean()) / seen.std())

        (main,), scale = self._main_effect().statement(setting).layers, term.scale(setting)
        layer = replace(main, name=term.name, scale=scale, design_matrix=matrix_at(values))
        per_unit = sparse.eye_array(size, format="csr") / seen.std()
        linear = LinearPart(self.column, np.ones(size), per_unit)
        return Term.of(layer, linear=linear, design_matrix_at=matrix_at)
