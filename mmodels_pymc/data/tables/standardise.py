"""Expected counts by indirect standardisation."""

from dataclasses import replace
from math import fsum

import numpy as np
import pandas as pd

from mmodels_pymc.data.censored import Counts
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.tables.numbers import Numbers
from mmodels_pymc.data.tables.rows import Amounts
from mmodels_pymc.data.tables.table import Table, read_table
from mmodels_pymc.errors import InputError, listing


def internally(amounts: Amounts, groups: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """Each row's expected count, at the rate of all rows that agree with it in `groups`."""
    assert amounts.population is not None
    counts = Counts(amounts.lower, amounts.upper, amounts.population, amounts.has_trials)
    rates, vague = np.empty(len(groups)), []
    for rows in groups.groupby(list(groups) or np.zeros(len(groups))).indices.values():
        rates[rows] = counts[rows].rate()
        if counts[rows].may_all_be_zero:
            vague.append(_described(groups.iloc[rows[0]]) or "the table")
    if vague:
        notes.append(
            f"No count is known to be positive for {listing((f'({x})' for x in sorted(vague)), 3)}"
            ", so the rate there is its posterior mean under Jeffreys' prior."
        )
    return np.where(amounts.population == 0, 0, amounts.population * rates)


def _described(row: pd.Series) -> str:
    return ", ".join(f"{name} {value}" for name, value in row.items())


def unused_offset(amounts: Amounts, groups: pd.DataFrame) -> list[str]:
    """A note if the population would give other expected counts than those of the table."""
    if amounts.expected is None or amounts.population is None:
        return []
    if np.allclose(amounts.expected, internally(amounts, groups, []), 1e-3, 0, equal_nan=True):
        return []
    return [
        "The table has expected counts, so its population does not set the offset. To compute "
        "them from the population, drop their column."
    ]


def with_overall_rate(data: Data, standardised: bool, notes: list[str]) -> Data:
    """Fix the rate that counts as ordinary, for data whose cells differ in their expected rate."""
    assert data.population is not None
    used = data.in_likelihood & (data.expected >= 0)
    overall = tuple(
        fsum(data.expected[..., j][cells]) / fsum(data.population[..., j][cells])
        if cells.any()
        else 0.0
        for j, cells in enumerate(np.moveaxis(used, 2, 0))
    )
    if standardised:
        notes.append(
            "Rates are indirectly standardised: each is a relative risk times the overall rate."
        )
    return replace(data, overall_rate=overall, standardised=standardised)


def externally(
    amounts: Amounts,
    table: Table,
    source: object,
    keys: pd.DataFrame,
    strata: list[str],
    decimal: str | None,
    notes: list[str],
) -> np.ndarray:
    """Each row's expected count, at the rate that the table `source` gives for its `keys`."""
    if amounts.expected is not None:
        raise InputError(
            "The table has expected counts, so reference_rates would not be used. Leave one out."
        )
    expected = amounts.population * _reference_rates(source, keys, strata, decimal, notes)
    if (impossible := (expected == 0) & (amounts.lower > 0)).any():
        raise InputError(
            "The reference rate is zero for the positive count in "
            f"{table.where(int(np.argmax(impossible)) % len(table.frame))}. Correct it."
        )
    return expected


def _reference_rates(
    source: object, keys: pd.DataFrame, strata: list[str], decimal: str | None, notes: list[str]
) -> np.ndarray:
    """Look each row up in a table with the strata, `rate` per person, and perhaps further keys."""
    table = read_table(source, [*strata, "rate"], notes)
    rate = table.require("rate", "reference_rates")
    columns = {
        name: table.require(name, "strata") if name in strata else table.find(name) for name in keys
    }
    shared = {name: column for name, column in columns.items() if column is not None}
    if not shared:
        raise InputError(
            f"{table.name} shares no column with the counts. Name the strata with strata= "
            "(--strata)."
        )
    numbers = Numbers(table, [rate], decimal)
    rates = numbers.amounts(rate)
    if (bad := np.isnan(rates) | (rates > 1)).any():
        raise numbers.fault(
            rate,
            int(np.argmax(bad)),
            "is not a rate per person. Divide a rate per 100,000 by 100,000.",
        )
    index = pd.MultiIndex.from_arrays(
        [[loose(label) for label in table.labels(column)] for column in shared.values()]
    )
    if index.has_duplicates:
        raise InputError(
            f"The stratum in {table.where(int(np.argmax(index.duplicated())))} has a rate "
            "already. Keep one."
        )
    found = index.get_indexer(
        pd.MultiIndex.from_arrays([keys[name].map(str).map(loose) for name in shared])
    )
    if (found < 0).any():
        row = keys[list(shared)].iloc[int(np.argmax(found < 0))]
        raise InputError(f"{table.name} has no rate for {_described(row)}. Add one.")
    return rates[found]
