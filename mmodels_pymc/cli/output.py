"""The old home of a function."""

from mmodels_pymc.cli.options import print_notes

__all__ = ["print_notes"]
