"""Small made-up studies, for calibration and for the tests."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import mmodels_pymc as mm


def grid_pairs(rows: int, columns: int, pieces: bool = False) -> pd.DataFrame:
    """A grid with one diagonal.

    With `pieces`, its first area is an island and its last two are apart.
    """
    size = rows * columns
    pairs = (
        [(n, n + 1) for n in range(size) if (n + 1) % columns]
        + [(n, n + columns) for n in range(size - columns)]
        + [(1, columns)]
    )
    if pieces:
        pairs = [(a, b) for a, b in pairs if a > 0 and (a >= size - 2) == (b >= size - 2)] + [
            (0, 0)
        ]
    return pd.DataFrame([(f"A{a:05}", f"A{b:05}") for a, b in pairs], columns=["first", "second"])


def small_study(
    n_periods: int = 5,
    n_outcomes: int = 2,
    size: float = 10,
    pieces: bool = False,
    grid: tuple[int, int] = (3, 4),
    seed: int = 0,
    trials: bool = False,
) -> mm.Data:
    """Simulated counts of about `size`, with covariates x (by cell) and w (by area)."""
    rng, n_areas = np.random.default_rng(seed), grid[0] * grid[1]
    cells = product(
        [f"A{n:05}" for n in range(n_areas)],
        range(2001, 2001 + n_periods),
        [f"y{j}" for j in range(n_outcomes)],
    )
    table, each = pd.DataFrame(cells, columns=["area", "time", "outcome"]), n_periods * n_outcomes
    table["expected"] = (
        size * np.repeat(rng.lognormal(0, 0.7, n_areas), each) * rng.uniform(0.7, 1.3, len(table))
    )
    table["observed"] = rng.poisson(table["expected"] * rng.lognormal(0, 0.3, len(table)))
    table["x"], table["w"] = rng.normal(1, 2, len(table)), np.repeat(rng.normal(size=n_areas), each)
    if trials:  # About a third of them are cases.
        table["n"] = (3 * table.pop("expected")).round().astype(int) + table["observed"] + 3
        return mm.read_data(table, grid_pairs(*grid, pieces), trials="n")
    return mm.read_data(table, grid_pairs(*grid, pieces))


def with_counts(
    data: mm.Data, counts: np.ndarray, missing: np.ndarray | bool = False, suppress: bool = False
) -> mm.Data:
    """Put other counts in, with some missing, and with those from 1 to 3 suppressed."""
    counts = np.where(missing, np.nan, counts)
    hidden = suppress & (counts >= 1) & (counts <= 3)
    return replace(data, lower=np.where(hidden, 1, counts), upper=np.where(hidden, 3, counts))
