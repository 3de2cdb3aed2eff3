"""Cached machine code is never stale, and never in the way."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from mmodels_pymc import caches, native
from tests.conftest import ROOT
from tests.support import children

TOY = {
    "__init__.py": "",
    "constants.py": "STEP = 1\n",
    "inner.py": "from mmodels_pymc.native import kernel\nfrom .constants import STEP\n"
    "@kernel\ndef step(x):\n    return x + STEP\n",
    "outer.py": "from mmodels_pymc.native import kernel\nfrom toy import inner\n"
    "@kernel\ndef twice(x):\n    return inner.step(inner.step(x))\n",
    "unrelated.py": "",
}


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in TOY.items():
        (tmp_path / "toy" / name).write_text(text)
    return tmp_path / "toy"


def run(toy):
    """The kernel's value in a new process, and whether it came from the cache."""
    code = "from toy.outer import twice; print(twice(0), len(twice.stats.cache_hits))"
    settings = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(toy.parent / "cache")}
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", code], cwd=toy.parent, env=os.environ | settings
    )
    return tuple(map(int, printed.split()))


@pytest.mark.slow
def test_a_change_in_any_file_that_a_kernel_reaches_compiles_it_again(toy):
    assert run(toy) == (2, False)
    (toy / "unrelated.py").write_text("STEP = 5\n")
    assert run(toy) == (2, True)
    files = len(list(toy.parent.rglob("*.nb?")))
    (toy / "constants.py").write_text("STEP = 10\n")
    assert run(toy) == (20, False)
    assert len(list(toy.parent.rglob("*.nb?"))) == files


def test_code_is_kept_beside_its_source_whatever_pytensor_tells_numba(monkeypatch):
    import pytensor.link.numba.cache  # noqa: F401

    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(caches, "is_writable", lambda _: True)
    assert native._cache_roots(run) == ([Path(__file__).parent / "__pycache__"], True)


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(toy):
    run(toy)
    for damage in (lambda _: b"", lambda old: old[:-900] + bytes(100) + old[-800:]):
        for file in toy.parent.rglob("*.nb?"):
            file.write_bytes(damage(file.read_bytes()))
        assert run(toy) == (2, False)
    assert run(toy) == (2, True)


def without_rights(toy, code):
    """Run code where nothing but the temporary folder can be written to."""
    children.heed_permissions()
    own = {
        name: x for name, x in os.environ.items() if not name.startswith(("XDG", "NUMBA", "PYT"))
    }
    own |= {"PYTHONPATH": str(ROOT), "HOME": str(toy.parent / "home")}
    own["TMPDIR"] = str(toy.parent / "tmp")
    return subprocess.call([sys.executable, "-B", "-c", code], cwd=toy.parent, env=own)


@pytest.fixture
def read_only(toy):
    """Give a function that runs code without the right to write to the toy or the home."""
    (toy.parent / "tmp").mkdir()
    (toy.parent / "home").mkdir(mode=0o555)

    def run(code):
        folders = [toy, *toy.glob("__pycache__")]
        for folder in folders:
            folder.chmod(0o555)
        status, printed = children.run(without_rights, toy, code)
        for folder in folders:
            folder.chmod(0o755)
        assert status == 0, printed
        return printed

    return run


CACHED = "from toy.outer import twice; assert (twice(0), len(twice.stats.cache_hits)) == (2, {})"


@pytest.mark.slow
@children.needs_linux
def test_a_read_only_installation_says_what_it_costs_and_compiles_once(read_only):
    assert read_only(CACHED.format(0)).count("set NUMBA_CACHE_DIR") == 1
    assert read_only(CACHED.format(1)) == ""


@pytest.mark.slow
@children.needs_linux
def test_a_cache_that_was_made_before_the_installation_was_closed_is_read(toy, read_only):
    assert children.run(without_rights, toy, CACHED.format(0)) == (0, "")
    assert read_only(CACHED.format(1)) == ""


@pytest.mark.slow
@children.needs_linux
def test_pytensor_starts_under_a_read_only_home(toy, read_only):
    code = "from mmodels_pymc import caches; import pytensor.link.numba.cache; caches.announce()"
    assert "PYTENSOR_FLAGS=base_compiledir" in read_only(code)
    assert list(toy.parent.glob("tmp/*/pytensor/numba"))


@children.needs_linux
def test_pytensor_keeps_a_folder_that_the_user_named(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delitem(sys.modules, "pytensor")
    monkeypatch.setattr(caches, "temporary", lambda: tmp_path)
    for flags, added in (("base_compiledir=/mine", ""), ("floatX=float64", f"{tmp_path}/pytensor")):
        monkeypatch.setenv("PYTENSOR_FLAGS", flags)
        caches.provide_for_pytensor()
        wanted = f'{flags},base_compiledir="{added}"' if added else flags
        assert os.environ["PYTENSOR_FLAGS"] == wanted


@children.needs_linux
def test_a_temporary_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    find = caches.temporary.__wrapped__
    usual = find()
    assert find() == usual
    usual.chmod(0o777)
    assert find() != usual
