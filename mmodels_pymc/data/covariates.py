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
    ledger, n_outcomes = Ledger(), len(data.outcomes)
    outcome = np.broadcast_to(np.arange(n_outcomes), data.shape)[data.in_likelihood]
    intercepts = np.eye(n_outcomes)[:, outcome]
    matrix, labels = intercepts[:0], list[str]()
    for name in names:
        with ledger.checking():
            own = _design_rows(data, name)
            wider, more = np.vstack([matrix, own]), labels + [name] * len(own)
            refuse_collinear(wider, intercepts, more)
            matrix, labels = wider, more
    return ledger.faults


def refuse_collinear(matrix: np.ndarray, known: np.ndarray, labels: list[str]) -> None:
    """Refuse a row of `matrix` that is a linear combination of earlier rows and those of `known`.

    Both have a column for each count. The rows of `matrix` are standardised covariates.
    """
    residual = matrix - np.linalg.lstsq(known.T, matrix.T)[0].T @ known
    gram = residual @ residual.T / matrix.shape[1]
    for p, label in enumerate(labels):
        weights = np.linalg.solve(gram[:p, :p], gram[:p, p])
        if gram[p, p] - gram[p, :p] @ weights < 1e-11:
            others = dict.fromkeys(repr(labels[q]) for q in np.flatnonzero(abs(weights) > 1e-6))
            raise InputError(
                f"The covariate {label!r} is collinear with "
                f"{listing(others) or 'the intercept or the trend in time'}, so their effects "
                "cannot be told apart. Leave one out."
            )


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


def _design_rows(data: Grid, name: str) -> np.ndarray:
    """A covariate over the cells with counts: one standardised row, or a row for each indicator."""
    values = complete(data, name)[data.in_likelihood]
    codes, levels = pd.factorize(values)
    check_levels(name, len(levels), is_text(values))
    if is_text(values):
        return np.eye(len(levels))[1:, codes]
    return (values[None] - values.mean()) / values.std()
