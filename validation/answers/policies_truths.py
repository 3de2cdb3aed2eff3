"""Simulated policies, epidemics and exposures, with what would have happened without them.

Like `right_values`, this shares nothing with the package. Each table has a row for each cell, with
the columns that a user would have, and:

    own       the cases that a measure starts from: the count, or its mean
    other     the same without the policy or the epidemic, or with the exposure capped
    is_asked  whether the cell is one that the measures are of

For a relative excess, the study adds the fit's `baseline`, by which that measure is defined.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from validation.answers.right_values import TrueEstimate
from validation.answers.simulation import SIGMA, SPREAD

N_AREAS, YEARS, FIRST_CHANGED = 25, range(2016, 2024), 2022
CAP = 12  # The given exposure is the real one, but at most this.
HIDDEN = ["own", "other", "is_asked"]


def _cells(rng: Generator, ahead: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells, and their η: iid areas, a random walk, and a walk for each area.

    An area's walk sums to zero over all but the last periods `ahead`.
    """
    area, time = np.indices((N_AREAS, len(YEARS))).reshape(2, -1)
    sigma = {x: SIGMA[x] * np.exp(rng.normal(0, SPREAD)) for x in ("area", "time", "area:time")}
    own = rng.normal(size=(N_AREAS, len(YEARS))).cumsum(axis=1)
    own -= own[:, : len(YEARS) - ahead].mean(axis=1, keepdims=True)
    eta = sigma["area"] * rng.normal(size=N_AREAS)[area] + sigma["area:time"] * own.ravel()
    eta += sigma["time"] * rng.normal(size=len(YEARS)).cumsum()[time]
    people = rng.permutation(np.geomspace(5e3, 1e5, N_AREAS)).round()
    cells = pd.DataFrame({"area": [f"A{n:02}" for n in area], "time": np.array(YEARS)[time]})
    return cells.assign(population=people[area]), eta


def policy(rng: Generator, prevented: float) -> pd.DataFrame:
    """In a fifth of the areas and the last two years, each case is `prevented` with some chance."""
    cells, eta = _cells(rng)
    treated = rng.choice(cells["area"].unique(), N_AREAS // 5, replace=False)
    is_asked = cells["area"].isin(treated) & (cells["time"] >= FIRST_CHANGED)
    other = rng.poisson(0.01 * cells["population"] * np.exp(eta))
    own = rng.binomial(other, 1 - prevented * is_asked)
    return cells.assign(observed=own, own=own, other=other, is_asked=is_asked)


def epidemic(rng: Generator) -> pd.DataFrame:
    """In the last two years every area has further cases, a fifth as many as its usual ones."""
    cells, eta = _cells(rng, ahead=YEARS.stop - FIRST_CHANGED)
    is_asked = cells["time"] >= FIRST_CHANGED
    other = rng.poisson(usual := 0.01 * cells["population"] * np.exp(eta))
    own = other + rng.poisson(0.2 * usual * is_asked)
    return cells.assign(observed=own, own=own, other=other, is_asked=is_asked)


def exposure(rng: Generator, is_proportion: bool) -> pd.DataFrame:
    """Each unit of x adds 0.03 to the log of a rate, or to the logit of a proportion near 0.6."""
    cells, eta = _cells(rng)
    cells["x"] = x = rng.uniform(10, 22, len(cells))
    etas = eta + 0.03 * np.array([x, np.minimum(x, CAP)])
    if is_proportion:
        trials = (cells.pop("population").to_numpy() / 50).round().astype(int)
        own, other = trials / (1 + np.exp(-etas))
        cells = cells.assign(trials=trials, observed=rng.binomial(trials, own / trials))
    else:
        own, other = 0.01 * cells["population"].to_numpy() * np.exp(etas)
        cells = cells.assign(observed=rng.poisson(own))
    return cells.assign(own=own, other=other, is_asked=True)


# Each measure, from the sums over a row's cells.
MEASURES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "excess": lambda sums: sums["own"] - sums["other"],
    "relative-excess": lambda sums: (sums["own"] - sums["other"]) / sums["baseline"],
    "attributable": lambda sums: sums["own"] - sums["other"],
    "attributable-fraction": lambda sums: 1 - sums["other"] / sums["own"],
    "cases": lambda sums: sums["other"],
    "risk": lambda sums: sums["other"] / sums.get("population", sums.get("trials")),
}


def true_estimate(cells: pd.DataFrame, measure: str, by: Sequence[str]) -> TrueEstimate:
    """The right values of a measure by some keys, which take the operations of an `Estimate`."""

    def values(chosen: pd.DataFrame, keys: list[str]) -> pd.Series:
        return MEASURES[measure](chosen.groupby(keys).sum(numeric_only=True))

    return TrueEstimate(cells[cells["is_asked"]].assign(all="all"), ["all", *by], values, neutral=0)
