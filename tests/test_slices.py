"""A range takes the periods, ages or numbers between its two ends."""

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.slices import in_range

BANDS = ["<1", "1-64", "65-74", "75+", "Unknown"]


@pytest.mark.parametrize(
    ("labels", "value", "wanted"),
    [
        ([2014, 2015, 2019, 2020], "2015..2019", [2015, 2019]),
        ([2014, 2015, "Total"], slice(2015, None), [2015]),
        (["Feb 2020", "Mar 2020", "Jan 2021"], "2020-03..", ["Mar 2020", "Jan 2021"]),
        (["2019Q4", "2020Q1", "2020Q4", "2021Q1"], "2020..2020", ["2020Q1", "2020Q4"]),
        (["2020-02-29", "2020-03-01", "2020-03-31"], "..2020-02", ["2020-02-29"]),
        (["2014-W52", "2015-W01", "2015-W53"], "2015..2015", ["2015-W01", "2015-W53"]),
        ([201912, 202001, 202002], "2020..", [202001, 202002]),
        (["2015-17", "2016-18", "2017-19"], "2016-18..", ["2016-18", "2017-19"]),
        (["wave 9", "wave 10", "wave 11"], "..wave 10", ["wave 9", "wave 10"]),
        (BANDS, "..74", BANDS[:3]),
        (BANDS, slice("65-74", None), ["65-74", "75+"]),
        ([-0.5, 0.25, 3, float("nan")], "-1..0.25", [-0.5, 0.25]),
        (["a", "b"], slice(None), ["a", "b"]),
    ],
)
def test_both_ends_count(labels, value, wanted):
    assert np.array(labels, dtype=object)[in_range(labels, value)].tolist() == wanted


@pytest.mark.parametrize("value", [2015, "1..4", "..", "a"])
def test_a_label_is_no_range(value):
    assert in_range(["1..4", "5..9"], value) is None


@pytest.mark.parametrize(
    ("labels", "value", "message"),
    [
        (BANDS, "..70", "'65-74' lies partly"),
        (BANDS, "..80", "'75\\+' lies partly"),
        ([2019, 2020], "2020-03..", "'2020' lies partly"),
        ([2019, 2020], "2020..2019", "backwards"),
        (["Arle", "Brill"], "A..B", "cannot be set against"),
        ([1, 2], slice(1, 2, 2), "no step"),
    ],
)
def test_an_unclear_range_is_refused(labels, value, message):
    with pytest.raises(mm.InputError, match=message):
        in_range(labels, value)
