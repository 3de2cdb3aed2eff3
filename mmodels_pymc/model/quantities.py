"""The names of what a fit reports."""

from collections.abc import Iterator, Mapping
from enum import IntEnum, auto

import numpy as np
import xarray as xr

from mmodels_pymc.model.terms.names import shown

# A posterior of the first release does not list its own parameters and fields.
_UNLISTED = {
    "parameters": "intercept beta spatial_lag slope sigma_spatial sigma_temporal sigma_interaction "
    "spatial_correlation temporal_correlation mixing sigma_m dispersion dispersion_beta",
    "fields": "spatial temporal interaction log_risk",
}


class Role(IntEnum):
    """What a quantity is. Those before FIELD are the rows of the summary, in this order."""

    INTERCEPT = auto()
    COEFFICIENT = auto()
    SCALE = auto()
    CORRELATION = auto()
    DEPENDENCE = auto()
    SCALE_OF_M = auto()
    FAMILY = auto()
    CUSTOM = auto()
    FIELD = auto()  # It must converge too.
    BY_COLUMN = auto()  # The columns of Φ have no order, so a fit sorts it in each draw.
    SHARE = auto()
    OTHER = auto()

    @property
    def has_unit(self) -> bool:
        """Whether the quantity is in the unit of η, where η has one."""
        return self not in (Role.CORRELATION, Role.DEPENDENCE, Role.BY_COLUMN, Role.SHARE)


def listed(roles: Mapping[str, Role]) -> dict[str, str]:
    """The attributes by which a posterior lists its parameters and its fields, one a line."""
    ordered = sorted(roles, key=lambda name: roles[name])
    return {
        "parameters": "\n".join(name for name in ordered if roles[name] < Role.FIELD),
        "fields": "\n".join(name for name in ordered if roles[name] == Role.FIELD),
    }


def names(posterior: xr.Dataset, *kinds: str) -> list[str]:
    """Return the names of a posterior's "parameters" or "fields": its identifiable quantities."""
    lists = (posterior.attrs.get(kind, _UNLISTED[kind].replace(" ", "\n")) for kind in kinds)
    return [name for text in lists for name in text.splitlines() if name in posterior]


def label(variable: xr.DataArray, index: int) -> str:
    """Name an element, such as `intercept[rape]`, by its flat position after (chain, draw).

    A lone outcome, or a lone period, is left out. A name such as `sigma_group[region]` keeps its
    own label first.
    """
    dims = variable.dims[2:]
    places = np.unravel_index(index, variable.shape[2:]) if dims else ()
    parts = [
        str(variable[dim].values[place])
        for dim, place in zip(dims, places, strict=True)
        if dim not in ("outcome", "time") or variable.sizes[dim] > 1
    ]
    name, inside = shown(str(variable.name)), ", ".join(parts)
    if not parts:
        return name
    return f"{name[:-1]}, {inside}]" if name.endswith("]") else f"{name}[{inside}]"


def elements(variable: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the draws (chain, draw) of each element of a variable."""
    values = variable.to_numpy()
    for index, place in enumerate(np.ndindex(values.shape[2:])):
        yield label(variable, index), values[:, :, *place]


def parameters(posterior: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the draws (chain, draw) of each element of a posterior's parameters."""
    return (pair for name in names(posterior, "parameters") for pair in elements(posterior[name]))
