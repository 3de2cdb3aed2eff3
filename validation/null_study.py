"""How often the report finds something in data that hold nothing: python -m validation.null_study

The data are simulated with NumPy, with no trend, no correlation between outcomes, no effect of a
covariate and no hot spot. They are read and fitted as a user would, with the default model.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.report.findings import findings
from mmodels_pymc.results.surprises import improbable_counts
from validation.harness import Row, conclude, in_parallel, publish
from validation.small_maps import grid_pairs

N_DATA_SETS = 200
GRID, YEARS = (4, 5), range(2011, 2019)
# The chance of a false claim that the report states, for each area, outcome, pair or covariate.
STATED = {"high risk": 0.1, "trend": 0.05, "correlation": 0.05, "covariate": 0.05}
MOST_IMPROBABLE = 0.05
LEVEL = 0.01  # A rate misses if a rate as stated would be so high less often than this.

type Study = tuple[pd.DataFrame, dict[str, object]]


def _people(rng: np.random.Generator, periods: object, mean: float) -> pd.DataFrame:
    """Two outcomes in areas of unequal size, with a covariate that drifts and has no effect."""
    areas = [f"A{n:05}" for n in range(GRID[0] * GRID[1])]
    index = pd.MultiIndex.from_product(
        [areas, periods, ["a", "b"]], names=["area", "time", "outcome"]
    )
    area, time, _ = np.indices(index.levshape).reshape(3, -1)
    x = rng.normal(size=index.levshape[:2])[area, time] + time / time.max()
    size = mean * rng.lognormal(-0.3, 0.8, len(areas))
    return index.to_frame(index=False).assign(population=size[area].round(), x=x)


def _plain(rng: np.random.Generator) -> Study:
    table = _people(rng, YEARS, rng.choice([3e3, 3e4, 3e5]))
    return table.assign(observed=rng.poisson(table["population"] / 1000)), {}


def _seasonal(rng: np.random.Generator) -> Study:
    """Months or quarters, ending anywhere in the year. A shared season would be a correlation."""
    frequency, per_year = [("M", 12), ("Q", 4)][rng.integers(2)]
    periods = pd.period_range("2016", periods=rng.integers(2 * per_year, 30), freq=frequency)
    table = _people(rng, periods.astype(str), 2e4)
    angle = 2 * np.pi * (table["time"].factorize()[0] / per_year + rng.uniform())
    season = np.exp(rng.uniform(0.2, 0.6) * np.cos(angle) * (table["outcome"] == "a"))
    return table.assign(observed=rng.poisson(table["population"] / 1000 * season)), {}


def _stratified(rng: np.random.Generator) -> Study:
    """The old have ten times the rate, and their share differs by area and grows."""
    table = _people(rng, YEARS, 3e4)
    share = rng.uniform(0.1, 0.35, GRID[0] * GRID[1])[table["area"].factorize()[0]]
    old = (table["population"] * (share + 0.01 * (table["time"] - YEARS[0]))).round()
    strata = (("young", table["population"] - old, 3e-4), ("old", old, 3e-3))
    rows = (
        table.assign(age=age, population=people, observed=rng.poisson(people * rate))
        for age, people, rate in strata
    )
    return pd.concat(rows), {"strata": ["age"], "rates": bool(rng.integers(2))}


def _suppressed(rng: np.random.Generator) -> Study:
    table = _people(rng, YEARS, rng.choice([3e3, 1e4]))
    counts = pd.Series(rng.poisson(table["population"] / 1000))
    return table.assign(observed=counts.astype(str).mask(counts < 5, "<5")), {}


def _ragged(rng: np.random.Generator) -> Study:
    """One outcome stops early, a year is to be forecast, and a tenth of the counts are missing."""
    table, options = _plain(rng)
    is_known = table["time"] <= np.where(table["outcome"] == "a", YEARS[-2], YEARS[-3])
    is_known &= rng.uniform(size=len(table)) > 0.1
    return table.assign(observed=table["observed"].where(is_known)), options


DESIGNS: dict[str, Callable[[np.random.Generator], Study]] = {
    "Plain": _plain,
    "Seasonal": _seasonal,
    "Stratified": _stratified,
    "Suppressed": _suppressed,
    "Ragged": _ragged,
}


def tally(design: str, seed: int) -> Counter[tuple[str, str]]:
    """Fit one data set, and count what is claimed and what is tested, by kind."""
    table, options = DESIGNS[design](np.random.default_rng([2024, seed]))
    data = mm.read_data(table, grid_pairs(*GRID), **options)
    with warnings.catch_warnings(action="ignore", category=mm.ConvergenceWarning):
        fit = mm.Model(covariates=["x"]).fit(
            data, seed, chains=2, draws=500, cores=1, progress=False
        )
    counts: Counter[tuple[str, str]] = Counter()

    def add(kind: str, claimed: int, tested: int = 1) -> None:
        counts.update({(kind, "claimed"): int(claimed), (kind, "tested"): tested})

    for finding in findings(fit):
        add(finding.kind, finding.claimed, finding.tested)
        if finding.kind == "high risk":
            add("any high risk", finding.claimed > 0)
    add("improbable", improbable_counts(fit).any())
    add("caution", bool(fit.cautions))
    return counts


def _row(name: str, counts: Counter[tuple[str, str]], is_judged: bool) -> Row:
    row = Row(name)

    def add(label: str, kind: str, most: Callable[[int], float]) -> None:
        claimed, tested = counts[kind, "claimed"], counts[kind, "tested"]
        text = f"{claimed:,} of {tested:,} ({claimed / tested:.1%})"
        row.require(label, text, not is_judged or claimed <= most(tested))

    for kind, p in STATED.items():
        add(f"{kind.capitalize()} ({p:.0%})", kind, lambda n, p=p: stats.binom.isf(LEVEL, n, p))
    add(f"Improbable count ({MOST_IMPROBABLE:.0%})", "improbable", lambda n: MOST_IMPROBABLE * n)
    add("Maps with a high-risk area", "any high risk", lambda n: n)
    add("Any caution", "caution", lambda n: n)
    return row


def study(n_data_sets: int = N_DATA_SETS) -> list[Row]:
    """A row for each design, and one for them all, which is held to the stated rates."""
    cases = [(list(DESIGNS)[seed % len(DESIGNS)], seed) for seed in range(n_data_sets)]
    totals: dict[str, Counter[tuple[str, str]]] = {name: Counter() for name in (*DESIGNS, "All")}
    for (design, _), counts in zip(cases, in_parallel(tally, cases), strict=True):
        totals[design].update(counts)
        totals["All"].update(counts)
    return [_row(name, counts, name == "All") for name, counts in totals.items()]


def main() -> int:
    """Run the study, put its table in docs/validation.md, and return the exit status."""
    return conclude(publish("validation.md", "null-study", study(), "Data"))


if __name__ == "__main__":
    from validation import null_study  # Workers find the functions under the module's own name.

    sys.exit(null_study.main())
