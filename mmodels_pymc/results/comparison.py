"""Several fits in one table."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.data.parts import merged
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.surprises import left_out


@documented
def compare(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Rank fits to the same counts by their log score, best first.

    The log score says how badly each count is predicted from all the others, so lower is better. A
    difference of less than twice its standard error may be chance. Counts are paired by their
    labels. A fit whose score is unreliable, or a pseudo-likelihood, has no difference and comes
    last.

    Parameters
    ----------
    fits : dict of Fit
        By the names that the table should have as its index.

    Returns
    -------
    DataFrame
        The criteria, with the log score as `ls`; `delta_ls` from the best, with its standard error
        `delta_ls_se`; `converged`; any `caution` about the score; and the `method`.

    References
    ----------
    {VEHTARI_2017}

    Examples
    --------
    {two_fits}
    >>> mm.compare(fits).index.tolist()
    ['II', 'none']
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Result) for f in fits.values())
    ):
        raise InputError('compare takes a dict of fits, such as {"II": fit, "IV": other}.')
    grids = {name: _SortedCounts.of(fit) for name, fit in fits.items()}
    first = next(iter(grids))
    for name, grid in grids.items():
        if not grid.matches(grids[first]):
            raise InputError(
                f"The fits {name!r} and {first!r} are not to the same "
                f"{observation_name(fits[name].data)}s, so their criteria cannot be compared."
            )
    criteria = {name: asdict(fit.criteria) for name, fit in fits.items()}
    scores = {name: grid.scores for name, grid in grids.items()}
    found = differences(criteria, scores, observation_name(fits[first].data))
    table = pd.DataFrame(
        [
            {**criteria[name], **row, "converged": fits[name].diagnostics.converged}
            for name, row in found.items()
        ],
        pd.Index(list(found), name="model", tupleize_cols=False),
    )
    methods = [fits[name].diagnostics.method for name in found]
    return table.assign(caution=table.pop("caution"), method=methods)


def differences(
    criteria: Mapping[str, Mapping[str, float]],
    scores: Mapping[str, np.ndarray],
    noun: str = "count",
) -> dict[str, dict[str, float | str]]:
    """Each fit's log score less the best one's, as `delta_ls`, `delta_ls_se` and `caution`.

    `scores` has each count's elpd, in one order for all the fits, and may lack a fit. The standard
    error is √(n·Var d) for the n pointwise differences d. The best fit comes first.
    """
    doubts = {name: _doubt(own, scores.get(name), noun) for name, own in criteria.items()}
    order = sorted(criteria, key=lambda name: (doubts[name][1], criteria[name]["ls"]))
    rows: dict[str, dict[str, float | str]] = {}
    for name in order:
        caution, is_withheld = doubts[name]
        gaps = np.array([np.nan]) if is_withheld else scores[order[0]] - scores[name]
        error = np.sqrt(len(gaps) * gaps.var())
        rows[name] = {"delta_ls": gaps.sum(), "delta_ls_se": error, "caution": caution}
    return rows


def _doubt(criteria: Mapping[str, float], scores: np.ndarray | None, noun: str) -> tuple[str, bool]:
    """Return any caution about a fit's log score, and whether to withhold its difference."""
    if scores is None:
        return f"The scores of its {noun}s cannot be read.", True
    if criteria["pseudo_likelihood"]:
        return "The log score is optimistic: the spatial lag makes it a pseudo-likelihood.", True
    caution = unreliable_score(int(criteria["bad_k"]), len(scores), noun)
    # Plain PSIS that fails is far too optimistic. An integrated score drifts much less.
    is_mild = criteria["integrated"] and criteria["bad_k"] <= 0.15 * len(scores)
    return caution, bool(caution) and not is_mild


def unreliable_score(bad_k: int, n_counts: int, name: str = "count") -> str:
    """A caution if more than 5% of the counts, and more than two, have a bad Pareto k, or ""."""
    if bad_k <= max(0.05 * n_counts, 2):
        return ""
    share = f"{bad_k:,} of {counted(n_counts, name)}"
    return f"The log score is unreliable for {share} (Pareto k above 0.7)."


@dataclass(frozen=True)
class _SortedCounts:
    """A fit's counts and their scores, by area and by period, age and outcome together.

    Rows and columns without a count are left out, and the rest are sorted by label. So the grid
    is the same whatever the order and the padding, and whether years are periods or outcomes.
    """

    labels: tuple[list[str], list[str]]
    bounds: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, fit: Result) -> "_SortedCounts":
        """Arrange a fit's counts and their leave-one-out scores in the common order."""
        data, elpd = merged(fit.data), left_out(fit, "elpd")
        used = data.in_likelihood
        others = np.nonzero(used.any(axis=0))
        axes = zip(list(coords_of(data).values())[1:], others, strict=True)
        varying = [[labels[n] for n in places] for labels, places in axes if np.ptp(places)]
        keys = list(zip(*varying, strict=True)) or [()]
        columns = sorted(range(len(keys)), key=lambda n: [_natural(label) for label in keys[n]])
        rows = sorted(np.unique(used.nonzero()[0]), key=lambda n: data.areas[n])
        cells = np.array(rows)[:, None], *(places[columns] for places in others)
        return cls(
            ([data.areas[n] for n in rows], ["\0".join(map(str, keys[n])) for n in columns]),
            np.where(used[cells], [data.lower[cells], data.upper[cells]], np.nan),
            elpd[cells][used[cells]],
        )

    def matches(self, other: "_SortedCounts") -> bool:
        """Whether the counts are the same. A label may be renamed, but may not move."""
        if not np.array_equal(self.bounds, other.bounds, equal_nan=True):
            return False
        for ours, theirs in zip(self.labels, other.labels, strict=True):
            shared = set(ours) & set(theirs)
            if any(a != b and {a, b} & shared for a, b in zip(ours, theirs, strict=True)):
                return False
        return True


def _natural(label: object) -> tuple[int, str]:
    """A key that sorts whole numbers by value, whether or not they are held as text."""
    text = str(label)
    return len(text) if text.isdigit() else 0, text
