"""What a reader explores: the areas, their outlines and neighbours, and each scene's values."""

from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from mmodels_pymc.data.axes import absent_axes, area_names
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots import style
from mmodels_pymc.plots.area_risks import AreaRisks, period_marks
from mmodels_pymc.plots.outlines import SIZE, outlines
from mmodels_pymc.report.high_risk import high_risk
from mmodels_pymc.report.page import digits_for, json_lists, rounded
from mmodels_pymc.results.estimates.cells import latest_periods
from mmodels_pymc.results.families import misses_cases

_MOST_CELLS = 50_000  # With more, a page has no scene for each age group.
_UNITS_PER_AREA = 150  # across an area of ordinary size, so that its outline bears zooming


def explorer(fit: Result) -> dict[str, Any]:
    """The data of the interactive maps. A "scene" is one `AreaRisks`; the first is of all ages."""
    data, kinds = fit.data, [False, True] if misses_cases(fit) else [False]
    is_small = data.lower.size * len(kinds) <= _MOST_CELLS
    ages = range(len(data.ages) if is_small else 0)
    has_ranks = len(data.areas) > 1 and any(found.differ for found in high_risk(fit))
    links = data.neighbours.adjacency
    return {
        "codes": data.areas,
        "names": area_names(data),
        "periods": [str(period) for period in data.periods],
        "outcomes": [str(outcome) for outcome in data.outcomes],
        "observation": observation_name(data),
        "linear": AreaRisks(fit).is_additive,
        "absent": absent_axes(data),
        "neighbours": [own.tolist() for own in np.split(links.indices, links.indptr[1:-1])],
        "map": None if data.geometry is None else _map(data),
        "scenes": [
            _values(AreaRisks(fit, age, kind), has_ranks) for kind in kinds for age in (None, *ages)
        ],
    }


def _map(data: Grid) -> dict[str, Any]:
    size = max(SIZE, int(_UNITS_PER_AREA * np.sqrt(len(data.areas))))
    rings, (width, height) = outlines(data, size)

    def path(ring: np.ndarray) -> str:
        steps = np.diff(ring[:-1], axis=0) * [1, -1]
        return f"M{ring[0, 0]} {height - ring[0, 1]}l" + " ".join(map(str, steps.ravel())) + "z"

    return {
        "width": int(width),
        "height": int(height),
        "paths": ["".join(map(path, area)) for area in rings],
        "colours": [to_hex(colour) for colour in style.RISK_COLOURS(np.linspace(0, 1, 65))],
        "bounds": style.EXCEEDANCE_BOUNDS,
        "classes": style.EXCEEDANCE_COLOURS.colors,
    }


def _values(scene: AreaRisks, has_ranks: bool) -> dict[str, Any]:
    """Each of the `columns` is by [outcome][period][area], and named as in a download."""
    data, risks, centre = scene.data, scene.summaries, scene.centre
    unit, people = scene.unit(centre)
    statistic = "mean" if scene.is_additive else style.central_statistic(risks, centre)
    centres, relative = centre * people, scene.against_centre(risks[statistic])
    if scene.is_additive:  # Each outcome's values have a unit, and so a spread, of their own.
        spreads = [style.linear_scale(own, 0).vmax for own in relative.T]
        ends = [(c - spread, c + spread) for c, spread in zip(centres, spreads, strict=True)]
    else:
        scale = style.risk_scale(relative)
        ends = [(c * scale.vmin, c * scale.vmax) for c in centres]
    digits = digits_for(risks["lower"], risks["upper"])
    if data.variance is None:
        arrays = {"observed": data.observed, "expected": rounded(data.expected)}
    else:
        errors = rounded(np.sqrt(np.where(data.in_likelihood, data.variance, np.nan)))
        arrays = {"observed": rounded(data.observed, digits), "standard_error": errors}
    if data.rates and not data.standardised:
        arrays["trials" if data.has_trials else "population"] = rounded(data.offset)
    arrays |= {x: rounded(risks[x] * people, digits) for x in (statistic, "lower", "upper")}
    arrays |= {"p_exceed": risks["p_exceed"].round(4), **(_ranks(scene) if has_ranks else {})}
    columns = {name: json_lists(x.T) for name, x in arrays.items()}
    for i, t, j in np.argwhere(data.lower < data.upper):
        columns["observed"][j][t][i] = f"{data.lower[i, t, j]:.0f} to {data.upper[i, t, j]:.0f}"
    return {
        "title": scene.title,
        "unit": unit.replace("\n", " ") + (", median" if statistic == "median" else ""),
        "statistic": statistic,
        "digits": digits,
        "latest": latest_periods(data).tolist(),
        "threshold": scene.threshold_name,
        "marks": period_marks(data).T.tolist(),
        "centres": centres.tolist(),
        "ends": ends,
        "ticks": [style.round_ticks(*own, scene.is_additive) for own in ends],
        "columns": columns,
    }


def _ranks(scene: AreaRisks) -> dict[str, np.ndarray]:
    """Each area's median rank and its interval, to the nearest place, in the latest periods.

    Ranking sorts every draw, so doing it for all the periods would slow every fit.
    """
    data = scene.data
    is_latest = np.isin(np.arange(len(data.periods)), latest_periods(data))
    found = scene.ranks(np.broadcast_to(is_latest[:, None], data.shape))
    columns = {"rank": "median", "rank_lower": "lower", "rank_upper": "upper"}
    return {name: found[column].round() for name, column in columns.items()}
