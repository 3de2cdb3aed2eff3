"""The figures of the data alone, before any fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_key, is_text
from mmodels_pymc.data.explore import crude_totals
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import levels_of, positions
from mmodels_pymc.data.parts import merged, merged_by_age
from mmodels_pymc.data.subsets import summed_over_ages
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, refusal
from mmodels_pymc.plots import layouts, style
from mmodels_pymc.plots.charts import draw_correlations, draw_moran
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.labels import per_people
from mmodels_pymc.plots.priors import draw_priors
from mmodels_pymc.plots.scales import MOST_CATEGORIES, ValueScale
from mmodels_pymc.results.estimates.cells import By, Rows, keys_of


def pooled_counts(
    data: Grid,
    by: By | None,
    scale: ValueScale,
    over: np.ndarray | None = None,
    among: np.ndarray | bool = True,
) -> KeyedValues:
    """Add up the counts `among` the cells of each group, and perhaps divide by a sum `over` them.

    Values are multiplied by their weights first, so that a sum `over` those gives their mean.
    A plain total is marked wherever it lacks a series that has a count in another period.
    """
    wanted = data.in_likelihood.any(axis=1, keepdims=True) if over is None else over > 0
    wanted = np.broadcast_to(wanted & among, data.shape)
    rows = Rows.of(data, keys_of(data, by, "area", "time"), np.ones_like(wanted), wanted)
    whole = merged(data, np.where(wanted, rows.of_cell, -1))
    counts = crude_totals(whole)
    known = wanted & ~np.isnan(counts)
    size = rows.total(known, known) > 0 if over is None else rows.total(over, known)
    table = rows.keys().assign(
        mean=ratio(rows.total(counts, known), size),
        counted=rows.total(np.isnan(whole.observed), wanted) == 0,
    )
    if data.has_values:
        scale = replace(scale, missing="No value", marked="Some values are missing")
    else:
        scale = replace(scale, missing="No count", marked="Some counts are missing or suppressed")
    return KeyedValues.of_table(data, scale, table)


@documented
@dataclass(frozen=True)
class DataFigures:
    """The figures that need no fit, which you reach as `data.plot`.

    A suppressed count stands at its mean given its bounds, and a missing one is left out with its
    denominator. What rests on either is marked.

    Examples
    --------
    {simulated}
    >>> data.plot.ratios(time=2024).savefig("crude.png")
    """

    _data: Grid

    def _require_counts(self, figure: str) -> None:
        if self._data.has_values:
            raise InputError(
                f"data.plot.{figure} is for counts, and these data are values. Draw the values "
                "with data.plot.rates()."
            )

    def counts(self, by: By | None = None, **only: object) -> Figure:
        """Draw the numbers of cases.

        {figure_of_data}
        >>> figure = data.plot.counts(by="time")
        """
        self._require_counts("counts")
        keyed = pooled_counts(self._data, by, ValueScale("Observed cases", "count"))
        return layouts.draw(keyed.only(**only))

    def ratios(self, by: By | None = None, **only: object) -> Figure:
        """Draw the observed counts over the expected ones: the SIR, or the SMR.

        The most extreme ratios are often in the smallest areas, by chance. That is why they are
        smoothed.

        {figure_of_data}
        >>> figure = data.plot.ratios(outcome="disease_b", time=[2015, 2024])
        """
        self._require_counts("ratios")
        keyed = pooled_counts(
            self._data, by, ValueScale("Observed ÷ expected"), self._data.expected
        )
        return layouts.draw(keyed.only(**only))

    def rates(self, by: By | None = None, **only: object) -> Figure:
        """Draw the counts over the population, or over the trials, about the overall rate.

        If the data are values, it draws their weighted means, on a linear scale.

        {figure_of_data}
        >>> figure = data.plot.rates(by="area")
        """
        data, people = self._data, self._data.population
        counts = crude_totals(merged_by_age(data))
        if data.has_values:
            people = data.offset
        if people is None:
            text = "Rates need a population. Draw data.plot.ratios(), or read the data with"
            raise refusal(text, population=...)
        known = ~np.isnan(counts) & (people > 0)

        def rate(*axes: str) -> np.ndarray:
            over = other_axes(data, *axes)
            return ratio(np.sum(counts, over, where=known), np.sum(people, over, where=known))

        overall = rate("outcome")
        if data.has_values:
            factor, scale = 1, ValueScale("Observed value", "difference")
        elif data.has_trials:
            factor, scale = 1, ValueScale("Crude proportion")
        else:
            factor = per_people(overall[overall > 0])
            scale = ValueScale(f"Crude rate per {factor:,}")
        keyed = pooled_counts(data, by, scale, people)
        keyed = keyed.about(rate("age", "outcome") if "age" in keyed.keys else overall, factor)
        return layouts.draw(keyed.only(**only))

    def covariate(self, name: str, **only: object) -> Figure:
        """Draw a column of the table or of the map, along the axes on which it varies.

        Parameters
        ----------
        name : str
            The column. One of categories needs polygons.
        {only}

        {returns_figure}

        Examples
        --------
        {with_covariate}
        >>> figure = data.plot.covariate("size")
        """
        data, scale = self._data, ValueScale(style.text(name), "level", missing="No value")
        values, keys = covariate_values(data, str(name)), dict(coords_of(data))
        if is_text(values):
            codes, levels = levels_of(values)
            values = np.where(codes >= 0, codes, np.nan)
            scale = replace(scale, kind="category", levels=tuple(map(str, levels)))
        for n, axis in reversed(list(enumerate(coords_of(data)))):
            least, most = np.fmin.reduce(values, n), np.fmax.reduce(values, n)
            if axis != "area" and np.array_equal(least, most, equal_nan=True):
                values = least[..., None] if axis == "outcome" else least
                del keys[axis]
        keys.setdefault("outcome", [""])
        keyed = KeyedValues.of(data, scale, keys, {"mean": values, "counted": True}).only(**only)
        if scale.levels and (len(scale.levels) > MOST_CATEGORIES or not layouts.has_map(keyed)):
            raise InputError(
                f"The column {name!r} has {len(scale.levels)} categories. They can be drawn only "
                f"on a map of all the areas, and only up to {MOST_CATEGORIES}."
            )
        return layouts.draw(keyed)

    def covariate_correlations(self, names: Sequence[str] | None = None) -> Figure:
        """Draw the correlations between columns, over the cells with counts.

        The effects of two covariates that are highly correlated are hard to tell apart.

        Parameters
        ----------
        names : list of str, optional
            The columns. The default is all the table's numeric covariates, but for those that only
            label its areas, periods, ages or outcomes.

        {returns_figure}

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> study = mm.datasets.simulated()
        >>> table = study.to_frame().eval("size = population / 100_000")
        >>> data = mm.read_data(table.eval("log_size = log(size)"), study.geometry)
        >>> figure = data.plot.covariate_correlations(["size", "log_size"])
        """
        data = self._data
        columns = [name for name in data.covariates if not is_key(data, name)]
        chosen = columns if names is None else [names] if isinstance(names, str) else names
        table = pd.DataFrame(
            {x: covariate_values(data, x)[data.in_likelihood] for x in map(str, chosen)}
        )
        numbers = table.select_dtypes(["number", "bool"]).loc[:, lambda x: x.nunique() > 1]
        if names is not None and (others := table.columns.difference(numbers.columns)).size:
            raise InputError(f"The column {others[0]!r} is not a number that varies.")
        if numbers.shape[1] < 2:
            raise InputError("Correlations need at least two columns of numbers that vary.")
        return draw_correlations(numbers.corr())

    def prior(self, *priors: object) -> Figure:
        """Draw the densities of priors, with no fit.

        The PC prior of a mixing parameter depends on the term and on the map, so give it in a term.

        Parameters
        ----------
        *priors : PC or term
            A `PC` alone is the prior of a standard deviation. For `PCAR`, `LCAR` or `BYM2`, or the
            name of one, the prior of its mixing parameter is drawn.

        {returns_figure}

        Examples
        --------
        {simulated}
        >>> figure = data.plot.prior("bym2", mm.LCAR(mixing=mm.PC(0.5, 0.8)), mm.PC(1, 0.01))
        """
        return draw_priors(self._data, priors)

    def moran(self, time: object = None) -> Figure:
        """Draw each area's crude ratio, or its value, against the mean of its neighbours.

        The slope of the line is Moran's I. If it rises, neighbours are alike.

        Parameters
        ----------
        time : label or list, optional
            The periods to pool. The default is all. Age groups are pooled too.

        {returns_figure}

        Examples
        --------
        {simulated}
        >>> figure = data.plot.moran()
        """
        data = summed_over_ages(self._data)
        periods = positions(time, data.periods, "period")
        label, sizes = "Observed ÷ expected", data.expected
        if data.has_values:
            label, sizes = "Observed value", data.offset
        counts, expected = crude_totals(data)[:, periods], sizes[:, periods]
        known = ~np.isnan(counts + expected)
        values = ratio(*(np.sum(x, axis=1, where=known) for x in (counts, expected)))
        return draw_moran(data, periods, values, label, "imputed")
