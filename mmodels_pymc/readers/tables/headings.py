"""Periods and age groups that are named in headings, as in "pop_2019", or in two columns."""

import re
from collections.abc import Collection, Iterable
from datetime import date, timedelta

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.calendar import Calendar, month_number
from mmodels_pymc.data.labels import as_label, is_total, says_total
from mmodels_pymc.errors import InputError, listing, refusal
from mmodels_pymc.readers.tables.numbers import in_digits
from mmodels_pymc.readers.tables.table import Table

type Headings = dict[str, str]  # Each with the label that it stands for.

_FORMS = (
    r"(?P<stem>)(?P<label>.*)",
    r"(?P<stem>\D+?)[-_. ]*(?P<label>\d.*)",
    r"(?P<label>.*\d\+?)[-_. ]+(?P<stem>\D+)",
)
_WORD_FIRST = r"(?P<stem>[^\W\d_]+)[-_. ]+(?P<label>.+)"  # As in "deaths_under_5".
_YEAR = re.compile("(?:19[5-9]|20[0-5])[0-9]")  # As likely in a column of years.
_YEAR_ALONE = r"([12][0-9]{3})(?:[.,]0+)?([ (*]\D*)?"  # Perhaps with a remark.
# The parts of a year: how many there can be, their label, and the words that name them.
_PARTS = {
    "week": (53, "W{:02}", r"week|wk|semana|semaine|settimana|woche|^k?w$"),
    "month": (12, "{:02}", r"month|(?<![a-z])m[eê]s|mois|monat|^m$"),
    "quarter": (4, "Q{}", r"quarter|qtr|trimest|quartal|^[qt]$"),
}


def by_stem(headings: Iterable[str], axis: str = "time") -> dict[str, Headings]:
    """The headings that name a label of an axis, by their stem: "pop" for "pop_2019"."""
    is_label = _is_period if axis == "time" else _is_age
    forms = _FORMS if axis == "time" else (_FORMS[0], _WORD_FIRST, *_FORMS[1:])
    families: dict[str, Headings] = {}
    for heading in headings:
        readings = (re.fullmatch(x, re.sub(r" \[YR[0-9]{4}\]$", "", heading)) for x in forms)
        if found := next((own for own in readings if own and is_label(own["label"])), None):
            stem = re.sub(r"^([xy_]|yr|year)$", "", found["stem"].casefold())
            families.setdefault(stem, {})[heading] = found["label"]
    return families


def stem_of(name: str) -> str:
    """A user's name for a family of columns as `by_stem` has it: "pop" for "Pop_"."""
    return name.casefold().rstrip("-_. ")


def _is_period(label: str) -> bool:
    """Whether a label names a period from 1800 to 2100."""
    try:
        line = Calendar(day_first=True, step="week").read([label], [])
    except InputError:  # Such as a week that does not exist, which is refused when it is read.
        return True
    if line and line.spans:
        return 1800 <= line.spans[0][0].year <= 2100
    return bool(re.fullmatch(r"[A-Za-z]{3,9}-[0-9]{2}", label) and month_number(label[:-3]))


def serial_dates(labels: Iterable[str]) -> Headings:
    """The date for each label that could be a spreadsheet's count of days, as 44172 could."""
    serials = (label for label in labels if re.fullmatch("[2-5][0-9]{4}", label))
    return {label: str(date(1899, 12, 30) + timedelta(days=int(label))) for label in serials}


def _is_age(label: str) -> bool:
    """Whether a label names an age group, or those of unknown age."""
    if ages.is_unknown(label):
        return bool(label) and "_" not in label
    return (span := ages.bounds(label)) is not None and span[0] <= ages.OLDEST


def part_of_year(label: str) -> tuple[str | None, int] | None:
    """The kind and the number of "Week 5", "Q2" or "March". A bare number has no kind."""
    if found := re.fullmatch(r"([^\W\d_]*)[-_. ]*([0-9]{1,2})(?:[.,]0+)?", in_digits(label)):
        kind = _kind_named(found[1])
        return (kind, int(found[2])) if kind or not found[1] else None
    name = label.removesuffix(".")
    return ("month", month_number(name)) if name.isalpha() and month_number(name) else None


