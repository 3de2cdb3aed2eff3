"""The parts that count steps and verdicts. They time nothing, so their fits share the cores."""

from collections.abc import Iterator, Sequence
from operator import call

from benchmarks import (
    battery,
    hard_cases,
    hard_lags,
    hard_scales,
    hard_structures,
    hard_sums,
    hard_terms,
    hard_values,
    laplace,
)
from validation.harness import Row, in_parallel

# What each part does with a case, its cases, and the table that it makes of the results.
PARTS = {
    "hard": (battery.attempt, hard_cases.CASES, battery.table),
    "hard_terms": (battery.attempt, hard_terms.CASES, battery.table),
    "hard_lags": (battery.attempt, hard_lags.CASES, battery.table),
    "hard_structures": (battery.attempt, hard_structures.CASES, battery.table),
    "hard_values": (battery.attempt, hard_values.CASES, battery.table),
    "hard_sums": (battery.attempt, hard_sums.CASES, battery.table),
    "hard_scales": (battery.attempt, hard_scales.CASES, battery.table),
    "hard_laplace": (laplace.verdict, [*hard_cases.CASES, *hard_terms.CASES], laplace.table),
}


def tables(parts: Sequence[str]) -> Iterator[tuple[str, list[Row]]]:
    """Run some parts from one queue.

    The largest maps start first, since one fit is very long. The verdicts come last, and so find
    the fits by NUTS already made.
    """
    chosen = {name: part for name, part in PARTS.items() if name in parts}
    queue = [(job, case) for job, cases, _ in chosen.values() for case in cases]
    queue.sort(key=lambda x: (x[0] is laplace.verdict, -x[1].situation.areas))
    results = dict(zip(queue, in_parallel(call, queue), strict=True)) if queue else {}
    for name, (job, cases, table) in chosen.items():
        yield name, table({case: results[job, case] for case in cases})
