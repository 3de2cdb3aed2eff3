"""What every term that a user can write provides, and what the rest of the package asks of it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from math import prod

import numpy as np

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.errors import InputError, counted, in_series
from mmodels_pymc.model.priors.effects import (
    Effects,
    Fixed,
    Independent,
    Random,
    Shrunk,
    Spread,
    Wishart,
    effects_in_words,
    is_vague,
)
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, POWERS, VAGUE_SCALE, Prior
from mmodels_pymc.model.priors.units import rescaled, with_default_in
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import Matrix, Sigma, Term
from mmodels_pymc.values import Value

UNITS = {"area": "area", "time": "period", "age": "age group"}
MAIN_SLOTS = {"spatial": "area", "temporal": "time", "age": "age"}  # With the axis of each.
SLOTS = (*MAIN_SLOTS, "interaction")  # The terms that have an argument of their own in `Model`.


@dataclass(frozen=True)
class Extent:
    """How many of a term's penalised dimensions the counts inform, and how many the cases do."""

    name: str
    observed: int
    with_cases: int  # in any outcome
    with_cases_each: list[int]  # in each outcome
    unit: float = 1.0  # What a default σ is multiplied by.

    def default_scale(self, notes: list[str]) -> Prior | PC:
        """Return the default prior of a term's σ: uniform on (0, 100), or P(σ > 1) = 0.01.

        The second is taken, with a note, if the counts inform at most 2J + 1 of the term's
        dimensions, for J outcomes.
        """
        if self.observed > 2 * len(self.with_cases_each) + 1:
            return rescaled(VAGUE_SCALE, self.unit)
        notes.append(
            f"The {self.name} term has only "
            f"{counted(max(self.observed, 0), 'penalised dimension')}, so its σ has the prior "
            f"P(σ > {self.unit:.4g}) = 0.01 in place of the uniform."
        )
        return rescaled(CAUTIOUS_SCALE, self.unit)

    def check(self, effects: Effects, rank: int | None) -> None:
        """Refuse a prior on M or σ that is undefined, or leaves the posterior improper."""
        n_outcomes, fewest = len(self.with_cases_each), min(self.with_cases_each)
        rank = rank or n_outcomes
        if rank != n_outcomes and not isinstance(effects, Fixed | Random):
            raise InputError(
                f"The {self.name} term has rank {rank}, and a Wishart prior, shrunk or independent "
                "effects, or a prior on sigma describes a square M. Use "
                "effects='random' or 'fixed', or drop rank."
            )
        if isinstance(effects, Wishart):
            if effects.df is not None and effects.df <= n_outcomes - 1:
                raise InputError(
                    f"The Wishart's df is {effects.df:g}. It must exceed {n_outcomes - 1}."
                )
            if isinstance(effects.scale, tuple) and len(effects.scale) != n_outcomes:
                raise InputError(f"The Wishart's scale must be {n_outcomes} × {n_outcomes}.")
        elif isinstance(effects, Fixed):
            needed = rank + n_outcomes
            if effects.sd is None and (self.with_cases < needed or fewest <= rank):
                raise InputError(
                    f"Flat fixed effects give the {self.name} term an improper posterior: it needs "
                    f"{needed} penalised dimensions with cases, {rank + 1} of them in each "
                    f"outcome, and has {max(self.with_cases, 0)} and {max(fewest, 0)}. "
                    "Use effects='random' (--effects random), or Fixed(sd=1)."
                )
        elif isinstance(prior := effects.sigma, Prior) and not prior.proper:
            if isinstance(effects, Spread) and effects.shared:
                fewest = sum(self.with_cases_each)
            elif isinstance(effects, Random | Shrunk):  # Their σ is that of a few entries of M.
                fewest = min(fewest, n_outcomes * (rank if isinstance(effects, Random) else 1))
            if fewest <= POWERS[prior.on]:
                raise InputError(
                    f"The prior {prior} gives the {self.name} term's σ an improper posterior, "
                    "because too few values inform it. Use a proper prior, such as PC(1, 0.01)."
                )


