"""Simulated studies of values, with large errors, with small ones, or with the feature absent.

With known variances, what is absent is all but the errors. With a residual σ, it is the residual.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from scipy.special import expit

import mmodels_pymc as mm
from benchmarks import hard_cases

ERRORS = {"noisy": 0.8, "precise": 0.03, "absent": 0.2}  # The areas' effects have an sd of 0.4.
# Each link's inverse, and its slope as a function of the value.
LINKS = {
    "identity": (lambda z: 30_000 + 5000 * z, lambda y: 5000),
    "log": (np.exp, lambda y: y),
    "logit": (lambda z: expit(z - 1), lambda y: y * (1 - y)),
}


@dataclass(frozen=True, eq=False)
class Values:
    """What the data are like, and the options of the model that is fitted."""

    name: str
    known: bool
    areas: int
    periods: int = 1
    outcomes: int = 1
    link: str = "identity"
    missing: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)


SITUATIONS = (
    Values("known variances; BYM2", True, 100, missing=0.1, options={"spatial": "bym2"}),
    Values("known variances; logit; space and time", True, 40, 6, 2, "logit", 0.05),
    Values("known variances; log; a large map", True, 900, link="log"),
    Values("a residual; one map", False, 100, missing=0.05),
    Values(
        "a residual; LCAR; a covariate",
        False,
        60,
        1,
        2,
        options={"spatial": "lcar", "covariates": "x"},
    ),
    Values("a residual; space and time", False, 40, 6, 2),
    Values("a residual; log; a large map", False, 900, link="log"),
)


@dataclass(frozen=True)
class Case:
    """A situation with one of the `ERRORS`, which is its `column`."""

    number: int
    situation: Values
    column: str
    held_out: bool

    def study(self) -> tuple[mm.Model, mm.Data]:
        """The model, and the simulated data."""
        own, rng = self.situation, np.random.default_rng(self.number)
        in_time = {"periods": own.periods, "trend": 0.1, "interaction": 0.1}
        table, pairs = hard_cases.means(
            hard_cases.Situation("", own.areas, own.outcomes, 1, **in_time), rng
        )
        eta, n = np.log(table.pop("mean") / table.pop("expected")), len(table)
        sd = ERRORS[self.column] * (rng.lognormal(0, 0.5, n) if own.known else 1)
        if self.column == "absent":
            eta, sd = (0 * eta, sd) if own.known else (eta, 0)
        table["x"] = rng.normal(size=n)
        eta += 0.2 * table["x"] * ("covariates" in own.options)
        inverse, slope = LINKS[own.link]
        table["y"] = inverse(eta + sd * rng.normal(size=n)).mask(rng.uniform(size=n) < own.missing)
        table["se"] = sd * slope(table["y"])
        data = mm.read_data(table, pairs, value="y", standard_error="se" if own.known else None)
        return mm.Model(family=mm.Gaussian(link=own.link), **own.options), data


CASES = [
    Case(700 + len(ERRORS) * row + column, each, errors, held_out=(row + column) % 3 == 2)
    for (row, each), (column, errors) in product(enumerate(SITUATIONS), enumerate(ERRORS))
]
