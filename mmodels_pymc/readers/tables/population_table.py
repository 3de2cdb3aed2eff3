"""Key a second table like the counts."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.labels import is_total, says_total
from mmodels_pymc.errors import InputError, listing, option, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.checks import first_repeat, telling_apart
from mmodels_pymc.readers.tables.lookup import Lookup
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.parse import read_covariates
from mmodels_pymc.readers.tables.population_file import SecondTable
from mmodels_pymc.readers.tables.roles import Roles, likely
from mmodels_pymc.readers.tables.rows import COVARIATE, STRATUM, Rows, add_up, axis, groups_of
from mmodels_pymc.readers.tables.table import Table

_FURTHER = re.compile(r"column [0-9]+")


def area_columns(
    second: SecondTable, roles: Roles, geography: Geography, reader: MapReader
) -> tuple[list[str], np.ndarray] | None:
    """The columns of areas, by their names or else by their labels; and the area of each row."""
    if not roles.has_area:
        return None
    table, skip = second.table, [*second.keys.values(), *second.offsets.values()]
    own = [table.find(name) or "" for name in roles.area]
    others = [x for x in table.frame.columns.drop_duplicates(keep=False) if x not in skip]

    def located(columns: list[str]) -> np.ndarray:
        labels = table.coded(*columns)
        return geography.locate(reader.recoded(labels.categories.to_numpy()))[labels.codes]

    for candidates in ([own], [[table.find("area") or ""]], [[name] for name in others]):
        found = [(columns, located(columns)) for columns in candidates if all(columns)]
        sizes = [len(np.unique(areas[areas >= 0])) for _, areas in found]
        best = [pair for pair, size in zip(found, sizes, strict=True) if size == max(sizes) > 0]
        if any((areas != best[0][1]).any() for _, areas in best):
            raise InputError(
                f"The columns {listing(repr(names[0]) for names, _ in best)} of {table.name} all "
                f"match the areas, in different ways. Call the right one {roles.area[0]!r}."
            )
        if best:
            return best[0]
    return None


def as_lookup(
    second: SecondTable,
    rows: Rows,
    geography: Geography,
    reader: MapReader,
    decimal: str | None,
    notes: list[str],
) -> Lookup:
    """Keep the rows of the study's areas, and add up the parts of each population."""
    table, keys, offsets, summed = second.table, second.keys, second.offsets, second.summed
    found = area_columns(second, rows.roles, geography, reader)
    if found is None and offsets and rows.roles.has_area:
        raise InputError(
            f"No column of {table.name} has the labels of the areas, such as "
            f"{geography.areas[0]!r}. Its columns are: {listing(table.frame.columns, 20)}. Add one."
        )
    frame = pd.DataFrame({key: np.asarray(table.coded(x), dtype=object) for key, x in keys.items()})
    strata = [key for key in rows.strata if key in keys]
    for key in strata:
        same = join.respelt(frame[key].unique(), rows.labels(key), rows.calendar)
        frame[key] = _relabelled(frame[key], same)
    used = (
        (frame != "").all(axis=1).to_numpy(copy=True) if keys else np.ones(len(table.frame), bool)
    )
    if "time" in keys:
        used &= ~frame["time"].map(says_total).to_numpy(dtype=bool)
    parts = list(keys.values())
    if found:
        labels = np.asarray(table.coded(*found[0]), dtype=object)
        origin = np.where(reader.recoded(labels) == labels, "", labels)
        frame = frame.reindex(range(len(labels))).assign(
            area=axis(found[1], geography.areas), origin=origin
        )
        used, parts = used & (found[1] >= 0), parts + found[0]
    if frame.empty or not used.any():
        raise InputError(f"{table.name} shares no key with the counts. Give it a column of areas.")
    table, frame = table.keep(used), frame[used].reset_index(drop=True)

    numbers = Numbers(table, offsets.values(), decimal)
    amounts = {role: numbers.amounts(name) for role, name in offsets.items()}
    apart = {f"summed {name}": np.asarray(table.coded(name), dtype=object) for name in summed}
    frame = frame.assign(**apart)
    if not second.adds_up and (pair := first_repeat(identity := groups_of(frame, list(frame)))):
        raise _clash(table, identity, pair, [*parts, *offsets.values()], rows.roles)
    others = table.frame.columns.difference([*parts, *offsets.values(), *summed], sort=False)
    others = [name for name in others if not _FURTHER.fullmatch(name)]
    covariates, unusable = read_covariates(numbers, others, (), notes)
    frame = frame.assign(**amounts, **covariates)
    for key in strata:
        if groups := ages.nested(frame[key].unique(), rows.labels(key)):
            frame[key] = _relabelled(frame[key], groups)
            notes.append(f"The ages of {table.name} were added up into the groups of the counts.")
    for key in [*apart, *(key for key in keys if key.startswith(STRATUM))]:
        seen = rows.labels(key) if key in rows.frame else ()
        size = next(iter(amounts), None)
        frame = _without_total(frame, key, size, seen, table.name, notes, key == rows.age)
    if summed:
        notes.append(f"The populations of {table.name} were added up over {listing(summed)}.")
    for name, key in zip(summed, apart, strict=True):
        if covering := ages.covering(frame[key].unique()):
            text = (
                f"In {table.name}, the {name} {listing(map(repr, covering))} covers other groups, "
                "so people count twice. Leave it out with"
            )
            notes.append(remedy(text, exclude={name: covering}))
    shared = [key for key in dict.fromkeys([*rows.keys, *keys]) if key in frame]
    frame, mixed = add_up(frame, shared, amounts)
    unusable |= {
        x.removeprefix(COVARIATE): f"It differs within a cell of {table.name}." for x in mixed
    }
    frame = frame.drop(columns=["origin", *apart], errors="ignore").reset_index(drop=True)
    return Lookup(table.name, frame, shared, unusable)


