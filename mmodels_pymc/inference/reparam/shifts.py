"""The former home of `Change`."""

from mmodels_pymc.inference.reparam.blocks import Change

__all__ = ["Change"]
