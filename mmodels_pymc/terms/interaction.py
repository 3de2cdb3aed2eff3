"""The interactions of Knorr-Held (2000), as in section 2.2 of Vicente, Goicoa and Ugarte (2020).

vec(Δ[j]) ~ N(0, σ[j]² (R ⊗ Q)⁺), where R or Q, or both, may be the identity.
"""

from dataclasses import KW_ONLY, dataclass, field, replace

from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.priors.scalar import CAUTIOUS_SCALE, PC, VAGUE_SCALE, Prior, scale_prior
from mmodels_pymc.structure.matrices import identity
from mmodels_pymc.structure.precision import Precision
from mmodels_pymc.terms import SERIES
from mmodels_pymc.terms.main_effect import IID, MainEffect
from mmodels_pymc.terms.spatial import ICAR
from mmodels_pymc.terms.statement import Graphs, Layer, Sigma, Term
from mmodels_pymc.terms.temporal import RW1, RW2
from mmodels_pymc.values import Value, parse

TYPES = {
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
        The prior of its standard deviation. The default is uniform on (0, 100), or
        P(σ > 1) = 0.01 if `time` is given.
    shared_sigma : bool
        One standard deviation for all outcomes.
    scale : bool
        Scale R and Q so that the geometric mean of their variances is 1. That of I is already.
    time : {"ar1", "rw1", "rw2"} or term, optional
        The structure in time of Type II or IV. The default is RW2 beside a temporal RW2, and
        otherwise RW1.
    """

    type: str
    sigma: Prior | PC | None = None
    shared_sigma: bool = False
    scale: bool = False
    _by_default: bool = field(default=False, repr=False, compare=False)
    _: KW_ONLY
    time: MainEffect | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        types = {name.lower(): name for name in TYPES}
        if str(self.type).lower() not in types:
            raise unknown("interaction", self.type, ["none", *TYPES])
        self._set("type", types[self.type.lower()])
        self._set("sigma", scale_prior(self.sigma, "the sigma of the interaction"))
        if self.time is not None:
            self._set("time", self._read_time())

    def _read_time(self) -> MainEffect:
        side = parse(self.time, [cls for cls in SERIES if cls is not IID], "structure in time")
        if not self._smooth_in_time:
            raise InputError(
                f"The interaction {self.type!r} has no structure in time, so time={side.kind!r} "
                "does not apply. Use Type II or IV."
            )
        for name in side._options().keys() & {
            "effects",
            "sigma",
            "rank",
            "centre",
            "slope",
            "scale",
        }:
            raise InputError(
                f"Inside an interaction, {side.kind} gives only the structure, so its {name} does "
                "not apply. Leave it out; the interaction has a sigma and a scale of its own."
            )
        return side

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

    @property
    def _sigma(self) -> Prior | PC:
        return self.sigma or (CAUTIOUS_SCALE if self.time else VAGUE_SCALE)

    def _in_time(self, temporal: Value | None) -> MainEffect:
        """The term whose structure is R."""
        if not self._smooth_in_time:
            return IID()
        default = RW2() if isinstance(temporal, RW2) else RW1()
        side = self.time if isinstance(self.time, MainEffect) else default
        return replace(side, scale=self.scale) if isinstance(side, RW1 | RW2) else side

    def _describe(self) -> list[str]:
        side = self.time._describe() if isinstance(self.time, MainEffect) else []
        return [
            TYPES[self.type] + (", scaled" if self.scale else ""),
            *(f"R: {fact}" for fact in side if "scaled" not in fact),
            f"σ ({'shared' if self.shared_sigma else 'per outcome'}) ~ {self._sigma}",
        ]

    def _term(self, name: str, graphs: Graphs, temporal: Value | None) -> Term:
        axes, sigma = ("time", "area"), Sigma(name, self._sigma, self.shared_sigma)
        in_space = ICAR(scale=self.scale) if self._smooth_in_space else IID()
        space = in_space._field(graphs["area"]).precision
        if self.type == "linear":
            slopes = Layer(name, {"area": space}, sigma, centred=("area",), trend="time")
            return Term(name, axes, (slopes,), "Delta")

        time = self._in_time(temporal)._field(graphs["time"])
        centred: tuple[str, ...] = ()  # Types II and IV sum to zero over time through R.
        if self._smooth_in_space:
            centred = ("area",)
        elif not time.precision.order:
            centred = axes
        layers = [Layer(name, {"time": time.precision, "area": space}, sigma, centred)]
        if time.precision.order == 2:  # RW2 leaves each area's slope unpenalised.
            contrasts = Precision((replace(identity(space.size), order=1),))
            layers.append(Layer("area_slopes", {"area": contrasts}, None, trend="time"))
        dependence = {"time": time.dependence} if time.dependence else {}
        return Term(name, axes, tuple(layers), "Delta", dependence)
