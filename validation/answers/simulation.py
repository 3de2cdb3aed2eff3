"""Simulated populations and counts, in which a wrong weight or reference shows.

A simulation returns a table with a row for each cell. Beside what a user would have, it holds:

    offset       E: the population, the expected count or the trials
    mean         E·risk
    cases        `mean`, but the true count in a future cell, or where cases are lost
    is_absent    whether the count is a structural zero
    unrecorded   the cases that were lost
    at_reference the cases that reference rates would give
    slope        the coefficient of any covariate x
    spatial, temporal
                 the correlation between two outcomes' effects

Every random effect and every σ is drawn afresh, from the prior that `truths` gives the model. So
a right answer covers at its stated rate, whatever the shrinkage.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.random import Generator

YEARS = range(2019, 2024)
# The share of the population, and the rate per person.
AGES = {"0-39": (0.5, 3e-4), "40-64": (0.33, 3e-3), "65+": (0.17, 3e-2)}
# Each σ is log-normal, with this median and with SPREAD on the log scale.
SIGMA = {"area": 0.3, "time": 0.08, "area:time": 0.06, "age:time": 0.15, "season": 0.3, "cell": 0.2}
SIGMA |= {"cohort": 0.15, "area:time:age": 0.1}
SPREAD = 0.3
# The mean and standard deviation of a logit.
REPORTING, ZEROS = (1.1, 0.3), (-1.4, 0.3)
REFERENCE_RATES = pd.DataFrame({"stratum": list(AGES), "rate": [x for _, x in AGES.values()]})
HIDDEN = (
    "offset",
    "mean",
    "cases",
    "is_absent",
    "unrecorded",
    "at_reference",
    "slope",
    "spatial",
    "temporal",
)


def neighbours(n_areas: int) -> dict[str, list[str]]:
    """The areas that share a side, on a square grid."""
    return {
        f"A{i:02}": [f"A{j:02}" for j in np.flatnonzero(x)] for i, x in enumerate(_grid(n_areas))
    }


def _grid(n_areas: int) -> np.ndarray:
    row, column = np.divmod(np.arange(n_areas), round(n_areas**0.5))
    return (abs(row[:, None] - row) + abs(column[:, None] - column) == 1).astype(float)


def _cells(n_areas: int, **axes: Sequence) -> pd.DataFrame:
    """Every combination of the axes. Regions are three bands of the map, and deprivation four."""
    axes = {"area": list(neighbours(n_areas)), **axes}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    band = 3 * _place(cells, "area") // n_areas
    return cells.assign(
        region=np.array(["north", "middle", "south"])[band],
        deprivation=np.array([2, 1, 4, 3])[_place(cells, "area") % 4],
    )


def _place(cells: pd.DataFrame, axis: str) -> np.ndarray:
    return cells[axis].factorize()[0] if axis in cells else np.zeros(len(cells), int)


def _sigma(rng: Generator, term: str, size: int | None = None) -> np.ndarray:
    return SIGMA[term] * np.exp(rng.normal(0, SPREAD, size))


def _intrinsic(rng: Generator, precision: np.ndarray, n_columns: int) -> np.ndarray:
    """Columns from N(0, Q⁺), for a precision Q whose null space is the constants."""
    values, vectors = np.linalg.eigh(precision)
    return vectors[:, 1:] / np.sqrt(values[1:]) @ rng.normal(size=(len(values) - 1, n_columns))


def _mixed(rng: Generator, columns: np.ndarray, term: str) -> tuple[np.ndarray, float]:
    """Give one or two outcomes' columns their σ, and a uniform correlation, which is returned."""
    r = np.nan
    if columns.shape[1] == 2:
        r = rng.uniform(-1, 1)
        columns = columns @ np.array([[1, r], [0, np.sqrt(1 - r**2)]])
    return columns * _sigma(rng, term, columns.shape[1]), r


def _map(rng: Generator, cells: pd.DataFrame) -> np.ndarray:
    """An iCAR effect. Its correlation is noted in the cells."""
    area, outcome = _place(cells, "area"), _place(cells, "outcome")
    links = _grid(area.max() + 1)
    columns = _intrinsic(rng, np.diag(links.sum(1)) - links, outcome.max() + 1)
    effect, cells["spatial"] = _mixed(rng, columns, "area")
    return effect[area, outcome]


