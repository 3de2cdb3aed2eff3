"""Combinations of the outcomes that both the prior and the counts treat as nearly independent."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.inference.reparam.smoothing import Smoother
from mmodels_pymc.model.terms.statement import Field


@dataclass(frozen=True)
class Directions:
    """The outcomes' fields as `axes` (J, J) times fields of rising signal, each smoothed alone.

    Attributes
    ----------
    weight, fields : (J, n)
        Each direction's precision under the counts, and its estimate. The estimate is zero
        unless the counts rule zero out.
    """

    axes: np.ndarray
    smoothers: list[Smoother]
    weight: np.ndarray
    fields: np.ndarray

    @classmethod
    def of(cls, smoothers: list[Smoother], weight: np.ndarray, score: np.ndarray) -> "Directions":
        """Find them from each outcome's smoother, with its weight and score (J, n)."""
        total = weight.sum(axis=1) + 1e-12
        whiten = np.sqrt(np.exp(np.log(total).mean()) / total)[:, None]
        # Whitened, the noise is alike in every direction, so the signal's axes show through it.
        scores, weights = (
            whiten * score,
            np.tile((whiten**2 * weight).mean(axis=0), (len(total), 1)),
        )
        field = smoothers[0].field
        typical = Smoother(  # The weights allow for any noise.
            Field(field.precision) if field.unstructured else field,
            np.median([smoother.scale for smoother in smoothers] / whiten[:, 0]),
            np.median([smoother.theta for smoother in smoothers]),
        )
        axes = whiten * np.linalg.eigh(typical.smooth(weights, scores)[0] @ scores.T)[1]

        own = [Smoother(typical.field) for _ in total]
        weights, scores, fields = axes.T**2 @ weight, axes.T @ score, np.zeros(weight.shape)
        for k, smoother in enumerate(own):
            smoother.tune(weights[[k]], scores[[k]])
            fields[k] = smoother.detected * smoother.smooth(weights[[k]], scores[[k]])[0]
        return cls(axes, own, weights, fields)
