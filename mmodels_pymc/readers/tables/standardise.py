"""Expected counts by indirect standardisation, and the overall rates that go with them."""

from dataclasses import dataclass, replace
from math import fsum

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import rates_by_age
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.data.rates import Counts, Strata, StratumRates
from mmodels_pymc.errors import InputError, listing, option, refusal, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.populations import Populations
from mmodels_pymc.readers.tables.rows import Column, CountRows
from mmodels_pymc.readers.tables.table import agrees, groups_of


@dataclass(frozen=True)
class ReferenceRates:
    """Each row's expected count at the rates of an outside standard, and that standard's kind."""

    expected: np.ndarray
    has_strata: bool
    is_common: bool  # Whether the outcomes share its rates.
    crude_rate: float | None  # If it has a population.


def strata_of(rows: CountRows, cells: np.ndarray) -> Strata:
    """The rows' counts with their `cells`, grouped by outcome and stratum: each has one rate."""
    counts = Counts(rows["lower"], rows["upper"], rows[rows.offsets[-1]], "trials" in rows.frame)
    return Strata(counts, cells, rows.groups("area", "time"))


def last_strata(rows: CountRows, expected: np.ndarray | None) -> StratumRates | None:
    """The last size of each area's strata, and their rates if each row's `expected` is given.

    An area that never had a stratum takes the rate of an area that had it.
    """
    if not (rows.summed and rows.offsets):
        return None
    stratum = groups_of(rows.frame, rows.summed)
    first = np.unique(stratum, return_index=True)[1]
    levels = tuple(map(tuple, rows.frame[rows.summed].iloc[first].astype(str).to_numpy().tolist()))
    size = rows[rows.offsets[-1]]
    keys = [key for key in ("area", rows.age, "outcome") if key]
    shape = (*(len(rows.labels(key)) for key in keys), len(levels))
    slot = np.ravel_multi_index([*(rows[key] for key in keys), stratum], shape)

    def last_rows(among: np.ndarray) -> np.ndarray:
        """The position of each area and stratum's latest row `among` some, or −1."""
        latest_first = np.flatnonzero(among)[np.argsort(-rows["time"][among])]
        slots, places = np.unique(slot[latest_first], return_index=True)
        found = np.full(shape, -1)
        found.flat[slots] = latest_first[places]
        return found[:, None]

    last = last_rows(~np.isnan(size))
    period = np.append(rows["time"], -1)[last]
    is_current = period == period.max(axis=-1, keepdims=True)
    sizes = np.where(is_current, np.append(size, np.nan)[last], np.nan)
    columns = tuple(key.name for key in rows.summed)
    if expected is None or "population" not in rows.frame:
        return StratumRates(columns, levels, sizes, None)
    last = last_rows((size > 0) & ~np.isnan(expected))
    last = np.where(last < 0, last.max(axis=0), last)
    rates = np.append(ratio(expected, size), np.nan)[last]
    return StratumRates(columns, levels, sizes, rates, last)


def internally(rows: CountRows, notes: list[str]) -> np.ndarray:
    """Each row's expected count E = n · Σy / Σn, with sums over its stratum and outcome."""
    strata = strata_of(rows, np.arange(len(rows.frame)))
    vague = (own[0] for own in strata.members if strata.counts[own].may_all_be_zero)
    if names := sorted(rows.describe(x, [*rows.strata, "outcome"]) or "the table" for x in vague):
        text = f"No count is known to be positive for {listing((f'({x})' for x in names), 3)}"
        notes.append(f"{text}, so the rate there is its posterior mean under Jeffreys' prior.")
    return strata.expected(np.ones(len(rows.frame), dtype=bool))


def expected_counts(rows: CountRows, notes: list[str]) -> np.ndarray:
    """Each row's expected count: its own, or one from its population, or from equal exposure."""
    if not rows.offsets:
        text = (
            "There is no population, so every area and period has equal exposure: a risk is a "
            "count over the mean count. Give populations with"
        )
        notes.append(remedy(text, population_table="population.csv"))
        return internally(rows.assign({"population": 1.0}), notes)
    if "expected" not in rows.frame:
        return internally(rows, notes)
    own = rows["expected"]
    if "population" in rows.frame and not np.allclose(own, internally(rows, []), 1e-3, 0, True):
        text = "The table has expected counts, so its population does not set the offset."
        notes.append(f"{text} To compute them from the population, drop their column.")
    return own


