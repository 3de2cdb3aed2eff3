"""A table's rows once they are interpreted: their keys, their numbers and their covariates."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.grid import STANDARDISED
from mmodels_pymc.data.labels import Label, as_labels, one_spelling
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.counts import read_counts
from mmodels_pymc.readers.tables.numbers import MISSING, Numbers
from mmodels_pymc.readers.tables.periods import Periods
from mmodels_pymc.readers.tables.roles import CountTable
from mmodels_pymc.readers.tables.table import Table, agrees, categorical, groups_of, with_columns

type Column = str | Stratum | Covariate

AXES = ("area", "time", "outcome")
COUNTS = ["lower", "upper", "cases"]
SUMS = ["whole", "band"]  # The area and the ages of any sum that a row is part of, as in `parts`.


@dataclass(frozen=True)
class Stratum:
    """The heading of a stratum's column in `KeyedRows`, where it clashes with no other."""

    name: str


@dataclass(frozen=True)
class Covariate:
    """The heading of a covariate's column in `KeyedRows`, where it clashes with no other."""

    name: str


@dataclass(frozen=True)
class KeyedRows:
    """A frame with any of the columns below, and the name of the table that it came from.

    - The keys: `area`, `time`, `outcome`, and each `Stratum`.
    - The offsets: `expected`, `population` and `trials`.
    - Each `Covariate`, of numbers or categories. `unusable` has the fault of any other, and of
      one that is kept only as a key.
    """

    frame: pd.DataFrame
    name: str
    unusable: Mapping[str, str]

    @property
    def strata(self) -> list[Stratum]:
        """The columns of strata."""
        return [name for name in self.frame if isinstance(name, Stratum)]

    @property
    def keys(self) -> list[Column]:
        """The columns that identify a row."""
        return [*(name for name in AXES if name in self.frame), *self.strata]

    @property
    def covariates(self) -> list[Covariate]:
        """The columns of covariates."""
        return [name for name in self.frame if isinstance(name, Covariate)]

    @property
    def offsets(self) -> list[str]:
        """The columns of offsets. A model uses the first."""
        return [name for name in ("trials", "expected", "population") if name in self.frame]

    def __getitem__(self, name: Column) -> np.ndarray:
        """A column's numbers, or the positions of its labels."""
        column = self.frame[name]
        return column.cat.codes.to_numpy(int) if column.dtype == "category" else column.to_numpy()

    def groups(self, *without: Column) -> np.ndarray:
        """A number for each row, which those share that agree in every key but these."""
        return groups_of(self.frame, [key for key in self.keys if key not in without])

    def having(self, frame: pd.DataFrame) -> Self:
        """These rows with another frame."""
        return replace(self, frame=frame.reset_index(drop=True))

    def keep(self, rows: np.ndarray) -> Self:
        """Some of the rows, given as a mask or as positions."""
        keeps_all = rows.dtype == bool and rows.all()  # A copy would double the memory.
        return self if keeps_all else self.having(self.frame.iloc[rows])

    def assign[K: Column](self, columns: Mapping[K, object]) -> Self:
        """These rows with columns added or replaced."""
        return replace(self, frame=with_columns(self.frame, columns))

    def added_up(self, why: str, means: Collection[Column] = (), by: Sequence[Column] = ()) -> Self:
        """One row for those that share their keys, or the columns `by`: counts and offsets add.

        The columns `means` are averaged. Any other covariate that differs becomes unusable.
        """
        group = groups_of(self.frame, by or self.keys)
        _, first, sizes = np.unique(group, return_index=True, return_counts=True)
        sums = {}
        for name in self.frame.columns.intersection([*COUNTS, *self.offsets, *means]):
            order = np.lexsort((self[name], group))  # The same sums to the bit, in any row order.
            total = np.bincount(group[order], self[name][order])
            sums[name] = total / sizes if name in means else total
        for name in self.frame.columns.intersection(SUMS):  # The widest sum takes in the others.
            sums[name] = self.frame[name].groupby(group).max().array
        mixed = [x for x in self.covariates if x not in means and not agrees(self.frame[x], group)]
        whole = self.having(self.frame.iloc[first].drop(columns=mixed)).assign(sums)
        faults = {x.name: f"It differs between {why}." for x in mixed}
        return replace(whole, unusable={**self.unusable, **faults})


