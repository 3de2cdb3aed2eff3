"""Every measure, crossed with every operation, and the tables that stand on them.

A question is one call, which is put both to the fit and to the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from validation.answers.right_values import TrueFit, first_age
from validation.answers.scoring import Score, coverage, rank_coverage, true_discoveries

_OVER_40 = [*(f"{age}-{age + 4}" for age in range(40, 90, 5)), "90+"]
# The arguments of `estimate` for each measure. Those with further arguments need ages.
MEASURES: dict[str, dict[str, Any]] = {
    "risk": {"measure": "risk"},
    "cases": {"measure": "cases"},
    "smr": {"measure": "smr"},
    "European rate": {"measure": "risk", "standard": "esp2013"},
    "study's rate over 40": {
        "measure": "risk",
        "standard": "study",
        "where": {"age": [*_OVER_40, "40-64", "50-64", "65+", "65-79", "80+"]},
    },
    # In data that start at a later age, it is at that age.
    "life expectancy": {"measure": "life-expectancy", "at": 0},
    "years lost": {"measure": "years-lost", "before": 65},
    "European years lost": {"measure": "years-lost", "before": 65, "standard": "esp2013"},
}


@dataclass(frozen=True)
class Question:
    """`ask` takes a `Fit` or a `TrueFit`. `group` is its column in the study's table."""

    group: str
    name: str
    ask: Callable[[Any], Any]
    score: Callable[[pd.DataFrame, pd.Series], Score] = coverage


def questions(true: TrueFit) -> list[Question]:
    """All that can be asked of one data set."""
    crossed = [
        question
        for name, arguments in MEASURES.items()
        if not arguments.keys() & {"standard", "at", "before"} or "age" in true.axes
        for question in _operations(name, _with_own_levels(arguments, true), true)
    ]
    return crossed + _tables(true)


def _with_own_levels(arguments: dict[str, Any], true: TrueFit) -> dict[str, Any]:
    where = {
        key: [level for level in levels if level in set(true.cells[key])]
        for key, levels in arguments.get("where", {}).items()
    }
    if "at" in arguments:
        arguments = arguments | {"at": min(map(first_age, true.cells["age"].unique()))}
    return arguments | {"where": where or None}


def _periods(true: TrueFit) -> list:
    return true.counted["time"].unique().tolist() if "time" in true.axes else []


def _operations(name: str, arguments: dict[str, Any], true: TrueFit) -> list[Question]:
    found, periods = [], _periods(true)

    def add(
        group: str,
        what: str,
        by: list[str] | None,
        then: Callable[[Any], Any],
        score: Callable[[pd.DataFrame, pd.Series], Score] = coverage,
        **where: object,
    ) -> None:
        own = arguments | {"by": by, "where": (arguments["where"] or {}) | where or None}
        found.append(Question(group, f"{name}: {what}", lambda x: then(x.estimate(**own)), score))

    def table(estimate: Any) -> Any:
        return estimate.table()

    def contrast(*levels: object, scale: str = "ratio") -> Callable[[Any], Any]:
        return lambda estimate: estimate.contrast(*levels, scale=scale).table()

    add("Measures", "by area and period", None, table)
    south_less_north = contrast("region", "south", "north", scale="difference")
    add("Contrasts", "south less north", [], south_less_north)
    add("Relative", "areas against all", ["area"], lambda x: x.relative().table())
    add("Inequality", "slope index", [], lambda x: x.inequality("deprivation").table())
    if arguments["measure"] != "cases":  # A line through counts of unequal groups can pass 0.
        add("Inequality", "relative index", ["time"] if periods else [], _relative_index)
    add("Ranks", "ranks of areas", ["area"], lambda x: x.ranks(3), rank_coverage)
    add(
        "Hot spots",
        "high for the period",
        None,
        lambda x: x.relative().hotspots(),
        true_discoveries,
    )
    if "outcome" in true.cells and arguments["measure"] != "smr":
        add("Contrasts", "b over a", ["region"], contrast("outcome", "b", "a"))
    if periods:
        late, early = slice(periods[-2], periods[-1]), periods[:2]
        add("Measures", "by region, lately", ["region"], table, time=late)
        add("Contrasts", "late over early", ["area"], contrast("time", late, early))
        # A small area's future count may be 0, which has no logarithm and so no trend.
        add("Trends", "trend by area", ["area"], lambda x: x.trend().table(), time=periods)
        add("Trends", "overall trend", [], lambda x: x.trend().table())
    if "age" in true.axes and not arguments.keys() & {"standard", "at"}:
        add("Trends", "trend by age", ["age"], lambda x: x.trend().table())
        regions = partial(_relative_regions, scale="difference")
        add("Relative", "regions less all, by age", ["age"], regions)
    return found


def _relative_index(estimate: Any) -> Any:
    return estimate.inequality("deprivation", "ratio").table()


def _relative_regions(estimate: Any, scale: str) -> Any:
    return estimate.relative("region", scale).table()


def _where_people_are(table: pd.DataFrame, truth: pd.Series) -> Score:
    """`risks` has a row for every cell, but an empty cell has no true risk to hold it against."""
    return coverage(table[table["expected"] > 0], truth)


def _tables(true: TrueFit) -> list[Question]:
    periods, has_ages, table = _periods(true), "age" in true.axes, partial(Question, "Tables")
    ranks = partial(Question, "Ranks", score=rank_coverage)
    spots = partial(Question, "Hot spots", score=true_discoveries)
    found = [
        table("risks", lambda x: x.risks(), score=_where_people_are),
        table("aggregate of risks", lambda x: x.aggregate(["region"])),
        table("aggregate of cases", lambda x: x.aggregate(["area"], "cases")),
        ranks("ranks", lambda x: x.ranks()),
        spots("hotspots", lambda x: x.hotspots()),
        spots("hotspots for the period", lambda x: x.hotspots(reference="period")),
    ]
    if not true.is_suppressed:  # There the overall rate is itself an estimate.
        found.append(table("aggregate of excess", lambda x: x.aggregate(["area"], "excess")))
    if "unrecorded" in true.cells:
        found.append(table("unrecorded", lambda x: x.aggregate(["area", "time"], "unrecorded")))
    if periods:
        ends = periods[0], periods[-1]
        found.append(table("change", lambda x: x.change(*ends, ["area"])))
    if has_ages:
        europe = {"standard": "esp2013"}
        found += [
            table("change by age", lambda x: x.change(*ends, ["age"])),
            table("change, standardised", lambda x: x.change(*ends, [], **europe)),
            table("standardised", lambda x: x.standardised("esp2013", ["area"])),
            ranks("ranks, standardised", lambda x: x.ranks(**europe)),
            spots("hotspots, standardised", lambda x: x.hotspots(reference="period", **europe)),
        ]
    return found
