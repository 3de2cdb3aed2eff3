"""Fit each data set, score its answers, and make the study's tables."""

import warnings
from pathlib import Path

import pandas as pd
from scipy import stats

from validation.answers import sentences
from validation.answers.questions import questions
from validation.answers.right_values import TrueFit
from validation.answers.scoring import (
    LEVEL,
    by_data_set,
    chance_of_so_few,
    chance_of_so_many,
    raw_agrees,
)
from validation.answers.truths import TRUTHS, Truth
from validation.harness import Row

PREDICTIVE = "Counts drawn from the fit"
MOST_FALSE_ALARMS, LEAST_POWER = 0.05, 0.9
CAUTION_LEVEL = 0.05  # A count misses if the stated rate would give one so bad less often.
N_WITH_RAW = 3  # `raw` has no randomness, so a few data sets of each truth show any fault.
GROUPS = (
    "Measures",
    "Contrasts",
    "Relative",
    "Trends",
    "Inequality",
    "Ranks",
    "Tables",
    "Sentences",
    "Hot spots",
)


def answers(truth: Truth, number: int, cache: Path | None = None) -> pd.DataFrame:
    """A row for each answer about one data set, with its score and the cautions that go with it."""
    cells = truth.cells(number)
    fit, true = truth.fit(cells, number, cache), TrueFit(cells)
    counts, rows = true.from_counts() if number < N_WITH_RAW else None, []
    for question in questions(true):
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            table = question.ask(fit)
        is_checked = counts is not None and "raw" in table and question.group != "Hot spots"
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # log(0)
            score = question.score(table, question.ask(true))
            is_raw_right = raw_agrees(table, question.ask(counts)) if is_checked else True
        said = " ".join(str(each.message) for each in caught)
        rows.append((question.group, question.name, *score, is_raw_right, said))
    rows += [("Sentences", name, *score, True, "") for name, score in sentences.scores(fit, true)]
    columns = ["group", "question", "right", "stated", "is_exact", "rows", "is_raw_right", "said"]
    found = pd.DataFrame(rows, columns=columns).astype({"right": float})
    return found.assign(truth=truth.name, number=number, cautions=" ".join(fit.cautions))


def _excused(found: pd.DataFrame, cause: str) -> pd.DataFrame:
    """An answer with a caution that names the missing term claims nothing."""
    is_named = (found["said"] + found["cautions"]).str.contains(cause, regex=False)
    return found.assign(right=found["right"].mask(is_named, 1))


def _shown(found: pd.DataFrame) -> str:
    right = by_data_set(found)["right"]
    return f"{100 * right.mean():.1f} ± {100 * right.sem():.1f}"


def judged(name: str, found: pd.DataFrame, level: float, has_terms: bool = True) -> Row:
    """The coverage of each group of questions. A group misses if any of its questions does."""
    row = Row(name)
    for group in GROUPS:
        own = found[found["group"] == group]
        if own.empty:
            continue
        parts = [("all", own), *own.groupby("question")]
        failed = [
            f"{question}: {_shown(part)}"
            for question, part in parts
            if chance_of_so_few(part) < level
        ]
        failed += [f"raw of {x}" for x in own.loc[~own["is_raw_right"], "question"].unique()]
        row.require(group, _shown(own), not failed)
        row.misses += [f"{name}: {each}" for each in failed]
    if has_terms:
        exact = found[found["is_exact"]]
        chances = (test(exact) for test in (chance_of_so_few, chance_of_so_many))
        row.require("All intervals", _shown(exact), min(chances) >= level)
    return row


def coverage_rows(found: pd.DataFrame) -> list[Row]:
    """A row for each truth that was run and, if all were, one for those with the right model."""
    truths = [truth for truth in TRUTHS if truth.name in set(found["truth"])]
    n_tests = found.groupby(["truth", "question"]).ngroups + found["question"].nunique()
    level = LEVEL / (n_tests + (len(truths) + 1) * (len(GROUPS) + 2))
    whole = [truth.name for truth in truths if not truth.cause]
    rows = [judged(name, found[found["truth"] == name], level) for name in whole]
    if truths == TRUTHS:
        rows.append(judged("All of those", found[found["truth"].isin(whole)], level))
    for truth in truths:
        if truth.cause:
            own = _excused(found[found["truth"] == truth.name], truth.cause)
            rows.append(judged(truth.name, own, level, has_terms=False))
    return rows


def caution_rows(found: pd.DataFrame) -> list[Row]:
    """How many data sets have a predictive caution, on the fit or on any of its tables."""
    texts = found.groupby(["truth", "number"]).agg({"cautions": "first", "said": " ".join})
    texts["either"] = texts["cautions"] + " " + texts["said"]

    def counted(name: str, own: pd.DataFrame, stated: float, wrong_side: str) -> Row:
        row = Row(name)
        for label, column in (("The fit", "cautions"), ("A table", "said"), ("Either", "either")):
            fired = own[column].str.contains(PREDICTIVE)
            chance = stats.binomtest(fired.sum(), len(own), stated, wrong_side).pvalue
            holds = column != "either" or chance >= CAUTION_LEVEL
            row.require(label, f"{fired.sum()} of {len(own)} ({fired.mean():.1%})", holds)
        return row

    whole = [truth.name for truth in TRUTHS if not truth.cause]
    rows = [counted("The model has every term", texts.loc[whole], MOST_FALSE_ALARMS, "greater")]
    for truth in TRUTHS:
        if truth.cause:
            own = texts.loc[truth.name]
            row = counted(truth.name, own, LEAST_POWER, "less")
            named = own["either"].str.contains(truth.cause, regex=False)
            row.cells["A caution names the term"] = f"{named.sum()} of {len(own)}"
            rows.append(row)
    return rows
