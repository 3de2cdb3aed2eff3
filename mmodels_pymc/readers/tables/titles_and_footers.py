"""What makes a table readable in print: merged cells, headings, total rows, and flags."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, says_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import counted, listing, remedy
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables.counts import Ranges, cases_in
from mmodels_pymc.readers.tables.roles import Roles
from mmodels_pymc.readers.tables.table import MERGED, Table

# "11 p", "11(e)" or "11*". A letter that may mean thousands or millions is no flag.
_FLAGGED = re.compile(
    r"(?P<value>[0-9][0-9.,' ]*(?<=[0-9])|:)"
    r"(?P<flag> [b-fnprsuz]{1,3}| ?[prPRE]| ?[(\[][A-Za-z ]{1,12}[)\]]| ?[*†‡§¹²³]+)"
)


def without_flags(table: Table, columns: Iterable[str], stated: Ranges, notes: list[str]) -> Table:
    """Read a number that carries a flag as the number."""
    for name in [name for name in columns if table.frame[name].dtype.kind == "O"]:
        if table.frame[name].astype(str).str.fullmatch("[0-9.,]*", na=True).all():
            continue  # Tidying every number of a long column takes time.
        labels = table.coded(name)
        found = {
            label: parts
            for label in labels.categories
            if (parts := _FLAGGED.fullmatch(label)) and label.casefold() not in stated
        }
        if not found:
            continue
        flagged = np.asarray(labels.isin(list(found)))
        values = table.frame[name].to_numpy(dtype=object, copy=True)
        values[flagged] = [found[label]["value"] for label in labels[flagged]]
        flags = sorted({repr(parts["flag"].strip()) for parts in found.values()})
        notes.append(
            f"The flag was ignored on {counted(int(flagged.sum()), 'value')} of {name!r}: "
            f"{listing(flags)}, first in {table.where(int(np.argmax(flagged)))}. The source says "
            "what it means, such as provisional."
        )
        table = table.assign({name: values})
    return table


def unmerged(
    table: Table, keys: list[str], others: list[str], notes: list[str], guess: bool = True
) -> Table:
    """Repeat a label that is written once for a run of rows, as merged cells leave it.

    A workbook says which cells are merged. Elsewhere a `guess` needs regular runs, and more so in
    columns other than the keys, which may be empty by nature.
    """
    for name in dict.fromkeys([*keys, *others]):
        column = table.frame[name]
        if column.dtype == object and (is_merged := column.isin([MERGED])).any():
            notes.append(f"Each merged cell of {name!r} gave its label to all its rows.")
            table = table.assign({name: column.mask(is_merged).ffill().to_numpy()})
            continue
        if not guess:
            continue
        labels = pd.Series(table.coded(name), dtype=object)
        starts = np.flatnonzero(labels != "")
        written, runs = labels[starts].to_numpy(), np.diff(starts, append=len(labels))
        if len(set(written)) < 2 or starts[0] or (runs > 1).mean() < 0.7:
            continue
        layers = 1 if table.layer is None else table.layer.max() + 1
        is_regular = len(set(runs)) == 1 or len(set(written)) * layers == len(written)
        if (written[1:] != written[:-1]).all() and (name in keys or is_regular):
            notes.append(f"Each empty {name!r} took the label above it, as in merged cells.")
            table = table.assign({name: np.repeat(written, runs)})
    return table


def without_totals(
    table: Table,
    roles: Roles,
    options: Options,
    on_map: Callable[[], Iterable[str]],
    ledger: Ledger,
) -> Table:
    """Skip the rows that total others, and headings with no numbers.

    A total has a word for it in place of its area, or of its period if there is one area; or lacks
    a key, and says that it is a total or adds up to the full rows.
    """
    assert roles.observed
    cases = cases_in(table, roles.observed, options.suppressed)
    coded = {name: table.coded(name) for name in roles.keys}
    blank = np.column_stack([labels == "" for labels in coded.values()])
    leading = roles.area or roles.keys[: bool(roles.time)]
    worded = np.column_stack([_says_total(coded[x], on_map) & (x in leading) for x in roles.keys])
    partial, is_total = blank.any(axis=1), worded.any(axis=1)
    is_heading = np.zeros(len(cases), dtype=bool)
    if partial.any():
        cells = table.frame[partial].map(as_label)
        is_total[partial] |= cells.map(says_total).any(axis=1).to_numpy()
        texts = cells[roles.numeric].agg("".join, axis=1)
        is_units = blank[partial].all(axis=1) & ~texts.str.contains("[0-9]")
        is_heading[partial] = (texts == "") | is_units
        is_heading &= ~is_total
    full = ~partial & ~is_total
    kinds = (blank | worded) @ (1 << np.arange(blank.shape[1]))
    for kind in np.unique(kinds[partial & ~is_total & ~is_heading]):
        whole = cases[(kinds == kind) & ~is_total].sum()
        if full.sum() > 1 and 0 < cases[full].sum() <= whole <= 1.1 * cases[full].sum():
            is_total |= (kinds == kind) & ~is_heading
    if not full.any():
        return table
    if is_heading.any():
        ledger.notes.append(f"Rows with no numbers were skipped: {_lines(table, is_heading)}.")
    if is_total.any():
        widest = max(np.unique(kinds[is_total]), key=lambda kind: cases[kinds == kind].sum())
        whole = cases[is_total & (kinds == widest)].sum()
        ledger.found += int(cases[is_total].sum())
        ledger.skip(
            cases[is_total].sum(),
            f"the totals in {_lines(table, is_total)}",
            _shortfall(int(whole), cases[~is_total], not (options.absent or options.suppressed)),
        )
    return table.keep(~is_total & ~is_heading)


def _says_total(labels: pd.Categorical, on_map: Callable[[], Iterable[str]]) -> np.ndarray:
    """A place may have the word in its name, and the map then has it too."""
    totals = set(filter(says_total, labels.categories))
    return labels.isin(totals - set(on_map()) if totals else [])


def _lines(table: Table, rows: np.ndarray) -> str:
    lines: Collection[object] = dict.fromkeys(table.frame.index[rows])
    return f"{table.unit} {listing(lines, 4)} of {table.name}"


def _shortfall(whole: int, cases: np.ndarray, offer_absent: bool) -> str:
    """Say how a total differs from the rows that it is a total of."""
    seen = int(cases.sum())
    if whole <= seen:
        return f"The other rows have {seen:,}, so some may be subtotals." * (0 < whole < seen)
    text = (
        f"The total of {whole:,} is {whole - seen:,} more than the {seen:,} in the other rows, so "
        "some counts are suppressed or withheld."
    )
    least = int(min(cases[cases > 0], default=0))
    if not offer_absent or not 1 < least <= 11:
        return text
    return remedy(f"{text} If the rows under {least} are absent, use", absent=f"0-{least - 1}")
