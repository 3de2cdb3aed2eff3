"""A fit that release 0.1.0 saved keeps the rows and the random streams of its tables."""

from pathlib import Path

from mmodels_pymc.results.integrity import is_sealed
from mmodels_pymc.results.result import Result

BLOCK = 2**21  # It had a random stream for each block of this many values.


def recognise(fit: Result, path: Path) -> None:
    """Mark a fit whose file has no seal, as that release wrote none. Saving keeps the mark."""
    if not is_sealed(path):
        fit.tree["posterior"].attrs["first_release"] = 1


def made(fit: Result) -> bool:
    """Whether that release made the fit."""
    return "first_release" in fit.tree["posterior"].attrs
