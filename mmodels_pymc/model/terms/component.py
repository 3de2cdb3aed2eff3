"""What every term that a user can write provides, and the list of a model's terms."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.model.priors.effects import (
    VAGUE_EFFECTS,
    Effects,
    Fixed,
    Independent,
    Random,
    Scales,
    Wishart,
)
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, POWERS, VAGUE_SCALE, Prior
from mmodels_pymc.model.terms.names import Name, name_clash
from mmodels_pymc.model.terms.statement import Term
from mmodels_pymc.values import Value

type MainEffects = Mapping[str, "Component | None"]  # By axis.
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

    def default_scale(self, notes: list[str]) -> Prior | PC:
        """Return the default prior of a term's σ: uniform on (0, 100), or P(σ > 1) = 0.01.

        The second is taken, with a note, if the counts inform at most 2J + 1 of the term's
        dimensions, for J outcomes.
        """
        if self.observed > 2 * len(self.with_cases_each) + 1:
            return VAGUE_SCALE
        notes.append(
            f"The {self.name} term has only "
            f"{counted(max(self.observed, 0), 'penalised dimension')}, so its σ has the prior "
            "P(σ > 1) = 0.01 in place of the uniform."
        )
        return CAUTIOUS_SCALE

    def check_effects(self, effects: Effects, rank: int | None) -> None:
        """Refuse a prior on M that is undefined, or leaves the posterior improper."""
        n_outcomes, fewest = len(self.with_cases_each), min(self.with_cases_each)
        rank = rank or n_outcomes
        if rank > n_outcomes:
            raise InputError(f"rank={rank} exceeds the {counted(n_outcomes, 'outcome')}. Lower it.")
        if rank < n_outcomes and not isinstance(effects, Fixed | Random):
            raise InputError(
                f"The {self.name} term has rank {rank}, and a Wishart prior, shrunk or independent "
                "effects, or a prior on sigma describes a covariance of full rank. Use "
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
        elif isinstance(effects, Scales | Independent):
            self.check_scale(effects.sigma)
        else:  # One entry of M says too little about the σ of all its entries for a flat prior.
            entries = rank * n_outcomes if isinstance(effects, Random) else n_outcomes
            self.check_scale(effects.sigma, most=entries)

    def check_scale(
        self, prior: Prior | PC | None, shared: bool = False, most: float = np.inf
    ) -> None:
        """Refuse a flat prior on a σ that too few values inform."""
        dimensions = min((sum if shared else min)(self.with_cases_each), most)
        if isinstance(prior, Prior) and not prior.proper and dimensions <= POWERS[prior.on]:
            raise InputError(
                f"The prior {prior} gives the {self.name} term's σ an improper posterior, because "
                "too few values inform it. Use a proper prior, such as PC(1, 0.01)."
            )


@dataclass(frozen=True)
class Setting:
    """The data, and what a term needs to know of the rest of the model.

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
    effects: Effects
    main_effects: MainEffects
    span: slice
    centre: bool
    notes: list[str] = field(default_factory=list)

    def graph(self, axis: str) -> Neighbours:
        """Return the map for the axis of areas, and for another axis its levels with no links."""
        if axis == "area":
            return self.data.neighbours
        labels = coords_of(self.data)[axis]
        return Neighbours.from_links(len(labels[self.span] if axis == "time" else labels), [])

    def levels(self, cells: np.ndarray, axis: str) -> int:
        """Return how many areas, periods or age groups have at least one of some cells."""
        return int(cells.any(axis=other_axes(self.data, axis)).sum())

    def along(self, axis: str, values: np.ndarray) -> np.ndarray:
        """Lay a value for each label of an axis out, to broadcast against the data's arrays."""
        return np.expand_dims(values, other_axes(self.data, axis))

    def places(self, axis: str) -> np.ndarray:
        """Return each cell's position along an axis, to broadcast against the data's arrays."""
        return self.along(axis, np.arange(len(coords_of(self.data)[axis])))

    def extent(self, name: str, dimensions: Callable[[np.ndarray], int]) -> Extent:
        """Return how many dimensions of a term the counts inform, and how many the cases do.

        `dimensions` gives that number for a mask of cells. The cases are also taken by outcome.
        """
        cases, ones = has_signal(self.data), np.eye(len(self.data.outcomes), dtype=bool)
        each = [dimensions(cases & only) for only in ones]
        return Extent(name, dimensions(self.data.in_likelihood), dimensions(cases), each)


