"""A rough fit that tells the graph where the posterior lies, and how sharp it is.

The pilot only chooses the sampler's coordinates. Any pilot gives the same posterior; a good
one makes that posterior nearly a standard normal. It alternates a quadratic approximation of
the likelihood with backfitting of each term to it, one outcome at a time.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from mmodels_pymc.inference.reparam import backfitting
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot, MainPilot, SeriesPilot
from mmodels_pymc.inference.reparam.outer_pilot import (
    Conditional,
    LargePilot,
    Rivals,
    SmallPilot,
    outer_pilot,
)
from mmodels_pymc.inference.reparam.working import Working
from mmodels_pymc.model.design import Design

_MOST_ROUNDS, _SWEEPS = 8, 3  # A round tunes the scales in the first of its sweeps.
_SETTLED = 0.1  # The last round moves the cells by less, in their typical standard errors.
_RIDGE = 0.25  # It shortens the steps of coefficients about which the counts say little.


class Pilot(Working):
    """The fitted pilot.

    Attributes
    ----------
    trend_dims : list
        The axes along which the intercepts and slopes vary.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.trends = design.within(design.trends)
        lengths = zip(design.axes, self.trends.shape[1:], strict=True)
        self.trend_dims = [axis for axis, length in lengths if length > 1]
        self.regressors = design.within(design.regression.matrix)
        middle = (design.lower + design.upper) / 2
        cases, offset = (
            self._along_trends(x)[: len(design.intercepts)]
            for x in (middle, design.constants["offset"] * design.used)
        )
        self.trend = np.zeros(len(self.trends))
        self.trend[: len(cases)] = design.likelihood.rough_eta(cases, offset + 1e-300)
        self.beta = np.zeros(len(self.regressors))
        self._assign(design.likelihood.rough_information(middle, design.constants) * design.used)
        self._sweep(tune=False, started=False)
        for _ in range(_MOST_ROUNDS):
            before = self.smooth_part
            for sweep in range(_SWEEPS):
                self._sweep(tune=sweep == 0, started=True)
            moves = self.weight * (self.smooth_part - before) ** 2
            if moves.sum() < _SETTLED**2 * np.minimum(self.weight, 1).sum():
                break

    def _assign(self, rough_weight: np.ndarray) -> None:
        """Give each layer its pilot. Those that none suits are the `literal_layers`."""
        design = self.design
        mains = [term for term in design.terms if backfitting.is_main_effect(term)]
        # Outcomes often share one pattern in age or time. What they differ by is then left to an
        # interaction, whose cells pool so many counts that it must be drawn later.
        if any(backfitting.can_hold(x, "age") for term in design.terms for x in term.layers):
            mains = [term for term in mains if term.axes == ("area",)]
        first = {term.axes: term for term in reversed(mains)}.values()
        self.main_effects = [MainPilot(term, design) for term in mains if term in first]
        self.interactions: list[InteractionPilot | SeriesPilot] = [
            SeriesPilot(term, design, self.main_effects)
            if backfitting.is_long(term)
            else InteractionPilot(term, design, self.main_effects, rough_weight)
            for term in design.terms
            if backfitting.is_interaction(term)
        ]
        fitted = [layer for term in first for layer in term.layers]
        fitted += [layer for each in self.interactions for layer in each.layers]
        rest = [(term, x) for term in design.terms for x in term.layers if x not in fitted]
        is_outer = [backfitting.is_outer(*pair) for pair in rest]
        self.outer = [outer_pilot(*pair, design) for pair in compress(rest, is_outer)]
        self.literal_layers = [x for (_, x), has in zip(rest, is_outer, strict=True) if not has]
        self.large_layers = [x for x in self.outer if isinstance(x, LargePilot)]
        small = [x for x in self.outer if isinstance(x, SmallPilot)]
        self.rivals = Rivals(design, small, self.main_effects)

    def _along_trends(self, cells: np.ndarray) -> np.ndarray:
        summed = self.design.margin(cells, self.trend_dims).ravel()
        return self.trends.reshape(len(self.trends), -1) @ summed

    @property
    def trend_information(self) -> np.ndarray:
        """The precision of the intercepts and slopes."""
        flat = self.trends.reshape(len(self.trends), -1)
        weight = self.design.margin(self.weight, self.trend_dims).ravel()
        return flat * weight @ flat.T + _RIDGE * np.eye(len(flat))

    def fit_trends(self, cells: np.ndarray) -> np.ndarray:
        """Weighted least squares for the intercepts and slopes."""
        return np.linalg.solve(self.trend_information, self._along_trends(self.weight * cells))

    @property
    def smooth_part(self) -> np.ndarray:
        """The predictor without the family's noise."""
        terms = [x.cells for x in self.main_effects] + [x.cells for x in self.interactions]
        terms += [x.cells for x in self.outer]
        covariates = np.tensordot(self.beta, self.regressors, 1)
        return covariates + np.tensordot(self.trend, self.trends, 1) + sum(terms)

    @property
    def residual(self) -> np.ndarray:
        """What the terms leave of the response."""
        return self.response - self.smooth_part

    @property
    def own_variance(self) -> np.ndarray:
        """The prior variance of the terms that have a value in each cell, given their others."""
        terms: list[MainPilot | InteractionPilot | SeriesPilot] = [
            *self.main_effects,
            *self.interactions,
        ]
        own = (x.spread(x.local_variance) for x in terms if x.cells.shape == self.design.shape)
        return sum(own, np.zeros(()))

    @property
    def outer_weight(self) -> np.ndarray:
        """Each cell's precision, once any interaction with a value in each cell has its share."""
        variance = sum(x.local_variance for x in self.interactions if x.dims == self.design.axes)
        return self.weight / (1 + variance * self.weight)

    def _sweep(self, tune: bool, started: bool) -> None:
        self._linearise(self.smooth_part)
        if len(self.beta):
            matrix = self.regressors.reshape(len(self.beta), -1)
            weighted = matrix * self.weight.ravel()
            information = weighted @ matrix.T + _RIDGE * np.eye(len(matrix))
            self.beta += np.linalg.solve(information, weighted @ self.residual.ravel())
        self._refit_outer(tune)
        self._refit_main_effects(tune)
        for interaction in self.interactions * started:
            interaction.refit(self.weight, self.residual, tune)
            self._refit_main_effects(False)
        self._refit_family(self.residual, self.own_variance if started else None)

    def _outer_score(self, weight: np.ndarray) -> np.ndarray:
        """The weighted values that the small outer layers and their rivals are fitted to."""
        shared = [x.cells for x in self.rivals.layers] + [x.cells for x in self.main_effects]
        fitted = sum(shared, np.tensordot(self.trend, self.trends, 1))
        return self.weight * self.residual + weight * fitted

    def outer_evidence(self) -> list[Conditional]:
        """What the counts say of each small outer layer."""
        weight = self.outer_weight
        if not self.rivals.layers:
            return []
        axes = {layer.axis for layer in self.rivals.layers} - {x.axis for x in self.main_effects}
        holders = [
            (each, axis)
            for each in self.interactions
            for axis in sorted(axes)
            if backfitting.can_hold(each.term.layers[0], axis)
        ]
        held = (
            self.design.spread(x.mean_along(axis, weight), ["outcome", axis]) for x, axis in holders
        )
        score = self._outer_score(weight) + weight * sum(held)
        return replace(self.rivals, holders=holders).evidence(weight, score)

    def _refit_outer(self, tune: bool) -> None:
        if self.rivals.layers:
            self.rivals.refit(self.weight, self._outer_score(self.weight), tune)
        for large in self.large_layers:
            self._refit_main_effects(False)
            seen = large.seen(self.weight, self.main_effects) * self.weight
            large.refit(seen, self.weight * self.residual, tune)

    def _refit_main_effects(self, tune: bool) -> None:
        self.trend += self.fit_trends(self.residual)
        for term in self.main_effects:
            term.refit(self.weight, self.residual, tune)
        self.trend += self.fit_trends(self.residual)

    def coefficient_information(self) -> tuple[np.ndarray, np.ndarray]:
        """The precision of the coefficients, after the other terms have fitted what they can.

        Also returns how their score (P, cells) falls as the rest of η rises.
        """
        matrix, left = self.regressors, []
        for cells in matrix:
            fits = [np.zeros(())] * len(self.main_effects)
            for _ in range(3):
                cells = cells - np.tensordot(self.fit_trends(cells), self.trends, 1)
                for n, term in enumerate(self.main_effects):
                    partial = cells + fits[n]
                    rows = zip(
                        term.smoothers,
                        term.margin(self.weight),
                        term.margin(self.weight * partial),
                        strict=True,
                    )
                    fits[n] = term.spread(
                        np.array([np.add(*s.smooth(w[None], g[None])[:2])[0] for s, w, g in rows])
                    )
                    cells = partial - fits[n]
            left.append((self.weight * cells).ravel())
        information = matrix.reshape(len(matrix), -1) @ np.transpose(left)
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return vectors * np.maximum(values, _RIDGE) @ vectors.T, np.array(left)
