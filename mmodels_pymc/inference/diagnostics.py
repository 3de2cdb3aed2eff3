"""Whether the chains can be trusted."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from mmodels_pymc.draws.storage import map_chunks
from mmodels_pymc.errors import counted
from mmodels_pymc.inference.chain_statistics import chain_statistics, parameter_statistics
from mmodels_pymc.inference.settings import DRAWS
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.quantities import label, names
from mmodels_pymc.model.terms.names import Name, named

MAX_R_HAT, MIN_ESS, DRAWS_PER_DIVERGENCE = 1.01, 400, 1000


@dataclass(frozen=True)
class Diagnostics:
    """The worst statistics over the parameters, the terms' values and the log-risks.

    Attributes
    ----------
    converged : bool
        R-hat ≤ 1.01, bulk and tail ESS ≥ 400, and at most 1 divergence in 1,000 draws.
    transitions : int
        The NUTS draws after tuning, kept or thinned away, over which divergences are counted.
    problems : tuple of str
        Each failure, with the quantity that failed and what to try.
    """

    method: ClassVar[str] = "nuts"
    converged: bool
    max_r_hat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    transitions: int
    problems: tuple[str, ...]

    def __str__(self) -> str:
        headline = (
            f"{'Converged' if self.converged else 'NOT CONVERGED'}: largest R-hat "
            f"{self.max_r_hat:.3f}, least bulk ESS {self.min_ess_bulk:,.0f}, "
            f"least tail ESS {self.min_ess_tail:,.0f}, {counted(self.divergences, 'divergence')}."
        )
        return "\n".join([headline, *self.problems])


def likely_causes(posterior: xr.Dataset, design: Design) -> dict[str, str]:
    """Return a sentence on why a variable may mix slowly and what to try, for those that have one.

    Of several causes, the one that is listed last here is given.
    """
    scales = [layer.scale for term in design.terms for layer in term.layers if layer.scale]
    owners = [
        *(x.name for x in (*design.terms, *scales)),
        *(Name(x.name) for x, _ in design.predictors),
    ]
    found = dict.fromkeys(
        ["sigma_m", *(named("sigma_{}", name) for name in owners)],
        " A scale that the data barely inform needs a firmer prior: sigma=PC(1, 0.01).",
    )
    found["dispersion"] = (
        " It may explain the same noise as an interaction or an iid term: keep one of them."
    )
    for term in design.terms:
        mixing, correlation = (named(x, term.name) for x in ("{}_mixing", "{}_correlation"))
        columns = posterior.get(named("{}_columns", mixing))
        if columns is not None and np.ptp(columns.to_numpy(), axis=-1).any():
            found |= dict.fromkeys(
                [mixing, correlation, term.variable, named("sigma_{}", term.name)],
                " Each column has its own mixing parameter: shared_mixing=True is easier.",
            )
        pairs = posterior.get(correlation)
        if pairs is not None and abs(pairs.mean(("chain", "draw"))).max() > 0.95:
            found[correlation] = (
                " Some outcomes share nearly one pattern: try a lower rank, such as rank=1."
            )
    return found


def divergence_ratio(found: Diagnostics) -> float:
    """Return the number of divergences over the most that a converged fit may have."""
    return found.divergences * DRAWS_PER_DIVERGENCE / found.transitions


def shortfall(found: Diagnostics) -> float:
    """Return the largest ratio of a diagnostic to its limit, which is at most 1 if converged."""
    return max(
        (found.max_r_hat - 1) / (MAX_R_HAT - 1),
        MIN_ESS / max(min(found.min_ess_bulk, found.min_ess_tail), 1e-9),
        divergence_ratio(found),
    )


def diagnose(
    posterior: xr.Dataset, design: Design, divergences: int, thin: int, threads: int
) -> Diagnostics:
    """Find the worst R-hat and ESS over every identifiable quantity, and word each failure."""
    signs = np.array([[-1.0], [1.0], [1.0]])  # With R-hat negated, the worst of each is the least.
    worst = [(np.inf, "", "")] * 3  # Each figure, with its element and its variable.
    for name in names(posterior, "parameters", "fields"):
        variable = posterior[name]
        if name in names(posterior, "parameters"):
            statistics = parameter_statistics(variable.to_numpy())
        else:
            draws = variable.variable if variable.ndim > 2 else variable.data[..., None]
            statistics = np.hstack(map_chunks(lambda _, x: chain_statistics(x), draws, threads))
        for n, row in enumerate(np.where(np.isnan(statistics), np.inf, statistics * signs)):
            if row.min() < worst[n][0]:
                worst[n] = float(row.min()), label(variable, int(row.argmin())), name
    r_hat, bulk, tail = -worst[0][0], worst[1][0], worst[2][0]
    length = posterior.sizes["draw"] * thin
    transitions, more = posterior.sizes["chain"] * length, max(4 * length, 2 * DRAWS)
    longer = f"Try draws={more} (--draws {more})"
    problems = []
    if not np.isfinite(bulk):
        r_hat, bulk, tail = 1e6, 0.0, 0.0
        problems.append("The chains never moved. Try a longer warm-up: tune=1000 (--tune 1000).")
    else:
        if r_hat > MAX_R_HAT:
            problems.append(
                f"R-hat of {worst[0][1]} is {r_hat:.3f}, above {MAX_R_HAT}. {longer}, or a "
                f"simpler model.{likely_causes(posterior, design).get(worst[0][2], '')}"
            )
        for kind, (ess, name, _) in zip(("Bulk", "Tail"), worst[1:], strict=True):
            if ess < MIN_ESS:
                problems.append(f"{kind} ESS of {name} is {ess:.0f}, below {MIN_ESS}. {longer}.")
    if divergences * DRAWS_PER_DIVERGENCE > transitions:
        problems.append(
            f"{divergences:,} of {transitions:,} draws diverged. Try target_accept=0.99 "
            "(--target-accept 0.99), or a firmer prior on the scales, such as sigma=PC(1, 0.01)."
        )
    return Diagnostics(
        not problems, min(r_hat, 1e6), bulk, tail, divergences, transitions, tuple(problems)
    )
