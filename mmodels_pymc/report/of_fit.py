"""The report of a fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import area_names, long_table, other_axes
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.terms.names import shown
from mmodels_pymc.plots.area_risks import AreaRisks, risk_unit
from mmodels_pymc.plots.estimates import coefficient_table, draw_effect, effect_label
from mmodels_pymc.plots.figures import Figures
from mmodels_pymc.plots.style import offscreen
from mmodels_pymc.report import findings
from mmodels_pymc.report.explorer import explorer
from mmodels_pymc.report.high_risk import HighRisk, high_risk
from mmodels_pymc.report.page import Picture, fill, rounded
from mmodels_pymc.results import (
    coefficients,
    correlations,
    effects,
    predictive,
    summaries,
    terms,
)
from mmodels_pymc.results.cautions import cautions
from mmodels_pymc.results.estimates import margins, tables
from mmodels_pymc.results.estimates.measures import Count, Risk, Unrecorded
from mmodels_pymc.results.estimates.quantities import Pooled
from mmodels_pymc.results.families import likelihood, misses_cases
from mmodels_pymc.results.footnotes import footnotes, linear_parts, of_family
from mmodels_pymc.results.methods import paragraph

_MOST_ROWS = 100  # of high-risk areas, for each outcome


@offscreen()
def render(fit: Result) -> str:
    """The HTML of a fit's report."""
    data, scene, pictures = fit.data, AreaRisks(fit), _pictures(fit)
    checks, residuals = margins.checks(fit), predictive.residual_autocorrelation(fit)
    unit, people = scene.unit(scene.centre)
    seen = np.flatnonzero(data.in_likelihood.any(axis=other_axes(data, "time")))
    has_terms = posterior_of(fit).sizes.get("term", 0) > 1
    return fill(
        "fit.html",
        fit=fit,
        data=data,
        unit=unit.replace("\n", " "),
        count=observation_name(data),
        of_family=of_family(fit),
        ratio_name=likelihood(fit).ratio_name,
        linear_parts=linear_parts(fit),
        unrecorded=_unrecorded(fit) if misses_cases(fit) else None,
        span=[data.periods[t] for t in seen[[0, -1]]],
        cautions=partial(cautions, fit),
        footnotes=footnotes(fit),
        offset=findings.expected_counts_note(data, scene.reference_name),
        findings=findings.findings(fit),
        explorer=explorer(fit),
        high_risk=[
            (found, _listed(fit, found, people)) for found in high_risk(fit) if found.differ
        ],
        pictures=pictures,
        further=list(_further_terms(fit)),
        variability=effects.variability(fit, 0.95) if has_terms else None,
        rate_ratios=_rate_ratios(fit) if "coefficients" in pictures else None,
        checks=checks,
        methods=paragraph(fit),
        residuals=residuals.dropna().drop(columns=["geary_c", "geary_z", "geary_p"]),
        summary=summaries.summary(fit, 0.95),
    )


def _pictures(fit: Result) -> dict[str, Picture]:
    """The figures that this model has, each with the numbers that it draws."""
    data, posterior, figures = fit.data, posterior_of(fit), Figures(fit)
    counts = {"observed": data.observed, "fitted": rounded(predictive.fitted_counts(fit))}
    fitted = (
        long_table(data, counts).dropna().astype({"observed": float if data.has_values else int})
    )
    drawn = {"fitted": (figures.observed_against_predicted(), fitted)}
    if "temporal" in posterior:
        drawn["trends"] = figures.temporal(), effects.pattern(fit, "temporal", 0.95)
    if not (pairs := correlations.table(fit, 0.95)).empty:
        drawn["correlations"] = figures.correlations(), pairs
    if "beta" in posterior or "spatial_lag" in posterior:
        steps = np.nan_to_num(coefficients.natural_steps(fit), nan=1)
        ratios = coefficient_table(fit, steps)
        drawn["coefficients"] = figures.coefficients(), ratios.assign(step=steps)
    if "mixing" in posterior:
        columns = summaries.mixing_columns(fit) or [("mixing", posterior["mixing"].to_numpy())]
        draws = pd.DataFrame({name: rounded(x.ravel().astype(float)) for name, x in columns})
        drawn["mixing"] = figures.mixing(), draws
    return {name: Picture.of(name, figure, table) for name, (figure, table) in drawn.items()}


def _further_terms(fit: Result) -> Iterator[tuple[str, Picture]]:
    """The label and the figure of each effect but the three patterns that the maps show."""
    mapped = {"spatial": ("area",), "temporal": ("time",), "interaction": ("area", "time")}
    for name in effects.names(fit):
        if name not in mapped or mapped[name] != terms.patterns(fit).get(name):
            effect = effects.effect(fit, name)
            figure, table = draw_effect(fit, effect), effects.tabulated(fit.data, effect)
            yield effect_label(fit, effect), Picture.of(shown(name), figure, table)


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
    table = coefficient_table(fit).astype(object)
    for row, sd in table["sd"].items():
        if 0 < sd < 0.01:
            decimals = 1 - int(np.floor(np.log10(sd)))
            for name in ("mean", "sd", "lower", "upper", "median"):
                table.loc[row, name] = f"{table.loc[row, name]:.{decimals}f}"
    return table


def _listed(fit: Result, found: HighRisk, people: int) -> pd.DataFrame:
    """The highest of an outcome's high-risk areas."""
    data, risks = AreaRisks(fit).data, AreaRisks(fit).summaries
    areas = found.areas[:_MOST_ROWS]
    cells = areas, found.period, found.outcome
    observed: dict[str, object] = {"observed": data.observed[cells]}
    if data.variance is None:
        observed = {
            "observed": pd.array(data.observed[cells], dtype="Int64"),
            "expected": data.expected[cells],
        }
    else:
        observed["standard_error"] = np.sqrt(data.variance[cells])
    table = pd.DataFrame(
        {
            "area": np.array(area_names(data))[areas],
            **observed,
            **{name: risks[name][cells] * people for name in ("mean", "lower", "upper")},
            "p_exceed": found.p_exceed[:_MOST_ROWS],
            "median": risks["median"][cells] * people,
        }
    )
    if misses_cases(fit):
        recorded = AreaRisks(fit, recorded=True).summaries
        table["recorded_mean"] = recorded["mean"][cells] * people
    return table
