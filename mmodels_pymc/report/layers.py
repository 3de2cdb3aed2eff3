"""The estimates that an atlas shows: the fit's own, and any that a user adds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmodels_pymc.data.axes import absent_axes
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result
from mmodels_pymc.report import wording
from mmodels_pymc.results import seasons
from mmodels_pymc.results.estimates import catalogue, cautions
from mmodels_pymc.results.estimates.cells import eligible_cells, keys_of, select_positions
from mmodels_pymc.results.estimates.comparisons import Contrast
from mmodels_pymc.results.estimates.measures import Risk
from mmodels_pymc.results.estimates.profiles import AreaPanel
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity
from mmodels_pymc.results.estimates.references import risk_name, usual
from mmodels_pymc.results.families import default_scale, misses_cases

_MOST_CELLS = 50_000  # With more, an atlas has no layer of single age groups.
_MOST_CHANGES = 60_000  # With more, an atlas does not offer every pair of periods.


@dataclass(frozen=True, eq=False)
class AtlasLayer:
    """An estimate by area, under the `name` by which a reader chooses it."""

    name: str
    quantity: Quantity
    is_added: bool = False

    @cached_property
    def panel(self) -> AreaPanel:
        """The estimate's rows by series, period and area."""
        return AreaPanel(self.quantity)

    @property
    def scale(self) -> str:
        """Whether areas and periods are compared by their "ratio" or their "difference"."""
        if self.quantity.scale in ("difference", "duration"):
            return "difference"
        return "ratio" if self.quantity.scale == "ratio" else default_scale(self.quantity.fit)

    @property
    def compares_areas(self) -> bool:
        """Whether each area is set against all areas. A total and a comparison are not."""
        quantity = self.quantity
        is_plain = not (quantity.compared or quantity.is_total or quantity.scale == "difference")
        return is_plain and self.panel.keys_of_all_areas is not None

    @cached_property
    def counted(self) -> np.ndarray:
        """A mask (series, period) of where some area has an observation."""
        seen = self.quantity.data.in_likelihood
        return self.panel.total(seen, seen & self.quantity.pooled.cells)[..., -1] > 0

    @cached_property
    def pairs(self) -> np.ndarray:
        """The pairs of periods whose change is shown, as (pair, 2) positions in `panel.periods`.

        The earlier is first, and has observations. The two are of the same season, if any season
        comes twice. If that makes too many, a pair is kept only if it starts as early as it can, or
        if it ends in the last period with observations.
        """
        periods, quantity = self.panel.periods, self.quantity
        if "time" in quantity.compared or quantity.measure.is_of_held_out or not periods.size:
            return np.zeros((0, 2), dtype=int)
        lags, per_year = periods - periods[:, None], seasons.periods_per_year(quantity.fit)
        allowed = self.counted[:, :, None] & (lags > 0)
        if np.isfinite(per_year):
            is_alike = np.round(np.round(lags / per_year) * per_year) == lags
            allowed = allowed & is_alike if (allowed & is_alike).any() else allowed
        if allowed.any(axis=0).sum() * len(allowed) * self.panel.shape[2] > _MOST_CHANGES:
            is_last = np.cumsum(self.counted[:, ::-1], axis=1)[:, ::-1] == 1
            allowed &= (allowed.cumsum(axis=1) == 1) | (is_last & self.counted)[:, None]
        return np.argwhere(allowed.any(axis=0))

    @cached_property
    def cautions(self) -> list[tuple[str, str]]:
        """The cause and the text of each caution on the estimate, or on comparing its areas."""
        quantity = self.quantity
        found = cautions.by_cause(quantity)
        if len(quantity.data.areas) > 1:
            found += cautions.on_comparing_areas(quantity)
        return found

    @cached_property
    def cautions_on_change(self) -> list[tuple[str, str]]:
        """The further cautions on the longest change that ends in a period with observations."""
        pairs = self.pairs[self.counted.any(axis=0)[self.pairs[:, 1]]]
        if not pairs.size:
            return []
        ends = self.panel.periods[pairs[pairs[:, 1] == pairs[:, 1].max()][0]]
        early, late = (select_positions(self.quantity.data, "time", [t]) for t in ends)
        change = Contrast(self.quantity, "time", self.scale, late, early)
        return [found for found in cautions.by_cause(change) if found not in self.cautions]

    @property
    def plain_cautions(self) -> list[str]:
        """The cautions in a reader's words, and then any others that concern only the change."""
        own, on_change = (
            dict.fromkeys(wording.plain_caution(*each) for each in found)
            for found in (self.cautions, self.cautions_on_change)
        )
        further = (text for text in on_change if text not in own)
        return [*own, *(f"On change over time: {text[0].lower()}{text[1:]}" for text in further)]


