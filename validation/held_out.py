"""Predict Uttar Pradesh counts that the fit has not seen."""

from dataclasses import replace

import numpy as np
from scipy import stats

import mmodels_pymc as mm
from validation.harness import Row, fit, in_parallel
from validation.uttar_pradesh import data

MODEL = mm.Model("icar", "rw1", "II", "fixed")


def without(hidden: np.ndarray) -> mm.Data:
    """The data with some counts missing."""
    counts = np.where(hidden, np.nan, data().observed)
    return replace(data(), lower=counts, upper=counts)


def _coverage(name: str, hidden: np.ndarray, least: float, most: float) -> Row:
    row, result = Row(name), fit(MODEL, without(hidden))
    predicted, truth = result.predictions()[hidden.ravel()], data().observed[hidden]
    covered = 100 * np.mean((predicted["lower"] <= truth) & (truth <= predicted["upper"]))
    row.cells["Counts"] = str(hidden.sum())
    row.require("Inside the 95% interval", f"{covered:.1f}%", least <= covered <= most)
    row.diagnose(result)
    return row


def coverage() -> dict[str, list[Row]]:
    """Hide a random tenth of the counts, and then the last year."""
    size, shape = data().lower.size, data().shape
    tenth = (np.random.default_rng(1).permutation(size) < size // 10).reshape(shape)
    last = np.broadcast_to((np.array(data().periods) == 2014)[:, None], shape)
    return {
        "coverage": in_parallel(
            _coverage, [("A random tenth", tenth, 90, 99), ("2014, forecast", last, 0, 100)]
        )
    }


def _refit(cell: int) -> tuple[float, float]:
    """log p(count | all others) from a fit without the count, and its Monte Carlo error."""
    place = np.unravel_index(cell, data().shape)
    result = fit(MODEL, without(np.arange(data().lower.size).reshape(data().shape) == cell))
    mean = data().expected[place] * np.exp(
        result.tree["posterior"]["log_risk"].to_numpy()[:, :, *place].astype(float)
    )
    chance = stats.poisson.pmf(data().observed[place], mean)
    return np.log(chance.mean()), chance.std() / chance.mean() / np.sqrt(chance.size)


def leave_one_out() -> dict[str, list[Row]]:
    """Compare the integrated score with true refits, for the 18 worst counts and 18 at random."""
    scores = fit(MODEL, data()).tree["leave_one_out"]["elpd"].to_numpy()
    ranked = np.argsort(scores)
    groups = {
        "The 18 most outlying": ranked[:18],
        "18 at random": np.random.default_rng(1).choice(ranked[18:], 18, replace=False),
    }
    rows = []
    for name, cells in groups.items():
        exact, error = np.transpose(in_parallel(_refit, zip(cells)))
        rows.append(
            row := Row(
                name, {"Integrated": f"{-scores[cells].sum():.2f}", "Refits": f"{-exact.sum():.2f}"}
            )
        )
        gaps = abs(scores[cells] - exact)
        # The integrated score has Monte Carlo error too, which 0.1 allows for.
        row.require(
            "Largest gap (refit's error)",
            f"{gaps.max():.2f} ({error[gaps.argmax()]:.2f})",
            bool((gaps <= 0.1 + 4 * error).all()),
        )
    return {"leave-one-out": rows}