def _trend(rng: Generator, cells: pd.DataFrame) -> np.ndarray:
    """A random walk. Its correlation is noted in the cells."""
    time, outcome = _place(cells, "time"), _place(cells, "outcome")
    walks = rng.normal(size=(time.max() + 1, outcome.max() + 1)).cumsum(axis=0)
    effect, cells["temporal"] = _mixed(rng, walks, "time")
    return effect[time, outcome]


def _own_trends(rng: Generator, cells: pd.DataFrame, axis: str, ahead: int = 0) -> np.ndarray:
    """A walk for each level of an axis, which sums to zero over all but the periods `ahead`."""
    time, level, outcome = (_place(cells, name) for name in ("time", axis, "outcome"))
    walks = rng.normal(size=(time.max() + 1, level.max() + 1, outcome.max() + 1)).cumsum(axis=0)
    walks -= walks[: len(walks) - ahead].mean(axis=0)
    return (walks * _sigma(rng, f"{axis}:time", outcome.max() + 1))[time, level, outcome]


def _effects(rng: Generator, cells: pd.DataFrame, ahead: int = 0) -> np.ndarray:
    """The terms of the default model: iCAR, RW1 and Type II."""
    return _map(rng, cells) + _trend(rng, cells) + _own_trends(rng, cells, "area", ahead)


def _sizes(rng: Generator, cells: pd.DataFrame, least: float, most: float) -> np.ndarray:
    area = _place(cells, "area")
    return rng.permutation(np.geomspace(least, most, area.max() + 1))[area].round()


def _ageing_people(
    rng: Generator, cells: pd.DataFrame, least: float, most: float, older: np.ndarray | float = 1
) -> np.ndarray:
    """The old grow by a tenth each year, and are three times as common in the south."""
    age = cells["age"].map(list(AGES).index).to_numpy()
    south = cells["region"].map({"north": 0.55, "middle": 1, "south": 1.65}).to_numpy()
    tilt = (older * south * 1.1 ** _place(cells, "time")) ** (age - 1)
    shares = np.array([share for share, _ in AGES.values()])
    return (_sizes(rng, cells, least, most) * shares[age] * tilt).round()


def _age_rates(cells: pd.DataFrame) -> np.ndarray:
    return cells["age"].map({age: rate for age, (_, rate) in AGES.items()}).to_numpy()


def _poisson(
    rng: Generator,
    cells: pd.DataFrame,
    offset: np.ndarray,
    risk: np.ndarray,
    name: str = "population",
) -> pd.DataFrame:
    mean = offset * risk
    known = {name: offset, "observed": rng.poisson(mean)}
    return cells.assign(**known, offset=offset, mean=mean, cases=mean, is_absent=False)


def ageing(rng: Generator) -> pd.DataFrame:
    """An ageing population, in which each age has a trend of its own."""
    cells = _cells(16, time=YEARS, age=list(AGES))
    risk = _age_rates(cells) * np.exp(_effects(rng, cells) + _own_trends(rng, cells, "age"))
    return _poisson(rng, cells, _ageing_people(rng, cells, 5e3, 1e5), risk)


def groups(rng: Generator) -> pd.DataFrame:
    """Group b is younger, and has rates 25% higher at every age. They share a covariate."""
    cells = _cells(16, time=YEARS, age=list(AGES), outcome=["a", "b"])
    is_b = (cells["outcome"] == "b").to_numpy()
    cells["x"] = rng.normal(size=(16, len(YEARS)))[_place(cells, "area"), _place(cells, "time")]
    people = _ageing_people(rng, cells, 5e3, 5e4, older=np.where(is_b, 0.4, 1))
    level = _age_rates(cells) * np.where(is_b, 1.25, 1)
    cells["slope"] = 0.1
    risk = level * np.exp(_effects(rng, cells) + cells["slope"] * cells["x"])
    return _poisson(rng, cells, people, risk)