def layers(fit: Result, added: Mapping[str, Quantity]) -> list[AtlasLayer]:
    """The atlas's layers: any held-out excess, the risks, `added`, and the risks by age group."""
    data, name = fit.data, wording.capitalised(risk_name(fit.data))
    adjusted = ", adjusted for age" if data.ages else ""
    main = _risks(fit)
    found = [AtlasLayer(("Risk" if main.scale == "ratio" else name) + adjusted, main)]
    if misses_cases(fit):
        found[0] = replace(found[0], name=f"True {found[0].name.lower()}")
        found.append(AtlasLayer(f"Recorded {name.lower()}{adjusted}", _risks(fit, recorded=True)))
    if held_out_bounds(data) is not None:
        found = _excess(fit) + found
    found += [AtlasLayer(own, _checked(fit, own, x), is_added=True) for own, x in added.items()]
    if len(data.ages) > 1 and data.lower.size <= _MOST_CELLS:
        by = (*keys_of(data, None, "area", "time")[:-1], "age", "outcome")
        found.append(AtlasLayer(f"{name} by age group", Pooled(Risk(fit), by)))
    # A user's name stands, and a link needs each layer to have a name of its own.
    return [x if x.is_added or x.name not in added else _renamed(x) for x in found]


def _renamed(layer: AtlasLayer) -> AtlasLayer:
    return replace(layer, name=f"{layer.name} (default)")


def _risks(fit: Result, recorded: bool = False) -> Pooled:
    """The risks by area and period, with the usual reference, and standardised for any ages.

    The standard is the study's population. An area with nobody in some age group would then have
    no rate, so in that case the measure is the SMR.
    """
    data, by = fit.data, keys_of(fit.data, None, "area", "time")
    crude = Risk(fit, recorded=recorded)
    measure = crude.standardised() or crude
    measure.reference = usual(fit, recorded=recorded)
    if measure.standard and not data.has_values:
        has_people = eligible_cells(fit)
        if (has_people.any(axis=2) & ~has_people.all(axis=2)).any():
            ratios = catalogue.estimate(fit, "smr", None, None)
            return replace(ratios, measure=replace(ratios.measure, recorded=recorded))
    return Pooled(measure, by)


def _excess(fit: Result) -> list[AtlasLayer]:
    """The excess over the forecast in all the held-out periods together, and in each of several."""
    each = catalogue.estimate(fit, "excess", None, None)
    if not each.cells.any() or len(AreaPanel(each).periods) < 2:
        return [AtlasLayer("Excess over the forecast", each)]
    by = ["area"] if "area" not in absent_axes(fit.data) else []
    whole = catalogue.estimate(fit, "excess", by, None)
    return [
        AtlasLayer("Excess over the forecast", whole),
        AtlasLayer("Excess in each period", each),
    ]


def _checked(fit: Result, name: str, quantity: Quantity) -> Quantity:
    """Return an added estimate, or refuse one that is not by area or is of another fit."""
    other = quantity.fit
    if other is not fit and (other.seed, other.seconds) != (fit.seed, fit.seconds):
        raise InputError(
            f"The estimate {name!r} is of another fit, whose checks this report would not show. "
            "Add it to the report of that fit."
        )
    if "area" not in quantity.by and len(fit.data.areas) > 1:
        raise InputError(
            f"The estimate {name!r} has no value for each area, so it has no map. Keep 'area' in "
            "its by."
        )
    return quantity
