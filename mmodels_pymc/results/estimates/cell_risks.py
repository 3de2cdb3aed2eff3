"""The old home of two functions."""

from mmodels_pymc.results.estimates.tables import cell_risks, every_cell

__all__ = ["cell_risks", "every_cell"]
