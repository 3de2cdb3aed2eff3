"""The spatial and temporal M-models, Θ = Φ M and Γ = Φ' M'."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.graph.covariance import Mixer, diagonal_of, mixer
from mmodels_pymc.graph.frames import Evidence, frame_for
from mmodels_pymc.graph.gaussian import Conditional, Level, gaussian_layer
from mmodels_pymc.graph.modes import Noise
from mmodels_pymc.graph.parameters import add_density, mixing_parameters
from mmodels_pymc.graph.predictor import Predictor
from mmodels_pymc.model.terms import MainEffect
from mmodels_pymc.structure.fields import Field, Layer
from mmodels_pymc.structure.pilot import MainPilot


class MModel:
    """A main effect. Making it adds its parameters to the model, and `draw` adds its values.

    Attributes
    ----------
    mixers : dict
        Each M, under its name in `sigma_m`.
    """

    def __init__(
        self, name: str, term: MainEffect, field: Field, pilot: MainPilot, predictor: Predictor
    ) -> None:
        self.name, self.field, self.pilot, self.predictor = name, field, pilot, predictor
        design = predictor.design
        self.n_outcomes = design.shape[1]
        self.rank = term.rank or self.n_outcomes
        self.centre = getattr(term, "centre", True)
        self.noise_variance = np.array([smoother.noise for smoother in pilot.smoothers])

        self.theta: tuple[Any, Any] = (None, None)
        if field.mixing:
            self.theta = mixing_parameters(
                field.mixing, self.rank, [smoother.mixing for smoother in pilot.smoothers]
            )
            predictor.report("mixing", self.theta[0].mean())
            predictor.report(
                "mixing_columns", self.theta[0], ("column",), column=list(range(self.rank))
            )
        rotate = field.mixing is not None and not field.mixing.shared
        guesses = (
            np.array([smoother.scale for smoother in pilot.smoothers]),
            np.sqrt(self.noise_variance),
        )
        priors = zip(
            (name, "unstructured"), term._priors_on_m(design.model.effects), guesses, strict=False
        )
        self.mixers = {
            key: mixer(key, effects, self.rank, guess, rotate, design.order, field.layer.size)
            for key, effects, guess in priors
        }

    @property
    def variances(self) -> Any:
        """The diagonal of MᵀM."""
        return diagonal_of(self.mixers[self.name].covariance)

    def draw(self) -> None:
        """Add the term to the predictor, and report it."""
        field, pilot, predictor = self.field, self.pilot, self.predictor
        own = self.mixers[self.name]
        other = self.mixers.get("unstructured", own)
        weight = pilot.margin(predictor.pilot.weight)
        score = pilot.margin(predictor.pilot.weight * predictor.pilot.residual)
        variance = self.noise_variance[:, None]

        smooth = Evidence(
            pilot.layer[:, None],
            (weight / (1 + variance * weight))[:, None],
            score[:, None],
            np.array([[smoother.precisions] for smoother in pilot.smoothers]),
            clear=np.array([[[smoother.clear]] for smoother in pilot.smoothers]),
        )
        noise = None
        if field.noise:
            noise = Noise(
                other.precision(*field.noise.weights(*self.theta)),
                other.loading,
                self.noise_variance,
            )
        centre = self.centre or field.noise is not None
        conditional = self._layer(self.name, field.layer, own, smooth, noise, centre)
        if field.noise:
            rough = Evidence(
                pilot.noise[:, None], weight[:, None], score[:, None], 1 / variance[:, None]
            )
            conditional = conditional.either(
                self._layer("unstructured", field.noise, other, rough, None, self.centre)
            )
        if self.rank == self.n_outcomes:
            predictor.conditionals[self.name] = conditional
        self._report()

    def _layer(
        self,
        name: str,
        layer: Layer,
        m: Mixer,
        evidence: Evidence,
        noise: Noise | None,
        centre: bool,
    ) -> Conditional:
        predictor, pilot = self.predictor, self.pilot
        weights = layer.weights(*self.theta)
        is_whole = layer is self.field.layer and self.rank == self.n_outcomes
        frame = frame_for(layer, evidence, pilot.smoothers if is_whole else None)
        shift = predictor.mean_shift(pilot.margin, axis=0 if pilot.spatial else 2)
        level = None
        if predictor.design.shared_intercept and not centre and self.rank == self.n_outcomes:
            # The intercept takes the outcomes' common level, and leaves their differences here.
            total = frame.total.ravel()
            information = np.diag(total) - np.outer(total, total) / total.sum()
            level = Level(information[..., None], frame.estimated_level(shift))
        precisions = [m.precision(weight)[..., None] for weight in weights]
        x, conditional = gaussian_layer(name, frame, precisions, shift, m.loading, noise, level)
        volume = -(layer.size - layer.order) * m.log_det
        add_density(
            f"{name}_volume", volume, layer.log_det(weights, pt) / 2 if self.field.mixing else 0.0
        )

        values = x[:, 0] if self.rank == self.n_outcomes else pt.dot(m.loading.T, x[:, 0])
        if centre or layer.order:
            values = values - values.mean(axis=1, keepdims=True)
        predictor.add(self.name, pilot.spread(values), pilot.spread(evidence.field[:, 0]))
        return Conditional(
            pilot.spread(conditional.pull[:, 0]), pilot.spread(conditional.stiffness[:, 0])
        )

    def _report(self) -> None:
        predictor = self.predictor
        covariance = self.mixers[self.name].covariance
        # With two M's, no one matrix is the covariance, so that of the values is used.
        if len(self.mixers) > 1:
            for label, m in zip(("structured", "unstructured"), self.mixers.values(), strict=True):
                predictor.report(f"sigma_{label}", pt.sqrt(diagonal_of(m.covariance)), ("outcome",))
            values = self.pilot.margin(predictor.terms[self.name])
            values = values - values.mean(axis=1, keepdims=True)
            covariance = pt.dot(values, values.T) / (self.field.layer.size - 1)
        predictor.report_covariance(self.name, covariance)
