"""The data as users hold them."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data import explore
from mmodels_pymc.data.axes import coords_of, long_table
from mmodels_pymc.data.grid import STANDARDISED, Grid
from mmodels_pymc.data.held_out import held_out
from mmodels_pymc.data.parts import merged, sums_of, with_wholes
from mmodels_pymc.data.subsets import summed_over_ages
from mmodels_pymc.docstrings import documented

if TYPE_CHECKING:
    from mmodels_pymc.plots.crude import DataFigures


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Data(Grid):
    """Counts on a full grid of areas, periods and outcomes, with their map.

    `read_data` makes one, and printing it shows what was read. A cell is one area, period and
    outcome. Each array of cells has the shape (I, T, J), for those three, or (I, T, A, J) if there
    are age groups.

    You may edit the arrays below in place before a fit, which takes a copy. The arrays that are
    computed from them, such as `observed`, are read-only, and so is all of `fit.data`.

    Attributes
    ----------
    areas, periods, outcomes : tuple
        The labels of the three axes.
    ages : tuple of str
        The age groups, from the youngest. It may be empty.
    lower, upper : ndarray
        The bounds of each count: equal where it is known, NaN where it is missing or is known
        only within a sum.
    expected, population : ndarray
        NaN where the table has no value. `population` is None if it has none at all.
    has_row : ndarray
        Whether the table had a row for the cell.
    neighbours : Neighbours
        The map as a graph. Its `pairs` are the positions of the areas that are linked.
    geometry : geopandas.GeoSeries or None
        Each area's polygon, if the map had them.
    covariates : dict of ndarray
        The table's other columns, as numbers or text.
    map_columns : dict of ndarray
        The map's columns that the table lacks, with a value for each area. A model may name them.
    unusable : dict of str
        The columns that cannot serve as covariates, each with the reason.
    has_area, has_time, has_outcome : bool
        Whether the table had that axis. One that it lacked has a single, made-up label.
    has_trials : bool
        Whether `population` holds binomial trials.
    rates : bool
        Whether risks are rates per person.
    standardised : bool
        Whether the rates are indirectly standardised: a relative risk times the overall rate.
    overall_rate : tuple of float or None
        For rates with strata or reference rates, each outcome's expected count per person over the
        cells that have a count. With ages, the rates of each group follow those of the last.
    has_reference_rates : bool
        Whether the expected counts came from `reference_rates`.
    weeks : {"iso", "mmwr"} or None
        The calendar of the periods, if they are numbered weeks.
    has_values : bool
        Whether the observations are values, such as a survey's estimates, and not counts. `lower`
        and `upper` then both hold them, and `expected` holds their weights in a total.
    variance : ndarray or None
        The known sampling variance of each value.
    names : tuple of str or None
        What to show people in place of each of the `areas`.
    notes : tuple of str
        What was assumed or mended while reading.

    Examples
    --------
    {simulated}
    >>> print(data)
    areas:           60
    periods:         10 (2015 to 2024)
    outcomes:        2
    neighbour pairs: 153
    ...
    """

    def hold_out(self, *where: Mapping[str, object]) -> "Data":
        """Keep some counts aside, for the measure "excess" of `Fit.estimate`.

        They reach neither the likelihood nor any expected counts that `read_data` computed. A fit
        predicts them, and keeps them when it is saved.

        Parameters
        ----------
        *where : dict
            The cells, as for `Fit.estimate`. Several dicts give their union.

        Returns
        -------
        Data
            New data, in which those counts are missing.

        Examples
        --------
        {simulated}
        >>> before = data.hold_out({"time": slice(2023, None)})
        >>> int(before.in_likelihood.sum())
        960
        """
        return held_out(self, where)

    def crude(self) -> pd.DataFrame:
        """Tabulate the counts beside those expected, with no smoothing.

        Returns
        -------
        DataFrame
            Each cell's `observed` and `expected` counts, their `ratio`, and with a population the
            `rate` per person. For values, each `value` with any `variance`.

        Examples
        --------
        {simulated}
        >>> data.crude()[["area", "time", "outcome", "ratio"]].head(2).round(2)
          area  time    outcome  ratio
        0  D01  2015  disease_a   1.38
        1  D01  2015  disease_b   0.55
        """
        if self.has_values:
            return long_table(self, self._values())
        columns = {
            "observed": self.observed,
            "expected": self.expected,
            "ratio": ratio(self.observed, self.expected),
        }
        if self.population is not None:
            columns["rate"] = ratio(self.observed, self.population)
        return long_table(self, columns)

    def _values(self) -> dict[str, np.ndarray]:
        """The columns of data that are values: those, and their variances if they are known."""
        return {"value": self.lower} | (
            {} if self.variance is None else {"variance": self.variance}
        )

    def describe(self) -> pd.DataFrame:
        """Summarise how the counts are spread over the areas.

        A suppressed count stands at its mean given its range, as it does in `crude_correlations`
        and `autocorrelation`. A last column then says how many are `suppressed`.

        Returns
        -------
        DataFrame
            A row for each period, any age group, and outcome, with the quartiles, the extremes, the
            mean, the standard deviation, and the coefficient of variation `cv`, unless some
            value is negative.

        Examples
        --------
        {simulated}
        >>> data.describe().columns.tolist()
        ['time', 'outcome', 'min', 'q1', 'median', 'mean', 'q3', 'max', 'sd', 'cv']
        """
        columns = explore.spread(explore.imputed_counts(self))
        if (self.lower < 0).any():  # The mean may then be near zero, or below it.
            del columns["cv"]
        if (is_censored := self.lower < self.upper).any():
            columns["suppressed"] = is_censored.sum(axis=0)
        return long_table(self, columns, list(coords_of(self))[1:])

    def crude_correlations(self) -> pd.DataFrame:
        """Summarise the correlations between the outcomes' crude ratios.

        Spatial patterns are correlated in each period, and temporal trends in each area. Age groups
        are added up first, so the ratios are standardised for age.

        Returns
        -------
        DataFrame
            A row for each pair of `outcomes` and each `pattern`, with the spread of those
            correlations. `pooled` is the correlation of the ratios over all periods, or over all
            areas.

        Examples
        --------
        {simulated}
        >>> data.crude_correlations()[["outcomes", "pattern"]]
                       outcomes   pattern
        0  disease_a, disease_b   spatial
        1  disease_a, disease_b  temporal
        """
        if self.ages:
            return summed_over_ages(self).crude_correlations()
        return explore.correlations(
            explore.crude_totals(self), self.expected, self.lower == self.upper, self.outcomes
        )

    def autocorrelation(self, *, permutations: int = 0, seed: int | None = None) -> pd.DataFrame:
        """Test whether neighbours have similar crude ratios, by Moran's I and Geary's C.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each period, any age group, and outcome.
            {dependence}

        Examples
        --------
        {simulated}
        >>> print(data.autocorrelation()["moran_i"].mean() > 0)
        True
        """
        ratios = ratio(explore.crude_totals(self), self.offset)
        return explore.spatial_dependence_table(self, ratios, permutations, seed)

    @property
    def plot(self) -> "DataFigures":
        """The figures that need no fit, such as `data.plot.ratios()`.

        Returns
        -------
        DataFigures
            Each of its methods draws one.

        Examples
        --------
        {simulated}
        >>> figure = data.plot.counts(by="time")
        """
        # Imported here, so that reading needs no matplotlib.
        from mmodels_pymc.plots.crude import DataFigures

        return DataFigures(self)

    def to_frame(self) -> pd.DataFrame:
        """Lay the data out as a long table, which you can change and read again.

        Returns
        -------
        DataFrame
            The rows, with their counts, offsets and covariates. `read_data` reads it back, with
            `age="age"` if it has ages, and `value="value", variance="variance"` if it has values.
            A sum has a row under its own label, so give the same `parts` too.

        Examples
        --------
        {simulated}
        >>> data.to_frame().head(2)
          area  time    outcome  observed  expected  population
        0  D01  2015  disease_a        10     7.262     36312.0
        1  D01  2015  disease_b         2     3.631     36312.0
        """
        frame = self._rows()[self.has_row.ravel()]
        if sums := sums_of(self):
            frame = with_wholes(frame, merged(self)._rows(), sums)
        return frame.reset_index(drop=True)

    def _rows(self) -> pd.DataFrame:
        """A row for every cell, as `to_frame` writes it."""
        columns = {"observed": self.observed, "expected": self.expected}
        if self.has_values:
            columns = self._values()
        if self.population is not None:
            columns["trials" if self.has_trials else "population"] = self.population
        others = {
            name: x
            for name, x in self.covariates.items()
            if name.casefold() not in (*coords_of(self), *columns)
        }
        frame = long_table(self, {**columns, **others})
        if self.standardised:
            frame[STANDARDISED] = 1
        if not self.has_values:
            frame["observed"] = frame["observed"].astype("Int64")
        if (censored := (self.lower < self.upper).ravel()).any():
            bounds = zip(self.lower.ravel()[censored], self.upper.ravel()[censored], strict=True)
            frame["observed"] = frame["observed"].astype(object)
            frame.loc[censored, "observed"] = [f"{low:.0f}-{high:.0f}" for low, high in bounds]
        return frame

    def __repr__(self) -> str:
        return "\n".join([explore.overview(self), *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
