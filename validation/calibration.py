"""Simulation-based calibration (Talts et al. 2018): python -m validation.calibration

Numbers after the command, as in the docs' table, run only those cases and rewrite only their rows.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.inference.checkpoint import Checkpoint, resumable
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.nuts.bridges import bridge_to
from mmodels_pymc.inference.nuts.chains import Chain
from mmodels_pymc.inference.nuts.density import Density
from mmodels_pymc.inference.nuts.plans import RunPlan
from mmodels_pymc.inference.nuts.sampler import sample
from mmodels_pymc.inference.reparam import bases, parameters
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.linalg import matrices
from mmodels_pymc.model.design import Design
from validation.dense import DenseModel, as_cells
from validation.dense_families import DenseFamily
from validation.dense_sums import with_sums
from validation.harness import Row, conclude, in_parallel, republish
from validation.literal import restricted_coefficients
from validation.small_maps import small_study, wider_study, with_counts
from validation.stopping import stopped_after
from validation.truths import draw_truth

REPLICATES, DRAWS, THIN, LEVEL = 200, 99, 6, 0.001
_LONG = 18  # The thinning of a whole fit, which must last long enough to be stopped.
NARROW, SCALE = mm.Prior("Normal", sigma=0.1), mm.Prior("HalfNormal", sigma=0.3)
BRIEF = mm.AR1(rho=mm.Prior("Uniform", lower=-0.5, upper=0.9))  # Nearer to ±1, counts overflow.


def model(*terms: Any, shared: bool = False, level: float = 0, **options: Any) -> mm.Model:
    """A model with a proper intercept."""
    return mm.Model(
        *terms,
        intercept=mm.Intercept(shared=shared, prior=mm.Prior("Normal", mu=level, sigma=0.4)),
        **options,
    )


@dataclass(frozen=True)
class Case:
    """A model, the options of its study, and what is done to the counts or the graph.

    The study is a `small_study`, or if the case is `wider`, a `wider_study`. The draws are
    the sampler's own, or else a thinned part of those of the fit that `fitted` returns.
    """

    model: mm.Model
    study: dict[str, Any] = field(default_factory=dict)
    sparse: bool = False
    incomplete: bool = False
    broken: bool = False
    long: bool = False
    wider: bool = False
    has_sums: bool = False
    fitted: Callable[[mm.Model, mm.Data, int], mm.Fit] | None = None
    as_values: Callable[[mm.Data], mm.Data] | None = None


def whole_fit(model: mm.Model, data: mm.Data, seed: int) -> mm.Fit:
    """One chain, with all that a fit derives from its draws."""
    return model.fit(data, seed, chains=1, draws=DRAWS * _LONG, tune=200, progress=False)


def extended(model: mm.Model, data: mm.Data, seed: int) -> mm.Fit:
    """One chain, of whose draws the last two thirds come from `Fit.extend`."""
    third = DRAWS * _LONG // 3
    fit = model.fit(data, seed, chains=1, draws=third, tune=200, progress=False)
    return fit.extend(2 * third, progress=False)


def resumed(model: mm.Model, data: mm.Data, seed: int) -> mm.Fit:
    """One chain that Ctrl-C stops in about its first third, and that resumes from a checkpoint."""
    fit = partial(model.fit, data, seed, chains=1, draws=DRAWS * _LONG, tune=200, progress=False)
    iterations = int(np.random.default_rng(seed).integers(10, DRAWS * _LONG // 3))
    with tempfile.TemporaryDirectory() as folder:
        with suppress(KeyboardInterrupt), resumable(folder), stopped_after(iterations):
            fit()
        with resumable(folder):
            result = fit()
    assert any("resumed" in note for note in result.notes)
    return result


def with_residual(data: mm.Data) -> mm.Data:
    """Take the counts for values with no standard errors."""
    return replace(data, has_values=True)


def with_variances(data: mm.Data) -> mm.Data:
    """Take the counts for values, whose variances fall with the expected counts."""
    return replace(data, has_values=True, variance=1 / data.expected)


_SMALL, _ONE_MAP = model(mm.ICAR(sigma=SCALE)), {"n_periods": 1, "n_outcomes": 1}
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
    "Season, smooth, group; beta-binomial; weights; missing and suppressed counts": Case(
        model(
            "icar",
            "none",
            "none",
            mm.Fixed(0.25),
            family={"kind": "beta-binomial", "sigma": SCALE},
            covariates=mm.Covariates(prior=NARROW),
            terms=[mm.Seasonal(3), mm.Smooth("x", segments=6), mm.Group("g")],
        ),
        {"n_periods": 6, "trials": True, "weighted": True},
        incomplete=True,
        wider=True,
    ),
    "Varying coefficients, linear beside RW1; zero-inflated negative binomial; by outcome": Case(
        model(
            "none",
            "rw1",
            "none",
            mm.Fixed(0.2),
            family=mm.ZeroInflated(
                mm.NegativeBinomial(sigma=SCALE),
                covariates=["z"],
                intercept=mm.Prior("Normal", mu=-1, sigma=0.5),
            ),
            covariates=mm.Covariates({"theft": ["z", "g"], "arson": ["w"]}, prior=NARROW),
            terms=[mm.Varying("x"), mm.Varying("w", "time"), mm.Linear(slope=NARROW)],
        ),
        wider=True,
    ),
    "Correlated IV, LCAR by AR(1); shrunk effects; three outcomes; weights": Case(
        model(
            "icar",
            "none",
            mm.Interaction("IV", space="lcar", time=BRIEF, correlated=True),
            {"kind": "shrunk", "sigma": SCALE},
        ),
        {"n_periods": 4, "n_outcomes": 3, "weighted": True},
        wider=True,
    ),
    "Ages, III by area and IV by time; under-reported": Case(
        model(
            "icar",
            "rw1",
            mm.Interaction("III", SCALE, between=("area", "age")),
            mm.Fixed(0.25),
            level=-4.5,
            family=mm.UnderReported(
                covariates=["z"], intercept=mm.Prior("Normal", mu=1, sigma=0.5), sigma=SCALE
            ),
            terms=[mm.Interaction("IV", SCALE, between=("age", "time"))],
        ),
        {"n_periods": 3, "n_ages": 3, "n_outcomes": 1},
        wider=True,
    ),
    "One area; RW2 in age; correlated IV of age by time; zero-inflated Poisson": Case(
        model(
            "none",
            "rw1",
            mm.Interaction("IV", SCALE, between=("age", "time"), age="rw1", correlated=True),
            mm.Random(SCALE),
            level=-4.5,
            age=mm.RW2(slope=NARROW),
            family="zero-inflated-poisson",
        ),
        {"n_periods": 6, "n_ages": 5, "grid": (1, 1)},
        wider=True,
    ),
    "iCAR, one period; an extended fit": Case(_SMALL, _ONE_MAP, fitted=extended),
    "iCAR, one period; a stopped and resumed fit": Case(_SMALL, _ONE_MAP, fitted=resumed),
    "A lagged surface, a linear one and a list of lags; missing and suppressed counts": Case(
        model(
            "icar",
            "none",
            "none",
            mm.Fixed(0.25),
            covariates=mm.Covariates(prior=NARROW),
            terms=[
                mm.Lagged("x", 3, segments=2, sigma=SCALE),
                mm.Lagged("s", 2, linear=True, sigma=SCALE),
                mm.Lagged("z", [2]),
            ],
        ),
        {"n_periods": 6, "empty": (3, 0)},
        incomplete=True,
        wider=True,
    ),
    "Cohorts, and Type IV on three axes; missing and suppressed counts": Case(
        model(
            "icar",
            "rw1",
            mm.Interaction("IV", SCALE, between=("area", "time", "age")),
            mm.Fixed(0.25),
            level=-4.5,
            terms=[mm.Cohort()],
        ),
        {"n_periods": 4, "n_ages": 3, "grid": (2, 2)},
        incomplete=True,
        wider=True,
    ),
    "A shared component beside independent BYM2": Case(
        model(
            mm.BYM2(effects="independent", sigma=SCALE),
            "none",
            "none",
            terms=[mm.ICAR(rank=1, effects=mm.Random(SCALE), name="shared")],
        ),
        {"n_periods": 1, "grid": (3, 4), "size": 30},
        wider=True,
    ),
    "Values with a residual σ; iCAR, RW1, II; missing values": Case(
        model(
            "icar",
            "rw1",
            mm.Interaction("II", SCALE),
            mm.Fixed(0.25),
            covariates=mm.Covariates(["x"], prior=NARROW),
            family=mm.Gaussian(sigma=SCALE),
        ),
        {"n_periods": 4},
        incomplete=True,
        wider=True,
        as_values=with_residual,
    ),
    "Values with known variances; BYM2, one period": Case(
        model(mm.BYM2(sigma=SCALE), family="gaussian"),
        {"n_periods": 1, "n_outcomes": 1, "grid": (3, 4)},
        wider=True,
        as_values=with_variances,
    ),
    "iCAR, RW1, II, with ages; sums of areas and of age groups": Case(
        model("icar", "rw1", mm.Interaction("II", SCALE), mm.Fixed(0.25), level=-4.5),
        {"n_periods": 4, "n_ages": 3, "n_outcomes": 1},
        wider=True,
        has_sums=True,
    ),
    "LCAR of rank 3 with a σ for each row; RW1 of rank 4 with one for each column": Case(
        model(
            mm.LCAR(rank=3, effects=mm.Random(SCALE, scales="row")),
            mm.RW1(rank=4, effects=mm.Random(mm.Prior("HalfNormal", sigma=0.15), scales="column")),
            "none",
        )
    ),
    "iCAR with a σ for each row; restricted coefficients": Case(
        model(
            mm.ICAR(effects=mm.Random(SCALE, scales="row")),
            covariates=mm.Covariates(["x", "w"], prior=NARROW, restricted=True),
        ),
        {"n_periods": 1},
        fitted=whole_fit,
    ),
}


def posterior_draws(case: Case, data: mm.Data, seed: int) -> dict[str, np.ndarray]:
    """One thinned chain, from the package's own graph and sampler. A logit fills the cells."""
    if case.fitted:
        with warnings.catch_warnings(action="ignore", category=mm.ConvergenceWarning):
            posterior = case.fitted(case.model, data, seed).tree["posterior"]
        return {
            name: x.to_numpy()[0, _LONG - 1 :: _LONG] for name, x in posterior.data_vars.items()
        }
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
    space = FlatModel(graph.model, graph.innovations)
    density = Density.of(space)
    (chain,) = sample(
        bridge_to(density),
        Settings.read(seed, chains=1, draws=DRAWS, tune=200, progress=False),
        RunPlan(THIN, 0.8),
        [Chain(0, density.centre, density.root)],
        Checkpoint(seed),
    )
    tape = space.function([each.value for each in graph.reports.values()])
    values = tape.split(tape.evaluator()(density.unwhiten(chain.draws)))
    draws = dict(zip(graph.reports, values, strict=True))
    for name in (name for name in draws if name.startswith("logit_")):
        draws[name] = np.array([as_cells(x, graph.reports[name].dims, data) for x in draws[name]])
    return draws