def stratified_groups(rng: Generator) -> pd.DataFrame:
    """Such groups, with the ages as strata under common reference rates.

    The risk is then the ratio to the expected count, times the reference's crude rate in the
    whole population.
    """
    cells = groups(rng).pipe(lambda t: t.assign(mean=t["mean"] / np.exp(t["slope"] * t["x"])))
    expected = cells["population"] * _age_rates(cells)
    return (
        cells.drop(columns=["x", "slope"])
        .rename(columns={"age": "stratum"})
        .assign(
            observed=rng.poisson(cells["mean"]),
            cases=cells["mean"],
            at_reference=expected,
            offset=expected * cells["population"].sum() / expected.sum(),
        )
    )


def unequal_sizes(rng: Generator) -> pd.DataFrame:
    """Populations from a thousand to a million, with one year still to come."""
    cells = _cells(16, time=range(2019, 2025))
    risk = 2e-3 * np.exp(_effects(rng, cells, ahead=1))
    cells = _poisson(rng, cells, _sizes(rng, cells, 1e3, 1e6), risk)
    is_future = cells["time"] == 2024
    return cells.assign(
        cases=cells["cases"].mask(is_future, cells["observed"]),
        observed=cells["observed"].mask(is_future),
    )


def proportions(rng: Generator) -> pd.DataFrame:
    """About 93% of 20 to 2,000 trials."""
    cells = _cells(16, time=YEARS)
    trials = _sizes(rng, cells, 20, 2000).astype(int)
    chance = _expit(2.6 + _effects(rng, cells))
    cells = _poisson(rng, cells, trials, chance, "trials")
    return cells.assign(observed=rng.binomial(trials, chance))


def _expit(logit: np.ndarray | float) -> np.ndarray:
    return 1 / (1 + np.exp(-logit))


def lost_cases(rng: Generator) -> pd.DataFrame:
    """About three cases in four are recorded, and more of them where `access` is good."""
    cells = _cells(16, time=YEARS)
    cells["access"] = rng.normal(size=len(cells))
    cells["access"] -= cells["access"].mean()
    cells = _poisson(rng, cells, _sizes(rng, cells, 5e3, 1e5), 2e-3 * np.exp(_effects(rng, cells)))
    slope = rng.normal() / cells["access"].std()
    recorded = rng.binomial(
        cells["observed"], _expit(rng.normal(*REPORTING) + slope * cells["access"])
    )
    return cells.assign(
        cases=cells["observed"], observed=recorded, unrecorded=cells["observed"] - recorded
    )


def structural_zeros(rng: Generator) -> pd.DataFrame:
    """About a fifth of the counts are zero, whatever their mean."""
    cells = _cells(16, time=YEARS)
    expected, chance = _sizes(rng, cells, 10, 200), _expit(rng.normal(*ZEROS))
    cells = _poisson(rng, cells, expected, 1.25 * np.exp(_effects(rng, cells)), "expected")
    is_absent, mean = rng.uniform(size=len(cells)) < chance, (1 - chance) * cells["mean"]
    return cells.assign(
        observed=cells["observed"].mask(is_absent, 0), mean=mean, cases=mean, is_absent=is_absent
    )


def overdispersed(rng: Generator) -> pd.DataFrame:
    """Negative binomial counts, about means from 5 to 500."""
    cells = _cells(16, time=YEARS)
    risk = np.exp(_map(rng, cells) + _trend(rng, cells))
    cells = _poisson(rng, cells, _sizes(rng, cells, 5, 500), risk, "expected")
    shape = _sigma(rng, "cell") ** -2
    return cells.assign(observed=rng.poisson(rng.gamma(shape, cells["mean"] / shape)))


def seasons(rng: Generator) -> pd.DataFrame:
    """Eleven quarters, so that the last year is not whole. The season is a scaled, cyclic RW2."""
    cells = _cells(16, time=[f"{2021 + n // 4}-Q{n % 4 + 1}" for n in range(11)])
    bends = np.roll(np.eye(4), 1, 0) - 2 * np.eye(4) + np.roll(np.eye(4), -1, 0)
    precision = bends.T @ bends
    season = _intrinsic(rng, precision * np.linalg.pinv(precision)[0, 0], 1)[:, 0]
    log_risk = _effects(rng, cells) + _sigma(rng, "season") * season[_place(cells, "time") % 4]
    return _poisson(rng, cells, _sizes(rng, cells, 5e3, 1e5), 1e-3 * np.exp(log_risk))


