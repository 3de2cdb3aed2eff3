"""Priors on M, the matrix that gives a term its scales and its correlations between outcomes."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mmodels_pymc.arguments import number, one_of
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.priors.scalar import (
    CAUTIOUS_SCALE,
    PC,
    VAGUE_SCALE,
    Prior,
    scale_in_words,
    scale_prior,
)
from mmodels_pymc.values import Value, parse, read_by

M_MODELS = Source.BOTELLA_ROCAMORA_2015, Source.VICENTE_2020


class Fixed(Value, kw_only=False):
    """Fixed effects: the entries of M are flat, or normal with a known spread.

    M is the matrix that gives a term its size in each outcome, and its correlations between
    outcomes. A flat M needs many areas and periods for each outcome, and is refused without them.

    Parameters
    ----------
    sd : float, optional
        The entries are N(0, sd²). Without it they are flat.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> print(mm.Model(effects=mm.Fixed(sd=1)).effects)
    cells of M ~ N(0, 1²)
    """

    kind = "fixed"
    _sources = M_MODELS
    sd: float | None = read_by(number, default=None, above=0)

    def __str__(self) -> str:
        return "cells of M flat" if self.sd is None else f"cells of M ~ N(0, {self.sd:g}²)"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentence that the entries of M had flat or N(0, sd²) priors."""
        prior = "flat" if self.sd is None else f"N(0, {self.sd:g}²)"
        return f"The entries of its matrix M had {prior} priors."


