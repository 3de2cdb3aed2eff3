"""From the rows to the cells of areas, periods, any age groups, and outcomes."""

from dataclasses import replace
from math import prod

import numpy as np

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import noun
from mmodels_pymc.data.parts import merged
from mmodels_pymc.errors import InputError, counted, in_series, listing, remedy
from mmodels_pymc.readers import plausibility
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables import parts, standardise
from mmodels_pymc.readers.tables.areas import names_of
from mmodels_pymc.readers.tables.populations import Populations, map_columns
from mmodels_pymc.readers.tables.rows import AXES, CountRows, as_array
from mmodels_pymc.readers.tables.series import note_running_totals
from mmodels_pymc.readers.tables.table import agrees
from mmodels_pymc.readers.tables.totals import note_totals


class RowsToCells:
    """The cell of each row, on a grid of the shape (I, T, J) or (I, T, A, J)."""

    def __init__(self, rows: CountRows) -> None:
        axes = {"area": "area", "time": "time", "age": rows.age, "outcome": "outcome"}
        sizes = {axis: len(rows.labels(key)) for axis, key in axes.items() if key}
        self.shape = tuple(sizes.values())
        check_cells(prod(self.shape), in_series(f"{n:,} {noun(x)}s" for x, n in sizes.items()))
        self.cells = np.ravel_multi_index([rows[key] for key in axes.values() if key], self.shape)
        self._stratum = rows.groups(*AXES)
        # A fixed order of addition gives the same sums to the bit.
        self._order = np.lexsort((self._stratum, self.cells))
        self.n_rows = np.bincount(self.cells, minlength=prod(self.shape)).reshape(self.shape)

    def n_absent(self) -> np.ndarray:
        """Each cell's number of absent rows. An outcome may have fewer strata than another."""
        size = prod(self.shape[2:])
        kinds = np.unique(self._stratum * size + self.cells % size)
        return np.bincount(kinds % size, minlength=size).reshape(self.shape[2:]) - self.n_rows

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each cell's strata: NaN if it has no row, or any of them is missing."""
        sums = np.bincount(self.cells[self._order], values[self._order], self.n_rows.size)
        return np.where(self.n_rows > 0, sums.reshape(self.shape), np.nan)

    def common(self, values: np.ndarray) -> np.ndarray:
        """The value that all of each cell's rows share: NaN or "" if it has no row."""
        grid = np.full(self.shape, "" if values.dtype == object else np.nan, values.dtype)
        grid.flat[self.cells] = values
        return grid


def on_grid(
    rows: CountRows, geography: Geography, populations: Populations, reading: Reading
) -> Grid:
    """Add up each cell's strata, with their expected counts, and note what looks like a mistake."""
    notes, ledger = reading.notes, reading.ledger
    summed = listing(key.name for key in rows.summed)
    by_stratum = rows
    if has_trials := "trials" in rows.frame:
        upper = np.where(rows["upper"] > rows["trials"], rows["trials"], rows["upper"])
        rows = rows.assign({"upper": upper})
        if summed:
            text = f"Counts and trials were added up over {summed}"
            notes.append(f"{text}, and are not standardised for it.")
            rows = rows.over(rows.summed)
    grid = RowsToCells(rows)
    gaps = np.setdiff1d(np.arange(grid.shape[1]), rows["time"])
    if len(gaps) and reading.period_order is None:
        text = f"The table has no rows for {counted(len(gaps), 'period')}, kept as unobserved:"
        notes.append(f"{text} {listing(rows.labels('time')[gaps])}. Their counts stay missing.")
    by_age, reference = bool(rows.age) and (reading.rates or has_trials), None
    if by_age and "expected" in rows.frame:
        notes.append("The expected counts are not used: rates come from the population.")
        rows = rows.having(rows.frame.drop(columns="expected"))
    if rows.offsets and reading.reference_rates is not None:
        reference = standardise.externally(rows, populations, geography)
        each = reference.expected
    elif by_age and rows.offsets:
        each = rows[rows.offsets[0]]  # Until the rates are known, which are those of whole cells.
    else:
        each = standardise.expected_counts(rows, notes)
    data = replace(
        _as_grid(rows, grid, grid.total(each), geography, reading),
        rates=reading.rates or has_trials,
        has_trials=has_trials,
        has_reference_rates=reference is not None,
        _stratum_rates=standardise.last_strata(by_stratum, None if by_age or has_trials else each),
    )
    data = parts.with_sums(data, rows, notes)
    if rows.summed and rows.offsets == ["population"] and not (by_age or reference):
        data = replace(data, _strata=standardise.strata_of(rows, grid.cells))
    if by_age:
        _refuse_empty_outcomes(data, data.in_likelihood & (merged(data).upper > 0))
        if rows.summed:
            notes.append(
                f"Counts and populations were added up over {summed}, so the rates of each age "
                "group are not standardised for it."
            )
        data = standardise.with_rates_by_age(data, notes)
    elif reading.rates and (reference or rows.strata or "expected" in rows.frame):
        data = standardise.with_overall_rate(data, reference, notes)
    _refuse_empty_outcomes(data, data.in_likelihood)

    observations = merged(data)
    cases, is_lost = grid.total(rows["cases"]), np.isnan(observations.lower)
    ledger.read = int(cases[~is_lost].sum())
    if lost := np.nansum(cases[is_lost]):
        ledger.drop(lost, "the rows of cells in which another row's count is missing")
    notes += plausibility.inexact_cells(data)
    if reading.absent is None:
        n_absent = grid.n_absent()
        if len(data.areas) > 1:  # That no area has a row for a period is no sign of small counts.
            n_absent[:, gaps] = 0
        notes += plausibility.absent_rows(observations, n_absent, rows["lower"], rows["upper"])
    if not (reading.cumulative or reading.incidents):
        note_running_totals(rows, notes)
    if not reading.incidents:
        note_totals(rows, reading.map.has_polygons, notes)
    notes += plausibility.likely_mistakes(observations)
    return data


