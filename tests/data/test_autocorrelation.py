"""Moran's I and Geary's C against esda's, on simulated maps."""

from itertools import permutations

import esda
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import W

from mmodels_pymc.data.autocorrelation import by_permutation, statistics
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError
from validation.small_maps import small_study


@pytest.mark.parametrize(("size", "share"), [(6, 0.5), (40, 0.04), (300, 0.02)])
def test_the_statistics_are_those_of_esda(size, share):
    rng = np.random.default_rng(size)
    links = np.triu(rng.random((size, size)) < share, 1)
    links |= links.T
    values = rng.gamma(2, size=size)
    weights = W({k: np.flatnonzero(x).tolist() for k, x in enumerate(links)}, silence_warnings=True)
    i, c = (x(values, weights, "r", permutations=0) for x in (esda.Moran, esda.Geary))
    ours = statistics(values, Neighbours.from_links(size, np.argwhere(links)))
    found = [ours[name] for name in ("moran_i", "moran_z", "geary_c", "geary_z")]
    np.testing.assert_allclose(found, [i.I, i.z_rand, c.C, c.z_rand], rtol=1e-9)


def test_the_permutation_tests_count_what_all_the_permutations_give():
    """Six areas have 720 orders, and equal values make ties."""
    links = {0: [1], 1: [0, 2, 3], 2: [1, 3], 3: [1, 2, 4], 4: [3, 5], 5: [4]}
    graph = Neighbours.from_links(6, [(a, b) for a in links for b in links[a]])
    values, weights = np.array([0, 0, 1, 0, 1, 3.0]), W(links)
    exact = []
    for sign, statistic in ((1, "I"), (-1, "C")):
        cls = esda.Moran if statistic == "I" else esda.Geary
        orders = [values, *map(np.array, set(permutations(values)))]
        own, *each = (
            sign * getattr(cls(x, weights, "r", permutations=0), statistic) for x in orders
        )
        exact.append(np.mean(np.array(each) >= own - 1e-12))
    found = by_permutation(values, graph, 200_000, seed=1)
    np.testing.assert_allclose([*found.values()], exact, atol=0.003)


def test_a_table_gains_the_p_values_that_esda_simulates():
    data = small_study(n_periods=2, grid=(5, 6))
    data.lower[7, 0, 0] = data.upper[7, 0, 0] = np.nan
    table = data.autocorrelation(permutations=9999, seed=1)
    pd.testing.assert_frame_equal(table.iloc[:, :-2], data.autocorrelation())
    pd.testing.assert_frame_equal(table, data.autocorrelation(permutations=9999, seed=1))
    kept = np.arange(30) != 7
    links = data.neighbours.adjacency.toarray()[np.ix_(kept, kept)]
    weights = W({k: np.flatnonzero(x).tolist() for k, x in enumerate(links)})
    np.random.seed(0)
    test = esda.Moran((data.observed / data.expected)[kept, 0, 0], weights, permutations=9999)
    assert abs(table["moran_p_permutation"][0] - np.mean(test.sim >= test.I)) < 0.02
    with pytest.raises(InputError, match="permutations"):
        data.autocorrelation(permutations=True)