def _keep_what_is_ranked(dense: DenseModel, truth: dict[str, Any], draws: dict[str, Any]) -> None:
    """Leave the parameters, and of each term and each logit only its last value."""
    if sigmas := [truth.pop(x.sigma_m) for x in dense.outcomes.values() if x.sigma_m in truth]:
        truth["sigma_m"] = sigmas
    for name in [*(term.variable for term in dense.terms), *dense.family.logits(truth)]:
        truth[name], draws[name] = truth[name].ravel()[-1], draws[name].reshape(DRAWS, -1)[:, -1]
    truth.pop("U_reporting", None)
    for each in (each for each in dense.outcomes.values() if each.rank == 1):
        truth.pop(each.pairs, None)  # These correlations are ±1, so their ranks would be tied.
    if not len(truth["beta"]):
        del truth["beta"]


def _restricted(
    model: mm.Model, data: mm.Data, truth: dict[str, Any], draws: dict[str, Any]
) -> np.ndarray:
    """The true restricted coefficients of Poisson counts, under the weights of the fit."""
    weights = data.expected * np.exp(draws["log_risk"].mean(axis=0))
    x = np.stack([data.covariates[name] for name in model.covariates.names], axis=-1)
    return np.hstack(
        [
            restricted_coefficients(
                truth["log_risk"][..., j].reshape(-1, 1),
                x[..., j, :].reshape(-1, x.shape[-1]),
                weights[..., j].ravel(),
            )
            for j in range(data.shape[-1])
        ]
    )


