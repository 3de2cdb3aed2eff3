"""Write a million simulated counts and their map: python -m benchmarks.million COUNTS PAIRS"""

import sys

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import mmodels_pymc as mm
from validation.small_maps import grid_pairs

GRID, N_YEARS, N_AGES = (50, 62), 18, 18
# Main effects of area, year and age, and an interaction for each pair of them.
MODEL = mm.Model(
    "bym2",
    terms=[
        mm.Interaction("II", between=("age", "time")),
        mm.Interaction("IV", between=("area", "age")),
    ],
)


def simulate(grid: tuple[int, int] = GRID) -> pd.DataFrame:
    """Simulate deaths by area, year and age, with an interaction for each pair of those axes.

    The areas are like the counties of the United States: their populations are log-normal with a
    median of 26,000, and the rates rise with age from 2 in 10,000 to 1 in 8.
    """
    rng, shape = np.random.default_rng(1), (grid[0] * grid[1], N_YEARS, N_AGES)

    def field(sd: float, n: int) -> np.ndarray:
        """Return n smooth maps, (areas, n)."""
        smooth = gaussian_filter(rng.normal(size=(*grid, n)), (2, 2, 0)).reshape(-1, n)
        return sd * smooth / smooth.std()

    def walk(steps: np.ndarray) -> np.ndarray:
        """Return centred random walks along the last axis."""
        values = steps.cumsum(axis=-1)
        return values - values.mean(axis=-1, keepdims=True)

    area, year, age = np.indices(shape, sparse=True)
    log_rate = (
        np.linspace(np.log(2e-4), np.log(1 / 8), N_AGES)
        + walk(rng.normal(-0.01, 0.01, N_YEARS))[:, None]
        + (field(0.15, 1) + rng.normal(0, 0.05, (shape[0], 1)))[..., None]
        + walk(rng.normal(0, 0.015, shape[:2]))[..., None]
        + walk(rng.normal(0, 0.01, (N_AGES, N_YEARS))).T
        + walk(field(0.04, N_AGES))[:, None]
    )
    pyramid = np.interp(age, [0, 11, N_AGES - 1], [0.066, 0.066, 0.015])
    population = np.ceil(26_000 * rng.lognormal(0, 1.4, area.shape) * pyramid * 1.005**year)
    labels = {
        "area": [f"A{n:05}" for n in range(shape[0])],
        "time": range(2001, 2001 + N_YEARS),
        "age": [f"{5 * n}-{5 * n + 4}" for n in range(N_AGES)],
    }
    columns = {"population": population, "observed": rng.poisson(population * np.exp(log_rate))}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    return pd.DataFrame({name: x.ravel().astype(int) for name, x in columns.items()}, index)


if __name__ == "__main__":
    simulate().to_csv(sys.argv[1])
    grid_pairs(*GRID).to_csv(sys.argv[2], index=False)
