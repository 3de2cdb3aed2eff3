"""An edit of data in place takes effect or raises, and never changes a finished fit."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import mmodels_pymc as mm
from tests.conftest import assert_same_data, make_table, quick, short_run
from tests.release import FROZEN
from validation.small_maps import small_study

pytestmark = short_run
MODEL = mm.Model(temporal="none", interaction="none", covariates=["x"])
COPIES = {
    "replaced": replace,
    "copied": copy.copy,
    "deep": copy.deepcopy,
    "pickled": lambda x: pickle.loads(pickle.dumps(x, protocol=4)),
    "pickled with buffers": lambda x: pickle.loads(pickle.dumps(x, protocol=5)),
}


def arrays(data):
    names = ("lower", "upper", "expected", "has_row", "population")
    found = [getattr(data, name) for name in names]
    return [x for x in (*found, *data.covariates.values()) if x is not None]


@pytest.fixture(scope="module")
def loaded():
    return mm.load(FROZEN / "covariates.nc")


@pytest.mark.parametrize("name", ["observed", "in_likelihood", "reference", "offset"])
def test_an_edit_that_would_be_ignored_raises(name):
    table = make_table().assign(population=10**6)
    data = replace(mm.read_data(table, rates=True), standardised=True, overall_rate=(1e-3, 1e-3))
    for each in (data, *(make(data) for make in COPIES.values())):
        with pytest.raises(ValueError, match="read-only"):
            getattr(each, name)[0] *= False


def test_an_edit_counts_before_a_fit_and_not_after_it(tmp_path):
    data = small_study()
    data.expected[...] *= 2
    doubled = copy.deepcopy(data)
    fit = quick(MODEL, data, draws=40)
    ratio = np.exp(fit.tree["posterior"]["log_risk"].mean(("chain", "draw"))) * doubled.expected
    assert float(ratio.sum()) == pytest.approx(doubled.observed.sum(), rel=0.1)
    for values in (*arrays(data), data.neighbours.pairs):
        values[...] = 0
    data.covariates["new"] = data.expected
    fit.save(tmp_path / "fit.nc")
    for each in (fit, mm.load(tmp_path)):
        assert_same_data(each.data, doubled)
        np.testing.assert_array_equal(each.tree["constant_data"]["expected"], doubled.expected)
        assert_read_only(each.data)


def assert_read_only(data):
    for values in (*arrays(data), data.neighbours.pairs):
        with pytest.raises(ValueError, match="read-only"):
            values[...] *= False
    with pytest.raises(TypeError, match=r"copy\.copy\(fit\.data\)"):
        data.covariates["new"] = data.expected


@pytest.mark.parametrize("how", COPIES)
def test_a_copy_of_a_fit_is_read_only_and_a_copy_of_its_data_is_not(how, loaded):
    assert_read_only(COPIES[how](loaded).data)
    before, own = loaded.data.to_frame(), COPIES[how](loaded.data)
    assert_same_data(own, loaded.data)
    for values in arrays(own):
        values[...] = 0
    own.covariates["new"] = own.expected
    assert loaded.data.to_frame().equals(before)


def test_a_fit_that_is_given_other_data_takes_its_own_copy(loaded):
    data = copy.copy(loaded.data)
    fit = replace(loaded, data=data)
    data.expected[...] *= 2
    assert_same_data(fit.data, loaded.data)


def test_counts_that_came_from_observed_can_be_edited():
    data = small_study()
    data = replace(data, lower=data.observed, upper=data.observed)
    data.lower[0, 0, 0] += 5
    with pytest.raises(mm.InputError, match="change both"):
        MODEL.fit(data)
    data.upper[0, 0, 0] += 5
    assert data.observed[0, 0, 0] == small_study().observed[0, 0, 0] + 5
