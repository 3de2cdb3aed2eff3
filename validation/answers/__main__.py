"""Run the study of answers, and put its tables in docs/validation.md.

Numbers after the command, from 1 in the order of `TRUTHS`, run only those truths and rewrite only
their rows of the first table.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from validation.answers.lags import lag_study
from validation.answers.policies import SIMULATIONS, policy_answers, policy_rows
from validation.answers.scales import scale_study
from validation.answers.study import answers, caution_rows, coverage_rows
from validation.answers.sums import sum_study
from validation.answers.truths import TRUTHS
from validation.answers.values import value_study
from validation.harness import conclude, in_parallel, publish, republish

N_DATA_SETS = 20


def main() -> int:
    """Return 1 if anything misses."""
    parser = argparse.ArgumentParser(prog="python -m validation.answers")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the fits for the next run")
    numbered = dict(enumerate(TRUTHS, 1))
    parser.add_argument("truths", nargs="*", type=int, choices=numbered, help="default: all")
    options = parser.parse_args()
    truths = [numbered[number] for number in options.truths or numbered]
    cases = [(truth, number, options.cache) for number in range(N_DATA_SETS) for truth in truths]
    found = pd.concat(in_parallel(answers, cases), ignore_index=True)
    if options.truths:
        return conclude(republish("validation.md", "answers", coverage_rows(found), "Truth"))
    misses = publish("validation.md", "answers", coverage_rows(found), "Truth")
    misses += publish("validation.md", "predictive-cautions", caution_rows(found), "Data sets")
    simulations = [(name, number) for number in range(N_DATA_SETS) for name in SIMULATIONS]
    found = pd.concat(in_parallel(policy_answers, simulations), ignore_index=True)
    misses += publish("validation.md", "policies", policy_rows(found), "Truth")
    return conclude(misses + lag_study() + value_study() + sum_study() + scale_study())


if __name__ == "__main__":
    sys.exit(main())
