"""Counts that are sums of cells, in both graphs, against the dense model. Data are simulated."""

import numpy as np
import pytest

import mmodels_pymc as mm
from tests.graph.test_density_of_any_terms import INCOMPLETE, study
from tests.support.against_dense import Pair
from validation.dense_sums import with_sums

CASES = {
    "areas": (mm.Model(covariates="x"), INCOMPLETE | {"n_periods": 3}),
    "areas-and-ages": (mm.Model(interaction="none"), {"n_periods": 3, "n_ages": 3}),
}


@pytest.mark.slow_except("areas-tuned", "areas-and-ages-literal")
@pytest.mark.parametrize("literal", [True, False], ids=["literal", "tuned"])
@pytest.mark.parametrize("name", CASES)
def test_both_graphs_have_the_dense_density(name, literal):
    model, options = CASES[name]
    assert np.ptp(Pair(model, with_sums(study(**options)), literal).gaps()) < 2e-6
