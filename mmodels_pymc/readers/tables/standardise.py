"""Expected counts by indirect standardisation."""

from dataclasses import dataclass, replace
from math import fsum

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.censored import Counts, Strata
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, listing, option, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.formats import read_table
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.populations import Populations
from mmodels_pymc.readers.tables.rows import Rows, agrees


@dataclass(frozen=True)
class Reference:
    """Each row's expected count at outside rates, and what is known of the standard."""

    expected: np.ndarray
    has_strata: bool
    is_common: bool  # Whether the outcomes share its rates.
    crude_rate: float | None  # If it has a population.


def strata_of(rows: Rows, cells: np.ndarray) -> Strata:
    """The rows, with the groups that `internally` gives one rate."""
    counts = Counts(rows["lower"], rows["upper"], rows[rows.offsets[-1]], "trials" in rows.frame)
    return Strata(counts, cells, rows.groups("area", "time"))


def internally(rows: Rows, notes: list[str]) -> np.ndarray:
    """Each row's expected count, at the rate of all rows of its stratum and outcome."""
    strata = strata_of(rows, np.arange(len(rows.frame)))
    keys = [*rows.strata, *["outcome"] * (rows.roles.outcome is not None)]
    groups = rows.frame[keys].set_axis([rows.heading(key) for key in keys], axis=1)
    vague = [
        _described(groups.iloc[own[0]]) or "the table"
        for own in strata.members
        if strata.counts[own].may_all_be_zero
    ]
    if vague:
        notes.append(
            f"No count is known to be positive for {listing((f'({x})' for x in sorted(vague)), 3)}"
            ", so the rate there is its posterior mean under Jeffreys' prior."
        )
    return strata.expected(np.ones(len(groups), dtype=bool))


def _described(row: pd.Series) -> str:
    return ", ".join(f"{name} {value}" for name, value in row.items())


def unused_offset(rows: Rows) -> list[str]:
    """A note if the population would give other expected counts than those of the table."""
    if "population" not in rows.frame:
        return []
    if np.allclose(rows["expected"], internally(rows, []), 1e-3, 0, equal_nan=True):
        return []
    return [
        "The table has expected counts, so its population does not set the offset. To compute "
        "them from the population, drop their column."
    ]


def with_overall_rate(
    data: Grid, standardised: bool, notes: list[str], reference: Reference | None = None
) -> Grid:
    """Fix the rate that counts as ordinary, for data whose cells differ in their expected rate.

    It is Σ expected / Σ population for each outcome. Outcomes with one standard share its rate.
    """
    people, used = data.population, data.in_likelihood & (data.expected >= 0)
    assert people is not None

    def rate(cells: np.ndarray) -> float:
        return fsum(data.expected[cells]) / fsum(people[cells]) if cells.any() else 0.0

    outcome = np.arange(len(data.outcomes))
    overall = [rate(used & (outcome == j)) for j in outcome]
    text = "Rates are indirectly standardised: each is a relative risk times"
    if standardised and reference and reference.is_common:
        overall = [reference.crude_rate or rate(used)] * len(outcome)
        whose = "the standard's crude rate" if reference.crude_rate else "the overall expected rate"
        notes.append(f"{text} {whose}, {overall[0]:.4g} per person.")
    elif standardised:
        notes.append(f"{text} the overall rate.")
        if (np.fmin.reduce(people, axis=-1) < np.fmax.reduce(people, axis=-1)).any():
            notes.append(
                "The outcomes have different populations, and each is its own standard, so their "
                "levels are crude and cannot be compared. To compare them, give rates that are "
                f"common to all with {option(reference_rates=...)}; or keep the ages with "
                f"{option(age=...)}, and give a standard to the fit's estimates."
            )
    return replace(data, overall_rate=tuple(overall), standardised=standardised)


def externally(
    rows: Rows, populations: Populations, geography: Geography, notes: list[str]
) -> Reference:
    """Look up each row's `rate` per person, by its strata and perhaps its outcome and period.

    Over strata that only the population table has, it is the mean weighted by their populations.
    """
    if "expected" in rows.frame:
        raise InputError(
            "The table has expected counts, so reference_rates would not be used. Leave one out."
        )
    options, second = populations.options, populations.second
    further = second.summed if second and "population" in second.offsets else []
    wanted = [*map(rows.heading, rows.strata), *further, "rate"]
    table = read_table(options.reference_rates, wanted, notes, encoding=options.encoding)
    further = [name for name in further if table.find(name)]
    parts = populations.in_strata(rows, further, geography) if further else rows
    strata = {key: table.require(parts.heading(key), "strata") for key in parts.strata}
    others = {key: table.find(rows.heading(key)) for key in ("outcome", "time")}
    keys = {key: x for key, x in others.items() if x and x not in strata.values()} | strata
    if not keys:
        text = f"{table.name} shares no column with the counts. Name the strata with"
        raise InputError(remedy(text, strata=...))
    rate, people = table.require("rate", "reference_rates"), table.find("population")
    numbers = Numbers(table, [rate], options.decimal)
    rates = numbers.amounts(rate)
    if (bad := np.isnan(rates) | (rates > 1)).any():
        problem = "is not a rate per person. Divide a rate per 100,000 by 100,000."
        raise numbers.fault(rate, int(np.argmax(bad)), problem)
    cells = {key: parts.frame[key].array for key in keys}
    found = join.rows_for(cells, table, keys, [rate], rows.calendar)
    if (found < 0).any():
        row = parts.frame[list(keys)].iloc[int(np.argmax(found < 0))].rename(parts.heading)
        raise InputError(f"{table.name} has no rate for {_described(row)}. Add one.")

    each = rates[found].reshape(len(rows.frame), -1)
    shares = (
        np.nan_to_num(parts["population"]).reshape(each.shape) if further else np.ones(each.shape)
    )
    mean = ratio((each * shares).sum(axis=1), shares.sum(axis=1))
    expected = np.where(rows["population"] == 0, 0, rows["population"] * mean)
    if (impossible := (expected == 0) & (rows["lower"] > 0)).any():
        row = rows["row"][first := int(np.argmax(impossible))]
        raise InputError(
            "The reference rate is zero for the positive count in "
            f"{rows.table.where(row) if row >= 0 else rows.describe(first)}. Correct it."
        )
    is_common, crude = agrees(rates[found], parts.groups("area", "outcome")), None
    if people and is_common and options.rates:
        sizes = numbers.amounts(people)[used := np.unique(found)]
        if np.isnan(sizes).any() or not sizes.any():
            raise InputError(f"{table.name} lacks a population. Fill in its column, or remove it.")
        crude = fsum(rates[used] * sizes) / fsum(sizes)
    return Reference(expected, bool(strata), is_common, crude)
