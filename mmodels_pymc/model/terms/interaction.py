"""The interactions of Knorr-Held (2000), as in section 2.2 of Vicente, Goicoa and Ugarte (2020).

vec(Δ[j]) ~ N(0, σ[j]² (R ⊗ Q)⁺), where R or Q, or both, may be the identity. The paper crosses
area with time. Any two axes cross in the same way, and an M may take the place of σ.
"""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, in_series, listing, unknown
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.effects import M_MODELS, VAGUE_EFFECTS, Effects, Random, Scales
from mmodels_pymc.model.priors.scalar import (
    CAUTIOUS_SCALE,
    PC,
    VAGUE_SCALE,
    Prior,
    scale_prior,
    sigma_in_words,
)
from mmodels_pymc.model.terms.ar1 import AR1
from mmodels_pymc.model.terms.component import UNITS, Component, MainEffects, Setting, partition
from mmodels_pymc.model.terms.main_effect import IID, SCALED, Intrinsic, MainEffect
from mmodels_pymc.model.terms.spatial import ICAR, LCAR, PCAR, Mixed
from mmodels_pymc.model.terms.statement import Layer, Matrix, Sigma, Term, named
from mmodels_pymc.model.terms.temporal import RW1, RW2
from mmodels_pymc.values import parse

TYPES = {
    "linear": "linear, a slope per area ~ N(0, σ²)",
    "I": "Type I, precision (I ⊗ I)/σ²",
    "II": "Type II, precision (R ⊗ I)/σ²",
    "III": "Type III, precision (I ⊗ Q)/σ²",
    "IV": "Type IV, precision (R ⊗ Q)/σ²",
}
# The axes in the order of a layer's sides, each with its option and the structures that it takes.
_SIDES: dict[str, tuple[str, list[type[MainEffect]]]] = {
    "time": ("time", [RW1, RW2, AR1]),
    "age": ("age", [RW1, RW2, AR1]),
    "area": ("space", [ICAR, PCAR, LCAR]),
}
_NOT_IN_A_SIDE = {"effects", "sigma", "rank", "centre", "slope", "scale", "over"}


