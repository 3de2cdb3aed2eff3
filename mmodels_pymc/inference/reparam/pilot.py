"""The pilot fit: a rough posterior mode, with the working weights and the scales there.

The pilot only chooses the reparameterisation. Any pilot gives the same posterior, and a good one
makes the free variables nearly standard normal. It alternates a step of iteratively reweighted
least squares with the backfitting of each term, and treats the outcomes as independent.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import logit

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.distributions import Share
from mmodels_pymc.graph.predictors import level_prior
from mmodels_pymc.inference.reparam import shapes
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
    along_axis,
    as_columns,
    layers_of,
    lies_across_ages,
)
from mmodels_pymc.linalg import matrices
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.terms.statement import Term

_MOST_ROUNDS, _SWEEPS = 8, 3  # A round estimates the scales in the first of its sweeps.
_SETTLED = 0.1  # The last round moves η by less than this, in its typical standard errors.


class WorkingLikelihood:
    """The likelihood's normal approximation near some η: in each cell, y ~ N(η, 1/W).

    Attributes
    ----------
    response, cell_weight : cells
        The working response y, and the working weight W.
    weight : cells
        W / (1 + σ²W): the weight with the family's iid noise, of sd σ, integrated out.
    cell_noise : cells
        The estimate of that noise.
    spread : float or (J,)
        The estimate of the `sigma` of the family's dispersion, or of each outcome's residual.
    logits : dict
        The estimated logit of each of the family's probabilities, in each outcome.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.spread: Tensor = 0.3
        if any(each.is_residual for each, _ in design.predictors):
            self.spread = np.full(design.size("outcome"), self.spread)
        self.cell_noise = np.zeros(design.shape)
        half = np.full(design.size("outcome"), 0.5)
        self.logits = {
            each.name: design.spread(prior.logits(half), ["outcome"])
            for each, _ in design.predictors
            if isinstance(prior := level_prior(each), Share)
        }

    @property
    def given(self) -> Given:
        """The family's constants, and its parameters at their estimates, without regressions."""
        spread = self.spread[:, None] if np.ndim(self.spread) else self.spread
        scales = {each.name: each.power * np.log(spread) for each, _ in self.design.predictors}
        return Given(self.design.constants | scales | self.logits)

    @property
    def _noise_variance(self) -> float:
        """The variance of the family's iid noise in η, or 0 if it has none."""
        return (self.design.likelihood.noise_sd(self.given) or 0.0) ** 2

    def linearise(self, eta: np.ndarray) -> None:
        """Set the working response and weights to those at `eta` plus the estimated noise."""
        design, eta = self.design, eta + self.cell_noise
        self._linearised = design.likelihood.linearised(design.lower, design.upper, eta, self.given)
        # A part with the share s of a sum has the information s·μ, where a count alone has μ.
        self.cell_weight = self._linearised.weight * design.share
        self.response = np.where(design.used, self._linearised.response, eta)
        self.weight = self.cell_weight / (1 + self._noise_variance * self.cell_weight)

    def refit_family(self, residual: np.ndarray, cell_variance: np.ndarray | None) -> None:
        """Estimate the family's noise, probabilities and dispersion from the working residual.

        The dispersion needs `Pilot.cell_variance`, and is left as it is without that.
        """
        self.cell_noise = self._noise_variance * self.weight * residual
        if cell_variance is not None and len(self.design.predictors) > len(self.logits):
            refit, used = partial(self._refitted_spread, residual, cell_variance), self.design.used
            if np.ndim(self.spread):
                own = zip(self.spread, np.eye(len(self.spread), dtype=bool), strict=True)
                self.spread = np.array([refit(x, used & only[:, None]) for x, only in own])
            else:
                self.spread = refit(self.spread, used)
        for each, _ in self.design.predictors:
            if each.name in self.logits and each.is_identified:  # One step of EM
                shares = (1 - self._linearised.informative) * self.design.used, self.design.used
                zeros, cells = (self.design.margin(x, ["outcome"]) for x in shares)
                share_of_zeros = self.design.spread((zeros + 1) / (cells + 2), ["outcome"])
                self.logits[each.name] = logit(share_of_zeros)

    def _refitted_spread(
        self, residual: np.ndarray, cell_variance: np.ndarray, spread: float, used: np.ndarray
    ) -> float:
        """Return the spread that best fits the leave-one-out working residuals of some cells."""
        constants = self.design.constants.at(used)
        unit = self.design.likelihood.variance_per_spread(self._linearised.mean[used], constants)
        # A term with a value in each cell has fitted part of the overdispersion, which this undoes.
        own = np.broadcast_to(cell_variance, used.shape)[used]
        error = residual[used] * (1 + own * self.weight[used])
        variance = 1 / self.weight[used] - unit * spread**2 + own

        def loss(log_spread: float) -> float:
            total = np.maximum(variance, 1e-12) + unit * np.exp(2 * log_spread)
            return np.sum(error**2 / total + np.log(total)) / 2 - log_spread

        return np.exp(minimize_scalar(loss, bounds=(-5, 1.5), options={"xatol": 0.02}).x)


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
    cell_layer : LargePilot or None
        The fit of a large iid layer with a value in each cell. It is drawn after all other terms,
        so `weight` has it integrated out, and `eta` leaves it out.
    own_weight : cells
        The weights before it is integrated out.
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
        self._assign(design.likelihood.rough_information(middle, self.given) * design.used)
        self._sweep(tune=False, started=False)
        for _ in range(_MOST_ROUNDS):
            before = self.eta
            for sweep in range(_SWEEPS):
                self._sweep(tune=sweep == 0, started=True)
            moves = self.weight * (self.eta - before) ** 2
            if moves.sum() < _SETTLED**2 * np.minimum(self.weight, 1).sum():
                break
        if self.joint.size:
            self._integrate_out_of_joint(with_interactions=True)

    def _assign(self, rough_weight: np.ndarray) -> None:
        """Start the fit of every layer, in the block that suits its shape."""
        design = self.design
        self.main_effects = [MainPilot(term, design) for term in _tuned_main_effects(design)]
        self.interactions: list[InteractionPilot | SeriesPilot] = [
            SeriesPilot(term, design, self.main_effects, term.axes[0])
            if shapes.is_long(term)
            else InteractionPilot(term, design, self.main_effects, rough_weight)
            for term in design.terms
            if shapes.is_interaction(term)
        ]
        self.large_layers: list[LargePilot] = []
        tuned = [layer for each in self.main_effects for layer in each.term.layers]
        tuned += [layer for each in self.interactions for layer in each.layers]
        joint = []
        for term in design.terms:
            for layer in (layer for layer in term.layers if layer not in tuned):
                if _is_drawn_apart(design, term):
                    self.large_layers.append(LargePilot(term, design, rough_weight))
                else:
                    joint.append(JointLayer(term, layer, design))
        self.joint = JointPilot(design, joint)
        self.cell_layer = next((x for x in self.large_layers if x.is_iid_in_cells), None)
        if self.cell_layer:
            self.large_layers.remove(self.cell_layer)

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
        """The fitted predictor η in each cell, without any iid noise in each cell."""
        terms = [x.cells for x in self.main_effects + self.interactions]
        terms += [x.cells for x in self.large_layers]
        return self.joint.cells + np.tensordot(self.trend, self.trends, 1) + sum(terms)

    @property
    def residual(self) -> np.ndarray:
        """The working residual y − η in each cell."""
        return self.response - self.eta

    @property
    def cell_variance(self) -> np.ndarray:
        """Var(η in a cell | η elsewhere) under the prior, from terms with a value in each cell."""
        terms = self.main_effects + self.interactions
        own = (x.spread(x.local_variance) for x in terms if x.cells.shape == self.design.shape)
        return sum(own, np.zeros(()))

    @property
    def marginal_weight(self) -> np.ndarray:
        """W / (1 + vW): the weights with any interaction that has a value per cell integrated out.

        v is the prior variance of such a value, given the others.
        """
        variance = sum(x.local_variance for x in self.interactions if x.dims == self.design.axes)
        return self.weight / (1 + variance * self.weight)

    def _integrate_out_of_joint(self, with_interactions: bool) -> None:
        """Set the joint block's likelihood, with the trends and main effects integrated out.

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
                if shapes.has_free_mean(each.term.layers[0], axis):
                    mean, unit = each.mean_along(axis, weight)
                    precisions = [sparse.csr_array(unit / x**2) for x in each.smoother.scale]
                    later.append(along_axis(design, axis, precisions))
                    fitted = fitted + design.spread(mean, ["outcome", axis])
        self.joint.integrate_out(later, weight, self.weight * self.residual + weight * fitted)

    def _sweep(self, tune: bool, started: bool) -> None:
        """Update the working weights, and refit each term once. With `tune`, refit the scales too.

        Until the fit has `started`, the interactions and the dispersion stay as they are.
        """
        self.linearise(self.eta + self.cell_layer.cells if self.cell_layer else self.eta)
        if self.cell_layer:
            variance = self.design.spread(self.cell_layer.smoother.scale**2, ["outcome"])
            self.own_weight = self.weight
            self.weight = self.weight / (1 + variance * self.weight)
        if self.joint.size:
            self._integrate_out_of_joint(with_interactions=False)
            self.joint.refit(tune)
        for large in self.large_layers:
            self._refit_main_effects(False)
            large.refit(self.weight, self.residual, self.main_effects, tune)
        self._refit_main_effects(tune)
        for interaction in self.interactions if started else []:
            interaction.refit(self.weight, self.residual, tune)
            self._refit_main_effects(False)
        if layer := self.cell_layer:
            layer.refit(self.own_weight, self.residual - layer.cells, [], tune and started)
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
    mains = [term for term in design.terms if shapes.is_main_effect(term)]
    # Outcomes often share one pattern in age or time. What they differ by is then left to a term
    # that crosses the two, so the main effects must not be drawn last, at the pilot's scales.
    if any(_is_confounded_with_age(design, term) for term in design.terms if term.layers):
        mains = [term for term in mains if term.axes == ("area",)]
    # Two terms on one axis trade variance. The joint block follows the scales of both, and so does
    # `together.py` on a map.
    axes = [term.axes for term in mains if term.axes != ("area",) or design.shared_intercept]
    tuned = [term for term in mains if axes.count(term.axes) < 2 or shapes.is_large(term)]
    first = {term.axes: term for term in reversed(tuned)}.values()
    return sorted(tuned, key=lambda term: term in first)


def _is_confounded_with_age(design: Design, term: Term) -> bool:
    """Whether a term can fit a pattern in age: an interaction with a free mean, or the cohorts."""
    return lies_across_ages(design, term) or shapes.has_free_mean(term.layers[0], "age")


def _is_drawn_apart(design: Design, term: Term) -> bool:
    """Whether a term is drawn outside the joint block, as a large, separable layer is.

    Cohorts stay inside up to `DENSE_LIMIT` levels, since that block integrates the age effect out.
    """
    if lies_across_ages(design, term):
        (factor, *others) = term.layers[0].factors.values()
        if not others and factor.size <= matrices.DENSE_LIMIT:
            return False
    return shapes.is_large(term) and shapes.is_separable(term)
