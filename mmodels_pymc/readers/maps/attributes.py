"""A map's table of attributes: which rows to keep, and which column labels the areas."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, as_labels, loose
from mmodels_pymc.errors import InputError, listing, nearest, option, remedy
from mmodels_pymc.readers.maps.matching import (
    TableAreas,
    best_columns,
    nearest_column,
    numbers_the_rows,
)
from mmodels_pymc.readers.maps.recoding import Recoding
from mmodels_pymc.readers.tables.roles import as_names, split_names
from mmodels_pymc.readers.tables.table import Table

type Columns = dict[str, np.ndarray]  # Of labels.
type MapId = str | Sequence[str] | None
_BETWEEN = ", "  # the parts of a label in several columns


def attributes(frame: pd.DataFrame) -> pd.DataFrame:
    """Every column but the shapes. An index counts, unless it only numbers the rows."""
    columns = {
        str(name): values.array for name, values in frame.items() if values.dtype != "geometry"
    }
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        columns.setdefault(str(frame.index.name or "index"), frame.index.to_flat_index().array)
    return pd.DataFrame(columns, index=range(len(frame)))


def as_text(table: pd.DataFrame) -> Columns:
    """The attributes as labels."""
    return {str(name): as_labels(values) for name, values in table.items()}


def column_named(table: pd.DataFrame, name: object, option: str) -> str:
    """The column with a name in any letter case, or an error that says which `option` names it."""
    return Table(table, "The map").require(name, option)


def selected(table: pd.DataFrame, where: object) -> np.ndarray:
    """The rows that have one of the wanted values in each column of `where`."""
    if not isinstance(where, Mapping):
        raise InputError(
            remedy("map_where needs a column and its values, as in", map_where={"STATE": "39"})
        )
    kept = np.ones(len(table), dtype=bool)
    for name, values in where.items():
        labels = as_labels(table[column_named(table, name, "map_where")])
        keys = np.array([loose(label) for label in labels], dtype=object)
        wanted = [as_label(x) for x in (values if pd.api.types.is_list_like(values) else [values])]
        for value in wanted:
            if loose(value) not in keys:
                choices = sorted(set(labels))
                raise InputError(
                    remedy(
                        f"No polygon has {value!r} for {name!r}. Its values are: "
                        f"{listing(choices, 20)}. Choose one, as in",
                        map_where={name: nearest(value, choices) or choices[-1]},
                    )
                )
        kept &= np.isin(keys, [loose(value) for value in wanted])
    if not kept.any():
        raise InputError(f"No polygon meets all of {option(map_where=dict(where))}. Ask for less.")
    return kept


def _compound(columns: Columns, names: Sequence[str]) -> Columns:
    parts = zip(*(columns[name] for name in names), strict=True)
    labels = [_BETWEEN.join(own) if all(own) else "" for own in parts]
    return {",".join(names): np.array(labels, dtype=object)}


def _candidates(table: pd.DataFrame, map_id: MapId) -> Columns:
    if table.columns.empty:
        raise InputError(
            "The map has no column of labels. Add one: areas are never matched by position."
        )
    if map_id is None:
        return as_text(table)
    given = split_names(Table(table, "The map"), as_names(map_id))
    names = [column_named(table, name, "map_id") for name in given]
    if not names:
        raise InputError(remedy("map_id names no column. Name one, as in", map_id=table.columns[0]))
    return _compound(as_text(table[list(dict.fromkeys(names))]), names)


def _in_parts(labels: Sequence[str], columns: Columns) -> Columns:
    """For labels such as "North, Arnwick", the columns that best match each part, together."""
    parts = [label.split(_BETWEEN) for label in labels]
    width = max(map(len, parts))
    parts = [own for own in parts if len(own) == width]
    if width < 2 or len(parts) <= len(labels) / 2:
        return {}
    names = []
    for part in zip(*parts, strict=True):
        name, found = next(iter(best_columns(TableAreas(np.array(part)), columns).items()))
        if not found:
            return {}
        names.append(name)
    return _compound(columns, names)


def identify(
    table: pd.DataFrame, areas: TableAreas, map_id: MapId, recoding: Recoding, may_lack: bool
) -> tuple[str, np.ndarray]:
    """The one column that matches the table's areas, or else most of them if some `may_lack`."""
    columns = _candidates(table, map_id)
    if map_id is None and not any(set(areas.labels) <= set(x) for x in columns.values()):
        columns |= _in_parts(areas.labels, columns)
    recoded = {name: recoding.preview(values, areas.labels) for name, values in columns.items()}
    rivals = best_columns(areas, recoded)
    best = max(rivals, key=lambda name: sum(x == found for x, found in rivals[name].items()))
    matches = rivals[best]
    if not matches or (len(matches) < len(areas.labels) and not may_lack):
        raise _unmatched(table, areas, {name: recoded[name] for name in rivals}, map_id)

    def assignment(name: str) -> list[str | None]:
        area_of = {found: label for label, found in sorted(rivals[name].items())}
        return [area_of.get(label) for label in recoded[name]]

    if any(assignment(name) != assignment(best) for name in rivals):
        raise InputError(
            remedy(
                f"The map's columns {listing(map(repr, rivals))} all match the areas, in different "
                "ways. Choose one, as with",
                map_id=best,
            )
        )
    return best, _filled(table, best, columns[best])


