"""The numbers of the atlas, rounded and packed for its scripts.

Each array is (series, period, area), and has one last area for all areas together.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from mmodels_pymc.data.axes import absent_axes, area_names, other_axes
from mmodels_pymc.data.columns import outcome_columns
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots.labels import HIGH_RISK
from mmodels_pymc.plots.outlines import SIZE, outlines
from mmodels_pymc.report import wording
from mmodels_pymc.report.gaps import gaps, own_bounds
from mmodels_pymc.report.layers import AtlasLayer
from mmodels_pymc.report.page import decimals_for, packed, packed_numbers
from mmodels_pymc.results.estimates.hotspots import is_structural_zero
from mmodels_pymc.results.estimates.profiles import Profile, profile
from mmodels_pymc.results.estimates.quantities import Columns
from mmodels_pymc.results.surprises import improbable_counts
from mmodels_pymc.results.terms import uncrossed

_UNITS_PER_AREA = 150  # SVG units across a typical area, enough for zooming in
_MOST_WITH_SPARE_DIGITS = 50_000  # rows. Digits beyond those shown take most of a page's room.
_SPARE_DIGITS = 3
_CLEAR = 0.975  # The one-sided probability at which a 95% interval excludes the null value.
_TIED = 2  # The verdict where the model allows no difference. The others are −1, 0 and 1.


def areas_of(data: Grid) -> dict[str, str]:
    """The areas' codes, names and neighbours, and their outlines as SVG paths if there are any."""
    links = data.neighbours.adjacency
    found = {
        "codes": data.areas,
        "names": area_names(data),
        "neighbours": [own.tolist() for own in np.split(links.indices, links.indptr[1:-1])],
        "map": _outlines(data) if data.geometry is not None and len(data.areas) > 1 else None,
    }
    return packed(found)


def _outlines(data: Grid) -> dict[str, Any]:
    size = max(SIZE, int(_UNITS_PER_AREA * np.sqrt(len(data.areas))))
    rings, (width, height) = outlines(data, size)

    def path(ring: np.ndarray) -> str:
        steps = (np.diff(ring[:-1], axis=0) * [1, -1]).ravel().tolist()
        return f"M{ring[0, 0]} {height - ring[0, 1]}l{' '.join(map(str, steps))}z"

    paths = ["".join(map(path, area)) for area in rings]
    return {"width": int(width), "height": int(height), "paths": paths}


def atlas(fit: Result, layers: list[AtlasLayer]) -> dict[str, Any]:
    """The data that the atlas's scripts read: the layers, and the kinds of gap in the data."""
    return {
        "observation": observation_name(fit.data),
        "absent": absent_axes(fit.data),
        "gaps": [
            {"name": x.name, "state": x.state, "consequence": x.consequence} for x in gaps(fit)
        ],
        "layers": [_layer(layer) for layer in layers],
    }


def _layer(layer: AtlasLayer) -> dict[str, Any]:
    quantity, panel = layer.quantity, layer.panel
    data, measure = quantity.data, quantity.measure
    found = profile(panel, layer.scale, layer.pairs, layer.compares_areas)
    factor, unit = wording.unit_of(quantity)
    spare = _SPARE_DIGITS if len(panel.rows) <= _MOST_WITH_SPARE_DIGITS else 0
    is_zero = panel.laid_out(is_structural_zero(quantity, panel.rows)) == 1

    def comparison(columns: Columns, is_left_out: np.ndarray, is_change: bool) -> dict[str, Any]:
        # At `HIGH_RISK`, one held-out count in five would differ from its forecast by chance.
        sure = np.full(panel.shape[2], _CLEAR if measure.is_of_held_out else HIGH_RISK)
        if is_change:  # As in the findings, the change of the whole must be clear.
            sure[-1 if len(data.areas) > 1 else 0] = _CLEAR
        verdicts = np.where(is_left_out, 0, _verdicts(columns, sure, measure.is_of_held_out))
        is_ratio = layer.scale == "ratio"
        return {
            "sizes": _intervals(columns, 1 if is_ratio else factor, spare, is_ratio),
            "chances": packed_numbers(np.round(columns["p_exceed"] * 10 ** (3 + spare))),
            "verdicts": packed_numbers(verdicts),
        }

    changes = None
    if found.changes:
        changes = comparison(found.changes, is_zero[:, layer.pairs].any(axis=2), True)
    is_risk = measure.name in ("risk", "smr") and not (data.has_trials or quantity.compared)
    return {
        "name": layer.name,
        "subject": wording.subject(quantity, layer.name),
        "subjectOfChange": wording.subject_of_change(quantity, layer.name),
        "reservation": wording.reservation(quantity),
        "isAdjustedForAge": quantity.pools_ages and not wording.reservation(quantity),
        "meaning": "" if layer.is_added else wording.meaning(quantity, unit),
        "definition": quantity.definition,
        "unit": unit,
        "usual": wording.usual_level(quantity),
        "spare": spare,
        "isRatio": layer.scale == "ratio",
        "isComparison": bool(quantity.compared) or quantity.scale == "difference",
        "isTotal": quantity.is_total,
        "isHeldOut": measure.is_of_held_out,
        "isRisk": is_risk or (measure.is_of_held_out and not data.has_values),
        "changesAlike": ("area", "time") in uncrossed(quantity.fit),
        **_labels(layer),
        "own": _intervals(found.own, factor, spare, quantity.scale == "ratio"),
        "comparisons": [
            asdict(words) | comparison(columns, is_zero, False)
            for words, columns in _comparisons(layer, found)
        ],
        "pairs": layer.pairs.tolist(),
        "changes": changes,
        "facts": {
            name: packed_numbers(values)
            for name, values in (_ranks(found) | _gaps(layer) | {"isZero": is_zero}).items()
        },
        "observed": _observed(layer, found, spare),
        "cautions": layer.plain_cautions,
    }


