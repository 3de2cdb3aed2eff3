"""The log-likelihood of a table as a whole, from parts of η that are smaller than the table.

A log-linear family has log p(y) = y·η − E·exp(η) + a constant. If η = Σ parts, then Σ y·η needs
only the counts' margins, and Σ E·exp(η) is a contraction of E with the exponentials of the parts.
So η is never formed, which saves most of a gradient's time in a table with ages.
"""

from collections.abc import Iterable
from math import prod

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import Contraction
from mmodels_pymc.model.design import Design


def total_from_margins(design: Design, parts: Iterable[Tensor]) -> Tensor | None:
    """Return Σ log p(y | η) over all the counts, for η = Σ `parts`, each an array of cells.

    Return None unless the family is log-linear, each count is exact and of one cell, and every part
    is constant along some axis.
    """
    observations, likelihood = design.observations, design.likelihood
    is_exact = (observations.lower == observations.upper).all() and not observations.has_sums
    if not likelihood.is_log_linear or not is_exact:
        return None
    groups = _grouped([design.within(pt.as_tensor(part)) for part in parts], design.shape)
    if any(group.type.shape == design.shape for group in groups):
        return None

    counts, offset = design.lower * design.used, design.constants["offset"] * design.used
    at_zero = likelihood.log_probability(design.lower, 0.0, design.constants)[design.used]
    linear = sum((group * _margin(counts, group.type.shape)).sum() for group in groups)

    (*leading, n), (u, v, w) = design.shape, map(pt.exp, groups)
    numbers = (np.arange(prod(x.type.shape) // n).reshape(x.type.shape[:-1]) for x in (u, v))
    rows = np.column_stack([np.broadcast_to(x, leading).ravel() for x in numbers])
    means, *_ = Contraction(rows, offset.reshape(-1, n))(
        u.reshape((-1, n)), v.reshape((-1, n)), pt.broadcast_to(w[..., 0], leading).ravel()
    )
    return linear - means[0] + (at_zero.sum() + offset.sum())


def _grouped(parts: list[Tensor], shape: tuple[int, ...]) -> list[Tensor]:
    """Add the parts of η into three arrays, by the axes along which they vary.

    The first has the parts that vary along the last axis but not the first, the second those that
    vary along both, and the third those that are constant along the last axis.
    """
    by_last = pt.zeros([*[1] * (len(shape) - 1), shape[-1]])
    groups = [by_last, by_last, pt.zeros([1] * len(shape))]
    for part in parts:
        own = np.where(part.type.broadcastable, 1, shape).tolist()
        number = 2 if own[-1] == 1 else int(own[0] > 1)
        groups[number] = groups[number] + pt.specify_shape(part, own)
    return groups


def _margin(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Sum an array along the axes on which `shape` has the length 1."""
    return cells.sum(axis=tuple(axis for axis, n in enumerate(shape) if n == 1), keepdims=True)
