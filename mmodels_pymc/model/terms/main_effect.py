"""The M-model on one axis: equation 1 of Vicente, Goicoa and Ugarte (2020)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, in_series, listing
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import (
    M_MODELS,
    Effects,
    Independent,
    Random,
    Written,
    effects_in_words,
    read_effects,
    with_sigma,
)
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, Prior, scale_prior
from mmodels_pymc.model.terms.component import (
    MAIN_SLOTS,
    UNITS,
    Component,
    MainEffects,
    NamedTerm,
    Setting,
    given_name,
    partition,
)
from mmodels_pymc.model.terms.names import Name, check_free, named
from mmodels_pymc.model.terms.statement import AxisPrior, Layer, Matrix, Sigma, Term, scale_for

SCALED = f"scaled{cite(Source.SORBYE_2014)}"


@dataclass(frozen=True, repr=False, kw_only=True)
class OnAxis(Component):
    """A term along one axis, which in `terms` it names as `over`."""

    _suits: ClassVar[tuple[str, ...]] = ("area",)
    _unpenalised: ClassVar[int] = 1  # The dimensions that the intercept and any slope take.
    over: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.over not in (None, *self._suits):
            raise InputError(
                f"{self.kind} cannot be over={self.over!r}. It can be over: {listing(self._suits)}."
            )

    @property
    def _names(self) -> tuple[Name, ...]:
        """The term's one default name: its kind and its axis, such as `ar1[age]`."""
        return (Name(self.kind, self.over or ""),)

    def _axis(self, name: str) -> str:
        """Return the term's axis: its `over`, or else that of the slot whose name it has."""
        return self.over or MAIN_SLOTS[name]

    def _subject(self, name: str) -> str:
        """Return the words with which a methods paragraph begins on the term."""
        if name in MAIN_SLOTS:
            return f"The {name} term"
        subject = f"The term {name}" if given_name(self) else "A further term"
        return f"{subject} over {UNITS[self._axis(name)]}s"

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return a `NamedTerm` with the fewest levels of the axis, and whether it needs a map."""
        term, fewest = super()._named(name, main_effects, effects), self._unpenalised + 1
        return replace(term, fewest={self._axis(name): fewest}, needs_map=self._suits == ("area",))


def suits(cls: type[OnAxis], axis: str) -> bool:
    """Whether a kind of main effect can be over an axis."""
    return axis in cls._suits


def on_axis[T: OnAxis](term: T, axis: str | None) -> T:
    """Return a copy of a main effect with `over=axis`. An intrinsic one over age is scaled.

    None is for the model's own spatial or temporal term.
    """
    if axis == "age" and isinstance(term, Intrinsic):
        return replace(term, over=axis, scale=True)
    return replace(term, over=axis)


def with_own_axis(term: OnAxis) -> OnAxis:
    """Return an entry of `terms` over the axis that it names, or else the one that it suits."""
    if not term.over and {"area", "time"} <= set(term._suits):
        raise InputError(f"In terms, {term.kind} needs its axis: over='area', 'time' or 'age'.")
    return on_axis(term, term.over or term._suits[0])


@dataclass(frozen=True, repr=False, kw_only=True)
class MModel(Component):
    """An M-model Φ M: independent columns Φ of unit scale, mixed into outcomes by M."""

    formula: ClassVar[str]
    _title: ClassVar[str] = ""  # Its prior in words. Without them, a paper gets the formula.
    effects: Written | str | None = None
    sigma: Prior | PC | None = None
    rank: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("sigma", scale_prior(self.sigma, f"the sigma of {self.kind}"))
        if self.effects is not None:
            self._set("effects", read_effects(self.effects))
            if self.sigma is not None and self.effects != Independent():
                raise InputError(f"Give {self.kind} either effects or sigma: both set its scale.")
        if self.rank is not None:
            self._set("rank", whole(self.rank, "rank", least=1))

    @property
    def _default_sigma(self) -> PC | None:
        """The default prior on the σ of random effects on M. None is the papers' uniform."""
        return CAUTIOUS_SCALE

    def _priors_on_m(self, default: Effects) -> tuple[Effects, ...]:
        """Return the prior on each M of the term, in a model whose `effects` are `default`."""
        chosen = read_effects(self.effects) if self.effects else default
        if self.sigma:
            return (with_sigma(chosen, self.sigma),)
        return (Random(self._default_sigma) if chosen == Random() else chosen,)

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return the term as a `NamedTerm`, with the prior on each of its M and M's rank."""
        term = super()._named(name, main_effects, effects)
        return replace(term, scale_priors=self._priors_on_m(effects), rank=self.rank)

    def _scales(self, names: Sequence[Name], setting: Setting) -> list[Matrix | Sigma]:
        """Return each of the term's mixing matrices M with its prior, named from `names` in order.

        A diagonal M is returned as a standard deviation for each outcome.
        """
        rank, priors = self.rank or len(setting.data.outcomes), self._priors_on_m(setting.effects)
        return [scale_for(name, prior, rank) for name, prior in zip(names, priors, strict=False)]

    def _describe(self) -> list[str]:
        """Return the printed lines on the prior of a column of Φ."""
        return [self.formula + (f", rank {self.rank}" if self.rank else "")]

    def _facts(self, effects: Effects) -> list[str]:
        """Return a printed model's lines on the term: its columns' prior, and the prior on M."""
        return [*self._describe(), *dict.fromkeys(map(str, self._priors_on_m(effects)))]

    @property
    def _prior_in_words(self) -> str:
        """The prior of a column of Φ as a phrase, with its citations."""
        return (self._title or f"the prior {self.formula}") + cite(*self._sources)

    def _parameters_in_words(self, setting: Setting) -> list[str]:
        """The sentences on the parameters of a column's prior."""
        return []

    def _as_m_model(self, subject: str, setting: Setting, *traits: str) -> list[str]:
        """Return the methods sentences on an M-model and its priors, starting with `subject`.

        Each of the `traits`, such as "centred", completes a sentence that begins "It was".
        """
        n_outcomes, rank = len(setting.data.outcomes), f" of rank {self.rank}" if self.rank else ""
        return [
            f"{subject} was an M-model{cite(*M_MODELS)}{rank} with {self._prior_in_words}.",
            *([f"It was {in_series(traits)}."] if traits else []),
            effects_in_words(self._priors_on_m(setting.effects)[0], n_outcomes),
            *self._parameters_in_words(setting),
        ]

    def _dimensions(self, name: Name, setting: Setting, cells: np.ndarray) -> int:
        """Return how many of the term's penalised dimensions the counts in some cells inform."""
        raise NotImplementedError

    def _resolved(self, name: Name, setting: Setting) -> Self:
        """Return the term with any default prior on the σ of M's entries filled in.

        A prior on M that is undefined, or improper for these data, is refused.
        """
        extent = setting.extent(name, lambda cells: self._dimensions(name, setting, cells))
        priors = self._priors_on_m(setting.effects)
        for effects in priors:
            extent.check_effects(effects, self.rank)
        if priors[0] == Random():
            return replace(self, effects=Random(extent.default_scale(setting.notes)))
        if priors[0] == Random(self._default_sigma):
            return replace(self, effects=Random(self._default_sigma))
        return self