def _unmatched(
    table: pd.DataFrame, areas: TableAreas, rivals: Columns, map_id: MapId
) -> InputError:
    best = nearest_column(areas.labels, rivals)
    matches, advice = areas.among(rivals[best]), ""
    if map_id is not None:
        other, found = next(iter(best_columns(areas, as_text(table)).items()))
        if len(found) > len(matches):
            advice = remedy("Another column matches more of them. Name it with", map_id=other)
    if not matches and not advice:
        best = best if map_id is not None else nearest_column(areas.labels, as_text(table))
        advice = remedy(
            f"The map's columns are: {listing(table.columns, 20)}. The nearest has labels such as "
            f"{listing(map(repr, rivals.get(best, [])[:2]))}. Use its labels, give a file of old "
            f"and new ones with {option(recode=...)}, or name a column in",
            map_id=best if map_id is None and table.shape[1] > 1 else ...,
        )
    return areas.refusal(matches, set(rivals[best]), f"the map's column {best!r}", advice)


def own_labels(table: pd.DataFrame, map_id: MapId) -> tuple[str, np.ndarray]:
    """The column that labels the areas, where no table has labels to match."""
    columns = _candidates(table, map_id)
    if len(columns) > 1:
        texts = [name for name in columns if not pd.api.types.is_numeric_dtype(table[name])]
        whole = [name for name in columns if table[name].dtype.kind in "iu"]
        # A column that repeats a label may join an area's islands, which a number would part.
        usable = [
            name
            for name in [*texts, *(x for x in whole if not numbers_the_rows(columns[x]))]
            if len(set(columns[name]) - {""}) == len(table)
        ]
        if not usable or (texts and usable[0] not in texts):
            likely = max(texts or columns, key=lambda name: len(set(columns[name])))
            raise InputError(
                remedy(
                    f"It is not clear which of the map's columns labels its areas: "
                    f"{listing(columns, 20)}. Name one, as with",
                    map_id=next(iter(usable), likely),
                )
            )
        columns = {usable[0]: columns[usable[0]]}
    ((name, labels),) = columns.items()
    return name, _filled(table, name, labels)


def _filled(table: pd.DataFrame, name: str, labels: np.ndarray) -> np.ndarray:
    if (is_blank := labels == "").any():
        advice = "Label it, or remove it."
        for other, values in as_text(table).items():
            kept = sorted(set(values[~is_blank]))
            if len(kept) <= 3 and set(kept).isdisjoint(values[is_blank]):
                advice = remedy("Label it, or leave it out with", map_where={other: kept})
        row = table.index[np.argmax(is_blank)] + 1
        raise InputError(f"Row {row} of the map has no value of {name!r}. {advice}")
    return labels
