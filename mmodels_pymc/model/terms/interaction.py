"""The interactions of Knorr-Held (2000), as in section 2.2 of Vicente, Goicoa and Ugarte (2020).

vec(Δ[j]) ~ N(0, σ[j]² (R ⊗ Q)⁺), where R or Q, or both, may be the identity. The paper crosses
area with time. Any two or three axes cross in the same way, and M may take the place of σ.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, field, replace
from math import prod
from typing import Self

import numpy as np

from mmodels_pymc.arguments import one_of
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.columns import key_levels
from mmodels_pymc.data.observations import has_signal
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
    Spread,
    with_default_sigma,
)
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, VAGUE_SCALE, Prior, scale_prior
from mmodels_pymc.model.priors.units import rescaled
from mmodels_pymc.model.terms.ar1 import AR1
from mmodels_pymc.model.terms.component import (
    UNITS,
    Component,
    Extent,
    NamedTerm,
    Setting,
    distinct,
)
from mmodels_pymc.model.terms.main_effect import (
    IID,
    NOT_OF_THE_COLUMNS,
    SCALED,
    Intrinsic,
    MainEffect,
)
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.spatial import ICAR, LCAR, PCAR, Mixed
from mmodels_pymc.model.terms.statement import Layer, Term
from mmodels_pymc.model.terms.temporal import RW1, RW2
from mmodels_pymc.values import options_of, parse, read_by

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


def _read_axes(value: object, name: str) -> tuple[str, ...]:
    """Read the option `between` from a list of axes, or from text such as "area:age"."""
    axes = value.split(":") if isinstance(value, str) else value
    if not isinstance(axes, list | tuple) or not 2 <= len({*map(str, axes)}) == len(axes):
        raise InputError(
            f"between must name two axes, such as ('area', 'age'), or all three, not {value!r}."
        )
    return tuple(one_of(axis, name, UNITS) for axis in axes)


class Interaction(Component, kw_only=False):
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
        Scale each intrinsic structure so that the geometric mean of its variances is 1. With three
        axes they are always scaled.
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

    Examples
    --------
    Outbreaks that neighbours share, that fade, and that move several outcomes at once:

    >>> import mmodels_pymc as mm
    >>> term = mm.Interaction("IV", space="lcar", time="ar1", correlated=True)
    >>> mm.Model(interaction=term).interaction
    Interaction(type='IV', time=AR1(), space=LCAR(), correlated=True)
    """

    _sources = Source.KNORR_HELD_2000, Source.BERNARDINELLI_1995
    type: str
    sigma: Prior | PC | None = read_by(scale_prior, default=None)
    shared_sigma: bool = False
    scale: bool = False
    _by_default: bool = field(default=False, repr=False, compare=False)
    _: KW_ONLY
    time: MainEffect | str | None = None
    space: MainEffect | str | None = None
    age: MainEffect | str | None = None
    between: Sequence[str] | None = read_by(_read_axes, default=None)
    correlated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        types = {name.lower(): name for name in TYPES}
        if str(self.type).lower() not in types:
            raise unknown("interaction", self.type, ["none", *TYPES])
        self._set("type", types[self.type.lower()])
        self._set("kind", self.type)  # The name that every other term has for it.
        if self.type == "linear" and len(axes_of(self)) > 2:
            raise InputError("A linear interaction is between two axes. Use Type I, II, III or IV.")
        if len(axes_of(self)) > 2 and self._structured:
            self._set("scale", True)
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
        if unused := options_of(structure).keys() & NOT_OF_THE_COLUMNS:
            raise InputError(
                f"Inside an interaction, {structure.kind} gives only the structure, so its "
                f"{min(unused)} does not apply. Leave it out; the interaction has a sigma and a "
                "scale of its own."
            )
        return structure

    def _plain(self) -> dict[str, object]:
        """Return the options as a dict for TOML or JSON, with the type given only as `kind`."""
        return {key: value for key, value in super()._plain().items() if key != "type"}

    @property
    def _structured(self) -> tuple[str, ...]:
        """The axes along which the type makes neighbouring values alike."""
        axes = axes_of(self)
        return {"II": axes[1:], "III": axes[:1], "IV": axes}.get(self.type, ())

    @property
    def _is_the_papers(self) -> bool:
        """Whether it is the plain space-time interaction of Vicente, Goicoa and Ugarte (2020).

        That has none of the options `time`, `space`, `age`, `between` and `correlated`.
        """
        return not (self.time or self.space or self.age or self.between or self.correlated)

    def _structures(self, term: NamedTerm) -> dict[str, NamedTerm]:
        """Return the main effect whose prior is each axis's Kronecker factor, in their order."""
        found = {}
        for axis in (axis for axis in _STRUCTURES if axis in axes_of(self)):
            follows_rw2 = isinstance(term.main_effects.get(axis), RW2) and len(axes_of(self)) == 2
            walk = RW2() if follows_rw2 else RW1()
            main = getattr(self, _STRUCTURES[axis][0]) or (ICAR() if axis == "area" else walk)
            if axis not in self._structured:
                main = IID()
            elif isinstance(main, Intrinsic):
                main = replace(main, scale=self.scale)
            elif isinstance(main, Mixed):
                main = replace(main, shared_mixing=True)
            found[axis] = NamedTerm(replace(main, over=axis))
        return found

    def _scale_prior(self, effects: Effects) -> Effects:
        """Return the prior on the interaction's σ, or on its M in a model with some `effects`."""
        if not self.correlated:
            default = VAGUE_SCALE if self._is_the_papers else CAUTIOUS_SCALE
            return Spread(self.sigma or default, self.shared_sigma)
        if self.sigma:
            return Scales(self.sigma)
        own = Random() if isinstance(effects, Independent) else effects
        return with_default_sigma(own, CAUTIOUS_SCALE)

    def _outline(self, term: NamedTerm) -> None:
        """Fill in a name such as `interaction[area:age]`, and what the axes' structures imply."""
        axes, structures = axes_of(self), self._structures(term)
        subjects = ":".join(axes), ":".join([*axes, self.type])
        term.default_names = tuple(Name("interaction", subject) for subject in subjects)
        term.fewest = {axis: main.fewest[axis] for axis, main in structures.items()}
        term.needs_map = "area" in self._structured
        term.scale_priors = (self._scale_prior(term.effects),)
        kinds = tuple((axis, main.component.kind) for axis, main in structures.items())
        sloped = axes[1:] if self.type == "linear" else _sloped_axes(structures)
        term.contains = {(*structures, axis) for axis in sloped}
        if self.type != "linear":
            term.contains.add("iid" if self.type == "I" else kinds)
        term.lines, term.sentences = self._lines(structures), self._sentences(structures)
        term.scale_heading = "correlated between outcomes: " if self.correlated else ""

    def _lines(self, structures: dict[str, NamedTerm]) -> list[str]:
        """Return a printed model's lines on the type, and on any structure that was chosen."""
        first, *others = axes_of(self)
        formula = TYPES[self.type].replace("area", UNITS[first])
        if len(others) == 2:
            formula = formula.replace("(R ", "(R ⊗ R ").replace("(I ", "(I ⊗ I ")
        lines = [f"{formula}, scaled" if self.scale else formula]
        if self.between:
            order = f", with the last factor over {first}" if "area" in others else ""
            lines.append(f"between {in_series(axes_of(self))}{order}")
        for axis in (axis for axis in (*others, first) if getattr(self, _STRUCTURES[axis][0])):
            symbol = "Q" if axis == first else "R"
            lines += [f"{symbol}: {x}" for x in structures[axis].lines if "scaled" not in x]
        return lines

    def _sentences(self, structures: dict[str, NamedTerm]) -> list[str]:
        """Return the sentences of a methods paragraph on the type and on each axis's structure."""
        first, *_ = axes = axes_of(self)
        subject = f"An interaction between {in_series([f'{UNITS[axis]}s' for axis in axes])}"
        if self.type == "linear":
            slopes = f"an independent normal slope{cite(Source.BERNARDINELLI_1995)}"
            return [f"{subject} gave each {UNITS[first]} {slopes}."]
        priors = [f"{structures[axis].title} over {UNITS[axis]}s" for axis in self._structured]
        words = in_series(priors or [structures[first].title])
        source = cite(Source.KNORR_HELD_2000)
        sentences = [f"{subject} was of Type {self.type}{source}, with {words}."]
        if order := max(main.order for main in structures.values()):
            scaling = SCALED if self.scale else "unscaled"
            sentences.append(f"Each intrinsic structure in it was {scaling} and summed to zero.")
        if order == 2:
            trends = "had flat priors" if _sloped_axes(structures) else "were zero"
            sentences.append(f"The linear trends that this leaves unpenalised {trends}.")
        return sentences

    def _in_words(self, term: NamedTerm, setting: Setting) -> list[str]:
        """Return the methods sentences on the type, the θ of each proper structure, and M or σ."""
        *sentences, scale = super()._in_words(term, setting)
        for main in self._structures(term).values():
            sentences += [] if main.order else main.parameters_in_words(setting)
        if self.correlated:
            sentences.append(f"The interaction was an M-model{cite(*M_MODELS)}.")
        return [*sentences, scale]

    def _dimensions(self, term: NamedTerm, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the penalised dimensions which a mask of cells informs."""
        structures = self._structures(term)

        def dimensions(cells: np.ndarray) -> int:
            """Return the product over the axes of their levels less their structures' orders."""
            free = [distinct(setting.places(x), cells) - structures[x].order for x in axes_of(self)]
            return {"linear": free[0] - 1, "I": prod(free) - 1}.get(self.type, prod(free))

        return dimensions

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the interaction with any default prior on σ filled in, or refuse its slopes."""
        for axis in _sloped_axes(self._structures(term)):
            self._check_free_slopes(axis, setting)
        if self.correlated or self.sigma:
            return self
        if self._is_the_papers:
            return replace(self, sigma=extent.default_scale(setting.notes))
        return replace(self, sigma=rescaled(CAUTIOUS_SCALE, term.unit))

    def _check_free_slopes(self, axis: str, setting: Setting) -> None:
        """Refuse RW2 along `axis` if the data cannot identify the flat slopes that it leaves.

        Each level of the other axis needs cases at two levels of `axis`, in every outcome.
        """
        data, (other,) = setting.data, set(axes_of(self)) - {axis}
        cases = has_signal(data, key_levels(data, other)[0])
        cases = cases.any(axis=other_axes(data, axis, other, "outcome"), keepdims=True)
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

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the interaction's Gaussian prior on the data, as a `Term`.

        Its precision is the Kronecker product of the axes' structures, and RW2 may add flat slopes.
        The linear type has only iid slopes.
        """
        structures, name, scale = self._structures(term), term.name, term.scale(setting)
        mains = {axis: main.statement(setting) for axis, main in structures.items()}
        factors = {axis: main.layers[0].factors[axis] for axis, main in mains.items()}
        if self.type == "linear":
            first, second = axes_of(self)
            return Term.of(Layer(name, {first: factors[first]}, scale, (first,), trend=second))

        centred = tuple(factors)
        if "area" in structures and structures["area"].order:
            centred = ("area",)  # On a map in several pieces, iCAR does not sum to zero by itself.
        elif any(main.order for main in structures.values()):
            centred = ()  # A walk does.
        dependence: dict[str, Dependence] = {}
        for axis, theta in (pair for main in mains.values() for pair in main.dependence.items()):
            is_taken = any(other.label == theta.label for other in dependence.values())
            label = f"{axis}_{theta.label}" if is_taken else theta.label
            dependence[axis] = replace(theta, label=label, by_column=False)
        layers = [Layer(name, factors, scale, centred)]
        for axis in _sloped_axes(structures):  # A flat slope for each level of the other axis.
            (other,) = factors.keys() - {axis}
            # If both are RW2, the first layer of slopes already has the product of the two lines.
            contrasts = Precision((replace(identity(factors[other].size), order=len(layers)),))
            own = named(f"{other}_slopes", name)
            layers.append(Layer(own, {other: contrasts}, None, trend=axis))
        notes = tuple(note for main in mains.values() for note in main.notes)
        return Term.of(*layers, dependence=dependence, notes=notes)


def axes_of(interaction: Interaction) -> tuple[str, ...]:
    """Return the axes that an interaction crosses, in the order in which they were written."""
    return tuple(interaction.between or ("area", "time"))


def _sloped_axes(structures: dict[str, NamedTerm]) -> list[str]:
    """Return the axes with RW2 along which each level of the only other axis has a flat slope."""
    return [axis for axis, main in structures.items() if main.order == 2 and len(structures) == 2]
