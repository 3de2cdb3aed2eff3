"""Given the same draws, a fit says the same whatever the order of outcomes and the empty rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mmodels_pymc as mm
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.report.findings import findings
from mmodels_pymc.results import summaries
from tests.support.simulated_answers import cells, fitted, with_cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = ["area", "time", "outcome"]


@pytest.fixture(scope="module")
def fit():
    table = cells(range(2001, 2005), list("abc"), expected=6.0)
    table = with_cases(table, 0.4 * np.sin(table["i"]) + 0.2 * table["t"])
    table.loc[7, "observed"] = 300
    counts = table["observed"].astype(int).astype(str).mask(table["observed"] < 4, "<4")
    model = mm.Model("iid", "linear", "none", family="negative-binomial")
    return fitted(model, table.assign(observed=counts.mask(table.index == 40, "")), draws=300)


def laid_out(fit, order, before, after, n_areas):
    """The fit with its outcomes reordered, and with empty periods and areas whose draws repeat."""
    data = fit.data
    padding = (n_areas, 0), (before, after), (0, 0)
    picks = {
        "area": np.pad(np.arange(16), padding[0], "edge"),
        "time": np.pad(np.arange(4), padding[1], "edge"),
        "outcome": order,
    }
    labels = {
        "area": (*map(str, range(n_areas)), *data.areas),
        "time": tuple(range(2001 - before, 2005 + after)),
        "outcome": tuple(data.outcomes[j] for j in order),
    }

    def padded(x, fill):
        return np.pad(x[..., order], padding, constant_values=fill)

    new = replace(
        data,
        **dict(zip(("areas", "periods", "outcomes"), labels.values(), strict=True)),
        lower=padded(data.lower, np.nan),
        upper=padded(data.upper, np.nan),
        expected=padded(data.expected, 50.0),
        has_row=padded(data.has_row, True),
        neighbours=Neighbours(16 + n_areas, data.neighbours.pairs + n_areas),
    )
    posterior = fit.tree["posterior"].to_dataset().isel(picks)
    posterior = posterior.assign_coords({dim: list(own) for dim, own in labels.items()})
    places = padded(np.arange(data.lower.size).reshape(data.shape), -1).ravel()
    scores = fit.tree["leave_one_out"].to_dataset()
    moved = [np.flatnonzero(places == cell)[0] for cell in scores["cell"].to_numpy()]
    groups = {"posterior": posterior, "leave_one_out": scores.assign_coords(cell=moved)}
    return replace(fit, data=new, tree=xr.DataTree.from_dict(groups))


@settings(max_examples=8)
@given(st.permutations(range(3)), st.integers(0, 2), st.integers(0, 2), st.integers(0, 2))
def test_order_and_empty_rows_change_nothing(fit, order, before, after, n_areas):
    other = laid_out(fit, order, before, after, n_areas)
    pd.testing.assert_frame_equal(
        *(x.checks().sort_values(["outcome", "check"], ignore_index=True) for x in (fit, other))
    )
    ours, theirs = (x.predictions().set_index(KEYS) for x in (fit, other))
    counted = ours.index[fit.data.in_likelihood.ravel()]
    pd.testing.assert_frame_equal(ours.loc[counted], theirs.loc[counted])
    assert fit.cautions and other.cautions == fit.cautions
    left_out = f" That leaves out {n_areas} area{'s' * (n_areas > 1)} with no count."
    ours, theirs = (sorted(f.text.replace(left_out, "") for f in findings(x)) for x in (fit, other))
    assert ours == theirs
    assert mm.compare({"a": fit, "b": other})["delta_ls_se"].max() == 0


@pytest.mark.parametrize("interval", [0.5, 0.95, 1 - 1e-16])
@pytest.mark.parametrize("size", [2, 41, 1000])
def test_quantiles_are_numpys(interval, size):
    samples = np.random.default_rng(0).normal(size=(3, size))
    samples[1, 0] = np.nan
    found = summaries.moments(samples, interval)
    expected = np.quantile(samples, [*summaries.tails(interval), 0.5], axis=-1)
    np.testing.assert_allclose([found[x] for x in ("lower", "upper", "median")], expected, 1e-12)