@dataclass(frozen=True)
class Setting:
    """What a term is built on: the data, the span of periods, and the default for centring.

    Attributes
    ----------
    span : slice
        The periods over which the terms are defined.
    centre : bool
        Whether a proper main effect is centred by default.
    notes : list of str
        A term adds to these the defaults that it chose.
    """

    data: Grid
    span: slice
    centre: bool
    notes: list[str] = field(default_factory=list)

    def graph(self, axis: str) -> Neighbours:
        """Return the map for the axis of areas, and for another axis its levels with no links."""
        if axis == "area":
            return self.data.neighbours
        labels = coords_of(self.data)[axis]
        return Neighbours.from_links(len(labels[self.span] if axis == "time" else labels), [])

    def places(self, *axes: str) -> np.ndarray:
        """Number each combination of some axes' levels, to broadcast against the data's arrays."""
        shape = [len(x) if axis in axes else 1 for axis, x in coords_of(self.data).items()]
        return np.arange(prod(shape)).reshape(shape)

    def partition(self, levels: np.ndarray) -> Hashable:
        """Return a key that identifies how the cells' `levels` group the cells with counts.

        Two sets of iid effects have the same key if their groups are the same.
        """
        used = self.data.in_likelihood
        values = np.broadcast_to(levels, used.shape)[used]
        _, first, codes = np.unique(values, return_index=True, return_inverse=True)
        return "iid", first[codes].tobytes()


def distinct(levels: np.ndarray, cells: np.ndarray) -> int:
    """Count the distinct `levels` among the masked `cells`. The two arrays broadcast together."""
    constant = tuple(axis for axis, length in enumerate(levels.shape) if length == 1)
    return len(np.unique(levels[cells.any(constant, keepdims=True)]))


