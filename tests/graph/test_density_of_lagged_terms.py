"""Lagged terms and long walks in both graphs, against the dense model. Data are simulated."""

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.inference.reparam import long_walk
from mmodels_pymc.linalg import matrices
from tests.graph.test_density_of_any_terms import HALF, INCOMPLETE, NORMAL, ONE_AREA, study
from tests.support.against_dense import Pair

CASES = {
    "surface": (
        mm.Model(interaction="none", terms=[mm.Lagged("x", 2, segments=1)]),
        INCOMPLETE | {"n_periods": 4, "empty": (2, 0), "grid": (2, 2)},
    ),
    "many-lags-one-area": (
        mm.Model(temporal="none", terms=[mm.Lagged("s", 13, segments=2, sigma=HALF)]),
        ONE_AREA | {"n_periods": 24, "n_outcomes": 1, "empty": (13, 0)},
    ),
    "linear-and-list-with-ages": (
        mm.Model(
            temporal="none",
            interaction="none",
            covariates=mm.Covariates(["z"], prior=NORMAL),
            family="negative-binomial",
            terms=[mm.Lagged("x", 4, linear=True, shared_sigma=True), mm.Lagged("z", [1, 3])],
        ),
        {"n_periods": 3, "n_ages": 2, "empty": (4, 1), "grid": (2, 2)},
    ),
}


@pytest.mark.slow_except("surface-tuned", "linear-and-list-with-ages-literal")
@pytest.mark.parametrize("literal", [True, False], ids=["literal", "tuned"])
@pytest.mark.parametrize("name", CASES)
def test_both_graphs_have_the_dense_density(name, literal):
    model, options = CASES[name]
    assert np.ptp(Pair(model, study(**options), literal).gaps()) < 2e-6


@pytest.mark.slow_except("rw2-levelled")
@pytest.mark.parametrize("case", ["rw1", "rw2", "rw2-levelled"])
def test_a_long_walk_has_it_too(case, monkeypatch):
    monkeypatch.setattr(matrices, "DENSE_LIMIT", 3)
    if case == "rw2-levelled":  # As if rounding set in at these scales already.
        monkeypatch.setattr(long_walk, "most_precision", lambda *_: np.array([5.0, 20.0]))
    data = study(n_periods=7, **ONE_AREA | INCOMPLETE)
    assert np.ptp(Pair(mm.Model(temporal=case[:3], covariates="x"), data).gaps()) < 2e-6
