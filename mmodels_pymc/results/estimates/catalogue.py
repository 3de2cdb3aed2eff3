"""The measures and the operations that a user names, and the reading of their arguments."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from mmodels_pymc.data.calendar import years_of
from mmodels_pymc.data.columns import key_name
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates.attributable import (
    Attributable,
    AttributableFraction,
    RiskGiven,
    attributable,
    count,
)
from mmodels_pymc.results.estimates.cells import (
    By,
    eligible_cells,
    forecast_cells,
    keys_of,
    select,
    selections,
    without,
)
from mmodels_pymc.results.estimates.comparisons import Contrast, Relative, Trend
from mmodels_pymc.results.estimates.given import Scenario
from mmodels_pymc.results.estimates.inequality import Inequality
from mmodels_pymc.results.estimates.life_tables import LifeExpectancy, years_lost
from mmodels_pymc.results.estimates.measures import (
    Excess,
    Measure,
    Ratio,
    RelativeExcess,
    Risk,
    standard_of,
)
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity
from mmodels_pymc.results.estimates.references import Reference
from mmodels_pymc.results.families import default_scale


def risk(fit: Result, standard: object = None, given: object = None) -> Risk:
    """Make the measure "risk", directly standardised to any `standard`, at any `given` values."""
    weights = None if standard is None else standard_of(fit, standard)
    if given is None:
        return Risk(fit, weights)
    return RiskGiven(fit, weights, scenario=Scenario(fit, given))


# What makes each measure from a fit, and the options that it takes.
MEASURES: dict[str, tuple[Callable[..., Measure], tuple[str, ...]]] = {
    "risk": (risk, ("standard", "given")),
    "cases": (count, ("given",)),
    "smr": (lambda fit: Ratio(fit, reference=Reference(fit, eligible_cells(fit))), ()),
    "life-expectancy": (LifeExpectancy, ("at",)),
    "years-lost": (years_lost, ("standard", "before")),
    "attributable": (partial(attributable, Attributable), ("given",)),
    "attributable-fraction": (partial(attributable, AttributableFraction), ("given",)),
    "excess": (Excess, ()),
    "relative-excess": (RelativeExcess, ()),
}


def estimate(
    fit: Result, name: str, by: By | None, where: Mapping[str, object] | None, **options: object
) -> Pooled:
    """Make the quantity for a measure's `name`, by some keys and in the cells of `where`.

    `options` go to the measure, but for those that are None.
    """
    if fit.data.has_values and isinstance(name, str) and name == "value":
        name = "risk"
    if not isinstance(name, str) or name not in MEASURES:
        raise unknown("measure", name, MEASURES)
    make, taken = MEASURES[name]
    given = {option: value for option, value in options.items() if value is not None}
    if extra := [option for option in given if option not in taken]:
        others = [other for other, (_, own) in MEASURES.items() if extra[0] in own]
        raise InputError(f"The measure {name} takes no {extra[0]}. That is for: {listing(others)}.")
    data = fit.data
    pooled = Pooled(make(fit, **given), keys_of(data, by, "area", "time"), selections(data, where))
    if not pooled.cells.any():
        raise InputError("No cell that where chooses has an offset and a risk.")
    reference = pooled.measure.reference
    if reference is not None and not pooled.has_forecasts:  # Then no forecast may move it.
        past = replace(reference, cells=eligible_cells(fit) & ~forecast_cells(data))
        return replace(pooled, measure=replace(pooled.measure, reference=past))
    return pooled


def contrast(
    inner: Quantity, key: str, level: object, reference: object, scale: str | None
) -> Contrast:
    """Compare a quantity at one `level` of a key with that at a `reference` level, on a `scale`."""
    data, scale = inner.data, default_scale(inner.fit) if scale is None else scale
    levels = select(data, key, level), select(data, key, reference)
    if empty := [each for each in levels if not (each.cells & inner.pooled.cells).any()]:
        raise InputError(f"No cell of this estimate has {empty[0].key} {empty[0].text}.")
    return Contrast(inner, _key_to_compare(inner, key), scale, *levels)


def relative(inner: Quantity, over: str, scale: str | None) -> Relative:
    """Compare a quantity at each level of the key `over` with that of all its levels pooled."""
    scale = default_scale(inner.fit) if scale is None else scale
    found = Relative(inner, _key_to_compare(inner, over), scale)
    others = without(inner.data, found.by, over)
    if len(inner.pooled.rows(found.by)) == len(inner.pooled.rows(others)):
        raise InputError(
            f"There is only one {over} in each combination of {listing(others) or 'the keys'}, so "
            "each row would be set against itself. Keep fewer keys in by, or choose more cells."
        )
    return found


def trend(inner: Quantity) -> Trend:
    """Make the least-squares trend of a quantity per year, or per period with no calendar."""
    if len(inner.data.periods) < 2:
        raise InputError("The data have one period, so there is no trend.")
    years = years_of(inner.data.periods, inner.data.weeks)
    return Trend(inner, _key_to_compare(inner, "time"), default_scale(inner.fit), years)


def inequality(inner: Quantity, column: str, scale: str) -> Inequality:
    """Make the slope index of a quantity over a column's levels, or as a "ratio" the relative."""
    return Inequality(inner, _key_to_compare(inner, column), scale)


def _key_to_compare(inner: Quantity, key: str) -> str:
    """Return a key as the data spell it. Refuse one that an inner comparison has removed."""
    key = key_name(inner.data, key)
    if key in inner.compared and without(inner.data, inner.by, key) == inner.by:
        raise InputError(f"This estimate already compares the levels of {key}.")
    return key
