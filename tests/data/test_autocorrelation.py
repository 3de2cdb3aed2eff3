"""Moran's I and Geary's C against esda's, on simulated maps."""

import esda
import numpy as np
import pytest
from libpysal.weights import W

from mmodels_pymc.data.autocorrelation import statistics
from mmodels_pymc.data.neighbours import Neighbours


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
