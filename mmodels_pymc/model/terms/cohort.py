"""An effect of the year of birth, which is the period less the age."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.arguments import one_of
from mmodels_pymc.data.ages import bounds
from mmodels_pymc.data.calendar import years_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.component import NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import IID, MModel
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Term
from mmodels_pymc.model.terms.temporal import RW1, RW2, walk
from mmodels_pymc.values import read_by

_STRUCTURES = {
    "rw2": RW2(over="time", scale=True),
    "rw1": RW1(over="time", scale=True),
    "iid": IID(over="time"),
}


class Cohort(MModel, kw_only=False):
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
    structure: str = read_by(one_of, default="rw2", choices=_STRUCTURES)

    def _outline(self, term: NamedTerm) -> None:
        """Fill in the names `cohort` and such as `cohort[rw2]`, and the words for the structure."""
        series = NamedTerm(_STRUCTURES[self.structure])
        subject = "The effect of birth cohort, the period less the middle of the age group,"
        self._outline_m_model(term, subject, f"over birth cohorts: {series.lines[0]}", series.title)
        term.default_names = Name(self.kind), Name(self.kind, self.structure)
        term.fewest, term.contains = {"time": 2, "age": 2}, {(self.kind, self.structure)}
        term.order, term.traits = series.order, series.traits or ["centred"]
        term.lines += series.lines[1:]

    def _parameters_in_words(self, term: NamedTerm, setting: Setting) -> list[str]:
        """Return the methods sentence on the drift."""
        fate = "it was left to the period" if term.order == 2 else "the priors alone divided it"
        return [f"A linear drift cannot be identified among age, period and cohort, so {fate}."]

    def _levels(self, term: NamedTerm, setting: Setting) -> np.ndarray:
        """Return each cell's birth cohort, as an index."""
        return _cohorts(setting.data)[0][None, :, :, None]

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the Gaussian prior over birth cohorts, with the map from cohorts to cells.

        Data that span too few cohorts are refused.
        """
        (index, years), axis = _cohorts(setting.data), "birth_cohort"
        if (size := int(np.ptp(index[setting.span])) + 1) <= term.unpenalised:
            raise InputError(
                f"The periods and ages span too few birth cohorts for {self.structure!r}. Leave "
                "the cohort term out."
            )
        precision = walk(size, term.order, True) if term.order else Precision((identity(size),))
        matrix = DesignMatrix.of(self._levels(term, setting)[None])
        layer = Layer(term.name, {axis: precision}, term.scale(setting), (axis,), series_axis=axis)
        layer, notes = replace(layer, design_matrix=matrix), [_drift_note(term)]
        if all(age.isdecimal() for age in setting.data.ages):
            notes.append(
                f"The age groups {listing(setting.data.ages, 4)} are read as ages in years, so the "
                f"cohorts were born from {years[0]:g} to {years[-1]:g}. If they are codes, label "
                "them as in '40-44'."
            )
        return Term.of(layer, labels={axis: years}, key="cohort", notes=tuple(notes))


def _drift_note(term: NamedTerm) -> str:
    """Return the note on what the cohorts' curve cannot show, and on where the drift went."""
    note = "A steady drift over birth cohorts cannot be identified beside trends in period and age"
    if term.order < 2:
        return f"{note}. The {term.name} term's slope rests on the priors: read only its bends."
    if term.main_effects.get("time") is None:
        return (
            f"{note}. The {term.name} term has no slope, and there is no temporal term to take the "
            "drift. To allow for one, set temporal='linear' (--temporal linear)."
        )
    return f"{note}. It stays with the period, so the {term.name} term shows only the bends."


def _cohorts(data: Grid) -> tuple[np.ndarray, list[float]]:
    """Return the cohort of each (period, age group) as an index, and each cohort's year of birth.

    Cohorts are evenly spaced, by the longest step that divides the gaps between the periods and
    between the middles of the age groups. That step is at least a year, and a cell that then falls
    between two cohorts takes the nearer.
    """
    years = years_of(data.periods, data.weeks)
    if years is None:
        raise InputError(
            f"A cohort term needs periods that are years or dates, not {listing(data.periods)}. "
            "Label each period by its year."
        )
    middles = np.mean(_age_bounds(data.ages), axis=0)
    half_years = np.rint(2 * np.r_[np.diff(years), np.diff(middles)]).astype(int).clip(1)
    step = max(np.gcd.reduce(half_years) / 2, 1.0)
    births = (years - 0.5)[:, None] - middles  # The middle of 2020 is 2020.5.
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
