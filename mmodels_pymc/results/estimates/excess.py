"""Counts that were held out of a fit, against the counts that it predicts for them."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.measures import Measure, Totals
from mmodels_pymc.results.families import likelihood


@dataclass(eq=False)
class Excess(Measure):
    """Σ y − Σ ỹ, where y is a held-out count and ỹ a count drawn from the fit."""

    name = "excess"
    scale = "difference"
    threshold = 0.0
    is_held_against_counts = False

    def __post_init__(self) -> None:
        if held_out_bounds(self.fit.data) is None:
            raise InputError(
                f"The measure {self.name} is of counts that the fit has not seen. Keep some aside "
                "with data.hold_out({'time': slice(2020, None)}), and fit again."
            )
        self.label = "excess cases"
        self.phrase = "the excess (the held-out cases less a count drawn from the fit)"
        if self.fit.data.has_values:
            self.label = "excess value"
            self.phrase = "the excess (the mean of the held-out values less one drawn from the fit)"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The excess, as (row, sample)."""
        observed, drawn = self._observed_and_drawn(totals)
        return observed - drawn

    def _observed_and_drawn(self, totals: Totals) -> tuple[np.ndarray, np.ndarray]:
        """Σ y and Σ ỹ as (row, sample), or for values their weighted means."""
        weight = totals.offset[:, 0] if self.fit.data.has_values else 1
        return totals.observed[:, 0] / weight, totals.cases[:, 0] / weight

    @property
    def cells(self) -> np.ndarray:
        """A mask of the cells whose counts were held out."""
        return self.cases().cells

    def cases(self) -> cases.Cases:
        """A posterior predictive count in each held-out cell."""
        return cases.baseline(self.fit)

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        """The held-out count, and the posterior mean of the predicted one."""
        observed, drawn = self._observed_and_drawn(totals)
        return {"observed": observed[:, 0], "baseline": drawn.mean(axis=1)}


@dataclass(eq=False)
class RelativeExcess(Excess):
    """(Σ y − Σ ỹ) / E[Σ ỹ]: the excess, divided by the posterior mean of the predicted count."""

    name = "relative-excess"

    def __post_init__(self) -> None:
        super().__post_init__()
        if likelihood(self.fit).is_additive:
            raise InputError(
                "The measure 'relative-excess' divides by a baseline that may be zero or negative "
                "under the identity link. Use the measure 'excess'."
            )
        self.label = "excess as a share of the baseline"
        self.phrase = (
            "the relative excess (the held-out cases less a count drawn from the fit, over the "
            "mean of that count)"
        )
        if self.fit.data.has_values:
            self.phrase = "the relative excess (that of the held-out values, over their baseline)"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The relative excess, as (row, sample)."""
        return super().__call__(totals) / self.columns(totals)["baseline"][:, None]
