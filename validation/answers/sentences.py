"""Hold the report's findings against the truth. The periods and the claims come from the text."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from mmodels_pymc.report.findings import Finding, findings
from mmodels_pymc.report.high_risk import HighRisk, high_risk
from validation.answers.right_values import TrueFit
from validation.answers.scoring import Score

VERY_PROBABLY = 0.9
_NUMBER = r"([-+]?[\d,]*\.?\d+)%?"
_INTERVAL = re.compile(rf"95% interval {_NUMBER} to {_NUMBER}")

type Scores = Iterator[tuple[str, Score]]


def scores(fit: mm.Fit, true: TrueFit) -> Scores:
    """A name and a score for each claim. A kind of finding that has no reader is an error."""
    readers = {
        "trend": _trend,
        "unrecorded": _unrecorded,
        "correlation": _correlation,
        "covariate": _covariate,
    }
    for finding in findings(fit):
        if finding.kind != "high risk":
            yield from readers[finding.kind](finding, true)
    for found in high_risk(fit):
        yield from _high_risk(found, fit.data, true)


def _intervals(text: str) -> list[list[float]]:
    return [[float(x.replace(",", "")) for x in ends] for ends in _INTERVAL.findall(text)]


def _of_outcome(values: pd.Series, outcome: str) -> pd.Series:
    return values.xs(outcome, level="outcome") if "outcome" in values.index.names else values


def _trend(finding: Finding, true: TrueFit) -> Scores:
    if not finding.quoted:
        return
    periods = list(true.cells["time"].unique())
    labels = [str(period) for period in periods]
    ends = [labels.index(x) for x in re.findall(r"20\d\d(?:-Q\d)?", finding.text)]
    early, late = (periods[x[0] : x[-1] + 1] for x in np.array_split(ends, 2))
    changes = {"overall": true.overall_change, "typical": true.typical_change}
    printed = _intervals(finding.text)
    for (name, row), percents in zip(finding.quoted.items(), printed, strict=True):
        truth = _of_outcome(changes[name](early, late), finding.text.partition(":")[0]).item()
        is_as_quoted = np.allclose(
            percents, [100 * (row[x] - 1) for x in ("lower", "upper")], 0, 0.51
        )
        covers = is_as_quoted and row["lower"] <= truth <= row["upper"]
        yield f"the {name} change", Score(covers, is_exact=True)


def _unrecorded(finding: Finding, true: TrueFit) -> Scores:
    [(lower, upper)] = _intervals(finding.text)
    yield "the unrecorded cases", Score(lower <= true.counted["unrecorded"].sum() <= upper)


def _correlation(finding: Finding, true: TrueFit) -> Scores:
    """The age curves are fixed, so they have no true correlation."""
    if term := re.search("the (spatial|temporal) patterns", finding.text):
        [(lower, upper)] = _intervals(finding.text)
        yield f"the {term[1]} correlation", Score(lower <= true.cells[term[1]].iloc[0] <= upper)


def _covariate(finding: Finding, true: TrueFit) -> Scores:
    """A direction that is claimed must hold in every outcome. One tail of 2.5% may be wrong."""
    claim = re.match("Associated with (higher|lower)", finding.text)
    if claim and "slope" in true.cells:
        holds = (true.cells["slope"] > 0) == (claim[1] == "higher")
        yield "a covariate's direction", Score(holds.all(), 0.975)


def _high_risk(found: HighRisk, data: mm.Data, true: TrueFit) -> Scores:
    keys, outcome = [x for x in true.axes if x != "age"], data.outcomes[found.outcome]

    def by_area(values: pd.Series) -> pd.Series:
        values = _of_outcome(values, outcome)
        if "time" in keys:
            values = values.xs(data.periods[found.period], level="time")
        return values.droplevel("all").reindex(data.areas)

    smr = true.estimate("smr", keys)
    over_usual = by_area(smr.table() if "age" in true.axes else true.over_baseline(keys))
    over_level = by_area(smr.relative().table())
    lists = {
        "high-risk areas": (
            over_usual if found.against == found.usual else over_level,
            found.areas,
        ),
        "areas above the level": (over_level, found.above_level),
    }
    for name, (ratios, listed) in lists.items():
        right = (ratios.iloc[listed] > 1).mean() if len(listed) else 1
        yield name, Score(right, VERY_PROBABLY, rows=len(listed))
    if len(found.areas) and found.n_tied == 1:
        is_top = over_usual[true.counted["area"].unique()].idxmax() == data.areas[found.areas[0]]
        yield "the highest area", Score(is_top, found.p_top)