def _kind_named(text: str) -> str | None:
    """The one of "week", "month" and "quarter" that a text names, in any of several languages."""
    kinds = [kind for kind, (*_, words) in _PARTS.items() if re.search(words, text, re.IGNORECASE)]
    return kinds[0] if len(kinds) == 1 else None


def columns_of_years(table: Table, taken: Iterable[str | None] = ()) -> list[str]:
    """The columns not `taken` that hold nothing but years."""
    return [x for x in table.others(taken) if all(map(_YEAR.fullmatch, table.levels(x)))]


def likely_parts(table: Table) -> list[str]:
    """A column of years and one named for their weeks, months or quarters, if there are both."""
    parts = [name for name in table.others() if _kind_named(name) and not _has_years(table, name)]
    return [years[0], parts[0]] if parts and (years := columns_of_years(table)) else []


def _has_years(table: Table, name: str) -> bool:
    """Whether most of a column's numbers hold a year. A total of weeks may look like one."""
    labels = table.coded(name)
    numbered = [label for label in labels.categories if re.search(r"\d", label)]
    years = [label for label in numbered if re.search("[12][0-9]{3}", in_digits(label))]
    return bool(years) and 2 * labels.isin(years).sum() >= labels.isin(numbered).sum()


def joined_periods(
    table: Table, columns: list[str], step: str | None, unwanted: Collection[str] = ()
) -> np.ndarray:
    """Each row's period, such as "2020-W05", from its year and its week, month or quarter.

    It is "" for a row that lacks either, is a total, or has a label that is `unwanted`.
    """
    years = [x for x in columns if _has_years(table, x)]
    if len(columns) != 2 or len(years) != 1:
        raise InputError(
            "time must name one column of periods, or one of years with one of weeks, months or "
            f"quarters. That does not hold for {listing(map(repr, columns))}."
        )
    name = next(column for column in columns if column not in years)
    parts = {x: part for x in table.levels(name) if (part := part_of_year(x))}
    kinds = {kind for kind, _ in parts.values() if kind}
    kind = kinds.pop() if len(kinds) == 1 else _kind_named(name) or step
    if kind not in _PARTS:
        most = max((number for _, number in parts.values()), default=0)
        likeliest = "week" if most > 12 else "month" if most > 4 else "quarter"
        text = f"{name!r} could hold weeks, months or quarters. Say which, as with"
        raise refusal(text, step=likeliest)

    def rewritten(column: str, new: dict[str, str], noun: str, wanted: str) -> np.ndarray:
        labels = table.coded(column)
        odd = [x for x in labels.categories if x and x not in new and x not in unwanted]
        for row in np.flatnonzero(labels.isin([x for x in odd if not is_total(x)])).tolist():
            if not any(says_total(as_label(cell)) for cell in table.frame.iloc[row]):
                text = f"The {noun} {labels[row]!r} of {column!r}, in {table.where(row)}, is not"
                advice = f"{wanted}. Correct it, or leave such rows out with"
                raise refusal(f"{text} {advice}", exclude={column: labels[row]})
        return np.array([new.get(x, "") for x in labels.categories], dtype=object)[labels.codes]

    most, form, _ = _PARTS[kind]
    written = {x: form.format(number) for x, (_, number) in parts.items() if 1 <= number <= most}
    within = rewritten(name, written, kind, f"a number from 1 to {most}")
    found = {label: re.fullmatch(_YEAR_ALONE, in_digits(label)) for label in table.levels(years[0])}
    forms = {label: f"{m[1]}-{{}}{m[2] or ''}" for label, m in found.items() if m}
    pairs = rewritten(years[0], forms, "year", "a calendar year"), within
    codes, distinct = pd.MultiIndex.from_arrays(pairs).factorize()
    periods = [year.replace("{}", part) if part else "" for year, part in distinct]
    return np.array(periods, dtype=object)[codes]
