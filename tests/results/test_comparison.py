"""`compare` pairs the right counts, and gives no difference between scores that cannot bear one."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import mmodels_pymc as mm
from tests.support.simulated_answers import cells, fitted, with_cases

FLAT = mm.Model("none", "none", "none")


@pytest.fixture(scope="module")
def table():
    return with_cases(cells([2001, 2002, 2003]))


@pytest.fixture(scope="module")
def fit(table):
    return fitted(FLAT, table)


def test_an_unreliable_score_or_a_pseudo_likelihood_has_no_difference(fit, table):
    fits = {
        "unreliable": replace(fit, criteria=replace(fit.criteria, ls=0.0, bad_k=24)),
        "lag": fitted(replace(FLAT, spatial_lag=True), table),
        "flat": fit,
        "iid": fitted(mm.Model("iid", "none", "none"), table),
    }
    found = mm.compare(fits)
    assert found.index[2:].tolist() == ["unreliable", "lag"]
    assert found[["delta_ls", "delta_ls_se"]][2:].isna().all(axis=None)
    sound = found["ls"][:2]
    np.testing.assert_allclose(found["delta_ls"][:2], sound - sound.min(), atol=1e-9)
    assert found.columns[-2:].tolist() == ["caution", "method"]
    assert found["caution"][:2].tolist() == ["", ""]
    assert "24 of 48 counts" in found.loc["unreliable", "caution"]
    assert "pseudo-likelihood" in found.loc["lag", "caution"]
    (ax,) = mm.plot_comparison(fits).axes
    pyplot.close("all")
    assert np.isnan(ax.lines[-1].get_xdata()).tolist() == [False, False, True, True]
    assert [" ".join(text.get_text().split()) for text in ax.texts] == list(found["caution"][2:])


def test_an_integrated_score_with_a_few_bad_counts_keeps_its_difference(fit):
    fits = {
        name: replace(fit, criteria=replace(fit.criteria, bad_k=bad_k, integrated=integrated))
        for name, bad_k, integrated in (("few", 4, True), ("many", 9, True), ("plain", 4, False))
    }
    found = mm.compare(fits)
    assert found["delta_ls"].notna().to_dict() == {"few": True, "many": False, "plain": False}
    assert found["caution"].str.contains("unreliable").all()


def rearranged(table):
    future = cells([2004]).assign(observed=np.nan)
    yield table.drop(columns="outcome").rename(columns={"time": "outcome"})[::-1], {}
    yield table, {"period_order": [2003, 2001, 2002]}
    yield table.merge(future, how="outer"), {}
    yield table.assign(time=table["time"] + 10), {}


def test_counts_are_paired_by_their_labels(fit, table):
    for rows, options in rearranged(table):
        model = replace(FLAT, intercept="shared")
        found = mm.compare({"a": fit, "b": fitted(model, rows, **options)})
        assert found["delta_ls_se"].max() < 0.2


def test_equal_counts_in_other_cells_are_refused(table):
    table = table.assign(observed=200.0)
    fits = {
        name: fitted(FLAT, table.assign(observed=table["observed"].mask(gap)), draws=50)
        for name, gap in {
            "a cell": table.index == 1,
            "another": table.index == 5,
            "a period": table["t"] == 0,
            "a later one": table["t"] == 2,
        }.items()
    }
    for names in (["a cell", "another"], ["a period", "a later one"]):
        with pytest.raises(mm.InputError, match="not to the same counts"):
            mm.compare({name: fits[name] for name in names})
