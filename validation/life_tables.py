"""Life tables and inequality, against PHEindicatormethods 2.1.1 and Goes (2024) on Bavaria."""

import warnings

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from mmodels_pymc.results.estimates.inequality import line_ends
from validation.harness import Row, fit
from validation.other_packages import folder

SIX_DIGITS = 5e-7  # A relative error below this leaves six significant digits, whatever the first.
BAVARIA_2017 = {"female": 83.59, "male": 79.11}
# One of the paper's two models. The negative binomial stands for its independent effect per cell.
BAVARIA_MODEL = mm.Model(
    "bym2",
    "rw1",
    "none",
    age="rw2",
    terms=[mm.Linear(), mm.Cohort("iid")],
    family="negative-binomial",
)


def _published(name: str) -> pd.DataFrame:
    """A table of published figures, from the folder `reference` beside the studies' data."""
    return pd.read_csv(
        folder("bavaria").parents[1] / "reference" / f"{name}.csv", dtype={"area": str}
    )


def _to_six_digits(row: Row, label: str, ours: float, published: float) -> None:
    """Add a figure that must agree with the published one to six digits."""
    row.beside(label, ours, published, SIX_DIGITS * abs(published), ".7g")


def life_table() -> Row:
    """The `raw` life expectancy at each of 20 ages, from a fit to one population's deaths."""
    data = mm.read_data(folder("phe_life_table") / "counts.csv", age="age")
    result, row = fit(mm.Model(family="poisson"), data), Row("Public Health England's life table")
    published = _published("phe_life_table").set_index("age")["life_expectancy"]
    ours = {
        age: result.estimate("life-expectancy", at=age).table()["raw"].item()
        for age in published.index
    }
    _to_six_digits(row, "At birth", ours[0], published[0])
    errors = {f"at {age}": ours[age] / value - 1 for age, value in published.items()}
    row.worst("Largest relative error", errors, SIX_DIGITS)
    return row


def inequality_indices() -> list[Row]:
    """The indices of six sets of deciles, from their values, since some have no counts."""
    published, rows = _published("phe_inequality").set_index("case"), []
    deciles = pd.read_csv(folder("phe_inequality") / "counts.csv").sort_values("decile")
    for case, own in deciles.groupby("case"):
        first, last = line_ends(own["population"].to_numpy()[None])[:, 0] @ own["value"].to_numpy()
        rows.append(row := Row(str(case)))
        _to_six_digits(row, "Slope index", last - first, published.loc[case, "sii"])
        _to_six_digits(row, "Relative index", last / first, published.loc[case, "rii"])
    return rows


def bavaria_data() -> mm.Data:
    """Deaths in 96 districts, by year, sex and 21 age groups."""
    files = (folder("bavaria") / name for name in ("counts.csv", "neighbours.csv"))
    return mm.read_data(*files, age="age")


def bavaria(result: mm.Fit) -> list[Row]:
    """Each sex's life expectancy at birth in the districts in 2017."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ours = result.estimate("life-expectancy", "area", where={"time": 2017}).table()
    published = _published("bavaria_life_expectancy").query("time == 2017")
    published = published.groupby(["outcome", "area"])["mean"].mean()
    rows = []
    for sex, target in BAVARIA_2017.items():
        means = ours[ours["outcome"] == sex].set_index("area")["mean"]
        correlation = np.corrcoef(means, published[sex].loc[means.index])[0, 1]
        rows.append(row := Row(f"Bavaria in 2017, {sex}"))
        row.beside("Mean over districts", means.mean(), target, 0.3, ".2f")
        row.require("Correlation over districts", f"{correlation:.3f}", correlation > 0.9)
        row.diagnose(result)
    return rows


def life_tables() -> dict[str, list[Row]]:
    """The life table, the indices of inequality, and Bavaria."""
    return {
        "life-table": [life_table()],
        "inequality": inequality_indices(),
        "bavaria": bavaria(fit(BAVARIA_MODEL, bavaria_data(), "laplace")),
    }
