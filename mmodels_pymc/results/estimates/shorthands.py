"""The tables that `Fit` offers by name, each as a short call of the one mechanism."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of, long_table
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import positions
from mmodels_pymc.data.standards import Bands
from mmodels_pymc.errors import InputError, counted, unknown
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results import cautions as of_fit
from mmodels_pymc.results.estimates import catalogue, cautions, hotspots, ranks, tables
from mmodels_pymc.results.estimates.cells import (
    By,
    Rows,
    axes_of,
    eligible_cells,
    keys_of,
    select_positions,
)
from mmodels_pymc.results.estimates.comparisons import Contrast, Relative
from mmodels_pymc.results.estimates.measures import (
    AboveExpected,
    Count,
    Measure,
    Risk,
    Unrecorded,
    standard_of,
)
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity, Values, ages_in
from mmodels_pymc.results.estimates.references import Reference, usual
from mmodels_pymc.results.families import default_scale, likelihood, require_missed_cases
from mmodels_pymc.results.predictive import observed_columns, structural_zeros
from mmodels_pymc.results.summaries import moments, tails

_QUANTITIES: dict[str, type[Measure]] = {
    "risk": Risk,
    "cases": Count,
    "excess": AboveExpected,
    "unrecorded": Unrecorded,
}


class Answer(NamedTuple):
    """A table and the quantity behind it. Whatever makes one issues its cautions as warnings."""

    quantity: Quantity
    table: pd.DataFrame


def _cautioned(quantity: Quantity, table: pd.DataFrame, is_by_cell: bool = False) -> Answer:
    """Issue a quantity's cautions, which for the single cells are those of the fit's risks."""
    found = of_fit.cautions(quantity.fit, "risks") if is_by_cell else cautions.cautions(quantity)
    of_fit.tell(*found)
    return Answer(quantity, table)


def is_against_period(reference: object) -> bool:
    """Whether the argument `reference` is "period". Refuse anything but that and None."""
    if reference not in (None, "period"):
        raise unknown("reference", reference, ["period"])
    return reference is not None


def _define_p_exceed(table: pd.DataFrame, against: object) -> None:
    """Add to a table's definition what its `p_exceed` is the probability of exceeding."""
    table.attrs["definition"] = (
        f"{table.attrs['definition'][:-1]}; p_exceed is the probability that it exceeds {against}."
    )


def _reference_words(quantity: Quantity) -> str:
    """Words for a quantity's reference, such as "the overall rate of its age group"."""
    data = quantity.data
    whose = " of its age group" if data.ages and (data.rates or data.has_values) else ""
    return f"{quantity.measure.reference}{whose}"


def _as_integers(data: Grid, values: np.ndarray) -> np.ndarray:
    """Convert counts to integers, unless some are NaN. Values stay as they are."""
    return values if data.has_values or np.isnan(values).any() else values.astype(int)


def above_their_period(quantity: Quantity) -> np.ndarray:
    """For each row, the probability that it exceeds all areas pooled, at the same other keys."""
    if "area" not in quantity.by:  # The one area of a table without them is all areas together.
        return 0 * tables.summarise(quantity)[1]["mean"]
    return tables.summarise(Relative(quantity, "area", default_scale(quantity.fit)))[1]["p_exceed"]


def risks(
    fit: Result,
    interval: float = 0.95,
    threshold: float | None = None,
    recorded: bool = False,
    reference: str | None = None,
) -> pd.DataFrame:
    """Tabulate each cell's count, expected count and posterior risk.

    `p_exceed` is of `threshold`, of all areas in the same period if `reference` is "period", and
    otherwise of the usual risk.
    """
    data, by_period = fit.data, is_against_period(reference)
    if recorded:
        require_missed_cases(fit, "recorded=True")
    if by_period and threshold is not None:
        raise InputError("Give a threshold or a reference, not both.")
    if threshold is not None:
        least = -np.inf if likelihood(fit).is_additive else 0
        threshold = number(threshold, "threshold", above=least)
    quantity = tables.every_cell(fit, recorded)
    columns = observed_columns(data) | {"observed": _as_integers(data, data.observed)}
    columns |= tables.cell_risks(fit, interval, threshold, recorded)
    against = _reference_words(quantity) if threshold is None else f"{threshold:g}"
    if by_period:
        columns["p_exceed"] = above_their_period(quantity)
        against = "that of all areas together"
    if (chances := structural_zeros(fit)) is not None:
        columns["p_structural_zero"] = chances
    table = long_table(data, columns)
    table.attrs["definition"] = quantity.definition
    _define_p_exceed(table, against)
    return table


