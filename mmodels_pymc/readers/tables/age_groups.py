"""Make a stratum of ages an ordered axis, with a rate for each group."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.censored import Counts
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import is_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.tables.rows import Rows

_DATE = re.compile(r"[0-9]+[-/. ][A-Za-z]{3}$|[A-Za-z]{3}[-/][0-9]+$|[0-9]+([-/.][0-9]+){2}")


def in_order(rows: Rows, ledger: Ledger) -> Rows:
    """Sort the groups, and refuse any label that has no place of its own among them."""
    if (key := rows.age) is None:
        return rows
    name, labels = rows.heading(key), list(rows.labels(key)[np.unique(rows[key])])
    unknown = [label for label in labels if ages.is_unknown(label)]
    is_unknown = rows.frame[key].isin(unknown).to_numpy()
    spans = ages.spans_of(labels)
    if not spans or (rows["upper"][is_unknown] > 0).any():
        ledger.faults += _unknown_ages(name, unknown, rows["cases"][is_unknown].sum())
    ledger.faults += _not_ages(
        name, [x for x in labels if x not in {*spans, *unknown}], bool(spans)
    )
    ledger.faults += _overlaps(name, ages.overlapping(spans))
    ledger.refuse_faults()
    if unknown:
        ledger.drop(0, f"{name} {listing(map(repr, unknown))}, which is no age group")
        rows = rows.having(rows.frame[~is_unknown])
    if gaps := ages.gaps(list(spans)):
        pairs = listing((f"{a!r} and {b!r}" for a, b in gaps), 4)
        ledger.notes.append(
            f"The age groups leave a gap between {pairs}. A model takes each as next to the other."
        )
    order = pd.Index(list(spans), dtype=object)
    return rows.assign({key: rows.frame[key].cat.set_categories(order)})


def _unknown_ages(name: str, labels: list[str], cases: float) -> list[str]:
    text = (
        f"The {name} {listing(map(repr, labels))}, with {counted(int(cases), 'exact case')}, has "
        "no place among the age groups. Share its cases out among them, or leave it out with"
    )
    return [remedy(text, exclude={name: labels})] if labels else []


def _not_ages(name: str, labels: list[str], has_others: bool) -> list[str]:
    faults = []
    if totals := [label for label in labels if is_total(label)]:
        text = (
            f"The {name} {listing(map(repr, totals))} is no age group, and is not plainly the sum "
            "of two or more others, in cases and in population."
        )
        faults.append(
            remedy(f"{text} Leave it out with", exclude={name: totals})
            if has_others
            else f"{text} To fit it alone, leave out the option age."
        )
    if others := [label for label in labels if label not in totals]:
        are_dates = any(map(_DATE.match, others))
        dates = " A spreadsheet may have turned them into dates." if are_dates else ""
        text = (
            f"The column {name!r} has labels that name no ages: {listing(map(repr, others))}."
            f"{dates} Write each as in '<1', '5-9' or '85+', or as a number that gives its order."
        )
        faults.append(
            remedy(f"{text} Or leave them out with", exclude={name: others})
            if has_others and not dates
            else text
        )
    return faults


def _overlaps(name: str, overlapping: dict[str, list[str]]) -> list[str]:
    if not overlapping:
        return []
    label = max(overlapping, key=lambda label: len(overlapping[label]))
    shown = listing(map(repr, overlapping[label]), 4)
    text = f"The age groups overlap: {label!r} shares ages with {shown}."
    spans = ages.spans_of(overlapping)
    own, others = spans[label], [spans[other] for other in overlapping[label]]
    if own in others:
        return [f"{text} Write each group in one way."]
    if not any(own[0] <= lower and upper <= own[1] for lower, upper in others):
        return [f"{text} Both ends of a label count, so write '0-4' and '5-9', or '[0, 5)'."]
    return [remedy(f"{text} Its cases would count twice. Leave it out with", exclude={name: label})]


def with_own_rates(data: Grid, notes: list[str]) -> Grid:
    """Expect each group's overall rate of its population. That rate is positive and finite."""
    assert data.population is not None
    counts = Counts(data.lower, data.upper, data.population, data.has_trials)
    known = ~np.isnan(data.lower) & (data.population > 0)
    rates = np.full(data.shape[2:], np.nan)
    vague, empty = np.zeros(rates.shape, dtype=bool), ~known.any(axis=(0, 1))
    for a, j in np.argwhere(~empty):
        own = counts[:, :, a, j][known[:, :, a, j]]
        # With no cases at all, the mean of the posterior under Jeffreys' prior is half a case.
        rates[a, j] = own.rate() or 0.5 / (own.size.sum() + data.has_trials)
        vague[a, j] = not own.lower.any()
    for a, j in np.argwhere(empty):
        rates[a, j] = counts[:, :, :, j].rate()
    for cells, text in (
        (vague, "No count is known to be positive for {}, so the overall rate there is its "
         "posterior mean under Jeffreys' prior."),
        (empty, "There is no count for {}, so the overall rate there is that of all ages."),
    ):  # fmt: skip
        if cells.any():
            notes.append(text.format(groups_named(data, cells)))
    return replace(
        data, expected=data.population * rates, overall_rate=tuple(rates.ravel().tolist())
    )


def with_outside_rates(data: Grid) -> Grid:
    """Take each group's overall rate from the expected counts that reference rates gave."""
    assert data.population is not None
    known = (data.population > 0) & (data.expected >= 0)
    expected, people = (
        np.sum(x, axis=(0, 1), where=known) for x in (data.expected, data.population)
    )
    if (expected == 0).any():
        raise InputError(
            f"reference_rates expects no cases for {groups_named(data, expected == 0)}, so no "
            "rate can be compared with it. Give it a positive rate and a population, or leave it "
            "out."
        )
    return replace(data, overall_rate=tuple((expected / people).ravel().tolist()))


def doubts(data: Grid) -> list[str]:
    """A note if each group seems to have been given the population of all ages."""
    if data.population is None or data.has_trials or len(data.ages) < 2:
        return []
    least, most = (f.reduce(data.population, axis=2) for f in (np.fmin, np.fmax))
    if (least < most).any() or not (np.sum(data.population > 0, axis=2) > 1).any():
        return []
    return [
        "Every age group has the same population. If that is the population of all ages, the rates "
        "are too low: give each group its own."
    ]


def groups_named(data: Grid, cells: np.ndarray) -> str:
    """Name some age groups (A, J)."""
    names = (
        f"(age {data.ages[a]}{f', outcome {data.outcomes[j]}' if data.has_outcome else ''})"
        for a, j in np.argwhere(cells)
    )
    return listing(names, 3)