def _comparisons(layer: AtlasLayer, found: Profile) -> list[tuple[wording.Relation, Columns]]:
    """What a reader may compare each area with: all areas, then the estimate's own threshold."""
    quantity, options = layer.quantity, []
    if found.against_all:
        options.append((wording.against_all_areas(), found.against_all))
    reference = None if quantity.compared else quantity.measure.reference
    # With one period, the study's own overall rate is that of all areas over again.
    is_repeat = reference is not None and reference.is_overall and len(quantity.data.periods) == 1
    is_share_of_total = quantity.measure.per_head and "area" in quantity.compared
    if found.against_threshold and not (is_repeat or is_share_of_total):
        options.append((wording.against_threshold(quantity), found.against_threshold))
    return options


def _verdicts(columns: Columns, sure: np.ndarray, is_predictive: bool) -> np.ndarray:
    """1 where P(above) > `sure`, −1 where P(below) > `sure`, and otherwise 0.

    It is `_TIED` where every draw shows no difference, unless the comparison `is_predictive`.
    """
    above, below = columns["p_exceed"], columns["p_below"]
    is_tied = (above + below == 0) & (not is_predictive)
    if not is_predictive:  # As in the estimate's table, whatever does not exceed is below.
        below = np.where(is_tied, 0, np.round(1 - above, 9))
    return np.select([above > sure, below > sure, is_tied], [1, -1, _TIED], 0)


def _intervals(columns: Columns, factor: int, spare: int, is_percent: bool) -> dict[str, object]:
    """Medians and intervals as integer multiples of 10^−(decimals + `spare`).

    Each row is shown with its `decimals`. If `is_percent`, a ratio is shown as a whole percentage
    unless its interval needs more digits. The ends are stored as distances from the median, which
    are small numbers.
    """
    median, lower, upper = (factor * columns[name] for name in ("median", "lower", "upper"))
    decimals = decimals_for(median, lower, upper)
    if is_percent:
        decimals = np.maximum(decimals - 1, 2)
    median, lower, upper = (np.round(x * 10 ** (decimals + spare)) for x in (median, lower, upper))
    arrays = {"decimals": decimals, "median": median, "down": median - lower, "up": upper - median}
    return {name: packed_numbers(values) for name, values in arrays.items()}


def _labels(layer: AtlasLayer) -> dict[str, object]:
    """The names of a layer's series and periods, and the last period with data in each series."""
    data, keys = layer.quantity.data, layer.panel.series.keys()
    outcomes = ("outcome", *outcome_columns(data))
    words = {}
    for key in sorted(keys, key=lambda key: key not in outcomes):
        texts = wording.readable(keys[key].tolist())
        words[key] = texts if key in outcomes else [f"{key} {text}" for text in texts]
    names = [wording.capitalised(", ".join(own)) for own in zip(*words.values(), strict=True)]
    last = layer.counted.shape[1] - 1 - layer.counted[:, ::-1].argmax(axis=1)
    return {
        "series": names or [""],
        "seriesKeys": {key: [str(label) for label in keys[key]] for key in keys},
        "periods": [str(data.periods[t]) for t in layer.panel.periods],
        "latest": last.tolist(),
        "span": _span(layer),
    }


