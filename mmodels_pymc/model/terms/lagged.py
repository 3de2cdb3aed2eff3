"""A covariate that acts over several periods: the distributed-lag non-linear model.

    η[t] gains Σₗ f(x[t − l], l),    f(x, l) = Σⱼₖ θ[j,k]·Bⱼ(x)·Cₖ(l)

for B-splines B in the value and C in the lag (Gasparrini, Armstrong and Kenward 2010). With few
lags, C is the identity. The coefficients have the prior precision (P_value ⊗ P_lag) / σ².
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from mmodels_pymc.arguments import number, whole
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.lags import lag_name, lagged
from mmodels_pymc.errors import InputError, counted, in_series
from mmodels_pymc.linalg.matrices import Structure, differencing
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.component import Extent, NamedTerm, Setting
from mmodels_pymc.model.terms.names import named
from mmodels_pymc.model.terms.of_column import OfColumn
from mmodels_pymc.model.terms.smooth import b_splines
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Surface, Term, compact
from mmodels_pymc.values import options_of, read_by

_LAG_SPLINES, _LAG_RHO = 9, 0.7  # At most so many, with this correlation between neighbours.
_LONGEST_WITHOUT_SPLINES = 12


def _read_lags(value: object, name: str) -> int | tuple[int, ...]:
    """Read the longest lag, or a list of different lags."""
    if not isinstance(value, list | tuple | range | np.ndarray):
        return whole(value, name, least=1)
    lags = sorted(whole(lag, f"Each of {name}", least=0) for lag in value)
    if not lags or len(set(lags)) < len(lags):
        raise InputError(f"{name} must list each lag once, as [1, 2] does, and not {value!r}.")
    return tuple(lags)


class Lagged(OfColumn, kw_only=False):
    """A covariate whose effect is spread over later periods, as that of heat or rain is.

    Each outcome has a smooth surface in the covariate's value and the lag: a penalised tensor
    spline. `fit.effect("temperature")` gives the curve summed over the lags, and
    `fit.effect("temperature:lag")` the surface. Rows without counts may supply the first lags, and
    counts that lack theirs are left out, with a note.

    Parameters
    ----------
    column : str
        A column of numbers. Leave it out of the `covariates`, since the term has lag 0.
    lags : int or list of int
        The longest lag, in periods, so that 21 stands for 0 to 21. A list gives each of its lags a
        plain coefficient instead, such as `beta[rain:lag 1]`, with the prior of the covariates.
    linear : bool, default False
        Make the effect straight in the value. It is still smooth in the lag.
    reference : float, optional
        The value against which `effect` sets the others. By default it is the lowest point of the
        posterior mean curve, or for a straight effect the column's mean. It changes no draw.
    segments : int, default 8
        The equal parts into which the knots cut the covariate's range.
    {own_sigma}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Lagged("temperature", lags=21), mm.Lagged("rain", lags=[1, 2])]).terms
    (Lagged(column='temperature', lags=21), Lagged(column='rain', lags=(1, 2)))
    """

    kind = "lagged"
    _sources = (Source.GASPARRINI_2010,)
    lags: int | tuple[int, ...] = read_by(_read_lags)
    linear: bool = field(default=False, kw_only=True)
    reference: float | None = read_by(number, default=None, kw_only=True)
    segments: int = read_by(whole, default=8, kw_only=True, least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = options_of(self).keys()
        if not isinstance(self.lags, int) and given & {"sigma", "shared_sigma", "segments"}:
            raise InputError(
                "A list of lags has plain coefficients, with no spline and no σ. Leave out sigma, "
                "shared_sigma and segments, or give the longest lag in place of the list."
            )
        if self.linear and "segments" in given:
            raise InputError("A linear effect has no segments. Leave out one of the two options.")

    def _outline(self, term: NamedTerm) -> None:
        """Add the column and its lags, the covariates that a list of lags makes, and the words."""
        super()._outline(term)
        column, lags, term.lagged = self.column, self.lags, self.column
        if not isinstance(lags, int):
            term.lags, term.scale_priors = lags, ()
            term.covariates = tuple(lag_name(column, lag) for lag in lags)
            listed = f"lag{'s' if lags[1:] else ''} {in_series(map(str, lags))}"
            term.sentences = [f"The regression had {column} at {listed}, counted in periods."]
            return
        term.lags = tuple(range(lags + 1))
        shape = f"a cubic P-spline on {counted(self.segments, 'segment')}"
        shape = "a line" if self.linear else shape
        has_splines = lags > _LONGEST_WITHOUT_SPLINES
        in_lag = "cubic B-splines in √(1 + lag)" if has_splines else "a coefficient for each lag"
        term.lines = [
            f"Σ f({column}[t − l], l) over l = 0, …, {lags}",
            f"f: {shape} × {in_lag}",
        ]
        term.sentences = [
            f"The effect of {column} was distributed over lags of 0 to {counted(lags, 'period')}"
            f"{cite(*self._sources)}. It was the scaled tensor product of {shape} in the value, "
            f"and {in_lag}. Along the lag its coefficients were an AR(1) with "
            f"ρ = {_LAG_RHO}, whose variance fell linearly towards zero."
        ]

    def _windows(self, term: NamedTerm, data: Grid) -> np.ndarray:
        """Return the column at each lag of each count, as (lags, counts)."""
        return lagged(data, covariate_values(data, self.column), term.lags)[:, data.in_likelihood]

    def _dimensions(self, term: NamedTerm, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the dimensions in the lag that a mask of cells informs."""
        return lambda cells: min(int(cells.sum()) - 1, len(term.lags), _LAG_SPLINES)

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term unchanged, or refuse a column whose lags or bend cannot be identified."""
        if term.covariates:  # The regression refuses those that are collinear.
            return self
        windows = self._windows(term, setting.data)
        sizes = np.linalg.svd(windows - windows.mean(axis=1, keepdims=True), compute_uv=False)
        if np.sum(sizes > 1e-8 * np.linalg.norm(windows)) < min(len(windows), _LAG_SPLINES):
            raise InputError(
                f"The lags of {self.column!r} are collinear over the counts, so their effects "
                "cannot be told apart: it is constant in time, a straight line or an exact cycle, "
                "or the counts are too few. List it in covariates, or take fewer lags."
            )
        if not self.linear and len(np.unique(windows)) == 2:
            raise InputError(
                f"{self.column!r} has two values, so its curve cannot be told from a line. "
                "Give the lagged term linear=True."
            )
        return self

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the surface's prior, with the cross-basis as its design matrix.

        That matrix has the entries Σₗ Bⱼ(x[t − l])·Cₖ(l), less their mean over the counts. A list
        of lags has only the `surface`, whose coefficients are in the regression.
        """
        data, used = setting.data, setting.data.in_likelihood
        seen, reference = self._windows(term, data).ravel(), self.reference
        is_straight = self.linear or bool(term.covariates)
        if reference is None and is_straight:
            reference = float(np.nanmean(covariate_values(data, self.column)))
        surface = partial(Surface, self.column, term.lags, np.unique(seen), reference)
        if term.covariates:
            plain = surface(lambda x: x[..., None], np.eye(len(term.lags)))
            return Term(term.name, (), key=self.column, surface=plain)
        in_value = _line(seen) if is_straight else _p_spline(seen, self.segments)
        in_lag = _lag_basis(max(term.lags))
        by_lag = in_lag.basis(np.array(term.lags))

        def cross_basis(x: np.ndarray) -> np.ndarray:
            """Return Σₗ Bⱼ(x[t − l])·Cₖ(l) for a column x, as (j·k, *cells)."""
            splines = np.moveaxis(in_value.basis(compact(x[None])[0]), -1, 0)
            return np.concatenate(
                [np.tensordot(by_lag.T, lagged(data, own, term.lags), 1) for own in splines]
            )

        fitted = cross_basis(covariate_values(data, self.column))
        means = np.mean(np.broadcast_to(fitted, (len(fitted), *used.shape))[:, used], axis=1)
        stacked = -1, *[1] * used.ndim

        def centred(weight: np.ndarray) -> DesignMatrix:
            """Return the design matrix in which every cell takes all the coefficients."""
            return DesignMatrix(
                np.arange(len(means)).reshape(stacked), weight - means.reshape(stacked)
            )

        dim = str(named("spline", term.name))
        penalty = Structure(sparse.csr_array(np.kron(in_value.precision, in_lag.precision)))
        factors, scale = {dim: Precision((penalty,))}, term.scale(setting)
        return Term.of(
            Layer(term.name, factors, scale, design_matrix=centred(fitted)),
            labels={dim: range(len(means))},
            key=self.column,
            surface=surface(in_value.basis, by_lag),
            design_matrix_at=lambda x: centred(cross_basis(x)),
        )


