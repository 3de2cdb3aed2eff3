"""Whatever stops the writing of a fit, earlier results stay whole and the draws are kept."""

import errno
import itertools
import os
import re
import signal
import sys
import tempfile
import threading
import time
from importlib import import_module
from pathlib import Path

import pytest
import xarray as xr

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.draws import storage
from mmodels_pymc.report import of_fit
from mmodels_pymc.store import hdf5_output, integrity, writing
from mmodels_pymc.study import workers
from tests.conftest import SIMULATED, make_table
from tests.release import FROZEN
from tests.support import children

pytestmark = children.needs_linux
SAVED = FROZEN / "rates.nc"
NAMES = ["fit.json", "fit.nc", "report.html", "risks.csv", "summary.csv"]
OLD = dict.fromkeys(NAMES, b"old")
STATUS = {"full": 2, "SIGINT": 130, "SIGTERM": -15, "SIGHUP": -1, "SIGKILL": -9}


@pytest.fixture(scope="module")
def posterior():
    return mm.load(SAVED).tree["posterior"].to_dataset()


def with_earlier_results(root):
    for name in ("out", "tmp", "cwd", "home"):
        (root / name).mkdir(parents=True)
    for name, content in OLD.items():
        (root / "out" / name).write_bytes(content)
    return root / "out"


def results(out):
    return {name: (out / name).read_bytes() for name in NAMES if (out / name).exists()}


def settle(out, is_large=False):
    """In a child: keep to the test's folders, and have a finished fit in place of sampling."""
    os.chdir(out.parent / "cwd")
    os.environ["HOME"], tempfile.tempdir = str(out.parent / "home"), str(out.parent / "tmp")
    fit = import_module("tests.support.finished_fit").FIT
    mm.Model.fit, mm.read_data = lambda *_, **__: fit, lambda *_, **__: fit.data
    of_fit.render = lambda _: "report"
    if is_large:
        storage.LARGEST_IN_MEMORY, storage.CHUNK = 1000, 2000
    return fit


def command(out):
    return main(["fit", str(SIMULATED / "counts.csv"), "--out", str(out), "--quiet"])


def fill_disks(is_full, room=0):
    """From now on, a file that `is_full` picks fails beyond `room` bytes."""

    def opening(event, arguments):
        if event == "open" and isinstance(arguments[0], str | Path):
            children.limit_files(room if is_full(Path(arguments[0]).absolute()) else None)

    children.limit_files(room)
    sys.addaudithook(opening)


def assert_whole(file, posterior):
    """Without a `posterior`, the file must be a sealed copy of the saved one."""
    if posterior is None:
        with file.open("rb") as opened:
            assert integrity.fingerprint(opened).is_sealed()
        assert file.read_bytes().startswith(SAVED.read_bytes())
    else:
        xr.testing.assert_identical(mm.load(file).tree["posterior"].to_dataset(), posterior)


def assert_rescued(printed, posterior, place):
    file = Path(re.search("The draws are safe in (.*?), which", printed)[1])
    assert file.parent == place
    assert_whole(file, posterior)
    assert list(place.glob("rescued-*")) == [file]


def stopped_at(out, step, how, of):
    """Write a fit, and fail just before the `step`th change `of` a name. Say if it came."""
    settle(out)
    if not of:  # HDF5 takes most of the time, and the other tests stop it.
        content = SAVED.read_bytes()
        hdf5_output.dump = lambda _, file: file.write(content)
    steps = itertools.count()

    def changing(event, arguments):
        changes = event in ("os.mkdir", "os.rename", "os.link", "os.remove", "shutil.rmtree")
        changes |= event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
        path = str(arguments[0]) if changes else ""
        if path.startswith(str(out)) and path.endswith(of) and next(steps) == step:
            print(f"Stopped before {event} {arguments[0]}", file=sys.stderr, flush=True)
            if how == "full":
                fill_disks(lambda file: out in file.parents)
            else:
                os.kill(os.getpid(), getattr(signal, how))

    sys.addaudithook(changing)
    return command(out)


