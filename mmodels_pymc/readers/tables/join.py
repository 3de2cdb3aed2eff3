"""The keyed join of a further table to the cells: of populations, reference rates or a future."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import Label, match
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.tables.checks import first_repeat
from mmodels_pymc.readers.tables.rows import groups_of
from mmodels_pymc.readers.tables.table import Table

type Keys = Mapping[str, pd.Categorical]


def respelt(labels: Sequence[str], known: Sequence[Label], calendar: Calendar) -> dict[str, str]:
    """The known label that each stands for: as typed, loosely, or with the same days or ages."""
    ours = [str(label) for label in known]
    found = match(labels, ours)
    if len(found) == len(labels):
        return found
    own, other = calendar.if_clear(ours), calendar.if_clear(labels)
    if not (own and own.days and other and other.days):
        return ages.respelt(labels, ours) | found
    label_of = dict(zip(own.spans, ours, strict=False))
    pairs = zip(labels, other.spans, strict=False)
    return {label: label_of[span] for label, span in pairs if span in label_of} | found


def positions(theirs: pd.Categorical, known: Sequence[Label], calendar: Calendar) -> np.ndarray:
    """Each row's position among the known labels, or −1."""
    labels = [str(label) for label in theirs.categories]
    found, place = respelt(labels, known, calendar), {str(x): n for n, x in enumerate(known)}
    return np.array([place[found[x]] if x in found else -1 for x in labels])[theirs.codes]


def series(ours: Keys, theirs: Keys, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows of both, alike where all keys agree. Theirs is −1 at a label that we lack."""
    codes = pd.DataFrame(
        {
            key: np.append(own.codes, positions(theirs[key], own.categories, calendar))
            for key, own in ours.items()
        }
    )
    numbers = np.where((codes >= 0).all(axis=1), groups_of(codes, list(ours)), -1)
    size = len(next(iter(ours.values())))
    return numbers[:size], numbers[size:]


def rows_for(
    cells: Keys, table: Table, columns: Mapping[str, str], used: Collection[str], calendar: Calendar
) -> np.ndarray:
    """Each cell's row of the table, or −1. `columns` has its keys, and `used` its values."""
    theirs = {key: table.coded(column) for key, column in columns.items()}
    wanted, found = series({key: cells[key] for key in columns}, theirs, calendar)
    rows = np.flatnonzero(found >= 0)
    if pair := first_repeat(found[rows]):
        keys = " and ".join(columns.values())
        text = f"The {keys} in {table.where(rows[pair[1]])} came before."
        if others := sorted({*table.frame.columns} - {*columns.values(), *used}):
            text += f" These columns are not keys: {listing(others)}."
        raise InputError(f"{text} Give one row for each {keys}.")
    return np.append(rows, -1)[pd.Index(found[rows]).get_indexer(wanted)]
