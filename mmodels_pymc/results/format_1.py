"""The old name of `is_from_first_release`."""

from mmodels_pymc.inference.result import is_from_first_release

made = is_from_first_release
