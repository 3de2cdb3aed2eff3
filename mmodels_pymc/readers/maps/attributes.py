"""A map's table of attributes: which rows to keep, and which column labels the areas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import as_labels
from mmodels_pymc.data.slices import conditions
from mmodels_pymc.errors import InputError, listing, nearest, option, refusal, remedy
from mmodels_pymc.readers.maps.matching import TableAreas, numbers_the_rows, similarity
from mmodels_pymc.readers.maps.recoding import Recoding
from mmodels_pymc.readers.tables.table import Table, as_names, split_names

type Columns = dict[str, np.ndarray]  # Of labels.
type MapId = str | Sequence[str] | None
_BETWEEN = ", "  # the parts of a label in several columns


def as_text(table: pd.DataFrame) -> Columns:
    """Each column's values as labels."""
    return {str(name): as_labels(values) for name, values in table.items()}


def column_named(table: pd.DataFrame, name: object, option: str) -> str:
    """The column with a name in any letter case, or an error that says which `option` names it."""
    return Table(table, "The map").require(name, option)


def selected(frame: pd.DataFrame, where: object) -> pd.DataFrame:
    """The attributes of the map's rows that meet `map_where`, indexed by the rows' positions.

    The frame's own index is an attribute too, unless it only numbers the rows.
    """
    if frame.empty:
        raise InputError("The map has no polygons. Export it again.")
    columns = {str(name): own.array for name, own in frame.items() if own.dtype != "geometry"}
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        columns.setdefault(str(frame.index.name or "index"), frame.index.to_flat_index().array)
    table = Table(pd.DataFrame(columns, index=range(len(frame))), "The map")
    kept = np.ones(len(frame), dtype=bool)
    for condition in (stated := list(conditions(Calendar(), map_where=where or None))):
        labels = table.coded(table.require(condition.column, "map_where"))
        condition.check(sorted(labels.categories))
        kept &= condition.passes(labels)
    if not kept.any():
        raise InputError(f"No polygon meets all of {listing(stated)}. Ask for less.")
    return table.frame[kept]


def identify(
    table: pd.DataFrame, areas: TableAreas, map_id: MapId, recoding: Recoding, may_lack: bool
) -> tuple[str, np.ndarray]:
    """The name and labels of the column that matches all the `areas`, or most if `may_lack`."""
    columns = _candidates(table, map_id)
    if map_id is None and not any(set(areas.labels) <= set(x) for x in columns.values()):
        columns |= _in_parts(areas.labels, columns)
    recoded = {name: recoding.apply(values, areas.labels) for name, values in columns.items()}
    tied = dict(areas.best_columns(recoded))
    best = max(tied, key=lambda name: sum(x == found for x, found in tied[name].items()))
    if not tied[best] or (len(tied[best]) < len(areas.labels) and not may_lack):
        raise _unmatched(table, areas, {name: recoded[name] for name in tied}, map_id)

    def assignment(name: str) -> list[str | None]:
        area_of = {found: label for label, found in sorted(tied[name].items())}
        return [area_of.get(label) for label in recoded[name]]

    if any(assignment(name) != assignment(best) for name in tied if name != best):
        text = f"The map's columns {listing(map(repr, tied))} all match the areas"
        raise refusal(f"{text}, in different ways. Choose one, as with", map_id=best)
    return best, _without_blanks(table, best, columns[best])


def own_labels(table: pd.DataFrame, map_id: MapId) -> tuple[str, np.ndarray]:
    """The name and labels of the column that names the areas, where there are none to match."""
    columns = _candidates(table, map_id)
    usable = list(columns)
    if len(columns) > 1:
        texts = [name for name in columns if not pd.api.types.is_numeric_dtype(table[name])]
        whole = [name for name in columns if table[name].dtype.kind in "iu"]
        codes = [name for name in whole if not numbers_the_rows(columns[name])]
        usable = [name for name in texts + codes if len(set(columns[name]) - {""}) == len(table)]
        # A column that repeats a label may join an area's islands, which a number would part.
        if not usable or (texts and usable[0] not in texts):
            likely = max(texts or columns, key=lambda name: len(set(columns[name])))
            text = "It is not clear which of the map's columns labels its areas"
            advice = f"{listing(columns, 20)}. Name one, as with"
            raise refusal(f"{text}: {advice}", map_id=next(iter(usable), likely))
    return usable[0], _without_blanks(table, usable[0], columns[usable[0]])


def _candidates(table: pd.DataFrame, map_id: MapId) -> Columns:
    """The columns that may label the areas: all, or else the one that `map_id` names or joins."""
    if table.columns.empty:
        text = "The map has no column of labels. Add one: areas are never matched by position."
        raise InputError(text)
    if map_id is None:
        return as_text(table)
    given = split_names(Table(table, "The map"), as_names(map_id))
    if not (names := [column_named(table, name, "map_id") for name in given]):
        raise refusal("map_id names no column. Name one, as in", map_id=table.columns[0])
    return _joined(as_text(table[list(dict.fromkeys(names))]), names)


def _joined(columns: Columns, names: Sequence[str]) -> Columns:
    """One column of labels such as "North, Arnwick", made of the columns `names`."""
    parts = zip(*(columns[name] for name in names), strict=True)
    labels = [_BETWEEN.join(own) if all(own) else "" for own in parts]
    return {",".join(names): np.array(labels, dtype=object)}


def _in_parts(labels: Sequence[str], columns: Columns) -> Columns:
    """For labels such as "North, Arnwick", the columns that best match each part, joined."""
    parts = [label.split(_BETWEEN) for label in labels]
    width = max(map(len, parts))
    parts = [own for own in parts if len(own) == width]
    if width < 2 or len(parts) <= len(labels) / 2:
        return {}
    best = [TableAreas(part).best_columns(columns)[0] for part in np.array(parts, dtype=object).T]
    return _joined(columns, [name for name, _ in best]) if all(x for _, x in best) else {}


def _unmatched(table: pd.DataFrame, areas: TableAreas, tied: Columns, map_id: MapId) -> InputError:
    """Make the error for areas that the `tied` columns lack, against the one most like them."""

    def resemblance(name: str) -> float:
        values = sorted(set(tied[name]))
        return sum(similarity(x, nearest(x, values) or values[-1]) for x in areas.labels[:5])

    best = max(tied, key=resemblance)
    matches, advice = areas.among(tied[best]), ""
    other, found = (best, matches) if map_id is None else areas.best_columns(as_text(table))[0]
    if len(found) > len(matches):
        advice = remedy("Another column matches more of them. Name it with", map_id=other)
    elif not matches:
        advice = remedy(
            f"The map's columns are: {listing(table.columns, 20)}. The nearest has labels such as "
            f"{listing(map(repr, tied[best][:2]))}. Use its labels, give a file of old and new "
            f"ones with {option(recode=...)}, or name a column in",
            map_id=best if map_id is None and table.shape[1] > 1 else ...,
        )
    return areas.unmatched(matches, set(tied[best]), f"the map's column {best!r}", advice)


def _without_blanks(table: pd.DataFrame, name: str, labels: np.ndarray) -> np.ndarray:
    """Return the `labels` of the column `name`, or refuse an empty one."""
    if (is_blank := labels == "").any():
        advice = "Label it, or remove it."
        for other, values in as_text(table).items():
            kept = sorted(set(values[~is_blank]))
            if len(kept) <= 3 and set(kept).isdisjoint(values[is_blank]):
                advice = remedy("Label it, or leave it out with", map_where={other: kept})
        row = table.index[np.argmax(is_blank)] + 1
        raise InputError(f"Row {row} of the map has no value of {name!r}. {advice}")
    return labels
