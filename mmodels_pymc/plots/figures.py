"""The figures of a fit, one call each. What to show is chosen here, and drawn elsewhere."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.data import explore
from mmodels_pymc.data.autocorrelation import autocorrelation, neighbour_mean
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.plots import style
from mmodels_pymc.plots.charts import (
    draw_against_fitted,
    draw_intervals,
    draw_mixing,
    draw_moran,
    draw_trends,
)
from mmodels_pymc.plots.maps import Key, draw_maps
from mmodels_pymc.results import predictive, summaries
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import exponentiated
from mmodels_pymc.structure.fields import field_of
from mmodels_pymc.structure.random_priors import mixing_cdf
from mmodels_pymc.structure.regressors import columns_of

_MOST_MAPS = 30


def _positions(chosen: Any, labels: Sequence[Any], what: str) -> list[int]:
    """The positions of one label or several. None stands for all."""
    if chosen is None:
        return list(range(len(labels)))
    texts = [str(label) for label in labels]
    is_one = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    wanted = [as_label(label) for label in ([chosen] if is_one else chosen)]
    for label in wanted or [""]:
        if label not in texts:
            raise unknown(what, label, texts)
    return [texts.index(label) for label in wanted]


def _steps(fit: Result) -> np.ndarray:
    """A natural step for each coefficient: a standard deviation, or NaN for an indicator."""
    data, covariates = fit.data, fit.model.covariates
    steps = [
        np.nan
        if np.isin(column.values[~np.isnan(column.values)], (0, 1)).all()
        else column.values[data.in_likelihood].std()
        for column in columns_of(covariates, fit.model.spatial_lag, covariates._prior_of, data, [])
    ]
    return np.repeat(steps, len(data.outcomes) if covariates.by_outcome else 1)


@dataclass(frozen=True)
class Figures:
    """Each method returns a matplotlib Figure.

    `outcome`, `time` and `areas` take a label or a list.
    """

    _fit: Result
    _in_pyplot: bool = True

    def risks(self, outcome: Any = None, time: Any = None) -> Figure:
        """Map the posterior mean risks, on one log scale centred on 1 or on the overall rate."""
        data, means = self._fit.data, exponentiated(self._fit, "log_risk")["mean"]
        outcomes = _positions(outcome, data.outcomes, "outcome")
        reference = data.reference[outcomes]
        if not data.rates:
            return self._cell_maps(means, outcome, time, "Relative risk")
        if reference.max() > 2 * reference.min():
            # No one scale of rates suits such different outcomes.
            return self._cell_maps(
                means / data.reference, outcome, time, "Rate ÷ the outcome's overall rate"
            )
        people = style.per_people(reference)
        return self._cell_maps(
            means * people, outcome, time, f"Rate per {people:,}", reference.mean() * people
        )

    def exceedance(self, outcome: Any = None, time: Any = None) -> Figure:
        """Map the probabilities that the risks exceed 1, or the overall rate."""
        label = "P(rate > overall rate)" if self._fit.data.rates else "P(risk > 1)"
        return self._cell_maps(
            exponentiated(self._fit, "log_risk")["p_exceed"], outcome, time, label, None
        )

    def interaction(self, outcome: Any = None, time: Any = None) -> Figure:
        """Map the space-time pattern exp(Δ)."""
        return self._cell_maps(
            exponentiated(self._fit, "interaction")["mean"],
            outcome,
            time,
            "Space-time pattern, exp(Δ)",
        )

    def spatial(self, outcome: Any = None) -> Figure:
        """Map the spatial pattern exp(Θ)."""
        return self._cell_maps(
            exponentiated(self._fit, "spatial")["mean"][:, None],
            outcome,
            None,
            "Spatial pattern, exp(Θ)",
        )

    def spatial_exceedance(self, outcome: Any = None) -> Figure:
        """Map the probability that the spatial pattern exceeds 1."""
        return self._cell_maps(
            exponentiated(self._fit, "spatial")["p_exceed"][:, None],
            outcome,
            None,
            "P(exp(Θ) > 1)",
            None,
        )

    def _cell_maps(
        self, values: np.ndarray, outcome: Any, time: Any, label: str, centre: float | None = 1.0
    ) -> Figure:
        """Map values (I, T or 1, J) on a log scale about `centre`, or without one as chances."""
        data = self._fit.data
        outcomes = _positions(outcome, data.outcomes, "outcome")
        periods = _positions(
            time, data.periods if values.shape[1] > 1 else data.periods[:1], "period"
        )
        if time is None and len(periods) > 1 and (len(outcomes) > 1 or len(periods) > _MOST_MAPS):
            # A row for each outcome stays readable with five periods, spread over the study.
            periods = (
                np.unique(np.linspace(0, periods[-1], 5 if len(outcomes) > 1 else 20).round())
                .astype(int)
                .tolist()
            )
        names = [style.text(o, 22) if data.has_outcome else "" for o in data.outcomes]
        times = [style.text(p, 22) if values.shape[1] > 1 else "" for p in data.periods]
        titles = [
            ", ".join(filter(None, [names[j] * (len(outcomes) > 1), times[t]]))
            for j in outcomes
            for t in periods
        ]
        shown = [values[:, t, j] for j in outcomes for t in periods]
        key = (
            Key.for_exceedance(label)
            if centre is None
            else Key.for_risk(label, np.array(shown), centre)
        )
        is_grid = len(outcomes) > 1 and len(periods) > 1
        columns = len(periods) if is_grid and len(periods) <= 7 else {4: 2, 6: 3}.get(len(shown), 5)
        return draw_maps(
            data,
            titles,
            shown,
            key,
            columns,
            self._in_pyplot,
            names[outcomes[0]] * (len(outcomes) == 1),
        )

    def temporal(self) -> Figure:
        """Draw the temporal pattern exp(Γ) of each outcome, with its 95% band."""
        bands = {name: x[None] for name, x in exponentiated(self._fit, "temporal").items()}
        return draw_trends(self._fit, [""], bands, "Temporal pattern, exp(Γ)", self._in_pyplot)

    def risk_trends(self, areas: Any) -> Figure:
        """Draw the risks of chosen areas over time, with 95% bands."""
        data = self._fit.data
        return self._area_trends(
            "log_risk",
            areas,
            "Rate ÷ overall rate" if data.rates else "Relative risk",
            data.reference,
        )

    def interaction_trends(self, areas: Any) -> Figure:
        """Draw how chosen areas depart from the common trend, exp(Δ), with 95% bands."""
        return self._area_trends("interaction", areas, "Space-time pattern, exp(Δ)", 1.0)

    def _area_trends(self, name: str, areas: Any, label: str, reference: Any) -> Figure:
        data = self._fit.data
        if len(data.periods) == 1:
            raise InputError("The data have one period, so there is no trend to draw.")
        chosen = _positions(areas, data.areas, "area")
        bands = {key: x[chosen] / reference for key, x in exponentiated(self._fit, name).items()}
        return draw_trends(
            self._fit,
            [style.text(data.areas[i], 32) for i in chosen],
            bands,
            label,
            self._in_pyplot,
        )

    def correlations(self) -> Figure:
        """Draw the correlations between outcomes, with 95% intervals."""
        table = summaries.correlations(self._fit, 0.95)
        if table.empty:
            raise InputError(
                "This model has no correlations: it needs several outcomes, and a spatial or "
                "temporal M-model."
            )
        table["parameter"] = table["parameter"].str.replace(
            r"(?s)^(\w+?)_correlation\[(.*)\]$", r"\1: \2", regex=True
        )
        figure = draw_intervals(table, "Correlation (mean and 95% interval)", 0, self._in_pyplot)
        figure.axes[0].set_xlim(-1.02, 1.02)
        return figure

    def coefficients(self, standardised: bool = True) -> Figure:
        """Draw the rate ratios with 95% intervals.

        Each is per standard deviation of its covariate, or per unit if not `standardised`. A
        category, or a covariate of zeros and ones, is always against its reference.
        """
        steps = _steps(self._fit)
        is_category = np.isnan(steps)
        units = np.where(is_category, 1.0, steps) if standardised else None
        table = summaries.rate_ratios(self._fit, 0.95, units)
        table["parameter"] = table["parameter"].str.replace(
            r"(?s)^beta\[(.*)\]$", r"\1", regex=True
        )
        step = "per standard deviation" if standardised else "per unit"
        if is_category.all():
            step = "against the reference category"
        elif is_category.any():
            step += ",\nor for a category against its reference"
        label = f"Rate ratio {step}\n(mean and 95% interval)"
        return draw_intervals(table, label, 1, self._in_pyplot, log=True)

    def mixing(self) -> Figure:
        """Draw the prior of the mixing parameter beside its posterior, pooled over the columns."""
        columns = summaries.variable(self._fit, "mixing_columns", "mixing parameter").to_numpy()
        draws = columns.ravel()
        assert self._fit.model.spatial is not None
        mixing = field_of(self._fit.model.spatial, self._fit.data.neighbours).mixing
        assert mixing is not None
        edges = np.linspace(
            mixing.lower if np.mean(draws < 0) > 0.01 else max(mixing.lower, 0), mixing.upper, 41
        )
        label = "Mixing parameter (1 is wholly spatial)"
        if np.ptp(columns.reshape(*columns.shape[:2], -1), axis=-1).any():
            label += ", all columns pooled;\nthe summary gives their mean"
        return draw_mixing(draws, edges, mixing_cdf(mixing, edges), label, self._in_pyplot)

    def _outcome_panels(self) -> tuple[Figure, list[Any]]:
        data = self._fit.data
        titles = [style.text(outcome, 30) if data.has_outcome else "" for outcome in data.outcomes]
        return style.panels(titles, (3.0, 3.1), 2 if len(titles) == 4 else 3, self._in_pyplot)

    def observed_against_predicted(self) -> Figure:
        """Draw each count against its fitted mean, on square-root axes."""
        data = self._fit.data
        fitted = predictive.fitted_counts(self._fit)
        figure, axes = self._outcome_panels()
        for j, ax in enumerate(axes):
            draw_against_fitted(ax, fitted[..., j].ravel(), data.observed[..., j].ravel())
        return figure

    def moran(self, time: Any = None, residuals: bool = False) -> Figure:
        """Draw the Moran scatterplot of the crude ratios or the residuals, pooled over `time`."""
        data = self._fit.data
        periods = _positions(time, data.periods, "period")
        if residuals:
            values = predictive.pearson_residuals(self._fit, periods)
        else:
            known = ~np.isnan(data.observed + data.expected)[:, periods]
            values = explore.ratio(
                *(np.sum(x[:, periods], 1, where=known) for x in (data.observed, data.expected))
            )
        figure, axes = self._outcome_panels()
        for ax, own in zip(axes, values.T, strict=True):
            slope = autocorrelation(own, data.neighbours)["moran_i"]
            if np.isnan(slope):
                raise InputError(
                    "Moran's I needs at least four areas that have a count and a neighbour with "
                    "one."
                )
            label = "Pearson residual" if residuals else "Observed ÷ expected"
            draw_moran(ax, own, neighbour_mean(own, data.neighbours), slope, label)
        return figure
