"""What a study keeps of an earlier run, and what it says about its fits."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.study.plan import plan
from mmodels_pymc.study.resume import _needs_new_draws
from tests.release import examples
from validation.small_maps import small_study

STUDY = """
[data]
counts = "counts.csv"
map = "map.geojson"
[model]
temporal = "none"
interaction = "none"
[sampling]
chains = 2
draws = 200
[grid]
spatial_lag = [true, false]
"""
LAGGED, PLAIN = "spatial_lag-true", "spatial_lag-false"
RUN = ["run", "study.toml", "--out", "out"]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    examples.write_study(folder).write_text(STUDY)
    mm.run_study(folder / "study.toml", folder / "out", progress=False)
    return folder


@pytest.fixture
def out(first_run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path / "copy"))
    return Path("out")


def refitted(monkeypatch):
    """Run the study with a fit that only fails, and return the names of the jobs that tried it."""
    monkeypatch.delattr(mm.Model, "fit")
    table = mm.run_study("study.toml", "out", progress=False)
    return set(table.query("status == 'failed'")["name"])


def edit_record(folder, change):
    record = json.loads((folder / "fit.json").read_text())
    change(record)
    (folder / "fit.json").write_text(json.dumps(record))


def as_released(folder, **criteria):
    def change(record):
        for key in ("revision", "cautions"):
            record.pop(key, None)
        record["criteria"] |= criteria

    edit_record(folder, change)


def test_a_pseudo_likelihood_gets_no_difference_and_cautions_are_shown(out, capsys):
    assert json.loads((out / LAGGED / "fit.json").read_text())["cautions"]
    for name in (LAGGED, PLAIN):
        edit_record(out / name, lambda record: record["cautions"].append("Mind the gap."))
        edit_record(out / name, lambda record: record["criteria"].update(bad_k=0))
    assert main([*RUN, "--quiet"]) == 3
    table = pd.read_csv(out / "comparison.csv", index_col="name")
    assert list(table.index) == [PLAIN, LAGGED]
    assert list(table.columns[-2:]) == ["caution", "method"]
    assert table["delta_ls"].isna().tolist() == table["caution"].notna().tolist() == [False, True]
    printed = capsys.readouterr().err
    assert f"Caution: {LAGGED}: {table.loc[LAGGED, 'caution']}" in printed
    assert f"Caution: {PLAIN}, {LAGGED}: Mind the gap." in printed


def test_after_an_upgrade_sound_draws_are_kept_and_the_rest_redone(out, monkeypatch):
    as_released(out / PLAIN, bad_k=0)
    as_released(out / LAGGED, bad_k=9, integrated=False)
    (out / PLAIN / "report.html").write_text("An earlier version's findings.")
    before = (out / PLAIN / "fit.nc").stat().st_mtime_ns
    assert refitted(monkeypatch) == {LAGGED}
    assert (out / PLAIN / "fit.nc").stat().st_mtime_ns == before
    assert "<html" in (out / PLAIN / "report.html").read_text(encoding="utf-8")
    assert "cautions" in json.loads((out / PLAIN / "fit.json").read_text())


def test_after_an_upgrade_a_fit_with_future_periods_is_redone(out, monkeypatch):
    examples.with_future(examples.counts(7)).to_csv("counts.csv", index=False)
    for job in plan("study.toml")[1]:
        edit_record(out / job.name, lambda own, job=job: own.update(fingerprint=job.fingerprint))
    as_released(out / PLAIN, bad_k=0)
    assert refitted(monkeypatch) == {PLAIN}


@pytest.mark.parametrize(("revision", "is_redone"), [(1, True), (2, False)])
def test_after_an_upgrade_a_smooth_of_several_outcomes_is_redone(revision, is_redone):
    study = {"data": small_study(), "model": mm.Model(terms=[mm.Smooth("x")])}
    data, (job,) = plan(study)[:2]
    assert _needs_new_draws(revision, {"integrated": True}, job, data) == is_redone


def test_the_release_gave_the_same_fingerprint():
    """Otherwise an upgrade would redo every fit."""
    table = examples.counts().assign(observed=lambda frame: frame.index, x=1.5)
    pairs = pd.DataFrame({"a": examples.AREAS[:-1], "b": examples.AREAS[1:]})
    (job,) = plan({"data": mm.read_data(table, pairs)})[1]
    assert job.fingerprint.startswith("339a0182f5e8e9f6")


def test_a_damaged_fit_is_redone_and_leftovers_are_cleared(out, monkeypatch):
    content = bytearray((out / PLAIN / "fit.nc").read_bytes())
    content[len(content) // 2] ^= 1
    (out / PLAIN / "fit.nc").write_bytes(content)
    for folder in (out, out / LAGGED):
        (folder / ".partial-abcd1234").mkdir()
    assert refitted(monkeypatch) == {PLAIN}
    assert not list(out.rglob(".*"))


@pytest.mark.slow
def test_a_comparison_that_is_open_elsewhere_stops_no_fit(out, monkeypatch, capsys):
    def replace(source, target, replace=os.replace):
        if Path(target).name == "comparison.csv":
            raise PermissionError(errno.EACCES, "Permission denied")
        replace(source, target)

    for name in (LAGGED, PLAIN):
        shutil.rmtree(out / name)
    monkeypatch.setattr(os, "replace", replace)
    assert main(RUN) == 2
    assert len(list(out.glob("*/fit.json"))) == 2
    assert "The fits are kept" in capsys.readouterr().err


def test_a_renamed_fit_takes_no_table_from_the_one_that_it_replaces(out, monkeypatch):
    shutil.move(out / PLAIN, out / "earlier")
    (out / PLAIN).mkdir()
    (out / PLAIN / "predictions.csv").write_text("of another fit")
    assert refitted(monkeypatch) == set()
    assert sorted(os.listdir(out / PLAIN)) == sorted(os.listdir(out / "earlier"))


@pytest.mark.slow_except("risks.csv-emptied", "risks.csv-changed")
@pytest.mark.parametrize("damage", ["emptied", "cut", "changed", "deleted"])
@pytest.mark.parametrize("name", ["risks.csv", "report.html"])
def test_damaged_tables_are_written_again_from_the_draws(name, damage, out, monkeypatch):
    file = out / PLAIN / name
    whole = file.read_bytes()
    damaged = {"emptied": b"", "cut": whole[:-9], "changed": whole.replace(b"1", b"2", 1)}
    if damage == "deleted":
        file.unlink()
    else:
        file.write_bytes(damaged[damage])
    assert refitted(monkeypatch) == set()
    assert file.read_bytes() == whole
    kept = [old.read_bytes() for old in out.glob("*/superseded-*/*")]
    assert kept == ([damaged[damage]] if damage in ("cut", "changed") else [])


def test_a_fit_of_other_data_is_set_aside_if_its_refit_fails(out, monkeypatch):
    counts, criteria = Path("counts.csv").read_bytes(), mm.load(out / PLAIN).criteria
    table = pd.read_csv("counts.csv")
    table.assign(observed=table["observed"] + 1).to_csv("counts.csv", index=False)
    assert refitted(monkeypatch) == {LAGGED, PLAIN}
    assert os.listdir(out / PLAIN) == ["superseded-1"]
    with pytest.raises(mm.InputError, match="no fit file"):
        mm.load(out / PLAIN)
    assert pd.read_csv(out / "comparison.csv")["error"].str.contains("superseded-1").all()
    Path("counts.csv").write_bytes(counts)
    assert "failed" not in set(mm.run_study("study.toml", "out", progress=False)["status"])
    assert mm.load(out / PLAIN).criteria == criteria


def test_a_rerun_finishes_from_rescued_draws_if_they_are_its_own(out, monkeypatch):
    criteria = mm.load(out / PLAIN).criteria
    for name in (PLAIN, LAGGED):
        shutil.copyfile(out / PLAIN / "fit.nc", out / name / "rescued-1.nc")
    for file in [*out.glob("*/fit.*"), *out.glob("*/*.csv")]:
        file.unlink()
    assert refitted(monkeypatch) == {LAGGED}
    assert mm.load(out / PLAIN).criteria == criteria
    assert list(out.glob("*/rescued-*")) == [out / LAGGED / "rescued-1.nc"]
