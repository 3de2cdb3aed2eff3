"""Run the study of answers, and put its tables in docs/validation.md."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from validation.answers.policies import SIMULATIONS, policy_answers, policy_rows
from validation.answers.study import answers, caution_rows, coverage_rows
from validation.answers.truths import TRUTHS
from validation.harness import conclude, in_parallel, publish

N_DATA_SETS = 20


def main() -> int:
    """Return 1 if anything misses."""
    parser = argparse.ArgumentParser(prog="python -m validation.answers")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the fits for the next run")
    cache = parser.parse_args().cache
    cases = [(truth, number, cache) for number in range(N_DATA_SETS) for truth in TRUTHS]
    found = pd.concat(in_parallel(answers, cases), ignore_index=True)
    misses = publish("validation.md", "answers", coverage_rows(found), "Truth")
    misses += publish("validation.md", "predictive-cautions", caution_rows(found), "Data sets")
    simulations = [(name, number) for number in range(N_DATA_SETS) for name in SIMULATIONS]
    found = pd.concat(in_parallel(policy_answers, simulations), ignore_index=True)
    misses += publish("validation.md", "policies", policy_rows(found), "Truth")
    return conclude(misses)


if __name__ == "__main__":
    sys.exit(main())
