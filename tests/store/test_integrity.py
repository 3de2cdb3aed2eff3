"""A damaged fit file is refused, with or without a seal, and in memory or on disk."""

import re
import struct

import h5py
import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.draws import storage
from tests.release import FROZEN


@pytest.fixture(params=["released", "saved again"])
def path(request, tmp_path):
    path = tmp_path / "fit.nc"
    if request.param == "released":
        path.write_bytes((FROZEN / "default.nc").read_bytes())
    else:
        mm.load(FROZEN / "default.nc").save(path)
    return path


def address_in_index(path, name):
    """Where a file's index keeps the address of a variable's first chunk."""
    with h5py.File(path) as file:
        address = file[name].id.get_chunk_info(0).byte_offset
    content = path.read_bytes()
    places = (
        found.start() for found in re.finditer(re.escape(struct.pack("<Q", address)), content)
    )
    return next(place for place in places if b"TREE" in content[place - 90 : place])


def flipped(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    copy = path.with_name(f"{place}.nc")
    copy.write_bytes(content)
    return copy


@pytest.mark.parametrize("lazily", [False, True])
def test_a_changed_byte_of_the_chunk_index_is_refused(path, lazily, monkeypatch):
    if lazily:
        monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    address = address_in_index(path, "posterior/log_risk")
    # The number of chunks, and the first one's size, filters, corner and address.
    for step in (-74, -56, -52, -48, -32, 0):
        with pytest.raises(mm.InputError, match="damaged"):
            mm.load(flipped(path, address + step))
    assert mm.load(path).risks()["mean"].notna().all()


def test_an_index_that_points_at_unused_zeros_is_refused(path):
    place, content = address_in_index(path, "posterior/time"), bytearray(path.read_bytes())
    content[place : place + 8] = struct.pack("<Q", place + 500)
    path.write_bytes(content)
    with pytest.raises(mm.InputError, match="damaged"):
        mm.load(path)


def test_any_changed_byte_of_a_new_file_is_refused(tmp_path):
    mm.load(FROZEN / "default.nc").save(path := tmp_path / "fit.nc")
    for place in np.random.default_rng(1).integers(8, path.stat().st_size - 100, 50):
        with pytest.raises(mm.InputError, match="damaged"):
            mm.load(copy := flipped(path, place))
        copy.unlink()


def test_a_file_that_another_program_added_to_still_opens(path):
    with h5py.File(path, "r+") as file:
        file["posterior"].attrs["project"] = "mine"
    assert mm.load(path).seed == 1
