"""The former home of `Remainder`."""

from mmodels_pymc.inference.summands import Remainder

__all__ = ["Remainder"]
