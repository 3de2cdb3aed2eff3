"""The overall rates against which a risk is called high or low."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.parts import merged_by_age
from mmodels_pymc.inference.result import Result, cached
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cases import Adder
from mmodels_pymc.results.families import misses_cases


def strata(data: Grid) -> np.ndarray:
    """Each cell's combination of age group and outcome, numbered as in a flat `data.reference`."""
    return np.broadcast_to(np.arange(data.reference.size).reshape(data.shape[2:]), data.shape)


def is_own_standard(data: Grid) -> bool:
    """Whether the expected counts add up to the counts, to 1%, in each age group and outcome."""
    data = merged_by_age(data)
    least, most, expected = (
        np.sum(x, axis=(0, 1), where=data.in_likelihood)
        for x in (data.lower, data.upper, data.expected)
    )
    # A group with no cases expects half a case.
    agree = (0.99 * least <= expected) & (expected <= 1.01 * most + 0.51)
    return bool(agree.all()) and not data.has_reference_rates


@dataclass(frozen=True, eq=False)
class Reference:
    """The rate of each age group and outcome that a risk is compared with.

    With `cells`, it is Σ cases / Σ E over those cells, in the same draw as whatever it is compared
    with. Otherwise it is fixed, at `data.reference`.
    """

    fit: Result
    cells: np.ndarray | None = None

    def bind(self, adder: Adder) -> Callable[[], np.ndarray]:
        """Register any sums with an adder. Return a function that gives (stratum, sample)."""
        data = self.fit.data
        if self.cells is None:
            fixed = data.reference.reshape(-1, 1)
            return lambda: fixed
        used, stratum = self.cells & adder.cases.cells, strata(data)
        everyone = np.arange(data.reference.size)
        offset = np.bincount(stratum[used], adder.cases.offset[used], len(everyone))[:, None]
        sums = adder.sums(np.where(used, stratum, -1), len(everyone), by_area=False)
        return lambda: ratio(sums(everyone), offset)

    @property
    def centre(self) -> np.ndarray:
        """The posterior median of the reference rates, in the shape of `data.reference`."""
        fixed = self.fit.data.reference
        if self.cells is None:
            return fixed

        def compute() -> np.ndarray:
            adder = Adder(cases.means(self.fit))
            rates = self.bind(adder)
            adder.pool()
            median = np.median(rates(), axis=-1)
            return np.where(np.isnan(median), fixed.ravel(), median).reshape(fixed.shape)

        return cached(self.fit, (Reference, np.packbits(self.cells).tobytes()), compute)

    @property
    def is_overall(self) -> bool:
        """Whether the rates are the study's own, and not from elsewhere."""
        return self.cells is not None or is_own_standard(self.fit.data)

    @property
    def name(self) -> str:
        """What a sentence calls the reference, such as "overall rate"."""
        data = self.fit.data
        if data.has_values:
            return "overall mean"
        if self.cells is None and not data.rates:
            return "expected risk"
        return f"{'overall' if self.is_overall else 'reference'} {risk_name(data)}"

    def __str__(self) -> str:
        """The reference's name with its article, such as "the overall rate"."""
        return f"the {self.name}"


def risk_name(data: Grid) -> str:
    """The word for a cell's risk: "risk" if it is relative, "rate", "proportion" or "value"."""
    if data.has_values:
        return "value"
    if data.rates:
        return "proportion" if data.has_trials else "rate"
    return "risk"


def usual(fit: Result, by_age: bool = False, recorded: bool = False) -> Reference:
    """The default reference of `p_exceed`: a relative risk of 1, or the data's overall rate.

    Those come from the recorded counts. So the true risks of under-reported counts, unless
    `recorded`, are compared with the fit's own overall risk in the same draw. So are single age
    groups (`by_age`), since smoothing over the ages moves a group's level from its crude rate, and
    so are values.
    """
    data = fit.data
    is_true = misses_cases(fit) and not recorded
    is_own = is_true or data.has_values or (by_age and bool(data.ages) and is_own_standard(data))
    return Reference(fit, data.in_likelihood if is_own else None)