@dataclass(frozen=True)
class CountRows(KeyedRows):
    """The rows of counts. Their keys are categorical, with all an axis's labels in order.

    They have all three axes, and these columns too:

    - `lower` and `upper`, the bounds of the count; and `cases`, its part that is known exactly.
      A value that is no count has both bounds equal to it, no cases, and perhaps a `variance`.
    - `row`, the position in `table`, or −1 for a row that was absent.
    """

    table: CountTable
    calendar: Calendar  # By which the labels of `time` are read.
    phantoms: Sequence[Label]  # As in `Periods`.

    @property
    def age(self) -> Stratum | None:
        """The stratum that is kept as an axis of ages."""
        return Stratum(self.table.age) if self.table.age else None

    @property
    def summed(self) -> list[Stratum]:
        """The strata over which a cell is added up."""
        return [key for key in self.strata if key != self.age]

    def labels(self, key: Column) -> pd.Index:
        """The labels of a key, in order."""
        return self.frame[key].cat.categories

    def relabelled(self, key: Column, labels: Iterable[str]) -> Self:
        """These rows with other labels for a key: more of them, or in another order."""
        return self.assign({key: self.frame[key].cat.set_categories(pd.Index([*labels], object))})

    def heading(self, key: Column) -> str:
        """What `where` and `exclude` call a key."""
        area = self.table.area[0] if len(self.table.area) == 1 else None
        own = {"area": area, "time": self.table.time, "outcome": self.table.outcome}
        return (own[key] or key) if isinstance(key, str) else key.name

    def describe(self, position: int, keys: Sequence[Column] = ()) -> str:
        """A row's name, such as "area A, year 2020": by some `keys`, or by all the table's."""
        has = self.table.has_area, self.table.time, self.table.outcome
        lacked = [key for key, own in zip(AXES, has, strict=True) if not own]
        keys = [key for key in keys or self.keys if key not in lacked]
        return ", ".join(f"{self.heading(key)} {self.frame[key].iloc[position]}" for key in keys)

    def excluding(self, problem: str, key: Column, labels: object) -> str:
        """A message that ends with the advice to exclude some labels of a key."""
        return remedy(f"{problem} Leave it out with", exclude={self.heading(key): labels})

    def over(self, strata: list[Stratum]) -> Self:
        """These rows added up over some strata."""
        return self.having(self.frame.drop(columns=strata)).added_up("the strata of one cell")


def as_array(covariate: pd.Series) -> np.ndarray:
    """A covariate as numbers with NaN where one is missing, or as text with ""."""
    is_number = covariate.dtype.kind == "f"
    return covariate.to_numpy() if is_number else covariate.astype(object).to_numpy(na_value="")


def parse(table: CountTable, periods: Periods, reading: Reading) -> CountRows:
    """Interpret every column. One with a fault is left empty, and the ledger has the refusal."""
    ledger, size = reading.ledger, len(table.frame)
    lower = upper = np.full(size, np.nan)
    columns: dict[Column, object] = {}
    with ledger.checking():
        numbers = Numbers(table, table.observed, table.numeric)
        if table.has_values:
            lower = upper = _values(table, numbers, ledger.notes)
        else:
            lower, upper = read_counts(numbers, reading.suppressed, ledger)
    for role, name in table.errors.items():
        with ledger.checking():
            errors = Numbers(table, name, table.numeric).amounts()
            columns["variance"] = variance = errors**2 if role == "standard_error" else errors
            lower = upper = _without_bare_extremes(lower, variance, ledger.notes)
            if (lacking := np.isnan(errors) & ~np.isnan(lower)).any():
                problem = f"is no {role.replace('_', ' ')}, and the row has a value."
                raise table.fault(name, lacking, f"{problem} Fill it in, or empty the value.")
    ledger.add(cases := np.where((lower == upper) & (not table.has_values), lower, 0))
    for name in filter(None, [table.outcome, *table.strata]):
        with ledger.checking():
            table.refuse_empty(name)
    columns |= {
        "area": table.coded(*table.area),
        "time": categorical(periods.positions, periods.labels),
        "outcome": _outcomes(table, ledger.notes),
        "lower": lower,
        "upper": upper,
        "cases": cases,
        "row": np.arange(size),
    }
    for name in table.strata:
        labels = one_spelling(table.labels(name), "strata", ledger.notes)
        columns[Stratum(name)] = categorical(*pd.factorize(labels, sort=True))
    for role, name in table.offsets.items():
        if role == "expected" and reading.rates and (table.age or not table.find(STANDARDISED)):
            ledger.notes.append(f"The column {name} is not used: rates come from the population.")
            continue
        with ledger.checking():
            columns[role] = Numbers(table, name, table.numeric).amounts()
    # The column of periods is a covariate too, as are those of the outcomes or of parts of areas.
    taken = [*table.numeric, *table.strata, *(table.area if len(table.area) == 1 else ())]
    taken += table.stacked.keys() & {table.outcome}
    covariates, unusable = read_covariates(table, taken, table.numeric, ledger.notes, table.keys)
    frame = pd.DataFrame(columns | {Covariate(name): x for name, x in covariates.items()})
    calendar = Calendar.of(periods.weeks, reading.calendar)
    return CountRows(frame, table.name, unusable, table, calendar, periods.phantoms)


