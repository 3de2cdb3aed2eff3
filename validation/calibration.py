"""Simulation-based calibration (Talts et al. 2018): python -m validation.calibration"""

import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.coordinates import bases, parameters
from mmodels_pymc.coordinates.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from mmodels_pymc.sampling.bridges import bridge_to
from mmodels_pymc.sampling.density import Density
from mmodels_pymc.sampling.nuts import sample
from mmodels_pymc.sampling.plans import Plan
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.sampling.space import Space
from mmodels_pymc.structure import matrices
from validation import literal
from validation.harness import Row, conclude, in_parallel, publish
from validation.small_maps import small_study, with_counts
from validation.truths import draw_truth

REPLICATES, DRAWS, THIN, LEVEL = 200, 99, 6, 0.001
NARROW, SCALE = mm.Prior("Normal", sigma=0.1), mm.Prior("HalfNormal", sigma=0.3)


def model(*terms: Any, shared: bool = False, **options: Any) -> mm.Model:
    """A model with a proper intercept."""
    return mm.Model(
        *terms,
        intercept=mm.Intercept(shared=shared, prior=mm.Prior("Normal", sigma=0.4)),
        **options,
    )


@dataclass(frozen=True)
class Case:
    """A model, the options of `small_study`, and what is done to the counts or the graph."""

    model: mm.Model
    study: dict[str, Any] = field(default_factory=dict)
    sparse: bool = False
    incomplete: bool = False
    broken: bool = False
    long: bool = False


CASES = {
    "iCAR, RW1, II; random effects": Case(
        model("icar", "rw1", mm.Interaction("II", SCALE), mm.Random(SCALE))
    ),
    "pCAR, iid, I; Wishart; map in pieces": Case(
        model("pcar", "iid", mm.Interaction("I", mm.PC(1, 0.01)), mm.Wishart(5, 0.03)),
        {"pieces": True},
    ),
    "LCAR, RW2, III; PC priors; map in pieces; sparse path": Case(
        model(
            mm.LCAR(sigma=SCALE, mixing=mm.PC(0.5, 0.8)),
            mm.RW2(sigma=mm.PC(0.5, 0.01), slope=NARROW),
            mm.Interaction("III", SCALE, shared_sigma=True),
        ),
        {"pieces": True},
        sparse=True,
    ),
    "BYM, linear, linear; very small, missing and suppressed counts": Case(
        model(
            "bym",
            mm.Linear(slope=NARROW),
            mm.Interaction("linear", mm.PC(0.5, 0.01)),
            mm.Fixed(0.25),
        ),
        {"size": 0.7},
        incomplete=True,
    ),
    "BYM2, RW1, IV; negative binomial; covariates; sparse path": Case(
        model(
            "bym2",
            "rw1",
            mm.Interaction("IV", SCALE),
            mm.Fixed(0.2),
            family=mm.NegativeBinomial(sigma=SCALE),
            covariates=mm.Covariates(["x", "w"], prior=NARROW),
        ),
        {"size": 30},
        sparse=True,
    ),
    "iid, one period; shared intercept; normal Poisson with a dispersion regression": Case(
        model(
            "iid",
            effects=mm.Wishart(8, 2.0, inverse=True),
            shared=True,
            family=mm.NormalPoisson(
                sigma=SCALE, covariates=mm.Covariates(["w"], prior=mm.Prior("Normal", sigma=0.5))
            ),
        ),
        {"n_periods": 1},
    ),
    "iCAR of rank 1, three outcomes, one period": Case(
        model(mm.ICAR(rank=1), effects=mm.Fixed(0.5)), {"n_periods": 1, "n_outcomes": 3}
    ),
    "iCAR, one outcome, **with σ's Jacobian dropped**": Case(
        model(mm.ICAR(sigma=mm.Prior("Gamma", alpha=3, beta=8))),
        {"n_periods": 1, "n_outcomes": 1, "size": 1},
        broken=True,
    ),
    "iCAR, AR(1), IV by AR(1); binomial; missing and suppressed counts": Case(
        model(
            "icar",
            "ar1",
            mm.Interaction("IV", SCALE, time="ar1"),
            mm.Fixed(0.25),
            family="binomial",
        ),
        {"size": 5, "trials": True},
        incomplete=True,
    ),
    "LCAR, RW1, II; missing and suppressed counts; banded path": Case(
        model("lcar", "rw1", mm.Interaction("II", SCALE), mm.Fixed(0.25)),
        incomplete=True,
        long=True,
    ),
}