def _span(layer: AtlasLayer) -> str:
    """The periods that a layer pools, such as "2020 to 2022", or "" if it pools none."""
    data = layer.quantity.data
    if layer.panel.periods.size or any(x.key == "time" for x in layer.quantity.selections):
        return ""  # The words of a contrast name its periods.
    used = np.flatnonzero(_cells(layer).any(axis=other_axes(data, "time")))
    return wording.span_of(data, used)


def _cells(layer: AtlasLayer) -> np.ndarray:
    """A mask of the cells that a layer's numbers are of. A contrast uses only its two levels."""
    cells, chosen = layer.quantity.pooled.cells, layer.quantity.selections
    for level, reference in zip(chosen[::2], chosen[1::2], strict=True):
        cells = cells & (level.cells | reference.cells)
    return cells


def _ranks(found: Profile) -> Columns:
    """Each area's median rank and its interval, in whole places."""
    names = {"median": "rank", "lower": "rankLower", "upper": "rankUpper"}
    return {names[column]: values.round() for column, values in found.ranks.items()}


def _gaps(layer: AtlasLayer) -> Columns:
    """Flags on the data behind each row, as arrays (series, period, area).

    `gap` is the commonest of the fit's `gaps` in the row, counting from 1, or 0 for none.
    `isAllGap` marks a row whose cells all have that gap, and `isUnseen` one with no cell in the
    likelihood. `isOdd` marks a row with an observation that the others make very improbable.
    """
    fit, panel, cells = layer.quantity.fit, layer.panel, _cells(layer)
    found = {"isOdd": panel.total(improbable_counts(fit), cells) > 0}
    if gaps(fit) and not layer.quantity.measure.is_of_held_out:
        sizes = np.array([panel.total(gap.cells, cells) for gap in gaps(fit)])
        found["gap"] = np.where(sizes.any(axis=0), sizes.argmax(axis=0) + 1, 0)
        found["isAllGap"] = sizes.max(axis=0) == (n_cells := panel.total(cells, cells))
        found["isUnseen"] = sizes[[gap.is_unseen for gap in gaps(fit)]].sum(axis=0) == n_cells
    return found


def _observed(layer: AtlasLayer, found: Profile, spare: int) -> dict[str, object]:
    """Each row's observed total, packed, with any expected count, population, trials or error.

    They are NaN unless every cell of the row has an observation of its own. Held-out counts come
    with their forecast. A comparison has none.
    """
    quantity, panel = layer.quantity, layer.panel
    data, measure, cells = quantity.data, quantity.measure, _cells(layer)
    if quantity.compared or not (measure.has_raw_value or measure.is_of_held_out):
        return {}
    if measure.is_of_held_out:
        columns = {"observed": found.own["observed"], "forecast": found.own["baseline"]}
        return {name: _packed_digits(values, 4 + spare) for name, values in columns.items()}
    lower, upper = own_bounds(data)
    n_cells, known = panel.total(cells, cells), cells & ~np.isnan(lower)
    is_known = (panel.total(known, known) == n_cells) & (n_cells > 0)
    if data.has_values:
        is_known &= n_cells == 1  # Values do not add up.
        arrays = {"observed": lower}
        if data.variance is not None:
            arrays["standard_error"] = np.sqrt(data.variance)
    else:
        arrays = {"observed": lower} | ({"observed_upper": upper} if (lower < upper).any() else {})
        if not data.rates or data.standardised:
            arrays["expected"] = data.expected
        elif data.has_trials or panel.periods.size or len(data.periods) == 1:
            arrays["trials" if data.has_trials else "population"] = data.offset
    digits = 6 if data.has_values else 3 + spare
    sums = {name: np.where(is_known, panel.total(x, known), np.nan) for name, x in arrays.items()}
    return {name: _packed_digits(values, digits) for name, values in sums.items()}


def _packed_digits(values: np.ndarray, digits: int) -> dict[str, object]:
    """Pack numbers as `steps`·10^−`decimals`, to so many significant `digits`, or as integers."""
    sizes = np.where(np.isfinite(values) & (values != np.round(values)), abs(values), 10.0**digits)
    decimals = (digits - 1 - np.floor(np.log10(sizes))).clip(0, 22)
    steps = np.round(values * 10**decimals)
    return {"steps": packed_numbers(steps), "decimals": packed_numbers(decimals)}
