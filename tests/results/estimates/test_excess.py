"""Held-out counts never reach a fit, and their excess is over counts that the fit draws."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmodels_pymc as mm
from tests.conftest import ROOT
from tests.support.drawn import assert_fits, close_figures  # noqa: F401
from tests.support.new_fits import AREAS, SQUARES, grid, loaded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LATE = {"time": slice(2020, None), "region": "n"}


def study(factor, **options):
    """From 2020 the north has so many times its cases."""
    table, i, t, a = grid(area=AREAS, time=range(2016, 2022), age=["0-64", "65+"])
    counts = np.random.default_rng(0).poisson(100 * (1 + a))
    counts = np.round(counts * np.where((i < 3) & (t >= 4), factor, 1))
    return mm.read_data(table.assign(observed=counts, population=1e4 + i), SQUARES, **options)


@cache
def policy():
    return loaded(mm.Model("iid", "rw1", "none"), study(1.5, strata=["age"]).hold_out(LATE))


@pytest.mark.parametrize("options", [{"age": "age"}, {"strata": ["age"], "rates": True}], ids=str)
def test_held_out_counts_move_nothing_that_a_model_reads(options):
    first, second = (study(factor, **options).hold_out(LATE) for factor in (1, 3))
    for name in ("lower", "upper", "expected", "offset", "reference"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    in_turn = study(3, **options).hold_out(LATE | {"time": 2020}).hold_out(LATE | {"time": 2021})
    together = study(3, **options).hold_out(LATE | {"time": 2020}, LATE | {"time": 2021})
    for data in (in_turn, together):
        np.testing.assert_array_equal(data.expected, first.expected)
        np.testing.assert_array_equal(data._held_out, second._held_out)


def test_the_excess_of_a_saved_fit_is_the_planted_one_with_sampling_noise():
    (row,) = policy().estimate("excess", by=[]).table().to_dict("records")
    assert row["observed"] == study(1.5, strata=["age"]).observed[:3, 4:].sum()
    assert row["lower"] < row["observed"] / 3 < row["upper"] and row["p_exceed"] == 1
    assert row["mean"] == pytest.approx(row["observed"] - row["baseline"])
    assert row["sd"] > np.sqrt(row["baseline"])
    relative = policy().estimate("relative-excess", by=[]).table()
    assert relative["mean"][0] == pytest.approx(row["mean"] / row["baseline"])


def test_only_held_out_cells_have_rows():
    excess = policy().estimate("excess")
    expected = pd.MultiIndex.from_product([AREAS[:3], [2020, 2021]])
    assert pd.MultiIndex.from_frame(excess.table()[["area", "time"]]).equals(expected)
    assert len(excess.hotspots()) == 6 and "held out" in excess.definition
    assert_fits(excess.plot())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study(1, age="age").hold_out(), "takes dicts"),
        (lambda: study(1, age="age").hold_out({"time": "2016.."}), "every count"),
        (lambda: policy().data.hold_out(LATE), "no counts to hold out"),
        (lambda: policy().estimate("excess", where={"region": "s"}), "No cell"),
    ],
)
def test_holding_out_nothing_or_everything_is_refused(call, message):
    with pytest.raises(mm.InputError, match=message):
        call()


def test_a_fit_of_format_3_keeps_what_that_format_added():
    fit = mm.load(ROOT / "tests" / "saved" / "format_3.nc")
    assert (fit.data.weeks, fit.data.has_reference_rates) == ("mmwr", True)
    assert fit.estimate("excess", []).table()["observed"].tolist() == [89, 79]
    assert {"slope[x, a]", "slope[x, b]"} <= set(fit.summary()["parameter"])


def test_areas_are_ranked_by_their_excess():
    excess = policy().estimate("excess", by="area")
    direct = stats.rankdata(-excess.draws, axis=2)
    np.testing.assert_allclose(excess.ranks()["mean"], direct.mean(axis=(0, 1)).ravel())
