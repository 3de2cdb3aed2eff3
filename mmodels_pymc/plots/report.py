"""The report: one HTML page that needs nothing else."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from mmodels_pymc.plots import findings, style, wording
from mmodels_pymc.plots.figures import Figures
from mmodels_pymc.plots.high_risk import HighRisk, high_risk
from mmodels_pymc.plots.outlines import outlines
from mmodels_pymc.results import coefficients, predictive, summaries
from mmodels_pymc.results.cautions import cautions
from mmodels_pymc.results.footnotes import footnotes
from mmodels_pymc.results.overall import latest_periods
from mmodels_pymc.results.result import Result

_MOST_ROWS = 100  # of high-risk areas, for each outcome


def render(fit: Result) -> str:
    """Return the page. Jinja escapes every label, and the script sets labels only as text."""
    data, posterior, figures = fit.data, fit._posterior, Figures(fit, _in_pyplot=False)
    checks, residuals = predictive.checks(fit), predictive.residual_autocorrelation(fit)
    correlations = summaries.correlations(fit, 0.95)
    has_coefficients = "beta" in posterior or "spatial_lag" in posterior
    unit, people = wording.risk_unit(data, data.reference)
    seen = np.flatnonzero(data.in_likelihood.any(axis=(0, 2)))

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
        unit=unit,
        span=[data.periods[t] for t in seen[[0, -1]]],
        cautions=partial(cautions, fit),
        footnotes=footnotes(fit),
        offset=wording.offset(data),
        findings=findings.findings(fit),
        maps=None if data.geometry is None else _maps(fit, unit, people),
        high_risk=[
            (found, _listed(fit, found, people)) for found in high_risk(fit) if found.differ
        ],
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
    table = coefficients.rate_ratios(fit, 0.95).astype(object)
    for row, sd in table["sd"].items():
        if 0 < sd < 0.01:
            decimals = 1 - int(np.floor(np.log10(sd)))
            for name in ("mean", "sd", "lower", "upper", "median"):
                table.loc[row, name] = f"{table.loc[row, name]:.{decimals}f}"
    return table


def _listed(fit: Result, found: HighRisk, people: int) -> pd.DataFrame:
    """The highest of an outcome's high-risk areas."""
    data, risks = fit.data, summaries.exponentiated(fit, "log_risk")
    areas = found.areas[:_MOST_ROWS]
    cells = areas, found.period, found.outcome
    return pd.DataFrame(
        {
            "area": np.array(data._shown)[areas],
            "observed": pd.array(data.observed[cells], dtype="Int64"),
            "expected": data.expected[cells],
            **{name: risks[name][cells] * people for name in ("mean", "lower", "upper")},
            "p_exceed": found.p_exceed[:_MOST_ROWS],
            "median": risks["median"][cells] * people,
        }
    )


def _maps(fit: Result, unit: str, people: int) -> dict[str, Any]:
    """What the script draws: outlines, colours, and values by [outcome][period][area]."""
    data, risks = fit.data, summaries.exponentiated(fit, "log_risk")
    rings, (width, height) = outlines(data)

    def path(ring: np.ndarray) -> str:
        steps = np.diff(ring[:-1], axis=0) * [1, -1]
        return f"M{ring[0, 0]} {height - ring[0, 1]}l" + " ".join(map(str, steps.ravel())) + "z"

    def rounded(values: np.ndarray, digits: int = 4) -> list[Any]:
        short = [None if x != x else float(f"{x:.{digits}g}") for x in values.T.ravel().tolist()]
        return np.array(short, dtype=object).reshape(values.T.shape).tolist()

    statistic = style.typical(risks, data.reference)
    scale = style.risk_scale(risks[statistic] / data.reference)
    observed = rounded(data.observed, 13)
    for i, t, j in np.argwhere(data.lower < data.upper):
        observed[j][t][i] = f"{data.lower[i, t, j]:.0f} to {data.upper[i, t, j]:.0f}"
    centres = data.reference * people
    return {
        "box": f"-10 -10 {width + 20} {height + 20}",
        "paths": ["".join(map(path, area)) for area in rings],
        "areas": data._shown,
        "periods": [str(period) for period in data.periods],
        "marks": wording.period_marks(data).T.tolist(),
        "latest": int(latest_periods(data)[0]),
        "unit": unit + ", median" * (statistic == "median"),
        "centres": centres.tolist(),
        "spread": scale.vmax,
        "ticks": [style.round_ticks(c * scale.vmin, c * scale.vmax) for c in centres],
        "colours": [to_hex(colour) for colour in style.RISK_COLOURS(np.linspace(0, 1, 65))],
        "bounds": style.EXCEEDANCE_BOUNDS,
        "classes": style.EXCEEDANCE_COLOURS.colors,
        "observed": observed,
        "p": rounded(risks["p_exceed"]),
        "mean": rounded(risks[statistic] * people),
        **{name: rounded(risks[name] * people) for name in ("lower", "upper")},
    }