def _values(table: CountTable, numbers: Numbers, notes: list[str]) -> np.ndarray:
    """Each row's value, of any sign. A marker with no digits, such as "*", is NaN, with a note.

    There is a note too on what looks like a code, such as −999, or like unused standard errors.
    """
    values, names = numbers.values(), ("se", "standard_error", "standard error", "variance")
    numbers.refuse_words(r"\d")
    if markers := listing(map(repr, numbers.words())):
        notes.append(f"Markers in place of a value were read as missing: {markers}.")
    ends = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    for code in (x for x in ends if re.fullmatch(r"-?([1-9])\1+(\.\1*)?", f"{x:.15g}")):
        others = values[(values != code) & ~np.isnan(values)]
        if len(others) > 1 and abs(others - code).min() > 2 * np.ptp(others):
            notes.append(
                f"The value {code:.15g} is far from all the others, and was read as a number. If "
                "it is a code for a missing value, empty it."
            )
    if not table.errors and (unused := [*filter(None, map(table.find, names))]):
        text = f"The column {unused[0]!r} is not used, so all values count alike. To use it, give"
        role = "variance" if unused[0].casefold() == "variance" else "standard_error"
        notes.append(remedy(text, **{role: unused[0]}))
    return values


def _without_bare_extremes(
    values: np.ndarray, variance: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The values, with NaN for each 0 or 1 that has no variance, as from a unanimous sample.

    A survey's software may leave rounding errors in such an estimate and its variance.
    """
    is_extreme = (abs(values) < 1e-12) | (abs(values - 1) < 1e-12)
    bare = is_extreme & ~(variance > 1e-20 * np.fmax.reduce(variance, initial=0))
    if bare.any():
        notes.append(
            f"Left out, to be predicted: {counted(int(bare.sum()), 'estimate')} of 0 or 1 with no "
            "variance. If there are many, the fit will be drawn away from those extremes."
        )
    return np.where(bare, np.nan, values)


def _outcomes(table: CountTable, notes: list[str]) -> pd.Categorical:
    """Each row's outcome. They are in the order of first appearance, unless all are numbers."""
    if table.outcome is None:
        return categorical(np.zeros(len(table.frame), dtype=int), ["all"])
    labels, are_numbers = table.labels(table.outcome), False
    if table.outcome not in table.stacked:
        labels = one_spelling(labels, "outcomes", notes)
        are_numbers = all(x.isdecimal() and len(x) < 16 and str(int(x)) == x for x in set(labels))
    rows, outcomes = pd.factorize(labels.astype(int) if are_numbers else labels, sort=are_numbers)
    return categorical(rows, outcomes.tolist())


def _covariate(table: Table, name: str, numeric: list[str], faults: dict[str, str]) -> np.ndarray:
    """A column's numbers; or if it has only words, its text, with "" where one is missing.

    Numbers among words are refused. If each word has a digit, as in "1 - least deprived, 2, 3",
    that refusal is put in `faults`, and the text is returned.
    """
    numbers = Numbers(table, name, numeric)
    if not (words := numbers.words()):
        return numbers.values()
    missing = MISSING - {"none"}  # Among words, "None" is an ordinary category.
    if numbers.has_numbers:
        problem = "is not a number, and others in its column are."
        first = min(int(rows[0]) for rows in words.values())
        error = numbers.fault(first, f"{problem} Correct it, or write all as categories.")
        if not all(re.search("[0-9]", word) for word in words):
            raise error
        faults[name], missing = str(error), MISSING
    labels = table.coded(name)
    texts = ["" if x.casefold() in missing else x for x in labels.categories]
    return np.array(texts, dtype=object)[labels.codes]


def read_covariates(
    table: Table, taken: list[str], numeric: list[str], notes: list[str], keys: Collection[str] = ()
) -> tuple[dict[str, np.ndarray | pd.Categorical], dict[str, str]]:
    """The columns not `taken`, as numbers or categories; and the fault of each that has one.

    The `numeric` columns may tell the decimal mark. The spelling of `keys` was noted already.
    A column that mixes numbers with numbered labels has a fault, and is kept as text too.
    """
    covariates, unusable = {}, dict[str, str]()
    for name in table.frame.columns.difference(taken, sort=False):
        try:
            if (column := table.frame[table.find(name) or name]).dtype == "geometry":
                continue
            is_coded = column.dtype == "category"
            values: np.ndarray | pd.Categorical
            values = as_labels(column) if is_coded else _covariate(table, name, numeric, unusable)
        except InputError as error:  # It matters only to a model that has the covariate.
            unusable[name] = str(error)
            continue
        if values.dtype == object:
            filled, own = values != "", [] if name in keys else notes
            values[filled] = one_spelling(values[filled], f"categories of {name!r}", own)
            values = categorical(*pd.factorize(np.where(filled, values, np.array(None))))
        covariates[name] = values
    return covariates, unusable
