"""One call of `read_data`: its options, checked against each other, its map and its ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mmodels_pymc.arguments import switch
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.calendar.timeline import STEPS, WEEKS
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.slices import Condition
from mmodels_pymc.errors import InputError, option, refusal, unknown
from mmodels_pymc.readers.files import Decoder
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.tables.counts import Bounds, Ranges
from mmodels_pymc.readers.tables.formats import read_table
from mmodels_pymc.readers.tables.table import Table

type Given = dict[str, list[str]]  # The columns that the user names for each role.

OFFSETS = ("expected", "population", "trials")
ERRORS = ("standard_error", "variance")  # The two ways to give the sampling error of a value.
ROLES = ["area", "time", "outcome", "observed", *OFFSETS, "strata", "coordinates", "names", "age"]
ROLES += ["value", *ERRORS]
_BY_DEFAULT = ("area", "time", "outcome", "observed", "expected", "population", "strata")
_EXCLUSIVE = {  # The options that would not be used beside another.
    "trials": ("expected", "population", "reference_rates"),
    "coordinates": ("area", "cumulative"),
    "incidents": ("cumulative",),
    "step": ("period_order",),
    "parts": ("trials", "value", "cumulative", "coordinates"),
    "standard_error": ("variance",),
}
_FOR_COUNTS = {"observed", "expected", "trials", "rates", "strata", "reference_rates", "blank"}
_FOR_COUNTS |= {"suppressed", "cumulative", "incidents", "coordinates"}


def response(given: Given) -> str:
    """The role of the column that is modelled: "value" if one is named, and else "observed"."""
    return "value" if given["value"] else "observed"


@dataclass(kw_only=True)
class Reading:
    """The options of `read_data`, which describes them, and the ledger of what was done.

    A table that `is_later` continues one that was read before. It needs no offsets, and need not
    have every value that `where` and `exclude` name. If the outcome is in several columns,
    `outcome_levels` gets each column's level for each outcome.
    """

    counts: object
    map: MapReader
    given: Given
    calendar: Calendar
    conditions: list[Condition]
    population_table: object = None
    reference_rates: object = None
    parts: object = None
    columns: Sequence[str] = ()
    suppressed: Ranges = field(default_factory=dict)
    absent: Bounds | None = None
    blank: Bounds | None = None
    rates: bool = False
    wide: str | None = None
    cumulative: bool = False
    incidents: bool = False
    crs: object = None
    period_order: object = None
    decimal: str | None = None
    sheet: str | None = None
    is_later: bool = False
    ledger: Ledger = field(default_factory=Ledger)
    outcome_levels: dict[str, dict[str, str]] = field(default_factory=dict)
    is_gathered: bool = False  # What `step` did, as `Grid` keeps it.
    partial_periods: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.notes, self.step = self.ledger.notes, self.calendar.step
        self.has_values = bool(self.given["value"])
        self.ledger.has_cases = not self.has_values
        named = {role: names or None for role, names in self.given.items()}
        self._check(
            vars(self) | vars(self.calendar) | named | {"suppressed": self.suppressed or None}
        )
        if self.has_values and self.absent and not np.isnan(self.absent[0]):
            raise refusal("Beside value, an absent row can only be missing. Use", absent="missing")
        # In SaTScan's case file, rows add up and absent ones are zero.
        is_cases = bool(self.columns) and Path(str(self.counts)[-99:]).suffix.lower() == ".cas"
        if self.incidents or (is_cases and not self.has_values) or self.given["coordinates"]:
            self.incidents, self.absent = True, self.absent or (0, 0)
            if not self.given["observed"] and "observed" in self.columns:
                self.given["observed"] = ["observed"]
        names = [y for x, own in self.given.items() for y in own or {x} & {*_BY_DEFAULT}]
        # The names by which a header is known.
        self.wanted = [x.strip() for name in names for x in (name, *name.split(","))]

    @staticmethod
    def _check(options: Mapping[str, object]) -> None:
        """Refuse an option that has none of its possible values, or is unused beside another."""
        stated = {name for name, x in options.items() if x is not None and x is not False}
        for name in ("rates", "cumulative", "incidents", *stated & {"day_first"}):
            switch(options[name], name)
        choices = {"wide": ("time", "area", "age"), "step": STEPS, "weeks": [*WEEKS]}
        for name, own in choices.items():
            if options[name] not in (None, *own):
                raise unknown(f"value of {name}:", options[name], own)
        if options["decimal"] not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {options['decimal']!r}.")
        for name, others in _EXCLUSIVE.items():
            if name in stated and (idle := stated.intersection(others)):
                raise InputError(f"With {name}, {min(idle)} would not be used. Leave one out.")
        if "value" in stated and (idle := stated & _FOR_COUNTS):
            raise InputError(f"{min(idle)} is for counts, and cannot go with value. Leave one out.")
        if "value" not in stated and (idle := stated.intersection(ERRORS)):
            text = f"{min(idle)} is for values that are not counts. Name their column with"
            raise refusal(text, value=...)
        if "crs" in stated and not stated & {"coordinates", "incidents"}:
            text = f"{option(crs=options['crs'])} is for the coordinates of incidents."
            raise refusal(f"{text} Name them with", coordinates=["x", "y"])

    def table_from(
        self,
        source: object,
        wanted: list[str],
        columns: Sequence[str] = (),
        sheet: str | None = None,
    ) -> Table:
        """Read a table as `read_table` does, with the user's encoding and decimal mark."""
        decoder = Decoder(self.map.encoding, self.notes, self.map.texts, self.given["area"])
        table = read_table(source, wanted, decoder, sheet, columns)
        return replace(table, decimal=self.decimal)
