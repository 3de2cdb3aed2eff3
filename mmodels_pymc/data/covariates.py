"""What is wrong with covariates, whichever model uses them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import cell_name, coords_of, other_axes
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, unknown

MOST_LEVELS = 200


def faults_in_columns(columns: Mapping[str, str | None] | None, names: Sequence[str]) -> list[str]:
    """A message for each covariate that is not among a table's `columns`, or has a fault there."""
    if columns is None:
        return []
    known = {name.casefold(): fault for name, fault in columns.items()}
    return [
        f"The covariate {name!r} cannot be used. {known[name.casefold()]}"
        if name.casefold() in known
        else str(unknown("covariate", name, columns))
        for name in names
        if known.get(name.casefold(), "unknown")
    ]


def faults_in_covariates(data: Grid, names: Sequence[str]) -> list[str]:
    """A message for each covariate that is unknown, incomplete, constant or collinear."""
    ledger, used = Ledger(), data.in_likelihood
    n_outcomes = len(data.outcomes)
    outcome = np.broadcast_to(np.arange(n_outcomes), data.shape)[used]
    design, owners = np.eye(n_outcomes)[outcome], ["the intercept"] * n_outcomes
    for name in names:
        with ledger.checking():
            own = _coded(data, name)
            wider = np.column_stack([design, own])
            if np.linalg.matrix_rank(wider.T @ wider, rtol=1e-11) < wider.shape[1]:
                raise InputError(
                    f"The covariate {name!r} is collinear with {listing(dict.fromkeys(owners))}, "
                    "so their effects cannot be told apart. Leave one out."
                )
            design, owners = wider, [*owners, repr(name)]
    return ledger.faults


def complete(data: Grid, name: str) -> np.ndarray:
    """A covariate's values, which every row must have."""
    values = covariate_values(data, name)
    if (absent := ~is_known(values) & data.has_row).any():
        raise InputError(
            f"The covariate {name!r} is missing in {counted(int(absent.sum()), 'row')}, first for "
            f"{cell_name(data, np.argwhere(absent)[0])}. Fill those in, or leave the covariate out."
        )
    return values


def is_key(data: Grid, name: str) -> bool:
    """Whether a column only repeats the labels of an axis, as one of years may those of time."""
    values = covariate_values(data, name)[data.has_row]

    def repeats(axis: str) -> bool:
        labels = pd.to_numeric(pd.Series(coords_of(data)[axis]), errors="coerce").to_numpy()
        cells = np.broadcast_to(np.expand_dims(labels, other_axes(data, axis)), data.shape)
        return np.array_equal(values, cells[data.has_row])

    return name.casefold() in coords_of(data) or any(map(repeats, coords_of(data)))


def is_text(values: np.ndarray) -> bool:
    """Whether a covariate holds categories and not numbers."""
    return values.dtype.kind in "UO"


def is_known(values: np.ndarray) -> np.ndarray:
    """The cells in which a column has a value."""
    return values != "" if is_text(values) else ~np.isnan(values)


def level_name(level: str | float) -> str:
    """How a parameter's name shows a level."""
    return level if isinstance(level, str) else f"{level:.15g}"


def check_levels(name: str, n_levels: int, is_category: bool = True) -> None:
    """Refuse a covariate with one value, or with too many categories."""
    if n_levels == 1:
        raise InputError(f"The covariate {name!r} is constant, so it has no effect. Leave it out.")
    if is_category and n_levels > MOST_LEVELS:
        raise InputError(
            f"The covariate {name!r} has {n_levels} categories; the limit is {MOST_LEVELS}."
        )


def _coded(data: Grid, name: str) -> np.ndarray:
    """A covariate's columns over the cells with counts: standardised, or indicators."""
    values = complete(data, name)[data.in_likelihood]
    codes, levels = pd.factorize(values)
    check_levels(name, len(levels), is_text(values))
    if is_text(values):
        return np.eye(len(levels))[codes, 1:]
    return (values - values.mean()) / values.std()
