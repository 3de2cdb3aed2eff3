"""From the rows to the cells of areas, periods, any age groups, and outcomes."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers import plausibility
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables import age_groups, standardise
from mmodels_pymc.readers.tables.areas import names_of
from mmodels_pymc.readers.tables.cumulative import note_running_totals
from mmodels_pymc.readers.tables.lookup import map_columns
from mmodels_pymc.readers.tables.populations import Populations
from mmodels_pymc.readers.tables.rows import AXES, COVARIATE, Rows, agrees, as_array
from mmodels_pymc.readers.tables.totals import note_levels, note_totals


class RowsToCells:
    """Carries values from the rows to the cells (I, T, J), or (I, T, A, J)."""

    def __init__(self, rows: Rows) -> None:
        axes = ("area", "time", rows.age, "outcome") if rows.age else AXES
        self.shape = tuple(len(rows.labels(key)) for key in axes)
        groups = ", {:,} age groups" if rows.age else ""
        what = ("{:,} areas, {:,} periods" + groups + " and {:,} outcomes").format(*self.shape)
        check_cells(int(np.prod(self.shape)), what)
        self.cells = np.ravel_multi_index([rows[key] for key in axes], self.shape)
        self._stratum = rows.groups(*AXES)
        # A fixed order of addition gives the same sums to the bit.
        self._order = np.lexsort((self._stratum, self.cells))
        self._n_rows = np.bincount(self.cells, minlength=np.prod(self.shape)).reshape(self.shape)
        self.has_row = self._n_rows > 0

    def lacking(self) -> np.ndarray:
        """Each cell's number of absent rows.

        An outcome may have fewer strata than another, as a cancer of one sex does.
        """
        size = int(np.prod(self.shape[2:]))
        kinds = np.unique(self._stratum * size + self.cells % size)
        return np.bincount(kinds % size, minlength=size).reshape(self.shape[2:]) - self._n_rows

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each cell's strata: NaN if it has no row, or any of them is missing."""
        sums = np.bincount(self.cells[self._order], values[self._order], self.has_row.size)
        return np.where(self.has_row, sums.reshape(self.shape), np.nan)

    def common(self, covariate: pd.Series) -> np.ndarray:
        """The value that all of a cell's rows share."""
        values = as_array(covariate)
        grid = np.full(self.has_row.size, "" if values.dtype == object else np.nan, values.dtype)
        grid[self.cells] = values
        return grid.reshape(self.shape)


def on_grid(
    rows: Rows, geography: Geography, populations: Populations, options: Options, ledger: Ledger
) -> Grid:
    """Add up each cell's strata, with their expected counts, and note what looks like a mistake."""
    notes, reader, has_trials = ledger.notes, populations.reader, "trials" in rows.frame
    if has_trials:
        rows = _binomial(rows, notes)
    grid = RowsToCells(rows)
    gaps = np.setdiff1d(np.arange(grid.shape[1]), rows["time"])
    if len(gaps) and options.period_order is None:
        notes.append(
            f"The table has no rows for {counted(len(gaps), 'period')}, kept as unobserved: "
            f"{listing(rows.labels('time')[gaps])}. Their counts stay missing."
        )
    people = next((grid.total(rows[x]) for x in ("trials", "population") if x in rows.frame), None)
    by_age = bool(rows.age) and (options.rates or has_trials)
    if by_age and "expected" in rows.frame:
        notes.append("The expected counts are not used: rates come from the population.")
        rows = rows.having(rows.frame.drop(columns="expected"))
    reference = None
    if rows.offsets and options.reference_rates is not None:
        reference = standardise.externally(rows, populations, geography, notes)
        expected = grid.total(reference.expected)
    elif by_age and people is not None:
        expected = people  # Until the rates are known, which are those of whole cells.
    else:
        expected = grid.total(_expected(rows, notes))
    is_internal = not by_age and not reference and rows.offsets == ["population"]
    unusable = dict(rows.unusable)
    covariates = {}
    for name in rows.covariates:
        if agrees(rows.frame[name], grid.cells):
            covariates[name.removeprefix(COVARIATE)] = grid.common(rows.frame[name])
        else:
            unusable[name.removeprefix(COVARIATE)] = (
                "It differs between the strata of one area and period."
            )
    taken = {name.casefold() for name in (*rows.table.frame.columns, *covariates, *unusable)}
    # An absent row with no offset is no more than a range: nothing reads or predicts it.
    is_real = grid.total(rows["row"] >= 0) > 0
    data = Grid(
        geography.areas,
        tuple(rows.labels("time")),
        tuple(rows.labels("outcome")),
        grid.total(rows["lower"]),
        grid.total(rows["upper"]),
        expected,
        is_real | ~np.isnan(expected),
        geography.neighbours,
        population=people,
        covariates=covariates,
        unusable=unusable,
        geometry=geography.geometry,
        has_area=rows.roles.has_area,
        has_time=rows.roles.time is not None,
        has_outcome=rows.roles.outcome is not None,
        rates=options.rates or has_trials,
        has_trials=has_trials,
        has_reference_rates=reference is not None,
        weeks=rows.calendar.weeks if rows.calendar.step == "week" else None,
        ages=tuple(rows.labels(rows.age)) if rows.age else (),
        _strata=standardise.strata_of(rows, grid.cells) if is_internal and rows.summed else None,
        names=names_of(rows, geography, reader),
        map_columns=map_columns(
            geography, [x for x in reader.columns if x.casefold() not in taken]
        ),
    )
    standardised = (
        reference.has_strata if reference else bool(rows.strata) or "expected" in rows.frame
    )
    if by_age:
        data = _with_rates_by_age(data, rows, notes)
    elif options.rates and (standardised or reference):
        data = standardise.with_overall_rate(data, standardised, notes, reference)

    cases = grid.total(rows["cases"])
    ledger.read = int(cases[~np.isnan(data.lower)].sum())
    if lost := np.nansum(cases[np.isnan(data.lower)]):
        ledger.drop(lost, "the rows of cells in which another row's count is missing")
    notes += _notes_on_counts(data)
    if options.absent is None:
        lacking = grid.lacking()
        if len(data.areas) > 1:  # That no area has a row for a period is no sign of small counts.
            lacking[:, gaps] = 0
        notes += plausibility.absent_rows(data, lacking, rows["lower"], rows["upper"])
    if not (options.cumulative or options.incidents):
        note_running_totals(rows, notes)
    if not options.incidents:
        note_totals(rows, ledger)
        note_levels(rows, reader.has_polygons, notes)
    notes += plausibility.doubts(data)
    return data


