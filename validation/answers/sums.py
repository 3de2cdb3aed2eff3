"""The answers about areas and age groups whose counts are known only as sums.

python -m validation.answers.sums
"""

import sys
import warnings
import zlib

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.answers.features import feature_study, score_rows
from validation.answers.scoring import coverage, raw_agrees
from validation.answers.truths import SAMPLING
from validation.harness import conclude
from validation.split_districts import added_up

N_DATA_SETS, PERIODS, EARLY = 20, range(2016, 2024), range(2016, 2020)
AREAS, AGES = [f"A{n:02}" for n in range(16)], ["0-19", "20-39", "40-59", "60-79", "80+"]
SPLITS = {"North": AREAS[:2], "Middle": AREAS[2:6], "South": AREAS[6:9]}
# The key on which each truth has sums in the `EARLY` periods, their parts, and the model.
TRUTHS = {
    "Three areas split into nine": ("area", SPLITS, mm.Model("iid", "rw1", "II")),
    "Two bands of ages split into four": (
        "age",
        {"0-39": AGES[:2], "60+": AGES[3:]},
        mm.Model("iid", "rw1", mm.Interaction("I", between=("age", "time"))),
    ),
}


def simulated_cells(key: str, rng: np.random.Generator) -> pd.DataFrame:
    """Each cell's population, true `mean` and count. Each level of `key` has its own changes."""
    axes = {"area": AREAS, "time": PERIODS, **({"age": AGES} if key == "age" else {})}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)

    def each(*columns: str) -> pd.Series:
        codes = cells.groupby(list(columns)).ngroup()
        return pd.Series(rng.normal(size=codes.max() + 1)[codes])

    series = [cells[x] for x in axes if x != "time"]
    log_rate = 0.3 * each("area") + 0.05 * each("time").groupby(series).cumsum()
    if key == "age":
        log_rate += 0.7 * (cells["age"].map(AGES.index) - 2) + 0.08 * each("age", "time")
    else:
        log_rate += 0.08 * each("area", "time").groupby(series).cumsum()
    cells["population"] = (20_000 * np.exp(0.6 * each("area") + 0.3 * each(key))).round()
    cells["mean"] = 1e-3 * cells["population"] * np.exp(log_rate)
    return cells.assign(observed=rng.poisson(cells["mean"]), all="all")


def sum_answers(name: str, number: int) -> pd.DataFrame:
    """A row for each answer about one data set of a truth, with its score."""
    key, parts, model = TRUTHS[name]
    cells = simulated_cells(key, np.random.default_rng([zlib.crc32(name.encode()), number]))
    options = {"parts": parts, "rates": True} if key == "area" else {"age": "age"}
    data = mm.read_data(added_up(cells, key, parts, EARLY), **options)
    levels = [part for own in parts.values() for part in own]
    own = cells[cells[key].isin(levels)]
    hidden, totals = own[own["time"].isin(EARLY)], own.groupby([key, "time"]).sum(numeric_only=True)
    rates = totals["mean"] / totals["population"]
    by_time = cells.groupby("time").sum(numeric_only=True)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(data, number, **SAMPLING)
        risks = fit.estimate("risk", [key, "time"], where={key: levels})
        change = risks.contrast("time", PERIODS[-1], PERIODS[0]).table()
        risks, cases = risks.table(), fit.estimate("cases", "time").table()
        predicted = fit.predictions().dropna(subset="mean")
    assert cases["raw"].notna().all() and raw_agrees(cases, by_time["observed"])
    keys = [x for x in ("area", "time", "age") if x in cells]
    scores = {
        "Parts' counts": coverage(
            predicted[predicted["observed"].isna()], hidden.set_index(keys)["observed"]
        ),
        "Parts' early rates": coverage(risks[risks["time"].isin(EARLY)], rates.loc[:, list(EARLY)]),
        "Parts' changes": coverage(
            change, rates.xs(PERIODS[-1], level="time") / rates.xs(PERIODS[0], level="time")
        ),
        "Totals": coverage(cases, by_time["mean"]),
    }
    return score_rows(scores, name, number)


def sum_study() -> list[str]:
    """Run the study, publish its table, and return what missed."""
    return feature_study("sums", sum_answers, TRUTHS, N_DATA_SETS)


if __name__ == "__main__":
    from validation.answers import sums  # Workers find the functions under the module's own name.

    sys.exit(conclude(sums.sum_study()))