def check_stop(root, step, how, posterior, of=""):
    """Return what the writer was about to do, or None if it has no such step."""
    out = with_earlier_results(root)
    status, printed = children.run(stopped_at, out, step, how, of)
    assert "Traceback" not in printed, printed
    if not (stop := re.search("Stopped before (.*)", printed)):
        return None
    if how == "SIGKILL":
        assert results(out) == OLD or results(out).get("fit.json") != b"old"
        was_complete = results(out).get("fit.json", b"old") != b"old"
        writing.recover(out)
        assert was_complete == (results(out) != OLD)
    assert not list(root.rglob(".partial-????????"))
    if results(out) == OLD:
        assert status == STATUS[how]
        if how != "SIGKILL":
            elsewhere = how == "full" and not list(out.glob("rescued-*"))
            assert_rescued(printed, posterior, root / "tmp" if elsewhere else out)
        elif stop[1].endswith((".csv", ".html", ".json", "journal")):
            assert_whole(out / "rescued-1.nc", posterior)
    else:  # The last file had moved, or the rest needed no room.
        assert status in ((0, 3) if how == "full" else (STATUS[how],))
        assert list(results(out)) == NAMES and b"old" not in results(out).values()
        assert_whole(out / "fit.nc", posterior)
    return stop[1]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["full", "SIGINT", "SIGTERM", "SIGKILL"])
def test_a_fit_is_stopped_at_every_step_of_writing(how, tmp_path):
    stops = []
    while stop := check_stop(tmp_path / str(len(stops)), len(stops), how, None):
        stops.append(stop)
    for name in NAMES:
        assert {"open", "os.rename"} <= {x.split()[0] for x in stops if x.endswith(name)}


@pytest.mark.slow_except("SIGINT", "SIGTERM")
@pytest.mark.parametrize("how", STATUS)
def test_a_fit_is_stopped_while_its_tables_are_made(how, posterior, tmp_path):
    assert check_stop(tmp_path, 0, how, posterior, of="summary.csv")


def with_room(out, room, is_large, full=("out",)):
    settle(out, is_large)
    fill_disks(lambda file: file.parent.name in full or out in file.parents, room)
    return command(out)


@pytest.mark.slow_except("0.5-False", "0.95-True")
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("share", [0, 0.02, 0.2, 0.5, 0.95])
def test_a_disk_fills_inside_hdf5(share, is_large, posterior, tmp_path):
    out = with_earlier_results(tmp_path)
    status, printed = children.run(with_room, out, int(share * SAVED.stat().st_size), is_large)
    assert (status, results(out)) == (2, OLD) and os.strerror(errno.EFBIG) in printed
    assert "Traceback" not in printed and sorted(os.listdir(out)) == NAMES
    assert_rescued(printed, posterior, tmp_path / "tmp")


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("n_full", [1, 2, 4])
def test_the_draws_go_to_the_first_folder_with_room(n_full, posterior, tmp_path):
    out, places = with_earlier_results(tmp_path), ["tmp", "cwd", "home", tmp_path.name]
    status, printed = children.run(with_room, out, 50_000, False, places[:n_full])
    assert (status, results(out)) == (2, OLD)
    if n_full < len(places):
        assert_rescued(printed, posterior, tmp_path / places[n_full])
    else:
        assert "could not be written to any of" in printed and not list(tmp_path.rglob("rescued*"))


def signalled_in_hdf5(out, how, is_large):
    fit = settle(out, is_large)
    write, calls = hdf5_output.Output.write, itertools.count()

    def interrupted(file, block):
        if next(calls) % 40 == 0:
            os.kill(os.getpid(), signal.SIGTERM if how == "own handler" else getattr(signal, how))
        return write(file, block)

    hdf5_output.Output.write = interrupted
    if how == "own handler":
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    fit.save(out / "fit.nc")


