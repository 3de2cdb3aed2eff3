"""Ways to hold counts out: the last periods, or areas with their neighbours."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mmodels_pymc.arguments import whole
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.calendar.cycles import seasons_of, usual_cycles
from mmodels_pymc.data.explore import crude_totals
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import without_counts
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.data.parts import merged, merged_by_age, part_cells
from mmodels_pymc.data.subsets import in_periods, latest
from mmodels_pymc.errors import InputError, counted


@dataclass(frozen=True)
class Fold:
    """The data that a model is fitted to, and the cells that it must predict.

    Attributes
    ----------
    lower, upper
        The bounds of the counts that were held out, and NaN in the other cells.
    key, steps
        How far each cell is from the counts that were kept, and what a table calls that.
    naive_cases, naive_offset
        The crude rate that the naive prediction repeats is their ratio.
    """

    name: str
    training: Grid
    lower: np.ndarray
    upper: np.ndarray
    key: str
    steps: np.ndarray
    naive_cases: np.ndarray
    naive_offset: np.ndarray

    @contextmanager
    def named(self) -> Iterator[None]:
        """Say in any refusal that it is of this fold, and not of the whole data."""
        try:
            yield
        except InputError as error:
            raise InputError(f"The model cannot be fitted {self.name}. {error}") from error


def in_time(data: Grid, ahead: int, folds: int, cycles: Sequence[int] = ()) -> list[Fold]:
    """Rolling origins, the last of which is `ahead` periods before the last count.

    The naive forecast repeats the last cycle. Of the lengths in `cycles`, it takes that which
    repeats best. Without them, the calendar's cycles compete with the last period.
    """
    ahead, folds = whole(ahead, "ahead", least=1), whole(folds, "folds", least=1)
    seen = np.flatnonzero(data.in_likelihood.any(axis=other_axes(data, "time")))
    origins = seen[seen <= seen[-1] - ahead][1:][-folds:]
    if len(origins) < folds:
        raise InputError(
            f"{counted(folds, 'fold')} of {counted(ahead, 'period')} ahead need "
            f"{observation_name(data)}s in {folds + ahead + 1} periods, and the data have "
            f"{len(seen)}. Take fewer, or hold out areas with neighbours=1 (--neighbours 1)."
        )

    each = [
        seasons_of(data.periods, cycle, data.weeks)
        for cycle in cycles or [1, *usual_cycles(data.periods, data.weeks)]
    ]
    seasons = min(each, key=lambda own: _error_of_repeating(data, own))

    def fold(origin: int) -> Fold:
        steps = np.expand_dims(np.arange(len(data.periods)) - origin, other_axes(data, "time"))
        kept = slice(origin + ahead + 1)
        training = in_periods(without_counts(data, steps > 0), kept)
        naive = _naive_forecast(training, seasons[kept])
        lower, upper = (x[:, kept] for x in _bounds_in(data, steps > 0))
        name = f"to the periods up to {data.periods[origin]}"
        return Fold(name, training, lower, upper, "horizon", steps[:, kept], *naive)

    return [fold(origin) for origin in origins.tolist()]


def _error_of_repeating(data: Grid, seasons: np.ndarray) -> float:
    """The mean absolute error of predicting each count by the last rate of its season."""
    counts, offset = np.where(data.in_likelihood, crude_totals(data), np.nan), data.offset
    rates, errors = ratio(counts, offset), []
    for times in (np.flatnonzero(seasons == season) for season in np.unique(seasons)):
        errors.append(abs(rates[:, times[:-1]] * offset[:, times[1:]] - counts[:, times[1:]]))
    known = np.concatenate([x[~np.isnan(x)] for x in errors])
    return known.mean() if known.size else np.inf


def _naive_forecast(training: Grid, seasons: np.ndarray) -> np.ndarray:
    """The cases and the offset that each cell repeats.

    They are its own last in the same season, or else in any. A series with no counts takes those of
    all the areas together.
    """
    found = np.full((2, *training.shape), np.nan)
    others = _totals_over_areas(training)
    sources = (
        (others, others[1] > 0),
        ((crude_totals(training), training.offset), training.in_likelihood & ~part_cells(training)),
    )
    everywhen = np.ones(len(seasons), dtype=bool)
    for values, known in sources:  # Each choice overwrites the poorer ones before it.
        for times in [everywhen, *(seasons == season for season in np.unique(seasons))]:
            has_count = known[:, times].any(axis=1, keepdims=True)
            last = np.array([latest(x[:, times], known[:, times]) for x in values])
            found[:, :, times] = np.where(has_count, last, found[:, :, times])
    return found


def in_space(data: Grid, neighbours: int, folds: int, rng: np.random.Generator) -> list[Fold]:
    """Areas in random order, each with its surroundings, until a fold has its share of the map."""
    radius, folds = whole(neighbours, "neighbours", least=0), whole(folds, "folds", least=2)
    has_counts = data.in_likelihood.any(axis=other_axes(data, "area"))
    links = data.neighbours.adjacency
    if has_counts.sum() < folds:
        raise InputError(
            f"{folds} folds need as many areas with {observation_name(data)}s, and the data have "
            f"{has_counts.sum()}."
        )

    def borders_from(areas: np.ndarray) -> np.ndarray:
        return dijkstra(links, indices=areas, unweighted=True, min_only=True, limit=radius)

    order, plan = rng.permutation(np.flatnonzero(has_counts)), list[Fold]()
    times_hidden = np.zeros(len(has_counts), dtype=int)
    for share in np.array_split(order, folds):
        hidden = np.zeros_like(has_counts)
        for area in order[np.argsort(times_hidden[order], kind="stable")]:
            if (hidden & has_counts).sum() >= len(share):
                break
            hidden |= borders_from(area) <= radius
        if not (kept := np.flatnonzero(has_counts & ~hidden)).size:
            raise InputError(
                f"With neighbours={radius}, a fold holds out the whole map. Take fewer neighbours."
            )
        times_hidden += hidden
        steps = np.minimum(borders_from(kept), radius + 1).astype(int)
        steps = np.expand_dims(steps, other_axes(data, "area"))
        cells = np.expand_dims(hidden, other_axes(data, "area"))
        training, name = without_counts(data, cells), f"without the areas of fold {len(plan) + 1}"
        bounds, naive = _bounds_in(data, cells), _totals_over_areas(training)
        plan.append(Fold(name, training, *bounds, "distance", steps, *naive))
    return plan


def _bounds_in(data: Grid, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the `merged` counts in the `hidden` cells, with NaN in the others."""
    data = merged(data)
    scored = hidden & data.in_likelihood
    return np.where(scored, data.lower, np.nan), np.where(scored, data.upper, np.nan)


def _totals_over_areas(training: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The cases and the offset of all the areas with a count."""
    training = merged_by_age(training)
    cases, offset = (
        np.sum(x, axis=0, where=training.in_likelihood, keepdims=True)
        for x in (crude_totals(training), training.offset)
    )
    return cases, offset
