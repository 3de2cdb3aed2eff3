"""The options by which a table was read, kept with its data, to read a later table in that way."""

import json
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.grid import Grid, reading_options
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.matching import TableAreas, note_matches
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import ROLES, Condition, Reading
from mmodels_pymc.readers.tables.roles import CountTable, likely

_PLAIN = ("columns", "absent", "blank", "wide", "cumulative", "incidents", "decimal", "sheet")


def options_as_json(reading: Reading, table: CountTable) -> str:
    """Write the options that concern the table of counts. They name no other file."""
    kept = {name: getattr(reading, name) for name in _PLAIN}
    kept |= {
        "given": reading.given,
        "conditions": [
            (x.column, x.values, x.keeps)
            for x in reading.conditions
            if table.columns_for(x.column) and not _chooses_periods(x, table, reading)
        ],
        "suppressed": list(reading.suppressed.items()),
        "crs": None if reading.crs is None else str(reading.crs),
        "calendar": vars(reading.calendar) | {"day_first": _day_first(table, reading.calendar)},
        "map": {
            "recode": reading.map.new_labels,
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
    given = kept.get("given") or {role: [role] if standard.get(role) else [] for role in ROLES}
    calendar = Calendar(**kept.get("calendar", {}))
    absent, blank = (tuple(kept[x]) if kept.get(x) else None for x in ("absent", "blank"))
    reading = Reading(
        counts=source,
        map=_KnownAreas(data, **kept.get("map", {})),
        population_table=None,
        reference_rates=None,
        given=given,
        conditions=[
            Condition(column, tuple(values), keeps, calendar)
            for column, values, keeps in kept.get("conditions", ())
        ],
        suppressed={marker: (low, high) for marker, (low, high) in kept.get("suppressed", ())},
        absent=absent,
        blank=blank,
        columns=kept.get("columns", []),
        wide=kept.get("wide"),
        cumulative=kept.get("cumulative", False),
        incidents=kept.get("incidents", False),
        decimal=kept.get("decimal"),
        sheet=kept.get("sheet"),
        rates=data.rates and not data.has_trials,
        crs=kept.get("crs"),
        period_order=None,
        calendar=calendar,
        is_later=True,
    )
    if data.weeks and not reading.step:  # A few labels such as 202405 could be months.
        reading.calendar = Calendar.of(data.weeks, calendar)
    return reading


class _KnownAreas(MapReader):
    """The areas of some data, in place of the map that they were read with."""

    def __init__(
        self,
        data: Grid,
        recode: object = None,
        drop_unmatched: bool = False,
        encoding: str | None = None,
    ) -> None:
        super().__init__(
            source=None, recode=recode, drop_unmatched=drop_unmatched, encoding=encoding
        )
        self.data, self.source = data, data.areas if data.has_area else None
        self.has_polygons = data.geometry is not None

    def texts(self) -> list[str]:
        """The labels of the data's areas."""
        return list(self.data.areas)

    def place(
        self, x: np.ndarray, y: np.ndarray, crs: object, notes: list[str], columns: Sequence[str]
    ) -> pd.Categorical:
        """The area of the data whose polygon holds each point, or NaN."""
        from mmodels_pymc.readers.maps import points

        found = points.place(self.data.geometry, x, y, crs, columns, notes)
        return pd.Categorical.from_codes(found, pd.Index(self.data.areas))

    def join(
        self,
        labels: np.ndarray,
        notes: list[str],
        cells: np.ndarray | None = None,
        periods: np.ndarray | None = None,
    ) -> Geography:
        """Match each row's label to an area of the data. Refuse or drop one that has no match."""
        known, table = self.data.areas, TableAreas(labels, cells, periods)
        note_matches(matches := table.among(known), notes)
        unknown = [label for label in table.labels if label not in matches]
        if unknown and not (self.drop_unmatched and matches):
            raise InputError(
                f"The fit has no area {listing(map(repr, unknown))}. Write each as in "
                f"{listing(map(repr, known), 3)}, or remove its rows."
            )
        position = {area: n for n, area in enumerate(known)}
        spellings = {label: position[area] for label, area in matches.items()}
        rows = np.array([spellings.get(label, -1) for label in table.labels])[table.codes]
        index = pd.MultiIndex.from_arrays([range(len(known)), known], names=["area", "label"])
        return Geography(known, rows, spellings, pd.DataFrame(index=index), self.data.neighbours)
