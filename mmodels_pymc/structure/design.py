"""A model and its data as plain arrays: all that the graph and the simulator need."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.model.families import Overdispersed
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.model.temporal import RW2, Interaction, Linear
from mmodels_pymc.model.terms import MainEffect
from mmodels_pymc.structure.fields import Field, Layer, field_of
from mmodels_pymc.structure.matrices import Structure, identity, intrinsic, polynomials, random_walk
from mmodels_pymc.structure.regressors import Regression, columns_of, standardise


@dataclass(frozen=True)
class Crossing:
    """An interaction's prior: patterns in time, each with a spatial field of its own.

    Attributes
    ----------
    time : Structure or None
        R or I. None for the linear interaction, whose one pattern is the centred time.
    centred : bool
        Whether each period sums to zero over areas.
    """

    time: Structure | None
    space: Layer
    centred: bool

    @property
    def diagonal(self) -> np.ndarray:
        """The diagonal of the precision at unit scale, (T, 1, I). The linear one has none."""
        assert self.time is not None
        return self.time.diagonal[:, None, None] * self.space.structures[0].diagonal

    @property
    def free_slopes(self) -> bool:
        """Whether each area's linear trend is unpenalised."""
        return self.time is not None and self.time.order == 2


class Design:
    """The arrays of a resolved model.

    Cells are laid out as (time, outcome, area), which keeps the long axis contiguous. Outcomes
    are in sorted order here, so that the draws do not depend on the order of the table's rows.
    """

    def __init__(self, model: Specification, data: Data) -> None:
        self.model, self.data = model, data
        self.notes: list[str] = []
        self.order = np.argsort(np.array(data.outcomes), kind="stable")
        self.used = self.arrange(data.in_likelihood)
        self.shape = n_periods, n_outcomes, _ = self.used.shape
        self.lower, self.upper = self.arrange(data.lower), self.arrange(data.upper)
        self.log_offset = np.log(
            self.arrange(data.offset), out=np.zeros(self.shape), where=self.used
        )

        self.shared_intercept = model.intercept.shared and n_outcomes > 1
        each = np.eye(n_outcomes)[:, None, :]
        constant, time = polynomials(n_periods, 2).T[:, :, None]
        self.intercepts = (
            each.sum(axis=0, keepdims=True) if self.shared_intercept else each
        ) * constant
        self.slopes = (each * time)[: n_outcomes * isinstance(model.temporal, Linear)]
        self.trends = np.concatenate([self.intercepts, self.slopes])

        self.spatial = field_of(model.spatial, data.neighbours) if model.spatial else None
        if self.spatial and self.spatial.mixing and self.spatial.mixing.is_stand_in:
            self.notes.append(
                "On this map no PC prior meets the default statement, so the mixing "
                "parameter has the nearest one, which is uniform in the distance from iid."
            )
        self.temporal: Field | None = None
        if isinstance(model.temporal, MainEffect):
            self.temporal = field_of(model.temporal, Neighbours.from_links(n_periods, []))
        self.crossing = self._crossing(model.interaction) if model.interaction else None
        self.regression = self._regression()
        self.dispersion = self._dispersion()

    def arrange(self, cells: np.ndarray) -> np.ndarray:
        """Reorder an array from the data's (I, T, J) to the design's (T, J, I)."""
        return np.ascontiguousarray(cells[:, :, self.order].transpose(1, 2, 0))

    def _crossing(self, term: Interaction) -> Crossing:
        n_periods, _, n_areas = self.shape
        time: Structure | None = None if term.type == "linear" else identity(n_periods)
        if term._smooth_in_time:
            time = random_walk(
                n_periods, 2 if isinstance(self.model.temporal, RW2) else 1, term.scale
            )
        space = (
            intrinsic(self.data.neighbours, term.scale)
            if term._smooth_in_space
            else identity(n_areas)
        )
        return Crossing(time, Layer((space,)), centred=term._smooth_in_space or time is None)

    def _regression(self) -> Regression:
        covariates, lag = self.model.covariates, self.model.spatial_lag
        columns = columns_of(covariates, lag, covariates._prior_of, self.data, self.notes)
        return standardise(
            columns,
            self.arrange,
            self.used,
            covariates.by_outcome,
            self.shared_intercept,
            self.trends,
        )

    def _dispersion(self) -> Regression | None:
        family = self.model.family
        if not (isinstance(family, Overdispersed) and family._has_regression):
            return None
        columns = columns_of(
            family.covariates, family.spatial_lag, family._prior_of, self.data, self.notes
        )
        return standardise(
            columns, self.arrange, self.used, False, True, np.ones((1, *self.shape[:2]))
        )
