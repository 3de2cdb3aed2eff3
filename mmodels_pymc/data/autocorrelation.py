"""Moran's I and Geary's C with row-standardised weights, and their tests under randomisation.

The moments are those of Cliff and Ord (1981). The tests hold them to esda's, which takes longer to
import than a small model takes to build.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.neighbours import Neighbours

NAMES = ("moran_i", "moran_z", "moran_p", "geary_c", "geary_z", "geary_p")
PERMUTED = ("moran_p_permutation", "geary_p_permutation")
_AT_ONCE = 1_000_000  # values in a batch of permuted maps


def _weights(graph: Neighbours) -> sparse.coo_array:
    """The matrix of neighbours, with each row that has any scaled to sum to 1."""
    sums = np.where(graph.degree > 0, graph.row_sums, 1)
    return sparse.coo_array(sparse.diags_array(1 / sums) @ graph.adjacency)


def statistics(values: np.ndarray, graph: Neighbours) -> dict[str, float]:
    """Moran's I and Geary's C of a whole map, with z-scores and p-values for positive correlation.

    With z the centred values, I = n Σ wᵢⱼzᵢzⱼ / (S₀ Σ zᵢ²) and
    C = (n − 1) Σ wᵢⱼ(zᵢ − zⱼ)² / (2 S₀ Σ zᵢ²), where S₀ = Σ wᵢⱼ.
    """
    n, z, w = np.float64(graph.size), values - values.mean(), _weights(graph)
    s0, s1, s2 = w.sum(), ((w + w.T) ** 2).sum() / 2, ((w.sum(axis=0) + w.sum(axis=1)) ** 2).sum()
    with np.errstate(all="ignore"):  # On a complete graph neither statistic varies.
        kurtosis = n * (z**4).sum() / (z @ z) ** 2
        i = n / s0 * (z @ (w @ z)) / (z @ z)
        c = (n - 1) / (2 * s0) * (w.data @ (z[w.row] - z[w.col]) ** 2) / (z @ z)
        i_squared = (
            n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
            - kurtosis * (n * (n - 1) * s1 - 2 * n * s2 + 6 * s0**2)
        ) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
        c_variance = (
            (n - 1) * s1 * (n**2 - 3 * n + 3 - (n - 1) * kurtosis)
            - (n - 1) * s2 * (n**2 + 3 * n - 6 - (n**2 - n + 2) * kurtosis) / 4
            + s0**2 * (n**2 - 3 - (n - 1) ** 2 * kurtosis)
        ) / (n * (n - 2) * (n - 3) * s0**2)
        i_mean = -1 / (n - 1)
        i_z, c_z = (i - i_mean) / np.sqrt(i_squared - i_mean**2), (c - 1) / np.sqrt(c_variance)
    return dict(zip(NAMES, map(float, (i, i_z, ndtr(-i_z), c, c_z, ndtr(c_z))), strict=True))


def by_permutation(
    values: np.ndarray, graph: Neighbours, permutations: int, seed: int | None
) -> dict[str, float]:
    """The permutation p-values (1 + r)/(1 + permutations) of Moran's I and Geary's C.

    r counts the shuffled maps with an I at least as large, or a C at least as small.
    Shuffling changes only the numerators: zᵀWz in I, and Σᵢ (wᵢ. + w.ᵢ) zᵢ² − 2 zᵀWz in C.
    """
    w, rng = _weights(graph).tocsr(), np.random.default_rng(seed)
    z, margins = (values - values.mean()) / values.std(), w.sum(axis=0) + w.sum(axis=1)

    def smoothness(maps: np.ndarray) -> np.ndarray:
        """Return the numerator of I, and minus that of C, for each column."""
        products = (maps * (w @ maps)).sum(axis=0)
        return np.array([products, 2 * products - margins @ maps**2])

    least = smoothness(z[:, None]) - 1e-9 * len(z)  # Ties count, whatever the rounding.
    found, batch = np.ones(2), max(_AT_ONCE // len(z), 1)
    for done in range(0, permutations, batch):
        maps = rng.permuted(np.tile(z, (min(batch, permutations - done), 1)), axis=1).T
        found += (smoothness(maps) >= least).sum(axis=1)
    return dict(zip(PERMUTED, map(float, found / (1 + permutations)), strict=True))


def autocorrelation(
    values: np.ndarray, graph: Neighbours, permutations: int = 0, seed: int | None = None
) -> dict[str, float]:
    """The `statistics` and any permutation tests, over the areas with a value and a neighbour's."""
    known = np.isfinite(values)
    kept = np.flatnonzero(known & (graph.adjacency @ known > 0))
    if len(kept) < 4 or np.ptp(values[kept]) == 0:
        return dict.fromkeys(NAMES + PERMUTED if permutations else NAMES, np.nan)
    own = values[kept], graph if len(kept) == graph.size else graph.among(kept)
    return statistics(*own) | (by_permutation(*own, permutations, seed) if permutations else {})


def neighbour_mean(values: np.ndarray, graph: Neighbours) -> np.ndarray:
    """Average each area's neighbours along axis 0, by weight. NaN is skipped, unless all are."""
    flat = values.reshape(graph.size, -1)
    total, number = graph.adjacency @ np.nan_to_num(flat), graph.adjacency @ ~np.isnan(flat)
    return ratio(total, number).reshape(values.shape)
