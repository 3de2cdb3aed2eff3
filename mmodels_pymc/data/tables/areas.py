"""Put the rows on the map."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.maps.matching import Unmatched
from mmodels_pymc.data.maps.reader import Geography, MapReader
from mmodels_pymc.data.tables.checks import check_offsets, refuse_duplicates
from mmodels_pymc.data.tables.rows import Rows, axis, groups_of
from mmodels_pymc.data.tables.totals import Total, find_total
from mmodels_pymc.errors import InputError, counted, listing, remedy


def on_the_map(
    rows: Rows, reader: MapReader, rates: bool | None, has_totals: bool, ledger: Ledger
) -> tuple[Rows, Geography]:
    """Match each row's area, and refuse every fault that has been found by then.

    The offsets are checked unless `rates` is None. A list of single cases has no totals.
    """
    written = np.asarray(rows.frame["area"], dtype=object)
    is_blank, geography = written == "", None
    if is_blank.any() and (is_blank.all() or not reader.drop_unmatched):
        with ledger.checking():
            rows.table.labels(*rows.roles.area)
    if is_blank.all():
        ledger.refuse_faults()
    labels, lost, area = written.copy(), is_blank.copy(), rows["area"].copy()
    total = find_total(rows.having(rows.frame[~is_blank]), "area") if has_totals else None
    try:
        labels[~is_blank] = reader.recoded(written[~is_blank])
        cells, periods = rows.groups("area")[~is_blank], rows["time"][~is_blank]
        geography = reader.join(labels[~is_blank], ledger.notes, cells, periods)
        area = np.full(len(labels), -1)
        area[~is_blank] = geography.rows
        lost = area < 0
    except Unmatched as error:
        lost |= pd.Series(labels).isin(error.labels).to_numpy()
        is_alone = total and total.counts_add and list(error.labels) == [total.label]
        ledger.faults += [] if is_alone else [str(error)]
        if total and total.counts_add and total.label in error.labels:
            ledger.faults.append(_as_total(rows, total, "It is not on the map."))
    except InputError as error:  # Whatever else is wrong may follow from this.
        ledger.faults.append(str(error))
        ledger.refuse_faults()

    placed = rows.assign({"origin": np.where(labels == written, "", written), "at": area})
    placed = placed.having(placed.frame[~lost])
    with ledger.checking():
        refuse_duplicates(placed, groups_of(placed.frame, ["at", "origin", *rows.keys[1:]]))
    if rates is not None:
        check_offsets(placed, rates, ledger)
    if geography and total and not reader.has_polygons:
        _doubt(rows, total, geography, area[written == total.label][0], ledger)
    ledger.refuse_faults()
    assert geography

    if total and total.counts_add and lost[written == total.label].all():
        repeats = written == total.label
        ledger.skip(rows["cases"][repeats].sum(), f"{total.label!r}, the total of the other areas")
        lost &= ~repeats
    if lost.any():
        names = listing(map(repr, sorted(set(written[lost]))))
        what = f"{counted(int(lost.sum()), 'row')} whose area is not on the map ({names})"
        ledger.drop(rows["cases"][lost].sum(), what)
    frame = placed.frame.assign(area=axis(placed["at"], geography.areas))
    rows = rows.having(frame.drop(columns=["origin", "at"]))
    return (_merged(rows) if (labels != written).any() else rows), geography


def _as_total(rows: Rows, total: Total, reason: str) -> str:
    text = f"The area {total.label!r} is a total: its counts are the sum of the others'. {reason}"
    return remedy(f"{text} Leave it out with", exclude={rows.heading("area"): total.label})


def _doubt(rows: Rows, total: Total, geography: Geography, area: int, ledger: Ledger) -> None:
    """With no polygons to show that an area is real, one with no neighbours may be a total."""
    if area < 0 or geography.neighbours.degree[area] or not total.counts_add:
        return
    if total.offsets_add and (total.is_named or total.n_others > 2):
        ledger.faults.append(_as_total(rows, total, "So is its population or expected count."))
    elif total.is_named or (total.n_cells > 2 and total.offsets_add is not False):
        text = f"The area {total.label!r} looks like the total of the others. Leave it out with"
        ledger.notes.append(remedy(text, exclude={rows.heading("area"): total.label}))


def _merged(rows: Rows) -> Rows:
    """Add up areas that are now one. A label that was not in use has rows with no numbers."""
    is_empty = rows.frame[["lower", *rows.offsets]].fillna(0).eq(0).all(axis=1).to_numpy()
    is_empty = is_empty & np.isnan(rows["lower"])
    group = rows.groups()
    is_idle = is_empty & (np.bincount(group, ~is_empty)[group] > 0)
    return rows.having(rows.frame[~is_idle]).added_up("the areas that recode joins")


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
