"""Nothing in the package needs POSIX. The tests imitate what Windows does otherwise."""

import ast
import errno
import io
import mmap
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import mmodels_pymc as mm
from mmodels_pymc import resources
from mmodels_pymc.cli.main import main
from mmodels_pymc.draws import storage
from mmodels_pymc.store.writing import check_folder, replacing
from tests.project.test_docs_and_architecture import sources
from tests.release import FROZEN

POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
# Those that the package uses, and that Python has on every system.
PORTABLE = {
    "os": {"PathLike", "R_OK", "SEEK_END", "W_OK", "X_OK", "access", "cpu_count", "environ"}
    | {"fspath", "fstat", "fsync", "getpid", "link", "name", "path", "pathsep", "replace", "sep"}
    | {"urandom"},
    "signal": {"SIGINT", "SIGTERM", "SIG_DFL", "default_int_handler", "getsignal", "raise_signal"}
    | {"signal"},
    "mmap": {"mmap"},
}


def unportable(tree):
    """What a module asks of POSIX without `hasattr`, and the text that it leaves to the locale."""
    guarded = {
        node.args[1].value
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "hasattr"
        if isinstance(node.args[1], ast.Constant)
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from POSIX_MODULES & {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            yield from POSIX_MODULES & {node.module}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in PORTABLE:
            yield from {node.attr} - PORTABLE[node.value.id] - guarded
        elif isinstance(node, ast.Call) and "encoding" not in {x.arg for x in node.keywords}:
            name = getattr(node.func, "attr", getattr(node.func, "id", ""))
            modes = [x.value for x in node.args if isinstance(x, ast.Constant)]
            is_text = name == "open" and not any("b" in str(mode) for mode in modes)
            if is_text or name in ("read_text", "write_text"):
                yield name


def test_the_source_needs_no_posix_call_and_no_default_encoding():
    bad = "import fcntl; os.fork(); signal.SIGKILL; x.read_text(); open(x); x.open('rb')"
    assert set(unportable(ast.parse(bad))) == {"fcntl", "fork", "SIGKILL", "read_text", "open"}
    assert [(name, use) for name, tree in sources() for use in unportable(tree)] == []


def test_draws_go_to_disk_and_limits_are_found_without_the_calls_of_linux(tmp_path, monkeypatch):
    for module, name in (
        (os, "posix_fallocate"),
        (os, "sched_getaffinity"),
        (mmap, "MADV_DONTNEED"),
        (psutil.Process, "rlimit"),
    ):
        monkeypatch.delattr(module, name, raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(sys, "platform", "win32")
    storage.refuse_if_too_large(100, 100, 0, 2, 100, 300, 2)
    draws = storage.allocate((2, 3, 4))
    draws[:] = 1
    assert isinstance(draws, np.memmap)
    assert sum(storage.map_chunks(lambda _, x: x.sum(), draws)) == 24
    assert resources.cores() == os.cpu_count()


@pytest.mark.parametrize("whole_folder", [False, True])
def test_a_fit_that_is_read_as_needed_can_replace_its_own_file(whole_folder, tmp_path, monkeypatch):
    replace = os.replace

    def unless_open(*paths):
        if {Path(x.path) for x in psutil.Process().open_files()} & set(map(Path, paths)):
            raise PermissionError(errno.EACCES, "The file is open")
        replace(*paths)

    file = shutil.copyfile(FROZEN / "default.nc", tmp_path / "fit.nc")
    before = mm.load(file)
    monkeypatch.setattr("mmodels_pymc.report.of_fit.render", lambda _: "report")
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    monkeypatch.setattr(os, "replace", unless_open)
    fit = mm.load(file)
    fit.write(tmp_path) if whole_folder else fit.save(file)
    for after in (fit, mm.load(file)):
        assert after.tree["posterior"].equals(before.tree["posterior"])


def test_new_files_are_not_made_in_a_private_folder(tmp_path, monkeypatch):
    """On Windows a file keeps that folder's permissions when it moves, and shuts others out."""
    mkdir, modes = os.mkdir, set()
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: modes.add(mode) or mkdir(path, mode))
    with replacing(tmp_path / "risks.csv") as scratch:
        scratch.touch()
    assert modes == {0o777}


def test_a_drive_that_does_not_exist_is_refused(monkeypatch):
    with monkeypatch.context() as drive, pytest.raises(mm.InputError, match="does not exist"):
        drive.setattr(os.path, "lexists", lambda _: False)
        check_folder("Z:/results")


def test_a_redirected_table_is_utf_8_under_any_code_page(monkeypatch):
    table = pd.DataFrame(index=pd.Index(["Łódź", "Ávila"], name="area"))
    printed = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(mm, "compare", lambda _: table)
    monkeypatch.setattr(sys, "stdout", printed)
    main(["compare", str(FROZEN / "default.nc"), str(FROZEN / "bym.nc")])
    assert printed.buffer.getvalue().decode("utf-8").split() == ["area", "Łódź", "Ávila"]
