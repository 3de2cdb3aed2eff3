import pickle
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mmodels_pymc as mm
from tests.conftest import ROOT, assert_same_data, make_squares, make_table, quick, short_run

AWKWARD = ["=1+1", "a/b", "$x^$", "<script>alert(1)</script>", "../up", "@home"]
SAVED = ROOT / "tests" / "saved"


@pytest.fixture(scope="module")
def awkward():
    table = make_table(AWKWARD).replace({"theft": "-A/$1_$", "arson": "</script><b>"})
    table = table.assign(**{"per/cent": np.sin(table.index), "=kind": ["<i>", "$", "b"] * 12})
    with pytest.warns(mm.ConvergenceWarning):
        return quick(
            mm.Model("lcar", covariates=["per/cent", "=kind"]),
            mm.read_data(table.drop(index=0), make_squares(AWKWARD)),
            draws=50,
        )


def test_a_saved_fit_comes_back_whole(awkward, tmp_path):
    awkward.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.tree, awkward.tree)
    assert_same_data(loaded.data, awkward.data)
    assert loaded.data.geometry.geom_equals(awkward.data.geometry).all()
    assert loaded.data.geometry.crs == awkward.data.geometry.crs
    for name in ("model", "criteria", "diagnostics", "notes", "seed", "seconds", "versions"):
        assert getattr(loaded, name) == getattr(awkward, name)
    for name in ("summary", "risks", "predictions", "checks"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(awkward, name)())
    loaded.save(tmp_path / "fit.nc")
    assert mm.load(tmp_path).criteria == awkward.criteria


def test_labels_stay_text(awkward, tmp_path):
    awkward.write(tmp_path / "out")
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "fit.json",
        "fit.nc",
        "out",
        "predictions.csv",
        "report.html",
        "risks.csv",
        "summary.csv",
    ]
    risks = pd.read_csv(tmp_path / "out" / "risks.csv")
    assert {"'=1+1", "'@home", "a/b"} <= set(risks["area"]) and "'-A/$1_$" in set(risks["outcome"])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert not any(tag in page for tag in ("<script>alert", "<b>", "<i>"))
    assert "&lt;/script&gt;&lt;b&gt;" in page
    assert "<b>" not in awkward._repr_html_() + awkward.data._repr_html_()
    for figure in (awkward.plot.risks(), awkward.plot.risk_trends(AWKWARD)):
        figure.savefig(tmp_path / "figure.png")


def test_a_fit_of_format_1_still_opens(tmp_path):
    """Keep this file as it is. A new format adds a file of its own."""
    fit = mm.load(SAVED / "format_1.nc")
    then = pd.read_csv(SAVED / "format_1_summary.csv")
    pd.testing.assert_frame_equal(fit.summary().iloc[: len(then), : then.shape[1]], then)
    assert fit.model.spatial == mm.BYM2(centre=True, effects=mm.Random(mm.PC(1, 0.01)))
    assert fit.data.shape == (6, 3, 2)
    fit.write(tmp_path)
    assert 'id="level-map"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return edit


def flip_a_draw(path):
    with h5py.File(path) as file:
        offset = file["posterior/log_risk"].id.get_chunk_info(0).byte_offset + 40
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(("damage", "message"), [
    (lambda path: path.write_bytes(path.read_bytes()[:20000]), "damaged"),
    (flip_a_draw, "damaged"),
    (edited(lambda file: file.attrs.create("mmodels", "{}")), "damaged"),
    (edited(lambda file: file.attrs.create("mmodels_format", 99)), "format 99, from a newer"),
    (edited(lambda file: file.update(link=h5py.ExternalLink("other.h5", "/"))), "not a fit"),
    (lambda path: path.write_bytes(pickle.dumps({"a": 1})), "not a fit"),
    (lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"), "not a fit"),
    (lambda path: path.unlink(), "no fit file"),
])  # fmt: skip
def test_a_bad_file_gives_a_clear_error(damage, message, tmp_path):
    path = shutil.copyfile(SAVED / "format_1.nc", tmp_path / "fit.nc")
    damage(path)
    with pytest.raises(mm.InputError, match=message):
        mm.load(path)


@short_run
def test_a_failed_write_keeps_the_earlier_results(awkward, tmp_path, monkeypatch):
    mm.load(SAVED / "format_1.nc").write(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("mmodels_pymc.report.of_fit.render", interrupted)
    with pytest.raises(KeyboardInterrupt):
        awkward.write(tmp_path)
    assert mm.load(tmp_path / "rescued-1.nc").criteria == awkward.criteria
    (tmp_path / "rescued-1.nc").unlink()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