def _binomial(rows: Rows, notes: list[str]) -> Rows:
    """Cut each range at its trials, and add up both over any strata."""
    upper = np.where(rows["upper"] > rows["trials"], rows["trials"], rows["upper"])
    rows = rows.assign({"upper": upper})
    if not rows.summed:
        return rows
    notes.append(
        f"Counts and trials were added up over {listing(map(rows.heading, rows.summed))}, and are "
        "not standardised for it."
    )
    return rows.over(rows.summed)


def _with_rates_by_age(data: Grid, rows: Rows, notes: list[str]) -> Grid:
    _refuse_idle_outcomes(data, data.in_likelihood & (data.upper > 0))
    if rows.summed:
        notes.append(
            f"Counts and populations were added up over {listing(map(rows.heading, rows.summed))}, "
            "so the rates of each age group are not standardised for it."
        )
    notes += age_groups.doubts(data)
    if data.has_reference_rates:
        return age_groups.with_outside_rates(data)
    return age_groups.with_own_rates(data, notes)


def _expected(rows: Rows, notes: list[str]) -> np.ndarray:
    if not rows.offsets:
        text = (
            "There is no population, so every area and period has equal exposure: a risk is a "
            "count over the mean count. Give populations with"
        )
        notes.append(remedy(text, population_table="population.csv"))
        return standardise.internally(rows.assign({"population": 1.0}), notes)
    if "expected" not in rows.frame:
        return standardise.internally(rows, notes)
    notes += standardise.unused_offset(rows)
    return rows["expected"]


def _refuse_idle_outcomes(data: Grid, informative: np.ndarray) -> None:
    for j, outcome in enumerate(data.outcomes):
        if not informative[..., j].any():
            subject = f"The outcome {outcome!r}" if data.has_outcome else "The table"
            raise InputError(
                f"{subject} has no count with a positive expected count, or no cases at all. "
                "Leave it out, or correct it."
            )


def _notes_on_counts(data: Grid) -> list[str]:
    _refuse_idle_outcomes(data, data.in_likelihood)
    missing = np.isnan(data.lower)
    cases = {
        "with no count will be predicted, and left out of the criteria": missing,
        "with a suppressed count will enter the likelihood as a range": (data.lower < data.upper)
        & data.in_likelihood,
        "with nothing observed and nothing expected will stay out of the likelihood": ~missing
        & ~data.in_likelihood
        & data.has_row,
    }
    return [
        f"{counted(int(cells.sum()), 'cell')} {fate}."
        for fate, cells in cases.items()
        if cells.any()
    ]
