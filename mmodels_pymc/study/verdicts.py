"""The ranking of a study's fits, which of its differences are real, and which fits need NUTS."""

from collections.abc import Collection, Iterable, Mapping
from itertools import combinations

import pandas as pd

from mmodels_pymc.results.comparison import differences
from mmodels_pymc.study.resume import Fitted

LEAST_GAP = 4  # Between models that predict more alike than this, a standard error is unreliable.
CLOSE, SMALL = "within chance", "too small to judge"
ROUGH, CLEAR, UNJUDGED = "worse, by a rough score", "clearly worse", "not judged"


def compared(done: Mapping[str, Fitted]) -> dict[str, dict[str, float | str]]:
    """Each fit's `delta_ls`, `delta_ls_se` and `caution` as `compare` gives them, best first."""
    figures = {name: fitted.figures for name, fitted in done.items()}
    noun = next((fitted.observation for fitted in done.values()), "count")
    return differences(figures, {name: fitted.scores for name, fitted in done.items()}, noun)


def ranking(done: Mapping[str, Fitted]) -> pd.DataFrame:
    """The converged fits that `compare` gives a difference, best first, against the best of them.

    If no fit converged they all take part, and none is judged.
    """
    converged = [name for name, fitted in done.items() if fitted.figures["converged"]]
    return _against_the_best(done, converged or done)


def for_nuts(done: Mapping[str, Fitted], failed: Collection[str], leaders: int) -> set[str]:
    """The models to refit after screening: the leaders, and any that failed or did not converge."""
    trusted = [name for name in compared(done) if done[name].figures["converged"]]
    return {*failed, *done.keys() - trusted, *trusted[:leaders]}


def pairs(done: Mapping[str, Fitted], ranked: Iterable[str]) -> pd.DataFrame:
    """Each of some ranked fits against each better one. A pair has a standard error of its own."""
    rows = [
        {"against": pair[0], **_against_the_best(done, pair).iloc[1]}
        for pair in combinations(ranked, 2)
    ]
    return pd.DataFrame(rows, columns=["name", "against", "delta_ls", "delta_ls_se", "verdict"])


def _against_the_best(done: Mapping[str, Fitted], names: Iterable[str]) -> pd.DataFrame:
    found = compared({name: done[name] for name in names})
    columns = ["name", "delta_ls", "delta_ls_se", "caution"]
    table = pd.DataFrame([{"name": name, **row} for name, row in found.items()], columns=columns)
    table = table.dropna(subset="delta_ls")
    is_judged = all(done[name].figures["converged"] for name in found)
    rows = list(table.itertuples())
    verdicts = [
        _verdict(row.delta_ls, row.delta_ls_se, bool(row.caution or rows[0].caution))
        for row in rows[1:]
    ]
    return table.assign(verdict=["best", *verdicts][: len(rows)] if is_judged else UNJUDGED)


def _verdict(gap: float, error: float, is_rough: bool) -> str:
    if gap <= 2 * error:
        return CLOSE
    return SMALL if gap < LEAST_GAP else ROUGH if is_rough else CLEAR