@dataclass(frozen=True)
class _MarginalBasis:
    """One axis of the surface: a basis (..., n) at any array, and its coefficients' precision."""

    basis: Callable[[np.ndarray], np.ndarray]
    precision: np.ndarray


def _splines(lower: float, upper: float, segments: int, x: np.ndarray) -> np.ndarray:
    """Return all the cubic B-splines on equal segments at x, as (..., segments + 3)."""
    index, weight = b_splines(lower, upper, segments, x)
    return np.sum(weight[..., None] * np.eye(segments + 3)[index], axis=0)


def _line(seen: np.ndarray) -> _MarginalBasis:
    """Return the standardised value, with a slope of variance 1."""
    return _MarginalBasis(lambda x: (x[..., None] - seen.mean()) / seen.std(), np.eye(1))


def _p_spline(seen: np.ndarray, segments: int) -> _MarginalBasis:
    """Return a P-spline basis, with unit prior variance for its slope and for its non-linear part.

    The slope is per standard deviation, by least squares over the `seen` values. The rest comes
    from an RW2 on the coefficients, scaled as in `Smooth` so that the geometric mean of its
    variances is 1. The first B-spline is dropped, which removes the level.
    """
    values, counts = np.unique(seen, return_counts=True)
    share, standard = counts / len(seen), (values - seen.mean()) / seen.std()

    def basis(x: np.ndarray) -> np.ndarray:
        """Return the B-splines but the first at x."""
        return _splines(values[0], values[-1], segments, x)[..., 1:]

    at_values, steps = basis(values), differencing(segments + 3, 2).toarray()[:, 1:]
    slope = share * standard @ at_values
    bends = (at_values - share @ at_values - np.outer(standard, slope)) @ np.linalg.pinv(steps)
    typical = np.exp(share @ np.log(np.sum(bends**2, axis=1)))
    return _MarginalBasis(basis, typical * steps.T @ steps + np.outer(slope, slope))


def _lag_basis(longest: int) -> _MarginalBasis:
    """Return a basis in the lag, with AR(1) coefficients whose variance falls linearly to 0.

    Few lags each have a coefficient, since a spline would smear an effect at one lag over the next
    and undershoot beyond. Many have B-splines in √(1 + lag), so that the effect may turn quickly
    at first and is smoother later. Its sum over the lags has variance 1.
    """
    has_splines = longest > _LONGEST_WITHOUT_SPLINES
    size = _LAG_SPLINES if has_splines else longest + 1

    def basis(lags: np.ndarray) -> np.ndarray:
        """Return the basis at some lags."""
        if not has_splines:
            return np.eye(size)[lags]
        return _splines(1, np.sqrt(1 + longest), size - 3, np.sqrt(1 + lags))

    sd, sums = np.sqrt(np.arange(size, 0, -1)), basis(np.arange(longest + 1)).sum(axis=0)
    steps = (np.eye(size) - _LAG_RHO * np.eye(size, k=-1)) / sd
    steps[1:] /= np.sqrt(1 - _LAG_RHO**2)
    return _MarginalBasis(basis, steps.T @ steps * np.sum(np.linalg.solve(steps.T, sums) ** 2))
