"""The report of a fit: an atlas for readers, and beneath it the statistician's part."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.plots.area_risks import AreaRisks, risk_unit
from mmodels_pymc.report import atlas, charts, findings, gaps, wording
from mmodels_pymc.report.layers import layers
from mmodels_pymc.report.page import NOT_CONVERGED, fill
from mmodels_pymc.results import coefficients, effects, predictive, summaries
from mmodels_pymc.results.cautions import cautions
from mmodels_pymc.results.estimates import margins, tables
from mmodels_pymc.results.estimates.measures import Count, Risk, Unrecorded
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity
from mmodels_pymc.results.families import likelihood, misses_cases
from mmodels_pymc.results.footnotes import footnotes, linear_parts, of_family
from mmodels_pymc.results.methods import paragraph

_LEAST_P = 0.001


def render(
    fit: Result,
    title: str = "",
    description: str = "",
    model_in_study: str = "",
    estimates: Mapping[str, Quantity] | None = None,
) -> str:
    """The HTML of a fit's report, whose atlas also has any named `estimates`.

    `model_in_study` is what a study calls this model. The page then links to the study's report.
    """
    data, shown, figures = fit.data, layers(fit, estimates or {}), charts.charts(fit)
    warning = "" if fit.diagnostics.converged else NOT_CONVERGED
    has_terms = posterior_of(fit).sizes.get("term", 0) > 1
    return fill(
        "fit.html",
        fit=fit,
        data=data,
        title=title or wording.default_title(data),
        description=description,
        model_in_study=model_in_study,
        extent=wording.extent_of(data),
        warning=warning,
        count=observation_name(data),
        gaps=gaps.notes(fit),
        areas=atlas.areas_of(data),
        atlas=atlas.atlas(fit, shown),
        layers=shown,
        cautions=partial(cautions, fit),
        findings=findings.findings(fit),
        of_family=of_family(fit),
        offset=findings.expected_counts_note(data, AreaRisks(fit).reference_name),
        unrecorded=_unrecorded(fit) if misses_cases(fit) else None,
        drifts=wording.shared_drift(fit),
        figures=figures,
        mixings=charts.mixings(fit),
        further=charts.further_terms(fit),
        variability=effects.variability(fit, 0.95) if has_terms else None,
        ratio_name=likelihood(fit).ratio_name,
        rate_ratios=_rate_ratios(fit) if "coefficients" in figures else None,
        linear_parts=linear_parts(fit),
        checks=_checks(fit),
        residuals=_residuals(fit),
        summary=_summary(fit),
        footnotes=footnotes(fit),
        methods=paragraph(fit),
    )


def _p_values(values: pd.Series) -> list[object]:
    """P-values for a table. Replicates cannot show one to be exactly 0 or 1."""
    low, high = f"<{_LEAST_P}", f">{1 - _LEAST_P}"
    return [low if p < _LEAST_P else high if p > 1 - _LEAST_P else round(p, 3) for p in values]


def _checks(fit: Result) -> pd.DataFrame:
    """The predictive checks, each with a verdict in words that its p-value does not contradict."""
    table = margins.checks(fit)
    p_values, is_flagged = table["p_value"], table["flagged"]
    is_high = (table["check"] == "coverage") & (p_values < 0.05)  # It is tested on one side.
    verdicts = np.select(
        [is_flagged, is_high, ~p_values.between(0.025, 0.975)],
        ["not reproduced", "passes: only too low would fail", "unusual, but within its limit"],
        "passes",
    )
    return table.drop(columns="flagged").assign(
        p_value=_p_values(p_values.where(is_flagged | ~is_high)), verdict=verdicts
    )


def _residuals(fit: Result) -> pd.DataFrame:
    """Moran's I of the residuals of each map."""
    table = predictive.residual_autocorrelation(fit).dropna()
    table = table.drop(columns=["geary_c", "geary_z", "geary_p"])
    return table.assign(moran_p=_p_values(table["moran_p"]))


def _summary(fit: Result) -> pd.DataFrame:
    """The parameters' summary. Each ESS is a whole number, as it is in the diagnostics."""
    table = summaries.summary(fit, 0.95)
    table[["ess_bulk", "ess_tail"]] = np.round(table[["ess_bulk", "ess_tail"]])
    return table.dropna(axis="columns", how="all")


def _unrecorded(fit: Result) -> pd.DataFrame:
    """The true and the recorded totals of the cells that have counts."""
    unit, people = risk_unit(fit.data, fit.data.reference)
    rows = {
        f"true {unit.lower()}": (Risk(fit), people),
        f"recorded {unit.lower()}": (Risk(fit, recorded=True), people),
        "true cases": (Count(fit), 1),
        "unrecorded cases": (Unrecorded(fit), 1),
    }
    parts, numbers = [], ["mean", "lower", "upper", "median"]
    for name, (measure, factor) in rows.items():
        table = tables.table(Pooled(measure, ("outcome",), among=fit.data.in_likelihood))
        parts.append(table.filter(["outcome"]).assign(quantity=name).join(table[numbers] * factor))
    return pd.concat(parts).sort_index(kind="stable")


def _rate_ratios(fit: Result) -> pd.DataFrame:
    """The rate ratios, with the decimals that a covariate in small units needs to differ from 1."""
    table = coefficients.table(fit, 0.95).astype(object)
    for row, sd in table["sd"].items():
        if 0 < sd < 0.01:
            decimals = 1 - int(np.floor(np.log10(sd)))
            for name in ("mean", "sd", "lower", "upper", "median"):
                table.loc[row, name] = f"{table.loc[row, name]:.{decimals}f}"
    return table
