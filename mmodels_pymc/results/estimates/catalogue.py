"""The measures and the operations that a user names, and the reading of their arguments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mmodels_pymc.data.columns import key_levels
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates import measures
from mmodels_pymc.results.estimates.cells import (
    By,
    Selection,
    eligible_cells,
    keys_of,
    select,
    select_positions,
    selections,
    without,
)
from mmodels_pymc.results.estimates.comparisons import Contrast, Relative
from mmodels_pymc.results.estimates.excess import Excess, RelativeExcess
from mmodels_pymc.results.estimates.given import Scenario
from mmodels_pymc.results.estimates.life_tables import LifeExpectancy, YearsLost
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity
from mmodels_pymc.results.families import default_scale

MEASURES: dict[str, type[measures.Measure]] = {
    "risk": measures.Risk,
    "cases": measures.Count,
    "smr": measures.Ratio,
    "life-expectancy": LifeExpectancy,
    "years-lost": YearsLost,
    "attributable": measures.Attributable,
    "attributable-fraction": measures.AttributableFraction,
    "excess": Excess,
    "relative-excess": RelativeExcess,
}


def estimate(
    fit: Result, name: str, by: By | None, where: Mapping[str, object] | None, **options: Any
) -> Pooled:
    """Make the quantity for a measure's `name`, by some keys and in the cells of `where`.

    `options` go to the measure, but for those that are None.
    """
    if fit.data.has_values and isinstance(name, str) and name == "value":
        name = "risk"
    if not isinstance(name, str) or name not in MEASURES:
        raise unknown("measure", name, MEASURES)
    options = {option: value for option, value in options.items() if value is not None}
    if extra := [option for option in options if option not in MEASURES[name].options]:
        others = [other for other, kind in MEASURES.items() if extra[0] in kind.options]
        raise InputError(f"The measure {name} takes no {extra[0]}. That is for: {listing(others)}.")
    if "given" in options:
        options["scenario"] = Scenario(fit, options.pop("given"))
    standard = options.pop("standard", None)
    measure = MEASURES[name](fit, **options)
    if standard is not None:
        measure.standard = measures.standard_of(fit, standard)
    pooled = Pooled(measure, keys_of(fit.data, by, "area", "time"), selections(fit.data, where))
    if not pooled.cells.any():
        needed = "a weight and a value" if fit.data.has_values else "an offset and a risk"
        raise InputError(f"No cell that where chooses has {needed}.")
    if measure.reference and not pooled.has_forecasts:  # Leave forecasts out of the reference.
        past = eligible_cells(fit) & ~pooled.forecasts
        measure.reference = replace(measure.reference, cells=past)
    return pooled


def contrast(
    inner: Quantity, key: str, level: object, reference: object, scale: str | None
) -> Contrast:
    """Compare a quantity at one `level` of a key with that at a `reference` level, on a `scale`."""
    data, scale = inner.data, default_scale(inner.fit) if scale is None else scale
    levels = select(data, key, level), select(data, key, reference)
    if empty := [each for each in levels if not (each.cells & inner.pooled.cells).any()]:
        raise InputError(f"No cell of this estimate has {empty[0].key} {empty[0].text}.")
    return Contrast(inner, key, scale, *(_as_used(each, inner) for each in levels))


def _as_used(side: Selection, inner: Quantity) -> Selection:
    """One side of a contrast, named by only those of its levels in which a quantity has cells."""
    codes = key_levels(inner.data, side.key)[0][side.cells & inner.pooled.cells]
    return replace(side, text=select_positions(inner.data, side.key, codes).text)


def relative(inner: Quantity, over: str, scale: str | None) -> Relative:
    """Compare a quantity at each level of the key `over` with that of all its levels pooled."""
    scale = default_scale(inner.fit) if scale is None else scale
    found = Relative(inner, over, scale)
    others = without(inner.data, found.by, over)
    if len(inner.pooled.rows(found.by)) == len(inner.pooled.rows(others)):
        raise InputError(
            f"There is only one {over} in each combination of {listing(others) or 'the keys'}, so "
            "each row would be set against itself. Keep fewer keys in by, or choose more cells."
        )
    return found
