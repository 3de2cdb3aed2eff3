"""A table of counts for the periods after some data, put on the axes of those data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, coords_of, long_table
from mmodels_pymc.data.calendar import Calendar, following
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_known, is_text
from mmodels_pymc.data.grid import Grid, reading_options, stratum_rates_of
from mmodels_pymc.data.labels import Label, as_labels, noun
from mmodels_pymc.data.stratum_rates import StratumRates
from mmodels_pymc.data.subsets import latest
from mmodels_pymc.errors import InputError, counted, listing, worded
from mmodels_pymc.readers.kept_options import reading_like
from mmodels_pymc.readers.steps import read_rows
from mmodels_pymc.readers.strata import mix_warning, stratum_positions
from mmodels_pymc.readers.tables.counts import Bounds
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
    if strata := stratum_rates_of(data):  # The fit may have had no population by some columns.
        kept = [name.casefold() for name in strata.columns]
        if others := [key for key in rows.summed if key.name.casefold() not in kept]:
            rows = rows.over(others)
    grid = RowsToCells(rows)
    lower, upper = grid.total(rows["lower"]), grid.total(rows["upper"])
    is_listed = np.isin(np.indices(grid.shape)[1], rows["time"])
    if reading.absent:  # An outcome or an age group may have no row at all.
        absent = is_listed & (grid.n_rows == 0)
        lower[absent], upper[absent] = reading.absent
    if reading.cumulative and np.isnan(lower[:, rows["time"].min()]).all():
        raise InputError(
            f"The counts are running totals, so those of {rows.frame['time'].min()} need the "
            "totals before them. Keep the rows of the period before in the table."
        )
    columns = _offsets(rows, grid, data, warnings) | _covariates(rows, grid, data)
    if strata and len(rows.summed) == len(strata.columns):
        parts = _CellsByStratum(rows, grid, strata)
        lower, upper = parts.counts(reading.absent, is_listed, data, warnings)
        columns |= parts.offsets(columns, data, warnings)
    elif strata and rows.summed:
        raise InputError(
            f"The fit has the strata {listing(strata.columns)}, and {rows.name} has only some of "
            "those columns. Give it all of them."
        )
    elif rows.offsets == ["population"] and (strata or rows.summed or not reading_options(data)):
        warnings.append(
            "No rates by stratum could be used, so the mix of any strata is assumed not to have "
            "changed. To allow for a new mix, give a row to each stratum, and fit again if the "
            "fit is of an earlier version."
        )
    future = long_table(replace(data, periods=tuple(rows.labels("time"))), columns)
    notes = [worded(x) for x in dict.fromkeys(reading.notes) if not _is_about_fitting(x)]
    return LaterCounts(lower, upper, future, notes, warnings)


class _CellsByStratum:
    """The rows of a later table in the fit's strata, as arrays (*cells, stratum)."""

    def __init__(self, rows: CountRows, grid: RowsToCells, strata: StratumRates) -> None:
        self.rows, self.strata = rows, strata
        labels = [rows.frame[key].to_numpy(dtype=object) for key in rows.summed]
        slots = grid.cells * len(strata.levels) + stratum_positions(strata, labels)
        if len(np.unique(slots)) < len(slots):
            raise InputError(f"{rows.name} spells a stratum in two ways. Write it in one.")
        self.places = np.full((*grid.shape, len(strata.levels)), -1)
        self.places.flat[slots] = np.arange(len(slots))
        self.is_absent = (self.places < 0) & (strata.sizes > 0)

    def column(self, name: str) -> np.ndarray:
        """A column's number in each cell and stratum, or NaN where there is no row."""
        return np.append(self.rows[name], np.nan)[self.places]

    def counts(
        self, absent: Bounds | None, is_listed: np.ndarray, data: Grid, warnings: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of each cell's count, which are NaN outside the mask `is_listed`.

        A stratum that the cell had in the fit, and that has no row, has the count `absent`.
        Without that option the cell's count is missing.
        """
        has_row = (self.places >= 0).any(axis=-1)
        if not absent and (lacking := self.is_absent & has_row[..., None]).any():
            names = (f"({self.strata.name(k)})" for k in np.unique(np.nonzero(lacking)[-1]))
            is_partial = lacking.any(axis=-1)
            text = (
                f"{self.rows.name} lacks the row of a stratum in "
                f"{counted(int(is_partial.sum()), 'cell')}: {listing(names, 5)}."
            )
            if is_partial[has_row].all():
                raise InputError(f"No count is whole, since {text} Add those rows.")
            warnings.append(f"Some counts are taken as missing, since {text}")

        def total(name: str, fill: float) -> np.ndarray:
            """The sum of one bound over the strata, with `fill` for the absent ones."""
            each = np.where(self.places >= 0, self.column(name), np.where(self.is_absent, fill, 0))
            return np.where(is_listed & (has_row | bool(absent)), each.sum(axis=-1), np.nan)

        least, most = absent or (np.nan, np.nan)
        return total("lower", least), total("upper", most)

    def offsets(
        self, totals: dict[str, np.ndarray], data: Grid, warnings: list[str]
    ) -> dict[str, np.ndarray]:
        """Each cell's people, and its expected count at the fit's rates, or else the table's own.

        A stratum with no people in the table keeps its last. `totals` has the plain sums.
        """
        strata, people = self.strata, "trials" if data.has_trials else "population"
        name = "expected" if data.population is None else people
        if name not in self.rows.offsets:
            sizes = strata.sizes
        else:
            sizes = np.where(np.isnan(self.column(name)), strata.sizes, self.column(name))
        shape = self.places.shape[:-1]
        offsets = {name: np.broadcast_to(np.nansum(sizes, axis=-1), shape)}
        if "expected" in self.rows.offsets and "expected" in totals and name != "expected":
            held = np.nan if strata.rates is None else strata.rates * sizes
            own = self.column("expected")
            offsets["expected"] = np.nansum(np.where(np.isnan(own), held, own), axis=-1)
        elif strata.rates is not None:
            offsets["expected"] = np.broadcast_to(strata.expected(sizes), shape)
        elif name != "expected":
            warnings += mix_warning(strata, sizes)
        return {name: np.nan_to_num(values) for name, values in offsets.items()}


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
