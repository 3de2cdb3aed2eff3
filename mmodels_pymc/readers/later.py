"""A table of counts for the periods after some data, put on the axes of those data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, coords_of, long_table
from mmodels_pymc.data.calendar import Calendar, following
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_known, is_text
from mmodels_pymc.data.grid import Grid, reading_options, stratum_rates_of
from mmodels_pymc.data.labels import as_labels, noun
from mmodels_pymc.data.parts import part_cells
from mmodels_pymc.data.rates import StratumRates
from mmodels_pymc.data.subsets import latest
from mmodels_pymc.errors import InputError, counted, listing, worded
from mmodels_pymc.readers.future import offsets_of, over_strata, strata_in, stratum_positions
from mmodels_pymc.readers.kept_options import reading_like
from mmodels_pymc.readers.steps import read_rows
from mmodels_pymc.readers.tables.counts import Bounds
from mmodels_pymc.readers.tables.join import positions_among
from mmodels_pymc.readers.tables.rows import Column, CountRows, Stratum, as_array
from mmodels_pymc.readers.tables.table import agrees, categorical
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
    if part_cells(data)[:, -1].any():
        text = (
            "Some of the fit's last counts are sums, but each new row is taken as one cell's own."
        )
        warnings.append(f"{text} Leave out any row that is a sum.")
    strata, columns = strata_in(rows.table, data)
    may_have_strata = stratum_rates_of(data) or rows.summed or not reading_options(data)
    if may_have_strata and not strata and rows.offsets == ["population"]:
        warnings.append(
            "No rates by stratum could be used, so the mix of any strata is assumed not to have "
            "changed. To allow for a new mix, give a row to each stratum, and fit again if the "
            "fit is of an earlier version."
        )
    # The fit may have had no population by some columns.
    rows = rows.over([key for key in rows.summed if key.name not in columns])
    grid = RowsToCells(rows)
    own = stratum_positions(strata, rows.frame[[*map(Stratum, columns)]]) if strata else 0
    places = np.full((*grid.shape, len(strata.levels) if strata else 1), -1)
    places.reshape(grid.n_rows.size, -1)[grid.cells, own] = np.arange(len(rows.frame))
    if (places >= 0).sum() < len(rows.frame):
        raise InputError(f"{rows.name} spells a stratum in two ways. Write it in one.")
    lower, upper = _counts(rows, places, strata, reading.absent, warnings)
    if reading.cumulative and np.isnan(lower[:, rows["time"].min()]).all():
        raise InputError(
            f"The counts are running totals, so those of {rows.frame['time'].min()} need the "
            "totals before them. Keep the rows of the period before in the table."
        )
    values = _offsets(rows, places, strata, data, warnings) | _covariates(rows, grid, data)
    future = long_table(replace(data, periods=tuple(rows.labels("time"))), values)
    notes = [worded(x) for x in dict.fromkeys(reading.notes) if not _is_about_fitting(x)]
    return LaterCounts(lower, upper, future, notes, warnings)


def _counts(
    rows: CountRows,
    places: np.ndarray,
    strata: StratumRates | None,
    absent: Bounds | None,
    warnings: list[str],
) -> np.ndarray:
    """The bounds of each cell's count. `places` has the row of each cell and stratum, or −1.

    In a period that has rows, a cell with no row has the count `absent`, and so has a stratum
    that the cell had in the fit. Without that option the cell's count is missing.
    """
    has_row = (places >= 0).any(axis=-1)
    is_absent = (places < 0) & (strata.sizes > 0 if strata else True)
    if strata and not absent and (lacking := is_absent & has_row[..., None]).any():
        names = (f"({strata.name(k)})" for k in np.unique(np.nonzero(lacking)[-1]))
        is_partial = lacking.any(axis=-1)
        cells = counted(int(is_partial.sum()), "cell")
        text = f"{rows.name} lacks the row of a stratum in {cells}: {listing(names, 5)}."
        if is_partial[has_row].all():
            raise InputError(f"No count is whole, since {text} Add those rows.")
        warnings.append(f"Some counts are taken as missing, since {text}")
    sums = [
        np.where(is_absent, fill, np.append(rows[name], 0)[places]).sum(axis=-1)
        for name, fill in zip(("lower", "upper"), absent or (np.nan, np.nan), strict=True)
    ]
    is_listed = np.isin(np.indices(has_row.shape)[1], rows["time"])
    return np.where(is_listed & (has_row | bool(absent)), sums, np.nan)


def _offsets(
    rows: CountRows, places: np.ndarray, strata: StratumRates | None, data: Grid, notes: list[str]
) -> dict[str, np.ndarray]:
    """Each cell's offsets: the table's, and where a cell or a stratum has none, the data's last."""
    last = {name: latest(x, is_known(x))[..., None] for name, x in offsets_of(data).items()}
    first, parts = next(iter(last)), dict[str, np.ndarray]()
    if not (names := [name for name in last if name in rows.offsets]):
        text = f"{rows.name} has no {' or '.join(map(repr, last))} of its own"
        notes.append(f"The offsets are held at their last values, since {text}.")
    for name in names or [first]:
        held = last[name]
        if strata:
            per_unit = 1 if name == first else np.nan if strata.rates is None else strata.rates
            held = per_unit * parts.get(first, strata.sizes)
        own = np.append(rows[name], np.nan)[places] if names else np.full(places.shape, np.nan)
        parts[name] = np.where(np.isnan(own), held, own)
    totals = over_strata(parts, strata, notes)
    return {name: np.nan_to_num(x) for name, x in totals.items()} if strata else totals


def _is_about_fitting(note: str) -> bool:
    """Whether a note of the reader says only that an option is unused, or what a fit would lack."""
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
            places = positions_among(labels, known, calendar)[rows[key]]
            if unknown := [repr(labels[n]) for n in np.unique(rows[key][places < 0])]:
                raise InputError(
                    f"The fit has no {noun(axis)} {listing(unknown)}. Write each as one of "
                    f"{listing(map(repr, known))}, or remove its rows."
                )
            rows = rows.assign({key: categorical(places, known)})

    labels = [*map(str, rows.labels("time"))]
    is_past = positions_among(labels, data.periods, calendar) >= 0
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
    places = np.where(is_past, -1, positions_among(labels, coming, calendar))
    if strays := [x for x, n in zip(new, places[~is_past], strict=True) if n < 0]:
        raise InputError(
            f"The periods after the fit's are {listing(coming, 3)}, and {listing(strays, 3)} is "
            "not among them. Correct it, or fit again with more recent counts."
        )
    rows = rows.keep(places[rows["time"]] >= 0)
    periods = pd.Index(coming[: places.max() + 1], dtype=object)
    times = pd.Categorical.from_codes(places[rows["time"]], periods, ordered=True)
    return rows.assign({"time": times})


def _covariates(rows: CountRows, grid: RowsToCells, data: Grid) -> dict[str, np.ndarray]:
    """Each cell's value of the data's covariates that the table has too.

    A cell with no count keeps its last value, which no result depends on. So does one with a
    count and no value, if its covariate never changed over time.
    """
    keys = {key.name.casefold(): key for key in rows.covariates}
    has_count, columns = ~np.isnan(grid.total(rows["lower"])), {}
    for name in (*data.covariates, *data.map_columns):
        key = keys.get(name.casefold())
        if key is None or key.name in rows.unusable or name.casefold() in coords_of(data):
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
