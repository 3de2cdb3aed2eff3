"""An effect of the year of birth, which is the period less the age."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from mmodels_pymc.data.ages import bounds
from mmodels_pymc.data.calendar import years_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.component import MainEffects, NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import IID, SCALED, AxisStructure, MModel
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Term
from mmodels_pymc.model.terms.temporal import RW1, RW2

_STRUCTURES = {x.kind: AxisStructure(x) for x in (RW2(scale=True), RW1(scale=True), IID())}


@documented
@dataclass(frozen=True, repr=False)
class Cohort(MModel):
    """An M-model over birth cohorts, for data with periods and age groups.

    A cell's cohort is its period, in years, less the middle of its age group. The two may have any
    widths. A steady drift over cohorts cannot be told from trends in period and age, so under RW2
    this term has no mean and no slope. Under random effects, P(σ > 1) = 0.01 by default.
    `fit.effect("cohort")` gives its estimates, and a forecast continues it to the new cohorts.

    Parameters
    ----------
    structure : {"rw2", "rw1", "iid"}, default "rw2"
        The prior over successive cohorts. It is scaled, and sums to zero.
    {m_model}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Cohort("rw1")]).terms
    (Cohort(structure='rw1'),)
    """

    kind = "cohort"
    structure: str = "rw2"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.structure not in list(_STRUCTURES):
            raise unknown("structure of cohorts", self.structure, _STRUCTURES)

    @property
    def _names(self) -> tuple[Name, ...]:
        """The term's default names, by preference: `cohort`, then such as `cohort[rw2]`."""
        return Name(self.kind), Name(self.kind, self.structure)

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return the term as a `NamedTerm` that needs at least two periods and two age groups."""
        return replace(super()._named(name, main_effects, effects), fewest={"time": 2, "age": 2})

    def _describe(self) -> list[str]:
        """Return the printed lines on the prior over birth cohorts: formula, rank and scaling."""
        formula, *scaling = _STRUCTURES[self.structure].printed_lines()
        rank = f", rank {self.rank}" if self.rank else ""
        return [f"over birth cohorts: {formula}{rank}", *scaling]

    @property
    def _prior_in_words(self) -> str:
        """The prior over cohorts as a phrase, such as "a first-order random walk", cited."""
        return _STRUCTURES[self.structure].title

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods paragraph's sentences on the cohort effect and its priors."""
        subject = "The effect of birth cohort, the period less the middle of the age group,"
        order = _STRUCTURES[self.structure].order
        traits = [SCALED, "constrained to sum to zero"] if order else ["centred"]
        sentences = self._as_m_model(subject, setting, *traits)
        if order == 2:
            sentences.append(
                "A drift over cohorts cannot be identified, so it was left to the period and age."
            )
        return sentences

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return one key, which only another cohort term with the same structure shares.

        Two terms that share a key are confounded.
        """
        return {(self.kind, self.structure)}

    def _dimensions(self, name: Name, setting: Setting, cells: np.ndarray) -> int:
        """Return the number of birth cohorts in a mask of cells, less 1, or less 2 under RW2."""
        index = np.broadcast_to(_cohorts(setting.data)[0][:, :, None], cells.shape)
        return len(np.unique(index[cells])) - max(_STRUCTURES[self.structure].order, 1)

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the Gaussian prior over birth cohorts, with the map from cohorts to cells.

        Data that span too few cohorts are refused.
        """
        (index, years), axis = _cohorts(setting.data), "birth_cohort"
        size, order = int(np.ptp(index[setting.span])) + 1, _STRUCTURES[self.structure].order
        if size <= max(order, 1):
            raise InputError(
                f"The periods and ages span too few birth cohorts for {self.structure!r}. Leave "
                "the cohort term out."
            )
        layer = Layer(
            name,
            {axis: _STRUCTURES[self.structure].prior(Neighbours.from_links(size, [])).precision},
            self._scales([name], setting)[0],
            centred=(axis,),
            design_matrix=DesignMatrix.of(index[None, None, :, :, None]),
            series_axis=axis,
        )
        return Term(name, (axis,), (layer,), labels={axis: years}, key="cohort")


def _cohorts(data: Grid) -> tuple[np.ndarray, list[float]]:
    """Return the cohort of each (period, age group) as an index, and each cohort's year of birth.

    Cohorts are evenly spaced, by the most whole years that divide both the step between periods
    and the widths of the age groups. A cell that falls between two takes the nearer.
    """
    years = years_of(data.periods, data.weeks)
    if years is None:
        raise InputError(
            f"A cohort term needs periods that are years or dates, not {listing(data.periods)}. "
            "Label each period by its year."
        )
    starts, ends = _age_bounds(data.ages)
    widths = np.rint([years[1] - years[0], *np.diff(starts)]).astype(int).clip(1)
    step = int(np.gcd.reduce(widths))
    births = (years - 0.5)[:, None] - (starts + ends) / 2  # The middle of 2020 is 2020.5.
    index = np.floor((births - births.min()) / step + 0.5 + 1e-6).astype(int)
    return index, (births.min() + step * np.arange(index.max() + 1)).round(2).tolist()


def _age_bounds(ages: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the age in years at which each group starts, and at which it ends.

    Bare numbers are the groups' first ages. An open last group is as wide as the one before it.
    """
    known = [own for label in ages if (own := bounds(label))]
    if len(known) < len(ages) or (np.diff([start for start, _ in known]) <= 0).any():
        raise InputError(
            f"A cohort term needs age groups that name rising ages, not {listing(ages)}. Label "
            "them as in '40-44'."
        )
    starts, ends = np.array(known, dtype=float).T
    following = np.r_[starts[1:], 2 * starts[-1] - starts[-2]]
    return starts, np.where(np.isinf(ends) | np.char.isdecimal(ages), following, ends)
