"""The posterior predictive test: could counts drawn from the fit give a quantity's raw value?"""

from itertools import combinations

import numpy as np
from scipy.special import ndtri

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.columns import outcome_columns
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import counted, in_series
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results import terms
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cells import Rows, axes_of
from mmodels_pymc.results.estimates.quantities import Quantity, Values
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.terms import lacks, term_for, varied_axes

# The chance of a false alarm in one table. An analysis has many, so it is far below 5%.
LEVEL = 1e-4
# The same for a column that the user compares and the model lacks. The remedy does no harm.
_LEVEL_OF_A_COLUMN = 0.02


def _plain(value: float) -> str:
    """Write a number to three significant digits, or from 100 as a whole number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _discrepancies(quantity: Quantity) -> tuple[Rows, dict[str, np.ndarray]]:
    """Compute a quantity from the real counts and from replicates. Return its rows, and columns.

    Of each row that can be tested, they give the `raw` value, the median of the `replicated`
    ones, and `scores`: Φ⁻¹ of the chance that a replicate is below the raw value.
    """
    source, n_seen = cases.counts_and_replicates(quantity.fit)

    def compare(rows: np.ndarray, values: Values) -> dict[str, np.ndarray]:
        seen, replicated = np.split(values.samples, [n_seen], axis=1)
        differences = replicated - seen
        is_finite = np.isfinite(differences)
        spread = np.ptp(np.where(is_finite, differences, 0), axis=1)
        size = abs(np.where(np.isfinite(seen), seen, 0)).max(axis=1)
        # A row that equals a constant by its definition varies only by rounding.
        ok = (is_finite.mean(axis=1) > 0.5) & (spread > 1e-9 * size)
        differences, seen, replicated = (
            np.where(np.isfinite(x[ok]), x[ok], np.nan) for x in (differences, seen, replicated)
        )
        return {
            "row": rows[ok],
            "scores": _normal_scores(differences),
            "raw": np.nanmean(seen, axis=1),
            "replicated": _medians(replicated),
        }

    plan = quantity.planned(source)
    return plan.rows, plan.columns(compare)


def _medians(samples: np.ndarray) -> np.ndarray:
    """`np.nanmedian` of each row, without the masked arrays that make it slow."""
    ordered, n = np.sort(samples), (~np.isnan(samples)).sum(axis=1, keepdims=True)
    return np.take_along_axis(ordered, np.hstack([(n - 1) // 2, n // 2]), axis=1).mean(axis=1)


def _normal_scores(differences: np.ndarray) -> np.ndarray:
    """Φ⁻¹ of the chance that a sample is below 0, for each row of (row, sample).

    A few hundred samples cannot show a chance of one in a million, so the score comes from their
    moments. In the longer tail, with skewness g, it is Wilson and Hilferty's
    (6/g)·((1 + g·z/2)^⅓ − 1) + g/6. It is never beyond what the samples' own share shows.
    """
    is_known = ~np.isnan(differences)
    n = is_known.sum(axis=1)
    mean = np.where(is_known, differences, 0).sum(axis=1) / n
    centred = np.where(is_known, differences - mean[:, None], 0)
    squares = centred**2
    sd = np.sqrt(squares.sum(axis=1) / n)
    z = -mean / sd
    sign = np.where(z < 0, -1, 1)
    skew = np.maximum(sign * np.vecdot(squares, centred) / (n * sd**3), 1e-6)
    score = 6 / skew * (np.cbrt(1 + skew * abs(z) / 2) - 1) + skew / 6
    beyond = (sign[:, None] * differences >= 0).sum(axis=1) / n
    return sign * np.minimum(score, -ndtri(beyond)).clip(0)


def caution(quantity: Quantity) -> str:
    """A caution if counts drawn from the fit almost never give some row's raw value, or ""."""
    if not quantity.measure.has_raw_value:
        return ""
    rows, found = _discrepancies(quantity)
    sizes, n_tested = abs(found["scores"]), np.sum(~np.isnan(found["raw"]))
    limit = -ndtri(LEVEL / (2 * max(n_tested, 1)))  # Bonferroni's bound
    if not (n_extreme := int((sizes > limit).sum())):
        return ""
    row = int(np.nanargmax(sizes))
    raw, replicated = found["raw"][row], found["replicated"][row]
    seen = f"{observation_name(quantity.fit.data)}s"
    return (
        f"{seen.capitalize()} drawn from the fit almost never give a raw value like the real one "
        f"in {counted(n_extreme, 'row')} of this estimate: for {rows.name(row)} the {seen} give "
        f"about {_plain(raw)}, and the fit {_plain(replicated)}. So the estimate there reflects "
        f"the model and not the {seen}. {_remedy(quantity)}"
    )