@documented
@dataclass(frozen=True, repr=False)
class Interaction(Component):
    """An interaction between two axes, which by default are area and time.

    Without one, every area follows the same trend. With one, each may depart from it, and the type
    says how those departures are related.

    Parameters
    ----------
    type : {"I", "II", "III", "IV", "linear"}
        Knorr-Held's type: structure on neither axis, on the second, on the first, or on both.
        Between area and time, choose II if departures last, III if neighbours share them, IV for
        both, and I for neither. "linear" gives each level of the first axis its own slope along the
        second.
    sigma : Prior or PC, optional
        The prior of its standard deviation. The default is uniform on (0, 100), or P(σ > 1) = 0.01
        if any of the options after `scale` is given.
    shared_sigma : bool, default False
        Use one standard deviation for all outcomes, in place of one for each.
    scale : bool, default False
        Scale each intrinsic structure so that the geometric mean of its variances is 1.
    time, age : {"ar1", "rw1", "rw2"} or term, optional
        The structure on that axis. The default is RW2 beside a main effect that is RW2, and
        otherwise RW1.
    space : {"icar", "lcar", "pcar"} or term, optional
        The structure over areas. The default is iCAR.
    between : pair of str, optional
        Two of "area", "time" and "age".
    correlated : bool, default False
        Make it an M-model, so that it is correlated between outcomes. M has the prior of the
        model's `effects`, unless `sigma` is given.

    References
    ----------
    {sources}

    {BERNARDINELLI_1995}

    Examples
    --------
    Outbreaks that neighbours share, that fade, and that move several outcomes at once:

    >>> import mmodels_pymc as mm
    >>> term = mm.Interaction("IV", space="lcar", time="ar1", correlated=True)
    >>> mm.Model(interaction=term).interaction
    Interaction(type='IV', time=AR1(), space=LCAR(), correlated=True)
    """

    _sources = (Source.KNORR_HELD_2000,)
    type: str
    sigma: Prior | PC | None = None
    shared_sigma: bool = False
    scale: bool = False
    _by_default: bool = field(default=False, repr=False, compare=False)
    _: KW_ONLY
    time: MainEffect | str | None = None
    space: MainEffect | str | None = None
    age: MainEffect | str | None = None
    between: Sequence[str] | None = None
    correlated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        types = {name.lower(): name for name in TYPES}
        if str(self.type).lower() not in types:
            raise unknown("interaction", self.type, ["none", *TYPES])
        self._set("type", types[self.type.lower()])
        self._set("sigma", scale_prior(self.sigma, "the sigma of the interaction"))
        if self.between is not None:
            self._set("between", _read_axes(self.between))
        if self.type == "linear" and self._pair[1] == "area":
            raise InputError("A linear interaction's slopes run along its second axis, not 'area'.")
        if self.correlated and self.shared_sigma:
            raise InputError("A correlated interaction has a σ per outcome: drop shared_sigma.")
        for axis, (option, _) in _SIDES.items():
            if getattr(self, option) is not None:
                self._set(option, self._read_side(axis))

    def _read_side(self, axis: str) -> MainEffect:
        option, classes = _SIDES[axis]
        side = parse(getattr(self, option), classes, f"structure in {option}")
        if axis not in self._pair:
            raise InputError(
                f"The interaction is between {' and '.join(self._pair)}, so {option}="
                f"{side.kind!r} does not apply. Name its axes with between=."
            )
        if axis not in self._structured:
            raise InputError(
                f"The interaction {self.type!r} has no structure in {option}, so {option}="
                f"{side.kind!r} does not apply. Use Type "
                f"{'III' if axis == self._pair[0] else 'II'} or IV."
            )
        for name in side._options().keys() & _NOT_IN_A_SIDE:
            raise InputError(
                f"Inside an interaction, {side.kind} gives only the structure, so its {name} does "
                "not apply. Leave it out; the interaction has a sigma and a scale of its own."
            )
        return side

    def _plain(self) -> dict[str, object]:
        return {key: value for key, value in super()._plain().items() if key != "type"}

    @property
    def kind(self) -> str:  # type: ignore[override]
        """The type, under the name that every other term has for it.

        Returns
        -------
        str
            "I", "II", "III", "IV" or "linear".

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.Interaction("iv").kind
        'IV'
        """
        return self.type

    @property
    def _pair(self) -> tuple[str, ...]:
        return tuple(self.between or ("area", "time"))

    @property
    def _structured(self) -> tuple[str, ...]:
        first, second = self._pair
        return {"II": (second,), "III": (first,), "IV": (first, second)}.get(self.type, ())

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"interaction[{':'.join(x)}]" for x in (self._pair, (*self._pair, self.type)))

    @property
    def _needs_map(self) -> bool:
        return "area" in self._structured

    @property
    def _is_the_papers(self) -> bool:
        return not (self.time or self.space or self.age or self.between or self.correlated)

    def _sides(self, main_effects: MainEffects) -> dict[str, MainEffect]:
        """The term whose structure each axis has."""
        sides: dict[str, MainEffect] = {}
        for axis in (axis for axis in _SIDES if axis in self._pair):
            walk = RW2() if isinstance(main_effects.get(axis), RW2) else RW1()
            side = getattr(self, _SIDES[axis][0]) or (ICAR() if axis == "area" else walk)
            side = replace(side, scale=self.scale) if isinstance(side, Intrinsic) else side
            sides[axis] = side if axis in self._structured else IID()
        return sides

    def _fewest(self, name: str, main_effects: MainEffects) -> dict[str, int]:
        return {axis: side._unpenalised + 1 for axis, side in self._sides(main_effects).items()}

    def _patterns(self, name: str, setting: Setting) -> set[Hashable]:
        sides = self._sides(setting.main_effects)
        slopes = {(*sides, axis) for axis, side in sides.items() if isinstance(side, RW2)}
        if self.type == "linear":
            return {(*sides, self._pair[1])}
        if self.type == "I":
            first, second = (setting.places(axis) for axis in sides)
            return {partition(first * second.size + second, setting)}
        return {tuple((axis, side.kind) for axis, side in sides.items()), *slopes}

    def _prior_on_m(self, default: Effects) -> Effects:
        if self.sigma:
            return Scales(self.sigma)
        return Random(CAUTIOUS_SCALE) if default == Random() else default

    def _facts(self, effects: Effects) -> list[str]:
        first, second = self._pair
        facts = [TYPES[self.type].replace("area", UNITS[first]) + ", scaled" * self.scale]
        if self.between:
            facts.append(f"between {first} and {second}")
        for symbol, axis in (("R", second), ("Q", first)):
            if isinstance(side := getattr(self, _SIDES[axis][0]), MainEffect):
                own = (fact.replace("per column", "shared") for fact in side._describe())
                facts += [f"{symbol}: {fact}" for fact in own if "scaled" not in fact]
        if self.correlated:
            return [*facts, f"correlated between outcomes: {self._prior_on_m(effects)}"]
        return [*facts, f"σ ({'shared' if self.shared_sigma else 'per outcome'}) ~ {self._sigma}"]

    @property
    def _sigma(self) -> Prior | PC:
        return self.sigma or (VAGUE_SCALE if self._is_the_papers else CAUTIOUS_SCALE)

    def _has_vague_scale(self, effects: Effects) -> bool:
        if self.correlated:
            return self._prior_on_m(effects) in VAGUE_EFFECTS
        return self._sigma == VAGUE_SCALE

    def _in_words(self, name: str, setting: Setting) -> list[str]:
        sentences, n_outcomes = self._structure_in_words(setting), len(setting.data.outcomes)
        if not self.correlated:
            return [*sentences, sigma_in_words(self._sigma, self.shared_sigma, n_outcomes)]
        prior = self._prior_on_m(setting.effects)._in_words(n_outcomes)
        return [*sentences, f"The interaction was an M-model{cite(*M_MODELS)}.", prior]

    def _structure_in_words(self, setting: Setting) -> list[str]:
        first, second = (UNITS[axis] for axis in self._pair)
        subject = f"An interaction between {first}s and {second}s"
        if self.type == "linear":
            slopes = f"an independent normal slope{cite(Source.BERNARDINELLI_1995)}"
            return [f"{subject} gave each {first} {slopes}."]
        sides = self._sides(setting.main_effects)
        priors = [f"{sides[axis]._prior_in_words} over {UNITS[axis]}s" for axis in self._structured]
        priors = priors or [IID()._prior_in_words]
        sentences = [
            f"{subject} was of Type {self.type}{cite(*self._sources)}, with {in_series(priors)}."
        ]
        if any(isinstance(side, Intrinsic) for side in sides.values()):
            scaling = SCALED if self.scale else "unscaled"
            sentences.append(f"Each intrinsic structure in it was {scaling} and summed to zero.")
        if any(isinstance(side, RW2) for side in sides.values()):
            sentences.append("The linear trends that this leaves unpenalised had flat priors.")
        for side in sides.values():
            shared = replace(side, shared_mixing=True) if isinstance(side, Mixed) else side
            sentences += shared._parameters_in_words(setting)
        return sentences

    def _resolved(self, name: str, setting: Setting) -> "Interaction":
        sides = self._sides(setting.main_effects)
        lost = {
            axis: side._unpenalised * isinstance(side, Intrinsic) for axis, side in sides.items()
        }
        for axis in (axis for axis in sides if lost[axis] == 2):
            self._check_free_slopes(axis, setting)

        def dimensions(cells: np.ndarray) -> int:
            first, second = (setting.levels(cells, axis) - lost[axis] for axis in self._pair)
            return first - 1 if self.type == "linear" else first * second - (self.type == "I")

        extent = setting.extent(name, dimensions)
        if self.correlated:
            extent.check_effects(self._prior_on_m(setting.effects), None)
            return self
        extent.check_scale(self.sigma, self.shared_sigma)
        if self.sigma or not self._is_the_papers:
            return replace(self, sigma=self.sigma or CAUTIOUS_SCALE)
        return replace(self, sigma=extent.default_scale(setting.notes))

    def _check_free_slopes(self, axis: str, setting: Setting) -> None:
        data, (other,) = setting.data, set(self._pair) - {axis}
        cases = setting.cases.any(axis=other_axes(data, axis, other, "outcome"), keepdims=True)
        short = cases.sum(axis=list(coords_of(data)).index(axis), keepdims=True) < 2
        if (
            lacking := np.array(coords_of(data)[other])[short.any(axis=other_axes(data, other))]
        ).size:
            unit = UNITS[other]
            remedy = "temporal='rw1' (--temporal rw1)" if self._is_the_papers else f"{axis}='rw1'"
            raise InputError(
                f"Under RW2, Type {self.type} leaves each {unit}'s linear trend unpenalised, which "
                f"needs cases in two {UNITS[axis]}s for every {unit} and outcome. These {unit}s "
                f"lack them: {listing(lacking)}. Use {remedy}."
            )

    def _term(self, name: str, setting: Setting) -> Term:
        sides = self._sides(setting.main_effects)
        fields = {axis: side._field(setting.graph(axis)) for axis, side in sides.items()}
        precisions = {axis: each.precision for axis, each in fields.items()}
        scale = (
            Matrix(name, self._prior_on_m(setting.effects), len(setting.data.outcomes))
            if self.correlated
            else Sigma(name, self.sigma or CAUTIOUS_SCALE, self.shared_sigma)
        )
        if self.type == "linear":
            first, second = self._pair
            slopes = Layer(name, {first: precisions[first]}, scale, (first,), trend=second)
            return Term(name, (second, first), (slopes,), "Delta")

        centred = tuple(sides)  # A walk sums to zero through its structure.
        if isinstance(sides.get("area"), ICAR):
            centred = ("area",)
        elif any(isinstance(side, Intrinsic) for side in sides.values()):
            centred = ()
        dependence: dict[str, Dependence] = {}
        for axis, theta in ((axis, x.dependence) for axis, x in fields.items() if x.dependence):
            own = theta.name.removeprefix("{}_")
            is_taken = any(other.name == "{}_" + own for other in dependence.values())
            dependence[axis] = replace(theta, name="{}_" + f"{axis}_" * is_taken + own, shared=True)
        layers = Layer(name, precisions, scale, centred), *_free_slopes(name, precisions)
        notes = tuple(note for each in fields.values() for note in each.notes)
        return Term(name, tuple(sides), layers, "Delta", dependence, notes=notes)


def _free_slopes(name: str, sides: dict[str, Precision]) -> list[Layer]:
    """RW2 leaves a slope unpenalised in each level of the other axis."""
    layers: list[Layer] = []
    for axis, other in zip(sides, reversed(sides), strict=True):
        if sides[axis].order == 2:
            # If both are RW2, the first layer already has the product of the two lines.
            contrasts = replace(identity(sides[other].size), order=1 + len(layers))
            own = named(f"{other}_slopes", name)
            layers.append(Layer(own, {other: Precision((contrasts,))}, None, trend=axis))
    return layers


def _read_axes(value: object) -> tuple[str, ...]:
    axes = value.split(":") if isinstance(value, str) else value
    if not isinstance(axes, list | tuple) or len(axes) != 2 or axes[0] == axes[1]:
        raise InputError(f"between must name two axes, such as ('area', 'age'), not {value!r}.")
    for axis in axes:
        if axis not in list(UNITS):
            raise unknown("axis", axis, UNITS)
    return tuple(axes)
