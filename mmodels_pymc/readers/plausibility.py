"""Notes on counts that can be fitted, but that look like a mistake."""

from collections.abc import Iterator

import numpy as np

from mmodels_pymc.data.axes import cell_name, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.rates import Counts
from mmodels_pymc.errors import counted, option, remedy

# Real maps have risks of ten times the usual one, and large places that record nothing.
_TIMES_ABOVE, _TIMES_BELOW = 25, 200
_ALL_BUT_IMPOSSIBLE = 1e-9
_MOST_WITHHELD = 20  # Agencies withhold counts up to about this.


def inexact_cells(data: Grid) -> list[str]:
    """A note for each kind of cell that does not enter the likelihood as an exact count."""
    missing, used = np.isnan(data.lower), data.in_likelihood
    idle, censored = ~missing & ~used & data.has_row, (data.lower < data.upper) & used
    kinds = {
        "with no count will be predicted, and left out of the criteria": missing & ~used,
        "known only within a sum will enter the likelihood through that sum": missing & used,
        "with a suppressed count will enter the likelihood as a range": censored,
        "with nothing observed and nothing expected will stay out of the likelihood": idle,
    }
    return [f"{counted(int(x.sum()), 'cell')} {fate}." for fate, x in kinds.items() if x.any()]


def absent_rows(data: Grid, lacking: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[str]:
    """A note if rows seem to be absent because of their counts, or a cell has only some strata.

    `lacking` is each cell's number of absent rows. `lower` and `upper` bound the others' counts.
    """
    partial = (lacking > 0) & data.has_row
    last = np.flatnonzero(~np.isnan(data.lower).all(axis=other_axes(data, "time"))).max()
    n_absent = int(lacking[:, : last + 1].sum())
    has_zero = (lower == 0).any()
    least = int(np.maximum(lower, 1)[upper > 0].min(initial=_MOST_WITHHELD + 2))
    has_gap = 1 + has_zero < least <= _MOST_WITHHELD + 1
    # It takes many rows to show a bound above the usual one.
    most = least - 1 if has_gap and (least <= 10 or len(lower) >= 100) else 9
    if partial.any():
        sign = (
            f"The table lacks {counted(int(lacking[partial].sum()), 'row')}, and so a stratum in "
            f"{counted(int(partial.sum()), 'cell')}, such as "
            f"{cell_name(data, _largest(lacking, partial))}. Each is fitted as an exact count of "
            "the strata that it has."
        )
    elif n_absent and (has_gap or not has_zero):
        gap = f"from 1 to {least - 1}" if has_zero else "of zero"
        sign = (
            f"The table lacks {counted(n_absent, 'row')}, and has no count {gap}. "
            "Leaving out small counts makes risks too high."
        )
    else:
        return []
    text = (
        f"{sign} If absent rows mean no cases, add them as 0 with {option(absent='zero')}. "
        "If they were withheld, give their range, such as"
    )
    return [remedy(text, absent=f"{int(has_zero)}-{most}")]


def likely_mistakes(data: Grid) -> Iterator[str]:
    """A note for each kind of likely mistake in the counts or their offsets."""
    people = np.full(data.shape, np.nan) if data.population is None else data.population
    yield from _against_totals(data)
    yield from _against_population(data, people)
    yield from _against_other_cells(data, noted=data.lower > people)


def _against_totals(data: Grid) -> Iterator[str]:
    """A note for each outcome whose observed and expected totals differ more than tenfold."""
    least, most, expected = (
        np.sum(x, axis=other_axes(data, "outcome"), where=data.in_likelihood)
        for x in (data.lower, data.upper, data.expected)
    )
    for outcome, seen, due in zip(data.outcomes, expected.clip(least, most), expected, strict=True):
        if max(seen, due) > 10 * max(min(seen, due), 1):
            of = f" of {outcome}" if data.has_outcome else ""
            cause = "are a population" if due > seen else "are rates, or a population in thousands"
            yield (
                f"The counts{of} add up to {seen:,.0f}, and the expected counts to {due:,.0f}. If "
                f"those {cause}, name the column of people with population= (--population) instead."
            )


def _against_population(data: Grid, people: np.ndarray) -> Iterator[str]:
    """Notes if each age group seems to have the population of all, or a count exceeds its own."""
    is_by_age = data.ages and data.rates and not data.has_trials
    is_shared = not (np.fmin.reduce(people, axis=2) < np.fmax.reduce(people, axis=2)).any()
    if is_by_age and is_shared and ((people > 0).sum(axis=2) > 1).any():
        yield (
            "Every age group has the same population. If that is the population of all ages, the "
            "rates are too low: give each group its own."
        )
    if (above := data.lower > people).any():
        cell = _largest(data.lower - people, above)
        yield (
            f"The count exceeds the population in {counted(int(above.sum()), 'cell')}: "
            f"{cell_name(data, cell)} has {data.lower[cell]:,.0f} cases and a population of "
            f"{people[cell]:,.10g}. Check both."
        )


def _against_other_cells(data: Grid, noted: np.ndarray) -> Iterator[str]:
    """A note on counts far from what the other cells suggest, unless they were `noted` already."""
    counts = data.lower
    usual = data.expected * [_usual_ratio(data, j) for j in range(len(data.outcomes))]
    # Adding one keeps a few cases in a tiny place from counting.
    excess = np.fmax(counts / (usual + 1) / _TIMES_ABOVE, usual / (data.upper + 1) / _TIMES_BELOW)
    # It would also hide any count up to 25 where next to nothing is expected. So take a Poisson Y
    # with a far higher mean μ. Chernoff's bound on log P(Y ≥ y) is y − μ − y·log(y / μ).
    mean = _TIMES_BELOW * usual
    with np.errstate(divide="ignore", invalid="ignore"):
        bound = counts - mean - counts * np.log(counts / mean)
    is_impossible = (counts > mean) & (bound < np.log(_ALL_BUT_IMPOSSIBLE))
    if (far := ((excess > 1) | is_impossible) & data.in_likelihood & ~noted).any():
        cell = _largest(excess, far)
        yield (
            f"The count is very far from what is expected in {counted(int(far.sum()), 'cell')}: "
            f"{cell_name(data, cell)} has {counts[cell]:,.0f} cases, where the other cells suggest "
            f"{usual[cell]:{',.1f' if usual[cell] >= 0.1 else '.2g'}}. Check the count, and its "
            "population or expected count."
        )


def _usual_ratio(data: Grid, j: int) -> float:
    """Observed over expected for outcome j, without the top 1% of either, which may be mistakes."""
    used = data.in_likelihood[..., j]
    counts = Counts(data.lower[..., j], data.upper[..., j], data.expected[..., j])[used]
    usual = (x <= np.quantile(x, 0.99, method="lower") for x in (counts.lower, counts.size))
    return counts[np.logical_and(*usual)].rate() or np.nan


def _largest(values: np.ndarray, among: np.ndarray) -> tuple[np.intp, ...]:
    """The index of the cell with the largest value, `among` those of a mask."""
    return np.unravel_index(np.argmax(np.where(among, values, -np.inf)), values.shape)
