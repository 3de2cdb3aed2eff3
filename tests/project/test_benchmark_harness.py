"""The benchmarks measure a command, and not the process that starts it."""

import os

import numpy as np
import pytest

from benchmarks.measure import python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="The benchmarks need POSIX.")


def test_a_commands_memory_is_its_own():
    held = np.ones(50_000_000)
    assert python("-c", "pass").memory < held.nbytes / 1e9 / 4
    assert python("-c", "b'x' * 200_000_000").memory == pytest.approx(0.2, abs=0.05)


def test_a_commands_figures_and_status_come_through():
    figures = python("-c", "print('{\"ess\": 7}'); raise SystemExit(3)").figures
    assert figures == {"ess": 7, "converged": False}
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        python("-c", "1 / 0")
