"""Notes on counts that can be fitted, but that look like a mistake."""

import numpy as np

from mmodels_pymc.data.axes import cell_name, other_axes
from mmodels_pymc.data.censored import Counts
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import counted, option, remedy

# Real maps have risks of ten times the usual one, and large places that record nothing.
_TIMES_ABOVE, _TIMES_BELOW = 25, 200
_ALL_BUT_IMPOSSIBLE = 1e-9
_MOST_WITHHELD = 20  # Agencies withhold counts up to about this.


def doubts(data: Grid) -> list[str]:
    """A note for each kind of likely mistake in the counts or their offsets."""
    above = data.lower > (np.inf if data.population is None else data.population)
    return [*_totals(data), *_above_population(data, above), *_far_from_expected(data, above)]


def absent_rows(data: Grid, lacking: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[str]:
    """A note if rows seem to be absent because of their counts, or a cell has only some strata.

    `lacking` is each cell's number of absent rows. `lower` and `upper` are those of the others.
    """
    partial = (lacking > 0) & data.has_row
    last = np.flatnonzero(~np.isnan(data.lower).all(axis=other_axes(data, "time"))).max()
    n_absent = int(lacking[:, : last + 1].sum())
    has_zero = (lower == 0).any()
    least = int(np.maximum(lower, 1)[upper > 0].min(initial=_MOST_WITHHELD + 2))
    has_gap = 1 + has_zero < least <= _MOST_WITHHELD + 1
    withheld = f"{int(has_zero)}-{least - 1}" if has_gap else f"{int(has_zero)}-9"
    if least > 10 and len(lower) < 100:  # Too few rows to show a bound other than the usual one.
        withheld = f"{int(has_zero)}-9"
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
            f"The table lacks {counted(n_absent, 'row')}, and has no count {gap}. Leaving out "
            "small counts makes risks too high."
        )
    else:
        return []
    return [
        remedy(
            f"{sign} If absent rows mean no cases, add them as 0 with {option(absent='zero')}. If "
            "they were withheld, give their range, such as",
            absent=withheld,
        )
    ]


def _totals(data: Grid) -> list[str]:
    notes = []
    least, most, expected = (
        np.sum(x, axis=other_axes(data, "outcome"), where=data.in_likelihood)
        for x in (data.lower, data.upper, data.expected)
    )
    counts = np.clip(expected, least, most)
    for outcome, seen, due in zip(data.outcomes, counts, expected, strict=True):
        if max(seen, due) > 10 * max(min(seen, due), 1):
            of = f" of {outcome}" if data.has_outcome else ""
            cause = "are a population" if due > seen else "are rates, or a population in thousands"
            notes.append(
                f"The counts{of} add up to {seen:,.0f}, and the expected counts to {due:,.0f}. If "
                f"those {cause}, name the column of people with population= (--population) instead."
            )
    return notes


def _above_population(data: Grid, above: np.ndarray) -> list[str]:
    if data.population is None or not above.any():
        return []
    cell = _largest(data.lower - data.population, above)
    return [
        f"The count exceeds the population in {counted(int(above.sum()), 'cell')}: "
        f"{cell_name(data, cell)} has {data.lower[cell]:,.0f} cases and a population of "
        f"{data.population[cell]:,.10g}. Check both."
    ]


def _far_from_expected(data: Grid, noted: np.ndarray) -> list[str]:
    usual = data.expected * [_usual_ratio(data, j) for j in range(len(data.outcomes))]
    # Adding one keeps a few cases in a tiny place from counting.
    excess = np.fmax(
        data.lower / (usual + 1) / _TIMES_ABOVE, usual / (data.upper + 1) / _TIMES_BELOW
    )
    # It would also hide any count up to 25 where next to nothing is expected.
    far = (excess > 1) | _is_impossible(data.lower, _TIMES_BELOW * usual)
    far &= data.in_likelihood & ~noted
    if not far.any():
        return []
    cell = _largest(excess, far)
    return [
        f"The count is very far from what is expected in {counted(int(far.sum()), 'cell')}: "
        f"{cell_name(data, cell)} has {data.lower[cell]:,.0f} cases, where the other cells suggest "
        f"{usual[cell]:{',.1f' if usual[cell] >= 0.1 else '.2g'}}. Check the count, and its "
        "population or expected count."
    ]


def _is_impossible(counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Whether P(Y ≥ count) is negligible for a Poisson Y.

    Chernoff's bound on its logarithm is count − mean − count·log(count / mean).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        bound = counts - mean - counts * np.log(counts / mean)
    return (counts > mean) & (bound < np.log(_ALL_BUT_IMPOSSIBLE))


def _usual_ratio(data: Grid, j: int) -> float:
    """Observed over expected without the largest of either, which a mistake would dominate."""
    used = data.in_likelihood[..., j]
    counts = Counts(data.lower[..., j], data.upper[..., j], data.expected[..., j])[used]
    kept = np.ones(len(counts.size), dtype=bool)
    for values in (counts.lower, counts.size):
        kept &= values <= np.quantile(values, 0.99, method="lower")
    return counts[kept].rate() or np.nan


def _largest(values: np.ndarray, among: np.ndarray) -> tuple[np.intp, ...]:
    return np.unravel_index(np.argmax(np.where(among, values, -np.inf)), values.shape)
