"""A table of counts for the periods after some data, put on the axes of those data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, coords_of, long_table
from mmodels_pymc.data.calendar import Calendar, following
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_known, is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label, as_labels, noun
from mmodels_pymc.data.subsets import latest
from mmodels_pymc.errors import InputError, counted, listing, worded
from mmodels_pymc.readers.kept_options import reading_like
from mmodels_pymc.readers.steps import read_rows
from mmodels_pymc.readers.tables.join import respelt
from mmodels_pymc.readers.tables.rows import Column, CountRows, agrees, as_array
from mmodels_pymc.readers.tables.table import categorical
from mmodels_pymc.readers.tables.to_grid import RowsToCells


@dataclass(frozen=True)
class LaterCounts:
    """Counts in the cells of every period from the first after the data to the table's last.

    Attributes
    ----------
    lower, upper
        The bounds of each count, which are NaN where there is none.
    future
        Each cell's offsets and covariates, as a forecast takes them.
    notes, warnings
        What was assumed or mended while reading; and what of that could change a conclusion.
    """

    lower: np.ndarray
    upper: np.ndarray
    future: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def read_later(data: Grid, source: object) -> LaterCounts:
    """Read a table as the data's own was read. No offset is computed from its counts."""
    reading, warnings = reading_like(data, source), list[str]()
    try:
        rows = read_rows(reading)[0]
    except InputError as error:
        raise InputError(
            f"{error}\nThis table takes the options that the fit's own was read with. Write it "
            "in the same way, or give any other option when you next fit."
        ) from error
    rows = _on_axes(rows, data, warnings)
    grid = RowsToCells(rows)
    lower, upper = grid.total(rows["lower"]), grid.total(rows["upper"])
    if reading.absent:  # An outcome or an age group may have no row at all.
        is_listed = np.isin(np.indices(grid.shape)[1], rows["time"])
        absent = is_listed & (grid.n_rows == 0)
        lower[absent], upper[absent] = reading.absent
    if reading.cumulative and np.isnan(lower[:, rows["time"].min()]).all():
        raise InputError(
            f"The counts are running totals, so those of {rows.frame['time'].min()} need the "
            "totals before them. Keep the rows of the period before in the table."
        )
    columns = _offsets(rows, grid, data, warnings) | _covariates(rows, grid, data)
    future = long_table(replace(data, periods=tuple(rows.labels("time"))), columns)
    notes = [worded(x) for x in dict.fromkeys(reading.notes) if not _is_about_fitting(x)]
    return LaterCounts(lower, upper, future, notes, warnings)


def _is_about_fitting(note: str) -> bool:
    """Whether a note of the reader says only that an option is idle, or what a fit would lack."""
    return "is not used" in note or "the likelihood" in note or "not standardised" in note


def _on_axes(rows: CountRows, data: Grid, warnings: list[str]) -> CountRows:
    """The rows of the periods after the data, with the data's labels on the other axes."""
    for axis, column in (("time", rows.table.time), ("outcome", rows.table.outcome)):
        if column is None and axis not in absent_axes(data):
            raise InputError(rows.table.lacks(axis))
    calendar = Calendar.of(data.weeks, rows.calendar)
    axes: dict[str, Column | None] = {"outcome": "outcome", "age": rows.age}
    for axis, key in axes.items():
        if key:
            labels, known = [*map(str, rows.labels(key))], coords_of(data)[axis]
            places = _positions(labels, known, calendar)[rows[key]]
            if unknown := [repr(labels[n]) for n in np.unique(rows[key][places < 0])]:
                raise InputError(
                    f"The fit has no {noun(axis)} {listing(unknown)}. Write each as one of "
                    f"{listing(map(repr, known))}, or remove its rows."
                )
            rows = rows.assign({key: categorical(places, known)})

    labels = [*map(str, rows.labels("time"))]
    is_past = _positions(labels, data.periods, calendar) >= 0
    if line := calendar.if_clear([data.periods[0], *labels]):
        is_past |= np.array(line.places[1:]) < line.places[0]
    new = [label for label, past in zip(labels, is_past, strict=True) if not past]
    if not new:
        raise InputError(
            f"{rows.name} has no period after the fit's last, {data.periods[-1]}. To score periods "
            "that the fit has, even with no counts, fit data that end before them."
        )
    if past := rows.labels("time")[is_past].tolist():
        text = f"Rows up to the fit's last period were passed over: {counted(len(past), 'period')}"
        warnings.append(f"{text}, ending with {past[-1]}.")
    coming = following(data.periods, len(new) + max(len(data.periods), 60), data.weeks) or new
    places = np.where(is_past, -1, _positions(labels, coming, calendar))
    if strays := [x for x, n in zip(new, places[~is_past], strict=True) if n < 0]:
        raise InputError(
            f"The periods after the fit's are {listing(coming, 3)}, and {listing(strays, 3)} is "
            "not among them. Correct it, or fit again with more recent counts."
        )
    rows = rows.keep(places[rows["time"]] >= 0)
    periods = pd.Index(coming[: places.max() + 1], dtype=object)
    times = pd.Categorical.from_codes(places[rows["time"]], periods, ordered=True)
    return rows.assign({"time": times})


def _positions(labels: list[str], known: Sequence[Label], calendar: Calendar) -> np.ndarray:
    """The position of each label among the `known` ones, however it is spelt, or −1."""
    found = respelt(labels, known, calendar)
    return pd.Index([*map(str, known)]).get_indexer([found.get(label) for label in labels])


def _offsets(
    rows: CountRows, grid: RowsToCells, data: Grid, warnings: list[str]
) -> dict[str, np.ndarray]:
    """Each cell's offsets: the table's, and where it has none the last ones of the data."""
    past = {}
    if data.population is not None:
        past["trials" if data.has_trials else "population"] = data.population
    if not data.rates or data.standardised:
        past["expected"] = data.expected
    if not (names := [name for name in past if name in rows.offsets]):
        names = list(past)[:1]
        text = f"{rows.name} has no {' or '.join(map(repr, past))} of its own"
        warnings.append(f"The offsets are held at their last values, since {text}.")
    offsets = {}
    for name in names:
        own = grid.total(rows[name]) if name in rows.offsets else np.full(grid.shape, np.nan)
        offsets[name] = np.where(np.isnan(own), latest(past[name], is_known(past[name])), own)
    return offsets


def _covariates(rows: CountRows, grid: RowsToCells, data: Grid) -> dict[str, np.ndarray]:
    """Each cell's value of the data's covariates that the table has too.

    A cell with no count keeps its last value, which no result depends on. So does one with a
    count and no value, if its covariate never changed over time.
    """
    keys = {key.name.casefold(): key for key in rows.covariates}
    has_count, columns = ~np.isnan(grid.total(rows["lower"])), {}
    for name in (*data.covariates, *data.map_columns):
        key = keys.get(name.casefold())
        if key is None or name.casefold() in coords_of(data):
            continue
        past = covariate_values(data, name)
        last = latest(past, is_known(past))
        values = as_array(rows.frame[key])
        values = as_labels(pd.Series(values)) if is_text(past) else values
        if agrees(values, grid.cells):
            own = grid.common(values)
            is_constant = not (is_known(past) & (past != last)).any()
            columns[name] = np.where(~is_known(own) & (is_constant | ~has_count), last, own)
    return columns
