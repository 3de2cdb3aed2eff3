"""A fit that release 0.1.0 saved keeps the rows and the random streams of its tables."""

import xarray as xr

from mmodels_pymc.inference.result import Result

BLOCK = 2**21  # It had a random stream for each block of this many values.


def mark(tree: xr.DataTree) -> None:
    """Mark a fit whose file has no seal, as that release wrote none. Saving keeps the mark."""
    tree["posterior"].attrs["first_release"] = 1


def made(fit: Result) -> bool:
    """Whether that release made the fit."""
    return "first_release" in fit.tree["posterior"].attrs
