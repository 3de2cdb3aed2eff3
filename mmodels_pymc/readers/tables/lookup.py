"""Populations and covariates from outside the table of counts, interpolated in time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import Label, match
from mmodels_pymc.data.timeline import in_years
from mmodels_pymc.errors import InputError, counted, listing
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.parse import read_covariates
from mmodels_pymc.readers.tables.roles import OFFSETS
from mmodels_pymc.readers.tables.rows import COVARIATE, Rows, agrees, as_array
from mmodels_pymc.readers.tables.table import Table

_FURTHEST = 60  # Years from the counts, beyond which a population is taken for a mistake.


@dataclass(frozen=True)
class Lookup:
    """Values by some of the keys of `Rows`."""

    name: str
    frame: pd.DataFrame
    keys: list[str]
    unusable: Mapping[str, str] = field(default_factory=dict)

    @property
    def offsets(self) -> list[str]:
        """The offsets that it has."""
        return [name for name in OFFSETS if name in self.frame]

    def lacks(self, rows: Rows) -> list[str]:
        """The strata by which its offsets are not divided."""
        return [key for key in rows.strata if key not in self.keys and self.offsets]


def attach(rows: Rows, lookup: Lookup, notes: list[str]) -> Rows:
    """Fill in the offsets and covariates that the rows lack. Their own values win."""
    keys = [key for key in lookup.keys if key != "time"]
    size = len(rows.frame)
    ours, theirs = np.zeros(size, dtype=int), np.zeros(len(lookup.frame), dtype=int)
    if keys:
        both = ({key: pd.Categorical(x.frame[key]) for key in keys} for x in (rows, lookup))
        ours, theirs = join.series(next(both), next(both), rows.calendar)
    now, then = _times(rows, lookup)
    own = {name.casefold() for name in rows.table.frame.columns}
    is_new = [
        name
        for name in lookup.frame
        if name.startswith(COVARIATE) and name.removeprefix(COVARIATE).casefold() not in own
    ]
    estimated: dict[str, list[str]] = {}
    for name in [*(() if lookup.lacks(rows) else lookup.offsets), *is_new]:
        values = lookup.frame[name].where(~np.isnan(then))
        found, between, beyond = at_times(values, (theirs, np.nan_to_num(then)), (ours, now))
        needed = rows.frame[name].isna().to_numpy() if name in rows.frame else np.ones(size, bool)
        if name in rows.roles.offsets and (~needed & (rows["row"] >= 0)).any():
            _note_tie(rows, lookup, name, found.to_numpy(), notes)
        rows = rows.assign(
            {name: found.where(needed, rows.frame[name]) if name in rows.frame else found}
        )
        if name in is_new and agrees(lookup.frame[name][theirs >= 0], theirs[theirs >= 0]):
            continue  # It does not change over time.
        for how, which in (("interpolated in", between), ("held level in", beyond)):
            if len(periods := rows.labels("time")[np.unique(rows["time"][which & needed])]):
                text = f"{how} {counted(len(periods), 'period')} ({listing(periods, 3)})"
                estimated.setdefault(text, []).append(name.removeprefix(COVARIATE))
    for text, names in estimated.items():
        censuses = listing(lookup.frame["time"].iloc[np.argsort(then)].unique(), 6)
        notes.append(f"{lookup.name} has {listing(names, 4)} for {censuses}: {text}.")
    unusable = {name: x for name, x in lookup.unusable.items() if name.casefold() not in own}
    return replace(rows, unusable={**unusable, **rows.unusable})


def _times(rows: Rows, lookup: Lookup) -> tuple[np.ndarray, np.ndarray]:
    """The time of each row of the counts, and of each row of the lookup."""
    if "time" not in lookup.keys:
        return np.zeros(len(rows.frame)), np.zeros(len(lookup.frame))
    codes, censuses = pd.factorize(lookup.frame["time"])
    now, then = common_clock(list(rows.labels("time")), list(censuses), rows.calendar)
    if not (abs(now[:, None] - then) <= _FURTHEST).any():
        if len(censuses) > 1:
            raise InputError(
                f"The periods of {lookup.name} ({listing(censuses, 4)}) cannot be set beside those "
                f"of the counts ({listing(rows.labels('time'), 4)}). Write both one way."
            )
        then = np.array([now.min() - 1])
    return now[rows["time"]], then[codes]


def _note_tie(rows: Rows, lookup: Lookup, name: str, theirs: np.ndarray, notes: list[str]) -> None:
    if (abs(rows[name] - theirs) > 1e-3 * theirs).any():
        notes.append(
            f"{rows.table.name} and {lookup.name} differ in {name}. The second is used only where "
            "the first has none."
        )


def from_map(
    rows: Rows, geography: Geography, wanted: Mapping[str, Sequence[str]], decimal: str | None
) -> Lookup:
    """The offsets in the map's columns: one for each part, or one for each outcome."""
    n_areas, is_split = len(geography.areas), any(len(names) > 1 for names in wanted.values())
    outcomes = list(rows.table.stacked[rows.roles.outcome or ""]) if is_split else [""]
    frame = pd.DataFrame(
        {
            "area": list(geography.areas) * len(outcomes),
            "outcome": np.repeat(outcomes, n_areas),
        }
    )
    for role, names in wanted.items():
        table = _of_map(geography, {name: geography.column(name, add=True) for name in names})
        numbers = Numbers(table, names, decimal)
        frame[role] = np.resize([numbers.amounts(name) for name in names], len(frame))
    return Lookup("the map", frame, ["area", "outcome"][: 1 + is_split])