def aggregate(fit: Result, by: By, quantity: str, interval: float) -> Answer:
    """Tabulate the risk, the cases, the excess or the unrecorded cases, pooled by some keys."""
    if not isinstance(quantity, str) or quantity not in _QUANTITIES:
        raise unknown("quantity", quantity, _QUANTITIES)
    if quantity == "unrecorded":
        require_missed_cases(fit, "quantity='unrecorded'")
    if by is None:
        raise InputError("by must list axes or columns, such as ['time'], not None.")
    keys = keys_of(fit.data, by)
    reference = usual(fit, by_age="age" in keys and "area" in axes_of(fit.data, *keys))
    against = {"risk": reference, "excess": usual(fit)}.get(quantity)
    pooled = Pooled(_QUANTITIES[quantity](fit, reference=against), keys)
    rows, columns = tables.summarise(pooled, interval)
    table, own = tables.tabulated(pooled, rows, columns), []
    if quantity == "risk" and pooled.measure.standardised() and pooled.pools_ages:
        _define_p_exceed(
            table, f"what {reference} of each age group would give, so it allows for age"
        )
        own.append(_crude_beside_adjusted(pooled, rows, columns))
    elif quantity == "risk":
        _define_p_exceed(table, _reference_words(pooled))
    elif quantity == "excess":
        own += [_no_baseline(pooled), _structural_zeros(pooled, rows)]
    # The counts say nothing of the unrecorded cases but through the recorded ones.
    tested = Pooled(Count(fit), keys) if quantity == "unrecorded" else pooled
    of_fit.tell(*cautions.cautions(tested), *own)
    return Answer(pooled, table)


def overall_level(
    quantity: Quantity, by_age: bool, reference: Reference | None = None
) -> np.ndarray:
    """The risk of all cells pooled, at the reference rates: (J,), or `by_age` (A, J).

    It has the quantity's ages and any standard, and is the line that a figure compares with.
    """
    data, measure = quantity.data, quantity.measure
    rates = (reference or usual(quantity.fit)).centre
    rates = rates * measure.case_weights / np.mean(measure.exposure)
    if not data.ages or by_age:
        return rates
    chosen = ages_in(data, quantity.pooled.where)[:, None]
    cells = eligible_cells(quantity.fit) & measure.cells
    people = np.sum(data.offset, axis=(0, 1), where=cells & chosen)
    bands = measure.bands(chosen[:, 0]) or Bands.one(len(data.ages))
    in_band = bands.of_age == np.arange(len(bands.weights))[:, None]
    return bands.weights @ ratio(in_band @ (people * rates), in_band @ people)


def _crude_beside_adjusted(pooled: Pooled, rows: Rows, columns: tables.Columns) -> str:
    """A caution if a crude rate is high and its age-adjusted `p_exceed` low, or the reverse."""
    is_above = columns["median"] > overall_level(pooled, by_age=False)[rows.codes("outcome")]
    disagree = np.where(is_above, columns["p_exceed"] < 0.1, columns["p_exceed"] > 0.9)
    if not disagree.any():
        return ""
    n, name = int(disagree.argmax()), "mean" if pooled.data.has_values else "rate"
    return (
        f"The {name}s here are crude, and p_exceed allows for age. They part in "
        f"{counted(int(disagree.sum()), 'row')}: for {rows.name(n)} the {name} is "
        f"{'above' if is_above[n] else 'below'} the overall one, and p_exceed is "
        f"{columns['p_exceed'][n]:.2f}. For one quantity in each row, use estimate() with "
        "standard=, and then relative()."
    )


def _no_baseline(pooled: Pooled) -> str:
    """A caution if the cases above the expected count include cells that have no count."""
    empty = pooled.cells & ~pooled.data.in_likelihood
    if not empty.any():
        return ""
    return (
        f"This is the fit's cases above the expected count, and in "
        f"{counted(int(empty.sum()), 'cell')} with no count those cases are predicted. It is not "
        "the excess of real counts over a baseline. For that, keep the counts aside with "
        "data.hold_out, and use estimate('excess')."
    )


def _structural_zeros(pooled: Pooled, rows: Rows) -> str:
    """A caution on the excess of rows whose zeros are probably structural."""
    zeros = hotspots.is_structural_zero(pooled, rows)
    if not zeros.any():
        return ""
    return (
        f"The zeros are probably structural in {counted(int(zeros.sum()), 'row')}, first for "
        f"{rows.name(int(zeros.argmax()))}. The excess there is what such a place has on average, "
        "and not what this one had."
    )


def _risk(fit: Result, standard: object, reference: Reference | None = None) -> Risk:
    """The measure "risk", directly standardised for age if the argument `standard` is given."""
    return Risk(fit, None if standard is None else standard_of(fit, standard), reference=reference)


