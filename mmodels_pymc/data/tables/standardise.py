"""Expected counts by indirect standardisation."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.tables.numbers import Numbers
from mmodels_pymc.data.tables.rows import Amounts
from mmodels_pymc.data.tables.table import Table, read_table
from mmodels_pymc.errors import InputError


def internally(amounts: Amounts, stratum: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Each row's expected count, at the rate of all rows of its stratum and outcome."""
    counts, population = (amounts.lower + amounts.upper) / 2, amounts.population
    assert population is not None
    known = ~np.isnan(counts) & ~np.isnan(population)
    totals = pd.DataFrame(
        {"cases": np.where(known, counts, 0), "people": np.where(known, population, 0)}
    )
    sums = totals.groupby([stratum, outcome]).transform("sum")
    rates = (sums["cases"] / sums["people"]).mask((sums["people"] == 0) & (population == 0), 0)
    return population * rates.to_numpy()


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
        row = keys.iloc[int(np.argmax(found < 0))]
        raise InputError(
            f"{table.name} has no rate for {', '.join(f'{name} {row[name]}' for name in shared)}. "
            "Add one."
        )
    return rates[found]
