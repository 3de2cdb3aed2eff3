"""Count a list of incidents by area, period, outcome and stratum."""

from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import TIME_OF_DAY
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, option, remedy
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables.counts import read_counts
from mmodels_pymc.readers.tables.numbers import MISSING, Numbers
from mmodels_pymc.readers.tables.periods import Periods, gather
from mmodels_pymc.readers.tables.roles import Given, Roles
from mmodels_pymc.readers.tables.rows import agrees, groups_of
from mmodels_pymc.readers.tables.table import Table

_PLAIN = r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?"


def with_points(table: Table, given: Given, crs: object) -> tuple[Table, Given, object]:
    """Take the coordinates from a layer of points, if nothing else gives the area."""
    shapes = [column for _, column in table.frame.items() if column.dtype == "geometry"]
    if not shapes or given["area"] or given["coordinates"] or table.find("area"):
        return table, given, crs
    points, names = shapes[0].array, [table.free_name(name) for name in "xy"]
    if not set(points.geom_type) <= {"Point", None}:
        return table, given, crs
    table = table.assign(dict(zip(names, (points.x, points.y), strict=True)))
    return table, {**given, "coordinates": names}, crs or points.crs


def one_case_each(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Add a column of counts, unless the user names one."""
    if roles.observed:
        return table, roles
    if (rival := table.find("observed")) and set(table.coded(rival).categories) != {"1"}:
        text = f"Each row would be one case, but {table.name} has counts. To add those up, use"
        raise InputError(remedy(text, observed=rival))
    name = rival or "observed"
    return table.assign({name: np.ones(len(table.frame))}), replace(roles, observed=name)


def placed(
    table: Table, roles: Roles, reader: MapReader, crs: object, decimal: str | None, ledger: Ledger
) -> tuple[Table, Roles]:
    """Add the area in whose polygon each incident lies."""
    east, north = (_coordinate(table, name, decimal) for name in roles.coordinates)
    areas = reader.place(east, north, crs, ledger.notes, roles.coordinates)
    rest = replace(table, frame=table.frame.drop(columns=roles.coordinates))
    name = rest.free_name("area")
    return rest.assign({name: areas}), replace(roles, area=[name], coordinates=[])


def _coordinate(table: Table, name: str, decimal: str | None) -> np.ndarray:
    """Plain numbers are read all at once, and only a column with others value by value."""
    values = table.frame[name]
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    texts = values.astype(pd.StringDtype("pyarrow")).fillna("").str.strip()
    is_plain = texts.str.fullmatch(_PLAIN).to_numpy(dtype=bool)
    if decimal != "," and not any(map(str.isdigit, "".join(texts[~is_plain].unique()))):
        numbers = texts.where(is_plain).str.lstrip("+").astype("float64[pyarrow]")
        return numbers.to_numpy(dtype=float, na_value=np.nan)
    parsed = Numbers(table, [name], decimal)
    for text, rows in parsed.words(name).items():
        if any(map(str.isdigit, text)):
            raise parsed.fault(name, int(rows[0]), "is not a coordinate. Write it as one number.")
    return parsed.values(name)


def _dates(table: Table, name: str) -> pd.Categorical:
    """A column's labels without any time of day, which would make millions of them."""
    values = table.frame[name]
    if values.dtype.kind == "M":
        values = pd.to_datetime(values).dt.tz_localize(None).dt.normalize()
    elif pd.api.types.infer_dtype(values) == "string":
        values = values.astype(pd.StringDtype("pyarrow")).str.replace(TIME_OF_DAY, "", regex=True)
    return table.assign({name: values.array}).coded(name)


def _belongs_to_area(values: pd.Series, rows: np.ndarray, area: np.ndarray) -> bool:
    """Whether a column has one value for each area. Its first rows settle most."""
    if values.dtype == "geometry":
        return False
    return all(agrees(values.iloc[rows[:n]].astype(str), area[:n]) for n in (2000, len(rows)))


def tally(
    table: Table,
    roles: Roles,
    options: Options,
    ledger: Ledger,
) -> tuple[Table, Periods | None]:
    """A row for each cell that has incidents; and its period, if `step` gathers them."""
    assert roles.observed
    numbers = Numbers(table, [roles.observed], options.decimal)
    cases, most = read_counts(numbers, roles.observed, options.suppressed, own := Ledger())
    own.refuse_faults()
    if (unknown := cases != most).any():
        problem = f"is not an exact count, which {option(incidents=True)} needs. Correct it."
        raise numbers.fault(roles.observed, unknown, problem)

    if roles.time and not options.step:
        moments = table.frame[roles.time].iloc[:1000].map(as_label)
        if moments.str.extract(f"({TIME_OF_DAY})")[0].nunique() > 1:
            text = f"{roles.time!r} has times of day. Gather them into periods with"
            raise InputError(remedy(text, step="month"))
    keys = {"area": table.coded(*roles.area)}
    for name in roles.keys[len(roles.area) :]:
        keys[f" {name}"] = (
            _dates(table, name) if name == roles.time and options.step else table.coded(name)
        )
    kept = np.ones(len(cases), dtype=bool)
    for name, labels in keys.items():
        is_date = name == f" {roles.time}"
        blanks = [x for x in labels.categories if not x or (is_date and x.casefold() in MISSING)]
        if (lacking := kept & labels.isin(blanks)).any():
            ledger.found += int(cases[lacking].sum())
            what = f"{counted(int(lacking.sum()), 'row')} with no {name.strip()}"
            ledger.drop(cases[lacking].sum(), what)
            kept &= ~lacking
    if not kept.any():
        raise InputError(f"No incident in {table.name} is left. {ledger.notes[-1]}")
    frame, periods = pd.DataFrame(keys)[kept], None
    if options.step:
        dates = frame[f" {roles.time}"].cat.remove_unused_categories().cat
        periods = gather(list(dates.categories), options.step, options.calendar, ledger.notes)
        frame[f" {roles.time}"] = periods.positions[dates.codes]

    sizes = {name.strip(): column.nunique() for name, column in frame.items()}
    check_cells(prod(sizes.values()), listing(f"{n:,} of {name}" for name, n in sizes.items()))
    rows, cell = np.flatnonzero(kept), groups_of(frame, list(frame))
    first = pd.Series(cell).drop_duplicates()
    for name in roles.offsets.values():
        if not agrees(pd.Series(table.coded(name).codes[rows]), cell):
            text = (
                f"{name!r} differs between the incidents of one cell. Remove it, and give it with"
            )
            raise InputError(remedy(text, population_table="population.csv"))
    parts = {*roles.keys, *roles.numeric, roles.names}
    area = frame["area"].cat.codes.to_numpy()
    wanted = [
        name in parts or _belongs_to_area(column, rows, area)
        for name, column in table.frame.items()
    ]
    counts = replace(table, frame=table.frame.loc[:, wanted]).keep(rows[first.index])
    counts = counts.assign({roles.observed: np.bincount(cell, cases[kept])[first]})
    if periods and roles.time:
        periods = replace(periods, positions=frame[f" {roles.time}"].to_numpy()[first.index])
        counts = counts.assign({roles.time: np.array(periods.labels)[periods.positions]})
    return counts, periods
