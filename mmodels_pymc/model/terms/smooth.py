"""A bent covariate: the cubic P-spline of Eilers and Marx (1996), with a second-order penalty."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.linalg.matrices import polynomials, random_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.component import MainEffects, NamedTerm, Setting
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.of_column import OfColumn
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, LinearPart, Term, compact

_DEGREE = 3
_MOST_ROWS = 100  # of its table


@documented
@dataclass(frozen=True, repr=False)
class Smooth(OfColumn):
    """A smooth curve in a covariate, for an effect that may bend or level off.

    Each outcome's curve is a slope of its own plus a cubic P-spline. The covariate's coefficient,
    `beta`, is the mean of those slopes. The spline has no mean and no linear trend over the cells
    with counts, and σ is its typical size. Beyond the values of those cells, the curve goes on as a
    straight line. `fit.effect(column)` gives the whole curve.

    Parameters
    ----------
    column : str
        A column of numbers, in the table or the map. It need not be among the `covariates` too.
    {own_sigma}
    segments : int, default 20
        The equal parts into which the knots cut the covariate's range.

    References
    ----------
    {sources}

    Examples
    --------
    {with_covariate}
    >>> model = mm.Model(terms=[mm.Smooth("size", segments=10)])
    >>> model.resolve(data).covariates.names  # the straight part of the curve
    ('size',)
    """

    kind = "smooth"
    _sources = (Source.EILERS_1996,)
    segments: int = field(default=20, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("segments", whole(self.segments, "segments", least=1))

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return a `NamedTerm` that leaves the column's linear effect to the regression."""
        return NamedTerm(name, self, covariates=(self.column,))

    def _describe(self) -> str:
        """Return the printed line on the P-spline: its column and its number of segments."""
        return f"cubic P-spline of {self.column} on {self.segments} segments, scaled"

    def _sentence(self) -> str:
        """Return the methods sentence on the P-spline, its segments and its penalty."""
        return (
            f"The effect of {self.column} departed from a line by a scaled cubic P-spline"
            f"{cite(*self._sources)} on {counted(self.segments, 'segment')}, with a second-order "
            "penalty."
        )

    def _dimensions(self, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the spline's penalised dimensions in a mask of cells.

        That is the lesser of the numbers of distinct values and of B-splines, less 2 for the line.
        """
        values = self._numbers(setting)
        return lambda cells: min(len(np.unique(values[cells])), self.segments + _DEGREE) - 2

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return a key for the column's values. Two smooths of the same values are confounded."""
        return {(self.kind, self._numbers(setting).tobytes())}

    def _resolved(self, name: Name, setting: Setting) -> "Smooth":
        """Return the term unchanged, or refuse a column with two values or an improper σ."""
        if self._dimensions(setting)(setting.data.in_likelihood) < 1:
            raise InputError(
                f"{self.column!r} has two values, so {name} cannot be told from a straight line. "
                "List it in covariates instead."
            )
        return super()._resolved(name, setting)

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the P-spline as a `Term`: cubic B-splines with an RW2 prior on the coefficients.

        The curve has no mean or slope over the counts, and is scaled so that the geometric mean of
        its variances is σ².
        """
        values, dim = self._numbers(setting), str(named("spline", name))
        seen, number = np.unique(values[setting.data.in_likelihood], return_counts=True)
        splines = _Splines(seen[0], seen[-1], self.segments)
        at_seen, share = splines.matrix(seen), number / number.sum()
        # A line in the coefficients is a line in the covariate, so it can be taken out of them.
        line = polynomials(splines.size, 2)
        weighted = (at_seen @ line).T * share
        basis = np.eye(splines.size) - line @ np.linalg.solve(
            weighted @ at_seen @ line, weighted @ at_seen
        )
        walk = random_walk(splines.size, 2, scale=False)
        covariance = basis @ np.linalg.pinv(walk.dense(), hermitian=True) @ basis.T
        typical = np.exp(share @ np.log(at_seen.multiply(at_seen @ covariance).sum(axis=1)))

        def design_matrix_at(x: np.ndarray) -> DesignMatrix:
            """Return the design matrix of the B-splines at the covariate's values x."""
            return DesignMatrix.of(*splines.local(compact(x[None])[0]))

        layer = Layer(
            name,
            {dim: Precision((replace(walk, local=walk.local * typical),))},
            self._scale(name),
            design_matrix=design_matrix_at(values),
            basis=basis,
        )
        grid = seen if len(seen) <= _MOST_ROWS else np.linspace(seen[0], seen[-1], _MOST_ROWS)
        linear = LinearPart(self.column, grid - share @ seen, splines.matrix(grid), grid)
        labels = {dim: range(splines.size)}
        return Term(
            name,
            (dim,),
            (layer,),
            "U",
            labels=labels,
            key=self.column,
            linear=linear,
            design_matrix_at=design_matrix_at,
        )


@dataclass(frozen=True)
class _Splines:
    """Cubic B-splines on equal segments, continued beyond the ends as straight lines."""

    lower: float
    upper: float
    segments: int

    @property
    def size(self) -> int:
        """The number of splines."""
        return self.segments + _DEGREE

    def local(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the four splines that are not zero at each x, and their values."""
        from scipy.interpolate import BSpline

        place = (x - self.lower) / (self.upper - self.lower) * self.segments
        inside = np.nan_to_num(place).clip(0, self.segments)
        first = np.minimum(inside.astype(int), self.segments - 1)
        four = BSpline(np.arange(-_DEGREE, _DEGREE + 2.0), np.eye(_DEGREE + 1), _DEGREE)
        values = four(inside - first) + four(inside - first, nu=1) * (place - inside)[..., None]
        return np.add.outer(np.arange(_DEGREE + 1), first), np.moveaxis(values, -1, 0)

    def matrix(self, x: np.ndarray) -> sparse.csr_array:
        """Each spline at each x, (len(x), size)."""
        index, values = self.local(x)
        rows = np.broadcast_to(np.arange(len(x)), index.shape)
        return sparse.csr_array(
            (values.ravel(), (rows.ravel(), index.ravel())), (len(x), self.size)
        )
