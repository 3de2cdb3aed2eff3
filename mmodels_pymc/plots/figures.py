"""The figures of a fit, one call each. What to show is chosen here, and drawn elsewhere."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.arguments import switch
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.labels import positions
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, counted, in_series
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.terms.names import shown
from mmodels_pymc.plots import layouts, style
from mmodels_pymc.plots.area_risks import AreaRisks, adjusted_for, regressors, risk_unit
from mmodels_pymc.plots.charts import draw_against_fitted, draw_mixing, draw_moran, draw_variances
from mmodels_pymc.plots.crude import DataFigures
from mmodels_pymc.plots.estimates import (
    draw_effect,
    draw_totals_ahead,
    has_own_levels,
    keyed_estimate,
)
from mmodels_pymc.plots.intervals import draw_intervals, draw_leaders, draw_surprises
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.labels import joined
from mmodels_pymc.plots.lines import draw_lines
from mmodels_pymc.plots.maps import draw_maps
from mmodels_pymc.plots.scales import ValueScale
from mmodels_pymc.results import (
    coefficients,
    correlations,
    effects,
    forecasts,
    predictive,
    summaries,
    surprises,
    terms,
)
from mmodels_pymc.results.cautions import warn
from mmodels_pymc.results.estimates import shorthands
from mmodels_pymc.results.estimates.cells import By
from mmodels_pymc.results.estimates.references import risk_name
from mmodels_pymc.results.families import default_scale, likelihood, misses_cases
from mmodels_pymc.results.residuals import residuals as residuals_of

_RESIDUALS = {"pearson": "Pearson residual", "log": "Log residual"}
_SYMBOLS = {"spatial": "Θ", "temporal": "Γ", "interaction": "Δ"}


@documented
@dataclass(frozen=True)
class Figures:
    """The figures of a fit, which you reach as `fit.plot`.

    The figure of a table has its name and its arguments. Further keywords choose among its rows, as
    in `time=2024`, `outcome="rape"` or `areas=[...]`. Where a long tail makes a mean useless, the
    figure shows medians, and says so. If the data are values, a risk is a smoothed value. Under the
    identity link, differences then replace ratios, and scales are linear.

    Examples
    --------
    {fit}
    >>> fit.plot.risks(time=2024).savefig("risks.png")
    """

    _fit: Result

    def _keyed(self, answer: shorthands.Answer, scale: ValueScale) -> KeyedValues:
        """Lay out a table of ranks or hot spots, with a label that says which risks it is of."""
        whose = "true cases" if misses_cases(self._fit) else ""
        if remarks := joined(answer.quantity.qualifier, whose, by="; "):
            scale = replace(scale, label=f"{scale.label}\n({remarks})")
        return KeyedValues.of_table(self._fit.data, scale, answer.table)

    def _pattern(self, name: str) -> KeyedValues:
        """The summaries of the spatial, the temporal or the space-time pattern."""
        fit, values = self._fit, summaries.exponentiated(self._fit, name)
        warn(self._fit, name)
        axes = terms.axes(fit, name)
        if name == "interaction" and axes != ("area", "time"):
            raise InputError(
                f"This model's interaction is between {in_series(axes)}. Draw it with "
                "fit.plot.effect('interaction')."
            )
        kind = "Space-time" if name == "interaction" else name.capitalize()
        symbol = _SYMBOLS[name] if likelihood(fit).is_additive else f"exp({_SYMBOLS[name]})"
        scale = ValueScale(f"{kind} pattern, {symbol}{self._adjustment}", default_scale(fit))
        return KeyedValues.of(fit.data, scale, axes, values)

    @property
    def _adjustment(self) -> str:
        """The end of a pattern's label, which says what the model has taken out of it."""
        fit = self._fit
        adjusted = "covariates" if regressors(fit) else adjusted_for(fit)
        return f",\nadjusted for {adjusted}" if adjusted else ""

    def _risks(self, risks: AreaRisks, label: str) -> KeyedValues:
        warn(self._fit, "risks")
        scale = ValueScale(label, default_scale(self._fit), is_apart=risks.data.has_values)
        return KeyedValues.of(risks.data, scale, ("area", "time"), risks.summaries)

    def risks(self, outcome: object = None, time: object = None, *, age: object = None) -> Figure:
        """Map the posterior mean risks, on one log scale centred on 1 or on the overall rate.

        {figure_of_fit}
        >>> figure = fit.plot.risks("disease_a", time=[2015, 2024])
        """
        risks = AreaRisks.at(self._fit, age)
        data = risks.data
        reference = risks.centre[positions(outcome, data.outcomes, "outcome")]
        if data.has_values:
            keyed = self._risks(risks, risks.titled("Value")).about(risks.centre)
        elif reference.max() > 2 * reference.min():
            # No one scale of rates suits such different outcomes.
            keyed = self._risks(risks, risks.ratio_label("the outcome's ")).times(1 / risks.centre)
        else:
            unit, people = risks.unit(reference)
            keyed = self._risks(risks, unit.replace(" rate ", "\nrate "))
            keyed = keyed.about(risks.centre if has_own_levels(data) else reference.mean(), people)
        return draw_maps(keyed.only(outcome=outcome, time=time))

    def exceedance(
        self,
        outcome: object = None,
        time: object = None,
        *,
        age: object = None,
        reference: str | None = None,
    ) -> Figure:
        """Map the probabilities that the risks exceed 1, or the overall rate.

        A map of risks shows how high they seem, and this shows how sure that is.

        {figure_of_fit}
        >>> figure = fit.plot.exceedance(time=2024, reference="period")
        """
        by_period = shorthands.is_against_period(reference)
        risks = AreaRisks.at(self._fit, age)
        warn(self._fit, "risks")
        data, label, chances = risks.data, risks.exceedance_label, risks.summaries["p_exceed"]
        if by_period:
            if len(data.areas) < 2:
                raise InputError("The data have one area, so it cannot stand out in its period.")
            label = risks.titled(f"P({risk_name(data)} > that of all areas\nin the same period)")
            chances = risks.above_their_period()
        scale = ValueScale(label, "chance")
        keyed = KeyedValues.of(data, scale, ("area", "time"), {"mean": chances})
        draw = layouts.draw if data.geometry is None else draw_maps
        return draw(keyed.only(outcome=outcome, time=time))

    def effect(self, name: str, *, reference: float | None = None) -> Figure:
        """Draw what `Fit.effect` tabulates: as maps, curves, tiles or intervals.

        {figure_of_fit}
        >>> figure = fit.plot.effect("temporal")
        """
        own = effects.find(self._fit, name)
        warn(self._fit, own)
        return draw_effect(self._fit, effects.effect(self._fit, own, reference=reference))

    def interaction(self, outcome: object = None, time: object = None) -> Figure:
        """Map the space-time pattern exp(Δ): each area's departure from the common trend.

        {figure_of_fit}
        >>> figure = fit.plot.interaction("disease_a", time=[2015, 2024])
        """
        return draw_maps(self._pattern("interaction").only(outcome=outcome, time=time))

    def spatial(self, outcome: object = None) -> Figure:
        """Map the spatial pattern exp(Θ): each area's lasting factor on the risk.

        {figure_of_fit}
        >>> figure = fit.plot.spatial()
        """
        return draw_maps(self._pattern("spatial").only(outcome=outcome))

    def spatial_exceedance(self, outcome: object = None) -> Figure:
        """Map the probability that the spatial pattern exceeds 1.

        {figure_of_fit}
        >>> figure = fit.plot.spatial_exceedance("disease_a")
        """
        chances = {"mean": self._pattern("spatial").values["p_exceed"]}
        event = "Θ > 0" if likelihood(self._fit).is_additive else "exp(Θ) > 1"
        scale = ValueScale(f"P({event}){self._adjustment}", "chance")
        keyed = KeyedValues.of(self._fit.data, scale, ["area"], chances)
        return draw_maps(keyed.only(outcome=outcome))

    def temporal(self) -> Figure:
        """Draw the temporal pattern exp(Γ) of each outcome, with its 95% band.

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.plot.temporal()
        """
        return draw_lines(self._pattern("temporal"), "time")

    def risk_trends(self, areas: object, *, age: object = None) -> Figure:
        """Draw the risks of chosen areas over time, with 95% bands.

        {figure_of_fit}
        >>> figure = fit.plot.risk_trends(["D01", "D02"])
        """
        risks = AreaRisks.at(self._fit, age)
        if risks.data.has_values:
            keyed = self._risks(risks, risks.titled("Value")).about(risks.centre)
        else:
            keyed = self._risks(risks, risks.ratio_label()).times(1 / risks.centre)
        return self._area_trends(keyed, areas)

    def interaction_trends(self, areas: object) -> Figure:
        """Draw how chosen areas depart from the common trend, exp(Δ), with 95% bands.

        {figure_of_fit}
        >>> figure = fit.plot.interaction_trends(["D01", "D02"])
        """
        return self._area_trends(self._pattern("interaction"), areas)

    def _area_trends(self, keyed: KeyedValues, areas: object) -> Figure:
        if len(keyed.data.periods) == 1:
            raise InputError("The data have one period, so there is no trend to draw.")
        return draw_lines(keyed.only(areas=areas), "time")

    def correlations(self) -> Figure:
        """Draw the correlations between outcomes, with 95% intervals.

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.plot.correlations()
        """
        table = correlations.with_evidence(self._fit)
        if table.empty:
            raise InputError(
                "This model has no correlations: it needs several outcomes, and a term that is "
                "an M-model."
            )
        warn(self._fit, "correlations")
        table["name"] = table["term"] + ": " + table["pair"]
        table["remark"] = np.select(
            [table["assumed"], table["outweighed"]], ["assumed", "mostly prior"], ""
        )
        figure = draw_intervals(table, "Correlation (mean and 95% interval)")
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

        {returns_figure}

        Examples
        --------
        {fit_with_covariate}
        >>> figure = fit.plot.coefficients()
        """
        steps = coefficients.natural_steps(self._fit)
        is_category = np.isnan(steps)
        units = np.where(is_category, 1.0, steps) if standardised else None
        table = coefficients.table(self._fit, 0.95, units)
        warn(self._fit, "rate_ratios")
        parts = coefficients.parts(self._fit)
        table["remark"] = parts + ["interval too narrow"] * (len(table) - len(parts))
        names = table["parameter"].str.replace(r"(?s)^beta\[(.*)\]$", r"\1", regex=True)
        table["name"] = names.str.replace(r"(?s)^beta_(restricted)\[(.*)\]$", r"\1: \2", regex=True)
        step = "per standard deviation" if standardised else "per unit"
        if is_category.all():
            step = "against the reference category"
        elif is_category.any():
            step += ",\nor for a category against its reference"
        family = likelihood(self._fit)
        is_long = summaries.long_tailed(table["mean"].to_numpy(), table["median"].to_numpy())
        centre = "median" if is_long.any() and not family.is_additive else "mean"
        label = f"{family.ratio_name.capitalize()} {step}\n({centre} and 95% interval)"
        return draw_intervals(table, label, not family.is_additive, centre)

    def mixing(self, *, name: str | None = None) -> Figure:
        """Draw the prior of a term's mixing parameter beside its posterior.

        If the two are alike, the counts say little about how spatial the pattern is. Several sorted
        columns are stacked, each in its own shade.

        Parameters
        ----------
        name : str, optional
            The term, as for `Fit.effect`. The default is "spatial" if that has a mixing parameter,
            and otherwise the only term that has one.

        {returns_figure}

        Examples
        --------
        {fit_with_covariate}
        >>> figure = fit.plot.mixing()
        """
        term, variable = effects.with_mixing(self._fit, name)
        mean = summaries.variable(self._fit, variable).to_numpy()
        columns = [x for _, x in summaries.mixing_columns(self._fit, variable)] or [mean]
        draws = np.reshape(columns, (len(columns), -1))
        mixing = terms.statement(self._fit, term).dependence["area"]
        edges = np.linspace(
            mixing.lower if np.mean(draws < 0) > 0.01 else max(mixing.lower, 0), mixing.upper, 41
        )
        whose = "" if term == "spatial" else f" of {style.text(shown(term))}"
        label = f"Mixing parameter{whose} (1 is wholly spatial)"
        if len(draws) > 1:
            label += ";\nsorted columns pooled, each in its own shade"
        return draw_mixing(draws, edges, mixing.cdf(edges), label)

    def observed_against_predicted(self, *, risks: bool = False) -> Figure:
        """Draw each count against its fitted mean, on square-root axes.

        Parameters
        ----------
        risks : bool, default False
            Divide both by the offset, so that size alone makes no agreement.

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.plot.observed_against_predicted(risks=True)
        """
        data, name = self._fit.data, observation_name(self._fit.data)
        fitted, observed = predictive.fitted_counts(self._fit), data.observed
        if switch(risks, "risks"):
            if data.has_values:
                raise InputError("risks=True divides counts by their offsets. Values have none.")
            unit, people = risk_unit(data, data.reference)
            fitted, observed = (people * ratio(x, data.offset) for x in (fitted, observed))
            name = unit.lower().replace("standardised ", "standardised\n")
        return draw_against_fitted(data, fitted, observed, name)

    def variance_against_mean(self) -> Figure:
        """Draw each squared residual against its fitted mean, to show any overdispersion.

        Single squares scatter widely, so their means in groups of similar counts are drawn too,
        beside the family's variance. Use it on a model with no term in each cell, since such a term
        follows the counts and leaves small residuals.

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.plot.variance_against_mean()
        """
        fit, data = self._fit, self._fit.data
        if data.has_values:
            raise InputError("This figure is for counts. For values, draw fit.plot.residuals().")
        fitted = predictive.fitted_counts(fit)
        variance = likelihood(fit).variance(fitted, predictive.typical_given(fit))
        return draw_variances(data, fitted, variance)

    def residuals(self, *, kind: str = "pearson", **only: object) -> Figure:
        """Map the residuals, in which a good model leaves no pattern.

        {figure_of_fit}
        >>> figure = fit.plot.residuals(time=2024)
        """
        data, values = self._fit.data, {"mean": residuals_of(self._fit, kind)}
        missing = "No observed value" if data.has_values else "No exact count"
        scale = ValueScale(_RESIDUALS["pearson"], "residual", missing=missing)
        if kind == "log":
            scale = ValueScale(_RESIDUALS[kind], "difference", missing="Zero, or no exact count")
        keyed = KeyedValues.of(data, scale, coords_of(data), values)
        return layouts.draw(keyed.only(**only))

    def moran(self, time: object = None, residuals: bool | str = False) -> Figure:
        """Draw each area's value against the mean of its neighbours.

        The slope of the line is Moran's I.

        Parameters
        ----------
        time : label or list, optional
            The periods to pool. The default is all. Age groups are pooled too.
        residuals : bool or "log", default False
            Show the Pearson residuals, or the log residuals, in place of the crude ratios.

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.plot.moran(2024, residuals=True)
        """
        data = self._fit.data
        if not residuals:
            return DataFigures(data).moran(time)
        periods = positions(time, data.periods, "period")
        kind = residuals if isinstance(residuals, str) else "pearson"
        values = residuals_of(self._fit, kind, periods)
        return draw_moran(data, periods, values, _RESIDUALS[kind], "left out")

    def aggregate(
        self, by: By, quantity: str = "risk", interval: float = 0.95, **only: object
    ) -> Figure:
        """Draw the risk or the cases of sets of cells, as `Fit.aggregate` tabulates them.

        {figure_of_fit}
        >>> figure = fit.plot.aggregate("time", "cases", outcome="disease_a")
        """
        answer, chance = shorthands.aggregate(self._fit, by, quantity, interval), ""
        if "p_exceed" in answer.table:
            chance = "Probability of more cases than expected"
            if self._fit.data.has_values:
                chance = "Probability that it is above the overall mean"
            if answer.quantity.pools_ages:
                chance += ", given the ages"
        keyed = keyed_estimate(*answer, interval, chance)
        return layouts.draw(keyed.only(**only))

    def change(
        self,
        start: object,
        end: object,
        by: By | None = None,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        **only: object,
    ) -> Figure:
        """Draw the risk in the period `end` over that in `start`, and map the chance of a rise.

        {figure_of_fit}
        >>> figure = fit.plot.change(2015, 2024, outcome="disease_a")
        """
        answer = shorthands.change(self._fit, start, end, by, interval, standard)
        data = self._fit.data
        first, last = positions([start, end], data.periods, "period")
        both = data.in_likelihood[:, [first]] & data.in_likelihood[:, [last]]
        keyed = keyed_estimate(*answer, interval, "Probability of a rise")
        marked = f"A {observation_name(data)} is missing, so predicted"
        scale = replace(keyed.scale, marked=marked)
        return layouts.draw(replace(keyed, scale=scale).counting(both).only(**only))

    def standardised(
        self,
        standard: str | pd.Series,
        by: By | None = None,
        interval: float = 0.95,
        **only: object,
    ) -> Figure:
        """Draw directly age-standardised rates, about the standardised overall rate.

        {parameters}

        {returns_figure}

        Examples
        --------
        {fit_by_age}
        >>> figure = fit.plot.standardised("esp2013", outcome="disease_a")
        """
        answer = shorthands.standardised(self._fit, standard, by, interval)
        chance = f"P(above {answer.quantity.measure.reference})"
        keyed = keyed_estimate(*answer, interval, chance)
        return layouts.draw(keyed.only(**only))

    def hotspots(
        self,
        fdr: float = 0.05,
        joint: bool = False,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        reference: str | None = None,
        **only: object,
    ) -> Figure:
        """Colour the cells that `Fit.hotspots` lists by their risk over the usual one.

        If there are none, the figure says so.

        {figure_of_fit}
        >>> figure = fit.plot.hotspots(fdr=0.05, time=2024)
        """
        joint, data = switch(joint, "joint"), self._fit.data
        answer = shorthands.hot(self._fit, fdr, joint, interval, standard, reference)
        quantity, table = answer
        usual, by_age = quantity.measure.reference, "age" in quantity.by
        assert usual is not None
        is_additive = likelihood(self._fit).is_additive
        label, sign = "Relative risk", "−" if is_additive else "÷"
        if joint and reference:
            label = f"{risk_name(data).capitalize()} {sign} that of all areas"
        elif data.rates or usual.cells is not None:
            whose = "the age group’s " if by_age else ""
            label = f"{risk_name(data).capitalize()} {sign} {whose}{usual.name}"
        if joint:
            label += ",\nthe least among the outcomes"
        missing = "Not a hot spot" if data.in_likelihood.all() else "Not a hot spot, or not judged"
        keyed = self._keyed(answer, ValueScale(label, "listed", interval, missing=missing))
        if is_additive:
            level = np.zeros(1) if joint else shorthands.overall_level(quantity, by_age, usual)
            keyed = keyed.minus(level)
        elif not joint:
            keyed = keyed.times(1 / shorthands.overall_level(quantity, by_age, usual))
        keyed = keyed.only(**only)
        found = counted(len(table), "joint hot spot" if joint else "hot spot")
        heading = f"{found} in all, at a false discovery rate of {100 * fdr:g}%"
        if keyed.is_empty:
            figure, (ax,) = style.panels([""], (6.0, 0.4))
            ax.set_axis_off()
            remark = "" if table.empty else "None is among those chosen"
            return style.add_heading(figure, heading, remark)
        return style.add_heading(layouts.draw(keyed), heading)

    def ranks(
        self,
        top: int = 10,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        **only: object,
    ) -> Figure:
        """List the areas likeliest to be among the `top`, in the last period with counts.

        With `areas`, draw those areas' ranks over time instead.

        {figure_of_fit}
        >>> figure = fit.plot.ranks(top=5, outcome="disease_a")
        """
        answer = shorthands.ranked(self._fit, top, interval, standard)
        scale = ValueScale("Rank, where 1 is the highest", "rank", interval)
        keyed = self._keyed(answer, scale).only(**only)
        return layouts.draw(keyed) if "area" in keyed.chosen else draw_leaders(keyed, top)

    def forecast(
        self,
        periods: int,
        future: str | os.PathLike[str] | pd.DataFrame | None = None,
        interval: float = 0.95,
        areas: object = None,
    ) -> Figure:
        """Draw the past counts, and the forecast with its band.

        Parameters
        ----------
        {forecast}
        {interval}
        areas : label or list, optional
            The areas to show. By default all are added up, draw by draw, as age groups always are.

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.plot.forecast(2, areas=["D01", "D02"])
        """
        summaries.tails(interval)
        view = forecasts.cautioned(self._fit, periods, future)
        return draw_totals_ahead(self._fit, view, interval, areas)

    def surprises(self, top: int = 20) -> Figure:
        """List the counts that all the others predict worst, with their probabilities.

        {figure_of_fit}
        >>> figure = fit.plot.surprises(top=10)
        """
        return draw_surprises(self._fit.data, surprises.surprises(self._fit, top))