class Component(Value):
    """A term as a user writes it. Other modules use it only through a `NamedTerm`."""

    def _outline(self, term: "NamedTerm") -> None:
        """Set the attributes of `term` that need no data, such as its names and its description."""
        raise NotImplementedError

    def _levels(self, term: "NamedTerm", setting: Setting) -> np.ndarray:
        """Return which of the term's values each cell takes: by default, its place on the axes."""
        return setting.places(*term.fewest)

    def _dimensions(self, term: "NamedTerm", setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the penalised dimensions which a mask of cells informs."""
        levels = self._levels(term, setting)
        return lambda cells: distinct(levels, cells) - term.unpenalised

    def _claims(self, term: "NamedTerm", setting: Setting) -> set[Hashable]:
        """Return keys for the effects that no other term may repeat: by default, its patterns."""
        return term.patterns(setting)

    def _resolved(self, term: "NamedTerm", setting: Setting, extent: Extent) -> "Component":
        """Return the term with its defaults filled in for the data, or refuse it."""
        return self

    def _term(self, term: "NamedTerm", setting: Setting) -> Term:
        """Return the resolved term's prior on the data, as Gaussian layers."""
        raise NotImplementedError

    def _parameters_in_words(self, term: "NamedTerm", setting: Setting) -> list[str]:
        """Return the sentences of a methods paragraph that follow those on the term's M or σ."""
        return []

    def _in_words(self, term: "NamedTerm", setting: Setting) -> list[str]:
        """Return the methods sentences on the term, its traits, its M or σ, and its parameters."""
        traits = [f"It was {in_series(term.traits)}."] if term.traits else []
        scale = (effects_in_words(x, len(setting.data.outcomes)) for x in term.scale_priors[:1])
        return [*term.sentences, *traits, *scale, *self._parameters_in_words(term, setting)]


@dataclass
class NamedTerm:
    """An entry of a model's list of terms. Its component fills in the attributes after `unit`.

    Attributes
    ----------
    component
        The term as the user wrote it.
    effects, main_effects
        The model's prior on M, and its main effect on each axis.
    slot
        The argument of `Model` that holds the term, unless that is `terms`.
    unit
        What the size of a default prior is multiplied by: 1, or the sd of some values.
    name, default_names
        What a fit calls the term. An entry of `terms` takes the first default that is free.
    fewest : dict
        For each axis of the cells that the term lies on, the least number of levels that it needs.
    order
        The number of directions that a one-dimensional prior leaves unpenalised: 0, 1 or 2.
    scale_priors, rank
        The prior on each M or σ of the term, and any rank that M was given.
    slope
        The prior of any linear trend along the term's axis.
    contains
        Keys of the effects in the term, such as ("icar", "area"). "iid" stands for independent
        effects of the term's levels.
    covariates
        The columns whose linear effect the term leaves to the regression.
    categories
        The columns for each of whose levels the term has a value.
    lagged, lags
        The column that the term reads in earlier periods, and how many periods back.
    shares_level
        Whether the term's mean is free, so that only its prior tells that from the intercept.
    cycle
        The number of periods after which the term repeats, or 0.
    is_code
        Whether the term is the user's own PyMC code, which no file holds.
    lines, scale_heading
        What a printed model says of the term's prior, and what begins the line on its M or σ.
    sentences, traits, title
        For a methods paragraph: the first sentences on the term, phrases such as "centred" that
        complete "It was", and its one-dimensional prior as a phrase with citations.
    """

    component: Component
    effects: Effects = Random()
    main_effects: Mapping[str, Component | None] = field(default_factory=dict)
    slot: str | None = None
    unit: float = 1.0
    name: Name = Name("")
    default_names: tuple[Name, ...] = ()
    fewest: dict[str, int] = field(default_factory=dict)
    order: int = 0
    scale_priors: tuple[Effects, ...] = ()
    rank: int | None = None
    slope: Prior | None = None
    contains: set[Hashable] = field(default_factory=set)
    covariates: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    lagged: str = ""
    lags: tuple[int, ...] = ()
    shares_level: bool = False
    needs_map: bool = False
    cycle: int = 0
    is_code: bool = False
    lines: list[str] = field(default_factory=list)
    scale_heading: str = ""
    sentences: list[str] = field(default_factory=list)
    traits: list[str] = field(default_factory=list)
    title: str = ""

    def __post_init__(self) -> None:
        self.component._outline(self)
        self.scale_priors = tuple(with_default_in(self.unit, x) for x in self.scale_priors)

    @property
    def unpenalised(self) -> int:
        """The number of the term's dimensions that the intercept and any slope take: 1 or 2."""
        return max(self.order, 1)

    @property
    def has_vague_scale(self) -> bool:
        """Whether the resolved term's M or σ has the papers' uniform prior, or a flat one."""
        return any(map(is_vague, self.scale_priors))

    def patterns(self, setting: Setting) -> set[Hashable]:
        """Return the keys in `contains`, with "iid" replaced by how the term groups the cells."""
        return {
            setting.partition(self.component._levels(self, setting)) if key == "iid" else key
            for key in self.contains
        }

    def claims(self, setting: Setting) -> set[Hashable]:
        """Return keys for the term's effects. Two terms that share a key are not identifiable."""
        return self.component._claims(self, setting)

    def resolved(self, setting: Setting) -> Component:
        """Return the term with its defaults filled in for the data, or refuse it."""
        data, dimensions = setting.data, self.component._dimensions(self, setting)
        cases = has_signal(data)
        each = [dimensions(cases & only) for only in np.eye(len(data.outcomes), dtype=bool)]
        observed = dimensions(data.in_likelihood)
        extent = Extent(self.name, observed, dimensions(cases), each, self.unit)
        component = self.component._resolved(self, setting, extent)
        for prior in self.scale_priors:
            extent.check(prior, self.rank)
        return component

    def statement(self, setting: Setting) -> Term:
        """Return the resolved term's prior on the data, as Gaussian layers."""
        return self.component._term(self, setting)

    def scale(self, setting: Setting, name: Name | None = None) -> Matrix | Sigma:
        """Return the term's M or σ with its prior, or under another `name` any second one."""
        prior, name = self.scale_priors[1 if name else 0], name or self.name
        if isinstance(prior, Spread | Independent):
            return Sigma(name, prior.sigma, isinstance(prior, Spread) and prior.shared)
        return Matrix(name, prior, self.rank or len(setting.data.outcomes))

    def in_words(self, setting: Setting) -> list[str]:
        """Return a methods paragraph's sentences on the resolved term, given the fit's notes."""
        return self.component._in_words(self, setting)

    def parameters_in_words(self, setting: Setting) -> list[str]:
        """Return the methods sentences on the term's parameters other than its first M or σ."""
        return self.component._parameters_in_words(self, setting)


def given_name(term: Component) -> str | None:
    """Return the name that the user gave a term, if it takes one and has one."""
    return getattr(term, "name", None)
