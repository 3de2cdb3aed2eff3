"""Spatial+: take the smoothest spatial patterns out of a covariate."""

import numpy as np
from scipy.sparse.linalg import eigsh

from mmodels_pymc.data.autocorrelation import statistics
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError
from mmodels_pymc.linalg import matrices

Z_LIMIT = 1.645
MOST_ON_LARGE_MAPS = 1024


def deconfound(
    name: str, values: np.ndarray, graph: Neighbours, k: int | str
) -> tuple[np.ndarray, int]:
    """Remove k eigenvectors of Q from each map in `values` (areas, maps); return them with k.

    With k = "auto", it is the least number that brings every map's Moran z below 1.645.
    """
    maps, which = np.unique(values, axis=1, return_inverse=True)
    most = graph.size - 2
    if graph.size > matrices.DENSE_LIMIT:
        most = min(most, MOST_ON_LARGE_MAPS)
    if isinstance(k, int):
        if k > most:
            raise InputError(
                f"spatial+ can remove at most {most} eigenvectors from {name!r}, not {k}."
            )
        vectors = _smoothest(graph, k)
        return (maps - vectors @ (vectors.T @ maps))[:, which], k
    vectors = np.empty((graph.size, 0))
    for removed in range(most + 1):
        varying = maps[:, np.ptp(maps, axis=0) > 0]
        if all(statistics(column, graph)["moran_z"] < Z_LIMIT for column in varying.T):
            return maps[:, which], removed
        if removed == vectors.shape[1]:
            vectors = _smoothest(graph, min(max(4 * removed, 64), most + 1))
        maps = maps - np.outer(vectors[:, removed], vectors[:, removed] @ maps)
    raise InputError(
        f"{name!r} is still spatially correlated after spatial+ removed {most} eigenvectors. "
        f"Give the number yourself: spatial_plus={{{name!r}: 50}}."
    )


def _smoothest(graph: Neighbours, k: int) -> np.ndarray:
    """The k eigenvectors of the graph Laplacian of least eigenvalue, but for the constant."""
    structure = matrices.laplacian(graph)
    # The eigenvalue 0 is repeated on a map in pieces. Its vectors are set here, larger pieces
    # first.
    pieces = graph.piece[:, None] == np.argsort(-np.bincount(graph.piece), kind="stable")[:-1]
    levels = np.linalg.qr(np.column_stack([np.ones(graph.size), pieces]))[0][:, 1:]
    if graph.size <= matrices.DENSE_LIMIT or k + 2 >= graph.size:
        vectors = np.linalg.eigh(structure.toarray())[1]
    else:
        values, vectors = eigsh(
            structure.tocsc(), k + 1, sigma=-1e-6, v0=np.cos(np.arange(graph.size))
        )
        vectors = vectors[:, np.argsort(values)]
    return np.column_stack([levels, vectors[:, graph.n_pieces :]])[:, :k]
