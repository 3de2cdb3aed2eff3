"""A fit's criteria from its draws, a block of areas at a time."""

from functools import reduce

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from mmodels_pymc.arrays import log_sum_exp
from mmodels_pymc.data.parts import merged
from mmodels_pymc.draws.lazy import given_by, read_block
from mmodels_pymc.draws.pooled import pooled
from mmodels_pymc.draws.storage import laid_out_by_area, map_chunks, slices
from mmodels_pymc.inference.criteria import Criteria, is_unreliable
from mmodels_pymc.inference.flat_model import function_of
from mmodels_pymc.inference.psis import psis_loo, psis_of_rows
from mmodels_pymc.inference.reported import Reported
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.inference.tape.function import Function
from mmodels_pymc.linalg.exponentials import exponentials
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.model.specification import has_lag

_IN_CACHE = 2**18  # values


def assess(design: Design, reported: Reported, settings: Settings) -> tuple[Criteria, xr.Dataset]:
    """Return the criteria, and a dataset of each count's leave-one-out score and Pareto k.

    With ℓᵢ for a count's log-likelihood, and moments over the posterior:

        p_D = 2 Σ (ℓᵢ(mean) − E ℓᵢ),    DIC = p_D − 2 Σ E ℓᵢ
        p_WAIC = Σ Var ℓᵢ,              WAIC = 2 (p_WAIC − Σ log E exp ℓᵢ)

    The log score is −Σ log p(yᵢ | y₋ᵢ), by PSIS on the integrated likelihood if there is one.
    """
    integrated, threads = reported.integrated, settings.threads
    plain = _PlainLikelihood(design, reported.posterior, integrated is None, settings.on_tape)
    blocks = map_chunks(plain.of_block, plain.stored, threads)
    plug_in, mean, variance, log_mean_density, *scores = np.hstack(blocks)
    if integrated:
        scores = list(psis_loo(laid_out_by_area(integrated(threads), threads), threads))
    elpd, k = scores
    p_d, p_waic = 2 * float(np.sum(plug_in - mean)), float(variance.sum())
    criteria = Criteria(
        dic=p_d - 2 * float(mean.sum()),
        p_d=p_d,
        waic=2 * (p_waic - float(log_mean_density.sum())),
        p_waic=p_waic,
        ls=-float(elpd.sum()),
        bad_k=int(is_unreliable(k).sum()),
        integrated=integrated is not None,
        pseudo_likelihood=has_lag(design.model),
    )
    scored = {"elpd": ("cell", elpd), "pareto_k": ("cell", k)}
    return criteria, xr.Dataset(scored, {"cell": design.observations.cells})


class _PlainLikelihood:
    """Summaries of each count's conditional log-likelihood ℓ = log p(y | η, other predictors)."""

    def __init__(
        self, design: Design, posterior: xr.Dataset, with_psis: bool, on_tape: bool
    ) -> None:
        data, family = merged(design.data), likelihood_of(design.model.family)
        self.family, self.posterior, self.with_psis = family, posterior.variables, with_psis
        self.stored = pooled(self.posterior[family.variable], design.data)
        self.used = data.in_likelihood
        self.model, self.lower, self.upper = design.model, data.lower, data.upper
        self.constants = family.constants(data.lower, data.offset, data.variance)
        self.n_draws, widths = self.stored.shape[0] * self.stored.shape[1], data.upper - data.lower
        self.functions = {
            width > 0: _in_every_draw(family, list(self.constants), self.n_draws, width, on_tape)
            for width in {0, int(widths[self.used].max())}
        }

    def of_block(self, areas: slice, block: np.ndarray) -> np.ndarray:
        """Return a column for each count of some areas, whose log-risks are the `block`.

        The rows are ℓ at the posterior means of η and the predictors, E ℓ, Var ℓ and log E exp ℓ,
        and then `with_psis` the leave-one-out score and Pareto k.
        """
        family, used = self.family, self.used[areas]
        place = dict.fromkeys(map(str, self.stored.dims), slice(None)) | {"area": areas}
        kept = {
            x.variable: read_block(self.posterior[x.variable], place) for x in family.predictors
        }
        predictors = given_by(self.model.family, kept)
        flat = Given(predictors, stored=block).map(
            lambda x: np.broadcast_to(x, block.shape).reshape(self.n_draws, -1)
        )
        lower, upper = self.lower[areas][used], self.upper[areas][used]
        constants, cells = self.constants.map(lambda x: x[areas][used]), np.flatnonzero(used)
        found = np.empty((6 if self.with_psis else 4, len(cells)))
        means = np.empty((1 + len(predictors), len(cells)))
        for is_censored, function in self.functions.items():
            evaluate, own = function.evaluator(), np.flatnonzero((lower < upper) == is_censored)
            for part in (own[x] for x in slices(len(own), self.n_draws, _IN_CACHE)):
                given = Given((name, x[:, cells[part]].T) for name, x in flat.items())
                draws = [family.eta(given.pop("stored").astype(float), given), *given.values()]
                known = (x[part, None] for x in (lower, upper, *constants.values()))
                found[1:, part] = self._summaries(evaluate(np.hstack([*known, *draws])))
                means[:, part] = [x.mean(axis=1) for x in draws]
        given = Given(constants, **dict(zip(predictors, means[1:], strict=True)))
        found[0] = reduce(np.logaddexp, family.log_probabilities(lower, upper, means[0], given))
        return found

    def _summaries(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return E ℓ, Var ℓ, log E exp ℓ and any PSIS scores, from ℓ as (count, draw)."""
        top = rows.max(axis=1)
        log_mean = top + np.log(exponentials(rows - top[:, None]).mean(axis=1))
        scores = list(psis_of_rows(rows.astype(np.float32))) if self.with_psis else []
        return [rows.mean(axis=1), rows.var(axis=1, ddof=1), log_mean, *scores]


def _in_every_draw(
    family: Likelihood, constants: list[str], n_draws: int, width: int, on_tape: bool
) -> Function:
    """Return a function from one observation to log P(lower ≤ y ≤ upper) in each draw.

    Its inputs are the two bounds, which differ by at most `width`, the family's named `constants`,
    and the draws of η and of each predictor. The tape is several times as quick as SciPy here.
    """
    lower, upper, eta = pt.dscalar(), pt.dscalar(), pt.tensor(dtype="float64", shape=(n_draws,))
    known = {name: pt.dscalar() for name in constants}
    drawn = {each.name: eta.type() for each in family.predictors}
    counts = lower + np.arange(width + 1.0)[:, None] if width else lower
    value = family.log_probability(pt.minimum(counts, upper), eta, Given(known | drawn))
    if width:
        value = log_sum_exp(value, pt.le(counts, upper).astype("float64"))
    inputs = [lower, upper, *known.values(), eta, *drawn.values()]
    return function_of({x: x.type.shape for x in inputs}, [value], on_tape)[0]
