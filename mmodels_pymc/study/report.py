"""The report of a study. It reads the fits' scores and tables, and none of their draws."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mmodels_pymc.api.data import Data
from mmodels_pymc.data.axes import area_names, long_table
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import counted, worded, working_in
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.plots.area_risks import risk_unit
from mmodels_pymc.plots.labels import HIGH_RISK
from mmodels_pymc.report import gaps, wording
from mmodels_pymc.report.charts import Chart, columns_of
from mmodels_pymc.report.page import NOT_CONVERGED, decimals_for, fill, packed
from mmodels_pymc.results.estimates.references import is_own_standard, risk_name
from mmodels_pymc.results.estimates.tables import with_names
from mmodels_pymc.study import advice, verdicts
from mmodels_pymc.study.plan import Job
from mmodels_pymc.study.resume import Fitted

_LEADERS, _MOST_CELLS = 4, 10
_COUNTS, _ESTIMATES = ["observed", "expected"], ["median", "lower", "upper", "p_exceed"]


@working_in("keys")
def render(
    table: pd.DataFrame, jobs: list[Job], done: Mapping[str, Fitted], data: Data, out: Path
) -> str:
    """Return the page that goes with the `table` of comparison.csv."""
    grid, ranked, heading = list(jobs[0].point), verdicts.ranking(done), jobs[0].heading
    ranked = ranked.merge(
        table[["name", *grid, "ls", "waic", "dic", "p_waic", "method"]], on="name"
    )
    unranked = table[~table["name"].isin(ranked["name"])]
    leaders, labels = list(ranked["name"][:_LEADERS]), advice.labels_of(jobs)

    def quoted(name: str) -> str:
        return f"“{labels[name]}”"

    # The movement between models is in percentages, which values about zero do not have.
    read = {} if data.has_values else {name: _read_risks(out / name, data) for name in leaders}
    risks = {name: own for name, own in read.items() if own is not None}
    doubts = {
        name: [worded(line) for line in done[name].doubts]
        for name in table["name"]
        if name in done and done[name].doubts
    }
    has_lags = any(term.lags for job in jobs for term in terms_of(job.model).values())
    chosen, steps = advice.what_to_do(ranked, doubts, quoted)
    return fill(
        "study.html",
        data=data,
        title=heading.get("title") or wording.default_title(data),
        description=heading.get("description"),
        extent=f"A comparison of {counted(len(jobs), 'model')}: {wording.extent_of(data)}",
        warning="" if (table["status"] == "converged").any() else NOT_CONVERGED,
        gaps=gaps.notes_on(data, (data.offset > 0) & (data.has_row | (not has_lags))),
        labels=labels,
        quoted=quoted,
        statuses=table["status"].value_counts(),
        findings=advice.findings(ranked, unranked, observation_name(data), quoted),
        chosen=chosen,
        advice=steps,
        options=advice.options(jobs),
        count=observation_name(data),
        by_laplace=set(table["name"][table["method"] == "laplace"]),
        least_gap=verdicts.LEAST_GAP,
        ranked=ranked.to_dict("records"),
        least=(ranked["delta_ls"] - 2 * ranked["delta_ls_se"]).min(),
        most=(ranked["delta_ls"] + 2 * ranked["delta_ls_se"]).max(),
        ranking=packed({"name": "ranking", "columns": columns_of(ranked)}),
        unranked=unranked.to_dict("records"),
        choices={key: ranked.drop_duplicates(key).to_dict("records") for key in grid},
        pairs=verdicts.pairs(done, leaders).to_dict("records"),
        moved=_moved(risks, data, quoted) if len(risks) > 1 else None,
        unread=[name for name in read if name not in risks],
        mixes_families=len({job.model.family.kind for job in jobs if job.name in risks}) > 1,
        doubts=doubts,
    )


def _moved(
    risks: Mapping[str, pd.DataFrame], data: Data, quoted: Callable[[str], str]
) -> dict[str, object]:
    """The later models against the first: in sum, in a figure, and in the cells that move most."""
    (name, first), *others = risks.items()
    unit, people = risk_unit(data, data.reference)
    changes = pd.concat([_percent_change(first, other) for _, other in others], axis=1)
    cells = changes.max(axis=1).nlargest(_MOST_CELLS).index
    furthest = long_table(replace(data, areas=area_names(data)), {}).loc[cells]
    for model, own in risks.items():
        estimates = (own.loc[cells, ["median", "lower", "upper"]] * people).to_numpy()
        furthest[quoted(model)] = [
            f"{median:,.{n}f} ({lower:,.{n}f}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{upper:,.{n}f})"
            for (median, lower, upper), n in zip(
                estimates, decimals_for(*estimates.T).astype(int), strict=True
            )
        ]
    return {
        "first": name,
        "measure": risk_name(data),
        "unit": unit,
        "cells": len(first),
        "rows": {model: _disagreement(first, other) for model, other in others},
        "chart": _against_first({quoted(model): own for model, own in risks.items()}, data),
        "furthest": furthest,
    }


def _against_first(risks: Mapping[str, pd.DataFrame], data: Data) -> Chart:
    """A figure of each later model's medians against the first's, as ratios to the reference."""
    (name, first), *others = risks.items()
    usual = np.broadcast_to(data.reference, data.shape)[data.in_likelihood]
    cells = with_names(long_table(data, {}), data).loc[first.index]
    table = pd.concat(
        cells.assign(model=model, ratio=own["median"] / usual, best_ratio=first["median"] / usual)
        for model, own in others
    )
    measure, whose = risk_name(data), "overall" if is_own_standard(data) else "reference"
    what = f"{measure} ÷ the {whose} {measure}" if data.rates else "relative risk"
    text = f"The median {what} in each cell, against that of {name}. On the line, the two agree."
    labels = {"ratio": "This model", "best_ratio": "The best model"}
    return Chart(
        "movement",
        "points",
        text,
        table,
        "best_ratio",
        y="ratio",
        panel="model",
        scale="log",
        labels=labels,
    )


def _read_risks(folder: Path, data: Data) -> pd.DataFrame | None:
    """A fit's estimates for the cells with counts, unless its table was damaged or rearranged."""
    with suppress(OSError, ValueError):
        table = pd.read_csv(folder / "risks.csv", usecols=_COUNTS + _ESTIMATES, dtype=float)
        counts = np.column_stack([data.observed.ravel(), data.expected.ravel()])
        if len(table) == len(counts) and np.allclose(table[_COUNTS], counts, equal_nan=True):
            return table.loc[data.in_likelihood.ravel(), _ESTIMATES]
    return None


def _percent_change(first: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Each cell's median in the `other` model, as a percentage away from that in the `first`."""
    return 100 * abs(other["median"] / first["median"] - 1)


def _disagreement(first: pd.DataFrame, other: pd.DataFrame) -> dict[str, float]:
    """The sizes of the changes, and the cells about which the two models disagree."""
    sizes = _percent_change(first, other).quantile([0.5, 0.95, 1])
    was_high, is_high = (risks["p_exceed"] > HIGH_RISK for risks in (first, other))
    return {
        **dict(zip(("typical", "most", "largest"), sizes, strict=True)),
        "outside": (~other["median"].between(first["lower"], first["upper"])).sum(),
        "kept": (was_high & is_high).sum(),
        "lost": (was_high & ~is_high).sum(),
        "gained": (~was_high & is_high).sum(),
    }
