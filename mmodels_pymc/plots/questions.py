"""The figures of the tables that answer an analyst's next questions."""

import os
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.arguments import switch
from mmodels_pymc.data.labels import positions
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import counted
from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots import forms, style
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.estimates import grid_of
from mmodels_pymc.plots.forecasts import draw_forecast
from mmodels_pymc.plots.lists import draw_leaders, draw_surprises
from mmodels_pymc.plots.measures import Measure
from mmodels_pymc.results import forecasts, summaries, surprises
from mmodels_pymc.results.cautions import warn
from mmodels_pymc.results.estimates import shorthands
from mmodels_pymc.results.estimates.cells import By
from mmodels_pymc.results.estimates.references import risk_name
from mmodels_pymc.results.families import misses_cases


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

    def _grid(self, answer: shorthands.Answer, measure: Measure) -> KeyedValues:
        """A table that is not in the unit of its quantity."""
        remarks = [answer.quantity.qualifier, "true cases" if misses_cases(self._fit) else ""]
        if any(remarks):
            measure = replace(
                measure, label=f"{measure.label}\n({'; '.join(filter(None, remarks))})"
            )
        return KeyedValues.of_table(self._fit.data, measure, answer.told())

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
        answer, chance = shorthands.aggregate(self._fit, by, quantity, interval), ""
        if "p_exceed" in answer.table:
            chance = "Probability of more cases than expected"
            if answer.quantity.pools_ages:
                chance += ", given the ages"
        grid = grid_of(answer.quantity, answer.told(), interval, chance)
        return forms.draw(grid.only(**only), self._in_pyplot)

    def change(
        self,
        start: object,
        end: object,
        by: By | None = None,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        **only: Any,
    ) -> Figure:
        """Draw the risk in the period `end` over that in `start`, and map the chance of a rise.

        Parameters
        ----------
        {change}
        {interval}
        {standard}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.change(2015, 2024, outcome="disease_a")
        """
        answer, data = (
            shorthands.change(self._fit, start, end, by, interval, standard),
            self._fit.data,
        )
        first, last = positions([start, end], data.periods, "period")
        both = data.in_likelihood[:, [first]] & data.in_likelihood[:, [last]]
        grid = grid_of(answer.quantity, answer.told(), interval, "Probability of a rise")
        grid = replace(
            grid, measure=replace(grid.measure, marked="A count is missing, so predicted")
        )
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
        answer = shorthands.standardised(self._fit, standard, by, interval)
        chance = f"P(above {answer.quantity.pooled.measure.reference})"
        grid = grid_of(answer.quantity, answer.told(), interval, chance)
        return forms.draw(grid.only(**only), self._in_pyplot)

    def hotspots(
        self,
        fdr: float = 0.05,
        joint: bool = False,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        reference: str | None = None,
        **only: Any,
    ) -> Figure:
        """Colour the cells that `Fit.hotspots` lists by their risk over the usual one.

        If there are none, the figure says so.

        Parameters
        ----------
        {hotspots}
        {interval}
        {standard}
        {reference}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.hotspots(fdr=0.05, time=2024)
        """
        joint, data = switch(joint, "joint"), self._fit.data
        answer = shorthands.hot(self._fit, fdr, joint, interval, standard, reference)
        table, quantity = answer.table, answer.quantity
        usual, by_age = quantity.pooled.measure.reference, "age" in quantity.by
        assert usual is not None
        label = "Relative risk"
        if joint and reference:
            label = f"{risk_name(data).capitalize()} ÷ that of all areas"
        elif data.rates or usual.cells is not None:
            whose = "the age group’s " if by_age else ""
            label = f"{risk_name(data).capitalize()} ÷ {whose}{usual.name}"
        if joint:
            label += ",\nthe least among the outcomes"
        missing = "Not a hot spot" if data.in_likelihood.all() else "Not a hot spot, or not judged"
        grid = self._grid(answer, Measure(label, "listed", interval, missing=missing))
        if not joint:
            grid = grid.times(1 / shorthands.overall_level(quantity, by_age, usual))
        grid = grid.only(**only)
        found = counted(len(table), "joint hot spot" if joint else "hot spot")
        heading = f"{found} in all, at a false discovery rate of {100 * fdr:g}%"
        if grid.is_empty:
            figure, (ax,) = style.panels([""], (6.0, 0.4), 1, self._in_pyplot)
            ax.set_axis_off()
            remark = "None is among those chosen" * bool(len(table))
            return style.add_heading(figure, heading, remark)
        return style.add_heading(forms.draw(grid, self._in_pyplot), heading)

    def ranks(
        self,
        top: int = 10,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        **only: Any,
    ) -> Figure:
        """List the areas likeliest to be among the `top`, in the last period with counts.

        With `areas`, draw those areas' ranks over time instead.

        Parameters
        ----------
        top : int, default 10
            How many of the first places count.
        {interval}
        {standard}
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.ranks(top=5, outcome="disease_a")
        """
        answer = shorthands.ranked(self._fit, top, interval, standard)
        measure = Measure("Rank, where 1 is the highest", "rank", interval)
        grid = self._grid(answer, measure).only(**only)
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
