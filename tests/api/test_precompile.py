"""A second process shares the compiling of the first fit, and of no other."""

import os
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from mmodels_pymc import resources
from mmodels_pymc.api import precompile
from mmodels_pymc.inference.settings import Settings
from tests.conftest import ROOT

needs_room = pytest.mark.skipif(
    resources.cores() < 2 or resources.free_memory() < 3e9, reason="there is nothing to spare"
)

START = """
import psutil
from mmodels_pymc.api import precompile
from mmodels_pymc.inference.settings import Settings
precompile.start_if_first(Settings.read())
children = psutil.Process().children()
"""
LIST_WHAT_A_FIT_COMPILES = """
import warnings, mmodels_pymc as mm
from mmodels_pymc import native
from mmodels_pymc.report.of_fit import render
(second,) = children
second.wait()
native._CodeCache.save_overload = lambda cache, *_: print(cache.function.__name__)
warnings.simplefilter("ignore")
render(mm.Model().fit(mm.datasets.simulated(), chains=2, draws=100, tune=50, progress=False))
"""


def printed(code, cache):
    """The words that some code prints, when compiled code is kept in the folder `cache`."""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=settings)
    return output.decode().split()


@pytest.mark.slow
@needs_room
def test_a_fit_uses_all_that_the_second_process_compiled_and_the_next_starts_none(tmp_path):
    compiled_by_fit = set(printed(START + LIST_WHAT_A_FIT_COMPILES, tmp_path))
    compiled_ahead = {file.name.split("-")[0] for file in tmp_path.rglob("*.nbc")}
    assert {"gaussian_modes", "_log_density", "_statistics", "_compare"} <= compiled_ahead
    assert "products" in compiled_by_fit
    assert not compiled_ahead & compiled_by_fit
    assert printed(START + "print(len(children))", tmp_path) == ["0"]


@pytest.mark.slow
@needs_room
def test_the_second_process_ends_with_the_first(tmp_path):
    (number,) = printed(START + "print(*(x.pid for x in children))", tmp_path)
    with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
        psutil.Process(int(number)).wait(timeout=20)
    assert not list(tmp_path.rglob("_rank-*.nbc"))  # It never came to its last kernel.


@pytest.mark.parametrize(
    ("options", "n_started"),
    [({"cores": 2}, 1), ({"cores": 1}, 0), ({"cores": 2, "method": "laplace"}, 0)],
)
def test_only_a_fit_by_nuts_with_a_core_to_spare_starts_it(options, n_started, monkeypatch):
    started = []
    monkeypatch.setattr(precompile.native, "has_code", lambda _: False)
    monkeypatch.setattr(precompile, "_start", lambda: started.append(True))
    precompile.start_if_first(Settings.read(**options))
    assert len(started) == n_started


@needs_room
@pytest.mark.parametrize(("program", "n_started"), [("python3", 1), ("qgis", 0)])
def test_an_application_that_embeds_python_is_not_started_again(program, n_started, monkeypatch):
    started = []

    def fail_to_start(command, **_):
        started.append(command)
        raise FileNotFoundError

    monkeypatch.setattr(sys, "executable", program)
    monkeypatch.setattr(subprocess, "Popen", fail_to_start)
    precompile._start.__wrapped__()
    assert len(started) == n_started
