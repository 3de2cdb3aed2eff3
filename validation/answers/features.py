"""What the studies of single features share: the rows of one data set, and the run of them all."""

from collections.abc import Callable, Collection, Mapping

import pandas as pd

from validation.answers.policies import policy_rows
from validation.answers.scoring import Score
from validation.harness import in_parallel, publish


def score_rows(scores: Mapping[str, Score], truth: str, number: int) -> pd.DataFrame:
    """A row for each group of questions about one data set of a truth."""
    rows = [(group, group, *score) for group, score in scores.items()]
    found = pd.DataFrame(rows, columns=["group", "measure", *Score._fields])
    return found.astype({"right": float}).assign(truth=truth, number=number)


def feature_study(
    table: str,
    answers: Callable[[str, int], pd.DataFrame],
    truths: Collection[str],
    n_data_sets: int,
) -> list[str]:
    """Score the `answers` on each truth's data sets, publish the table, and return what missed."""
    cases = [(name, number) for number in range(n_data_sets) for name in truths]
    found = pd.concat(in_parallel(answers, cases), ignore_index=True)
    return publish("validation.md", table, policy_rows(found), "Truth")
