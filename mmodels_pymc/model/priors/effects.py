"""Priors on M, the matrix that gives a term its scales and its correlations between outcomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmodels_pymc.arguments import number
from mmodels_pymc.citations import Source
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.priors.scalar import (
    CAUTIOUS_SCALE,
    PC,
    VAGUE_SCALE,
    Prior,
    scale_in_words,
    scale_prior,
    sigma_in_words,
)
from mmodels_pymc.values import Value, parse

M_MODELS = Source.BOTELLA_ROCAMORA_2015, Source.VICENTE_2020


@documented
@dataclass(frozen=True, repr=False)
class Fixed(Value):
    """Fixed effects: the entries of M are flat, or normal with a known spread.

    M is the matrix that gives a term its size in each outcome, and its correlations between
    outcomes. A flat M needs many areas and periods for each outcome, and is refused without them.

    Parameters
    ----------
    sd : float, optional
        The entries are N(0, sd²). Without it they are flat.

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> print(mm.Model(effects=mm.Fixed(sd=1)).effects)
    cells of M ~ N(0, 1²)
    """

    kind = "fixed"
    _sources = M_MODELS
    sd: float | None = None

    def __post_init__(self) -> None:
        if self.sd is not None:
            self._set("sd", number(self.sd, "The sd of fixed effects", above=0))

    def __str__(self) -> str:
        return "cells of M flat" if self.sd is None else f"cells of M ~ N(0, {self.sd:g}²)"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentence that the entries of M had flat or N(0, sd²) priors."""
        prior = "flat" if self.sd is None else f"N(0, {self.sd:g}²)"
        return f"The entries of its matrix M had {prior} priors."


@documented
@dataclass(frozen=True, repr=False)
class Random(Value):
    """Random effects, the default: the entries of M are N(0, σ²), and σ is estimated.

    M is the matrix that gives a term its size in each outcome, and its correlations between
    outcomes. Each term has its own M and its own σ, which a fit calls `sigma_m`.

    Parameters
    ----------
    sigma : Prior or PC, optional
        The prior of σ. The default is uniform on (0, 100). It is P(σ > 1) = 0.01 for a very short
        series or small map, for `AR1`, and for any term but the spatial and temporal ones.

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> print(mm.Model(effects=mm.Random(sigma=mm.PC(1, 0.01))).effects)
    cells of M ~ N(0, σ²), σ ~ PC(u=1, alpha=0.01)
    """

    kind = "random"
    _sources = M_MODELS
    sigma: Prior | PC | None = None

    def __post_init__(self) -> None:
        self._set("sigma", scale_prior(self.sigma, "the sigma of random effects"))

    def __str__(self) -> str:
        return f"cells of M ~ N(0, σ²), σ ~ {self.sigma or VAGUE_SCALE}"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentence that the entries of M were N(0, σ²), with σ's prior."""
        prior = scale_in_words(self.sigma or VAGUE_SCALE)
        return f"The entries of its matrix M were N(0, σ²), where σ had {prior}."


@dataclass(frozen=True, repr=False)
class Wishart(Value):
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
    df: float | None = None
    scale: Any = 1.0
    inverse: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.df is not None:
            self._set("df", number(self.df, "The Wishart's df", above=0))
        if not isinstance(self.scale, list | tuple | np.ndarray):
            self._set("scale", number(self.scale, "The Wishart's scale", above=0))
            return
        try:
            matrix = np.array(self.scale, dtype=float)
            valid = np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > 0
        except (ValueError, TypeError):
            valid = False
        if not valid:
            raise InputError("The Wishart's scale must be a symmetric, positive-definite matrix.")
        self._set("scale", tuple(map(tuple, matrix.tolist())))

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


@dataclass(frozen=True, repr=False)
class Shrunk(Value):
    """Correlations that are shrunk to those of one shared factor, and the factor to none.

    `graph/matrices.py` has the construction. Each outcome's standard deviation is half-normal with
    a common scale, whose prior is `sigma`.
    """

    kind = "shrunk"
    sigma: Prior | PC = CAUTIOUS_SCALE

    def __post_init__(self) -> None:
        self._set("sigma", scale_prior(self.sigma, "the sigma of shrunk effects") or CAUTIOUS_SCALE)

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


@dataclass(frozen=True, repr=False)
class Independent(Value):
    """A diagonal M: each outcome has its own pattern, whose standard deviation has a prior."""

    kind = "independent"
    sigma: Prior | PC = CAUTIOUS_SCALE

    def __post_init__(self) -> None:
        prior = scale_prior(self.sigma, "the sigma of independent effects")
        self._set("sigma", prior or CAUTIOUS_SCALE)

    def __str__(self) -> str:
        return f"M diagonal; each outcome's σ ~ {self.sigma}"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentences that the outcomes were independent, with σ's prior."""
        sds = sigma_in_words(self.sigma, False, n_outcomes)
        return f"Its matrix M was diagonal, so the outcomes were independent. {sds}"


@dataclass(frozen=True, repr=False)
class Scales(Value):
    """What a term's `sigma` option means: a prior on each outcome's standard deviation."""

    kind = "scales"
    sigma: Prior | PC

    def __str__(self) -> str:
        return f"each outcome's σ ~ {self.sigma}, correlations uniform"

    def _in_words(self, n_outcomes: int) -> str:
        """Return the methods sentences on each outcome's σ and the uniform correlations."""
        if n_outcomes == 1:
            return sigma_in_words(self.sigma, True, 1)
        others = "Every matrix of correlations between outcomes was equally likely."
        return f"{sigma_in_words(self.sigma, False, n_outcomes)} {others}"


type Written = Fixed | Random | Wishart | Shrunk | Independent  # What `effects` can be.
type Effects = Written | Scales


VAGUE_EFFECTS = Fixed(), Random(), *(x(VAGUE_SCALE) for x in (Random, Scales, Independent))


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


def read_effects(value: object) -> Written:
    """Read a prior on M from an instance, a name or a table."""
    classes: list[type[Written]] = [Fixed, Random, Wishart, Shrunk, Independent]
    return parse(value, classes, "prior on M (effects)")