def resolved_axes(quantity: Quantity) -> set[str]:
    """The axes whose levels a quantity keeps apart, compares, chooses among or reweights."""
    pooled = quantity.pooled
    keys = {*quantity.by, *quantity.compared, *(each.key for each in pooled.where)}
    axes = axes_of(quantity.data, *keys)
    if pooled.measure.standard or pooled.measure.names_its_ages:
        axes.add("age")
    return axes


def _remedy(quantity: Quantity) -> str:
    """A sentence that names terms that the model lacks, by choice on the quantity's own axes."""
    fit, data = quantity.fit, quantity.data
    varied, own = varied_axes(data), resolved_axes(quantity)
    absent = [axes for n in (1, 2) for axes in combinations(varied, n) if lacks(fit, axes)]
    options = [f"no {term_for(axes)}" for axes in absent if own >= set(axes)]
    options += [
        f"no effect of {key}, such as covariates=[{key!r}]"
        for key in dict.fromkeys((*quantity.by, *quantity.compared))
        if _lacks_column(fit, key)
    ]
    if options:
        return f"The model has {'; and '.join(options)}."
    axes = in_series([axis for axis in varied if axis in own] or ["the outcomes"])
    others = [f"an {term_for(each)}" for each in absent if len(each) > 1]
    return (
        f"Check the data, or try a freer term in {axes}"
        + "".join(f", or {option}" for option in (*others, *likelihood(fit).wider))
        + "."
    )


def _lacks_column(fit: Result, key: str) -> bool:
    """Whether a key is a column that is in no term of the model, and does not make the outcomes."""
    modelled = [*fit.model.covariates.names, *outcome_columns(fit.data), *terms.groups(fit)]
    modelled += [str(term.key) for term in terms.with_design_matrix(fit).values()]
    modelled += terms.lagged_columns(fit)
    return key not in coords_of(fit.data) and not terms.is_among(key, modelled)


def smoothed_away(quantity: Quantity, key: str, x: np.ndarray, cells: np.ndarray) -> list[str]:
    """A caution if the model lacks the column `key`, and the counts have more of a slope on it.

    `x` is the column as a number in each of the masked `cells`. For each outcome this is the score
    test for adding x to the model, with S = Σ (x − x̄)·(y − μ). If Σ (x − x̄)·μ has the posterior
    variance P, and Σ (x − x̄)·y the sampling variance V, then with no effect of x the posterior
    mean of S has a variance of about V − P. Replicates give V + P. The mean of S is also how far
    smoothing has moved the slope, so it matters only if it exceeds √P.
    """
    fit, data = quantity.fit, quantity.data
    if quantity.compared or not _lacks_column(fit, key):
        return []
    if not (cells := cells & quantity.pooled.cells & data.in_likelihood).any():
        return []
    rows = Rows.of(data, ("outcome",), cells, cells)
    sizes = data.offset if data.has_values else data.offset * data.reference
    centred = x - ratio(rows.total(x * sizes, cells), rows.total(sizes, cells))[rows.of_cell]

    def sums(source: cases.Cases) -> np.ndarray:
        adder = cases.Adder(source)
        found = adder.sums(rows.of_cell, len(rows), by_area=False, weights=centred)
        adder.pool()
        return found(slice(None))

    source, n_seen = cases.counts_and_replicates(fit)
    seen, replicated = np.split(sums(source), [n_seen], axis=1)
    score, both = (seen - replicated).mean(axis=1), (seen - replicated).var(axis=1)
    posterior = sums(cases.means(fit, recorded=True)).var(axis=1)
    limit = ndtri(_LEVEL_OF_A_COLUMN / (2 * len(rows))) ** 2 * (both - 2 * posterior)
    # Where x is the same in every cell, S is only rounding.
    varies = rows.total(abs(centred) > 1e-9, cells) > 0
    if not (varies & (score**2 > np.maximum(limit, posterior))).any():
        return []
    return [
        f"The {observation_name(fit.data)}s differ with {key} in a way that the fit does not "
        "follow. "
        f"The model has no effect of {key}, so smoothing draws its levels together, and this "
        f"interval may miss the truth. Add one, such as covariates=[{key!r}], and fit again."
    ]
