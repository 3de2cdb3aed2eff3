"""A fit keeps within the cores and the memory that its container or job allows."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import mmodels_pymc as mm
from mmodels_pymc import resources
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import read_block
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.resources import allowed_cores, sharing
from mmodels_pymc.results.estimates.cells import with_risks
from tests.conftest import ROOT, SIMULATED, make_table, quick, short_run
from validation.small_maps import small_study

MB = 10**6
MACHINES = {
    "a container": {
        "proc/self/cgroup": "0::/",
        "sys/fs/cgroup/cpu.max": "250000 100000",
        "sys/fs/cgroup/memory.max": 900 * MB,
        "sys/fs/cgroup/memory.current": 850 * MB,
        "sys/fs/cgroup/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {30 * MB}",
    },
    "a step of a job": {
        "proc/self/cgroup": "0::/slurm/job/step",
        "sys/fs/cgroup/slurm/job/step/cpu.max": "max 100000",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max",
        "sys/fs/cgroup/slurm/job/memory.max": 300 * MB,
        "sys/fs/cgroup/slurm/job/memory.current": 200 * MB,
        "sys/fs/cgroup/slurm/cpu.max": "300000 100000",
    },
    "version 1": {
        "proc/self/cgroup": "4:memory:/job/step\n2:cpu,cpuacct:/docker/unseen\n0::/",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": 300000,
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100000,
        "sys/fs/cgroup/cpu/docker/cpu.cfs_quota_us": -1,
        "sys/fs/cgroup/cpu/docker/cpu.cfs_period_us": 100000,
        "sys/fs/cgroup/memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": 300 * MB,
        "sys/fs/cgroup/memory/job/memory.usage_in_bytes": 280 * MB,
        "sys/fs/cgroup/memory/job/memory.stat": f"inactive_file 5\ntotal_inactive_file {80 * MB}",
    },
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    """A machine of 64 cores, whose system files are in a folder."""
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    return tmp_path


@pytest.mark.parametrize("machine", MACHINES)
def test_the_limits_of_control_groups(machine, root):
    for name, text in MACHINES[machine].items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    assert (Settings.read().threads, resources.free_memory()) == (3, 100 * MB)
    with pytest.raises(mm.InputError, match=r"of memory, and 0\.1 GB are free"):
        mm.Model("iid").fit(mm.read_data(make_table()), draws=50_000)


def test_a_worker_keeps_to_its_share_of_a_job(root, monkeypatch):
    assert allowed_cores() == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    for share, cores in {2: 2, 20: 8, None: 8}.items():
        with sharing(share):
            assert allowed_cores() == Settings.read().threads == cores
    assert Settings.read(cores=12).threads == 12


@pytest.mark.skipif(sys.platform != "linux", reason="other systems may keep the released pages")
def test_a_few_areas_of_draws_on_disk_do_not_make_the_file_resident(monkeypatch):
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(storage, "WINDOW", 2 * MB)
    draws, areas = storage.allocate((2, 2000, 4000)), slice(5, 8)  # 64 MB
    values = np.random.default_rng(1).normal(size=(2, 2000, 3)).astype(np.float32)
    release, process, freed = storage.release, psutil.Process(), []

    def measure_and_release(array):
        before = process.memory_info().rss
        release(array)
        freed.append(before - process.memory_info().rss)

    monkeypatch.setattr(storage, "release", measure_and_release)
    storage.write(draws[:, :, areas], values)
    variable = xr.Variable(("chain", "draw", "area"), draws)
    block = {"chain": slice(None), "draw": slice(None, None, -1), "area": areas}
    assert np.array_equal(read_block(variable, block), values[:, ::-1])
    (chunk,) = storage.map_chunks(lambda _, x: x, variable[:, :, areas])
    assert np.array_equal(chunk, values)
    storage.release(draws)  # Whatever was left.
    assert max(freed) < 8 * MB


@short_run
@pytest.mark.skipif(sys.platform != "linux", reason="other systems may keep the released pages")
def test_finding_the_cells_with_risks_leaves_no_draws_on_disk_resident(monkeypatch):
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    fit = quick(mm.Model(), small_study(), draws=40)
    draws = fit.tree["posterior"]["log_risk"].data
    storage.release(draws)
    assert with_risks(replace(fit)).all()
    start = f"{draws.ctypes.data:x}-"
    (mapped,) = (x for x in psutil.Process().memory_maps(False) if x.addr.startswith(start))
    assert mapped.rss == 0


@pytest.mark.parametrize("shape", [(2, 30, 7), (2, 30, 7, 5, 3)])
def test_draws_on_disk_keep_their_values_with_each_areas_together(shape, monkeypatch):
    values = np.random.default_rng(1).normal(size=shape).astype(np.float32)
    assert storage.laid_out_by_area(values) is values
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(storage, "_WIDE_CHUNK", 2 * values[:, :, 0].size)
    storage.write(draws := storage.allocate(shape), values)
    found = storage.laid_out_by_area(draws, threads=2)
    assert np.array_equal(found, values) and found[:, :, 3].flags.c_contiguous
    assert storage.laid_out_by_area(found) is found


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_draws_stay_as_they_are_if_no_file_can_be_made_for_their_copy():
    code = """
import resource, signal
from mmodels_pymc.draws import storage
storage.LARGEST_IN_MEMORY = 0
draws = storage.allocate((2, 100, 100))
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
assert storage.laid_out_by_area(draws) is draws
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_under_ulimit_a_fit_is_refused_at_once_or_finishes():
    code = f"""
import contextlib, resource, sys, psutil
import mmodels_pymc as mm
data, model = mm.read_data(r"{SIMULATED / "counts.csv"}"), mm.Model("iid")
limit = psutil.Process().memory_info().vms + 12 * 10**8
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    model.fit(data, draws=60_000, cores=1)
except mm.InputError as error:
    print(error, "pymc" in sys.modules)
# What is accepted must not abort.
for draws in range(6000, 0, -100):
    with contextlib.suppress(mm.InputError):
        print(model.fit(data, 1, draws=draws, progress=False).tree["posterior"].sizes["draw"])
        break
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    refusal, draws = printed.splitlines()
    assert "memory under ulimit -v" in refusal and refusal.endswith("False") and int(draws) > 100


def test_fits_that_overlap_put_the_threads_of_blas_back():
    def threads():
        return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        before, first, second = threads(), resources.one_blas_thread(), resources.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
