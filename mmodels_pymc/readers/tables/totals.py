"""Find a level that is the sum of the others: among strata, areas, periods or outcomes."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data import ages
from mmodels_pymc.data.labels import Label, is_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import counted, in_series, listing, option, remedy
from mmodels_pymc.readers.tables.rows import Rows

_HIDDEN = 10  # What a count that is absent or missing may add to its total.
_UNKNOWN = 0.15  # The share of a total that may belong to no level, as unknown ages do.


@dataclass(frozen=True)
class Total:
    """A level that looks like the whole, and the evidence. None stands for no evidence."""

    label: str
    rows: np.ndarray
    is_named: bool
    counts_add: bool
    offsets_add: bool | None
    n_others: int
    n_cells: int  # In which it could be compared with them.
    excess: int  # Its cases that the others do not have.


def find_total(rows: Rows, key: str) -> Total | None:
    """Compare the largest level, or the one named like a total, with the sum of the rest."""
    level, labels = rows[key], [str(label) for label in rows.labels(key)]
    # Among many areas or periods, those with no cases would let any two equal ones pass.
    present = np.unique(level if key in rows.strata else level[rows["upper"] > 0])
    if len(present) < 2:
        return None
    size = np.nan_to_num(rows[rows.offsets[-1]]) if rows.offsets else np.zeros(len(level))
    cases, sizes = np.bincount(level, rows["cases"]), np.bincount(level, size)
    whole_ages = ages.covering_all(labels) if key in rows.strata else []
    named = [n for n in present if is_total(labels[n]) or labels[n] in whole_ages]
    named = [n for n in named if cases[n] >= cases.max() / 2]
    top = max(named or present, key=lambda n: (cases[n], sizes[n]))
    own, group, n_others = level == top, rows.groups(key), len(present) - 1

    def sums(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return np.bincount(group[among], values[among], group.max() + 1)

    known, ones = ~np.isnan(rows["lower"]), np.ones(len(own))
    n_parts = sums(ones, ~own & known)
    both = (sums(ones, own & known) > 0) & (n_parts > 0)
    whole, parts = (
        [sums(rows[x], y & known)[both] for x in ("lower", "upper")] for y in (own, ~own)
    )
    base = np.gcd.reduce(rows["cases"].astype(int))  # Counts are often rounded to 3, 5 or 10.
    slack = base * (n_others + 1) / 2 if base in (3, 5, 10) and len(own) > 11 else 0
    most = parts[1] + slack + _HIDDEN * (n_others - n_parts[both])
    beyond = np.maximum(whole[0] - most, 0).sum()
    counts_add = bool(
        both.any()
        and (whole[1] + slack >= parts[0]).all()
        and (beyond <= _UNKNOWN * whole[0].sum() or bool(named))
        and (whole[0].sum() > 0 or bool(named))
    )
    whole_size, part_size = sums(size, own), sums(size, ~own)
    sized = (whole_size > 0) & (part_size > 0)
    complete = sized & (sums(ones, ~own & (size > 0)) >= len(np.unique(level[~own & (size > 0)])))
    gap = (whole_size - part_size) / np.where(sized, whole_size, 1)
    margin = 0.1 if named else 0.01
    offsets_add = None
    if sized.any():
        offsets_add = bool((gap[sized] >= -margin).all() and (gap[complete] <= margin).all())
        offsets_add = offsets_add if complete.any() or not offsets_add else None
    elif part_size.any() and not whole_size.any() and both.sum() > 2:
        offsets_add = True  # A table of populations lists the parts alone.
    if not (named or (counts_add and n_others > 1)):
        return None
    excess = int(cases[top] - (cases.sum() - cases[top]))
    return Total(
        labels[top], own, bool(named), counts_add, offsets_add, n_others, int(both.sum()), excess
    )


def without_total_strata(plain: Rows, rows: Rows, ledger: Ledger) -> Rows:
    """Skip a total where its counts and its populations both add up, and note any other.

    `rows` are the `plain` ones with whatever populations can be found for them.
    """
    for key in rows.strata:
        if (total := find_total(rows, key)) is None:
            continue
        if key == rows.age and ages.has_own_ages(total.label, rows.labels(key)):
            continue
        name = rows.heading(key)
        is_sure = total.is_named if total.offsets_add is None else total.offsets_add
        if total.counts_add and is_sure and total.n_others > 1:
            advice = remedy(
                f"It has {counted(total.excess, 'case')} more than their exact counts. To use it "
                "in their place, give",
                where={name: total.label},
            )
            what = f"{name} {total.label!r}, which is the total of the other strata"
            ledger.skip(rows["cases"][total.rows].sum(), what, advice if total.excess > 0 else "")
            plain, rows = (x.having(x.frame[~total.rows]) for x in (plain, rows))
        elif total.is_named or total.n_cells > 2:
            text = (
                f"The {name} {total.label!r} looks like a total, but was kept: it is not plainly "
                "the sum of two or more others, in cases and in population. If it is one, cases "
                f"count twice. Keep it alone with {option(where={name: total.label})} or leave it "
                "out with"
            )
            ledger.notes.append(remedy(text, exclude={name: total.label}))
    for key in rows.strata:
        if covering := ages.covering(rows.labels(key)[np.unique(rows[key])]):
            text = (
                f"The {rows.heading(key)} {listing(map(repr, covering))} covers other groups, so "
                "cases count twice. Leave it out with"
            )
            ledger.notes.append(remedy(text, exclude={rows.heading(key): covering}))
    return plain


def note_levels(rows: Rows, has_polygons: bool, notes: list[str]) -> None:
    """Note areas of several levels, such as counties beside their states."""
    cases = np.bincount(rows["area"], rows["cases"])
    if has_polygons or not rows.offsets or cases.max() < 100:
        return
    sizes, top = np.bincount(rows["area"], np.nan_to_num(rows[rows.offsets[-1]])), cases.argmax()
    levels = cases.sum() / cases[top]
    is_whole = levels in (3, 4, 5) and abs(sizes.sum() - levels * sizes[top]) < 1e-3 * sizes[top]
    if is_whole and (cases > 0).sum() >= 2 * levels:
        label = rows.labels("area")[top]
        text = (
            f"The other areas add up to exactly {levels - 1:.0f} times {label!r}, so the table may "
            f"have several levels. Keep one with {option(where=...)}, or leave out each total as in"
        )
        notes.append(remedy(text, exclude={rows.heading("area"): label}))


def note_totals(rows: Rows, ledger: Ledger) -> None:
    """Note a total among the outcomes or periods, which may be meant."""
    for key, noun in (("outcome", "outcome"), ("time", "period")):
        total = find_total(rows, key)
        if not total or any(f"{noun} {total.label!r} looks like" in x for x in ledger.notes):
            continue
        if total.is_named or total.n_cells > 2:
            text = (
                f"The {noun} {total.label!r} looks like the total of the others, and was kept. "
                "Its cases then count twice. Leave it out with"
            )
            ledger.notes.append(remedy(text, exclude={rows.heading(key): total.label}))
    for label, parts in _subtotals(rows).items():
        if not any(f"outcome {label!r} looks like" in note for note in ledger.notes):
            text = (
                f"The outcome {label!r} is the sum of {in_series(map(repr, parts))}, and was kept. "
                "Its cases then count twice. Leave it out with"
            )
            ledger.notes.append(remedy(text, exclude={rows.heading("outcome"): label}))


def _subtotals(rows: Rows) -> dict[Label, list[Label]]:
    """Each outcome that is exactly the sum of some others, in every cell with exact counts."""
    labels, found = rows.labels("outcome"), dict[Label, list[Label]]()
    if len(labels) < 3:
        return found
    cell = rows.groups("outcome")
    counts = np.zeros((cell.max() + 1, len(labels)))
    counts[cell, rows["outcome"]] = np.where(rows["lower"] == rows["upper"], rows["lower"], np.nan)
    counts = counts[~np.isnan(counts).any(axis=1)]
    largest = counts[np.argsort(-counts.sum(axis=1))[: 20 * len(labels)]]  # Enough for the search.
    smaller: list[int] = []
    for j in np.argsort(counts.sum(axis=0)):
        parts = np.array([k for k in smaller if (largest[:, k] <= largest[:, j]).all()], dtype=int)
        parts = parts[np.linalg.lstsq(largest[:, parts], largest[:, j])[0] > 0.5]
        is_sum = len(parts) > 1 and (counts[:, parts].sum(axis=1) == counts[:, j]).all()
        if is_sum and (counts[:, j] > 1).sum() > 2:
            found[labels[j]] = list(labels[np.sort(parts)])
        else:
            smaller.append(j)
    return found
