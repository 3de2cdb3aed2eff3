"""Fit the hard cases on their defaults, one to a core, and count those that converge."""

import time
import warnings
from dataclasses import dataclass

import arviz_stats as az

import mmodels_pymc as mm
from benchmarks.hard_cases import CASES, SITUATIONS, Case
from validation.harness import Row, fit, in_parallel

LEAST_SHARE = 0.95


@dataclass(frozen=True)
class Outcome:
    """How a fit went. It is `truthful` unless it says that it converged and ArviZ disagrees."""

    converged: bool
    retried: bool
    truthful: bool
    seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f}" + " r" * self.retried + " failed" * (not self.converged)


def attempt(case: Case) -> Outcome:
    """Fit one case."""
    data, start = mm.read_data(*case.tables()), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(mm.Model(case.prior, effects=case.effects), data)
    seconds, converged = time.perf_counter() - start, result.diagnostics.converged
    warned = any(each.category is mm.ConvergenceWarning for each in caught)
    posterior = result.tree["posterior"].to_dataset()
    parameters = posterior[posterior.attrs["parameters"].splitlines()]
    mixed = all(x.max() <= 1.01 for x in az.rhat(parameters).values())
    retried = any("target_accept" in note for note in result.notes)
    outcome = Outcome(converged, retried, warned != converged and mixed >= converged, seconds)
    print(case.number, case.situation.name, case.prior, outcome, result.diagnostics, flush=True)
    return outcome


def table() -> list[Row]:
    """The seconds of each case, and the shares that converged."""
    outcomes = dict(zip(CASES, in_parallel(attempt, zip(CASES)), strict=True))
    rows = {situation: Row(situation.name.capitalize()) for situation in SITUATIONS}
    for case, outcome in outcomes.items():
        text = f"*{outcome}*" if case.held_out else str(outcome)
        rows[case.situation].require(case.prior, text, outcome.truthful)
    totals = []
    for name, cases in (("All", CASES), ("Held out", [x for x in CASES if x.held_out])):
        converged = sum(outcomes[case].converged for case in cases)
        totals.append(row := Row(f"{name} (target: {LEAST_SHARE:.0%})"))
        row.require(
            "Converged", f"{converged} of {len(cases)}", converged >= LEAST_SHARE * len(cases)
        )
    return [*rows.values(), *totals]