def ranks(name: str, replicate: int) -> dict[str, int]:
    """The rank of each true value among its posterior draws."""
    case, rng = CASES[name], np.random.default_rng([list(CASES).index(name), replicate])
    template = (wider_study if case.wider else small_study)(**case.study)
    template = case.as_values(template) if case.as_values else template
    resolved = case.model.resolve(template)

    def gaps() -> np.ndarray:
        return case.incomplete & (rng.uniform(size=template.shape) < 0.15)

    dense, data_are_values = None, template.has_values
    if case.wider:  # Knots and scales depend on which cells have counts, so the gaps come first.
        missing = gaps()
        dense = DenseModel(resolved, with_counts(template, template.observed, missing))
        truth, counts = dense.draw(rng)
    else:
        (truth, counts), missing = draw_truth(resolved, template, rng), gaps()
    data = with_counts(template, counts, missing, case.incomplete and not data_are_values)
    if case.has_sums:
        data = with_sums(data)
    draws = posterior_draws(case, data, replicate)
    if resolved.covariates.restricted:
        truth["beta_restricted"] = _restricted(resolved, data, truth, draws)
    if data_are_values:
        draws["log_risk"] = draws.pop("eta")
    family = DenseFamily(resolved.family, data)
    each_draw = ({key: x[n] for key, x in draws.items()} for n in range(DRAWS))
    scores = [family.log_likelihood(v["log_risk"], v).sum() for v in (truth, *each_draw)]
    truth["log_likelihood"], draws["log_likelihood"] = scores[0], np.array(scores[1:])
    cells = np.flatnonzero(np.isfinite(truth["log_risk"]))  # Others lack their lags.
    for values in (truth, draws):
        ranked = cells[[0, len(cells) // 2, -1]]
        values["log_risk"] = values["log_risk"].reshape(-1, counts.size)[:, ranked]
    if dense:
        _keep_what_is_ranked(dense, truth, draws)
    below = {
        key: (draws[key].reshape(DRAWS, -1) < np.ravel(value)).sum(axis=0)
        for key, value in truth.items()
    }
    return {f"{key}[{n}]": int(rank) for key, own in below.items() for n, rank in enumerate(own)}


def _title(name: str) -> str:
    return f"{list(CASES).index(name) + 1}. {name}"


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
    row = Row(_title(name), {"Quantities": str(len(p_values))})
    row.require(
        "Least p, adjusted", f"{adjusted:.2g} ({worst})", (adjusted > LEVEL) != CASES[name].broken
    )
    print(row.name, row.cells, flush=True)
    return row


def main(arguments: list[str]) -> int:
    """Run some cases, or all, and rewrite each one's row as soon as it is known."""
    parser, numbers = argparse.ArgumentParser(), range(1, len(CASES) + 1)
    parser.add_argument("cases", nargs="*", type=int, metavar="CASE", help="default: all")
    chosen = parser.parse_args(arguments).cases or numbers
    if not set(chosen) <= set(numbers):
        parser.error(f"the cases are numbered from 1 to {len(CASES)}")
    misses = []
    for name in (list(CASES)[number - 1] for number in chosen):
        misses += republish("validation.md", "calibration", [calibrate(name)], "Case")
    return conclude(misses)


if __name__ == "__main__":
    from validation import calibration  # Workers find the functions under the module's own name.

    sys.exit(calibration.main(sys.argv[1:]))
