"""The state and draws of a Markov chain, from which retries, checkpoints and extensions resume."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mmodels_pymc.draws.storage import release
from mmodels_pymc.inference.nuts.plans import RunPlan
from mmodels_pymc.inference.settings import Settings

if TYPE_CHECKING:
    from mmodels_pymc.inference.nuts.density import Density

STATE = "sampler_state"  # The group of a fit's tree that says where its chains stopped.
STATISTICS = np.dtype(
    [("diverging", "i8"), ("n_steps", "u8"), ("energy", "f8"), ("step_size", "f8"), ("lp", "f8")]
)
_STATE_DIMS = {
    "centre": ("hyperparameter",),
    "root": ("hyperparameter", "whitened"),
    "starts": (),
    "position": ("unknown",),
    "gradient": ("unknown",),
}
_ROUNDING = 1e-4  # in a gradient, whose entries have a standard deviation of about 1


@dataclass(frozen=True, eq=False)
class Chain:
    """One chain's kept draws, and what the sampler needs in order to add more.

    Attributes
    ----------
    centre, root
        The whitening of the hyperparameters, as in `Density`, that `position` and `draws` are in.
    starts
        How often the sampler has been started on this chain. Each start has its own random stream.
    warm_up
        The iterations of warm-up that it has had since its whitening or its plan last changed.
    position, gradient
        Where it stopped, and the log-density's gradient there. Both are empty before it starts.
    draws : (draw, unknown)
    statistics : (draw,)
        Records of `STATISTICS`. A kept draw counts the divergences and steps of those dropped.
    """

    number: int
    centre: np.ndarray
    root: np.ndarray
    starts: int = 0
    warm_up: int = 0
    position: np.ndarray = field(default_factory=lambda: np.empty(0))
    gradient: np.ndarray = field(default_factory=lambda: np.empty(0))
    draws: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.float32))
    statistics: np.ndarray = field(default_factory=lambda: np.empty(0, STATISTICS))

    def whitened(self, density: "Density") -> "Density":
        """Return a density with this chain's whitening in place of its own."""
        return replace(density, centre=self.centre, root=self.root)

    def stopped_at(self, position: np.ndarray, density: "Density") -> "Chain":
        """Return a copy whose `position` is this one, with the density's gradient there."""
        position = np.array(position, dtype=float)
        gradient = self.whitened(density).evaluator()(position)[1].copy()
        return replace(self, position=position, gradient=gradient)

    def belongs_to(self, density: "Density") -> bool:
        """Whether a density has the gradient that this chain found where it stopped.

        Another version, another processor or other code in a user's term may change the density or
        its reparameterisation. The chain's positions then mean something else.
        """
        sizes = len(density.centre), density.function.n_inputs
        if (len(self.centre), len(self.position)) != sizes:
            return False
        now = self.stopped_at(self.position, density).gradient
        return np.allclose(now, self.gradient, _ROUNDING, _ROUNDING)

    def halved(self) -> "Chain":
        """Return the chain with every other one of its draws, ready to add as many again."""
        statistics = thinned(self.statistics, 2)
        return replace(self, warm_up=0, draws=self.draws[1::2], statistics=statistics)

    def refitted(self, density: "Density") -> "Chain":
        """Return the chain at its last position, with no draws, and a whitening fitted to them."""
        old, last = self.whitened(density), np.array([self.position])
        old.translate(last, to=(new := old.fitted_to(self.draws)))
        release(self.draws)
        return Chain(self.number, new.centre, new.root, self.starts).stopped_at(last[0], density)


def thinned(statistics: np.ndarray, thin: int) -> np.ndarray:
    """Keep the `STATISTICS` of one draw in `thin`, with the steps and divergences of them all.

    A last group of fewer draws is dropped.
    """
    groups = statistics[: len(statistics) // thin * thin].reshape(-1, thin)
    kept = groups[:, -1].copy()
    for name in ("diverging", "n_steps"):
        kept[name] = groups[name].sum(axis=1)
    return kept


def state_of(chains: Sequence[Chain], plan: RunPlan, settings: Settings) -> xr.Dataset:
    """Return the group `STATE`: the chains without their draws, and how they were sampled."""
    arrays = {
        name: (("chain", *dims), np.array([getattr(chain, name) for chain in chains]))
        for name, dims in _STATE_DIMS.items()
    }
    for name in ("position", "gradient"):  # The position is a draw, and so has no more digits.
        arrays[name] = arrays[name][0], arrays[name][1].astype(np.float32)
    options = {"tune": settings.tune, "backend": settings.backend}
    return xr.Dataset(
        arrays, attrs={"plan": json.dumps(asdict(plan)), "options": json.dumps(options)}
    )


def chains_in(state: xr.DataTree) -> list[Chain]:
    """Return the chains of a group that `state_of` made. They have no draws, and need a warm-up."""
    columns = zip(*(state[name].to_numpy().astype(float) for name in _STATE_DIMS), strict=True)
    return [
        Chain(number, centre, root, int(starts), 0, position, gradient)
        for number, (centre, root, starts, position, gradient) in enumerate(columns)
    ]