@dataclass(frozen=True, repr=False, kw_only=True)
class MainEffect(MModel, OnAxis):
    """An M-model along area, time or age, which may have a `name` of its own."""

    name: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name is not None:
            check_free(self.name)

    @property
    def _default_sigma(self) -> PC | None:
        """The default prior on the σ of M's entries: P(σ > 1) = 0.01 if `over` is set.

        Otherwise it is None, which stands for the uniform on (0, 100).
        """
        return CAUTIOUS_SCALE if self.over else None

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the prior of a column of Φ, on a map or on a series of the graph's size."""
        raise NotImplementedError

    def _dimensions(self, name: Name, setting: Setting, cells: np.ndarray) -> int:
        """Return the number of the axis's levels in a mask of cells, less 1, or less 2 for RW2."""
        return setting.levels(cells, self._axis(name)) - self._unpenalised

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return the key (kind, axis). Another term with the same key is confounded with this."""
        return {(self.kind, self._axis(name))}

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods paragraph's sentences on the main effect and its priors."""
        return self._as_m_model(self._subject(name), setting, *self._traits())

    def _traits(self) -> list[str]:
        """Return the words on the term's scaling and centring, for a methods paragraph."""
        return []

    def _independent(self, name: Name, setting: Setting) -> Hashable:
        """Return the key of iid effects on the term's axis, to detect confounded terms by."""
        return partition(setting.places(self._axis(name)), setting)

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the main effect's Gaussian prior on the data, as a `Term`.

        It has one layer Φ·M along its axis, a second iid one under BYM or BYM2, and any slope.
        """
        axis = self._axis(name)
        field, names = self._field(setting.graph(axis)), (name, named("{}_unstructured", name))
        ms = self._scales(names, setting)
        centred = (axis,) if getattr(self, "centre", True) else ()
        layers = [
            Layer(name, {axis: field.precision}, ms[0], (axis,) if field.unstructured else centred)
        ]
        if field.unstructured:
            layers.append(Layer(names[1], {axis: field.unstructured}, ms[-1], centred))
        return Term(
            name,
            (axis,),
            tuple(layers),
            dependence={axis: field.dependence} if field.dependence else {},
            slope=getattr(self, "slope", None),
            notes=field.notes,
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Proper(MainEffect):
    """A main effect with a proper prior, which may be centred."""

    centre: bool | None = None

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return the term as a `NamedTerm`, marked as having a free mean if it is not centred."""
        term = super()._named(name, main_effects, effects)
        return replace(term, shares_level=self.centre is False)

    def _describe(self) -> list[str]:
        """Return the printed lines on the prior, with whether it is centred, once that is known."""
        centring = {True: ["centred"], False: ["not centred"], None: []}
        return [*super()._describe(), *centring[self.centre]]

    def _resolved(self, name: Name, setting: Setting) -> Self:
        """Return the term with its defaults filled in for the data, centring among them."""
        term = super()._resolved(name, setting)
        return replace(term, centre=setting.centre) if self.centre is None else term

    def _traits(self) -> list[str]:
        """Return the term's traits for a methods paragraph, ending in whether it is centred."""
        return [*super()._traits(), "centred" if self.centre else "not centred"]