def _relabelled(labels: pd.Series, new: dict[str, str]) -> pd.Series:
    return labels.map({label: new.get(label, label) for label in labels.unique()})


def _clash(
    table: Table, identity: np.ndarray, pair: tuple[int, int], skip: list[str], roles: Roles
) -> InputError:
    problem = (
        f"Two rows give the population of one cell: {table.unit} {table.frame.index[pair[0]]} and "
        f"{table.where(pair[1])}."
    )
    if not (differing := telling_apart(table, identity, skip)):
        return InputError(f"{problem} Remove one, or add them up.")
    name = differing[0]
    where = {name: table.coded(name)[pair[0]]}
    if roles.time is None and name == likely(table, "time"):
        text = f"{problem} They differ in {name!r}, and the counts have no periods. Keep one with"
        return InputError(remedy(text, where=where))
    text = (
        f"{problem} They differ in {listing(map(repr, differing), 4)}. If that is the period, call "
        f"it {roles.time or 'time'!r} in both tables. If they are parts of the population, use "
        f"{option(strata=[*roles.summed, *roles.elsewhere.get('strata', []), name])} to add them "
        "up. Otherwise keep one with"
    )
    return InputError(remedy(text, where=where))


def _without_total(
    frame: pd.DataFrame,
    key: str,
    size: str | None,
    seen: Sequence[str],
    name: str,
    notes: list[str],
    is_age: bool,
) -> pd.DataFrame:
    """Leave out a level that the counts lack, if it is called a total or is the sum of the rest."""
    sums = frame.groupby(key)[size].sum() if size else pd.Series()
    for label, whole in sums.items():
        is_sum = len(sums) > 2 and abs(sums.sum() - 2 * whole) <= 0.002 * whole
        if is_sum and is_age:
            is_sum = not ages.has_own_ages(str(label), sums.index)
        if len(sums) > 1 and label not in seen and (is_sum or is_total(str(label))):
            notes.append(f"The rows of {name} for {label!r} are totals, and were skipped.")
            frame = frame[frame[key] != label]
    return frame
