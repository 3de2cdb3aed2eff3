"""One call of `read_data`: its options, checked against each other, its map and its ledger."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import switch
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.calendar.timeline import STEPS, WEEKS
from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.slices import in_range, range_text
from mmodels_pymc.errors import InputError, listing, nearest, option, refusal, unknown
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
    "standard_error": ("variance",),
}
_FOR_COUNTS = {"observed", "expected", "trials", "rates", "strata", "reference_rates", "blank"}
_FOR_COUNTS |= {"suppressed", "cumulative", "incidents", "coordinates"}


def response(given: Given) -> str:
    """The role of the column that is modelled: "value" if one is named, and else "observed"."""
    return "value" if given["value"] else "observed"


@dataclass(frozen=True)
class Condition:
    """The values of one column whose rows `where` keeps, or `exclude` drops."""

    column: str
    values: tuple[str, ...]
    keeps: bool
    calendar: Calendar = Calendar()

    def _matches(self, values: Iterable[str], known: list[str]) -> Iterator[tuple[str, np.ndarray]]:
        """Each value with a mask of the labels it names: as typed, loosely, or as a range.

        A value with commas that names no label is a list of values.
        """
        for value in values:
            spelt = str if value in known else loose
            named = np.array([spelt(label) == spelt(value) for label in known], dtype=bool)
            if not named.any() and "," in value and value.strip(","):
                yield from self._matches((x.strip() for x in value.split(",") if x), known)
            else:
                inside = None if named.any() else in_range(known, value, self.calendar)
                yield value, named if inside is None else inside

    def passes(self, labels: pd.Categorical) -> np.ndarray:
        """The mask of the rows that stay, given their labels."""
        masks = (mask for _, mask in self._matches(self.values, [*map(str, labels.categories)]))
        return sum(masks, np.zeros(len(labels.categories), dtype=bool))[labels.codes] == self.keeps

    def check(self, labels: list[str], others: Sequence[str] = ()) -> None:
        """Refuse a value that names none of the labels, nor any of another table's."""
        lacking = [value for value, mask in self._matches(self.values, labels) if not mask.any()]
        if lacking and others:
            replace(self, values=tuple(lacking)).check([*dict.fromkeys([*labels, *others])])
        elif lacking:
            shown, close = listing(map(repr, labels), 12), nearest(lacking[0], labels) or labels[0]
            text = f"No row has {lacking[0]!r} in {self.column!r}. Its values are: {shown}."
            advice = {self.option: {self.column: close}}
            raise refusal(f"{text} Choose among them, as in", **advice)

    def leaving_out(self, what: str) -> str:
        """A phrase for `what` does not stay, such as "3 rows that where=... does not keep"."""
        return f"{what} that {self} {'does not keep' if self.keeps else 'names'}"

    @property
    def option(self) -> str:
        """The name of the option that states the condition."""
        return "where" if self.keeps else "exclude"

    def __str__(self) -> str:
        values = self.values[0] if len(self.values) == 1 else list(self.values)
        return option(**{self.option: {self.column: values}})


def conditions(where: object, exclude: object, calendar: Calendar) -> Iterator[Condition]:
    """A condition for each column that `where` or `exclude` names."""
    for name, given in (("where", where), ("exclude", exclude)):
        if not isinstance(given, Mapping | None):
            text = f"{name} must give columns with their values, not {given!r}. Write it as in"
            raise refusal(text, **{name: {"sex": "Total"}})
        for column, own in (given or {}).items():
            values = own if pd.api.types.is_list_like(own) else [own]
            yield Condition(str(column), tuple(map(range_text, values)), name == "where", calendar)


@dataclass(kw_only=True)
class Reading:
    """The options of `read_data`, which describes them, and the ledger of what was done.

    A table that `is_later` continues one that was read before. It needs no offsets, and need not
    have every value that `where` and `exclude` name. If the outcome is in several columns,
    `outcome_levels` gets each column's level for each outcome.
    """

    counts: object
    map: MapReader
    population_table: object
    reference_rates: object
    given: Given
    columns: list[str]
    conditions: list[Condition]
    suppressed: Ranges
    absent: Bounds | None
    blank: Bounds | None
    rates: bool
    wide: str | None
    cumulative: bool
    incidents: bool
    crs: object
    period_order: object
    calendar: Calendar
    decimal: str | None
    sheet: str | None
    is_later: bool = False
    ledger: Ledger = field(default_factory=Ledger)
    outcome_levels: dict[str, dict[str, str]] = field(default_factory=dict)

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
        """Refuse an option that has none of its possible values, or that another makes idle."""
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
        self, source: object, columns: Sequence[str] = (), sheet: str | None = None
    ) -> Table:
        """Read the table of counts or of populations. `columns` stand in for a header."""
        decoder = Decoder(self.map.encoding, self.notes, self.map.texts)
        table = read_table(source, self.wanted, decoder, sheet, columns, self.given["area"])
        return replace(table, decimal=self.decimal)
