"""Predictive checks over the margins on which a model has no term.

Each pair of axes has a test of its table of totals, and a score test of the slopes along its
ordered axis. A coefficient that the outcomes share has a score test in each of them, and a
lagged term has one at each lag.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import erf, gammaincc, gammaincinv, ndtri, stdtr

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.columns import covariate_values, key_levels
from mmodels_pymc.data.explore import imputed_counts
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import noun
from mmodels_pymc.data.lags import lagged
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.inference.result import Result, once_per_fit
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.results import predictive, terms
from mmodels_pymc.results.coefficients import regressors
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cases import Adder, Block
from mmodels_pymc.results.estimates.cells import Keys, Rows, eligible_cells
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.predictive import Check
from mmodels_pymc.results.summaries import tails
from mmodels_pymc.results.terms import lacks, spans, term_for, varied_axes

COVARIATES, LAGS = ("covariate", "outcome"), ("covariate", "lag")
# The chance of a false alarm from each margin's slopes, in all the outcomes together. With those of
# the totals they add up to about 5%. The default model lacks age × time, and a trend is what most
# tables report, so that has the largest share.
LEVELS = {
    ("area", "time"): 0.003,
    ("age", "time"): 0.035,
    ("area", "age"): 0.003,
    COVARIATES: 0.003,
    LAGS: 0.001,
}
PAIRS = [margin for margin in LEVELS if margin not in (COVARIATES, LAGS)]
_LEVEL_OF_TOTALS = 0.002
# The information of about so many cases, below which a score is too far from normal.
_LEAST_FOR_A_SLOPE, _LEAST_FOR_A_TOTAL = 10, 2
_LARGE_COUNT = 20
# The least t of a log ratio is still this much too large if the errors lie between its two models.
_INFLATION = 1.25


def checks(fit: Result) -> pd.DataFrame:
    """Tabulate all the posterior predictive checks: of the single cells, then of the margins."""
    found = predictive.checks(fit) + [x for margin in LEVELS for x in _checks_of(fit, margin)]
    table = pd.DataFrame(found).assign(outcome=[fit.data.outcomes[x.outcome] for x in found])
    return table.drop(columns=["worst"] if fit.data.has_outcome else ["worst", "outcome"])


def caution(margin: tuple[str, str], fit: Result, outcomes: list[int] | None = None) -> str:
    """A caution if the counts of some `outcomes`, or of any, need a term on a margin; or ""."""
    flagged = [check for check in _checks_of(fit, margin) if check.flagged]
    flagged = [check for check in flagged if outcomes is None or check.outcome in outcomes]
    if not flagged:
        return ""
    worst = min(flagged, key=lambda check: (check.p_value, check.worst)).worst
    drawn = f"{observation_name(fit.data).capitalize()}s drawn from the fit"
    if margin == COVARIATES:
        return (
            f"{drawn} do not follow the covariates as the real ones do: {worst}. "
            "The outcomes share each coefficient, which hides that, and can distort their "
            "correlations. Give each its own, with Covariates(..., by_outcome=True)."
        )
    if margin == LAGS:
        return (
            f"{drawn} do not follow the lags as the real ones do: {worst}. The term smooths over "
            "the lags, so it can show an effect at one that has none. Give the lags that matter "
            "as a list, such as lags=[1, 2]."
        )
    axes = tuple(axis for axis in coords_of(fit.data) if axis in margin)
    assumed = (
        f"That every {noun(margin[0])} has the same pattern over {margin[1]} is an assumption of "
        "the model, and no finding. It"
    )
    return (
        f"{drawn} do not vary by {' and '.join(margin)} as the real ones do: {worst}. "
        f"{'The model' if spans(fit, axes) else assumed} has no {term_for(axes)}."
    )


@once_per_fit
def _checks_of(fit: Result, margin: tuple[str, str]) -> list[Check]:
    """Test a margin in each outcome, unless the model has a term on it or the data lack it."""
    if margin == COVARIATES:
        return _shared_coefficients(fit)
    if margin == LAGS:
        return _single_lags(fit)
    if set(margin) <= set(varied_axes(fit.data)) and lacks(fit, margin):
        return [*_totals(fit, margin), *_slopes(fit, margin)]
    return []


def _scores(
    fit: Result, by: Keys, xs: Sequence[np.ndarray | None], least: float
) -> tuple[Rows, list[pd.DataFrame]]:
    """Group the cells into rows, and tabulate the scores for adding to η a slope on x in each row.

    There is a table for each regressor x, which is centred within the rows by the cells' Fisher
    information. None stands for x = 1, which tests an intercept for each row. A table has only the
    rows with a score, and with the `least` information or more.

    The score `u` = Σ w·x·(y − μ), with w = (dμ/dη) / Var y, is averaged over the draws. Let V be
    its variance from `sampling`, and P that over the draws. A replicate's has the variance V + P,
    and `z` is u / √(V + P). The real counts helped to fit μ, so theirs has only V − P (Louis
    1982), which is `real`, and z has the standard deviation `sd`. For values, y and μ are on the
    scale of the link.
    """
    rows = Rows.of(fit.data, by, np.ones(fit.data.shape, dtype=bool), eligible_cells(fit))
    data, family, adder = fit.data, likelihood(fit), Adder(cases.residuals(fit))
    mean, given = predictive.fitted_counts(fit), predictive.typical_given(fit)
    variance = family.variance(mean, given)
    used = data.in_likelihood & (variance > 0)
    information = ratio(family.mean_derivative(mean, given) ** 2, variance)
    weight = np.sqrt(ratio(information, family.residual_variance(mean, given)))
    groups, total = np.where(used, rows.of_cell, -1), rows.total(information, used)
    sums, sampling = [], []
    for x in xs:
        centred = (
            1 if x is None else x - ratio(rows.total(information * x, used), total)[rows.of_cell]
        )
        sums.append(adder.sums(groups, len(rows), "area" in rows.by, weight * centred))
        sampling.append(rows.total(information * centred**2, used))

    def moments(own: np.ndarray, block: Block | None) -> None:
        for n, one in enumerate(sums):
            samples = one(own, block)
            means[n, own], variances[n, own] = samples.mean(axis=-1), samples.var(axis=-1)

    means, variances = np.empty((2, len(xs), len(rows)))
    adder.run(np.arange(len(rows)), rows, moments)
    # V − P may be a small difference, so it gains two standard errors of P, at an ESS of a quarter.
    allowance = 2 * np.sqrt(8 / adder.cases.n_samples)
    if data.has_values:  # Their scores are normal however little information they have.
        total = np.full(len(rows), np.inf)
    tables = []
    for u, p, v in zip(means, variances, sampling, strict=True):
        real = np.maximum(v - p, 0) + allowance * p
        table = pd.DataFrame({"u": u, "sampling": v, "real": real, "information": total})
        table["z"], table["sd"] = ratio(u, np.sqrt(v + p)), np.sqrt(ratio(real, v + p))
        table["outcome"] = rows.codes("outcome")
        tables.append(table[(total >= least) & (v > 1e-12 * v.max())])
    return rows, tables


def _totals(fit: Result, margin: tuple[str, str]) -> list[Check]:
    """Test each outcome's totals over a margin, by Pearson's X² = Σ U²/V per degree of freedom.

    There are Σ (V − P)/V of those. X² is taken as a gamma, whose variance has 1/μ more for each
    total of mean μ.
    """
    (rows, (found,)), checks = _scores(fit, (*margin, "outcome"), [None], _LEAST_FOR_A_TOTAL), []
    for j, own in found.groupby("outcome"):
        if (freedom := (own["real"] / own["sampling"]).sum()) < 1:
            continue
        squares = own["u"] ** 2 / own["sampling"]
        variance = (2 * freedom + (1 / own["information"]).sum()) / freedom**2
        observed, row = squares.sum() / freedom, int(squares.idxmax())
        lower, upper = variance * gammaincinv(1 / variance, tails(0.95))
        p_value = gammaincc(1 / variance, observed / variance)
        is_flagged = bool(p_value < _LEVEL_OF_TOTALS / len(fit.data.outcomes))
        high, low = "more cases", "fewer cases"
        if fit.data.has_values:
            high, low = "higher values", "lower values"
        worst = f"{rows.name(row)} has {high if own['u'][row] > 0 else low} than fitted"
        numbers = observed, 1.0, lower, upper, p_value
        checks.append(Check(j, " × ".join(margin), *numbers, is_flagged, worst))
    return checks


def _largest(j: int, name: str, z: np.ndarray, sd: np.ndarray, level: float, worst: str) -> Check:
    """Test max |z| for independent normal z, whose distribution is Π erf(c / (sd·√2))."""

    def cdf(limit: np.ndarray) -> np.ndarray:
        return erf(limit[..., None] / (sd * np.sqrt(2))).prod(axis=-1)

    limits, largest = np.linspace(0, 6 * sd.max(), 200), abs(z).max()
    chances, p_value = cdf(limits), float(1 - cdf(np.asarray(largest)))
    lower, upper = np.interp(tails(0.95), chances, limits)
    typical = float(np.trapezoid(1 - chances, limits))
    return Check(j, name, float(largest), typical, lower, upper, p_value, p_value < level, worst)


def _slopes(fit: Result, margin: tuple[str, str]) -> list[Check]:
    """Test in each outcome if the levels of a margin's first axis differ in slope on the other."""
    data, (key, along) = fit.data, margin
    rows, (found,) = _scores(
        fit, (key, "outcome"), [key_levels(data, along)[0]], _LEAST_FOR_A_SLOPE
    )
    level, checks = LEVELS[margin] / len(data.outcomes), []
    for j, own in found.groupby("outcome"):
        if len(own) > 1:
            row = int(own["z"].abs().idxmax())
            verb = "rise" if own["z"][row] > 0 else "fall"
            fitted = f"the fitted {observation_name(fit.data)}s"
            worst = f"for {rows.name(row)} they {verb} with {along} against {fitted}"
            name = f"{key} × {along} slopes"
            checks.append(
                _largest(j, name, own["z"].to_numpy(), own["sd"].to_numpy(), level, worst)
            )
    return checks


