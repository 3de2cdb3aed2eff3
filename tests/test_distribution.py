"""The counts' distribution, as plain PyMC uses it."""

import gc
import weakref

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.graph.distribution import Count
from validation.small_maps import small_study

MEANS, TAU = np.array([0.5, 7.5]), np.array([3.0, 2.0])


@pytest.mark.parametrize(
    ("parameters", "reference"),
    [([MEANS], stats.poisson(MEANS)), ([MEANS, TAU], stats.nbinom(TAU, TAU / (TAU + MEANS)))],
)
def test_counts_follow_scipy(parameters, reference):
    count, n = Count.dist(*np.log(parameters)), 20_000
    np.testing.assert_allclose(pm.logp(count, [0, 11]).eval(), reference.logpmf([0, 11]))
    assert support_point(count).eval().tolist() == [0, 7]
    draws = pm.draw(change_dist_size(count, n, expand=True), random_seed=1)
    for value in (0, 2, 8):
        share = reference.cdf(value)
        error = np.sqrt(share * (1 - share) / n)
        assert (abs((draws <= value).mean(axis=0) - share) <= 4 * error).all()


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_a_graph_is_freed_with_its_model(family):
    graph = mm.Model(family=family).build(small_study())
    variables = [weakref.ref(variable) for variable in graph.free_RVs]
    del graph
    gc.collect()
    assert variables
    assert not any(variable() for variable in variables)
