"""Find a covariate, or the levels of an axis or a column, by the name that a user gave."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, area_names, coords_of, other_axes
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.grid import Grid, label_columns, stated_order
from mmodels_pymc.data.labels import levels_of, noun
from mmodels_pymc.data.slices import chosen_labels
from mmodels_pymc.errors import InputError, unknown


def covariate_values(data: Grid, name: str) -> np.ndarray:
    """A column of the table, or else of the map, as an array of cells. Letter case is ignored."""
    names = [*data.covariates, *data.unusable, *data.map_columns]
    matches = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
    if len(matches) != 1:
        raise unknown("covariate", name, names)
    if matches[0] in data.unusable:
        raise InputError(f"The covariate {name!r} cannot be used. {data.unusable[matches[0]]}")
    if matches[0] in data.map_columns:
        column = np.expand_dims(data.map_columns[matches[0]], other_axes(data, "area"))
        return np.broadcast_to(column, data.shape).copy()
    return data.covariates[matches[0]]


def outcome_columns(data: Grid) -> tuple[str, ...]:
    """The columns whose combinations are the outcomes, if the outcome was read from several."""
    return data._outcome_columns


def key_name(data: Grid, key: object) -> str:
    """The name of an axis, or the data's own spelling of a column."""
    axes = [axis for axis in coords_of(data) if axis == "outcome" or axis not in absent_axes(data)]
    columns = [*data.covariates, *data.map_columns, *label_columns(data)]
    if isinstance(key, str) and key in (*axes, *columns):
        return key
    for column in (*columns, *data.unusable):
        if column.casefold() == str(key).casefold():
            return column
    raise unknown("axis or column", key, dict.fromkeys([*axes, *columns]))


def key_levels(data: Grid, key: str) -> tuple[np.ndarray, list]:
    """Each cell's level of an axis or a column, which is −1 if it has none, and the labels."""
    key = key_name(data, key)
    if key in coords_of(data) and (key == "outcome" or key not in absent_axes(data)):
        places = np.expand_dims(np.arange(len(coords_of(data)[key])), other_axes(data, key))
        return np.broadcast_to(places, data.shape), coords_of(data)[key]
    texts = label_columns(data)
    codes, labels = levels_of(texts[key] if key in texts else covariate_values(data, key))
    if order := stated_order(data, key):
        places = np.argsort(np.argsort(pd.Index(order).unique().get_indexer(labels), kind="stable"))
        codes, labels = np.append(places, -1)[codes], [labels[n] for n in np.argsort(places)]
    return codes, [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels]


def chosen_levels(data: Grid, key: str, value: object) -> np.ndarray:
    """A mask of the levels of an axis or a column that `value` names. An area may go by name."""
    names = area_names(data) if key == "area" else ()
    return chosen_labels(key_levels(data, key)[1], value, noun(key), names, Calendar.of(data.weeks))
