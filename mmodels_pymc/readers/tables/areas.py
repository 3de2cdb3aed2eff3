"""Put the rows on the map, or in one area if the table has no column of them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.matching import Unmatched
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables.checks import (
    SURELY_STRATA,
    check_offsets,
    first_repeat,
    refuse_duplicates,
    telling_apart,
)
from mmodels_pymc.readers.tables.roles import Roles, lacking, likely, likely_coordinates
from mmodels_pymc.readers.tables.rows import Rows, add_up, axis, groups_of
from mmodels_pymc.readers.tables.table import Table
from mmodels_pymc.readers.tables.totals import Total, find_total


def on_the_map(
    rows: Rows, reader: MapReader, options: Options, is_list: bool, is_whole: bool, ledger: Ledger
) -> tuple[Rows, Geography]:
    """Match each row's area, and refuse every fault that has been found by then.

    A list of single cases has no totals. The offsets of a table that `is_whole` are checked.
    """
    written = np.asarray(rows.frame["area"], dtype=object)
    named = written != ""
    if not named.all() and not (named.any() and reader.drop_unmatched):
        with ledger.checking():
            rows.table.labels(*rows.roles.area)
    if not named.any():
        ledger.refuse_faults()
    total = None if is_list else find_total(rows.having(rows.frame[named]), "area")
    labels, area = written.copy(), np.full(len(written), -1)
    labels[named] = reader.recoded(written[named])
    geography, area[named] = _join(
        rows.having(rows.frame[named]), labels[named], reader, total, ledger
    )

    if (area < 0).all():
        ledger.refuse_faults()
    placed = rows.assign({"origin": np.where(labels == written, "", written), "at": area})
    placed = placed.having(placed.frame[area >= 0])
    keys = ["at", "origin", *rows.keys[1:]]
    if options.incidents:  # Their labels may be typed in several ways.
        placed = placed.having(add_up(placed.frame, keys, ("lower", "upper", "cases"))[0])
    with ledger.checking():
        refuse_duplicates(placed, groups_of(placed.frame, keys))
    if is_whole:
        check_offsets(placed, options.rates, ledger)
    is_total = written == total.label if total and total.counts_add else np.zeros_like(named)
    if geography and total and is_total.any() and not reader.has_polygons:
        _doubt(rows, total, geography, area[is_total][0], ledger)
    ledger.refuse_faults()
    assert geography

    if (repeats := is_total & (area < 0)).any():
        what = f"{written[repeats][0]!r}, the total of the other areas"
        ledger.skip(rows["cases"][repeats].sum(), what)
    if (lost := ~is_total & (area < 0)).any():
        names = listing(map(repr, sorted(set(written[lost]))))
        what = f"{counted(int(lost.sum()), 'row')} whose area is not on the map ({names})"
        ledger.drop(rows["cases"][lost].sum(), what)
    rows = placed.assign({"area": axis(placed["at"], geography.areas)})
    if (labels != written).any():
        rows = _merged(rows, ledger.notes)
    return rows.having(rows.frame.drop(columns=["origin", "at"])), geography


def _join(
    rows: Rows, labels: np.ndarray, reader: MapReader, total: Total | None, ledger: Ledger
) -> tuple[Geography | None, np.ndarray]:
    """The area of each row, or −1. With labels unmatched, the rest are numbered, to check them."""
    try:
        geography = reader.join(labels, ledger.notes, rows.groups("area"), rows["time"])
    except Unmatched as error:
        lacking = list(error.labels)
        is_total = total is not None and total.counts_add and total.label in lacking
        if len(lacking) > is_total:
            ledger.faults.append(str(error))
        if total and is_total:
            ledger.faults.append(_as_total(rows, total, "It is not on the map."))
        return None, np.where(pd.Series(labels).isin(lacking), -1, pd.factorize(labels)[0])
    except InputError as error:  # Whatever else is wrong may follow from this.
        ledger.faults.append(str(error))
        ledger.refuse_faults()
    return geography, geography.rows


def _as_total(rows: Rows, total: Total, reason: str) -> str:
    text = f"The area {total.label!r} is a total: its counts are the sum of the others'. {reason}"
    return remedy(f"{text} Leave it out with", exclude={rows.heading("area"): total.label})


def _doubt(rows: Rows, total: Total, geography: Geography, area: int, ledger: Ledger) -> None:
    """With no polygons to show that an area is real, one with no neighbours may be a total."""
    if area < 0 or geography.neighbours.degree[area]:
        return
    if total.offsets_add and total.n_others + total.is_named > 2:
        ledger.faults.append(_as_total(rows, total, "So is its population or expected count."))
    elif total.is_named or (total.n_cells > 2 and total.offsets_add is not False):
        text = f"The area {total.label!r} looks like the total of the others. Leave it out with"
        ledger.notes.append(remedy(text, exclude={rows.heading("area"): total.label}))


def _merged(rows: Rows, notes: list[str]) -> Rows:
    """Add up areas that are now one. A label that was not in use has rows with no numbers."""
    is_empty = np.isnan(rows["lower"]) & ~(rows.frame[rows.offsets] > 0).any(axis=1).to_numpy()
    group = rows.groups()
    rows = rows.having(rows.frame[~(is_empty & (np.bincount(group, ~is_empty)[group] > 0))])
    merged = rows.added_up("the areas that recode joins")
    if rows.offsets:
        cells = pd.DataFrame(
            {"parts": np.bincount(rows.groups()), "size": merged[rows.offsets[-1]]}
        )
        most = cells.groupby(merged.groups("time", "outcome")).transform("max")
        if (short := (cells["parts"] < most["parts"]) & (cells["size"] < 0.9 * most["size"])).any():
            text = (
                f"In {counted(int(short.sum()), 'cell')} only some of the areas that recode joins "
                f"have a row, first {merged.describe(int(np.argmax(short)))}. The population there "
                "is theirs alone. To give all of it, take that column out and use"
            )
            notes.append(remedy(text, population_table="population.csv"))
    return merged


def names_of(rows: Rows, geography: Geography, reader: MapReader) -> tuple[str, ...] | None:
    """What to call each area: as the table does, or else as the map does."""
    column = rows.roles.names or next(iter(rows.roles.elsewhere.get("names", [])), None)
    if column is None:
        return None
    on_map = column.casefold() in map(str.casefold, reader.columns)
    names = list(geography.names(column) if on_map else [""] * len(geography.areas))
    if rows.roles.names:
        labels = np.asarray(rows.table.coded(*rows.roles.area), dtype=object)
        areas = geography.locate(reader.recoded(labels))
        for area, own in pd.Series(rows.table.coded(column)).groupby(areas).unique().items():
            if area >= 0:
                names[area] = " + ".join(sorted(filter(None, own))[:3]) or names[area]
    return tuple(name or area for name, area in zip(names, geography.areas, strict=True))


def as_one_area(table: Table, roles: Roles, incidents: bool, ledger: Ledger) -> tuple[Table, Roles]:
    """Give every row the same area, unless the areas seem to be in a column of another name."""
    keys = pd.DataFrame({name: table.coded(name) for name in roles.keys})
    cells, skip = groups_of(keys, roles.keys), [*roles.keys, *roles.numeric]
    if incidents:  # Their rows repeat by nature, so only the headings can tell.
        others = table.frame.columns.drop_duplicates(keep=False).difference(skip, sort=False)
        differing = [name for name in others if len(table.coded(name).categories) > 1]
    else:
        differing = telling_apart(table, cells, skip) if first_repeat(cells) else []
    rest = replace(table, frame=table.frame[differing])
    if likely(rest, "area") or all(likely_coordinates(rest)):
        raise InputError(lacking(table, "area", "area"))
    is_explained = all(re.search(SURELY_STRATA, name, re.IGNORECASE) for name in differing)
    is_lost = not differing and len(cells) >= 2 * len(set(cells))
    if not incidents and (is_lost or not is_explained):
        ledger.faults.append(lacking(table, "area", "area"))  # The repeats are refused beside it.
    text = "There is no column of areas, so all rows are of one area. If there are several, use"
    ledger.notes.append(remedy(text, area=...))
    name = table.free_name("area")
    return table.assign({name: "all"}), replace(roles, area=[name])
