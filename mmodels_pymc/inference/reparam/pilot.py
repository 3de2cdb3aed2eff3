"""The pilot fit: a rough posterior mode, with the working weights and the scales there.

The pilot only chooses the reparameterisation. Any pilot gives the same posterior, and a good one
makes the free variables nearly standard normal. It alternates a step of iteratively reweighted
least squares with the backfitting of each term, and treats the outcomes as independent.
"""

import numpy as np
from scipy import sparse

from mmodels_pymc.inference.reparam import backfitting
from mmodels_pymc.inference.reparam.backfitting import (
    InteractionPilot,
    LargePilot,
    MainPilot,
    SeriesPilot,
)
from mmodels_pymc.inference.reparam.joint_pilot import (
    RIDGE,
    JointLayer,
    JointPilot,
    LaterTerm,
    MarginalLikelihood,
    along_axis,
    as_columns,
    layers_of,
)
from mmodels_pymc.inference.reparam.working import WorkingLikelihood
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Term

_MOST_ROUNDS, _SWEEPS = 8, 3  # A round estimates the scales in the first of its sweeps.
_SETTLED = 0.1  # The last round moves η by less than this, in its typical standard errors.


class Pilot(WorkingLikelihood):
    """The pilot fit of a model, which is complete once it is constructed.

    Attributes
    ----------
    trends, trend : (F, cells) and (F,)
        The regressors of the intercepts and linear trends, and their estimated coefficients.
    trend_dims : list
        The axes along which those regressors vary.
    main_effects, interactions, large_layers : lists
        The fits of the terms and layers that have a tuned path of their own.
    joint : JointPilot
        The fit of β and of all other layers.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.trends = design.within(design.trends)
        lengths = zip(design.axes, self.trends.shape[1:], strict=True)
        self.trend_dims = [axis for axis, length in lengths if length > 1]
        middle = (design.lower + design.upper) / 2
        cases, offset = (
            self._trend_sums(x)[: len(design.intercepts)]
            for x in (middle, design.constants["offset"] * design.used)
        )
        self.trend = np.zeros(len(self.trends))
        self.trend[: len(cases)] = design.likelihood.rough_eta(cases, offset + 1e-300)
        self._assign(design.likelihood.rough_information(middle, design.constants) * design.used)
        self._sweep(tune=False, started=False)
        for _ in range(_MOST_ROUNDS):
            before = self.eta
            for sweep in range(_SWEEPS):
                self._sweep(tune=sweep == 0, started=True)
            moves = self.weight * (self.eta - before) ** 2
            if moves.sum() < _SETTLED**2 * np.minimum(self.weight, 1).sum():
                break

    def _assign(self, rough_weight: np.ndarray) -> None:
        """Start the fit of every layer, in the block that suits its shape."""
        design = self.design
        self.main_effects = [MainPilot(term, design) for term in _tuned_main_effects(design)]
        self.interactions: list[InteractionPilot | SeriesPilot] = [
            SeriesPilot(term, design, self.main_effects)
            if backfitting.is_long(term)
            else InteractionPilot(term, design, self.main_effects, rough_weight)
            for term in design.terms
            if backfitting.is_interaction(term)
        ]
        self.large_layers: list[LargePilot] = []
        tuned = [layer for each in self.main_effects for layer in each.term.layers]
        tuned += [layer for each in self.interactions for layer in each.layers]
        joint = []
        for term in design.terms:
            for layer in (layer for layer in term.layers if layer not in tuned):
                if backfitting.is_large(term) and backfitting.is_separable(term):
                    self.large_layers.append(LargePilot(term, design, rough_weight))
                else:
                    joint.append(JointLayer(term, layer, design))
        self.joint = JointPilot(design, joint)

    def _trend_sums(self, cells: np.ndarray) -> np.ndarray:
        """Return Xᵀ·cells, for the design matrix X of the intercepts and linear trends."""
        summed = self.design.margin(cells, self.trend_dims).ravel()
        return self.trends.reshape(len(self.trends), -1) @ summed

    @property
    def trend_information(self) -> np.ndarray:
        """The Fisher information XᵀWX of the intercepts and linear trends, with a small ridge."""
        flat = self.trends.reshape(len(self.trends), -1)
        weight = self.design.margin(self.weight, self.trend_dims).ravel()
        return flat * weight @ flat.T + RIDGE * np.eye(len(flat))

    @property
    def eta(self) -> np.ndarray:
        """The fitted predictor η in each cell, without the family's iid noise."""
        terms = [x.cells for x in self.main_effects] + [x.cells for x in self.interactions]
        terms += [x.cells for x in self.large_layers]
        return self.joint.cells + np.tensordot(self.trend, self.trends, 1) + sum(terms)

    @property
    def residual(self) -> np.ndarray:
        """The working residual y − η in each cell."""
        return self.response - self.eta

    @property
    def cell_variance(self) -> np.ndarray:
        """Var(η in a cell | η elsewhere) under the prior, from terms with a value in each cell."""
        terms: list[MainPilot | InteractionPilot | SeriesPilot] = [
            *self.main_effects,
            *self.interactions,
        ]
        own = (x.spread(x.local_variance) for x in terms if x.cells.shape == self.design.shape)
        return sum(own, np.zeros(()))

    @property
    def marginal_weight(self) -> np.ndarray:
        """W / (1 + vW): the weights with any interaction that has a value per cell integrated out.

        v is the prior variance of such a value, given the others.
        """
        variance = sum(x.local_variance for x in self.interactions if x.dims == self.design.axes)
        return self.weight / (1 + variance * self.weight)

    def joint_likelihood(self, with_interactions: bool = True) -> MarginalLikelihood:
        """Return the joint block's likelihood, with the trends and main effects integrated out.

        `with_interactions`, those are integrated out too, in two ways: a value in each cell through
        `marginal_weight`, and any mean along an axis of the block's layers as a further term.
        """
        design, weight = self.design, self.marginal_weight if with_interactions else self.weight
        flat_prior = 1e-6 * sparse.eye_array(len(self.trends))
        later: list[LaterTerm] = [(as_columns(design, self.trends), flat_prior)]
        fitted = self.joint.cells + np.tensordot(self.trend, self.trends, 1)
        for main in self.main_effects:
            later += layers_of(main)
            fitted = fitted + main.cells
        axes = {axis for each in self.joint.layers for axis in each.layer.factors}
        for each in self.interactions if with_interactions else []:
            for axis in sorted(axes - {main.axis for main in self.main_effects}):
                if backfitting.has_free_mean(each.term.layers[0], axis):
                    unit = sparse.csr_array(each.precision_of_mean(axis))
                    precisions = [unit / smoother.scale**2 for smoother in each.smoothers]
                    later.append(along_axis(design, axis, precisions))
                    mean = each.mean_along(axis, weight)
                    fitted = fitted + design.spread(mean, ["outcome", axis])
        weighted_response = self.weight * self.residual + weight * fitted
        return self.joint.marginal_likelihood(weight, weighted_response, later)

    def _sweep(self, tune: bool, started: bool) -> None:
        """Update the working weights, and refit each term once. With `tune`, refit the scales too.

        Until the fit has `started`, the interactions and the dispersion stay as they are.
        """
        self.linearise(self.eta)
        if self.joint.size:
            self.joint.refit(self.joint_likelihood(with_interactions=False), tune)
        for large in self.large_layers:
            self._refit_main_effects(False)
            large.refit(self.weight, self.residual, self.main_effects, tune)
        self._refit_main_effects(tune)
        for interaction in self.interactions if started else []:
            interaction.refit(self.weight, self.residual, tune)
            self._refit_main_effects(False)
        self.refit_family(self.residual, self.cell_variance if started else None)

    def _refit_main_effects(self, tune: bool) -> None:
        """Refit each main effect to its partial residual, and the trends before and after."""
        self._refit_trends()
        for term in self.main_effects:
            term.refit(self.weight, self.residual, tune)
        self._refit_trends()

    def _refit_trends(self) -> None:
        """Move the intercepts and linear trends by weighted least squares on the residual."""
        score = self._trend_sums(self.weight * self.residual)
        self.trend += np.linalg.solve(self.trend_information, score)


def _tuned_main_effects(design: Design) -> list[Term]:
    """Return the main effects that are drawn after the interactions, in their order of drawing.

    The others belong to the joint block, or are large layers.
    """
    mains = [term for term in design.terms if backfitting.is_main_effect(term)]
    # Outcomes often share one pattern in age or time. What they differ by is then left to an
    # interaction, whose cells pool so many counts that it must be drawn later.
    if any(backfitting.has_free_mean(x, "age") for term in design.terms for x in term.layers):
        mains = [term for term in mains if term.axes == ("area",)]
    first = list({term.axes: term for term in reversed(mains)}.values())
    import os

    if os.environ.get("BOTH"):
        first = [
            x
            for x in first
            if backfitting.is_large(x) or [y.axes for y in mains].count(x.axes) == 1
        ]
    further = [term for term in mains if term not in first and backfitting.is_large(term)]
    return further + [term for term in mains if term in first]
