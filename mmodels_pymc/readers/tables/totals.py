"""Find the rows, strata, areas, periods or outcomes that are the sum of others."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data import ages
from mmodels_pymc.data.labels import Label, as_label, is_total, noun, says_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import counted, in_series, listing, option, remedy
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.counts import cases_in
from mmodels_pymc.readers.tables.roles import CountTable
from mmodels_pymc.readers.tables.rows import Column, CountRows, Stratum

_HIDDEN = 10  # What a count that is absent or missing may add to its total.
_UNKNOWN = 0.15  # The share of a total that may belong to no level, as unknown ages do.


def without_total_rows(table: CountTable, reading: Reading) -> CountTable:
    """The table without the rows that total others, and without headings that have no numbers.

    A total has a word for it in place of its area, or of its period if there is one area; or lacks
    a key, and says that it is a total or adds up to the full rows.
    """
    cases = cases_in(table, table.observed, reading.suppressed)
    if table.has_values:  # They do not add up, so only a word can show a total.
        cases[:] = 0
    blank, worded = np.zeros((2, len(cases), len(table.keys)), dtype=bool)
    for n, name in enumerate(table.keys):
        blank[:, n] = (labels := table.coded(name)) == ""
        is_leading = name in table.area if table.area else name == table.time
        if is_leading and (words := {*filter(says_total, labels.categories)}):
            worded[:, n] = labels.isin(words - {*reading.map.texts()})  # A place may be called so.
    partial, is_total = blank.any(axis=1), worded.any(axis=1)
    is_heading = np.zeros(len(cases), dtype=bool)
    if partial.any():
        cells = table.frame[partial].map(as_label)
        is_total[partial] |= cells.map(says_total).any(axis=1).to_numpy()
        texts = cells[table.numeric].agg("".join, axis=1)
        is_units = blank[partial].all(axis=1) & ~texts.str.contains("[0-9]")
        is_heading[partial] = ((texts == "") | is_units) & ~is_total[partial]
    if not (full := ~partial & ~is_total).any():
        return table
    kinds = (blank | worded) @ (1 << np.arange(blank.shape[1]))  # Which keys a row lacks.
    for kind in np.unique(kinds[partial & ~is_total & ~is_heading]):
        whole = cases[(kinds == kind) & ~is_total].sum()
        if full.sum() > 1 and 0 < cases[full].sum() <= whole <= 1.1 * cases[full].sum():
            is_total |= (kinds == kind) & ~is_heading

    def lines(rows: np.ndarray) -> str:
        return f"{table.unit} {listing(table.frame.index[rows].unique(), 4)} of {table.name}"

    if is_heading.any():
        reading.notes.append(f"Rows with no numbers were skipped: {lines(is_heading)}.")
    if is_total.any():
        widest = max(np.unique(kinds[is_total]), key=lambda kind: cases[kinds == kind].sum())
        more = _shortfall(int(cases[is_total & (kinds == widest)].sum()), cases[~is_total], reading)
        reading.ledger.skip(
            reading.ledger.add(cases[is_total]), f"the totals in {lines(is_total)}", more
        )
    return table.keep(~is_total & ~is_heading)


def _shortfall(whole: int, cases: np.ndarray, reading: Reading) -> str:
    """A sentence on how a total differs from the sum of the other rows' cases, if it does."""
    seen, least = int(cases.sum()), int(min(cases[cases > 0], default=0))
    if whole <= seen:
        return (
            f"The other rows have {seen:,}, so some may be subtotals." if 0 < whole < seen else ""
        )
    text = (
        f"The total of {whole:,} is {whole - seen:,} more than the {seen:,} in the other rows"
        ", so some counts are suppressed or withheld."
    )
    if reading.absent or reading.suppressed or not 1 < least <= 11:
        return text
    return remedy(f"{text} If the rows under {least} are absent, use", absent=f"0-{least - 1}")


@dataclass(frozen=True)
class Total:
    """A level of a key that looks like the sum of the others, and the evidence."""

    label: str
    is_named: bool
    counts_add: bool
    offsets_add: bool | None  # None if there is no evidence.
    n_others: int
    n_cells: int  # In which it could be compared with the others.


