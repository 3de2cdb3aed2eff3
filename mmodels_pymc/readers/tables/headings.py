"""The headings that name a period or an age group, such as "2019", "pop_2019" or "deaths 5-9"."""

import re
from collections.abc import Iterable
from datetime import date, timedelta

from mmodels_pymc.data import ages
from mmodels_pymc.data.calendar import Calendar, month_number
from mmodels_pymc.errors import InputError

type Headings = dict[str, str]  # Each with the label that it stands for.

_FORMS = (
    r"(?P<stem>)(?P<label>.*)",
    r"(?P<stem>\D+?)[-_. ]*(?P<label>\d.*)",
    r"(?P<label>.*\d\+?)[-_. ]+(?P<stem>\D+)",
)
_WORD_FIRST = r"(?P<stem>[^\W\d_]+)[-_. ]+(?P<label>.+)"  # As in "deaths_under_5".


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


def serial_dates(headings: Iterable[str]) -> Headings:
    """The numbers by which a spreadsheet counts the days from 1954 to 2064."""
    serials = (x for x in headings if re.fullmatch("[2-5][0-9]{4}", x))
    return {x: str(date(1899, 12, 30) + timedelta(days=int(x))) for x in serials}


def _is_period(label: str) -> bool:
    try:
        line = Calendar(day_first=True, step="week").read([label], [])
    except InputError:  # Such as a week that does not exist, which is refused when it is read.
        return True
    if line and line.spans:
        return 1800 <= line.spans[0][0].year <= 2100
    return bool(re.fullmatch(r"[A-Za-z]{3,9}-[0-9]{2}", label) and month_number(label[:-3]))


def _is_age(label: str) -> bool:
    if ages.is_unknown(label):
        return bool(label) and "_" not in label
    return (span := ages.bounds(label)) is not None and span[0] <= ages.OLDEST
