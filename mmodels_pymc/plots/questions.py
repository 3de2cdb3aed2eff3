"""The figures of the tables that answer an analyst's next questions."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.arguments import switch
from mmodels_pymc.data.explore import ratio
from mmodels_pymc.data.labels import positions
from mmodels_pymc.data.standards import weights_in
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import counted
from mmodels_pymc.plots import forms, style, wording
from mmodels_pymc.plots.cells import Grid
from mmodels_pymc.plots.forecasts import draw_forecast
from mmodels_pymc.plots.lists import draw_leaders, draw_surprises
from mmodels_pymc.plots.measures import Measure
from mmodels_pymc.results import (
    aggregates,
    contrasts,
    forecasts,
    priorities,
    ranks,
    summaries,
    surprises,
    views,
)
from mmodels_pymc.results.aggregates import By
from mmodels_pymc.results.cautions import warn
from mmodels_pymc.results.result import Result


@documented
@dataclass(frozen=True)
class Questions:
    """The part of `Figures` in which each method draws the fit's table of the same name."""

    _fit: Result
    _in_pyplot: bool = True

    def _warn(self, table: str) -> None:
        """The report, which draws outside pyplot, prints the cautions itself."""
        if self._in_pyplot:
            warn(self._fit, table)

    def _grid(self, table: pd.DataFrame, measure: Measure) -> Grid:
        self._warn("risks")
        if views.misses_cases(self._fit) and measure.kind != "count":
            measure = replace(measure, label=measure.label + "\n(true cases)")
        return Grid.of_table(self._fit.data, measure, table)

    def _overall(self, by_age: bool) -> np.ndarray:
        """The ordinary risk of each outcome, and perhaps of each age group."""
        data = self._fit.data
        pooled = data._besides("outcome", *["age"] * by_age)
        cases, people = (np.nansum(data.offset * x, pooled) for x in (data.reference, 1))
        return ratio(cases, people) if data.rates else np.ones(1)

    def _caveat(self, table: pd.DataFrame) -> str:
        is_crude = self._fit.data.rates and self._fit.data.ages and "age" not in table
        return "\n(not standardised for age)" * bool(is_crude)

    def aggregate(
        self, by: By, quantity: str = "risk", interval: float = 0.95, **only: Any
    ) -> Figure:
        """Draw the risk or the cases of sets of cells, as `Fit.aggregate` tabulates them.

        Parameters
        ----------
        {aggregate}
        {interval}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.aggregate("time", "cases", outcome="disease_a")
        """
        table, data = aggregates.aggregate(self._fit, by, quantity, interval), self._fit.data
        chance = "Probability of an excess" + ", given the ages" * bool(self._caveat(table))
        if quantity == "risk":
            unit, factor = wording.risk_unit(data, self._overall(by_age=False))
            measure = Measure(unit + self._caveat(table), "ratio", interval, chance)
            grid = self._grid(table, measure).about(self._overall("age" in table), factor)
        elif quantity == "excess":
            grid = self._grid(table, Measure("Excess cases", "difference", interval, chance))
        else:
            label = "True cases" if views.misses_cases(self._fit) else "Cases"
            label = "Unrecorded cases" if quantity == "unrecorded" else label
            grid = self._grid(table, Measure(label, "count", interval))
        return forms.draw(grid.only(**only), self._in_pyplot)

    def change(
        self, start: object, end: object, by: By | None = None, interval: float = 0.95, **only: Any
    ) -> Figure:
        """Draw the risk in the period `end` over that in `start`, and map the chance of a rise.

        Parameters
        ----------
        {change}
        {interval}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.change(2015, 2024, outcome="disease_a")
        """
        table, data = contrasts.change(self._fit, start, end, by, interval), self._fit.data
        first, last = positions([start, end], data.periods, "period")
        name = wording.measure(data)
        label = f"{name.capitalize()} in {data.periods[last]} ÷ {name} in {data.periods[first]}"
        label += self._caveat(table)
        measure = Measure(style.text(label, 120), "ratio", interval, "Probability of a rise")
        both = data.in_likelihood[:, [first]] & data.in_likelihood[:, [last]]
        grid = self._grid(table, replace(measure, marked="A count is missing, so predicted"))
        return forms.draw(grid.counting(both).only(**only), self._in_pyplot)

    def standardised(
        self,
        standard: str | pd.Series,
        by: By | None = None,
        interval: float = 0.95,
        **only: Any,
    ) -> Figure:
        """Draw directly age-standardised rates, about the standardised overall rate.

        Parameters
        ----------
        {standardised}
        {interval}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit_by_age}
        >>> figure = fit.plot.standardised("esp2013", outcome="disease_a")
        """
        table, data = contrasts.standardised(self._fit, standard, by, interval), self._fit.data
        usual = weights_in(standard, data.ages) @ data.reference
        unit, factor = wording.risk_unit(data, usual)
        label = f"{unit}, standardised for age" + f" ({standard})" * isinstance(standard, str)
        chance = f"P(above the overall {wording.measure(data)})"
        grid = self._grid(table, Measure(label, "ratio", interval, chance)).about(usual, factor)
        return forms.draw(grid.only(**only), self._in_pyplot)

    def hotspots(
        self, fdr: float = 0.05, joint: bool = False, interval: float = 0.95, **only: Any
    ) -> Figure:
        """Colour the cells that `Fit.hotspots` lists by their risk over the usual one.

        If there are none, the figure says so.

        Parameters
        ----------
        {hotspots}
        {interval}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.hotspots(fdr=0.05, time=2024)
        """
        table = priorities.hotspots(self._fit, fdr, switch(joint, "joint"), interval)
        data = self._fit.data
        name = wording.measure(data)
        whose = "the age group’s " * bool(data.ages)
        label = f"{name.capitalize()} ÷ {whose}overall {name}" if data.rates else "Relative risk"
        label += ",\nthe least among the outcomes" * joint
        grid = self._grid(table, Measure(label, "listed", interval, missing="Not a hot spot"))
        grid = (grid if joint else grid.times(1 / data.reference)).only(**only)
        found = counted(len(table), "joint hot spot" if joint else "hot spot")
        heading = f"{found} in all, at a false discovery rate of {100 * fdr:g}%"
        if grid.is_empty:
            figure, (ax,) = style.panels([""], (6.0, 0.4), 1, self._in_pyplot)
            ax.set_axis_off()
            remark = "None is among those chosen" * bool(len(table))
            return style.add_heading(figure, heading, remark)
        return style.add_heading(forms.draw(grid, self._in_pyplot), heading)

    def ranks(self, top: int = 10, interval: float = 0.95, **only: Any) -> Figure:
        """List the areas likeliest to be among the `top`, in the last period with counts.

        With `areas`, draw those areas' ranks over time instead.

        Parameters
        ----------
        top : int, default 10
            How many of the first places count.
        {interval}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.ranks(top=5, outcome="disease_a")
        """
        table = ranks.ranks(self._fit, top, interval)
        measure = Measure("Rank, where 1 is the highest", "rank", interval)
        grid = self._grid(table, measure).only(**only)
        if "area" in grid.chosen:
            return forms.draw(grid, self._in_pyplot)
        return draw_leaders(grid, top, self._in_pyplot)

    def forecast(
        self,
        periods: int,
        future: str | os.PathLike[str] | pd.DataFrame | None = None,
        interval: float = 0.95,
        areas: Any = None,
    ) -> Figure:
        """Draw the past counts, and the forecast with its band.

        Parameters
        ----------
        {forecast}
        {interval}
        areas : label or list, optional
            The areas to show. By default all are added up, draw by draw, as age groups always are.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.forecast(2, areas=["D01", "D02"])
        """
        summaries.tails(interval)
        view = forecasts.cautioned(self._fit, periods, future)
        return draw_forecast(self._fit, view, interval, areas, self._in_pyplot)

    def surprises(self, top: int = 20) -> Figure:
        """List the counts that all the others predict worst, with their probabilities.

        Parameters
        ----------
        top : int, default 20
            How many to list.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.surprises(top=10)
        """
        return draw_surprises(self._fit.data, surprises.surprises(self._fit, top), self._in_pyplot)
