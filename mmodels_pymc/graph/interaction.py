"""The space-time interaction Δ: a spatial field for each pattern in time, in each outcome."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.graph.frames import Evidence, Frame, frame_for
from mmodels_pymc.graph.gaps import Gaps
from mmodels_pymc.graph.gaussian import Conditional, Level, gaussian_layer
from mmodels_pymc.graph.main_effects import MModel
from mmodels_pymc.graph.parameters import MANY_DIMENSIONS, add_density, standard_deviation
from mmodels_pymc.graph.predictor import Predictor
from mmodels_pymc.model.priors import VAGUE_SCALE
from mmodels_pymc.structure.fields import Layer
from mmodels_pymc.structure.matrices import identity


def add_interaction(predictor: Predictor, temporal: MModel | None) -> None:
    """Add the interaction to the predictor, and report its standard deviations."""
    design, pilot = predictor.design, predictor.pilot.interaction
    term, crossing = design.model.interaction, design.crossing
    assert pilot is not None and term is not None and crossing is not None
    n_patterns, n_outcomes, n_areas = pilot.fields.shape
    groups = (1, n_patterns * n_outcomes, n_areas)

    guess = np.log([smoother.scale for smoother in pilot.smoothers])
    guess = guess.mean(keepdims=True) if term.shared_sigma else guess
    sigma = standard_deviation(
        "sigma_interaction",
        term.sigma or VAGUE_SCALE,
        guess,
        guess.shape,
        int(n_patterns * n_areas >= MANY_DIMENSIONS),
    )
    predictor.report(
        "sigma_interaction", *((sigma[0], ()) if term.shared_sigma else (sigma, ("outcome",)))
    )
    sigma = sigma * np.ones(n_outcomes)

    gaps, residual = (
        Gaps(design, pilot, predictor.pilot.weight),
        predictor.pilot.residual * design.used,
    )
    evidence = np.array(
        [pilot.evidence(mode, gaps.weight, residual)[1:] for mode in range(n_patterns)]
    )
    frame = frame_for(
        crossing.space,
        Evidence(
            field=pilot.fields.reshape(groups),
            weight=evidence[:, 0].reshape(groups),
            score=evidence[:, 1].reshape(groups),
            precisions=np.tile(
                [smoother.precisions for smoother in pilot.smoothers], (1, n_patterns, 1)
            ),
            clear=np.tile([[smoother.clear] for smoother in pilot.smoothers], (1, n_patterns, 1)),
        ),
    )
    shift = earlier = predictor.shift()
    if shift is not None:
        shift = _over_time(pilot.analysis, shift, design.shape).reshape(groups)
    precision = (np.ones((n_patterns, 1)) / sigma**2).reshape((1, 1, -1))
    level = None if crossing.centred else _level(predictor, frame, shift, temporal)

    def in_cells(conditional: Conditional) -> Conditional:
        return Conditional(
            _over_time(pilot.analysis.T, conditional.pull, design.shape),
            crossing.diagonal / sigma[:, None] ** 2,
        )

    def fill_gaps(x: Any, conditional: Conditional) -> Any:
        move = gaps.move(
            _over_time(pilot.patterns, x, design.shape), in_cells(conditional), earlier
        )
        return _over_time(pilot.analysis, move, design.shape).reshape(groups)

    x, conditional = gaussian_layer(
        "interaction",
        frame,
        [precision],
        shift,
        level=level,
        amend=fill_gaps if gaps.mask.any() else None,
    )
    add_density(
        "interaction_volume", -n_patterns * (n_areas - crossing.space.order) * pt.log(sigma)
    )

    x = x.reshape(pilot.fields.shape)
    # Centring a pattern's field centres every period; centring the constant pattern's, the whole.
    centred = np.full(n_patterns, float(crossing.centred))
    centred[-1] = crossing.centred or pilot.has_constant
    x = x - centred[:, None, None] * x.mean(axis=2, keepdims=True)
    cells = _over_time(pilot.patterns, x, design.shape)
    if crossing.free_slopes:
        cells = cells + pilot.time[:, None, None] * _free_slopes(predictor, earlier, cells)
    predictor.add("interaction", cells, pilot.cells)
    if crossing.time is not None:
        predictor.conditionals["interaction"] = in_cells(conditional)


def _over_time(matrix: np.ndarray, values: Any, shape: tuple[int, ...]) -> Any:
    """Apply a matrix along the first axis of values (·, J, I)."""
    return pt.dot(matrix, values.reshape((matrix.shape[1], -1))).reshape((len(matrix), *shape[1:]))


def _level(predictor: Predictor, frame: Frame, shift: Any, temporal: MModel | None) -> Level:
    """The evidence on each pattern's mean over areas, once the temporal term has its share."""
    pilot, target = predictor.pilot.interaction, frame.estimated_level(shift)
    assert pilot is not None
    information: Any = frame.total.reshape(pilot.fields.shape[:2])
    if temporal is not None:
        covariance = np.linalg.pinv(temporal.field.layer.structures[0].dense(), hermitian=True)
        variance = (
            np.diag(pilot.analysis @ covariance @ pilot.analysis.T)[:, None] * temporal.variances
        )
        information = information / (1 + information * variance)
        target = target + (pilot.analysis @ temporal.pilot.layer.T).reshape(1, -1)
    visible = np.ones((len(pilot.fields), 1))
    visible[-1] = not pilot.has_constant
    return Level((visible * information).reshape((1, 1, -1)), target)


def _free_slopes(predictor: Predictor, earlier: Any, curved: Any) -> Any:
    """Each area's linear trend (J, I) under RW2: flat, and centred over areas."""
    pilot, weight = predictor.pilot.interaction, predictor.pilot.weight
    assert pilot is not None
    seen = pilot.seen(pilot.time, weight, int(pilot.spatial is not None))
    information = (weight * seen**2).sum(axis=0)
    score = (weight * seen * predictor.pilot.residual).sum(axis=0)
    shift = (
        curved - np.tensordot(pilot.patterns, pilot.fields, 1) + (0 if earlier is None else earlier)
    )
    shift = (weight * seen / information * shift).sum(axis=0)
    n_outcomes, n_areas = pilot.slopes.shape
    evidence = Evidence(
        pilot.slopes[None], information[None], score[None], np.ones((1, n_outcomes, 1))
    )
    # A structure of order 1 has no level, and a precision of zero makes its contrasts flat.
    flat = Layer((replace(identity(n_areas), order=1),))
    x, _ = gaussian_layer(
        "area_slopes", Frame(flat, evidence), [pt.zeros((1, 1, n_outcomes))], shift[None]
    )
    return x[0] - x[0].mean(axis=1, keepdims=True)
