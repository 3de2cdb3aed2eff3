"""Simulations with cohorts, an interaction of three axes, and a shared component.

As in `simulation`, every effect and every σ is drawn from the prior that the model is given.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from validation.answers import simulation as sim

LOADING_SD = 0.3


def _scaled_root(precision: np.ndarray, order: int) -> np.ndarray:
    """R such that RRᵀ is a multiple of the generalised inverse, with a geometric mean of 1."""
    values, vectors = np.linalg.eigh(precision)
    root = vectors[:, order:] / np.sqrt(values[order:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def _walk_root(size: int, order: int) -> np.ndarray:
    differences = np.diff(np.eye(size), order, axis=0)
    return _scaled_root(differences.T @ differences, order)


def _laplacian(n_areas: int) -> np.ndarray:
    links = sim._grid(n_areas)
    return np.diag(links.sum(axis=1)) - links


def cohorts(rng: Generator) -> pd.DataFrame:
    """Single years and ages in fives, with a second-order walk over the years of birth."""
    starts = np.arange(40, 70, 5)
    cells = sim._cells(16, time=sim.YEARS, age=[*(f"{x}-{x + 4}" for x in starts[:-1]), "65+"])
    age = starts[sim._place(cells, "age")]
    born = cells["time"].to_numpy() - age
    root = _walk_root(np.ptp(born) + 1, 2)
    curve = sim._sigma(rng, "cohort") * root @ rng.normal(size=root.shape[1])
    log_risk = 0.08 * (age - 40) + curve[born - born.min()] + sim._effects(rng, cells)
    return sim._poisson(rng, cells, sim._sizes(rng, cells, 2e3, 4e4), 1e-3 * np.exp(log_risk))


def three_axes(rng: Generator) -> pd.DataFrame:
    """Each area's ages have trends of their own, like those of the neighbours and the next ages."""
    cells = sim._cells(16, time=sim.YEARS, age=list(sim.AGES))
    in_time_and_age = np.kron(_walk_root(len(sim.YEARS), 1), _walk_root(len(sim.AGES), 1))
    root = np.kron(_scaled_root(_laplacian(16), 1), in_time_and_age)
    crossed = sim._sigma(rng, "area:time:age") * root @ rng.normal(size=root.shape[1])
    risk = sim._age_rates(cells) * np.exp(sim._effects(rng, cells) + crossed)
    return sim._poisson(rng, cells, sim._ageing_people(rng, cells, 2e4, 2e5), risk)


def shared_component(rng: Generator) -> pd.DataFrame:
    """Two outcomes load on one smooth map, and each has independent effects of its own."""
    cells = sim._cells(64, outcome=["a", "b"])
    shared = sim._intrinsic(rng, _laplacian(64), 1) * rng.normal(0, LOADING_SD, 2)
    own = rng.normal(size=(64, 2)) * sim._sigma(rng, "cell", 2)
    risk = np.exp(shared + own).ravel()
    return sim._poisson(rng, cells, sim._sizes(rng, cells, 10, 300), risk, "expected")
