"""A bent covariate: the cubic P-spline of Eilers and Marx (1996), with a second-order penalty."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.linalg.matrices import polynomials, random_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.component import Extent, NamedTerm, Setting, distinct
from mmodels_pymc.model.terms.names import named
from mmodels_pymc.model.terms.of_column import OfColumn
from mmodels_pymc.model.terms.statement import (
    DesignMatrix,
    Layer,
    LinearPart,
    Term,
    compact,
    sparse_rows,
)
from mmodels_pymc.values import read_by

_DEGREE = 3
_MOST_ROWS = 100  # of its table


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

    Examples
    --------
    {with_covariate}
    >>> model = mm.Model(terms=[mm.Smooth("size", segments=10)])
    >>> model.resolve(data).covariates.names  # the straight part of the curve
    ('size',)
    """

    kind = "smooth"
    _sources = (Source.EILERS_1996,)
    segments: int = read_by(whole, default=20, least=1)

    def _outline(self, term: NamedTerm) -> None:
        """Add the words for the P-spline, and that the regression has its linear effect."""
        super()._outline(term)
        term.covariates = (self.column,)
        term.lines = [f"cubic P-spline of {self.column} on {self.segments} segments, scaled"]
        term.sentences = [
            f"The effect of {self.column} departed from a line by a scaled cubic P-spline"
            f"{cite(*self._sources)} on {counted(self.segments, 'segment')}, with a second-order "
            "penalty."
        ]

    def _dimensions(self, term: NamedTerm, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the spline's penalised dimensions in a mask of cells.

        That is the lesser of the numbers of distinct values and of B-splines, less 2 for the line.
        """
        values = self._numbers(setting)
        return lambda cells: min(distinct(values, cells), self.segments + _DEGREE) - 2

    def _claims(self, term: NamedTerm, setting: Setting) -> set[Hashable]:
        """Return a key for the column's values. Two smooths of the same values are confounded."""
        return {(self.kind, self._numbers(setting).tobytes())}

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term unchanged, or refuse a column with two values."""
        if extent.observed < 1:
            raise InputError(
                f"{self.column!r} has two values, so {term.name} cannot be told from a straight "
                "line. List it in covariates instead."
            )
        return self

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the P-spline as a `Term`: cubic B-splines with an RW2 prior on the coefficients.

        The curve has no mean or slope over the counts, and is scaled so that the geometric mean of
        its variances is σ².
        """
        values, dim = self._numbers(setting), str(named("spline", term.name))
        seen, number = np.unique(values[setting.data.in_likelihood], return_counts=True)
        grid = seen if len(seen) <= _MOST_ROWS else np.linspace(seen[0], seen[-1], _MOST_ROWS)
        size, share = self.segments + _DEGREE, number / number.sum()
        splines = partial(b_splines, seen[0], seen[-1], self.segments)
        at_seen, at_grid = (
            sparse_rows(*splines(x), x.shape, np.arange(len(x)), size) for x in (seen, grid)
        )
        # A line in the coefficients is a line in the covariate, so it can be taken out of them.
        line = polynomials(size, 2)
        weighted = (at_seen @ line).T * share
        basis = np.eye(size) - line @ np.linalg.solve(weighted @ at_seen @ line, weighted @ at_seen)
        walk = random_walk(size, 2, scale=False)
        covariance = basis @ np.linalg.pinv(walk.dense(), hermitian=True) @ basis.T
        typical = np.exp(share @ np.log(at_seen.multiply(at_seen @ covariance).sum(axis=1)))

        def matrix_at(x: np.ndarray) -> DesignMatrix:
            """Return the design matrix of the B-splines at the covariate's values x."""
            return DesignMatrix.of(*splines(compact(x[None])[0]))

        factors = {dim: Precision((replace(walk, local=walk.local * typical),))}
        scale = term.scale(setting)
        return Term.of(
            Layer(term.name, factors, scale, design_matrix=matrix_at(values), basis=basis),
            labels={dim: range(size)},
            key=self.column,
            linear=LinearPart(self.column, grid - share @ seen, at_grid, grid),
            design_matrix_at=matrix_at,
        )


def b_splines(
    lower: float, upper: float, segments: int, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the four cubic B-splines that are not zero at each x, and their values.

    The knots cut (lower, upper) into equal segments. Beyond them, a spline is a straight line.
    """
    from scipy.interpolate import BSpline

    place = (x - lower) / (upper - lower) * segments
    inside = np.nan_to_num(place).clip(0, segments)
    first = np.minimum(inside.astype(int), segments - 1)
    four = BSpline(np.arange(-_DEGREE, _DEGREE + 2.0), np.eye(_DEGREE + 1), _DEGREE)
    values = four(inside - first) + four(inside - first, nu=1) * (place - inside)[..., None]
    return np.add.outer(np.arange(_DEGREE + 1), first), np.moveaxis(values, -1, 0)
