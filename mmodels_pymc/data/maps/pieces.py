"""How the graph hangs together."""

from collections.abc import Collection, Sequence

import numpy as np

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import counted, listing


def lie_apart(graph: Neighbours, areas: Collection[int]) -> bool:
    """Whether there are several areas, and no link joins two of them."""
    return len(set(areas)) > 1 and not np.isin(graph.pairs, list(areas)).all(axis=1).any()


def described(graph: Neighbours, areas: Sequence[str]) -> list[str]:
    """A note that names the islands, and the other pieces that are apart from the largest."""
    if graph.n_pieces == 1:
        return []
    labels, sizes = np.array(areas), np.bincount(graph.piece)
    islands = labels[graph.degree == 0]
    among = f", with {counted(len(islands), 'island')} among them ({listing(islands)})"
    others = [
        f"({listing(labels[graph.piece == piece], 4)})"
        for piece in np.argsort(-sizes, kind="stable")[1:]
        if sizes[piece] > 1
    ]
    detached = f" Groups that are detached from the largest: {listing(others)}."
    return [
        f"The map is in {graph.n_pieces} pieces{among * bool(len(islands))}."
        f"{detached * bool(others)} An intrinsic term gives each piece a level of its own."
    ]
