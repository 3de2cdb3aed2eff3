"""Simulated studies for the further priors on M and for restricted coefficients.

They have the regimes of `hard_terms`. Where the feature is absent, the outcomes' patterns are of
one size and one range, and the covariate has nothing to do with them.
"""

from itertools import product

import numpy as np

import mmodels_pymc as mm
from benchmarks.hard_terms import REGIMES, Case, Feature, Study


def _unequal(study: Study, strength: float) -> None:
    study.add(strength * 1.2 * study.each("area") * (study.codes("outcome") == 0))


def _one_strong_pattern(study: Study, strength: float) -> None:
    study.add(strength * (1.2 * study.each("area") + 0.4 * study.each("time")))


def _rough(study: Study, strength: float) -> None:
    study.add(strength * 0.3 * study.each("area") * np.where(study.codes("outcome"), 1, -1))


def _confounded(study: Study, strength: float) -> None:
    table = study.table
    pattern = np.log(table["mean"] / table["expected"]).groupby(table["area"]).transform("mean")
    table["w"] = 0.3 * table["w"] + strength * pattern / pattern.std()


FEATURES = (
    Feature("a σ for each column", _unequal, {"effects": mm.Random(scales="column")}, outcomes=3),
    Feature(
        "a σ for each row", _one_strong_pattern, {"effects": mm.Random(scales="row")}, outcomes=3
    ),
    Feature("LCAR of rank 3 for two outcomes", _rough, {"spatial": mm.LCAR(rank=3)}, periods=1),
    Feature(
        "restricted coefficients",
        _confounded,
        {"covariates": mm.Covariates(["w", "x"], restricted=True)},
    ),
)
CASES = [
    Case(800 + len(REGIMES) * row + column, feature, regime, held_out=(row + column) % 3 == 2)
    for (row, feature), (column, regime) in product(enumerate(FEATURES), enumerate(REGIMES))
]
