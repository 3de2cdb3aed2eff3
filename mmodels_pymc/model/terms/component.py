"""What every term that a user can write provides. `model/` knows terms only through this."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.propriety import Extent
from mmodels_pymc.model.terms.statement import Term
from mmodels_pymc.values import Value

type MainEffects = Mapping[str, "Component | None"]  # By axis.
UNITS = {"area": "area", "time": "period", "age": "age group"}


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

    @property
    def cases(self) -> np.ndarray:
        """The cells that have a case."""
        return has_signal(self.data)

    def graph(self, axis: str) -> Neighbours:
        """The map. A series has only a size."""
        if axis == "area":
            return self.data.neighbours
        return Neighbours.from_links(len(self.labels(axis)), [])

    def labels(self, axis: str) -> list:
        """The labels over which a term on an axis is defined."""
        return coords_of(self.data)[axis][self.span if axis == "time" else slice(None)]

    def levels(self, cells: np.ndarray, axis: str) -> int:
        """How many areas, periods or age groups have one of some cells."""
        return int(cells.any(axis=other_axes(self.data, axis)).sum())

    def along(self, axis: str, values: np.ndarray) -> np.ndarray:
        """Lay a value for each label of an axis out, to broadcast against the data's arrays."""
        return np.expand_dims(values, other_axes(self.data, axis))

    def places(self, axis: str) -> np.ndarray:
        """Each cell's position along an axis."""
        return self.along(axis, np.arange(len(coords_of(self.data)[axis])))

    def extent(self, name: str, dimensions: Callable[[np.ndarray], int]) -> Extent:
        """From the number of a term's penalised dimensions that some cells speak about."""
        cases, ones = self.cases, np.eye(len(self.data.outcomes), dtype=bool)
        each = [dimensions(cases & only) for only in ones]
        return Extent(name, dimensions(self.data.in_likelihood), dimensions(cases), each)


class Component(Value):
    """A term as it is written, before it has data."""

    _is_code: ClassVar[bool] = False  # Whether it is the user's own, which no file holds.

    @property
    def _names(self) -> tuple[str, ...]:
        """What a fit calls it as an entry of `terms`: the first of these that is free."""
        raise NotImplementedError

    @property
    def _covariates(self) -> tuple[str, ...]:
        """The columns whose linear effect it leaves to the regression."""
        return ()

    @property
    def _categories(self) -> tuple[str, ...]:
        """The columns for each of whose levels it has a value."""
        return ()

    @property
    def _shares_level(self) -> bool:
        """Whether its mean is free, so that only its prior tells that from the intercept."""
        return False

    @property
    def _needs_map(self) -> bool:
        return False

    @property
    def _cycle(self) -> int:
        """After how many periods it repeats, or 0."""
        return 0

    def _has_vague_scale(self, effects: Effects) -> bool:
        """Whether, once resolved, its scale has the papers' uniform prior or a flat one."""
        return False

    def _as_further(self) -> "Component":
        """The term as an entry of `terms`."""
        return self

    def _fewest(self, name: str, main_effects: MainEffects) -> dict[str, int]:
        """The least length of each axis that it lies on."""
        return {}

    def _patterns(self, name: str, setting: Setting) -> set[Hashable]:
        """What it describes. Two terms that have one of these in common cannot be told apart."""
        return set()

    def _resolved(self, name: str, setting: Setting) -> "Component":
        """The term with its defaults filled in, unless it must be refused."""
        return self

    def _term(self, name: str, setting: Setting) -> Term:
        """The statement of its prior. It must have been resolved."""
        raise NotImplementedError

    def _facts(self, effects: Effects) -> list[str]:
        """What a printed model says of it."""
        raise NotImplementedError

    def _in_words(self, name: str, setting: Setting) -> list[str]:
        """What a methods paragraph says of it, once resolved. The notes are those of the fit."""
        raise NotImplementedError


def bracketed(kind: str, subject: str) -> str:
    """A name such as smooth[income]. No name in a netCDF file or a PyMC model may hold a slash."""
    return f"{kind}[{subject.replace('/', '∕')}]"


def slopes_name(column: str) -> str:
    """What a posterior calls the outcomes' own slopes in a covariate."""
    return bracketed("slope", column)


def shown(name: str) -> str:
    """A name from `bracketed`, with any slash as the user wrote it."""
    return name.replace("∕", "/")


def partition(cells: np.ndarray, setting: Setting) -> Hashable:
    """The pattern of independent effects for the cells that have equal values, in each outcome."""
    used = setting.data.in_likelihood
    values = np.broadcast_to(cells, used.shape)[used]
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return "iid", first[codes].tobytes()
