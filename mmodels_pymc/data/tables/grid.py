"""From the table's rows to the cells of areas, periods and outcomes."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_labels, one_spelling
from mmodels_pymc.data.tables.numbers import Numbers
from mmodels_pymc.data.tables.rows import Roles
from mmodels_pymc.errors import InputError


class Grid:
    """Carries values from the table's rows to the cells (I, T, J)."""

    def __init__(self, cells: np.ndarray, shape: tuple[int, int, int], stratum: np.ndarray) -> None:
        self.cells, self.shape, self._stratum = cells, shape, stratum
        # A fixed order of addition gives the same sums to the bit.
        self._order = np.lexsort((stratum, cells))
        self.has_row = np.bincount(cells, minlength=np.prod(shape)).reshape(shape) > 0

    def lacking(self) -> np.ndarray:
        """Each cell's number of absent rows.

        An outcome may have fewer strata than another, as a cancer of one sex does.
        """
        n_outcomes = self.shape[2]
        kinds = np.unique(self._stratum * n_outcomes + self.cells % n_outcomes)
        n_rows = np.bincount(self.cells, minlength=self.has_row.size).reshape(self.shape)
        return np.bincount(kinds % n_outcomes, minlength=n_outcomes) - n_rows

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each cell's strata: NaN if it has no row, or any of them is missing."""
        sums = np.bincount(self.cells[self._order], values[self._order], self.has_row.size)
        return np.where(self.has_row, sums.reshape(self.shape), np.nan)

    def common(self, values: np.ndarray) -> np.ndarray:
        """The value that all of a cell's rows share."""
        values = np.tile(values, len(self.cells) // len(values))
        grid = np.full(
            self.has_row.size, "" if values.dtype == object else np.nan, dtype=values.dtype
        )
        grid[self.cells] = values
        if not pd.Series(grid[self.cells]).equals(pd.Series(values)):
            raise InputError("It differs between the strata of one area and period.")
        return grid.reshape(self.shape)


def read_covariate_columns(
    numbers: Numbers, roles: Roles, grid: Grid, notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Read every other column. A fault in one matters only if a model asks for it."""
    frame, covariates, unusable = numbers.table.frame, {}, {}
    for name in frame.columns.difference([*roles.numeric, roles.area, *roles.strata], sort=False):
        try:
            numbers.table.find(name)  # It refuses a name that several columns have.
            if isinstance(frame[name].dtype, pd.CategoricalDtype):
                values = as_labels(frame[name])
            elif frame[name].dtype != "geometry":
                values = numbers.covariate(name)
            else:
                continue
            joined: list[str] = []
            if values.dtype == object:
                filled = values != ""
                values[filled] = one_spelling(values[filled], f"categories of {name!r}", joined)
            covariates[name] = grid.common(values)
            if name not in roles.keys:  # Periods and outcomes have their own notes.
                notes += joined
        except InputError as error:
            unusable[name] = str(error)
    return covariates, unusable
