"""The report of a study. It reads the fits' scores and tables, and none of their draws."""

import textwrap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.api.data import Data
from mmodels_pymc.data.axes import area_names, long_table
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import counted, listing, worded, working_in
from mmodels_pymc.plots import style
from mmodels_pymc.plots.area_risks import risk_unit
from mmodels_pymc.plots.charts import add_points
from mmodels_pymc.report.page import Picture, as_csv, digits_for, fill, rounded
from mmodels_pymc.results.estimates.references import is_own_standard, risk_name
from mmodels_pymc.study import verdicts
from mmodels_pymc.study.plan import Job
from mmodels_pymc.study.resume import Fitted

_LEADERS, _MOST_CELLS = 4, 10
_COUNTS, _ESTIMATES = ["observed", "expected"], ["median", "lower", "upper", "p_exceed"]
_ESTIMATE = "{:,.10g} ({:,.10g}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{:,.10g})"


@working_in("keys")
@style.offscreen()
def render(
    table: pd.DataFrame, jobs: list[Job], done: Mapping[str, Fitted], data: Data, out: Path
) -> str:
    """Return the page that goes with the `table` of comparison.csv."""
    grid, ranked = list(jobs[0].point), verdicts.ranking(done)
    ranked = ranked.merge(table[["name", *grid, "ls", "waic", "dic", "method"]], on="name")
    unranked = table[~table["name"].isin(ranked["name"])]
    leaders = list(ranked["name"][:_LEADERS])
    # The movement between models is in percentages, which values about zero do not have.
    read = {} if data.has_values else {name: _read_risks(out / name, data) for name in leaders}
    risks = {name: own for name, own in read.items() if own is not None}
    moved = _moved(risks, data) if len(risks) > 1 else None
    return fill(
        "study.html",
        data=data,
        statuses=table["status"].value_counts(),
        findings=_findings(ranked, unranked, observation_name(data)),
        count=observation_name(data),
        by_laplace=set(table["name"][table["method"] == "laplace"]),
        least_gap=verdicts.LEAST_GAP,
        ranked=ranked.to_dict("records"),
        least=(ranked["delta_ls"] - 2 * ranked["delta_ls_se"]).min(),
        most=(ranked["delta_ls"] + 2 * ranked["delta_ls_se"]).max(),
        ranking_csv=as_csv(ranked),
        unranked=unranked.to_dict("records"),
        choices={key: ranked.drop_duplicates(key).to_dict("records") for key in grid},
        pairs=verdicts.pairs(done, leaders).to_dict("records"),
        moved=moved,
        unread=[name for name in read if name not in risks],
        mixes_families=len({job.model.family.kind for job in jobs if job.name in risks}) > 1,
        doubts={
            name: [worded(line) for line in done[name].doubts]
            for name in table["name"]
            if name in done and done[name].doubts
        },
    )


def _findings(ranked: pd.DataFrame, unranked: pd.DataFrame, count: str) -> list[str]:
    if ranked.empty:
        return ["No model has a log score that can be set against another’s, so none is ranked."]
    best, rest = ranked.iloc[0], ranked.iloc[1:]
    if best["verdict"] == verdicts.UNJUDGED:
        return ["No fit converged, so the ranking is provisional, and no difference is judged."]
    if rest.empty:
        found = [f"Only {best['name']} can be ranked, so there is nothing to set against it."]
    else:
        found = [f"Of {len(ranked):,} ranked models, {best['name']} predicts the {count}s best."]
    sentences = {
        f"The {count}s do not clearly set it apart from {{}}.": [verdicts.CLOSE, verdicts.SMALL],
        "It is clearly better than {}.": [verdicts.CLEAR],
        "It seems better than {}, but a score behind that is rough.": [verdicts.ROUGH],
    }
    for sentence, kinds in sentences.items():
        if len(names := rest["name"][rest["verdict"].isin(kinds)]):
            found.append(sentence.format(listing(names, 4)))
    if len(ahead := unranked.query("caution == '' and ls < @best.ls")["name"]):
        found.append(
            f"{counted(len(ahead), 'fit')} scored better without converging: {listing(ahead, 4)}. "
            "Mend that before you choose."
        )
    return found


def _moved(risks: Mapping[str, pd.DataFrame], data: Data) -> dict[str, object]:
    """The later models against the first: in sum, in a figure, and in the cells that move most."""
    (name, first), *others = risks.items()
    unit, people = risk_unit(data, data.reference)
    usual = np.broadcast_to(data.reference, data.shape)[data.in_likelihood]
    ratios = {model: own["median"].to_numpy() / usual for model, own in risks.items()}
    measure, whose = risk_name(data), "overall" if is_own_standard(data) else "reference"
    label = f"{measure.capitalize()} ÷ {whose} {measure}" if data.rates else unit
    digits = digits_for(first["lower"].to_numpy(), first["upper"].to_numpy())
    labels = long_table(data, {}).loc[first.index]
    behind = labels.assign(**{f"ratio[{x}]": rounded(own, digits) for x, own in ratios.items()})

    changes = pd.concat([_percent_change(first, other) for _, other in others], axis=1)
    cells = changes.max(axis=1).nlargest(_MOST_CELLS).index
    furthest = long_table(replace(data, areas=area_names(data)), {}).loc[cells]
    for model, own in risks.items():
        estimates = (own.loc[cells, ["median", "lower", "upper"]] * people).to_numpy()
        furthest[model] = [_ESTIMATE.format(*row) for row in rounded(estimates, digits)]
    return {
        "first": name,
        "measure": measure,
        "unit": unit,
        "cells": len(first),
        "rows": {model: _disagreement(first, other) for model, other in others},
        "picture": Picture.of("movement", _draw_against_first(ratios, f"{label}, median"), behind),
        "furthest": furthest,
    }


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
    was_high, is_high = (risks["p_exceed"] > style.HIGH_RISK for risks in (first, other))
    return {
        **dict(zip(("typical", "most", "largest"), sizes, strict=True)),
        "outside": (~other["median"].between(first["lower"], first["upper"])).sum(),
        "kept": (was_high & is_high).sum(),
        "lost": (was_high & ~is_high).sum(),
        "gained": (~was_high & is_high).sum(),
    }


def _draw_against_first(ratios: Mapping[str, np.ndarray], label: str) -> Figure:
    """Draw each later model's ratios against the first's, with the line of equality."""
    first, *others = ratios
    figure, axes = style.panels([""] * len(others), (2.9, 3.0), 3)
    limits = np.nanmin([*ratios.values()]) / 1.03, np.nanmax([*ratios.values()]) * 1.03
    for ax, name in zip(axes, others, strict=True):
        ax.plot(limits, limits, color=style.GUIDE, linewidth=0.8)
        add_points(ax, ratios[first], ratios[name])
        ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits, box_aspect=1)
        ax.set(xlabel=textwrap.fill(first, 30), ylabel=textwrap.fill(name, 30))
        for axis in (ax.xaxis, ax.yaxis):
            style.label_log_axis(axis, *limits)
    figure.suptitle(label, fontsize=10)
    return figure
