"""A folder of results is all old or all new, whatever stops its writer."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import weakref
from itertools import count
from pathlib import Path

import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.store.writing import staged
from tests.conftest import ROOT
from tests.release import FROZEN

NAMES = ("fit.json", "fit.nc", "risks.csv", "summary.csv")
OLD = dict.fromkeys(NAMES[:3], "old")
NEW = dict.fromkeys(NAMES, "new")


def contents(folder):
    return {file.name: file.is_file() and file.read_text("latin-1") for file in folder.iterdir()}


def write(folder, files):
    with staged(folder) as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A process that was started in the background ignores it."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def fit(monkeypatch):
    monkeypatch.setattr("mmodels_pymc.report.of_fit.render", lambda _: "report")
    return mm.load(FROZEN / "default.nc")


def before_moves(monkeypatch, action):
    """Call action(source, target) before each file is moved."""
    replace = os.replace

    def watched(source, target):
        action(Path(source), Path(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", watched)


def denied(*_):
    raise PermissionError(errno.EACCES, "Permission denied")


@pytest.mark.slow_except("risks.csv-True", "fit.nc-False")
@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_is_open_elsewhere_leaves_the_old_results_and_the_new_draws(
    name, links, fit, tmp_path, monkeypatch
):
    write(tmp_path, OLD)
    before_moves(monkeypatch, lambda *paths: tmp_path / name in paths and denied())
    if not links:
        monkeypatch.setattr(os, "link", denied)
    with pytest.raises(PermissionError, match=f"(?s){name} cannot be replaced.*rescued-1.nc"):
        fit.write(tmp_path)
    assert mm.load(tmp_path / "rescued-1.nc").criteria == fit.criteria
    (tmp_path / "rescued-1.nc").unlink()
    assert contents(tmp_path) == OLD


def test_a_geopackage_leaves_no_journal_of_the_one_that_it_replaces(fit, tmp_path):
    write(tmp_path, dict.fromkeys(["map.gpkg", "map.gpkg-wal", "map.gpkg-shm"], "old"))
    fit.to_geopackage(tmp_path / "map.gpkg")
    assert list(contents(tmp_path)) == ["map.gpkg"]


def test_of_two_writers_one_waits(tmp_path, monkeypatch):
    second = threading.Thread(target=write, args=(tmp_path, NEW))

    def start_the_second(_, target):
        if target == tmp_path / "risks.csv" and second.ident is None:
            second.start()
            second.join(0.5)

    before_moves(monkeypatch, start_the_second)
    write(tmp_path, OLD)
    second.join()
    assert contents(tmp_path) == NEW


def test_many_writers_never_overlap(tmp_path):
    def add_ones():
        for _ in range(10):
            with staged(tmp_path) as scratch:
                (scratch / "n").write_text(str(int((tmp_path / "n").read_text()) + 1))

    write(tmp_path, {"n": "0"})
    writers = [threading.Thread(target=add_ones) for _ in range(6)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert contents(tmp_path) == {"n": "60"}


@pytest.mark.parametrize("move", range(len(NAMES)))
def test_ctrl_c_between_two_moves_takes_them_back(move, tmp_path, monkeypatch):
    write(tmp_path, OLD)
    moves = count()
    before_moves(monkeypatch, lambda *_: next(moves) == move and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, NEW)
    assert contents(tmp_path) == OLD
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def in_a_finaliser(_):
    weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
    return "report"


def as_another_error(_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise SystemError("as native code reports it") from None


@pytest.mark.parametrize("render", [in_a_finaliser, as_another_error])
def test_ctrl_c_is_never_lost(render, tmp_path, monkeypatch):
    write(tmp_path, {"report.html": "old"})
    (tmp_path / "fit.nc").write_bytes((FROZEN / "default.nc").read_bytes())
    before = contents(tmp_path)
    monkeypatch.setattr("mmodels_pymc.report.of_fit.render", render)
    assert main(["report", str(tmp_path)]) == 130
    assert contents(tmp_path) == before


def test_the_end_of_a_file_is_not_taken_for_ctrl_c(monkeypatch):
    def truncated(*_, **__):
        raise EOFError

    monkeypatch.setattr(mm, "read_data", truncated)
    with pytest.raises(EOFError):
        main(["check", "counts.csv"])


KILLED = """
import itertools, json, os, sys
from mmodels_pymc.store.writing import staged
folder, last, files = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])
moves, replace = itertools.count(), os.replace
def move(*paths):
    replace(*paths)
    if next(moves) == last:
        os._exit(9)
os.replace = move
with staged(folder) as scratch:
    for name, text in files.items():
        (scratch / name).write_text(text)
    if last < 0:
        os._exit(9)
"""


@pytest.mark.parametrize("last_move", range(-1, len(NAMES) + 1))
def test_the_next_writer_clears_up_after_a_kill(last_move, tmp_path):
    write(tmp_path, OLD)
    (tmp_path / ".partial-notes").mkdir()
    command = [sys.executable, "-c", KILLED, tmp_path, str(last_move), json.dumps(NEW)]
    assert subprocess.run(command, cwd=ROOT).returncode == 9
    whole = NEW if last_move == len(NAMES) else OLD
    left = {name: text for name, text in contents(tmp_path).items() if name in NAMES}
    assert left == whole or "fit.json" not in left
    write(tmp_path, {"report.html": "later"})
    assert contents(tmp_path) == whole | {"report.html": "later", ".partial-notes": False}
