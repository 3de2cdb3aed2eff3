"""A fit that reads its draws from its file gives its own draws or an error, never another's."""

import copy
import os
import pickle
import shutil
from dataclasses import replace

import numpy as np
import psutil
import pytest
import xarray as xr

import mmodels_pymc as mm
from mmodels_pymc.draws import storage
from tests.conftest import ROOT
from tests.support import children

SAVED = ROOT / "tests" / "saved" / "format_2.nc"
NAMES = ["log_risk", "interaction"]  # One is stored, and the other derived from it.
pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows replaces no open file")


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Two files of one size and layout, with different draws."""
    folder, fit = tmp_path_factory.mktemp("twins"), mm.load(SAVED)
    fit.save(folder / "own.nc")
    fit.tree["posterior"]["log_risk"].values[...] += 1
    fit.save(folder / "other.nc")
    assert (folder / "own.nc").stat().st_size == (folder / "other.nc").stat().st_size
    return folder / "own.nc", folder / "other.nc"


@pytest.fixture(scope="module")
def own():
    return {name: mm.load(SAVED).tree["posterior"][name].to_numpy() for name in NAMES}


@pytest.fixture
def file(twins, own, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    return shutil.copyfile(twins[0], tmp_path / "fit.nc")


def assert_own(fit, own):
    for name, values in own.items():
        np.testing.assert_array_equal(fit.tree["posterior"][name][:, :, :2], values[:, :, :2])


def assert_refused(fit, match="replaced or changed"):
    for name in NAMES:
        with pytest.raises(mm.InputError, match=match):
            fit.tree["posterior"][name][:, :, :2].to_numpy()


def put_in_place(source, file):
    os.replace(shutil.copyfile(source, file.with_name("new")), file)


def is_open(file):
    return str(file) in {found.path for found in psutil.Process().open_files()}


def test_a_fit_outlives_its_file_while_it_has_it_open(file, twins, own):
    fit = mm.load(file)
    put_in_place(twins[1], file)
    for each in (fit, copy.deepcopy(fit), replace(fit)):
        assert_own(each, own)
    fit.save(file)
    assert_own(mm.load(file), own)
    assert_own(pickle.loads(pickle.dumps(fit)), own)


def test_a_pickled_or_closed_fit_refuses_another_file(file, twins, own):
    fit = mm.load(file)
    pickled = pickle.dumps(fit)
    assert_own(pickle.loads(pickled), own)
    fit.tree.close()
    put_in_place(twins[1], file)
    for each in (fit, pickle.loads(pickled)):
        assert_refused(each)
    file.unlink()
    assert_refused(fit, "moved or deleted")
    put_in_place(twins[0], file)
    assert_own(fit, own)


def test_a_file_that_is_overwritten_in_place_is_refused(file, twins):
    fit, before = mm.load(file), file.stat()
    shutil.copyfile(twins[1], file)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert_refused(fit)


def test_a_fit_saves_over_itself_again_and_again(file, twins, own, monkeypatch):
    fit, move, were_open = mm.load(file), os.replace, []
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *x: (were_open.append(is_open(file)), move(*x)))
        for number in range(3):
            fit.tree["posterior"].attrs["saves"] = number
            fit.save(file)
            assert_own(fit, own)
    assert were_open == [False] * 3
    assert_own(pickle.loads(pickle.dumps(fit)), own)
    put_in_place(twins[1], file)
    assert_own(fit, own)


def test_saving_changed_draws_over_the_file_leaves_the_others_as_they_were(file, own):
    fit, second = mm.load(file), mm.load(file)
    before = fit.tree["posterior"]["log_risk"].copy(deep=False)
    del fit.tree["log_likelihood"]  # It would be derived in full, which is slow.
    fit.tree["posterior/log_risk"] = fit.tree["posterior/log_risk"] + 1
    fit.save(file)
    np.testing.assert_array_equal(before, own["log_risk"])
    assert_own(fit, {"log_risk": own["log_risk"] + 1, "interaction": own["interaction"]})
    assert_own(second, own)


def test_xarray_cannot_write_over_the_file_that_it_is_reading(file, own):
    fit = mm.load(file)
    with pytest.raises(OSError, match="already open"):
        fit.tree.to_netcdf(file, engine="h5netcdf")
    assert_own(fit, own)
    with xr.open_dataset(file, group="posterior", engine="h5netcdf") as posterior:
        np.testing.assert_array_equal(posterior["log_risk"], own["log_risk"])
        assert_own(mm.load(file), own)


def read_in_two_processes(file, own):
    storage.LARGEST_IN_MEMORY = 1000
    draws, child = mm.load(file).tree["posterior"]["log_risk"], os.fork()
    chain = int(child > 0)
    is_right = all(np.array_equal(draws[chain], own["log_risk"][chain]) for _ in range(200))
    if not child:
        os._exit(not is_right)
    assert is_right and os.waitpid(child, 0)[1] == 0


@children.needs_linux
def test_forked_processes_read_side_by_side(file, own):
    assert children.run(read_in_two_processes, file, own)[0] == 0