@dataclass(frozen=True, repr=False, kw_only=True)
class Intrinsic(MainEffect):
    """A main effect that penalises differences only, and may be scaled."""

    scale: bool = False

    def _describe(self) -> list[str]:
        """Return the printed lines on the intrinsic prior, with whether it is scaled."""
        return [*super()._describe(), "scaled" if self.scale else "not scaled"]

    def _traits(self) -> list[str]:
        """Return the methods paragraph's words that the term is scaled or not, and sums to zero."""
        return [SCALED if self.scale else "unscaled", "constrained to sum to zero"]


@documented
@dataclass(frozen=True, repr=False, kw_only=True)
class IID(Proper):
    """Independent normal effects for areas, periods or age groups.

    Each effect is drawn towards the overall level, and none towards its neighbours. So this term
    needs no map, and is the one to compare a spatial term with.

    Parameters
    ----------
    over : {"area", "time", "age"}, optional
        The axis. It is needed only if the term is listed in a model's `terms`.
    {m_model}
    {centre}
    {own_name}

    Examples
    --------
    Independent effects for the areas, and passing shocks beside the trend in time:

    >>> import mmodels_pymc as mm
    >>> model = mm.Model(spatial=mm.IID(), terms=[mm.IID(over="time")])
    >>> model.terms
    (IID(over='time'),)
    """

    kind = "iid"
    formula = "iid, columns ~ N(0, I)"
    _title = "independent normal effects"
    _suits = ("area", "time", "age")

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the prior N(0, I) over the graph's nodes."""
        return AxisPrior(Precision((identity(graph.size),)))

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return the key of iid effects on the axis. Two terms that share it are confounded."""
        return {self._independent(name, setting)}


@dataclass(frozen=True)
class AxisStructure:
    """A main effect that only lends its prior along one axis to another term, without its M."""

    term: MainEffect

    @property
    def order(self) -> int:
        """The number of directions that the prior leaves unpenalised: 0, 1 or 2."""
        return self.term._unpenalised if isinstance(self.term, Intrinsic) else 0

    @property
    def title(self) -> str:
        """The prior as a phrase, with its citations."""
        return self.term._prior_in_words

    def prior(self, graph: Neighbours) -> AxisPrior:
        """Return the prior on a map, or on a series of the graph's size."""
        return self.term._field(graph)

    def printed_lines(self) -> list[str]:
        """Return the prior's formula and options, as the lines of a printed model."""
        return self.term._describe()

    def parameters_in_words(self, setting: Setting) -> list[str]:
        """Return the sentences of a methods paragraph on any parameter θ of the prior."""
        return self.term._parameters_in_words(setting)