def values_on_grid(
    rows: CountRows, geography: Geography, populations: Populations, reading: Reading
) -> Grid:
    """Put each value and its variance in its cell. Its weight is its population, or else 1."""
    grid = RowsToCells(rows)
    weights = grid.total(rows["population"]) if rows.offsets else np.ones(grid.shape)
    data = _as_grid(rows, grid, weights, geography, reading)
    variance = grid.total(rows["variance"]) if rows.table.errors else None
    has_row = data.has_row & (grid.n_rows > 0)
    data = replace(data, has_values=True, variance=variance, has_row=has_row)
    _refuse_empty_outcomes(data, data.in_likelihood)
    if n_missing := int(np.isnan(data.lower).sum()):
        reading.notes.append(f"{counted(n_missing, 'cell')} with no value will be predicted.")
    if (populations.second or populations.name) and not reading.absent and not data.has_row.all():
        text = "Cells with no row have no population or covariates. To look theirs up too, use"
        reading.notes.append(remedy(text, absent="missing"))
    return data


def _as_grid(
    rows: CountRows, grid: RowsToCells, expected: np.ndarray, geography: Geography, reading: Reading
) -> Grid:
    """The cells with their labels, observations, offsets and covariates, and the map."""
    table = rows.table
    covariates, unusable = {}, dict(rows.unusable)
    for key in rows.covariates:
        if agrees(rows.frame[key], grid.cells):
            covariates[key.name] = grid.common(as_array(rows.frame[key]))
        else:
            unusable[key.name] = "It differs between the strata of one area and period."
    labels = {name: covariates.pop(name) for name in rows.unusable if name in covariates}
    for name, level_of in reading.outcome_levels.items():  # Even cells with no row have them.
        levels = np.array([level_of[label] for label in rows.labels("outcome")], dtype=object)
        covariates[name] = np.broadcast_to(levels, grid.shape).copy()
        covariates.pop(table.outcome or "", None)
        unusable.pop(name, None)
        labels.pop(name, None)
    taken = {name.casefold() for name in (*table.frame.columns, *covariates, *unusable)}
    on_map = [name for name in reading.map.columns if name.casefold() not in taken]
    of_map, labels_of_map = map_columns(geography, on_map)
    return Grid(
        geography.areas,
        tuple(rows.labels("time")),
        tuple(rows.labels("outcome")),
        grid.total(rows["lower"]),
        grid.total(rows["upper"]),
        expected,
        # An absent row with no offset is no more than a range: nothing reads or predicts it.
        (grid.total(rows["row"] >= 0) > 0) | ~np.isnan(expected),
        geography.neighbours,
        population=next((grid.total(rows[x]) for x in rows.offsets if x != "expected"), None),
        covariates=covariates,
        unusable=unusable,
        geometry=geography.geometry,
        has_area=table.has_area,
        has_time=table.time is not None,
        has_outcome=table.outcome is not None,
        weeks=rows.calendar.weeks if rows.calendar.step == "week" else None,
        ages=tuple(rows.labels(rows.age)) if rows.age else (),
        names=names_of(table, geography, reading),
        map_columns=of_map,
        _label_columns=labels | labels_of_map,
        _outcome_columns=tuple(reading.outcome_levels),
    )


def _refuse_empty_outcomes(data: Grid, informative: np.ndarray) -> None:
    """Refuse an outcome that has no `informative` cell."""
    for j, outcome in enumerate(data.outcomes):
        if not informative[..., j].any():
            subject = f"The outcome {outcome!r}" if data.has_outcome else "The table"
            counts = "count with a positive expected count, or no cases at all"
            lacked = "value" if data.has_values else counts
            raise InputError(f"{subject} has no {lacked}. Leave it out, or correct it.")
