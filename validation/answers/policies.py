"""The excess of held-out counts and the measures at given covariates, against the truth."""

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.answers import policies_truths as truths
from validation.answers.scoring import (
    LEVEL,
    Score,
    by_data_set,
    chance_of_so_few,
    coverage,
    rank_coverage,
    true_discoveries,
)
from validation.answers.simulation import SIGMA, SPREAD
from validation.answers.truths import SAMPLING
from validation.harness import Row

SIMULATIONS: dict[str, Callable[[np.random.Generator], pd.DataFrame]] = {
    "A policy prevents a fifth of the cases": partial(truths.policy, prevented=0.2),
    "A policy has no effect": partial(truths.policy, prevented=0),
    "An epidemic in every area": truths.epidemic,
    "An exposure moves a rate": partial(truths.exposure, is_proportion=False),
    "An exposure moves a proportion": partial(truths.exposure, is_proportion=True),
}
# For each column of the table: the keys, the call that follows `estimate`, and how it is scored.
QUESTIONS: dict[str, tuple[list[str], Callable[[Any], Any], Callable[..., Score]]] = {
    "Total": ([], lambda x: x.table(), coverage),
    "By area and period": (["area", "time"], lambda x: x.table(), coverage),
    "Contrasts": (
        ["area"],
        lambda x: x.contrast("time", 2023, 2022, "difference").table(),
        coverage,
    ),
    "Relative": (["area"], lambda x: x.relative("area", "difference").table(), coverage),
    "Ranks": (["area"], lambda x: x.ranks(3), rank_coverage),
    "Hot spots": (["area"], lambda x: x.hotspots(), true_discoveries),
}


def _fit(cells: pd.DataFrame, seed: int) -> mm.Fit:
    """Fit the terms of the simulation, with its exposure or else without the asked counts."""
    sigma = {x: mm.Prior("LogNormal", mu=float(np.log(SIGMA[x])), sigma=SPREAD) for x in SIGMA}
    model = mm.Model(
        mm.IID(sigma=sigma["area"]),
        mm.RW1(sigma=sigma["time"]),
        mm.Interaction("II", sigma["area:time"]),
        covariates=["x"] if "x" in cells else [],
    )
    table = cells.drop(columns=truths.HIDDEN)
    data = mm.read_data(table, rates=True, trials="trials" if "trials" in cells else None)
    if "x" not in cells:
        asked = cells[cells["is_asked"]]
        data = data.hold_out({key: asked[key].unique().tolist() for key in ("area", "time")})
    return model.fit(data, seed, **SAMPLING)


def policy_answers(name: str, number: int) -> pd.DataFrame:
    """A row for each answer about one data set of a simulation, with its score."""
    cells = SIMULATIONS[name](np.random.default_rng([zlib.crc32(name.encode()), number]))
    measures, given, rows = ["excess", "relative-excess"], None, []
    if "x" in cells:
        measures = ["attributable", "attributable-fraction", "risk", "cases"]
        given = {"x": lambda x: x.clip(upper=truths.CAP)}
    with warnings.catch_warnings(action="ignore"):
        fit = _fit(cells, number)
        if given is None:  # A relative excess is defined as a share of the fit's own baseline.
            baseline = fit.estimate("excess").table()[["area", "time", "baseline"]]
            cells = cells.merge(baseline, how="left")
        for measure in measures:
            for group, (by, ask, score) in QUESTIONS.items():
                if group == "Hot spots" and measure in ("risk", "cases"):  # They have no reference.
                    continue
                table = ask(fit.estimate(measure, by, given=given))
                truth = ask(truths.true_estimate(cells, measure, by))
                rows.append((group, measure, *score(table, truth)))
    found = pd.DataFrame(rows, columns=["group", "measure", *Score._fields])
    return found.astype({"right": float}).assign(truth=name, number=number)


def policy_rows(found: pd.DataFrame) -> list[Row]:
    """The coverage in each simulation. A group of questions misses if any of its measures does."""
    level, rows = LEVEL / found.groupby(["truth", "group", "measure"]).ngroups, []
    for name, own in found.groupby("truth", sort=False):
        rows.append(row := Row(str(name)))
        for group, part in own.groupby("group", sort=False):
            right = by_data_set(part)["right"]
            holds = all(chance_of_so_few(each) >= level for _, each in part.groupby("measure"))
            row.require(str(group), f"{100 * right.mean():.1f} ± {100 * right.sem():.1f}", holds)
    return rows
