"""Cached machine code is never stale, and never in the way."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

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


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(toy):
    run(toy)
    for damage in (lambda _: b"", lambda old: old[:-900] + bytes(100) + old[-800:]):
        for file in toy.parent.rglob("*.nb?"):
            file.write_bytes(damage(file.read_bytes()))
        assert run(toy) == (2, False)
    assert run(toy) == (2, True)
