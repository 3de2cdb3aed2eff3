"""How long each run is, and when to stop. docs/convergence.md states these rules."""

from dataclasses import dataclass, replace
from math import ceil, inf, log2

from mmodels_pymc.draws.storage import has_addresses
from mmodels_pymc.inference.diagnostics import Diagnostics, divergence_ratio, shortfall
from mmodels_pymc.inference.settings import Settings

MOST_STEPS = 1_000_000  # The leapfrog steps of each chain, over all the runs of a fit.
# From each number of unknowns up, one draw in this many is kept in the first run and in each
# retry. The largest of thousands of R-hats exceeds 1.01 by chance unless the draws are nearly
# independent, and thinning makes them so in no more memory.
_THINNING = {0: (2, 6, 16), 1000: (4, 4, 12), 10_000: (2, 3, 12)}
_DEEPEST = 8
# Twice the draws double an ESS and halve R-hat − 1, which should mend a shortfall up to this.
_NARROW_MISS = 1.5
# The last retry has about three times the draws of the one before, which should mend a shortfall up
# to this. A larger one is worth it only if that retry left at most this share of the shortfall.
_MENDABLE, _MOST_LEFT = 2.0, 2 / 3


@dataclass(frozen=True)
class RunPlan:
    """The settings of NUTS for one run of the chains.

    Attributes
    ----------
    depth
        A trajectory has fewer than 2**depth steps.
    brief
        Whether each trajectory has a fixed integration time of 2, and does not go on to a U-turn.
        A standard normal's period is 2π.
    longest_step
        The largest step size. On a posterior that is all but normal the step would grow to π,
        where each draw only changes sign.
    number
        How many runs came before.
    extends
        Whether the run keeps every other draw of the last run, and samples only the other half.
    """

    thin: int
    target_accept: float
    depth: int = 10
    brief: bool = False
    longest_step: float = 0.6
    number: int = 0
    extends: bool = False

    def new_draws(self, settings: Settings) -> int:
        """Count the kept draws of each chain that this run must sample."""
        return settings.draws - settings.draws // 2 if self.extends else settings.draws

    def iterations(self, settings: Settings) -> int:
        """Count the trajectories of each chain, with the warm-up."""
        return settings.tune + self.new_draws(settings) * self.thin

    def most_steps(self, settings: Settings) -> int:
        """Count the leapfrog steps of each chain, if every trajectory is as long as it may be."""
        return self.iterations(settings) * (2**self.depth - 1)


class Planner:
    """Plans the runs for `size` unknowns. If `draws` was given, there is one, unthinned."""

    def __init__(self, size: int, settings: Settings) -> None:
        self.settings, self.size, self.steps_left = settings, size, float(MOST_STEPS)
        self.least_shortfall = inf
        least = max(n for n in _THINNING if n <= size)
        self.thins = _THINNING[least] if settings.may_retry else (1,)
        thin = self.thins[0] if self._fits(self.thins[0]) else min(self.thins[0], 2)
        self.first = RunPlan(thin, settings.target_accept, _DEEPEST if settings.may_retry else 10)
        if settings.may_retry and least:
            # Trajectories of three long steps need more thinning than those of seven short ones.
            self.first = RunPlan(thin, settings.target_accept, 6, True, 0.6 if thin > 2 else 0.45)

    def after(
        self, last: RunPlan, steps: float, found: Diagnostics
    ) -> tuple[RunPlan, float] | None:
        """Return the next run and its expected time as a multiple of the last's, or None to stop.

        `steps` is the mean length of the last run's trajectories.
        """
        settings, number = self.settings, last.number + 1
        if found.converged or number >= len(self.thins):
            return None
        # More draws seldom mend a retry that gained little, but smaller steps mend divergences.
        gained_little = shortfall(found) > max(_MENDABLE, _MOST_LEFT * self.least_shortfall)
        if last.number and gained_little and divergence_ratio(found) <= 1:
            return None
        self.least_shortfall = min(self.least_shortfall, shortfall(found))
        # The steps of the warm-up are not recorded, so they are counted at their most.
        self.steps_left -= settings.tune * (2**last.depth - 1)
        self.steps_left -= last.new_draws(settings) * last.thin * steps
        # Smaller steps also free a chain that sticks in a narrow place without diverging.
        diverged = divergence_ratio(found) > 1 / 4
        if not (last.extends or diverged) and shortfall(found) <= _NARROW_MISS:
            # A lower limit on the trajectories costs little while it is above their mean length.
            for depth in range(last.depth, ceil(log2(steps + 1)) - 1, -1):
                plan = replace(last, thin=2 * last.thin, depth=depth, extends=True)
                if plan.most_steps(settings) <= self.steps_left:
                    return plan, 1.0
        target_accept = 1 - (1 - last.target_accept) / (4 if diverged else 2)
        expected = steps * (2.2 if last.brief else 1.3)
        depth = min(max(ceil(log2(expected + 1)) + 1, 5), _DEEPEST)
        last_thin = last.thin // 2 if last.extends else last.thin
        least_thin = last_thin if last.brief else last_thin + 1
        for thin in range(self.thins[number], least_thin - 1, -1):
            plan = RunPlan(thin, target_accept, depth, number=number)
            if plan.most_steps(settings) <= self.steps_left and self._fits(thin):
                longer = plan.iterations(settings) / last.iterations(settings)
                return plan, longer * expected / steps
        return None

    def _fits(self, thin: int) -> bool:
        """Whether a run with this thinning stays within any ulimit on address space."""
        at_once = min(self.settings.chains, self.settings.threads)
        return has_addresses(self.size * at_once, RunPlan(thin, 0).iterations(self.settings))