@pytest.mark.parametrize(("how", "is_large"), [("SIGINT", False), ("SIGTERM", True)])
def test_signals_inside_hdf5_wait_for_the_draws(how, is_large, posterior, tmp_path):
    out = with_earlier_results(tmp_path)
    status, printed = children.run(signalled_in_hdf5, out, how, is_large)
    assert (status, results(out)) == (1 if how == "SIGINT" else -15, OLD)
    assert_rescued(printed, posterior, out)


def test_a_programs_own_handler_waits_for_the_draws_too(posterior, tmp_path):
    out = with_earlier_results(tmp_path)
    status, printed = children.run(signalled_in_hdf5, out, "own handler", False)
    assert (status, results(out)) == (7, OLD)
    assert_rescued(printed, posterior, out)


def closed_meanwhile(out):
    fit = settle(out)
    children.heed_permissions()
    mm.Model.fit = lambda *_, **__: out.chmod(0o555) or fit
    return command(out)


def test_a_folder_that_became_read_only_costs_no_draws_and_the_advice_works(posterior, tmp_path):
    out = with_earlier_results(tmp_path)
    status, printed = children.run(closed_meanwhile, out)
    out.chmod(0o755)
    assert (status, results(out)) == (2, OLD) and "is not writable" in printed
    assert_rescued(printed, posterior, tmp_path / "tmp")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(of_fit, "render", lambda _: "report")
        exec(re.search("To finish, run: (.*)", printed)[1], {"mmodels_pymc": mm})
    assert b"old" not in results(out).values()


def without_flock(out, code):
    children.refuse_flock(code)
    fit = settle(out, is_large=True)
    fit.write(out)
    mm.load(out).write(out)
    assert mm.load(out).risks().equals(fit.risks())


@pytest.mark.slow_except("524")
@pytest.mark.parametrize("code", [errno.ENOLCK, 524])
def test_a_disk_without_locks_is_written_and_read(code, tmp_path):
    out = with_earlier_results(tmp_path)
    assert children.run(without_flock, out, code) == (0, "")
    assert sorted(os.listdir(out)) == NAMES


def busy(job, data, folder, cores):
    """A worker's job. One never ends its sampling, and the other never ends its report."""

    def forever(*_, **__):
        (folder.parent / f"{os.getpid()}.pid").touch()
        time.sleep(120)
        (folder.parent / "went on").touch()

    mm.Model.fit = forever if job.name == "iid" else lambda *_, **__: mm.load(SAVED)
    of_fit.render = forever
    return workers.fit_into(job, data, folder, cores)


def study_stopped_by(how, out):
    def stop():
        while len(list(out.glob("*.pid"))) < 2:
            time.sleep(0.05)
        os.kill(os.getpid(), getattr(signal, how))

    workers.fit_into = busy
    threading.Thread(target=stop, daemon=True).start()
    study = {"data": mm.read_data(make_table()), "grid": {"spatial": ["iid", "icar", "lcar"]}}
    mm.run_study(study, out, workers=2, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_the_workers_end_with_their_study_and_keep_finished_draws(how, posterior, tmp_path):
    # This returns once every process that shares the child's standard error has ended.
    status, printed = children.run(study_stopped_by, how, tmp_path)
    assert status == (1 if how == "SIGINT" else STATUS[how])
    assert len(list(tmp_path.glob("*.pid"))) == 2 and not (tmp_path / "went on").exists()
    assert_rescued(printed, posterior, tmp_path / "icar")
    assert "Run the study again" in printed


def test_after_a_failure_hdf5_reads_back_its_small_blocks(tmp_path):
    assert children.run(read_back, tmp_path / "fit.nc") == (0, "")


def read_back(path):
    children.limit_files(6)
    with pytest.raises(OSError, match=r"fit\.nc"), hdf5_output.output(path) as file:
        for place, block in ((0, b"abcd"), (4, b"efgh"), (1, b"B"), (10, b"x" * 10**6)):
            file.seek(place)
            assert file.write(block) == len(block)
        file.seek(0)
        file.readinto(found := bytearray(b"?" * 12))
    assert found == b"aBcdefgh\0\0\0\0"
