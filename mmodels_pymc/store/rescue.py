"""The old home of some names."""

from mmodels_pymc.store.writing import Draws, staged_with_draws

__all__ = ["Draws", "staged_with_draws"]
