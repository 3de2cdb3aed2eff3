"""The moments of a posterior by NUTS, kept in out/, to hold a Laplace fit against.

The posterior depends on the model and the data alone, so those name the file. Delete the folder
after a change to what a model means.
"""

import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import mmodels_pymc as mm
from validation import harness

KEPT = Path(__file__).parents[1] / "out" / "nuts"
MOST_MEAN, MOST_SD, MOST_SUMMARY = 0.1, 0.1, 0.25
LONG = 5000  # Draws in each of four chains.


@dataclass(frozen=True)
class Moments:
    """The means and standard deviations of a fit's risks, and of its summary's parameters."""

    risks: pd.DataFrame
    summary: pd.DataFrame
    converged: bool

    @classmethod
    def of(cls, fit: mm.Fit) -> "Moments":
        """Those of a fit."""
        summary = fit.summary().set_index("parameter")
        return cls(fit.risks()[["mean", "sd"]], summary[["mean", "sd"]], fit.diagnostics.converged)


def _path(model: mm.Model, data: mm.Data, draws: int | None) -> Path:
    subject = f"{model!r} {draws} {data.to_frame().to_csv()} {data.neighbours.adjacency.indices}"
    return KEPT / f"{hashlib.sha256(subject.encode()).hexdigest()[:20]}.pickle"


def keep(fit: mm.Fit, model: mm.Model, data: mm.Data, draws: int | None = None) -> None:
    """Keep the moments of a fit by NUTS, under the arguments that `by_nuts` would be given."""
    KEPT.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        pd.to_pickle(vars(Moments.of(fit)), _path(model, data, draws))


def by_nuts(model: mm.Model, data: mm.Data, draws: int | None = None) -> Moments:
    """Fit by NUTS on one core, unless that has been done."""
    path = _path(model, data, draws)
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            keep(harness.fit(model, data, draws=draws), model, data, draws)
    return Moments(**pd.read_pickle(path))


@dataclass(frozen=True)
class Gaps:
    """How far a fit is from the reference, in the reference's standard deviations.

    `mean` and `sd` are what 99% of the risks are within, and `summary` is the largest, of `worst`.
    """

    mean: float
    sd: float
    summary: float
    worst: str

    @classmethod
    def between(cls, ours: Moments, exact: Moments) -> "Gaps":
        """Measure them."""
        risks = ((ours.risks - exact.risks).div(exact.risks["sd"], axis=0)).abs().quantile(0.99)
        summary = ((ours.summary["mean"] - exact.summary["mean"]) / exact.summary["sd"]).abs()
        return cls(risks["mean"], risks["sd"], summary.max(), str(summary.idxmax()))

    @property
    def are_small(self) -> bool:
        """Whether all are within their limits."""
        return self.mean <= MOST_MEAN and self.sd <= MOST_SD and self.summary <= MOST_SUMMARY
