"""The M-model on one axis: equation 1 of Vicente, Goicoa and Ugarte (2020)."""

from collections.abc import Hashable
from dataclasses import replace
from typing import ClassVar, Self

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import (
    M_MODELS,
    Effects,
    Independent,
    Random,
    Written,
    read_effects,
    with_default_sigma,
    with_sigma,
)
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, Prior, scale_prior
from mmodels_pymc.model.terms.component import (
    MAIN_SLOTS,
    UNITS,
    Component,
    Extent,
    NamedTerm,
    Setting,
    given_name,
)
from mmodels_pymc.model.terms.names import Name, identifier, named
from mmodels_pymc.model.terms.statement import AxisPrior, Layer, Term
from mmodels_pymc.values import options_of, read_by

SCALED = f"scaled{cite(Source.SORBYE_2014)}"
NOT_OF_THE_COLUMNS = {"effects", "sigma", "rank", "centre", "slope", "scale", "over", "name"}


class OnAxis(Component):
    """A term along one axis, which in `terms` it names as `over`."""

    _suits: ClassVar[tuple[str, ...]] = ("area",)
    _order: ClassVar[int] = 0  # The number of directions that its prior leaves unpenalised.
    _parts: ClassVar[tuple[str, ...]] = ()  # The kinds of term that it is the sum of, if several.
    over: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.over not in (None, *self._suits):
            raise InputError(
                f"{self.kind} cannot be over={self.over!r}. It can be over: {listing(self._suits)}."
            )

    def _axis(self, term: NamedTerm) -> str:
        """Return the term's axis: its `over`, or else that of its slot."""
        return self.over or MAIN_SLOTS[str(term.slot)]

    def _subject(self, term: NamedTerm) -> str:
        """Return the words with which a methods paragraph begins on the term."""
        if term.slot and not given_name(self):
            return f"The {term.slot} term"
        subject = f"The term {given_name(self)}" if given_name(self) else "A further term"
        return f"{subject} over {UNITS[self._axis(term)]}s"

    def _outline(self, term: NamedTerm) -> None:
        """Fill in a name such as `ar1[age]`, what the term needs, and the effects in it."""
        axis, kinds = self._axis(term), set(self._parts or [self.kind])
        term.default_names, term.order = (Name(self.kind, axis),), self._order
        term.fewest, term.needs_map = {axis: term.unpenalised + 1}, self._suits == ("area",)
        term.contains = {kind if kind == "iid" else (kind, axis) for kind in kinds}


def suits(cls: type[OnAxis], axis: str) -> bool:
    """Whether a kind of main effect can be over an axis."""
    return axis in cls._suits


def on_axis(term: OnAxis, slot: str | None = None) -> OnAxis:
    """Return a main effect over the axis of its slot, or in `terms` over the one that it suits.

    An intrinsic one over age is scaled. The model's own spatial or temporal term has no `over`.
    """
    if not slot and not term.over and {"area", "time"} <= set(term._suits):
        raise InputError(f"In terms, {term.kind} needs its axis: over='area', 'time' or 'age'.")
    axis = MAIN_SLOTS[slot] if slot else term.over or term._suits[0]
    if term.over not in (None, axis):
        raise InputError(f"The {slot} term is over {axis}, not {term.over}. Put this one in terms.")
    if axis == "age" and isinstance(term, Intrinsic):
        return replace(term, over=axis, scale=True)
    return replace(term, over=axis if slot in (None, "age") or given_name(term) else None)