def posterior_draws(case: Case, data: mm.Data, seed: int) -> dict[str, np.ndarray]:
    """One thinned chain, from the package's own graph and sampler."""
    with ExitStack() as patches:
        if case.sparse:
            patches.enter_context(mock.patch.object(matrices, "DENSE_LIMIT", 0))
            patches.enter_context(mock.patch.object(bases, "MOST_PRODUCTS", -1))
        if case.long:
            patches.enter_context(mock.patch.object(matrices, "LONG_SERIES", 0))
        if case.broken:
            right = parameters.bounded
            patches.enter_context(
                mock.patch.object(parameters, "bounded", lambda *a: (right(*a)[0], 0.0))
            )
        graph = tuned_graph(Design(case.model.resolve(data), data))
    space = Space(graph.model, graph.innovations)
    density = Density.of(space)
    run = sample(
        bridge_to(density),
        Settings.read(seed, chains=1, draws=DRAWS, tune=200, progress=False),
        Plan(THIN, 0.8),
    )
    tape = space.function([each.value for each in graph.reports.values()])
    values = tape.split(tape.evaluator()(density.graph_coordinates(run.positions[0])))
    return dict(zip(graph.reports, values, strict=True))


def ranks(name: str, replicate: int) -> dict[str, int]:
    """The rank of each true value among its posterior draws."""
    case, rng = CASES[name], np.random.default_rng([list(CASES).index(name), replicate])
    template = small_study(**case.study)
    truth, counts = draw_truth(case.model.resolve(template), template, rng)
    data = with_counts(
        template, counts, case.incomplete & (rng.uniform(size=counts.shape) < 0.15), case.incomplete
    )
    draws = posterior_draws(case, data, replicate)
    for values in (truth, draws):
        tau = (
            np.reshape(values["dispersion"], (-1, 1, 1, 1))
            if case.model.family.kind == "negative-binomial"
            else None
        )
        log_risk = values["log_risk"].reshape(-1, *data.shape)
        pointwise = (
            literal.binomial_log_likelihood(data, np.exp(log_risk))
            if case.model.family.kind == "binomial"
            else literal.log_likelihood(
                data.lower, data.upper, data.expected * np.exp(log_risk), tau
            )
        )
        values["log_likelihood"] = pointwise.sum(axis=(1, 2, 3))
        values["log_risk"] = log_risk.reshape(len(log_risk), -1)[:, [0, counts.size // 2, -1]]
    below = {
        key: (draws[key].reshape(DRAWS, -1) < np.ravel(value)).sum(axis=0)
        for key, value in truth.items()
    }
    return {f"{key}[{n}]": int(rank) for key, own in below.items() for n, rank in enumerate(own)}


def calibrate(name: str) -> Row:
    """Test that a case's ranks are uniform."""
    replicates = in_parallel(ranks, ((name, replicate) for replicate in range(REPLICATES)))
    rng, p_values = np.random.default_rng(0), {}
    for key in replicates[0]:
        own = np.array([replicate[key] for replicate in replicates])
        spread = (own + rng.uniform(size=len(own))) / (DRAWS + 1)
        p_values[key] = min(
            stats.chisquare(np.bincount(own // 10, minlength=10)).pvalue,
            stats.kstest(spread, "uniform").pvalue,
        )
    worst = min(p_values, key=p_values.get)
    adjusted = min(1, 2 * len(p_values) * p_values[worst])
    row = Row(name, {"Quantities": str(len(p_values))})
    row.require(
        "Least p, adjusted", f"{adjusted:.2g} ({worst})", (adjusted > LEVEL) != CASES[name].broken
    )
    print(row.name, row.cells, flush=True)
    return row


if __name__ == "__main__":
    from validation import calibration  # Workers find the functions under the module's own name.

    sys.exit(
        conclude(
            publish(
                "validation.md",
                "calibration",
                [calibration.calibrate(name) for name in CASES],
                "Case",
            )
        )
    )
