"""The tables that `Fit` offers by name, each as a short call of the one mechanism."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of, long_table
from mmodels_pymc.data.labels import positions
from mmodels_pymc.errors import InputError, counted, unknown
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results import cautions as of_fit
from mmodels_pymc.results.estimates import catalogue, cautions, hotspots, ranks, tables
from mmodels_pymc.results.estimates.cell_risks import cell_risks, every_cell
from mmodels_pymc.results.estimates.cells import (
    By,
    Rows,
    axes_of,
    keys_of,
    select_positions,
    that_count,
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
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity, Values, ages_in, evaluate
from mmodels_pymc.results.estimates.references import Reference, usual
from mmodels_pymc.results.families import require_missed_cases
from mmodels_pymc.results.predictive import structural_zeros
from mmodels_pymc.results.summaries import joined, tails

QUANTITIES = ("risk", "cases", "excess", "unrecorded")


@dataclass(frozen=True)
class Answer:
    """A table, the quantity behind it, and the cautions that go with it."""

    quantity: Quantity
    table: pd.DataFrame
    cautions: list[str] = field(default_factory=list)

    def told(self) -> pd.DataFrame:
        """The table, once its cautions have been issued as warnings."""
        of_fit.tell(*self.cautions)
        return self.table


def is_against_period(reference: object) -> bool:
    """Read the argument `reference` of a table or a figure."""
    if reference not in (None, "period"):
        raise unknown("reference", reference, ["period"])
    return reference is not None


def _with_chance(table: pd.DataFrame, against: object) -> None:
    table.attrs["definition"] = (
        f"{table.attrs['definition'][:-1]}; p_exceed is the probability that it exceeds {against}."
    )


def _of_its_group(quantity: Quantity) -> str:
    whose = " of its age group" if quantity.data.ages and quantity.data.rates else ""
    return f"{quantity.pooled.measure.reference}{whose}"


def _counts(values: np.ndarray) -> np.ndarray:
    return values if np.isnan(values).any() else values.astype(int)


def above_their_period(quantity: Quantity) -> np.ndarray:
    """Each row's chance of exceeding all areas together, at the same other keys."""
    if "area" not in quantity.by:  # The one area of a table without them is all areas together.
        return 0 * tables.summarise(quantity)[1]["mean"]
    return tables.summarise(Relative(quantity, "area", "ratio"))[1]["p_exceed"]


def risks(
    fit: Result,
    interval: float = 0.95,
    threshold: float | None = None,
    recorded: bool = False,
    reference: str | None = None,
) -> pd.DataFrame:
    """See `Fit.risks`."""
    data, by_period = fit.data, is_against_period(reference)
    if recorded:
        require_missed_cases(fit, "recorded=True")
    if by_period and threshold is not None:
        raise InputError("Give a threshold or a reference, not both.")
    if threshold is not None:
        threshold = number(threshold, "threshold", above=0)
    quantity = every_cell(fit, recorded)
    columns = {"observed": _counts(data.observed), "expected": data.expected}
    columns |= cell_risks(fit, interval, threshold, recorded)
    against = _of_its_group(quantity) if threshold is None else f"{threshold:g}"
    if by_period:
        columns["p_exceed"] = above_their_period(quantity)
        against = "that of all areas together"
    if (chances := structural_zeros(fit)) is not None:
        columns["p_structural_zero"] = chances
    table = long_table(data, columns)
    table.attrs["definition"] = quantity.definition
    _with_chance(table, against)
    return table


