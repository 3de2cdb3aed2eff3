"""The Laplace fit: its warnings on the hard cases, and its sparse factor."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import mmodels_pymc as mm
from benchmarks.battery import Case
from benchmarks.bench import ratio
from mmodels_pymc.inference.laplace.factor import ConstrainedGaussian
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.model.design import Design
from validation.harness import Row, fit
from validation.reference import LONG, MOST_SD, Gaps, Moments, by_nuts

AGREES, WARNS, NEEDLESS, MISSED = "agrees", "warns", "warns needlessly", "misses silently"
REFUSED, UNJUDGED = "is refused", "has no converged NUTS fit"
# NUTS takes an hour to fail on this case, so it gets a short run, which fails too.
_HOPELESS = {51: 100}


def verdict(case: Case) -> str:
    """How the Laplace fit of a case stands to its fit by NUTS."""
    model, data = case.study()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = fit(model, data, "laplace")
            ours = Moments.of(result)
    except mm.InputError:
        return REFUSED
    exact = by_nuts(model, data, _HOPELESS.get(case.number))
    gaps = Gaps.between(ours, exact)
    # Chance can move the reference's own sds by their limit, so a long run decides a close case.
    if exact.converged and 0.8 < gaps.sd / MOST_SD < 2 and replace(gaps, sd=0).are_small:
        longer = by_nuts(model, data, LONG)
        gaps = Gaps.between(ours, longer if longer.converged else exact)
    print(case.number, case.situation.name, case.column, gaps, result.diagnostics, flush=True)
    if not exact.converged:
        return UNJUDGED
    if ours.converged:
        return AGREES if gaps.are_small else MISSED
    return NEEDLESS if gaps.are_small else WARNS


def table(verdicts: Mapping[Case, str]) -> list[Row]:
    """The number of cases with each verdict, and which they are."""
    rows = []
    for kind in (AGREES, WARNS, NEEDLESS, MISSED, REFUSED, UNJUDGED):
        columns: dict[str, list[str]] = {}
        cases = [case for case, found in verdicts.items() if found == kind]
        for case in cases:
            columns.setdefault(case.situation.name, []).append(case.column)
        rows.append(row := Row(kind.capitalize().replace("nuts", "NUTS")))
        row.require("Number", str(len(cases)), kind != MISSED or not cases)
        named = (f"{name} ({', '.join(own)})" for name, own in columns.items())
        row.cells["Which"] = "" if kind == AGREES else "; ".join(named)
    return rows


def _milliseconds(function: Callable[[], object]) -> float:
    times = []
    for _ in range(20):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times))


def _factor(name: str, model: mm.Model, data: mm.Data) -> Row:
    """CHOLMOD gets only the definite part, ready made. Ours also assembles it, with its border."""
    from cvxopt import cholmod, spmatrix

    hypers = Hyperparameters(Design(model.resolve(data), data), on_tape=True)
    field, values = hypers.field, hypers.at(np.full((1, hypers.size), 0.1))[0].scalars
    layout, inner = Layout(field), np.flatnonzero(~field.on_border)
    weights = np.ones(layout.design.shape[0])
    a, q = (
        sparse.csr_array((x.values * values[x.scalars], (x.rows, x.columns)), (n, field.size))
        for x, n in ((field.design_matrix, len(weights)), (field.precision, field.size))
    )
    lower = sparse.tril((q + a.T @ a)[inner][:, inner], format="coo")
    matrix = spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())
    theirs = []
    for supernodal in (0, 2):
        cholmod.options["supernodal"] = supernodal
        pattern = cholmod.symbolic(matrix)
        theirs.append(_milliseconds(lambda x=pattern: cholmod.numeric(matrix, x)))
    ours = _milliseconds(lambda: ConstrainedGaussian(layout, values, weights))
    return ratio(f"A factor, against CHOLMOD's: {name}", ours, min(theirs), "ms")


def factors(folder: Path) -> list[Row]:
    """One numerical factorisation on one core, by the quicker of CHOLMOD's two methods."""
    crimes = mm.read_data(*(folder / "uttar_pradesh" / x for x in ("counts.csv", "neighbours.csv")))
    cancers = mm.read_data(*(folder / "spain" / x for x in ("three_cancers.csv", "neighbours.csv")))
    cases = {f"Uttar Pradesh, Type {x}": (mm.Model(interaction=x), crimes) for x in ("II", "IV")}
    with threadpool_limits(1):
        return [_factor(k, *x) for k, x in (cases | {"Spain, iCAR": (mm.Model(), cancers)}).items()]
