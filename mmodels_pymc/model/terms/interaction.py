"""The interactions of Knorr-Held (2000), as in section 2.2 of Vicente, Goicoa and Ugarte (2020).

vec(Δ[j]) ~ N(0, σ[j]² (R ⊗ Q)⁺), where R or Q, or both, may be the identity. The paper crosses
area with time. Any two or three axes cross in the same way, and M may take the place of σ.
"""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from math import prod

import numpy as np

from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, in_series, listing, unknown
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.effects import (
    M_MODELS,
    Effects,
    Independent,
    Random,
    Scales,
    effects_in_words,
)
from mmodels_pymc.model.priors.scalar import (
    CAUTIOUS_SCALE,
    PC,
    VAGUE_SCALE,
    Prior,
    scale_prior,
    sigma_in_words,
)
from mmodels_pymc.model.terms.ar1 import AR1
from mmodels_pymc.model.terms.component import (
    UNITS,
    Component,
    MainEffects,
    NamedTerm,
    Setting,
    partition,
)
from mmodels_pymc.model.terms.main_effect import IID, SCALED, AxisStructure, Intrinsic, MainEffect
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.spatial import ICAR, LCAR, PCAR, Mixed
from mmodels_pymc.model.terms.statement import Layer, Matrix, Sigma, Term
from mmodels_pymc.model.terms.temporal import RW1, RW2
from mmodels_pymc.values import options_of, parse

TYPES = {
    "linear": "linear, a slope per area ~ N(0, σ²)",
    "I": "Type I, precision (I ⊗ I)/σ²",
    "II": "Type II, precision (R ⊗ I)/σ²",
    "III": "Type III, precision (I ⊗ Q)/σ²",
    "IV": "Type IV, precision (R ⊗ Q)/σ²",
}
# The axes in the order of a layer's factors, each with its option and the structures that it takes.
_STRUCTURES: dict[str, tuple[str, list[type[MainEffect]]]] = {
    "time": ("time", [RW1, RW2, AR1]),
    "age": ("age", [RW1, RW2, AR1]),
    "area": ("space", [ICAR, PCAR, LCAR]),
}
_NOT_IN_A_STRUCTURE = {"effects", "sigma", "rank", "centre", "slope", "scale", "over", "name"}


