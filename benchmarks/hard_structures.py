"""Simulated studies for cohorts, interactions of three axes, and shared components.

They have the regimes of `hard_terms`: rare counts, very common counts, or the feature absent.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from benchmarks import hard_cases
from benchmarks.hard_terms import REGIMES, Case, Feature, Study

ALL_AXES = "area", "time", "age"
SHARED_COMPONENT = {
    "spatial": mm.BYM2(effects="independent"),
    "terms": [mm.ICAR(rank=1, name="shared")],
}


def _with_ages(study: Study, starts: range) -> pd.DataFrame:
    """Repeat each row for some age groups, whose rates rise by 4% with each year of age."""
    labels = [f"{start}-{start + starts.step - 1}" for start in starts]
    table = study.table = study.table.merge(pd.DataFrame({"age": labels, "from": starts}), "cross")
    table["population"], study.options["age"] = 1000 * table.pop("expected"), "age"
    study.add(0.04 * (table["from"] - table["from"].mean()))
    return table


def _cohorts(study: Study, strength: float, years_apart: int) -> None:
    table = _with_ages(study, range(30, 80, 5))
    table["time"] = 1980 + years_apart * table["time"]
    born = table["time"] - table.pop("from")
    peak = born.mean() + 5 * study.each("outcome")
    study.add(strength * 0.5 * np.exp(-(((born - peak) / 12) ** 2)))


def _three_axes(study: Study, strength: float) -> None:
    table = _with_ages(study, range(20, 80, 15))
    tilt = (table["time"] - table["time"].mean()) * (table.pop("from") - 42.5) / 50
    lasting, passing = tilt * study.each("area", "outcome"), study.each(*ALL_AXES, "outcome")
    study.add(strength * (0.2 * lasting + 0.07 * passing))


def _shared_map(study: Study, strength: float) -> None:
    """Replace the map by a smooth one that all outcomes share, and a rougher one for each."""
    table = study.table
    areas, outcomes = table["area"].nunique(), table["outcome"].nunique()
    smooth = (1, *[0.6] * outcomes)
    truth = hard_cases.Situation("", areas, 1 + outcomes, 1, smooth, spatial=1, correlation=0)
    maps, study.pairs = hard_cases.means(truth, study.rng)
    fields = np.log(maps["mean"] / maps["expected"]).to_numpy().reshape(areas, -1)
    shared = strength * fields[:, :1] * np.linspace(0.25, 0.45, outcomes)
    table["mean"] = table["expected"] * np.exp(shared + 0.2 * fields[:, 1:]).ravel()


FEATURES = (
    Feature(
        "cohorts, in single years",
        partial(_cohorts, years_apart=1),
        {"terms": [mm.Cohort()], "interaction": "none"},
        areas=12,
        periods=20,
    ),
    Feature(
        "RW1 cohorts, in periods of five years",
        partial(_cohorts, years_apart=5),
        {"terms": [mm.Cohort("rw1")], "age": "rw2"},
        areas=12,
        outcomes=1,
    ),
    Feature(
        "three axes, Type I",
        _three_axes,
        {"terms": [mm.Interaction("I", between=ALL_AXES)]},
        areas=20,
        outcomes=1,
    ),
    Feature(
        "three axes, Type IV",
        _three_axes,
        {"terms": [mm.Interaction("IV", between=ALL_AXES)]},
        areas=20,
    ),
    Feature("a shared component, 60 areas", _shared_map, SHARED_COMPONENT, periods=1),
    Feature(
        "a shared component, 300 areas",
        _shared_map,
        SHARED_COMPONENT,
        areas=300,
        periods=1,
        outcomes=3,
    ),
)
CASES = [
    Case(400 + len(REGIMES) * row + column, feature, regime, held_out=(row + column) % 3 == 2)
    for (row, feature), (column, regime) in product(enumerate(FEATURES), enumerate(REGIMES))
]