def change(
    fit: Result, start: object, end: object, by: By | None, interval: float, standard: object
) -> Answer:
    """Tabulate the risk in the period `end` over that in `start`, in the cells that have both.

    Under the identity link it is their difference.
    """
    data, periods = fit.data, positions([start, end], fit.data.periods, "period")
    if periods[0] == periods[1]:
        raise InputError(f"A change needs two different periods, and both are {start!r}.")
    ends = eligible_cells(fit)[:, periods]
    paired = ends.all(axis=1, keepdims=True)
    words = "in only the cells that both periods have" if (ends & ~paired).any() else ""
    pooled = Pooled(_risk(fit, standard), keys_of(data, by, "area"), (), paired, words)
    first, last = (pooled.rows(pooled.by).of_cell[:, [t]] for t in periods)
    if (first != last)[paired].any():
        raise InputError(f"by={by!r} differs between the two periods, so it cannot be kept.")
    earlier, later = (select_positions(data, "time", [t]) for t in periods)
    quantity = Contrast(pooled, "time", default_scale(fit), later, earlier)
    return _cautioned(quantity, tables.table(quantity, interval))


def standardised(fit: Result, standard: object, by: By | None, interval: float) -> Answer:
    """Tabulate directly age-standardised rates, with `p_exceed` against the overall one."""
    measure = Risk(fit, standard_of(fit, standard), reference=usual(fit))
    pooled = Pooled(measure, keys_of(fit.data, by, "area", "time"))
    table = tables.table(pooled, interval)
    _define_p_exceed(table, f"{measure.reference}, standardised alike")
    return _cautioned(pooled, table)


def _by_cell(fit: Result, standard: object) -> Pooled:
    """The risk of each cell, or with a standard the standardised rate of each area and period."""
    axes = coords_of(fit.data) if standard is None else ("area", "time")
    return Pooled(_risk(fit, standard, usual(fit, by_age=True)), keys_of(fit.data, None, *axes))


def ranked(fit: Result, top: int, interval: float, standard: object) -> Answer:
    """Tabulate the areas' ranks by risk in each period, with the chance of the `top` places."""
    pooled = _by_cell(fit, standard)
    return _cautioned(pooled, ranks.table(pooled, top, interval), is_by_cell=standard is None)


def hot(
    fit: Result, fdr: float, joint: bool, interval: float, standard: object, reference: str | None
) -> Answer:
    """Tabulate the cells whose risk is surely high, at the false discovery rate `fdr`.

    With `joint`, a place must be high in every outcome at once. `reference="period"` compares with
    all areas in the same period, and not with the usual risk.
    """
    fdr, pooled = number(fdr, "fdr", above=0, below=1), _by_cell(fit, standard)
    tails(interval)
    judged: Quantity = pooled
    against = _reference_words(pooled) if standard is None else f"{pooled.measure.reference}"
    if is_against_period(reference):
        judged, against = catalogue.relative(pooled, "area", None), "that of all areas together"
    if joint:
        table = _least_over_outcomes(judged, interval)
        verb = "less" if likelihood(fit).is_additive else "divided by"
        table.attrs["definition"] = (
            f"The least among the outcomes, each {verb} {against}, of "
            f"{pooled.definition[0].lower()}{pooled.definition[1:]}"
        )
    else:
        rows, columns = tables.summarise(pooled, interval)
        if judged is not pooled:
            columns["p_exceed"] = tables.summarise(judged)[1]["p_exceed"]
        totals = pooled if fit.data.has_values else Pooled(Count(fit), pooled.by)
        columns["observed"] = tables.raw(totals)
        table = tables.tabulated(pooled, rows, columns)[hotspots.can_be_listed(pooled, rows)]
        _define_p_exceed(table, against)
    table = hotspots.listed(pooled.measure, table, fdr)
    if not joint:
        table = table.assign(observed=_as_integers(fit.data, table["observed"].to_numpy()))
    return _cautioned(pooled, table, is_by_cell=standard is None)


def _least_over_outcomes(quantity: Quantity, interval: float) -> pd.DataFrame:
    """Tabulate minⱼ (Qⱼ / thresholdⱼ) over the outcomes j, with `p_exceed` of 1.

    Under the identity link it is minⱼ (Qⱼ − thresholdⱼ), with `p_exceed` of 0.
    """
    plan, n_outcomes = tables.planned(quantity), len(quantity.data.outcomes)
    place = plan.rows.at_first(quantity.pooled.rows(quantity.by[:-1]).of_cell)
    is_open = hotspots.can_be_listed(quantity, plan.rows)
    is_whole = np.bincount(place, plan.present & is_open) == n_outcomes
    compare, neutral = (np.subtract, 0) if likelihood(quantity.fit).is_additive else (np.divide, 1)

    def least(rows: np.ndarray, values: Values) -> tables.Columns:
        assert values.threshold is not None
        kept, margins = is_whole[place[rows]], compare(values.samples, values.threshold)
        lowest = margins[kept].reshape(-1, n_outcomes, margins.shape[1]).min(axis=1)
        return moments(lowest, interval, neutral) | {"row": rows[kept][::n_outcomes]}

    return plan.rows.keys().drop(columns="outcome", errors="ignore").assign(**plan.columns(least))
