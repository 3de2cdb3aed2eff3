"""Count a list of incidents by area, period, outcome and stratum."""

from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import TIME_OF_DAY
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, option, refusal
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.options import Given, Reading
from mmodels_pymc.readers.tables.counts import read_counts
from mmodels_pymc.readers.tables.numbers import MISSING, Numbers
from mmodels_pymc.readers.tables.periods import Periods, gather, periods_of
from mmodels_pymc.readers.tables.roles import CountTable
from mmodels_pymc.readers.tables.table import Table, agrees, groups_of

_PLAIN = r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?"


def with_points(table: Table, given: Given, reading: Reading) -> Table:
    """Add the coordinates of a layer of points, if nothing else gives the area, to `given` too."""
    shapes = [column.array for _, column in table.frame.items() if column.dtype == "geometry"]
    has_area = given["area"] or given["coordinates"] or table.find("area")
    if has_area or not shapes or not set(shapes[0].geom_type) <= {"Point", None}:
        return table
    given["coordinates"] = east, north = [table.free_name(name) for name in "xy"]
    reading.crs = reading.crs or shapes[0].crs
    return table.assign({east: shapes[0].x, north: shapes[0].y})


def placed(table: CountTable, reading: Reading) -> CountTable:
    """The table with the area in whose polygon each incident lies, in place of its coordinates."""
    east, north = (_coordinate(table, name) for name in table.coordinates)
    areas = reading.map.place(east, north, reading.crs, reading.notes, table.coordinates)
    rest = replace(table, frame=table.frame.drop(columns=table.coordinates), coordinates=[])
    return replace(rest, area=[name := rest.free_name("area")]).assign({name: areas})


def _coordinate(table: Table, name: str) -> np.ndarray:
    """A column's numbers. Plain ones are read all at once, since each row has its own."""
    if table.frame[name].dtype.kind in "iuf":
        return table.frame[name].to_numpy(dtype=float, na_value=np.nan)
    texts = table.frame[name].astype(pd.StringDtype("pyarrow")).fillna("").str.strip()
    is_plain = texts.str.fullmatch(_PLAIN).to_numpy(dtype=bool)
    if table.decimal != "," and not any(map(str.isdigit, "".join(texts[~is_plain].unique()))):
        plain = texts.where(is_plain).str.lstrip("+").astype("float64[pyarrow]")
        return plain.to_numpy(dtype=float, na_value=np.nan)
    numbers = Numbers(table, name)
    numbers.refuse_words(r"\d", "is not a coordinate. Write it as one number.")
    return numbers.values()


def _dates(table: Table, name: str) -> pd.Categorical:
    """A column's labels without any time of day, which would make millions of them."""
    values = table.frame[name]
    if values.dtype.kind == "M":
        values = pd.to_datetime(values).dt.tz_localize(None).dt.normalize()
    elif pd.api.types.infer_dtype(values) == "string":
        values = values.astype(pd.StringDtype("pyarrow")).str.replace(TIME_OF_DAY, "", regex=True)
    return table.assign({name: values.array}).coded(name)


def _belongs_to_area(values: pd.Series, rows: np.ndarray, area: np.ndarray) -> bool:
    """Whether a column has one value for each area, in some `rows`. The first rows settle most."""
    parts = ((values.iloc[rows[:n]].astype(str), area[:n]) for n in (2000, len(rows)))
    return values.dtype != "geometry" and all(agrees(*part) for part in parts)


def tally(table: CountTable, reading: Reading) -> tuple[CountTable, Periods]:
    """A row for each cell and stratum that has incidents, with their number; and its period."""
    ledger, time, area = reading.ledger, table.time, table.area[0]
    numbers = Numbers(table, table.observed)
    cases, most = read_counts(numbers, reading.suppressed, own := Ledger())
    own.refuse_faults()
    if (unknown := cases != most).any():
        problem = f"is not an exact count, which {option(incidents=True)} needs. Correct it."
        raise numbers.fault(unknown, problem)
    if time and not reading.step:
        moments = table.frame[time].iloc[:1000].map(as_label)
        if moments.str.extract(f"({TIME_OF_DAY})")[0].nunique() > 1:
            text = f"{time!r} has times of day. Gather them into periods with"
            raise refusal(text, step="month")

    keys, kept = {area: table.coded(*table.area)}, np.ones(len(cases), dtype=bool)
    for name in table.keys[len(table.area) :]:
        keys[name] = _dates(table, name) if name == time and reading.step else table.coded(name)
    nouns = {name: name for name in keys} | {area: "area"}
    for name, labels in keys.items():
        empty = [
            x for x in labels.categories if x.casefold() in (MISSING if name == time else {""})
        ]
        if (lacking := kept & labels.isin(empty)).any():
            what = f"{counted(int(lacking.sum()), 'row')} with no {nouns[name]}"
            ledger.drop(ledger.add(cases[lacking]), what)
            kept &= ~lacking
    if not kept.any():
        raise InputError(f"No incident in {table.name} is left. {ledger.notes[-1]}")
    frame, periods = pd.DataFrame(keys)[kept], None
    if reading.step:
        dates = frame[time].cat.remove_unused_categories().cat
        periods = gather(list(dates.categories), reading)
        frame[time] = periods.positions[dates.codes]
    sizes = frame.nunique().rename(nouns).to_dict()
    check_cells(prod(sizes.values()), listing(f"{n:,} of {name}" for name, n in sizes.items()))

    rows, cell = np.flatnonzero(kept), groups_of(frame, list(frame))
    for name in table.offsets.values():
        if not agrees(table.coded(name).codes[rows], cell):
            text = f"{name!r} differs between the incidents of one cell."
            raise refusal(f"{text} Remove it, and give it with", population_table="population.csv")
    roles, areas = {*table.keys, *table.numeric, table.names}, keys[area].codes[rows]
    wanted = [x in roles or _belongs_to_area(own, rows, areas) for x, own in table.frame.items()]
    first = pd.Series(cell).drop_duplicates()
    table = replace(table, frame=table.frame.loc[:, wanted]).keep(rows[first.index])
    table = table.assign({table.observed: np.bincount(cell, cases[kept])[first]})
    if not (periods and time):
        return table, periods_of(table, reading)
    periods = replace(periods, positions=frame[time].to_numpy()[first.index])
    return table.assign({time: np.array(periods.labels)[periods.positions]}), periods
