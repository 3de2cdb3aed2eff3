"""The report: one HTML page that needs nothing else."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from mmodels_pymc.plots import findings, style
from mmodels_pymc.plots.figures import Figures
from mmodels_pymc.plots.outlines import outlines
from mmodels_pymc.results import predictive, summaries
from mmodels_pymc.results.cautions import cautions
from mmodels_pymc.results.result import Result

_MOST_ROWS = 100  # of high-risk areas, for each outcome


def render(fit: Result) -> str:
    """Return the page. Jinja escapes every label, and the script sets labels only as text."""
    data, posterior, figures = fit.data, fit._posterior, Figures(fit, _in_pyplot=False)
    checks, residuals = predictive.checks(fit), predictive.residual_autocorrelation(fit)
    correlations = summaries.correlations(fit, 0.95)
    has_coefficients = "beta" in posterior or "spatial_lag" in posterior
    people = style.per_people(data.reference) if data.rates else 1

    def picture(draw: Callable[[], Figure], wanted: bool = True) -> str | None:
        if not wanted:
            return None
        buffer = io.BytesIO()
        draw().savefig(buffer, format="png", dpi=120, metadata={"Software": None})
        return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()

    environment = Environment(
        loader=PackageLoader("mmodels_pymc.plots"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["cell"] = _cell
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        fit=fit,
        data=data,
        people=people,
        cautions=cautions(fit),
        offset=findings.offset(fit),
        findings=findings.findings(fit),
        latest=data.periods[findings.latest_period(fit)],
        maps=None if data.geometry is None else _maps(fit, people),
        high_risk=_high_risk(fit, people),
        trends=picture(figures.temporal, "temporal" in posterior),
        variability=summaries.variability(fit, 0.95)
        if posterior.sizes.get("term", 0) > 1
        else None,
        correlations=picture(figures.correlations, not correlations.empty),
        coefficients=picture(figures.coefficients, has_coefficients),
        rate_ratios=_rate_ratios(fit) if has_coefficients else None,
        mixing=picture(figures.mixing, "mixing" in posterior),
        fitted=picture(figures.observed_against_predicted),
        checks=checks,
        residuals=residuals.dropna().drop(columns=["geary_c", "geary_z", "geary_p"]),
        summary=summaries.summary(fit, 0.95),
    )


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "–" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "–" if value is pd.NA else str(value)


def _rate_ratios(fit: Result) -> pd.DataFrame:
    """The rate ratios, with the decimals that a covariate in small units needs to differ from 1."""
    table = summaries.rate_ratios(fit, 0.95).astype(object)
    for row, sd in table["sd"].items():
        if 0 < sd < 0.01:
            decimals = 1 - int(np.floor(np.log10(sd)))
            for name in ("mean", "sd", "lower", "upper"):
                table.loc[row, name] = f"{table.loc[row, name]:.{decimals}f}"
    return table


def _high_risk(fit: Result, people: int) -> list[tuple[Any, int, pd.DataFrame]]:
    """Each outcome, its number of high-risk areas in the latest period, and the highest."""
    data, tables = fit.data, []
    risks = summaries.risks(fit, 0.95, None).drop(
        columns=["time", "outcome", "sd"], errors="ignore"
    )
    risks[["mean", "lower", "upper"]] *= people
    rows = np.arange(len(risks)).reshape(data.shape)[:, findings.latest_period(fit)]
    for outcome, own in zip(data.outcomes, rows.T, strict=True):
        high = risks.iloc[own].query(f"p_exceed > {style.HIGH_RISK}")
        tables.append((outcome, len(high), high.nlargest(_MOST_ROWS, "mean")))
    return tables


def _maps(fit: Result, people: int) -> dict[str, Any]:
    """What the script draws: outlines, colours, and values by [outcome][period][area]."""
    data, risks = fit.data, summaries.exponentiated(fit, "log_risk")
    rings, (width, height) = outlines(data)

    def path(ring: np.ndarray) -> str:
        steps = np.diff(ring[:-1], axis=0) * [1, -1]
        return f"M{ring[0, 0]} {height - ring[0, 1]}l" + " ".join(map(str, steps.ravel())) + "z"

    def rounded(values: np.ndarray, digits: int = 4) -> list[Any]:
        short = [None if x != x else float(f"{x:.{digits}g}") for x in values.T.ravel().tolist()]
        return np.array(short, dtype=object).reshape(values.T.shape).tolist()

    scale = style.risk_scale(risks["mean"] / data.reference)
    centres = data.reference * people
    return {
        "box": f"-10 -10 {width + 20} {height + 20}",
        "paths": ["".join(map(path, area)) for area in rings],
        "areas": data.areas,
        "latest": findings.latest_period(fit),
        "unit": f"Rate per {people:,}" if data.rates else "Relative risk",
        "centres": centres.tolist(),
        "spread": scale.vmax,
        "ticks": [style.round_ticks(c * scale.vmin, c * scale.vmax) for c in centres],
        "colours": [to_hex(colour) for colour in style.RISK_COLOURS(np.linspace(0, 1, 65))],
        "bounds": style.EXCEEDANCE_BOUNDS,
        "classes": style.EXCEEDANCE_COLOURS.colors,
        "observed": rounded(data.observed, 13),
        "p": rounded(risks["p_exceed"]),
        **{name: rounded(risks[name] * people) for name in ("mean", "lower", "upper")},
    }
