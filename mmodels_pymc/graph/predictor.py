"""The linear predictor while it is being built, and the labelled quantities that it reports."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mmodels_pymc.graph.covariance import diagonal_of
from mmodels_pymc.graph.gaussian import Conditional
from mmodels_pymc.structure.pilot import Pilot


class Predictor:
    """The terms drawn so far, each broadcast against the cells (T, J, I).

    Terms are drawn in turn, and each one's coordinates allow for the terms before it. So a
    move in a covariate's effect, or in the interaction, is absorbed by the main effects and the
    intercept, and the sampler sees no ridge between them.
    """

    def __init__(self, pilot: Pilot) -> None:
        self.pilot, self.design = pilot, pilot.design
        self.terms: dict[str, Any] = {}
        self.conditionals: dict[str, Conditional] = {}
        self._shifts: list[tuple[Any, tuple[int, ...]]] = []

    def add(self, name: str, cells: Any, at_pilot: np.ndarray) -> None:
        """Add a term, or a further part of one, beside its value in the pilot fit."""
        cells = pt.specify_shape(cells, at_pilot.shape)
        self.terms[name] = self.terms[name] + cells if name in self.terms else cells
        self._shifts.append((cells - at_pilot, at_pilot.shape))

    def total(self) -> Any:
        """The sum of the terms, smallest first so that the least is broadcast."""
        terms = sorted(self.terms.values(), key=lambda term: np.prod(term.type.shape))
        return pt.broadcast_to(sum(terms[1:], terms[0]), self.design.shape)

    def shift(self) -> Any:
        """How far the terms so far are from the pilot, in each cell. None before the first."""
        return sum(shift for shift, _ in self._shifts) if self._shifts else None

    def weighted_shift(self, axis: int) -> Any:
        """That shift times the pilot's weights, summed over an axis, which is kept."""
        weight = self.pilot.weight
        summed = weight.sum(axis=axis, keepdims=True)
        parts = [
            shift * summed if shape[axis] == 1 else (shift * weight).sum(axis=axis, keepdims=True)
            for shift, shape in self._shifts
        ]
        return sum(parts, pt.zeros(summed.shape))

    def mean_shift(self, margin: Callable[[Any], Any], axis: int) -> Any:
        """The weighted mean shift in each area or period, (J, 1, n). None before the first term."""
        if not self._shifts:
            return None
        return (margin(self.weighted_shift(axis)) / (margin(self.pilot.weight) + 1e-12))[:, None]

    def report(
        self, name: str, value: Any, dims: tuple[str, ...] = (), **coords: list[Any]
    ) -> None:
        """Record a quantity, with its outcomes back in the data's order."""
        pm.modelcontext(None).add_coords(coords)
        if "outcome" in dims:
            value = pt.take(value, np.argsort(self.design.order), axis=dims.index("outcome"))
        pm.Deterministic(name, value, dims=dims)

    def report_cells(self, name: str, cells: Any) -> None:
        """Record a quantity that has a value in every cell."""
        self.report(name, cells.transpose(2, 0, 1), ("area", "time", "outcome"))

    def report_covariance(self, term: str, covariance: Any) -> None:
        """Record a term's standard deviations, and its correlations between pairs of outcomes."""
        outcomes, position = self.design.data.outcomes, np.argsort(self.design.order)
        sd = pt.sqrt(diagonal_of(covariance))
        self.report(f"sigma_{term}", sd, ("outcome",))
        if pairs := list(combinations(range(len(outcomes)), 2)):
            first, second = position[np.transpose(pairs)]
            labels = [f"{outcomes[a]}, {outcomes[b]}" for a, b in pairs]
            correlation = (covariance / (sd[:, None] * sd))[first, second]
            self.report(f"{term}_correlation", correlation, ("pair",), pair=labels)
