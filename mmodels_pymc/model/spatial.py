"""Spatial main effects. W is the neighbour matrix, D its row sums, and Q = D − W."""

from dataclasses import dataclass
from typing import ClassVar

from mmodels_pymc.model.effects import Effects, Scales
from mmodels_pymc.model.priors import PC, Prior, mixing_prior, scale_prior
from mmodels_pymc.model.terms import IID, Intrinsic, MainEffect, Proper


@dataclass(frozen=True, repr=False, kw_only=True)
class Mixed(Proper):
    """A proper term with a mixing parameter θ.

    Parameters
    ----------
    mixing : Prior or PC, optional
        The prior of θ.
    shared_mixing : bool
        One θ for all columns, which makes the model separable.
    """

    _default_mixing: ClassVar[PC | None] = None  # None is uniform over the range of θ.
    _least_mixing: ClassVar[str] = "0"  # As printed; the number may depend on the map.
    mixing: Prior | PC | None = None
    shared_mixing: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("mixing", mixing_prior(self.mixing, f"the mixing parameter of {self.kind}"))

    def _describe(self) -> list[str]:
        sharing = "shared" if self.shared_mixing else "per column"
        prior = self.mixing or self._default_mixing or f"Uniform({self._least_mixing}, 1)"
        return [*super()._describe(), f"mixing ({sharing}) ~ {prior}"]


@dataclass(frozen=True, repr=False, kw_only=True)
class ICAR(Intrinsic):
    """The intrinsic CAR prior, with covariance Q⁺. Options: effects, sigma, rank, scale."""

    kind = "icar"
    formula = "iCAR, columns ~ N(0, Q⁺)"


@dataclass(frozen=True, repr=False, kw_only=True)
class PCAR(Mixed):
    """The proper CAR prior, with covariance (D − ρW)⁻¹.

    Options: effects, sigma, rank, centre, mixing, shared_mixing.
    """

    kind = "pcar"
    formula = "pCAR, columns ~ N(0, (D − ρW)⁻¹)"
    _least_mixing = "1/dmin"


@dataclass(frozen=True, repr=False, kw_only=True)
class LCAR(Mixed):
    """Leroux's CAR prior, with covariance (λQ + (1 − λ)I)⁻¹.

    Options: effects, sigma, rank, centre, mixing, shared_mixing.
    """

    kind = "lcar"
    formula = "LCAR, columns ~ N(0, (λQ + (1 − λ)I)⁻¹)"


@dataclass(frozen=True, repr=False, kw_only=True)
class BYM(Intrinsic, Proper):
    """An iCAR M-model plus an iid one, each with its own M.

    Options: effects, sigma, rank, scale, centre, and `sigma_unstructured`, the prior of the
    iid half's standard deviations where it differs from `sigma`.
    """

    kind = "bym"
    formula = "BYM, columns ~ N(0, Q⁺) and columns ~ N(0, I)"
    sigma_unstructured: Prior | PC | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("sigma_unstructured", scale_prior(self.sigma_unstructured, "sigma_unstructured"))

    def _priors_on_m(self, default: Effects) -> tuple[Effects, ...]:
        (both,) = super()._priors_on_m(default)
        return both, Scales(self.sigma_unstructured) if self.sigma_unstructured else both


@dataclass(frozen=True, repr=False, kw_only=True)
class BYM2(Mixed):
    """The scaled BYM prior, with covariance φQₛ⁺ + (1 − φ)I.

    Options: effects, sigma, rank, centre, mixing, shared_mixing.
    """

    kind = "bym2"
    formula = "BYM2, columns ~ N(0, φQₛ⁺ + (1 − φ)I)"
    _default_mixing = PC(0.5, 2 / 3)


SPATIAL_TERMS: tuple[type[MainEffect], ...] = (IID, ICAR, PCAR, LCAR, BYM, BYM2)