def _shared_coefficients(fit: Result) -> list[Check]:
    """Test in each outcome whether it needs its own coefficient in place of a shared one."""
    data = fit.data
    if len(data.outcomes) < 2 or fit.model.covariates.by_outcome:
        return []
    columns = [column for column in regressors(fit) if column.covariate]
    if not (shared := [column for column in columns if column.outcome is None]):
        return []
    values = [np.broadcast_to(column.values, data.shape) for column in shared]
    rows, scores = _scores(fit, ("outcome",), values, _LEAST_FOR_A_SLOPE)
    by_column = np.array([(x["z"] / x["sd"]).reindex(range(len(rows))) for x in scores])
    # Any other difference between the outcomes' regressions would show in their log ratios too.
    if len(shared) == len(columns) and not data.has_values and not _has_own_regressors(fit):
        of_ratios = np.array([log_ratio_scores(data, x) for x in values])
        by_column = np.where(abs(of_ratios) > abs(by_column), of_ratios, by_column)
    labels = [column.label for column in shared]
    return _largest_by_outcome(fit, COVARIATES, rows, by_column, labels, "its coefficient")


def _single_lags(fit: Result) -> list[Check]:
    """Test in each outcome whether a term that smooths over lags needs a slope at one of them."""
    data, columns = fit.data, dict[str, np.ndarray]()
    for term in terms_of(fit.model).values():
        if term.lags and not term.covariates:
            stack = np.nan_to_num(lagged(data, covariate_values(data, term.lagged), term.lags))
            columns |= {f"{term.lagged} at lag {n}": stack[n] for n in term.lags}
    if not columns:
        return []
    rows, scores = _scores(fit, ("outcome",), [*columns.values()], _LEAST_FOR_A_SLOPE)
    by_lag = np.array([(x["z"] / x["sd"]).reindex(range(len(rows))) for x in scores])
    return _largest_by_outcome(fit, LAGS, rows, by_lag, [*columns], "the term")


