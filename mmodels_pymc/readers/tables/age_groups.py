"""Make a stratum of ages an ordered axis."""

import re
from collections.abc import Iterator

import numpy as np

from mmodels_pymc.data import ages
from mmodels_pymc.data.labels import is_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import counted, listing, remedy
from mmodels_pymc.readers.tables.rows import CountRows, Stratum

_DATE = re.compile(r"[0-9]+[-/. ][A-Za-z]{3}$|[A-Za-z]{3}[-/][0-9]+$|[0-9]+([-/.][0-9]+){2}")


def in_order(rows: CountRows, key: Stratum, ledger: Ledger) -> CountRows:
    """Sort the age groups, and refuse any label that has no place of its own among them."""
    name, labels = key.name, list(rows.labels(key)[np.unique(rows[key])])
    spans, unknown = ages.spans_of(labels), [*filter(ages.is_unknown, labels)]
    is_unknown = rows.frame[key].isin(unknown).to_numpy()
    if unknown and (not spans or (rows["upper"][is_unknown] > 0).any()):
        cases = counted(int(rows["cases"][is_unknown].sum()), "exact case")
        text = (
            f"The {name} {listing(map(repr, unknown))}, with {cases}, has no place among the age "
            "groups. Share its cases out among them, or leave it out with"
        )
        ledger.faults.append(remedy(text, exclude={name: unknown}))
    ledger.faults += _not_ages(
        name, [x for x in labels if x not in {*spans, *unknown}], bool(spans)
    )
    if overlapping := ages.overlapping(spans):
        ledger.faults.append(_overlap(name, overlapping))
    ledger.refuse_faults()
    if unknown:
        ledger.drop(0, f"{name} {listing(map(repr, unknown))}, which is no age group")
    if gaps := [f"{a!r} and {b!r}" for a, b in ages.gaps(list(spans))]:
        text = f"The age groups leave a gap between {listing(gaps, 4)}."
        ledger.notes.append(f"{text} A model takes each as next to the other.")
    return rows.keep(~is_unknown).relabelled(key, spans)


def _not_ages(name: str, labels: list[str], has_groups: bool) -> Iterator[str]:
    """The messages for labels of a column that name no ages: totals, and any others."""
    if totals := [*filter(is_total, labels)]:
        text = (
            f"The {name} {listing(map(repr, totals))} is no age group, and is not plainly the sum "
            "of two or more others, in cases and in population."
        )
        alone = f"{text} To fit it alone, leave out the option age."
        yield remedy(f"{text} Leave it out with", exclude={name: totals}) if has_groups else alone
    if others := [label for label in labels if label not in totals]:
        advice = "Write each as in '<1', '5-9' or '85+', or as a number that gives its order."
        if any(map(_DATE.match, others)):
            advice = f"A spreadsheet may have turned them into dates. {advice}"
        elif has_groups:
            advice = remedy(f"{advice} Or leave them out with", exclude={name: others})
        text = f"The column {name!r} has labels that name no ages: {listing(map(repr, others))}."
        yield f"{text} {advice}"


def _overlap(name: str, overlapping: dict[str, list[str]]) -> str:
    """The message for the age group of a column that overlaps most others."""
    label, others = max(overlapping.items(), key=lambda item: len(item[1]))
    text = f"The age groups overlap: {label!r} shares ages with {listing(map(repr, others), 4)}."
    spans = ages.spans_of(overlapping)
    own, bounds = spans[label], [spans[other] for other in others]
    if own in bounds:
        return f"{text} Write each group in one way."
    if not any(own[0] <= lower and upper <= own[1] for lower, upper in bounds):
        return f"{text} Both ends of a label count, so write '0-4' and '5-9', or '[0, 5)'."
    return remedy(f"{text} Its cases would count twice. Leave it out with", exclude={name: label})
