"""Whether the counts say enough about a term's scale for its prior."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.model.priors.effects import Effects, Fixed, Independent, Random, Scales, Wishart
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, POWERS, VAGUE_SCALE, Prior


@dataclass(frozen=True)
class Extent:
    """How many of a term's penalised dimensions the counts inform, and how many the cases do."""

    name: str
    observed: int
    with_cases: int  # in any outcome
    with_cases_each: list[int]  # in each outcome

    def default_scale(self, notes: list[str]) -> Prior | PC:
        """Return the papers' uniform prior for σ, or a PC prior if too few dimensions inform σ."""
        if self.observed > 2 * len(self.with_cases_each) + 1:
            return VAGUE_SCALE
        notes.append(
            f"The {self.name} term has only "
            f"{counted(max(self.observed, 0), 'penalised dimension')}, so its σ has the prior "
            "P(σ > 1) = 0.01 in place of the uniform."
        )
        return CAUTIOUS_SCALE

    def check_effects(self, effects: Effects, rank: int | None) -> None:
        """Refuse a prior on M that is undefined, or leaves the posterior improper."""
        n_outcomes, fewest = len(self.with_cases_each), min(self.with_cases_each)
        rank = rank or n_outcomes
        if rank > n_outcomes:
            raise InputError(f"rank={rank} exceeds the {counted(n_outcomes, 'outcome')}. Lower it.")
        if rank < n_outcomes and not isinstance(effects, Fixed | Random):
            raise InputError(
                f"The {self.name} term has rank {rank}, and a Wishart prior, shrunk or independent "
                "effects, or a prior on sigma describes a covariance of full rank. Use "
                "effects='random' or 'fixed', or drop rank."
            )
        if isinstance(effects, Wishart):
            if effects.df is not None and effects.df <= n_outcomes - 1:
                raise InputError(
                    f"The Wishart's df is {effects.df:g}. It must exceed {n_outcomes - 1}."
                )
            if isinstance(effects.scale, tuple) and len(effects.scale) != n_outcomes:
                raise InputError(f"The Wishart's scale must be {n_outcomes} × {n_outcomes}.")
        elif isinstance(effects, Fixed):
            needed = rank + n_outcomes
            if effects.sd is None and (self.with_cases < needed or fewest <= rank):
                raise InputError(
                    f"Flat fixed effects give the {self.name} term an improper posterior: it needs "
                    f"{needed} penalised dimensions with cases, {rank + 1} of them in each "
                    f"outcome, and has {max(self.with_cases, 0)} and {max(fewest, 0)}. "
                    "Use effects='random' (--effects random), or Fixed(sd=1)."
                )
        elif isinstance(effects, Scales | Independent):
            self.check_scale(effects.sigma)
        else:  # One entry of M says too little about the σ of all its entries for a flat prior.
            entries = rank * n_outcomes if isinstance(effects, Random) else n_outcomes
            self.check_scale(effects.sigma, most=entries)

    def check_scale(
        self, prior: Prior | PC | None, shared: bool = False, most: float = np.inf
    ) -> None:
        """Refuse a flat prior on a σ that too few values inform."""
        dimensions = min((sum if shared else min)(self.with_cases_each), most)
        if isinstance(prior, Prior) and not prior.proper and dimensions <= POWERS[prior.on]:
            raise InputError(
                f"The prior {prior} gives the {self.name} term's σ an improper posterior, because "
                "too few values inform it. Use a proper prior, such as PC(1, 0.01)."
            )