class MModel(Component):
    """An M-model Φ M: independent columns Φ of unit scale, mixed into outcomes by M."""

    effects: Written | str | None = read_by(read_effects, default=None)
    sigma: Prior | PC | None = read_by(scale_prior, default=None)
    rank: int | None = read_by(whole, default=None, least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sigma and self.effects not in (None, Independent()):
            raise InputError(f"Give {self.kind} either effects or sigma: both set its scale.")

    @property
    def _default_sigma(self) -> PC | None:
        """The default prior on the σ of random effects on M. None is the papers' uniform."""
        return CAUTIOUS_SCALE

    def _outline_m_model(self, term: NamedTerm, subject: str, formula: str, title: str) -> None:
        """Fill in the prior on M, and the words for columns with some `formula` and `title`."""
        prior: Effects = read_effects(self.effects or term.effects)
        if self.rank and not self.effects and isinstance(prior, Independent):
            prior = Random()  # A rank asks for shared patterns, which a diagonal M cannot give.
        prior = with_default_sigma(prior, self._default_sigma)
        term.scale_priors = (with_sigma(prior, self.sigma) if self.sigma else prior,)
        term.rank, term.title = self.rank, title + cite(*self._sources)
        term.lines = [f"{formula}, rank {self.rank}" if self.rank else formula]
        rank = f" of rank {self.rank}" if self.rank else ""
        term.sentences = [f"{subject} was an M-model{cite(*M_MODELS)}{rank} with {term.title}."]

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term with any default prior on the σ of M's entries written out."""
        super()._resolved(term, setting, extent)  # Under RW2, this checks the slope.
        prior = term.scale_priors[0]
        if not isinstance(prior, Random) or prior.sigma != self._default_sigma:
            return self
        sigma = prior.sigma or extent.default_scale(setting.notes)
        return replace(self, effects=replace(prior, sigma=sigma))


class MainEffect(MModel, OnAxis):
    """An M-model along area, time or age, which may have a `name` of its own."""

    formula: ClassVar[str]
    _title: ClassVar[str] = ""  # Its prior in words. Without them, a paper gets the formula.
    name: str | None = read_by(identifier, default=None)

    @property
    def _default_sigma(self) -> PC | None:
        """None, for the papers' uniform, in the model's own spatial or temporal term."""
        return CAUTIOUS_SCALE if self.over else None

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the prior of a column of Φ, on a map or on a series of the graph's size."""
        raise NotImplementedError

    def _outline(self, term: NamedTerm) -> None:
        """Fill in the term's axis, its prior on M, and the words for its columns."""
        super()._outline(term)
        title = self._title or f"the prior {self.formula}"
        self._outline_m_model(term, self._subject(term), self.formula, title)

    def _claims(self, term: NamedTerm, setting: Setting) -> set[Hashable]:
        """Return the term's patterns, and a key for its columns' prior with the shape of its M.

        A named term is meant to lie beside others, so of its patterns it claims only a slope.
        """
        axis, n_outcomes = self._axis(term), len(setting.data.outcomes)
        is_diagonal = n_outcomes > 1 and isinstance(term.scale_priors[0], Independent)
        of_columns = {k: x for k, x in options_of(self).items() if k not in NOT_OF_THE_COLUMNS}
        whole = self.kind, axis, repr(of_columns), self.rank or n_outcomes, is_diagonal
        patterns = term.patterns(setting)
        return {whole, *(patterns & {("linear", axis)} if self.name else patterns)}

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return one layer Φ·M along the axis, a second iid one under either BYM, and any slope."""
        axis, scale = self._axis(term), term.scale(setting)
        field, centred = self._field(setting.graph(axis)), () if term.shares_level else (axis,)
        layers = [Layer(term.name, {axis: field.precision}, scale, centred)]
        if field.unstructured:
            name = named("{}_unstructured", term.name)
            scale = term.scale(setting, name) if term.scale_priors[1:] else scale
            unstructured = Layer(name, {axis: field.unstructured}, scale, centred)
            layers = [replace(layers[0], centred=(axis,)), unstructured]
        dependence = {axis: field.dependence} if field.dependence else {}
        return Term.of(*layers, dependence=dependence, slope=term.slope, notes=field.notes)


class Proper(MainEffect):
    """A main effect with a proper prior, which may be centred."""

    centre: bool | None = None

    def _outline(self, term: NamedTerm) -> None:
        """Add whether the term is centred, once that is known."""
        super()._outline(term)
        term.shares_level = self.centre is False
        if self.centre is not None:
            term.lines.append("centred" if self.centre else "not centred")
            term.traits.append(term.lines[-1])

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term with its defaults filled in for the data, centring among them."""
        centre = setting.centre if self.centre is None else self.centre
        return replace(super()._resolved(term, setting, extent), centre=centre)


class Intrinsic(MainEffect):
    """A main effect that penalises differences only, and may be scaled."""

    _order = 1
    scale: bool = False

    def _outline(self, term: NamedTerm) -> None:
        """Add whether the term is scaled, and that it sums to zero."""
        super()._outline(term)
        term.lines.append("scaled" if self.scale else "not scaled")
        term.traits += [SCALED if self.scale else "unscaled", "constrained to sum to zero"]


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