def map_columns(geography: Geography, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The columns of the map that could serve as covariates or groups."""
    columns = {}
    for name in names:
        try:
            columns[name] = geography.column(name)
        except InputError:  # Its polygons were joined, and differ in it.
            continue
    table = _of_map(geography, columns)
    covariates, _ = read_covariates(Numbers(table, [], None), columns, columns, [])
    return {name.removeprefix(COVARIATE): as_array(pd.Series(x)) for name, x in covariates.items()}


def _of_map(geography: Geography, columns: Mapping[str, pd.Series]) -> Table:
    values = {name: column.array for name, column in columns.items()}
    return Table(pd.DataFrame(values, index=pd.Index(geography.areas)), "the map", "area")


def at_times(
    values: pd.Series, known: tuple[np.ndarray, np.ndarray], wanted: tuple[np.ndarray, np.ndarray]
) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    """Look values up by (series, time): numbers along a line, and anything else at its nearest.

    Beside them, say which times lay between the known ones, and which beyond them.
    """
    has = values.notna().to_numpy()
    table, rows = (
        pd.DataFrame({"series": series.astype(int), "time": time.astype(float)})
        for series, time in (known, wanted)
    )
    table = table.assign(at=table["time"], source=table.index)[has].sort_values("time")
    rows = rows.sort_values("time", kind="stable")
    before, after = (
        pd.merge_asof(rows, table, on="time", by="series", direction=direction)
        .set_axis(rows.index)
        .sort_index()
        for direction in ("backward", "forward")
    )
    beyond = (before["at"].isna() != after["at"].isna()).to_numpy()
    before, after = before.fillna(after), after.fillna(before)
    width = (after["at"] - before["at"]).to_numpy()
    share = (wanted[1] - before["at"].to_numpy()) / np.where(width > 0, width, np.inf)
    first, second = (
        values.reset_index(drop=True).reindex(side["source"].fillna(-1).astype(int))
        .reset_index(drop=True)
        for side in (before, after)
    )  # fmt: skip
    is_number = values.dtype.kind == "f"
    found = first + share * (second - first) if is_number else first.where(~(share > 0.5), second)
    return found, width > 0, beyond


def common_clock(
    periods: Sequence[Label], censuses: Sequence[str], calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """Put the periods of the counts and those of a second table on one scale.

    A period that lies within one of the second table's, as a month does in its year, stands at
    the same time. What cannot be placed is NaN.
    """
    texts = [str(period) for period in periods]
    ours, theirs = _with_century(texts, censuses), _with_century(censuses, texts)
    # Beside weeks, 202401 is a week only if the counts spell one so too.
    other = replace(calendar, step=calendar.step if set(texts) & set(censuses) else "day")
    lines = calendar.read(ours, []), other.read(theirs, [])
    spans, known = (line.spans if line else [] for line in lines)
    if not spans or not known:
        if all(re.fullmatch("-?[0-9]{1,4}", text) for text in (*texts, *censuses)):
            return np.array(texts, dtype=float), np.array(censuses, dtype=float)
        found = match(censuses, texts)
        places = [texts.index(found[text]) if text in found else np.nan for text in censuses]
        return np.arange(len(texts), dtype=float), np.array(places, dtype=float)
    if all(first == last for first, last in known) and len({d.year for d, _ in known}) == len(
        known
    ):
        known = [(date(day.year, 1, 1), date(day.year, 12, 31)) for day, _ in known]
    (start, end), (since, until) = (np.array([*map(in_years, own)]).T for own in (spans, known))
    middle, times = (start + end) / 2, (since + until) / 2
    nearest = abs(middle[:, None] - times).argmin(axis=1)
    within = (since[nearest] <= middle) & (middle < until[nearest])
    within &= end - start <= (until - since)[nearest] + 1e-9
    return np.where(within, times[nearest], middle), times


def _with_century(texts: Sequence[str], others: Sequence[str]) -> list[str]:
    """Years in two digits take the century that brings them nearest to the other table's."""
    years = [int(found[0]) for text in others if (found := re.search("[12][0-9]{3}", text))]
    if not years or not all(re.fullmatch("[0-9]{1,2}", text) for text in texts):
        return list(texts)
    return [str(int(x) + 100 * round((float(np.median(years)) - int(x)) / 100)) for x in texts]
