"""The figures of a fit, one call each. What to show is chosen here, and drawn elsewhere."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.arguments import switch
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.labels import positions
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.plots import forms, style, wording
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.charts import draw_intervals, draw_mixing
from mmodels_pymc.plots.crude import DataFigures
from mmodels_pymc.plots.effects import draw_effect
from mmodels_pymc.plots.estimates import has_own_levels
from mmodels_pymc.plots.lines import draw_lines
from mmodels_pymc.plots.measures import Measure
from mmodels_pymc.plots.questions import Questions
from mmodels_pymc.plots.scatter import draw_against_fitted, draw_moran
from mmodels_pymc.plots.scenes import Scene
from mmodels_pymc.results import (
    coefficients,
    correlations,
    effects,
    predictive,
    summaries,
    terms,
)
from mmodels_pymc.results.estimates.references import risk_name
from mmodels_pymc.results.estimates.shorthands import is_against_period
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.summaries import exponentiated

_SYMBOLS = {"spatial": "Θ", "temporal": "Γ", "interaction": "Δ"}


@documented
class Figures(Questions):
    """The figures of a fit, which you reach as `fit.plot`.

    The figure of a table has its name and its arguments. Further keywords choose among its rows, as
    in `time=2024`, `outcome="rape"` or `areas=[...]`. Where a long tail makes a mean useless, the
    figure shows medians, and says so.

    Examples
    --------
    {fit}
    >>> fit.plot.risks(time=2024).savefig("risks.png")
    """

    def _pattern(self, name: str) -> KeyedValues:
        """The summaries of the spatial, the temporal or the space-time pattern."""
        fit, values = self._fit, exponentiated(self._fit, name)
        self._warn(name)
        axes = terms.axes(fit, name)
        if name == "interaction" and axes != ("area", "time"):
            raise InputError(
                f"This model's interaction is between {' and '.join(axes)}. Draw it with "
                "fit.plot.effect('interaction')."
            )
        kind = "Space-time" if name == "interaction" else name.capitalize()
        label = f"{kind} pattern, exp({_SYMBOLS[name]}){self._adjustment}"
        return KeyedValues.of(fit.data, Measure(label), axes, values)

    @property
    def _adjustment(self) -> str:
        fit = self._fit
        adjusted = "covariates" if wording.regressors(fit) else wording.adjusted_for(fit)
        return f",\nadjusted for {adjusted}" * bool(adjusted)

    def _risks(self, scene: Scene, label: str) -> KeyedValues:
        self._warn("risks")
        return KeyedValues.of(scene.data, Measure(label), ("area", "time"), scene.values)

    def risks(self, outcome: Any = None, time: Any = None, *, age: Any = None) -> Figure:
        """Map the posterior mean risks, on one log scale centred on 1 or on the overall rate.

        Parameters
        ----------
        {outcome}
        {time}
        {age}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.risks("disease_a", time=[2015, 2024])
        """
        scene = Scene.at(self._fit, age)
        data = scene.data
        reference = scene.centre[positions(outcome, data.outcomes, "outcome")]
        if reference.max() > 2 * reference.min():
            # No one scale of rates suits such different outcomes.
            grid = self._risks(scene, scene.ratio("the outcome's ")).times(1 / scene.centre)
        else:
            unit, people = scene.unit(reference)
            grid = self._risks(scene, unit.replace(" rate ", "\nrate "))
            grid = grid.about(scene.centre if has_own_levels(data) else reference.mean(), people)
        return forms.as_maps(grid.only(outcome=outcome, time=time), self._in_pyplot)

    def exceedance(
        self,
        outcome: Any = None,
        time: Any = None,
        *,
        age: Any = None,
        reference: str | None = None,
    ) -> Figure:
        """Map the probabilities that the risks exceed 1, or the overall rate.

        A map of risks shows how high they seem, and this shows how sure that is.

        Parameters
        ----------
        {outcome}
        {time}
        {age}
        {reference}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.exceedance(time=2024, reference="period")
        """
        by_period = is_against_period(reference)
        scene = Scene.at(self._fit, age)
        grid = self._risks(scene, scene.exceedance)
        label, chances = scene.exceedance, grid.values["p_exceed"]
        if by_period:
            if len(grid.data.areas) < 2:
                raise InputError("The data have one area, so it cannot stand out in its period.")
            label = f"P({risk_name(grid.data)} > that of all areas\nin the same period)"
            label += f"\n({scene.title})" * bool(scene.title)
            chances = scene.above_their_period()
        grid = KeyedValues.of(grid.data, Measure(label, "chance"), grid.keys, {"mean": chances})
        draw = forms.draw if grid.data.geometry is None else forms.as_maps
        return draw(grid.only(outcome=outcome, time=time), self._in_pyplot)

    def effect(self, name: str) -> Figure:
        """Draw what `Fit.effect` tabulates: as maps, curves, tiles or intervals.

        Parameters
        ----------
        {effect}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.effect("temporal")
        """
        own = effects.find(self._fit, name)
        self._warn(own)
        return draw_effect(self._fit, effects.effect(self._fit, own), self._in_pyplot)

    def interaction(self, outcome: Any = None, time: Any = None) -> Figure:
        """Map the space-time pattern exp(Δ): each area's departure from the common trend.

        Parameters
        ----------
        {outcome}
        {time}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.interaction("disease_a", time=[2015, 2024])
        """
        grid = self._pattern("interaction").only(outcome=outcome, time=time)
        return forms.as_maps(grid, self._in_pyplot)

    def spatial(self, outcome: Any = None) -> Figure:
        """Map the spatial pattern exp(Θ): each area's lasting factor on the risk.

        Parameters
        ----------
        {outcome}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.spatial()
        """
        return forms.as_maps(self._pattern("spatial").only(outcome=outcome), self._in_pyplot)

    def spatial_exceedance(self, outcome: Any = None) -> Figure:
        """Map the probability that the spatial pattern exceeds 1.

        Parameters
        ----------
        {outcome}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.spatial_exceedance("disease_a")
        """
        chances = {"mean": self._pattern("spatial").values["p_exceed"]}
        measure = Measure(f"P(exp(Θ) > 1){self._adjustment}", "chance")
        grid = KeyedValues.of(self._fit.data, measure, ["area"], chances)
        return forms.as_maps(grid.only(outcome=outcome), self._in_pyplot)

    def temporal(self) -> Figure:
        """Draw the temporal pattern exp(Γ) of each outcome, with its 95% band.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.temporal()
        """
        return draw_lines(self._pattern("temporal"), "time", self._in_pyplot)

    def risk_trends(self, areas: Any, *, age: Any = None) -> Figure:
        """Draw the risks of chosen areas over time, with 95% bands.

        Parameters
        ----------
        {areas}
        {age}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.risk_trends(["D01", "D02"])
        """
        scene = Scene.at(self._fit, age)
        grid = self._risks(scene, scene.ratio()).times(1 / scene.centre)
        return self._area_trends(grid, areas)

    def interaction_trends(self, areas: Any) -> Figure:
        """Draw how chosen areas depart from the common trend, exp(Δ), with 95% bands.

        Parameters
        ----------
        {areas}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.interaction_trends(["D01", "D02"])
        """
        return self._area_trends(self._pattern("interaction"), areas)

    def _area_trends(self, grid: KeyedValues, areas: Any) -> Figure:
        if len(grid.data.periods) == 1:
            raise InputError("The data have one period, so there is no trend to draw.")
        return draw_lines(grid.only(areas=areas), "time", self._in_pyplot)

    def correlations(self) -> Figure:
        """Draw the correlations between outcomes, with 95% intervals.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.correlations()
        """
        table = correlations.with_evidence(self._fit)
        if table.empty:
            raise InputError(
                "This model has no correlations: it needs several outcomes, and a term that is "
                "an M-model."
            )
        self._warn("correlations")
        table["parameter"] = table["term"] + ": " + table["pair"]
        table["remark"] = np.select(
            [table["assumed"], table["outweighed"]], ["assumed", "mostly prior"], ""
        )
        figure = draw_intervals(table, "Correlation (mean and 95% interval)", 0, self._in_pyplot)
        figure.axes[0].set_xlim(-1.02, 1.02)
        return figure

    def coefficients(self, standardised: bool = True) -> Figure:
        """Draw the rate ratios of the covariates, with 95% intervals.

        A category, or a covariate of zeros and ones, is always against its reference.

        Parameters
        ----------
        standardised : bool, default True
            Show each per standard deviation of its covariate, so that they can be compared.
            Otherwise each is per unit, as in `Fit.rate_ratios`.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit_with_covariate}
        >>> figure = fit.plot.coefficients()
        """
        steps = coefficients.natural_steps(self._fit)
        is_category = np.isnan(steps)
        units = np.where(is_category, 1.0, steps) if standardised else None
        table = coefficients.rate_ratios(self._fit, 0.95, units)
        self._warn("rate_ratios")
        names = table["parameter"]
        parts = coefficients.parts(self._fit)
        table["remark"] = parts + ["interval too narrow"] * (len(table) - len(parts))
        table["parameter"] = names.str.replace(r"(?s)^beta\[(.*)\]$", r"\1", regex=True)
        step = "per standard deviation" if standardised else "per unit"
        if is_category.all():
            step = "against the reference category"
        elif is_category.any():
            step += ",\nor for a category against its reference"
        centre = style.typical({name: table[name].to_numpy() for name in ("mean", "median")})
        label = (
            f"{likelihood(self._fit).ratio_name.capitalize()} {step}\n({centre} and 95% interval)"
        )
        return draw_intervals(table, label, 1, self._in_pyplot, log=True, centre=centre)

    def mixing(self) -> Figure:
        """Draw the prior of the spatial term's mixing parameter beside its posterior.

        If the two are alike, the counts say little about how spatial the pattern is. Several sorted
        columns are stacked, each in its own shade.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit_with_covariate}
        >>> figure = fit.plot.mixing()
        """
        mean = summaries.variable(self._fit, "mixing", "mixing parameter").to_numpy()
        columns = [x for _, x in summaries.mixing_columns(self._fit)] or [mean]
        draws = np.reshape(columns, (len(columns), -1))
        assert self._fit.model.spatial is not None
        mixing = self._fit.model.spatial._field(self._fit.data.neighbours).dependence
        assert mixing is not None
        edges = np.linspace(
            mixing.lower if np.mean(draws < 0) > 0.01 else max(mixing.lower, 0), mixing.upper, 41
        )
        label = "Mixing parameter (1 is wholly spatial)"
        if len(draws) > 1:
            label += ";\nsorted columns pooled, each in its own shade"
        return draw_mixing(draws, edges, mixing.cdf(edges), label, self._in_pyplot)

    def observed_against_predicted(self, *, risks: bool = False) -> Figure:
        """Draw each count against its fitted mean, on square-root axes.

        Parameters
        ----------
        risks : bool, default False
            Divide both by the offset, so that size alone makes no agreement.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.observed_against_predicted(risks=True)
        """
        data, name = self._fit.data, "count"
        fitted, observed = predictive.fitted_counts(self._fit), data.observed
        if switch(risks, "risks"):
            unit, people = wording.risk_unit(data, data.reference)
            fitted, observed = (people * ratio(x, data.offset) for x in (fitted, observed))
            name = unit.lower().replace("standardised ", "standardised\n")
        return draw_against_fitted(data, fitted, observed, name, self._in_pyplot)

    def residuals(self, **only: Any) -> Figure:
        """Map the Pearson residuals, in which a good model leaves no pattern.

        Each is a count less its fitted mean, over the family's standard deviation.

        Parameters
        ----------
        {only}

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.residuals(time=2024)
        """
        data, values = self._fit.data, {"mean": predictive.pearson_residuals(self._fit)}
        measure = Measure("Pearson residual", "residual", missing="No exact count")
        grid = KeyedValues.of(data, measure, coords_of(data), values)
        return forms.draw(grid.only(**only), self._in_pyplot)

    def moran(self, time: Any = None, residuals: bool = False) -> Figure:
        """Draw each area's value against the mean of its neighbours.

        The slope of the line is Moran's I.

        Parameters
        ----------
        time : label or list, optional
            The periods to pool. The default is all. Age groups are pooled too.
        residuals : bool, default False
            Show the Pearson residuals in place of the crude ratios.

        Returns
        -------
        {figure}

        Examples
        --------
        {fit}
        >>> figure = fit.plot.moran(2024, residuals=True)
        """
        data = self._fit.data
        if not residuals:
            return DataFigures(data, self._in_pyplot).moran(time)
        periods = positions(time, data.periods, "period")
        values = predictive.pearson_residuals(self._fit, periods)
        return draw_moran(data, periods, values, "Pearson residual", "left out", self._in_pyplot)