class Random(Value, kw_only=False):
    """Random effects, the default: the entries of M are N(0, σ²), and σ is estimated.

    M is the matrix that gives a term its size in each outcome, and its correlations between
    outcomes. Each term has its own M and its own σ, which a fit calls `sigma_m`.

    Parameters
    ----------
    sigma : Prior or PC, optional
        The prior of σ. The default is uniform on (0, 100). It is P(σ > 1) = 0.01 for a very short
        series or small map, for `AR1`, and for any term but the spatial and temporal ones.
    scales : {"column", "row"}, optional
        Give each column or each row of M a σ of its own, with that prior. Columns suit outcomes
        whose patterns differ much in size. Rows suit outcomes that share a few strong patterns and
        have weak ones besides. A fit calls the spatial term's `sigma_m_spatial`.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> print(mm.Model(effects=mm.Random(sigma=mm.PC(1, 0.01))).effects)
    cells of M ~ N(0, σ²), σ ~ PC(u=1, alpha=0.01)
    >>> print(mm.Random(scales="column"))
    cells of M ~ N(0, σ²), each column's σ ~ Uniform(lower=0, upper=100)
    """

    kind = "random"
    _sources = (*M_MODELS, Source.CORPAS_BURGOS_2019)
    sigma: Prior | PC | None = read_by(scale_prior, default=None)
    scales: str | None = read_by(one_of, default=None, kw_only=True, choices=("column", "row"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scales:  # Few entries inform each σ.
            scale_prior(self.sigma, f"The σ of each {self.scales} of M", proper=True)

    def __str__(self) -> str:
        whose = f"each {self.scales}'s " if self.scales else ""
        return f"cells of M ~ N(0, σ²), {whose}σ ~ {self.sigma or VAGUE_SCALE}"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentence that the entries of M were N(0, σ²), with σ's prior."""
        prior = scale_in_words(self.sigma or VAGUE_SCALE)
        sigma = (
            f"each {self.scales}'s own σ{cite(Source.CORPAS_BURGOS_2019)}" if self.scales else "σ"
        )
        return f"The entries of its matrix M were N(0, σ²), where {sigma} had {prior}."


def _scale_matrix(value: object, name: str) -> float | tuple[tuple[float, ...], ...]:
    """Read a positive multiple of the identity, or a positive-definite matrix."""
    if not isinstance(value, list | tuple | np.ndarray):
        return number(value, name, above=0)
    with suppress(ValueError, TypeError):
        matrix = np.array(value, dtype=float)
        if np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > 0:
            return tuple(map(tuple, matrix.tolist()))
    raise InputError(f"{name} must be a symmetric, positive-definite matrix.")


class Wishart(Value, kw_only=False):
    """A Wishart prior on a term's covariance between outcomes, MᵀM, or on its inverse.

    Use it to match an analysis in WinBUGS or R-INLA. Its mean is `df` times `scale`, so choose the
    scale with the size of the term in mind.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. More make a firmer prior. The default is the number of outcomes, J,
        and they must exceed J − 1.
    scale : float or matrix, default 1
        A multiple of the identity, or a J × J matrix in the order of `data.outcomes`.
    inverse : bool, default False
        Put the prior on the precision between outcomes.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> print(mm.Model(effects=mm.Wishart(df=4, scale=0.1)).effects)
    MᵀM ~ Wishart(4, 0.1·I)
    """

    kind = "wishart"
    df: float | None = read_by(number, default=None, above=0)
    scale: Any = read_by(_scale_matrix, default=1.0)
    inverse: bool = False

    @property
    def _shown_scale(self) -> str:
        """The scale matrix as text, such as "0.1·I"."""
        return f"{self.scale:g}·I" if isinstance(self.scale, float) else str(self.scale)

    def __str__(self) -> str:
        df = "J" if self.df is None else f"{self.df:g}"
        return f"{'(MᵀM)⁻¹' if self.inverse else 'MᵀM'} ~ Wishart({df}, {self._shown_scale})"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentence on the Wishart prior's degrees of freedom and scale."""
        matrix = "precision between outcomes, (MᵀM)⁻¹" if self.inverse else "covariance, MᵀM"
        return (
            f"Its {matrix}, had a Wishart prior with {self.df or n_outcomes:g} degrees of freedom "
            f"and the scale matrix {self._shown_scale}."
        )


class Shrunk(Value, kw_only=False):
    """Correlations that are shrunk to those of one shared factor, and the factor to none.

    `graph/matrices.py` has the construction. Each outcome's standard deviation is half-normal with
    a common scale, whose prior is `sigma`.
    """

    kind = "shrunk"
    sigma: Prior | PC = read_by(scale_prior, default=CAUTIOUS_SCALE)

    @staticmethod
    def degrees_of_freedom(n_outcomes: int) -> int:
        """Return 2J + 2, at which the inverse Wishart weighs as much as J + 1 areas or periods."""
        return 2 * n_outcomes + 2

    def __str__(self) -> str:
        return f"correlations shrunk; each outcome's sd ~ HalfNormal(σ), σ ~ {self.sigma}"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentences on the shrunk correlations and the half-normal sds."""
        sds = (
            "Its standard deviation in each outcome was half-normal with scale σ, where σ had "
            f"{scale_in_words(self.sigma)}."
        )
        if n_outcomes == 1:
            return sds
        return (
            "Its correlations between outcomes were shrunk towards those of one shared factor, and "
            f"the factor towards none. {sds}"
        )


class Independent(Value, kw_only=False):
    """A diagonal M: each outcome has its own pattern, whose standard deviation has a prior."""

    kind = "independent"
    sigma: Prior | PC = read_by(scale_prior, default=CAUTIOUS_SCALE)

    def __str__(self) -> str:
        return f"M diagonal; each outcome's σ ~ {self.sigma}"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentences that the outcomes were independent, with σ's prior."""
        sds = Spread(self.sigma)._in_words(n_outcomes)
        return f"Its matrix M was diagonal, so the outcomes were independent. {sds}"


class Scales(Value, kw_only=False):
    """What a term's `sigma` option means: a prior on each outcome's standard deviation."""

    sigma: Prior | PC

    def __str__(self) -> str:
        return f"each outcome's σ ~ {self.sigma}, correlations uniform"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentences on each outcome's σ and the uniform correlations."""
        sds = Spread(self.sigma)._in_words(n_outcomes)
        correlations = "Every matrix of correlations between outcomes was equally likely."
        return f"{sds} {correlations}" if n_outcomes > 1 else sds


class Spread(Value, kw_only=False):
    """The scale of a term that has no M: a σ for each outcome, or one that is `shared`."""

    sigma: Prior | PC
    shared: bool = False

    def __str__(self) -> str:
        return f"σ ({'shared' if self.shared else 'per outcome'}) ~ {self.sigma}"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentence on the prior of σ, and on whether the outcomes share σ."""
        whose = ", which the outcomes shared," if self.shared else " in each outcome"
        prior = scale_in_words(self.sigma)
        return f"Its standard deviation σ{whose if n_outcomes > 1 else ''} had {prior}."


type Written = Fixed | Random | Wishart | Shrunk | Independent  # What `effects` can be.
type Effects = Written | Scales | Spread


def is_vague(prior: Effects) -> bool:
    """Whether M is flat, or σ has the papers' uniform prior."""
    own = with_default_sigma(prior, VAGUE_SCALE)
    return prior == Fixed() or getattr(own, "sigma", None) == VAGUE_SCALE


def with_default_sigma(prior: Effects, sigma: Prior | PC | None) -> Effects:
    """Return a prior on M, with `sigma` filled in if it is of random effects that have none."""
    return replace(prior, sigma=prior.sigma or sigma) if isinstance(prior, Random) else prior


def scales_of(prior: Effects) -> str | None:
    """Return "row" or "column" if each row or each column of M has its own σ, and else None."""
    return prior.scales if isinstance(prior, Random) else None


def with_sigma(prior: Effects, sigma: Prior | PC) -> Effects:
    """Return the prior on M that a term's `sigma` gives. A diagonal M stays diagonal."""
    return Independent(sigma) if isinstance(prior, Independent) else Scales(sigma)


def effects_in_words(prior: Effects, n_outcomes: int) -> str:
    """Return the sentences of a methods paragraph on a term's prior on M."""
    return prior._in_words(n_outcomes)


def wishart_scale(prior: Wishart, order: np.ndarray) -> np.ndarray:
    """Return a Wishart prior's scale matrix, for the outcomes at the positions `order`."""
    if isinstance(prior.scale, float):
        return prior.scale * np.eye(len(order))
    return np.array(prior.scale)[np.ix_(order, order)]


def read_effects(value: object, name: str = "effects") -> Written:
    """Read a prior on M from an instance, a name or a table."""
    classes: list[type[Written]] = [Fixed, Random, Wishart, Shrunk, Independent]
    return parse(value, classes, f"prior on M ({name})")