def _largest_by_outcome(
    fit: Result, margin: tuple[str, str], rows: Rows, z: np.ndarray, labels: list[str], source: str
) -> list[Check]:
    """Test each outcome's largest standard normal score of (column, outcome), leaving out NaN."""
    level, checks = LEVELS[margin] / len(fit.data.outcomes), []
    for j, scores in enumerate(z.T):
        if len(own := scores[~np.isnan(scores)]):
            n = int(np.nanargmax(abs(scores)))
            more = "more" if scores[n] > 0 else "less"
            worst = f"{rows.name(j)} rises {more} with {labels[n]} than {source} says"
            checks.append(_largest(j, " × ".join(margin), own, np.ones(len(own)), level, worst))
    return checks


def _has_own_regressors(fit: Result) -> bool:
    """Whether a term or a probability of the family gives each outcome an effect of a column."""
    own = terms_of(fit.model).values()
    has_terms = any(x.is_code or x.covariates or x.categories or x.lags for x in own)
    return has_terms or any(each.covariates.names for each in terms.probabilities(fit))


def log_ratio_scores(data: Grid, x: np.ndarray) -> np.ndarray:
    """For each outcome, a normal score of the slope on x of its log ratio to the other outcomes.

    A coefficient that the outcomes share cancels in that ratio. The random terms follow large
    counts so closely that the residuals cannot show a wrong coefficient, but the ratio still does.

    The counts are added over the axes on which x is constant. On each other axis the errors may be
    independent or a random walk, so the slope is found in both levels and differences between
    neighbours, and the least significant stands. The score is 0 where this cannot be done.
    """
    used, axes = np.asarray(data.in_likelihood.all(axis=-1)), list(coords_of(data))[:-1]
    nothing = np.zeros(len(data.outcomes))
    if not used.any() or np.ptp(x[used], axis=-1).any():
        return nothing
    x = np.where(used, x[..., 0], np.nan)
    flat = tuple(
        n for n in range(x.ndim) if not (np.fmax.reduce(x, n) > np.fmin.reduce(x, n)).any()
    )
    totals, offset = (
        np.sum(each, flat, where=used[..., None], keepdims=True)
        for each in (imputed_counts(data), data.offset)
    )
    others = offset - totals if data.has_trials else offset
    least = np.minimum(totals, others) if data.has_trials else totals
    is_large = (least >= _LARGE_COUNT).all(axis=-1, keepdims=True)
    logs = np.log(np.divide(totals, others, out=np.full(totals.shape, np.nan), where=is_large))
    x = np.fmax.reduce(x, flat, keepdims=True)[..., None]
    columns = np.concatenate([logs - logs.mean(axis=-1, keepdims=True), x], axis=-1)
    varied = [n for n in range(len(axes)) if n not in flat]
    scores = []
    for choice in product([False, True], repeat=len(varied)):
        own = columns
        for n in np.compress(choice, varied):
            steps = np.arange(own.shape[n] - 1)
            first, second = data.neighbours.pairs.T if axes[n] == "area" else (steps, steps + 1)
            own = own.take(first, n) - own.take(second, n)
        if own.size:
            scores.append(_slope_scores(own, int(is_large.sum()), has_level=not any(choice)))
    is_agreed = np.ptp(np.sign(scores), axis=0) == 0
    return is_agreed * np.sign(scores[0]) * np.min(np.abs(scores), axis=0) / _INFLATION


def _slope_scores(columns: np.ndarray, n_cells: int, has_level: bool) -> np.ndarray:
    """Regress each column on the last, and return each slope's t statistic as a normal score.

    The regression has an intercept if `has_level`, and at most `n_cells` − 2 degrees of freedom.
    """
    columns = columns.reshape(-1, columns.shape[-1])
    columns = columns[~np.isnan(columns).any(axis=1)]
    freedom = min(len(columns), n_cells) - 2
    if freedom < 1:
        return np.zeros(columns.shape[1] - 1)
    if has_level:
        columns = columns - columns.mean(axis=0)
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
    r = (columns[:, -1] @ columns / (sizes * sizes[-1]))[:-1]
    t = abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-12))
    return -np.sign(r) * ndtri(np.maximum(stdtr(freedom, -t), 1e-300))
