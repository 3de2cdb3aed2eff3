"""The null study counts every kind of claim, and fails when one is too frequent."""

from collections import Counter

import numpy as np
import pytest

from validation import null_study


def test_each_kind_is_tested_and_a_planted_effect_is_counted(monkeypatch):
    def planted(rng):
        table, options = null_study.DESIGNS["Plain"](rng)
        log_risk = 0.2 * (table["time"] - 2011) + 0.3 * table["x"] + (table["area"] == "A00003")
        counts = rng.poisson(50 * np.exp(log_risk))
        counts[3] *= 10
        return table.assign(population=1e4, observed=counts), options

    monkeypatch.setitem(null_study.DESIGNS, "Planted", planted)
    counts = null_study.tally("Planted", 0)
    assert all(counts[kind, "claimed"] > 0 for kind in (*null_study.STATED, "improbable"))


@pytest.mark.parametrize("claimed, n_misses", [(5, 0), (6, 1), (25, 5)])
def test_too_many_claims_are_a_miss(claimed, n_misses):
    kinds = (*null_study.STATED, "improbable", "any high risk", "caution")
    counts = Counter({(kind, "tested"): 100 for kind in kinds})
    counts.update({(kind, "claimed"): claimed for kind in kinds})
    assert len(null_study._row("All", counts, is_judged=True).misses) == n_misses
