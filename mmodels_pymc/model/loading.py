"""The former home of `compact`."""

from mmodels_pymc.model.terms.statement import compact

__all__ = ["compact"]
