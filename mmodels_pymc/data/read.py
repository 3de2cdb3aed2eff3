"""From a user's table and map to `Data`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data import plausibility
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.files import check_cells
from mmodels_pymc.data.labels import Label, one_spelling
from mmodels_pymc.data.maps.reader import MapReader
from mmodels_pymc.data.tables import standardise
from mmodels_pymc.data.tables.grid import Grid, read_covariate_columns
from mmodels_pymc.data.tables.numbers import Numbers
from mmodels_pymc.data.tables.periods import read_periods
from mmodels_pymc.data.tables.rows import Amounts, Roles, as_names, refuse_duplicates
from mmodels_pymc.data.tables.table import Table, read_table
from mmodels_pymc.errors import InputError, counted, listing

type Names = str | Sequence[str] | None


def read_data(
    counts: Any,
    map: Any = None,
    *,
    area: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
    observed: Names = None,
    expected: Names = None,
    population: Names = None,
    rates: bool = False,
    strata: Names = None,
    reference_rates: Any = None,
    suppressed: Any = None,
    period_order: Sequence[Any] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    map_id: str | None = None,
    map_layer: str | None = None,
    map_order: Any = None,
    contiguity: str = "queen",
    tolerance: float = 0,
    symmetrise: bool = False,
    link_islands: bool = False,
    drop_empty_areas: bool = False,
    trials: Names = None,
) -> Data:
    """Read counts and a map, match them by label, and check both.

    Parameters
    ----------
    counts : path or DataFrame
        CSV or TSV (also gzipped), Excel, Parquet or Stata. A DataFrame is not modified.
    map : path, GeoDataFrame, libpysal graph or dict, optional
        Polygons, or neighbours: GAL, GWT, INLA, WinBUGS, a CSV of pairs, or a list for each area
        in a CSV, a JSON file or a dict.
    area, time, outcome, observed, expected, population : str, optional
        Column names. Each defaults to the column of that same name, in any letter case. For a
        table with one count column per outcome, give `observed` as a list.
    rates : bool
        Report rates per person. With `strata` they are indirectly standardised.
    strata : list of str, optional
        Columns such as age and sex, over which expected counts are standardised and summed.
    reference_rates : path or DataFrame, optional
        The strata with their `rate` per person, in place of the data's own rates.
    suppressed : str or dict, optional
        The range that a bare marker such as "*" stands for: "1-9", or "missing". A dict gives
        one for each marker.
    period_order : list, optional
        The periods in order, if their labels do not tell.
    day_first, decimal, encoding, sheet : optional
        These settle a file that could be read in two ways.
    map_id, map_layer : str, optional
        The map's column of labels, and its layer.
    map_order : list or path, optional
        The areas in the order that a neighbour file numbers them.
    contiguity : {"queen", "rook"}
    tolerance : float
        The widest gap between neighbouring polygons, in the map's units.
    symmetrise, link_islands, drop_empty_areas : bool
        Make one-way links mutual; link each island to its nearest area; drop areas with no rows.
    trials : str, optional
        The column of binomial denominators, in place of expected counts and a population.

    Returns
    -------
    Data
        Its `notes` say what was assumed or mended.

    Raises
    ------
    InputError
    """
    for name, switch in {
        "rates": rates,
        "symmetrise": symmetrise,
        "link_islands": link_islands,
        "drop_empty_areas": drop_empty_areas,
        "day_first": False if day_first is None else day_first,
    }.items():
        if not isinstance(switch, bool):
            raise InputError(f"{name} must be true or false, not {switch!r}.")
    notes: list[str] = []
    given = {
        "area": area,
        "time": time,
        "outcome": outcome,
        "observed": observed,
        "expected": expected,
        "population": population,
        "strata": strata,
        "trials": trials,
    }
    names = {role: as_names(value) for role, value in given.items()}
    wanted = [
        part.strip()
        for role, own in names.items()
        for name in own or [role] * (role != "trials")
        for part in (name, *name.split(","))
    ]
    map_reader = MapReader(
        source=map,
        map_id=map_id,
        layer=map_layer,
        order=map_order,
        contiguity=contiguity,
        tolerance=tolerance,
        symmetrise=symmetrise,
        link_islands=link_islands,
        drop_empty_areas=drop_empty_areas,
    )
    table = read_table(
        counts, wanted, notes, encoding=encoding, sheet=sheet, labels=map_reader.texts
    )
    roles = Roles.find(table, names)
    if roles.trials and reference_rates is not None:
        raise InputError("With trials, reference_rates would not be used. Leave one out.")
    numbers = Numbers(table, roles.numeric, decimal)
    amounts = Amounts.read(numbers, roles, suppressed, rates)

    geography = map_reader.join(table.labels(roles.area), notes)
    periods, period_rows = _periods(table, roles, period_order, day_first, notes)
    outcomes, outcome_rows = _outcomes(table, roles, notes)
    shape = len(geography.areas), len(periods), len(outcomes)
    check_cells(
        shape[0] * shape[1] * shape[2], "{:,} areas, {:,} periods and {:,} outcomes".format(*shape)
    )
    copies = len(roles.observed)
    cells = np.ravel_multi_index(
        (np.tile(geography.rows, copies), np.tile(period_rows, copies), outcome_rows), shape
    )
    keys = pd.DataFrame(
        {
            name: np.tile(one_spelling(table.labels(name), "strata", notes), copies)
            for name in roles.strata
        }
    )
    stratum = (
        keys.groupby(roles.strata).ngroup().to_numpy()
        if roles.strata
        else np.zeros(len(cells), dtype=int)
    )
    refuse_duplicates(table, roles, (cells * (stratum.max() + 1) + stratum)[: len(table.frame)])

    has_outcome = roles.outcome is not None or copies > 1
    groups = keys.reindex(range(len(cells)))
    if has_outcome:
        heading = roles.outcome or "counts of"
        groups = groups.assign(
            **{heading: pd.Categorical.from_codes(outcome_rows, pd.Index(outcomes))}
        )
    expected_rows = amounts.expected
    if reference_rates is not None:
        axes = {
            roles.outcome or "outcome": np.array(outcomes, dtype=object)[outcome_rows],
            roles.time or "time": np.array(periods, dtype=object)[np.tile(period_rows, copies)],
        }
        keys = keys.assign(**{name: x for name, x in axes.items() if name not in roles.strata})
        expected_rows = standardise.externally(
            amounts, table, reference_rates, keys, roles.strata, decimal, notes
        )
    elif expected_rows is None:
        expected_rows = standardise.internally(amounts, groups, notes)
    else:
        notes += standardise.unused_offset(amounts, groups)

    grid = Grid(cells, shape, stratum)
    covariates, unusable = read_covariate_columns(numbers, roles, grid, notes)
    data = Data(
        geography.areas,
        periods,
        outcomes,
        grid.total(amounts.lower),
        grid.total(amounts.upper),
        grid.total(expected_rows),
        grid.has_row,
        geography.neighbours,
        population=None if amounts.population is None else grid.total(amounts.population),
        covariates=covariates,
        unusable=unusable,
        geometry=geography.geometry,
        has_time=roles.time is not None,
        has_outcome=has_outcome,
        rates=rates or amounts.has_trials,
        has_trials=amounts.has_trials,
    )
    standardised = bool(roles.strata) or amounts.expected is not None
    if rates and (standardised or reference_rates is not None):
        data = standardise.with_overall_rate(data, standardised, notes)
    idle = {
        f"The column {listing(roles.expected)} is not used: rates come from the "
        "population.": roles.expected and amounts.expected is None,
        "suppressed is not used: no count is a marker that it covers. An empty count is missing, "
        "and one such as <5 has its own range.": suppressed is not None
        and not any(_has_marker(numbers, column, suppressed) for column in roles.observed),
        "day_first is not used: the table has no column of periods.": day_first is not None
        and roles.time is None,
    }
    notes += [note for note, applies in idle.items() if applies]
    notes += _notes_on_counts(data)
    notes += plausibility.absent_rows(data, grid.lacking(), amounts.lower, amounts.upper)
    return replace(data, notes=(*notes, *plausibility.doubts(data)))


def _has_marker(numbers: Numbers, column: str, suppressed: object) -> bool:
    """Whether `suppressed` changes how a column of counts is read."""
    try:
        plain = numbers.counts(column, None)
    except InputError:
        return True
    return not np.array_equal(plain, numbers.counts(column, suppressed), equal_nan=True)


def _periods(
    table: Table, roles: Roles, order: Any, day_first: bool | None, notes: list[str]
) -> tuple[tuple[Label, ...], np.ndarray]:
    if roles.time is None:
        if order is not None:
            raise InputError("period_order needs a column of periods. Name it with time= (--time).")
        return ("all",), np.zeros(len(table.frame), dtype=int)
    column = table.frame[roles.time]
    if order is None and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        order = list(column.cat.categories)
    return read_periods(
        table.labels(roles.time),
        order.split(",") if isinstance(order, str) else order,
        day_first,
        notes,
    )


def _outcomes(table: Table, roles: Roles, notes: list[str]) -> tuple[tuple[Label, ...], np.ndarray]:
    """The outcomes as the table first lists them; or in order, if they are numbers."""
    if roles.outcome is None:
        names = tuple(roles.observed) if len(roles.observed) > 1 else ("all",)
        return names, np.repeat(np.arange(len(names)), len(table.frame))
    labels = one_spelling(table.labels(roles.outcome), "outcomes", notes)
    are_numbers = all(
        label.isdecimal() and len(label) < 16 and str(int(label)) == label for label in set(labels)
    )
    rows, outcomes = pd.factorize(labels.astype(int) if are_numbers else labels, sort=are_numbers)
    return tuple(outcomes.tolist()), rows


def _notes_on_counts(data: Data) -> list[str]:
    for outcome, informed in zip(data.outcomes, data.in_likelihood.any(axis=(0, 1)), strict=True):
        if not informed:
            subject = f"The outcome {outcome!r}" if data.has_outcome else "The table"
            raise InputError(
                f"{subject} has no count with a positive expected count, or no cases at all. "
                "Leave it out, or correct it."
            )
    missing = np.isnan(data.lower)
    cases = {
        "with no count will be predicted, and left out of the criteria": missing,
        "with a suppressed count will enter the likelihood as a range": (data.lower < data.upper)
        & data.in_likelihood,
        "with nothing observed and nothing expected will stay out of the likelihood": ~missing
        & ~data.in_likelihood,
    }
    return [
        f"{counted(int(cells.sum()), 'cell')} {fate}."
        for fate, cells in cases.items()
        if cells.any()
    ]