class Component(Value):
    """A term as a user writes it, before it has data. Other modules use it as a `NamedTerm`."""

    @property
    def _names(self) -> tuple[Name, ...]:
        """The names that an entry of `terms` may have by default. It takes the first free one."""
        raise NotImplementedError

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> "NamedTerm":
        """Return the term under its name as a `NamedTerm`: the facts on it that need no data."""
        return NamedTerm(name, self)

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return keys for the effects that the term contains, such as ("icar", "area").

        Two terms that share a key are confounded. By default a term has none.
        """
        return set()

    def _resolved(self, name: Name, setting: Setting) -> "Component":
        """Return the term with its defaults filled in for the data, or refuse it."""
        return self

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the resolved term's prior on the data, as Gaussian layers."""
        raise NotImplementedError

    def _facts(self, effects: Effects) -> list[str]:
        """Return the term's formula and priors, as the lines of a printed model."""
        raise NotImplementedError

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return a methods paragraph's sentences on the resolved term."""
        raise NotImplementedError


@dataclass(frozen=True)
class NamedTerm:
    """An entry of a model's list of terms, under the name that a fit gives it.

    Attributes
    ----------
    component
        The term as the user wrote it.
    fewest : dict
        For each axis of the cells that the term lies on, the least number of levels that it needs.
    scale_priors, rank
        The prior on each M or σ of an M-model or an interaction, and any rank that M was given.
    covariates
        The columns whose linear effect the term leaves to the regression.
    categories
        The columns for each of whose levels the term has a value.
    shares_level
        Whether the term's mean is free, so that only its prior tells that from the intercept.
    cycle
        The number of periods after which the term repeats, or 0.
    is_code
        Whether the term is the user's own PyMC code, which no file holds.
    """

    name: Name
    component: Component
    fewest: Mapping[str, int] = field(default_factory=dict)
    scale_priors: tuple[Effects | Prior | PC, ...] = ()
    rank: int | None = None
    covariates: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    shares_level: bool = False
    needs_map: bool = False
    cycle: int = 0
    is_code: bool = False

    @property
    def has_vague_scale(self) -> bool:
        """Whether the resolved term's M or σ has the papers' uniform prior, or a flat one."""
        return any(prior in (*VAGUE_EFFECTS, VAGUE_SCALE) for prior in self.scale_priors)

    def patterns(self, setting: Setting) -> set[Hashable]:
        """Return keys for the effects in the term. Two terms that share a key are confounded."""
        patterns = self.component._patterns(self.name, setting)
        if given_name(self.component):  # It is meant to lie beside others, but a slope is one.
            return patterns & {("slope", axis) for axis in self.fewest}
        return patterns

    def resolved(self, setting: Setting) -> Component:
        """Return the term with its defaults filled in for the data, or refuse it."""
        return self.component._resolved(self.name, setting)

    def statement(self, setting: Setting) -> Term:
        """Return the resolved term's prior on the data, as Gaussian layers."""
        return self.component._term(self.name, setting)

    def printed_lines(self, effects: Effects) -> list[str]:
        """Return the term's formula and priors, as the lines of a printed model."""
        return self.component._facts(effects)

    def in_words(self, setting: Setting) -> list[str]:
        """Return a methods paragraph's sentences on the resolved term, given the fit's notes."""
        return self.component._in_words(self.name, setting)


def given_name(term: Component) -> str | None:
    """Return the name that the user gave a term, if it takes one and has one."""
    return getattr(term, "name", None)


def list_terms(
    slots: Mapping[str, Component],
    further: Sequence[Component],
    main_effects: MainEffects,
    effects: Effects,
) -> dict[str, NamedTerm]:
    """Return a model's terms by their unique names, or refuse two of one name.

    `slots` has the spatial, temporal, age and interaction terms, and `further` the entries of the
    model's `terms`.
    """
    found: dict[Name, Component] = {}
    for slot, term in [*slots.items(), *((None, term) for term in further)]:
        own = given_name(term) or slot
        names = (Name(own),) if own else term._names
        name = next((name for name in names if name not in found), None)
        if not slot and names[0] in SLOTS:
            raise name_clash(names[0])
        if name is None:
            raise InputError(
                f"Two terms are named {names[0]!r}, and cannot be told apart. Leave one "
                "out, or if it is your own, give it another name."
            )
        found[name] = term
    return {str(name): term._named(name, main_effects, effects) for name, term in found.items()}


def partition(cells: np.ndarray, setting: Setting) -> Hashable:
    """Return a key that identifies how equal values in `cells` group the observed cells.

    Two sets of iid effects have the same key if their groups are the same, and are then confounded.
    """
    used = setting.data.in_likelihood
    values = np.broadcast_to(cells, used.shape)[used]
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return "iid", first[codes].tobytes()
