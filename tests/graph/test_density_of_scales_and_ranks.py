"""A σ for each row or column of M, and ranks above J, against the dense model. Simulated data."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import mmodels_pymc as mm
from tests.graph.test_density_of_m_models import GAMMA, HALF, Comparison, scale
from validation import literal
from validation.small_maps import small_study

ROW, COLUMN = mm.Random(HALF, scales="row"), mm.Random(GAMMA, scales="column")


def share(m):
    """The chance of this order of rows, if each is chosen by the fourth power of its minor."""
    chance = 1.0
    for k in range(min(m.shape)):
        minors = np.array([np.linalg.det(m[[*range(k), row], : k + 1]) for row in range(k, len(m))])
        chance *= minors[0] ** 4 / (minors**4).sum()
    return chance


@pytest.mark.parametrize("shape", [(3, 3), (2, 3), (3, 2)])
def test_the_shares_of_the_orders_of_the_rows_sum_to_one(shape):
    m = np.random.default_rng(0).normal(size=shape)
    assert sum(share(np.array(rows)) for rows in permutations(m)) == pytest.approx(1)


class OfSpatialTerm(Comparison):
    """The density is on M itself where the graph has it, and otherwise on MᵀM."""

    def values(self, point):
        v = super().values(point)
        if "sigma_m_spatial" not in v:
            return v
        names = [f"sigma_m_{x}" for x in ("spatial", "unstructured") if f"sigma_m_{x}" in v]
        for name in names:  # A fit reports the rows' in order.
            own = v.get(f"{name}_latent", v[name])
            is_sorted = self.model.spatial.effects.scales == "row"
            np.testing.assert_allclose(v[name], np.sort(own) if is_sorted else own)
        return v | {"sigma_m": np.array([v.get(f"{name}_latent", v[name]) for name in names])}

    def ms(self, name, v):
        self.has_m, rank = "M_spatial" in v, self.model.spatial.rank or len(self.data.outcomes)
        found = super().ms(name, v)
        return [(np.pad(m, [(0, rank - len(m)), (0, 0)]), own) for m, own in found]

    def to_covariances(self, v):
        return 0.0

    def m_density(self, term, m, sigmas):
        effects = term.effects
        sigma = sigmas.pop(0) if effects.kind == "random" else effects.sd
        total = scale(effects.sigma, sigma) if effects.kind == "random" else 0
        sds = literal.entry_sds(effects, sigma, m.shape)
        if "spatial_pivoted_raw" in self.names:
            total += np.log(share(m))
        if self.has_m or len(m) == 1:
            return total + stats.norm.logpdf(m, scale=sds).sum()
        return total + stats.wishart.logpdf(m.T @ m, len(m), np.diag(sds[0] ** 2))


class LiteralOfSpatialTerm(OfSpatialTerm):
    is_literal, spread = True, 0.15


CASES = {
    "column": (mm.ICAR(effects=COLUMN), 3),
    "column-bym": (mm.BYM(effects=COLUMN), 2),
    "column-rank-1": (mm.ICAR(effects=COLUMN, rank=1), 2),
    "row": (mm.ICAR(effects=ROW), 3),
    "row-pcar": (mm.PCAR(effects=ROW), 2),
    "row-rank-2-of-3": (mm.IID(effects=ROW, rank=2), 3),
    "row-rank-3-lcar": (mm.LCAR(effects=ROW, rank=3), 2),
    "rank-5": (mm.ICAR(effects=mm.Fixed(0.5), rank=5), 2),
    "rank-4-column-shared-bym2": (mm.BYM2(effects=COLUMN, rank=4, shared_mixing=True), 2),
    "rank-2-of-one-outcome": (mm.BYM2(effects=mm.Random(HALF), rank=2), 1),
}


@pytest.mark.slow_except("row-rank-3-lcar-tuned", "rank-4-column-shared-bym2-tuned", "row-literal")
@pytest.mark.parametrize("cls", [LiteralOfSpatialTerm, OfSpatialTerm], ids=["literal", "tuned"])
@pytest.mark.parametrize("name", CASES)
def test_both_graphs_have_the_dense_density(name, cls):
    term, n_outcomes = CASES[name]
    data = small_study(n_periods=1, n_outcomes=n_outcomes, grid=(2, 3))
    assert np.ptp(cls(mm.Model(term), data).gaps()) < 2e-6