def aggregate(fit: Result, by: By, quantity: str, interval: float) -> Answer:
    """See `Fit.aggregate`."""
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise unknown("quantity", quantity, QUANTITIES)
    if quantity == "unrecorded":
        require_missed_cases(fit, "quantity='unrecorded'")
    if by is None:
        raise InputError("by must list axes or columns, such as ['time'], not None.")
    keys = keys_of(fit.data, by)
    by_place = any("area" in axes_of(fit.data, key) for key in keys)
    reference = usual(fit, by_age="age" in keys and by_place)
    measures: dict[str, Measure] = {
        "risk": Risk(fit, reference=reference),
        "cases": Count(fit),
        "excess": AboveExpected(fit, reference=usual(fit)),
        "unrecorded": Unrecorded(fit),
    }
    pooled = Pooled(measures[quantity], keys)
    rows, columns = tables.summarise(pooled, interval)
    table, own = tables.tabulated(pooled, rows, columns), []
    if quantity == "risk" and pooled.measure.standardised() and pooled.pools_ages:
        _with_chance(table, f"what {reference} of each age group would give, so it allows for age")
        own.append(_crude_beside_adjusted(pooled, rows, columns))
    elif quantity == "risk":
        _with_chance(table, _of_its_group(pooled))
    elif quantity == "excess":
        own += [_no_baseline(pooled), _structural_zeros(pooled, rows)]
    # The counts say nothing of the unrecorded cases but through the recorded ones.
    tested = pooled.of(Count(fit)) if quantity == "unrecorded" else pooled
    return Answer(pooled, table, [*cautions.cautions(tested), *filter(None, own)])


def overall_level(
    quantity: Quantity, by_age: bool, reference: Reference | None = None
) -> np.ndarray:
    """A measure's value for all cells at the usual rates, by outcome and perhaps age."""
    data, measure = quantity.data, quantity.pooled.measure
    rates = (reference or usual(quantity.fit)).centre
    if not data.ages or by_age:
        return rates
    chosen = ages_in(data, quantity.pooled.where)[:, None]
    people = np.sum(data.offset, axis=(0, 1), where=that_count(quantity.fit) & chosen)
    bands = measure.bands(chosen[:, 0])
    if bands is None:
        return ratio((people * rates).sum(axis=0), people.sum(axis=0))
    in_band = bands.of_age == np.arange(len(bands.weights))[:, None]
    return bands.weights @ ratio(in_band @ (people * rates), in_band @ people)


def _crude_beside_adjusted(pooled: Pooled, rows: Rows, columns: tables.Columns) -> str:
    is_above = columns["median"] > overall_level(pooled, by_age=False)[rows.codes("outcome")]
    parts = np.where(is_above, columns["p_exceed"] < 0.1, columns["p_exceed"] > 0.9)
    if not parts.any():
        return ""
    n = int(parts.argmax())
    return (
        f"The rates here are crude, and p_exceed allows for age. They part in "
        f"{counted(int(parts.sum()), 'row')}: for {rows.name(n)} the rate is "
        f"{'above' if is_above[n] else 'below'} the overall one, and p_exceed is "
        f"{columns['p_exceed'][n]:.2f}. For one quantity in each row, use estimate() with "
        "standard=, and then relative()."
    )


def _no_baseline(pooled: Pooled) -> str:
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
    zeros = hotspots.is_structural_zero(pooled, rows)
    if not zeros.any():
        return ""
    return (
        f"The zeros are probably structural in {counted(int(zeros.sum()), 'row')}, first for "
        f"{rows.name(int(zeros.argmax()))}. The excess there is what such a place has on average, "
        "and not what this one had."
    )


def change(
    fit: Result, start: object, end: object, by: By | None, interval: float, standard: object
) -> Answer:
    """See `Fit.change`."""
    data, periods = fit.data, positions([start, end], fit.data.periods, "period")
    if periods[0] == periods[1]:
        raise InputError(f"A change needs two different periods, and both are {start!r}.")
    paired = that_count(fit)[:, periods].all(axis=1, keepdims=True)
    pooled = Pooled(catalogue.risk(fit, standard), keys_of(data, by, "area"), among=paired)
    first, last = (pooled.rows(pooled.by).of_cell[:, [t]] for t in periods)
    if (first != last)[paired].any():
        raise InputError(f"by={by!r} differs between the two periods, so it cannot be kept.")
    earlier, later = (select_positions(data, "time", [t]) for t in periods)
    quantity = Contrast(pooled, "time", "ratio", later, earlier)
    return Answer(quantity, tables.table(quantity, interval), cautions.cautions(quantity))


