"""Fit the hard cases on their defaults, one to a core, and count those that converge.

Work is counted in leapfrog steps, which do not depend on the machine or on what else it runs.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from unittest import mock

import arviz_stats as az

import mmodels_pymc as mm
from benchmarks import hard_cases, hard_terms
from mmodels_pymc.inference.nuts import posterior, sampler
from mmodels_pymc.inference.nuts.bridges import Bridge
from mmodels_pymc.inference.nuts.chains import Chain
from mmodels_pymc.inference.nuts.plans import MOST_STEPS, RunPlan
from mmodels_pymc.inference.settings import Settings
from validation.harness import Row, fit
from validation.reference import keep

LEAST_SHARE = 0.95
type Case = hard_cases.Case | hard_terms.Case


@dataclass(frozen=True)
class Outcome:
    """How a fit went. It is `truthful` unless it says that it converged and ArviZ disagrees.

    `steps` are those of the busiest chain after warm-up, summed over the runs.
    """

    converged: bool
    runs: int
    truthful: bool
    steps: int

    def __str__(self) -> str:
        return (
            f"{self.steps / 1000:.0f}" + " r" * (self.runs - 1) + " failed" * (not self.converged)
        )


def attempt(case: Case) -> Outcome:
    """Fit one case, and keep its moments for the Laplace fit to be held against."""
    (model, data), steps = case.study(), []

    def counted(bridge: Bridge, settings: Settings, plan: RunPlan, *rest: Any) -> list[Chain]:
        chains, new = sampler.sample(bridge, settings, plan, *rest), plan.new_draws(settings)
        steps.append(max(int(chain.statistics["n_steps"][-new:].sum()) for chain in chains))
        return chains

    with (
        warnings.catch_warnings(record=True) as caught,
        mock.patch.object(posterior, "sample", counted),
    ):
        warnings.simplefilter("always")
        result = fit(model, data)
    keep(result, model, data)
    converged, draws = result.diagnostics.converged, result.tree["posterior"].to_dataset()
    warned = any(each.category is mm.ConvergenceWarning for each in caught)
    parameters = draws[draws.attrs["parameters"].splitlines()]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # A constant, such as a correlation of 1 in a term of rank 1, has no R-hat.
        mixed = not any((x > 1.01).any() for x in az.rhat(parameters).values())
    outcome = Outcome(converged, len(steps), warned != converged and mixed >= converged, sum(steps))
    print(case.number, case.situation.name, case.column, outcome, result.diagnostics, flush=True)
    return outcome


def table(outcomes: Mapping[Case, Outcome]) -> list[Row]:
    """The work of each case, and the shares that converged."""
    cases = list(outcomes)
    rows = {case.situation: Row(case.situation.name) for case in cases}
    for case, outcome in outcomes.items():
        text = f"*{outcome}*" if case.held_out else str(outcome)
        holds = outcome.truthful and outcome.steps <= MOST_STEPS
        rows[case.situation].require(case.column, text, holds)
    totals = []
    for name, own in (("All", cases), ("Held out", [x for x in cases if x.held_out])):
        converged = sum(outcomes[case].converged for case in own)
        totals.append(row := Row(f"{name} (target: {LEAST_SHARE:.0%})"))
        row.require("Converged", f"{converged} of {len(own)}", converged >= LEAST_SHARE * len(own))
    return [*rows.values(), *totals]
