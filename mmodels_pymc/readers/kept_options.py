"""The options by which a table was read, kept with its data, to read a later table in that way."""

import json
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.grid import Grid, reading_options, stored_sums
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.slices import Condition
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.matching import TableAreas, note_matches, seem_garbled
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import ROLES, Reading
from mmodels_pymc.readers.tables.roles import CountTable, likely

_PLAIN = ["given", "columns", "suppressed", "absent", "blank", "wide", "cumulative", "incidents"]
_PLAIN += ["decimal", "sheet"]


def options_as_json(reading: Reading, table: CountTable) -> str:
    """Write the options that concern the table of counts. They name no other file."""
    kept = {name: getattr(reading, name) for name in _PLAIN}
    kept |= {
        "conditions": [
            (x.column, x.values, x.option)
            for x in reading.conditions
            if table.columns_for(x.column) and not _chooses_periods(x, table, reading)
        ],
        "crs": None if reading.crs is None else str(reading.crs),
        "calendar": vars(reading.calendar) | {"day_first": _day_first(table, reading.calendar)},
        "map": {
            "recode": reading.map.recoding.new_of,
            "drop_unmatched": reading.map.drop_unmatched,
            "encoding": reading.map.encoding,
        },
    }
    return json.dumps(kept, default=float)


def _chooses_periods(condition: Condition, table: CountTable, reading: Reading) -> bool:
    """Whether a condition sets the span of a study, which is no rule for the periods after it."""
    columns = table.columns_for(condition.column)
    parts = [table.find(x.strip()) for name in reading.given["time"] for x in name.split(",")]
    is_on_time = columns[0] in (table.time, *parts) or likely(columns, "time") is not None
    return is_on_time and any(re.search("[0-9]", value) for value in condition.values)


def _day_first(table: CountTable, calendar: Calendar) -> bool | None:
    """The stated order of day and month, or that which the dates show, as one week's may not."""
    if calendar.day_first is not None or table.time is None:
        return calendar.day_first
    sample = table.frame[table.time].sample(min(len(table.frame), 500), random_state=0)
    dates = [re.match(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]", as_label(x)) for x in sample]
    first, second = (any(12 < int(x[n]) <= 31 for x in dates if x) for n in (1, 2))
    return first if first != second else None


def reading_like(data: Grid, source: object) -> Reading:
    """The reading of a later table by the data's options, or by the columns of `to_frame`."""
    standard = {"age": bool(data.ages), "trials": data.has_trials}
    kept = json.loads(reading_options(data) or "{}")
    kept.setdefault("given", {role: [role] if standard.get(role) else [] for role in ROLES})
    calendar = kept["calendar"] = Calendar(**kept.get("calendar", {}))
    kept["conditions"] = [
        replace(Condition(*x), calendar=calendar) for x in kept.get("conditions", ())
    ]
    kept["map"] = _KnownAreas(data=data, **kept.get("map", {}))
    reading = Reading(
        counts=source, rates=data.rates and not data.has_trials, is_later=True, **kept
    )
    if data.weeks and not reading.step:  # A few labels such as 202405 could be months.
        reading.calendar = Calendar.of(data.weeks, calendar)
    return reading


@dataclass(kw_only=True)
class _KnownAreas(MapReader):
    """The areas of some data, in place of the map that they were read with."""

    data: Grid

    def __post_init__(self) -> None:
        super().__post_init__()
        self.source = self.data.areas if self.data.has_area else None
        self.has_polygons = self.data.geometry is not None

    def texts(self) -> list[str]:
        """The labels of the data's areas."""
        return list(self.data.areas)

    def _polygon_of_each_area(self, notes: list[str]) -> pd.Series:
        """The data's own polygons."""
        return self.data.geometry

    def join(self, table: TableAreas, notes: list[str]) -> Geography:
        """Match each row's label to an area of the data. Refuse or drop one that has no match."""
        known = self.data.areas
        note_matches(matches := table.among(known), notes)
        sums = stored_sums(self.data)  # A table of the whole history has their rows too.
        wholes = {area for area, _ in sums.names} if sums and matches else set()
        unknown = [label for label in table.labels if label not in matches and label not in wholes]
        if unknown and not (self.drop_unmatched and matches):
            text = f"The fit has no area {listing(map(repr, unknown))}."
            if seem_garbled(unknown, known):
                text += " If accents are garbled, save the table with the encoding UTF-8."
            shown = listing(map(repr, known), 3)
            raise InputError(f"{text} Write each as in {shown}, or remove its rows.")
        position = {area: n for n, area in enumerate(known)}
        spellings = {label: position[area] for label, area in matches.items()}
        rows = np.array([spellings.get(label, -1) for label in table.labels])[table.codes]
        index = pd.MultiIndex.from_arrays([range(len(known)), known], names=["area", "label"])
        return Geography(known, rows, spellings, pd.DataFrame(index=index), self.data.neighbours)