def externally(rows: CountRows, populations: Populations, geography: Geography) -> ReferenceRates:
    """Look up each row's reference `rate`, by its strata and perhaps its outcome and period.

    Over strata that only the population table has, it is the mean weighted by their populations.
    """
    if "expected" in rows.frame:
        text = "The table has expected counts, so reference_rates would not be used."
        raise InputError(f"{text} Leave one out.")
    reading, second = populations.reading, populations.second
    further = second.summed if second and "population" in second.offsets else []
    wanted = [*(key.name for key in rows.strata), *further, "rate"]
    table = reading.table_from(reading.reference_rates, wanted)
    further = [*filter(table.find, further)]
    parts = populations.in_strata(rows, further, geography) if further else rows
    strata = {key: table.require(key.name, "strata") for key in parts.strata}
    others = {key: table.find(rows.heading(key)) for key in ("outcome", "time")}
    keys: dict[Column, str] = {
        key: x for key, x in others.items() if x and x not in strata.values()
    }
    if not (keys := keys | strata):
        text = f"{table.name} shares no column with the counts. Name the strata with"
        raise refusal(text, strata=...)
    rates = Numbers(table, rate := table.require("rate", "reference_rates")).amounts()
    if (bad := np.isnan(rates) | (rates > 1)).any():
        problem = "is not a rate per person. Divide a rate per 100,000 by 100,000."
        raise table.fault(rate, int(np.argmax(bad)), problem)
    found = join.rows_for(parts.frame, table, keys, [rate], rows.calendar)
    if (found < 0).any():
        stratum = parts.describe(int(np.argmax(found < 0)), [*keys])
        raise InputError(f"{table.name} has no rate for {stratum}. Add one.")

    weights = np.nan_to_num(parts["population"]) if further else np.ones(len(found))
    each, shares = (x.reshape(len(rows.frame), -1) for x in (rates[found], weights))
    mean = ratio((each * shares).sum(axis=1), shares.sum(axis=1))
    expected = np.where(rows["population"] == 0, 0, rows["population"] * mean)
    if (impossible := (expected == 0) & (rows["lower"] > 0)).any():
        row = rows["row"][first := int(np.argmax(impossible))]
        place = rows.table.where(row) if row >= 0 else rows.describe(first)
        raise InputError(
            f"The reference rate is zero for the positive count in {place}. Correct it."
        )
    is_common, crude = agrees(rates[found], parts.groups("area", "outcome")), None
    if (people := table.find("population")) and is_common and reading.rates:
        sizes = Numbers(table, people, [rate]).amounts()[used := np.unique(found)]
        if np.isnan(sizes).any() or not sizes.any():
            raise InputError(f"{table.name} lacks a population. Fill in its column, or remove it.")
        crude = fsum(rates[used] * sizes) / fsum(sizes)
    return ReferenceRates(expected, bool(strata), is_common, crude)


def with_overall_rate(data: Grid, reference: ReferenceRates | None, notes: list[str]) -> Grid:
    """Fix the rate that counts as ordinary, for data whose cells differ in their expected rate.

    It is Σ expected / Σ population for each outcome. Outcomes with one standard share its rate.
    """
    people, used = data.population, data.in_likelihood & (data.expected >= 0)
    assert people is not None

    def rate(cells: np.ndarray) -> float:
        return fsum(data.expected[cells]) / fsum(people[cells]) if cells.any() else 0.0

    outcome, standardised = np.arange(len(data.outcomes)), not reference or reference.has_strata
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


def with_rates_by_age(data: Grid, notes: list[str]) -> Grid:
    """Fix the overall rate of each age group and outcome, which is positive and finite.

    With reference rates it is Σ expected / Σ population. Otherwise it is the rate of the group's
    own counts, and the expected counts are the population times that rate.
    """
    people = data.population
    assert people is not None

    def named(cells: np.ndarray) -> str:
        of = [f", outcome {outcome}" if data.has_outcome else "" for outcome in data.outcomes]
        return listing((f"(age {data.ages[a]}{of[j]})" for a, j in np.argwhere(cells)), 3)

    if data.has_reference_rates:
        known = (people > 0) & (data.expected >= 0)
        expected, size = (np.sum(x, axis=(0, 1), where=known) for x in (data.expected, people))
        if (expected == 0).any():
            raise InputError(
                f"reference_rates expects no cases for {named(expected == 0)}, so no rate can be "
                "compared with it. Give it a positive rate and a population, or leave it out."
            )
        return replace(data, overall_rate=tuple((expected / size).ravel().tolist()))
    rates, known = rates_by_age(data), data.in_likelihood
    empty = ~known.any(axis=(0, 1))
    if (vague := ~empty & ~(known & has_signal(data)).any(axis=(0, 1))).any():
        notes.append(
            f"No count is known to be positive for {named(vague)}, so the overall rate there "
            "is its posterior mean under Jeffreys' prior."
        )
    if empty.any():
        notes.append(
            f"There is no count for {named(empty)}, so the overall rate there is that of all ages."
        )
    return replace(data, expected=people * rates, overall_rate=tuple(rates.ravel().tolist()))
