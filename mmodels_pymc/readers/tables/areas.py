"""Put the rows on the map, or in one area if the table has no column of them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.matching import TableAreas, Unmatched
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.checks import SURELY_STRATA, check_offsets, refuse_duplicates
from mmodels_pymc.readers.tables.roles import CountTable, lacking, likely
from mmodels_pymc.readers.tables.rows import CountRows
from mmodels_pymc.readers.tables.table import categorical, first_repeat, groups_of
from mmodels_pymc.readers.tables.totals import Total, find_total


def on_the_map(rows: CountRows, has_offsets: bool, reading: Reading) -> tuple[CountRows, Geography]:
    """The rows with the map's areas, and that map. Every fault found by now is refused.

    If the table `has_offsets` of its own, with none to come from elsewhere, they are checked.
    """
    ledger, written = reading.ledger, np.asarray(rows.frame["area"], dtype=object)
    named = written != ""
    if not named.all() and not (named.any() and reading.map.drop_unmatched):
        with ledger.checking():
            rows.table.refuse_empty(*rows.table.area)
    if not named.any():
        ledger.refuse_faults()
    own, labels, area = rows.keep(named), written.copy(), np.full(len(written), -1)
    labels[named] = reading.map.recoded(written[named])
    total = None if rows.table.is_list or rows.table.has_values else find_total(own, "area")
    whole = total.label if total and total.counts_add else None
    geography = None
    try:
        areas = TableAreas(labels[named], own.groups("area"), own["time"])
        geography = reading.map.join(areas, ledger.notes)
        area[named] = geography.rows
    except Unmatched as error:  # The other labels are numbered, so that their rows are checked.
        if set(error.labels) - {whole}:
            ledger.faults.append(str(error))
        if whole in error.labels:
            ledger.faults.append(_as_total(rows, whole, "It is not on the map."))
        area = np.where(pd.Series(labels).isin(["", *error.labels]), -1, pd.factorize(labels)[0])
    except InputError as error:  # Whatever else is wrong may follow from this.
        ledger.faults.append(str(error))
    if (area < 0).all():
        ledger.refuse_faults()

    origin = np.where(labels == written, "", written)
    placed = rows.assign({"origin": origin, "at": area}).keep(area >= 0)
    keys = ["at", "origin", *rows.keys[1:]]
    if reading.incidents:
        placed = placed.added_up("the spellings of one area", means=placed.offsets, by=keys)
    with ledger.checking():
        refuse_duplicates(placed, groups_of(placed.frame, keys))
    if has_offsets:
        check_offsets(placed, reading)
    # With no polygons to show that an area is real, one with no neighbours may be a total.
    at = area[(is_total := written == whole) & (area >= 0)]
    is_island = geography and len(at) and not geography.neighbours.degree[at[0]]
    if total and is_island and not reading.map.has_polygons:
        _check_total(rows, total, ledger)
    ledger.refuse_faults()
    assert geography

    if (repeats := is_total & (area < 0)).any():
        ledger.skip(rows["cases"][repeats].sum(), f"{whole!r}, the total of the other areas")
    if (lost := ~is_total & (area < 0)).any():
        names = listing(map(repr, sorted(set(written[lost]))))
        what = f"{counted(int(lost.sum()), 'row')} whose area is not on the map ({names})"
        ledger.drop(rows["cases"][lost].sum(), what)
    rows = placed.having(placed.frame.drop(columns=["origin", "at"]))
    rows = rows.assign({"area": categorical(placed["at"], geography.areas)})
    return _merged(rows, ledger.notes) if (origin != "").any() else rows, geography


def _as_total(rows: CountRows, label: object, evidence: str) -> str:
    """The message that an area is the total of the others."""
    text = f"The area {label!r} is a total: its counts are the sum of the others'. {evidence}"
    return rows.excluding(text, "area", label)


def _check_total(rows: CountRows, total: Total, ledger: Ledger) -> None:
    """Refuse an area whose counts and offsets are both the others' sums, or note the doubt."""
    if total.offsets_add and total.n_others + total.is_named > 2:
        evidence = "So is its population or expected count."
        ledger.faults.append(_as_total(rows, total.label, evidence))
    elif total.is_named or (total.n_cells > 2 and total.offsets_add is not False):
        text = f"The area {total.label!r} looks like the total of the others."
        ledger.notes.append(rows.excluding(text, "area", total.label))


def _merged(rows: CountRows, notes: list[str]) -> CountRows:
    """Add up areas that `recode` made one. A label that was not in use has rows with no numbers."""
    is_empty = np.isnan(rows["lower"]) & ~(rows.frame[rows.offsets] > 0).any(axis=1).to_numpy()
    group = rows.groups()
    rows = rows.keep(~is_empty | (np.bincount(group, ~is_empty)[group] == 0))
    if rows.table.has_values and (pair := first_repeat(rows.groups())):
        text = f"recode joins areas that each have a value, first for {rows.describe(pair[0])}."
        raise InputError(f"{text} Values cannot be added up, so give one for the joined area.")
    merged = rows.added_up("the areas that recode joins")
    if rows.offsets:
        cells = pd.DataFrame({"n": np.bincount(rows.groups()), "size": merged[rows.offsets[-1]]})
        most = cells.groupby(merged.groups("time", "outcome")).transform("max")
        if (short := (cells["n"] < most["n"]) & (cells["size"] < 0.9 * most["size"])).any():
            text = (
                f"In {counted(int(short.sum()), 'cell')} only some of the areas that recode joins "
                f"have a row, first {merged.describe(int(np.argmax(short)))}. The population there "
                "is theirs alone. To give all of it, take that column out and use"
            )
            notes.append(remedy(text, population_table="population.csv"))
    return merged


def names_of(table: CountTable, geography: Geography, reading: Reading) -> tuple[str, ...] | None:
    """The name of each area: the table's, or else the map's. None if no column of them is named."""
    if (column := table.names or next(iter(table.elsewhere.get("names", [])), None)) is None:
        return None
    on_map = column.casefold() in map(str.casefold, reading.map.columns)
    names = list(geography.names(column) if on_map else geography.areas)
    if table.names:
        areas = geography.locate(reading.map.recoded(table.labels(*table.area)))
        for area, own in pd.Series(table.coded(column)).groupby(areas).unique().items():
            if area >= 0:
                names[area] = " + ".join(sorted(filter(None, own))[:3]) or names[area]
    return tuple(names)


def as_one_area(table: CountTable, reading: Reading) -> CountTable:
    """Give every row the same area, unless the areas seem to be in a column of another name."""
    cells = groups_of(pd.DataFrame({name: table.coded(name) for name in table.keys}), table.keys)
    taken = [*table.keys, *table.numeric]
    if reading.incidents:  # Their rows repeat by nature, so only the headings can tell.
        differing = [name for name in table.others(taken) if len(table.levels(name)) > 1]
    else:
        differing = table.differences(first_repeat(cells), taken)
    if likely(differing, "area") or (likely(differing, "east") and likely(differing, "north")):
        raise InputError(lacking(table, "area", "area"))
    is_explained = all(re.search(SURELY_STRATA, name, re.IGNORECASE) for name in differing)
    is_lost = not differing and len(cells) >= 2 * len(set(cells))
    if not reading.incidents and (is_lost or not is_explained):
        reading.ledger.faults.append(lacking(table, "area", "area"))  # Beside that of the repeats.
    text = "There is no column of areas, so all rows are of one area. If there are several, use"
    reading.notes.append(remedy(text, area=...))
    return replace(table, area=[name := table.free_name("area")]).assign({name: "all"})
