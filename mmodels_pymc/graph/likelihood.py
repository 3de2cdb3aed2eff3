"""y ~ family(η), for the observations of a design."""

import numpy as np
from scipy import sparse

from mmodels_pymc.arrays import Tensor, concatenate, exp, log
from mmodels_pymc.graph.distributions import Distribution, Shape
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.likelihood import Given


class Observed(Distribution):
    """The distribution of the observations, given η and the family's predictors as arrays of cells.

    Its values are in the order of `Observations`, and that of an interval-censored count is its
    lower bound. The arithmetic is in the order of the design's cells, with censored counts last.

    Attributes
    ----------
    cells
        The flat position in the data's arrays of each observation's cell.
    order
        The indices that take values from the order of the arithmetic to that of `cells`.
    """

    def __init__(self, design: Design, *predictors: Tensor) -> None:
        observations, self.parameters = design.observations, predictors
        self.likelihood, self.cells = design.likelihood, observations.cells
        self.label, self.dtype = design.model.family.kind, self.likelihood.dtype
        self.observed = observations.lower.astype(self.dtype)
        width, positions = observations.upper - observations.lower, design.position_of_cells
        rows = np.lexsort([positions[self.cells], width > 0])
        self.order, self._positions = np.argsort(rows), positions[self.cells[rows]]
        self._lower, self._width = observations.lower[rows], width[rows][width[rows] > 0]
        constants = observations.lower, observations.offset, observations.variance
        self._constants = self.likelihood.constants(*constants).at(rows)
        self._others: tuple[np.ndarray, np.ndarray] | None = None
        if observations.has_sums:
            self._lay_out_sums(observations.shares()[rows], positions)

    def _lay_out_sums(self, shares: sparse.csr_array, positions: np.ndarray) -> None:
        """Index each observation by its part of largest offset, and its others as (part, sum)."""
        lengths = np.diff(shares.indptr)
        by_size = np.lexsort([-shares.data, np.arange(len(lengths)).repeat(lengths)])
        places, share = positions[shares.indices[by_size]], shares.data[by_size]
        starts, is_sum, steps = (
            shares.indptr[:-1],
            lengths > 1,
            np.arange(1, lengths.max())[:, None],
        )
        self._positions, self._share = places[starts], share[starts]
        entries = starts[is_sum] + np.minimum(steps, lengths[is_sum] - 1)
        self._others = places[entries], share[entries] * (steps < lengths[is_sum])
        self._sum_of = np.cumsum(is_sum) * is_sum  # From 1, with 0 for a single cell.

    def pick(self, cells: Tensor) -> Tensor:
        """The value of an array of cells at each observation, in the order of the arithmetic.

        For a sum, it is that of its part with the largest offset.
        """
        return cells.ravel()[self._positions]

    def pooled(self, own: Tensor, eta: Tensor) -> Tensor:
        """Each observation's η, from its `own` at the cell of `pick`, and `eta` at other cells.

        For a sum of cells with shares s in its offset, η = log Σ s·exp(η_cell).
        """
        if self._others is None:
            return own
        places, shares = self._others
        others = (exp(eta.ravel()[places.ravel()]).reshape(shares.shape) * shares).sum(0)
        return log(exp(own) * self._share + concatenate([np.zeros(1), others], -1)[self._sum_of])

    def arguments(self, eta: Tensor, *predictors: Tensor) -> list[Tensor]:
        """Each observation's η and predictors, from arrays of cells."""
        return [self.pooled(self.pick(eta), eta), *map(self.pick, predictors)]

    def _given(self, predictors: tuple[Tensor, ...]) -> Given:
        names = (each.name for each in self.likelihood.predictors)
        return Given(self._constants, **dict(zip(names, predictors, strict=True)))

    def log_likelihood(self, eta: Tensor, *predictors: Tensor, lower: Tensor = None) -> Tensor:
        """Each observation's log-probability, from its `arguments`.

        η may have a leading axis, for several values at each observation. `lower` replaces the
        observed values.
        """
        lower, given = self._lower if lower is None else lower, self._given(predictors)
        exact = slice(len(self._lower) - len(self._width))
        terms = self.likelihood.log_probability(lower[exact], eta[..., exact], given.at(exact))
        if not len(self._width):
            return terms
        rest = slice(exact.stop, None)
        censored = self.likelihood.log_probability_between(
            lower[rest], self._width, eta[..., rest], given.at(rest)
        )
        return concatenate([terms, censored], -1)

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return log p(y | η) for each observation y in `value`."""
        lower = value[np.argsort(self.order)].astype("float64")
        return self.log_likelihood(*self.arguments(*parameters), lower=lower)[self.order]

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw a replicate of each observation."""
        eta, *predictors = self.arguments(*parameters)
        given = self._given(tuple(predictors))
        return self.likelihood.replicates(rng, self.likelihood.stored(eta, given), given)[
            self.order
        ]

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """Return the observed values."""
        return self.observed