def suppressed(rng: Generator) -> pd.DataFrame:
    """Counts of 1 to 9 are hidden. A05 is empty, A10 has no counts, and A03 has nobody old."""
    cells = _cells(16, time=YEARS, age=list(AGES))
    is_empty = (cells["area"] == "A05") | ((cells["area"] == "A03") & (cells["age"] == "65+"))
    people = np.where(is_empty, 0, _ageing_people(rng, cells, 3e3, 1e5))
    cells = _poisson(rng, cells, people, _age_rates(cells) * np.exp(_effects(rng, cells)))
    text = cells["observed"].astype(str).mask(cells["observed"].between(1, 9), "1-9")
    return cells.assign(observed=text.mask(cells["area"] == "A10", ""))


def villages(rng: Generator) -> pd.DataFrame:
    """Areas of 1,000 people in 20 age groups, where most counts are 0 and a raw life table fails.

    The death rates are Gompertz's and Makeham's, with a higher one for infants.
    """
    starts = np.array([0, 1, *range(5, 95, 5)])
    labels = ["0", *(f"{a}-{b - 1}" for a, b in pairwise(starts[1:])), "90+"]
    cells, widths = _cells(16, time=YEARS, age=labels), np.diff(starts, append=95)
    rates = 2e-4 + 2e-5 * np.exp(0.1 * (starts + widths / 2)) + np.where(starts, 0, 4e-3)
    alive = widths * np.exp(rates * widths / 2 - np.cumsum(rates * widths))
    people, age = (1000 * alive / alive.sum()).round(), _place(cells, "age")
    return _poisson(rng, cells, people[age], rates[age] * np.exp(_effects(rng, cells)))


def young_rise(rng: Generator) -> pd.DataFrame:
    """Over six years the youngest group's rate rises by 30%, and the others' fall by 15%."""
    cells = _cells(25, time=range(2019, 2025), age=["20-49", "50-64", "65-79", "80+"])
    age, elapsed = _place(cells, "age"), _place(cells, "time") / 5
    rate = np.array([1e-4, 8e-4, 3e-3, 6e-3])[age] * np.where(age == 0, 1.3, 0.85) ** elapsed
    people = np.array([40e3, 20e3, 14e3, 6e3])[age]
    return _poisson(rng, cells, people, rate * np.exp(_map(rng, cells)))


def cities_fall(rng: Generator) -> pd.DataFrame:
    """Three cities' rates fall by 25%, and those of the small areas rise by 20%."""
    cells = _cells(16, time=YEARS)
    is_city = np.isin(_place(cells, "area"), rng.choice(16, 3, replace=False))
    change = np.where(is_city, 0.75, 1.2) ** (_place(cells, "time") / 4)
    risk = 1e-3 * change * np.exp(_map(rng, cells))
    return _poisson(rng, cells, np.where(is_city, 2e6, 6e4), risk)


def maps_by_age(rng: Generator) -> pd.DataFrame:
    """The middle-aged have a map of their own, on top of the common one."""
    cells = _cells(16, time=YEARS, age=list(AGES))
    log_risk = _effects(rng, cells) + _map(rng, cells) * (cells["age"] == "40-64")
    people = _ageing_people(rng, cells, 5e3, 1e5)
    return _poisson(rng, cells, people, _age_rates(cells) * np.exp(log_risk))


def slopes(rng: Generator, of_a: float, of_b: float, is_smooth: bool = True) -> pd.DataFrame:
    """One period, in which each of two outcomes has a slope on x.

    What is left is an iCAR effect if `is_smooth`, and otherwise independent noise.
    """
    cells = _cells(64, outcome=["a", "b"])
    cells["x"] = rng.uniform(-1.5, 1.5, 64)[_place(cells, "area")]
    cells["slope"], cells["spatial"] = np.where(cells["outcome"] == "a", of_a, of_b), 0.0
    rest = _map(rng, cells) if is_smooth else rng.normal(0, 0.15, len(cells))
    risk = np.exp(cells["slope"] * cells["x"] + rest)
    return _poisson(rng, cells, np.full(len(cells), 60.0), risk, "expected")
