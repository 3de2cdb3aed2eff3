"""The old home of some names."""

from mmodels_pymc.store.writing import MARKER, locked, recover

__all__ = ["MARKER", "locked", "recover"]
