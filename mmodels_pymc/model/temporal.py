"""Temporal main effects, and their interactions with space. R is a random walk's structure."""

from dataclasses import dataclass, field

from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.model.priors import FLAT, PC, Prior, coefficient_prior, scale_prior
from mmodels_pymc.model.terms import IID, Intrinsic
from mmodels_pymc.model.values import Value


@dataclass(frozen=True, repr=False, kw_only=True)
class Linear(Value):
    """A slope per outcome, on t centred and counted in periods. `slope` is its prior."""

    kind = "linear"
    slope: Prior = FLAT

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("slope", coefficient_prior(self.slope, "the slope") or FLAT)
        if self.slope.on:
            raise InputError(
                f"The prior of a slope is per period, so on={self.slope.on!r} does not apply. "
                "Leave it out."
            )


@dataclass(frozen=True, repr=False, kw_only=True)
class RW1(Intrinsic):
    """A first-order random walk. Options: effects, sigma, rank, scale."""

    kind = "rw1"
    formula = "RW1, columns ~ N(0, R⁺)"
    _by_default: bool = field(default=False, repr=False, compare=False)


@dataclass(frozen=True, repr=False, kw_only=True)
class RW2(Intrinsic, Linear):
    """A second-order random walk about a linear trend. Options: those of RW1, and slope."""

    kind = "rw2"
    formula = "RW2, columns ~ N(0, R⁺)"


TEMPORAL_TERMS: tuple[type[Value], ...] = (IID, Linear, RW1, RW2)

INTERACTIONS = {
    "linear": "linear, a slope per area ~ N(0, σ²)",
    "I": "Type I, precision (I ⊗ I)/σ²",
    "II": "Type II, precision (R ⊗ I)/σ²",
    "III": "Type III, precision (I ⊗ Q)/σ²",
    "IV": "Type IV, precision (R ⊗ Q)/σ²",
}


@dataclass(frozen=True, repr=False)
class Interaction(Value):
    """A space-time interaction, independent between outcomes.

    Parameters
    ----------
    type : {"I", "II", "III", "IV", "linear"}
        Knorr-Held's type, or a random slope per area.
    sigma : Prior or PC, optional
        The prior of its standard deviation. The default is uniform on (0, 100).
    shared_sigma : bool
        One standard deviation for all outcomes.
    scale : bool
        Scale R and Q so that the geometric mean of their variances is 1. That of I is already.
    """

    type: str
    sigma: Prior | PC | None = None
    shared_sigma: bool = False
    scale: bool = False
    _by_default: bool = field(default=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        types = {name.lower(): name for name in INTERACTIONS}
        if str(self.type).lower() not in types:
            raise unknown("interaction", self.type, ["none", *INTERACTIONS])
        self._set("type", types[self.type.lower()])
        self._set("sigma", scale_prior(self.sigma, "the sigma of the interaction"))

    def _plain(self) -> dict[str, object]:
        return {key: value for key, value in super()._plain().items() if key != "type"}

    @property
    def kind(self) -> str:  # type: ignore[override]
        """The type, under the name that every other term has for it."""
        return self.type

    @property
    def _smooth_in_time(self) -> bool:
        return self.type in ("II", "IV")

    @property
    def _smooth_in_space(self) -> bool:
        return self.type in ("III", "IV")
