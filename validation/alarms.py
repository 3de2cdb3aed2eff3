"""Alarms on simulated weeks: how often they are false, and how many doubled means they catch.

The counts are drawn with NumPy alone. Each study is fitted once, by the Laplace fit, and then
scores several independent futures of the weeks that follow.
"""

import warnings

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.harness import Row, in_parallel
from validation.small_maps import grid_pairs

FDR = 0.05
GRID, PAST, AHEAD, FUTURES, STUDIES = (5, 6), 52, 4, 10, 10
STEP_SD = 0.05  # Of the random walk that all areas share, on the log scale.
BANDS = {"under 10": (0, 10), "10 to 30": (10, 30), "over 30": (30, np.inf)}
# The coefficient of variation of each count's gamma noise, the family, and whether that suits.
CASES = {
    "Poisson counts": (0.0, "poisson", True),
    "Overdispersed counts, negative binomial fit": (0.2, "negative-binomial", True),
    "Overdispersed counts, Poisson fit": (0.2, "poisson", False),
}


def _table(rng: np.random.Generator, means: np.ndarray, noise: float, first: int) -> pd.DataFrame:
    """A long table of counts with some means (area, week), from the week numbered `first`."""
    if noise:
        means = means * rng.gamma(noise**-2, noise**2, means.shape)
    area, week = np.indices(means.shape).reshape(2, -1)
    areas = [f"A{n:05}" for n in area]
    counts = rng.poisson(means).ravel()
    return pd.DataFrame({"area": areas, "time": week + first, "observed": counts})


def study(noise: float, family: str, seed: int) -> dict[str, tuple[int, int]]:
    """One fit's weeks with a false alarm and its doubled means caught, each with their total.

    A future is scored twice: as it is, and with the mean of one area doubled in each week.
    """
    rng, n_areas = np.random.default_rng(seed), GRID[0] * GRID[1]
    expected = np.exp(rng.uniform(np.log(3), np.log(100), n_areas))
    levels = (expected * rng.lognormal(0, 0.2, n_areas))[:, None]
    walk = rng.normal(0, STEP_SD, PAST).cumsum()

    def table(means: np.ndarray, first: int) -> pd.DataFrame:
        return _table(rng, means, noise, first).assign(expected=expected.repeat(means.shape[1]))

    data = mm.read_data(table(levels * np.exp(walk), 1), grid_pairs(*GRID))
    model = mm.Model("bym2", "rw1", "none", family=family)
    fit = model.fit(data, seed=seed, method="laplace", draws=250, cores=1, progress=False)
    has_alarm, baselines, caught = [], [], []
    for _ in range(FUTURES):
        means = levels * np.exp(walk[-1] + rng.normal(0, STEP_SD, AHEAD).cumsum())
        doubled = np.arange(n_areas)[:, None] == rng.integers(n_areas, size=AHEAD)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            quiet, raised = (
                fit.alarms(table(x, PAST + 1), FDR) for x in (means, means * (1 + doubled))
            )
        has_alarm += quiet.groupby("time")["alarm"].any().tolist()
        baselines += raised["baseline"][doubled.ravel()].tolist()
        caught += raised["alarm"][doubled.ravel()].tolist()
    found = {"false": (sum(has_alarm), len(has_alarm))}
    for name, (low, high) in BANDS.items():
        own = [hit for hit, mean in zip(caught, baselines, strict=True) if low <= mean < high]
        found[name] = sum(own), len(own)
    return found


def row_of(name: str, studies: list[dict[str, tuple[int, int]]]) -> Row:
    """Pool the studies of one case. Only a family that suits the counts is held to the rate."""
    row = Row(name)
    for key in ("false", *BANDS):
        hits, total = np.sum([each[key] for each in studies], axis=0)
        if key == "false":
            holds = hits / total <= FDR or not CASES[name][2]
            row.require("Quiet weeks with an alarm", f"{hits / total:.1%} of {total}", holds)
        else:
            row.cells[f"Caught, baseline {key}"] = f"{hits / total:.0%} of {total}"
    return row


def alarms() -> dict[str, list[Row]]:
    """Run every case."""
    rows = [
        row_of(name, in_parallel(study, [(noise, family, seed) for seed in range(STUDIES)]))
        for name, (noise, family, _) in CASES.items()
    ]
    return {"alarms": rows}