@documented
@dataclass(frozen=True, repr=False)
class Interaction(Component):
    """An interaction between two or three axes, which by default are area and time.

    Without one, every area follows the same trend. With one, each may depart from it, and the type
    says how those departures are related.

    Parameters
    ----------
    type : {"I", "II", "III", "IV", "linear"}
        Knorr-Held's type: structure on neither axis, on the second, on the first, or on both.
        Between area and time, choose II if departures last, III if neighbours share them, IV for
        both, and I for neither. "linear" gives each level of the first axis its own slope along the
        second. With three axes, II has structure on the last two, and IV on all.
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
    between : tuple of str, optional
        Two or three of "area", "time" and "age". With three, the default walk is always RW1, and
        under RW2 the interaction has no linear trend along that axis.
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
        if self.type == "linear" and len(axes_of(self)) > 2:
            raise InputError("A linear interaction is between two axes. Use Type I, II, III or IV.")
        if self.type == "linear" and axes_of(self)[1] == "area":
            raise InputError("A linear interaction's slopes run along its second axis, not 'area'.")
        if self.correlated and self.shared_sigma:
            raise InputError("A correlated interaction has a σ per outcome: drop shared_sigma.")
        for axis, (option, _) in _STRUCTURES.items():
            if getattr(self, option) is not None:
                self._set(option, self._read_structure(axis))

    def _read_structure(self, axis: str) -> MainEffect:
        """Read the structure that was given for an axis, or refuse one that does not apply."""
        option, classes = _STRUCTURES[axis]
        structure = parse(getattr(self, option), classes, f"structure in {option}")
        if axis not in axes_of(self):
            raise InputError(
                f"The interaction is between {in_series(axes_of(self))}, so {option}="
                f"{structure.kind!r} does not apply. Name its axes with between=."
            )
        if axis not in self._structured:
            raise InputError(
                f"The interaction {self.type!r} has no structure in {option}, so {option}="
                f"{structure.kind!r} does not apply. Use Type "
                f"{'III' if axis == axes_of(self)[0] else 'II'} or IV."
            )
        if idle := options_of(structure).keys() & _NOT_IN_A_STRUCTURE:
            raise InputError(
                f"Inside an interaction, {structure.kind} gives only the structure, so its "
                f"{min(idle)} does not apply. Leave it out; the interaction has a sigma and a "
                "scale of its own."
            )
        return structure

    def _plain(self) -> dict[str, object]:
        """Return the options as a dict for TOML or JSON, with the type given only as `kind`."""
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
    def _structured(self) -> tuple[str, ...]:
        """The axes along which the type makes neighbouring values alike."""
        axes = axes_of(self)
        return {"II": axes[1:], "III": axes[:1], "IV": axes}.get(self.type, ())

    @property
    def _names(self) -> tuple[Name, ...]:
        """The default names, such as `interaction[area:age]`, then with the type added."""
        subjects = axes_of(self), (*axes_of(self), self.type)
        return tuple(Name("interaction", ":".join(parts)) for parts in subjects)

    @property
    def _is_the_papers(self) -> bool:
        """Whether it is the plain space-time interaction of Vicente, Goicoa and Ugarte (2020).

        That has none of the options `time`, `space`, `age`, `between` and `correlated`.
        """
        return not (self.time or self.space or self.age or self.between or self.correlated)

    def _sloped_axes(self, main_effects: MainEffects) -> list[str]:
        """Return the axes with RW2 along which each level of the other has a flat slope."""
        structures = self._structures(main_effects) if len(axes_of(self)) == 2 else {}
        return [axis for axis, structure in structures.items() if structure.order == 2]

    def _structures(self, main_effects: MainEffects) -> dict[str, AxisStructure]:
        """Return the structure of each axis, in the order of the Kronecker factors."""
        found = {}
        for axis in (axis for axis in _STRUCTURES if axis in axes_of(self)):
            follows_rw2 = isinstance(main_effects.get(axis), RW2) and len(axes_of(self)) == 2
            walk = RW2() if follows_rw2 else RW1()
            term = getattr(self, _STRUCTURES[axis][0]) or (ICAR() if axis == "area" else walk)
            if axis not in self._structured:
                term = IID()
            elif isinstance(term, Intrinsic):
                term = replace(term, scale=self.scale)
            elif isinstance(term, Mixed):
                term = replace(term, shared_mixing=True)
            found[axis] = AxisStructure(term)
        return found

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return the interaction as a `NamedTerm`: the facts on it that need no data.

        They are the fewest levels of each axis, the prior on σ or M, and whether it needs a map.
        """
        fewest = {axis: max(x.order, 1) + 1 for axis, x in self._structures(main_effects).items()}
        prior = self._prior_on_m(effects) if self.correlated else self._sigma
        return NamedTerm(name, self, fewest, (prior,), needs_map="area" in self._structured)

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return keys for the interaction's structure and any slopes that it holds.

        Two terms that share a key are confounded. The key of Type I is that of iid effects on its
        groups of cells.
        """
        structures = self._structures(setting.main_effects)
        if self.type == "linear":
            return {(*structures, axes_of(self)[1])}
        if self.type == "I":
            places = [setting.places(axis) for axis in structures]
            return {partition(np.ravel_multi_index(places, [x.size for x in places]), setting)}
        slopes = {(*structures, axis) for axis in self._sloped_axes(setting.main_effects)}
        return {tuple((axis, x.term.kind) for axis, x in structures.items()), *slopes}

    def _prior_on_m(self, default: Effects) -> Effects:
        """Return the prior on M of a correlated interaction, in a model with `default` effects."""
        if self.sigma:
            return Scales(self.sigma)
        is_unsuited = default == Random() or isinstance(default, Independent)
        return Random(CAUTIOUS_SCALE) if is_unsuited else default

    @property
    def _sigma(self) -> Prior | PC:
        """The prior on σ of an interaction that is not correlated between outcomes."""
        return self.sigma or (VAGUE_SCALE if self._is_the_papers else CAUTIOUS_SCALE)

    def _facts(self, effects: Effects) -> list[str]:
        """Return a printed model's lines on the type, the structures, and the prior on σ or M."""
        first, *others = axes_of(self)
        formula = TYPES[self.type].replace("area", UNITS[first])
        if len(others) == 2:
            formula = formula.replace("(R ", "(R ⊗ R ").replace("(I ", "(I ⊗ I ")
        facts = [f"{formula}, scaled" if self.scale else formula]
        if self.between:
            facts.append(f"between {in_series(axes_of(self))}")
        structures = self._structures({})
        for axis in (*others, first):
            symbol = "Q" if axis == first else "R"
            if getattr(self, _STRUCTURES[axis][0]):
                lines = structures[axis].printed_lines()
                facts += [f"{symbol}: {line}" for line in lines if "scaled" not in line]
        if self.correlated:
            return [*facts, f"correlated between outcomes: {self._prior_on_m(effects)}"]
        return [*facts, f"σ ({'shared' if self.shared_sigma else 'per outcome'}) ~ {self._sigma}"]

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods sentences on the type, the structures, and the prior on σ or M."""
        sentences, n_outcomes = self._structure_in_words(setting), len(setting.data.outcomes)
        if not self.correlated:
            return [*sentences, sigma_in_words(self._sigma, self.shared_sigma, n_outcomes)]
        prior = effects_in_words(self._prior_on_m(setting.effects), n_outcomes)
        return [*sentences, f"The interaction was an M-model{cite(*M_MODELS)}.", prior]

    def _structure_in_words(self, setting: Setting) -> list[str]:
        """Return the sentences of a methods paragraph on the type and on each axis's structure."""
        subject = f"An interaction between {in_series([f'{UNITS[x]}s' for x in axes_of(self)])}"
        if self.type == "linear":
            slopes = f"an independent normal slope{cite(Source.BERNARDINELLI_1995)}"
            return [f"{subject} gave each {UNITS[axes_of(self)[0]]} {slopes}."]
        structures = self._structures(setting.main_effects)
        priors = [f"{structures[axis].title} over {UNITS[axis]}s" for axis in self._structured]
        priors = priors or [AxisStructure(IID()).title]
        sentences = [
            f"{subject} was of Type {self.type}{cite(*self._sources)}, with {in_series(priors)}."
        ]
        if order := max(x.order for x in structures.values()):
            scaling = SCALED if self.scale else "unscaled"
            sentences.append(f"Each intrinsic structure in it was {scaling} and summed to zero.")
        if order == 2:
            trends = "had flat priors" if self._sloped_axes(setting.main_effects) else "were zero"
            sentences.append(f"The linear trends that this leaves unpenalised {trends}.")
        for structure in structures.values():
            sentences += structure.parameters_in_words(setting)
        return sentences

    def _resolved(self, name: Name, setting: Setting) -> "Interaction":
        """Return the interaction with any default prior on σ filled in for the data.

        Flat priors or flat slopes that would leave the posterior improper are refused.
        """
        orders = {axis: x.order for axis, x in self._structures(setting.main_effects).items()}
        for axis in self._sloped_axes(setting.main_effects):
            self._check_free_slopes(axis, setting)

        def dimensions(cells: np.ndarray) -> int:
            """Return how many of the interaction's penalised dimensions a mask of cells informs."""
            free = [setting.levels(cells, axis) - orders[axis] for axis in axes_of(self)]
            if self.type == "linear":
                return free[0] - 1
            return prod(free) - 1 if self.type == "I" else prod(free)

        extent = setting.extent(name, dimensions)
        if self.correlated:
            extent.check_effects(self._prior_on_m(setting.effects), None)
            return self
        extent.check_scale(self.sigma, self.shared_sigma)
        if self.sigma or not self._is_the_papers:
            return replace(self, sigma=self._sigma)
        return replace(self, sigma=extent.default_scale(setting.notes))

    def _check_free_slopes(self, axis: str, setting: Setting) -> None:
        """Refuse RW2 along `axis` if the data cannot identify the flat slopes that it leaves.

        Each level of the other axis needs cases at two levels of `axis`, in every outcome.
        """
        data, (other,) = setting.data, set(axes_of(self)) - {axis}
        cases = has_signal(data).any(axis=other_axes(data, axis, other, "outcome"), keepdims=True)
        short = cases.sum(axis=list(coords_of(data)).index(axis), keepdims=True) < 2
        lacking = np.array(coords_of(data)[other])[short.any(axis=other_axes(data, other))]
        if lacking.size:
            unit = UNITS[other]
            remedy = "temporal='rw1' (--temporal rw1)" if self._is_the_papers else f"{axis}='rw1'"
            raise InputError(
                f"Under RW2, Type {self.type} leaves each {unit}'s linear trend unpenalised, which "
                f"needs cases in two {UNITS[axis]}s for every {unit} and outcome. These {unit}s "
                f"lack them: {listing(lacking)}. Use {remedy}."
            )

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the interaction's Gaussian prior on the data, as a `Term`.

        Its precision is the Kronecker product of the axes' structures, and RW2 may add flat slopes.
        The linear type has only iid slopes.
        """
        structures = self._structures(setting.main_effects)
        priors = {axis: x.prior(setting.graph(axis)) for axis, x in structures.items()}
        factors = {axis: prior.precision for axis, prior in priors.items()}
        scale = (
            Matrix(name, self._prior_on_m(setting.effects), len(setting.data.outcomes))
            if self.correlated
            else Sigma(name, self._sigma, self.shared_sigma)
        )
        if self.type == "linear":
            first, second = axes_of(self)
            slopes = Layer(name, {first: factors[first]}, scale, (first,), trend=second)
            return Term(name, (second, first), (slopes,), "Delta")

        centred = tuple(factors)
        if "area" in structures and structures["area"].order:
            centred = ("area",)  # On a map in several pieces, iCAR does not sum to zero by itself.
        elif any(x.order for x in structures.values()):
            centred = ()  # A walk does.
        dependence: dict[str, Dependence] = {}
        for axis, theta in ((axis, x.dependence) for axis, x in priors.items() if x.dependence):
            is_taken = any(other.label == theta.label for other in dependence.values())
            label = f"{axis}_{theta.label}" if is_taken else theta.label
            dependence[axis] = replace(theta, label=label, by_column=False)
        slope_layers = _free_slopes(name, factors, self._sloped_axes(setting.main_effects))
        layers = Layer(name, factors, scale, centred), *slope_layers
        notes = tuple(note for prior in priors.values() for note in prior.notes)
        return Term(name, tuple(factors), layers, "Delta", dependence, notes=notes)


def axes_of(interaction: Interaction) -> tuple[str, ...]:
    """Return the axes that an interaction crosses, in the order in which they were written."""
    return tuple(interaction.between or ("area", "time"))


def _free_slopes(name: Name, factors: dict[str, Precision], sloped: list[str]) -> list[Layer]:
    """Return the linear trends that RW2 leaves unpenalised in an interaction, as flat layers.

    Each `sloped` axis gives one layer, with a slope for each level of the other axis.
    """
    layers: list[Layer] = []
    for axis in sloped:
        (other,) = factors.keys() - {axis}
        # If both are RW2, the first layer already has the product of the two lines.
        contrasts = replace(identity(factors[other].size), order=1 + len(layers))
        own = named(f"{other}_slopes", name)
        layers.append(Layer(own, {other: Precision((contrasts,))}, None, trend=axis))
    return layers


def _read_axes(value: object) -> tuple[str, ...]:
    """Read the option `between` from a list of axes, or from text such as "area:age"."""
    axes = value.split(":") if isinstance(value, str) else value
    if not isinstance(axes, list | tuple) or not 2 <= len({*map(str, axes)}) == len(axes):
        raise InputError(
            f"between must name two axes, such as ('area', 'age'), or all three, not {value!r}."
        )
    for axis in axes:
        if axis not in list(UNITS):
            raise unknown("axis", axis, UNITS)
    return tuple(axes)
