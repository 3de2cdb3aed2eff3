"""Several fits in one table."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from mmodels_pymc.errors import InputError
from mmodels_pymc.results.result import Result


def compare(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Rank fits to the same counts by their log score, best first.

    Parameters
    ----------
    fits : dict of Fit
        By the names that the table should have as its index.

    Returns
    -------
    DataFrame
        The criteria, `delta_ls` from the best with its standard error `delta_ls_se`, and
        `converged`.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Result) for f in fits.values())
    ):
        raise InputError('compare takes a dict of fits, such as {"II": fit, "IV": other}.')
    pointwise = {name: _pointwise(fit) for name, fit in fits.items()}
    best = min(fits, key=lambda name: fits[name].criteria.ls)
    rows = {}
    for name, fit in fits.items():
        if not np.array_equal(*(pointwise[key][["lower", "upper"]] for key in (name, best))):
            raise InputError(
                f"The fits {name!r} and {best!r} are not to the same counts, so their criteria "
                "cannot be compared."
            )
        rows[name] = {
            **asdict(fit.criteria),
            **difference(*(pointwise[key]["elpd"].to_numpy() for key in (name, best))),
            "converged": fit.diagnostics.converged,
        }
    return pd.DataFrame(
        rows.values(), pd.Index(list(rows), name="model", tupleize_cols=False)
    ).sort_values("ls", kind="stable")


def difference(scores: np.ndarray, best: np.ndarray) -> dict[str, float]:
    """How far a log score is above the best, with its standard error, from each count's elpd."""
    differences = best - scores
    return {
        "delta_ls": differences.sum(),
        "delta_ls_se": np.sqrt(len(differences) * differences.var()),
    }


def _pointwise(fit: Result) -> pd.DataFrame:
    """Each count with its score, in the same order whether years are periods or outcomes."""
    data, scores = fit.data, fit.tree["leave_one_out"]
    cells = scores["cell"].to_numpy()
    area, time, outcome = np.unravel_index(cells, data.shape)
    order = np.lexsort((np.array(data.outcomes)[outcome], time, area))
    columns = {
        "lower": data.lower.ravel()[cells],
        "upper": data.upper.ravel()[cells],
        "elpd": scores["elpd"].to_numpy(),
    }
    return pd.DataFrame(columns).iloc[order]