def standardised(fit: Result, standard: object, by: By | None, interval: float) -> Answer:
    """See `Fit.standardised`."""
    measure = Risk(fit, standard_of(fit, standard), reference=usual(fit))
    pooled = Pooled(measure, keys_of(fit.data, by, "area", "time"))
    table = tables.table(pooled, interval)
    _with_chance(table, f"{measure.reference}, standardised alike")
    return Answer(pooled, table, cautions.cautions(pooled))


def _by_cell(fit: Result, standard: object) -> Pooled:
    """The risk of each cell that counts, or with a standard of each area and period."""
    if standard is None:
        keys = keys_of(fit.data, None, *coords_of(fit.data))
        return Pooled(Risk(fit, reference=usual(fit, by_age=True)), keys)
    measure = Risk(fit, standard_of(fit, standard), reference=usual(fit, by_age=True))
    return Pooled(measure, keys_of(fit.data, None, "area", "time"))


def _cautions_by_cell(pooled: Pooled, standard: object) -> list[str]:
    """The fit's own checks are of the single cells."""
    return of_fit.cautions(pooled.fit, "risks") if standard is None else cautions.cautions(pooled)


def ranked(fit: Result, top: int, interval: float, standard: object) -> Answer:
    """See `Fit.ranks`."""
    pooled = _by_cell(fit, standard)
    return Answer(pooled, ranks.table(pooled, top, interval), _cautions_by_cell(pooled, standard))


def hot(
    fit: Result, fdr: float, joint: bool, interval: float, standard: object, reference: str | None
) -> Answer:
    """See `Fit.hotspots`."""
    fdr, pooled = hotspots.false_discovery_rate(fdr), _by_cell(fit, standard)
    tails(interval)
    judged: Quantity = pooled
    against = _of_its_group(pooled) if standard is None else f"{pooled.measure.reference}"
    if is_against_period(reference):
        judged, against = catalogue.relative(pooled, "area", "ratio"), "that of all areas together"
    if joint:
        table = _in_every_outcome(judged, interval)
        table.attrs["definition"] = (
            f"The least among the outcomes, each divided by {against}, of "
            f"{pooled.definition[0].lower()}{pooled.definition[1:]}"
        )
    else:
        rows, columns = tables.summarise(pooled, interval)
        if judged is not pooled:
            columns["p_exceed"] = tables.summarise(judged)[1]["p_exceed"]
        columns["observed"] = tables.raw(pooled.of(Count(fit)))
        table = tables.tabulated(pooled, rows, columns)[hotspots.can_be_listed(pooled, rows)]
        _with_chance(table, against)
    table = hotspots.listed(table, fdr)
    if not joint:
        table = table.assign(observed=_counts(table["observed"].to_numpy()))
    return Answer(pooled, table, _cautions_by_cell(pooled, standard))


def _in_every_outcome(quantity: Quantity, interval: float) -> pd.DataFrame:
    """The least over the outcomes of a quantity, each over its threshold."""
    (adder, plan), n_outcomes = tables.planned(quantity), len(quantity.data.outcomes)
    places = quantity.pooled.rows(quantity.by[:-1])
    place, is_open = plan.rows.at_first(places.of_cell), hotspots.can_be_listed(quantity, plan.rows)
    is_whole = np.bincount(place, plan.present & is_open) == n_outcomes

    def least(rows: np.ndarray, values: Values) -> tables.Columns:
        kept, ratios = is_whole[place[rows]], values.samples / values.threshold
        lowest = ratios[kept].reshape(-1, n_outcomes, ratios.shape[1]).min(axis=1)
        found = tables.summaries_of(Values(lowest, 1), interval)
        return found | {"row": place[rows[kept]][::n_outcomes]}

    found = pd.DataFrame(joined(evaluate(adder, plan, least))).set_index("row")
    return pd.concat([places.keys().loc[found.index], found], axis=1)