def find_total(rows: CountRows, key: Column) -> Total | None:
    """The level that is named like a total, or else the largest if it is the sum of the rest."""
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

    def sums(values: np.ndarray) -> np.ndarray:
        """For each cell, the sum over the other levels, and the value of the top level."""
        totals = np.bincount(2 * group + own, np.nan_to_num(values), 2 * group.max() + 2)
        return totals.reshape(-1, 2).T

    known = sums(~np.isnan(rows["lower"]))
    both = known.all(axis=0)
    (least, lower), (most, upper) = (sums(rows[x])[:, both] for x in ("lower", "upper"))
    base = np.gcd.reduce(rows["cases"].astype(int))  # Counts are often rounded to 3, 5 or 10.
    slack = base * (n_others + 1) / 2 if base in (3, 5, 10) and len(own) > 11 else 0
    beyond = np.maximum(lower - most - slack - _HIDDEN * (n_others - known[0, both]), 0).sum()
    is_close = beyond <= _UNKNOWN * lower.sum() and lower.sum() > 0
    counts_add = bool(both.any() and (upper + slack >= least).all() and (is_close or named))
    if not (named or (counts_add and n_others > 1)):
        return None
    parts, whole = sums(size)
    sized, offsets_add, margin = (whole > 0) & (parts > 0), None, 0.1 if named else 0.01
    complete = sums(size > 0)[0, sized] >= len(np.unique(level[~own & (size > 0)]))
    gap = (whole - parts)[sized] / whole[sized]
    if (gap < -margin).any() or (gap[complete] > margin).any():
        offsets_add = False
    elif complete.any() or (parts.any() and not whole.any() and both.sum() > 2):
        offsets_add = True  # A table of populations may list the parts alone.
    return Total(labels[top], bool(named), counts_add, offsets_add, n_others, int(both.sum()))


def without_total_strata(plain: CountRows, rows: CountRows, ledger: Ledger) -> CountRows:
    """Skip a stratum whose counts and populations are both the others' sums; note any doubt.

    `rows` are the `plain` ones with whatever populations can be found for them.
    """
    for key in rows.strata:
        total = find_total(rows, key)
        if not total or (key == rows.age and ages.has_own_ages(total.label, rows.labels(key))):
            continue
        alone, own = {key.name: total.label}, (rows.frame[key] == total.label).to_numpy()
        is_sure = total.is_named if total.offsets_add is None else total.offsets_add
        if total.counts_add and is_sure and total.n_others > 1:
            cases = rows["cases"][own].sum()
            excess = int(cases - rows["cases"][~own].sum())
            text = f"It has {counted(excess, 'case')} more than their exact counts."
            advice = remedy(f"{text} To use it in their place, give", where=alone)
            what = f"{key.name} {total.label!r}, which is the total of the other strata"
            ledger.skip(cases, what, advice if excess > 0 else "")
            plain, rows = plain.keep(~own), rows.keep(~own)
        elif total.is_named or total.n_cells > 2:
            text = (
                f"The {key.name} {total.label!r} looks like a total, but was kept: it is not "
                "plainly the sum of two or more others, in cases and in population. If it is one, "
                f"cases count twice. Keep it alone with {option(where=alone)} or leave it out with"
            )
            ledger.notes.append(remedy(text, exclude=alone))
    ledger.notes += filter(None, (_on_covering_groups(rows, key) for key in rows.strata))
    return plain


def _on_covering_groups(rows: CountRows, key: Stratum) -> str:
    """A note on age groups that cover others: beside them, as subtotals, or in their place."""
    labels = rows.labels(key)[np.unique(rows[key])]
    if not (covering := ages.covering(labels)):
        return ""
    text = f"The {key.name} {listing(map(repr, covering))} covers other groups"
    cell, has_cases = rows.groups(key), rows["upper"] > 0
    for band in covering:
        inner = ages.contained(labels)[band]
        own, others = (cell[has_cases & rows.frame[key].isin(x)] for x in ([band], inner))
        if np.isin(own, others).any():
            return rows.excluding(f"{text}, so cases count twice.", key, covering)
    return remedy(
        f"{text}, and takes their place in some cells. A stratum's own rate hides how those cells "
        "differ from the rest, such as any change over time. To take it as the sum of those "
        "groups, leave the column out of strata, and give",
        age=key.name,
    )


def note_totals(rows: CountRows, has_polygons: bool, notes: list[str]) -> None:
    """Note totals among outcomes or periods, which may be meant, and areas of several levels."""

    def note(key: str, label: Label, sign: str) -> None:
        if not any(f"{noun(key)} {label!r} looks like" in other for other in notes):
            text = f"The {noun(key)} {label!r} {sign}, and was kept. Its cases then count twice."
            notes.append(rows.excluding(text, key, label))

    for key in ("outcome", "time"):
        if (total := find_total(rows, key)) and (total.is_named or total.n_cells > 2):
            note(key, total.label, "looks like the total of the others")
    for label, parts in _subtotals(rows).items():
        note("outcome", label, f"is the sum of {in_series(map(repr, parts))}")
    cases = np.bincount(rows["area"], rows["cases"])
    if has_polygons or not rows.offsets or cases.max() < 100:
        return
    sizes, top = np.bincount(rows["area"], np.nan_to_num(rows[rows.offsets[-1]])), cases.argmax()
    levels, label = cases.sum() / cases[top], rows.labels("area")[top]
    is_whole = levels in (3, 4, 5) and abs(sizes.sum() - levels * sizes[top]) < 1e-3 * sizes[top]
    if is_whole and (cases > 0).sum() >= 2 * levels:
        text = (
            f"The other areas add up to exactly {levels - 1:.0f} times {label!r}, so the table may "
            f"have several levels. Keep one with {option(where=...)}, or leave out each total as in"
        )
        notes.append(remedy(text, exclude={rows.heading("area"): label}))


def _subtotals(rows: CountRows) -> dict[Label, list[Label]]:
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
