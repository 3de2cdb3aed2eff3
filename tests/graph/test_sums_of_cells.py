"""An observation may be the sum of several cells. The counts are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import mmodels_pymc as mm
from mmodels_pymc.data.observations import Observations
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.model.design import Design
from validation.small_maps import small_study


def merged(data):
    """The first three areas are known only as their sum, and the first such sum is censored."""
    each, size = Observations.of(data), data.lower[0].size
    rows = np.r_[np.tile(np.arange(size), 3), np.arange(size, data.lower.size - 2 * size)]
    adding = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
    counts, matrix = adding @ each.lower, (adding @ each.matrix).sorted_indices()
    return replace(
        each, lower=counts, upper=counts + 4 * (np.arange(len(counts)) == 0), matrix=matrix
    )


def test_the_mean_of_a_sum_is_the_sum_of_the_means():
    data = small_study()
    sums, eta = merged(data), np.random.default_rng(0).normal(0, 0.3, data.shape)
    design = Design(mm.Model().resolve(data), data, observations=sums)
    found = Observed(design).log_density(sums.lower, design.arrange(eta))
    means = data.expected * np.exp(eta)
    poisson = stats.poisson(np.r_[means[:3].sum(axis=0).ravel(), means[3:].ravel()])
    expected = np.log(poisson.cdf(sums.upper) - poisson.cdf(sums.lower - 1))
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert design.used.all() and design.lower.sum() == pytest.approx(data.lower.sum())


def test_a_family_that_does_not_add_up_refuses_sums():
    data = small_study()
    with pytest.raises(mm.InputError, match="sum of negative-binomial counts"):
        Design(mm.Model(family="negative-binomial").resolve(data), data, observations=merged(data))
