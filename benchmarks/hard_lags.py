"""Simulated studies for lagged terms and long daily series, in the regimes of `hard_terms`."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from benchmarks import hard_terms
from benchmarks.hard_terms import REGIMES, Feature, Study
from validation.answers import lags

SURFACE = mm.Lagged("temperature", lags.LONGEST)


def _rain(study: Study, strength: float) -> None:
    table = study.table
    table["rain"] = np.exp(0.4 * (study.each("area", "time") + study.each("time")))
    series = table.sort_values("time").groupby(["area", "outcome"])["rain"]
    earlier = sum(share * series.shift(n).fillna(1) for n, share in enumerate([0.1, 0.5, 0.3, 0.1]))
    study.add(strength * 0.6 * np.log(earlier.sort_index()))


def _by_month(name: str, *options: object, **keywords: object) -> Feature:
    terms = [mm.Lagged("rain", *options, **keywords)]
    return Feature(name, _rain, {"terms": terms, "interaction": "I"}, areas=12, periods=36)


MONTHLY = (
    _by_month("a surface in 12 areas", 4),
    _by_month("a straight effect in 12 areas", 4, linear=True),
    _by_month("a list of lags in 12 areas", [1, 2]),
)


@dataclass(frozen=True)
class Daily:
    """A single series of days, and its model."""

    name: str
    years: int
    model: mm.Model
    areas: int = 1


DAILY = (
    Daily("ten years of days, RW1", 10, mm.Model(terms=[mm.Seasonal(7), SURFACE])),
    Daily(
        "twenty years of days, RW2 and seasons",
        20,
        mm.Model(temporal="rw2", terms=[mm.Seasonal(7), mm.Seasonal(365), SURFACE]),
    ),
)


@dataclass(frozen=True)
class DailyCase:
    """A series in one of the `REGIMES`. Where the feature is absent, so are all changes in time."""

    number: int
    situation: Daily
    column: str
    held_out: bool

    def study(self) -> tuple[mm.Model, mm.Data]:
        """The model, and the simulated data."""
        (size, strength), rng = REGIMES[self.column], np.random.default_rng(self.number)
        days = lags.simulated_days(lags.heat_and_cold, rng, 365 * self.situation.years, size)
        season = np.exp(0.1 * np.cos(2 * np.pi * days["time"].dt.dayofyear / 365.25))
        mean = size * (days["mean"] * season / size).dropna() ** strength
        days["observed"] = pd.Series(rng.poisson(mean), mean.index)
        return self.situation.model, mm.read_data(days.drop(columns=["mean", "at_reference"]))


CASES = [
    (DailyCase if each in DAILY else hard_terms.Case)(
        500 + len(REGIMES) * row + column, each, regime, held_out=(row + column) % 3 == 2
    )
    for (row, each), (column, regime) in product(enumerate(MONTHLY + DAILY), enumerate(REGIMES))
]
