"""Each simulation, with the model that is fitted to it."""

import hashlib
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.answers import simulation as sim
from validation.answers import structures

SAMPLING = {"chains": 2, "draws": 1000, "cores": 1, "progress": False}


@dataclass(frozen=True)
class Truth:
    """A simulation and its model.

    Where the model lacks one of the truth's terms, `cause` has the words by which a caution
    names that term.
    """

    name: str
    simulate: Callable[[np.random.Generator], pd.DataFrame]
    model: mm.Model
    reading: dict[str, object] = field(default_factory=dict)
    cause: str | None = None
    method: str = "nuts"

    def cells(self, number: int) -> pd.DataFrame:
        """The true cells of one data set."""
        return self.simulate(np.random.default_rng([zlib.crc32(self.name.encode()), number]))

    def fit(self, cells: pd.DataFrame, seed: int, cache: Path | None = None) -> mm.Fit:
        """Fit what a user would have of the cells, or load that fit from the folder `cache`."""
        table = cells.drop(columns=list(sim.HIDDEN), errors="ignore")
        source = repr((table.to_csv(), self.model, self.reading, self.method, SAMPLING, seed))
        path = cache and cache / f"{hashlib.sha256(source.encode()).hexdigest()[:20]}.nc"
        if path and path.exists():
            return mm.load(path)
        data = mm.read_data(table, sim.neighbours(table["area"].nunique()), **self.reading)
        settings = SAMPLING if self.method == "nuts" else {"draws": 2000, "progress": False}
        with warnings.catch_warnings(action="ignore", category=mm.ConvergenceWarning):
            fit = self.model.fit(data, seed, method=self.method, **settings)
        if path:
            fit.save(path)
        return fit


def _sigma(term: str) -> mm.Prior:
    return mm.Prior("LogNormal", mu=float(np.log(sim.SIGMA[term])), sigma=sim.SPREAD)


def _logit(mean: float, sd: float) -> mm.Prior:
    return mm.Prior("Normal", mu=mean, sigma=sd)


def _model(**changes: object) -> mm.Model:
    """The default terms, with the priors that the simulations draw from."""
    terms = {
        "spatial": mm.ICAR(sigma=_sigma("area")),
        "temporal": mm.RW1(sigma=_sigma("time")),
        "interaction": mm.Interaction("II", _sigma("area:time")),
    }
    return mm.Model(**{**terms, "family": "poisson", **changes})


AGES, RATES = {"age": "age"}, {"rates": True}
STRATA = {"strata": ["stratum"], "reference_rates": sim.REFERENCE_RATES, **RATES}
BY_AGE = mm.Interaction("II", _sigma("age:time"), between=("age", "time"))
# Two like curves put their correlation near 1, where the default prior makes NUTS diverge.
AGE_CURVES = mm.RW1(over="age", effects=mm.Wishart(10))
LOST = mm.UnderReported(covariates=["access"], intercept=_logit(*sim.REPORTING))
ZEROS = mm.ZeroInflated(intercept=_logit(*sim.ZEROS))
DISPERSED = mm.NegativeBinomial(sigma=_sigma("cell"))
SEASON = mm.Seasonal(4, sigma=_sigma("season"))
ONE_PERIOD = _model(temporal="none", interaction="none")
ONE_SLOPE = partial(sim.slopes, of_a=0.1, of_b=0.1)
TWO_SLOPES = partial(sim.slopes, of_a=0.35, of_b=-0.15)
AGE_BY_TIME, AREA_BY_TIME, AREA_BY_AGE = "age × time", "area × time", "area × age"
COHORTS = _model(age="rw2", terms=[mm.Cohort(sigma=_sigma("cohort"))])
THREE_AXES = mm.Interaction("IV", _sigma("area:time:age"), between=("area", "time", "age"))
SHARED_COMPONENT = replace(
    ONE_PERIOD,
    spatial=mm.IID(effects="independent", sigma=_sigma("cell")),
    terms=[mm.ICAR(rank=1, effects=mm.Fixed(structures.LOADING_SD), name="shared")],
)
BY_OUTCOME = "by_outcome=True"

TRUTHS = [
    Truth("Ageing, with opposite trends", sim.ageing, _model(terms=[BY_AGE]), AGES),
    Truth("Groups of different ages", sim.groups, _model(covariates=["x"], age=AGE_CURVES), AGES),
    Truth("Such groups, as strata", sim.stratified_groups, _model(), STRATA),
    Truth("Thousandfold sizes, and a forecast", sim.unequal_sizes, _model(), RATES),
    Truth("Proportions near 1", sim.proportions, _model(family="binomial"), {"trials": "trials"}),
    Truth("Lost cases", sim.lost_cases, _model(family=LOST), RATES),
    Truth("Structural zeros", sim.structural_zeros, _model(family=ZEROS)),
    Truth("Overdispersion", sim.overdispersed, _model(interaction="none", family=DISPERSED)),
    Truth("Seasons", sim.seasons, _model(terms=[SEASON]), RATES),
    Truth("Suppressed counts and empty areas", sim.suppressed, _model(), AGES),
    Truth("Areas of 1,000 people", sim.villages, _model(age="rw2"), AGES),
    Truth("One slope for two outcomes", ONE_SLOPE, replace(ONE_PERIOD, covariates=["x"])),
    Truth("Two slopes, as smooths", TWO_SLOPES, replace(ONE_PERIOD, terms=[mm.Smooth("x")])),
    Truth("Thousandfold sizes, by Laplace", sim.unequal_sizes, _model(), RATES, method="laplace"),
    Truth("No age × time term", sim.young_rise, mm.Model(family="poisson"), AGES, AGE_BY_TIME),
    Truth("No area × time term", sim.cities_fall, _model(interaction="none"), RATES, AREA_BY_TIME),
    Truth("No area × age term", sim.maps_by_age, _model(), AGES, AREA_BY_AGE),
    Truth(
        "No slope for each outcome",
        partial(TWO_SLOPES, is_smooth=False),
        mm.Model(family="poisson", covariates=["x"]),
        cause=BY_OUTCOME,
    ),
    Truth("Cohorts", structures.cohorts, COHORTS, AGES),
    Truth("Three axes", structures.three_axes, _model(terms=[THREE_AXES]), AGES),
    Truth("A shared component", structures.shared_component, SHARED_COMPONENT),
]
