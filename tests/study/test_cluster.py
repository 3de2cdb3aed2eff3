"""How jobs are shared among Dask's workers, and how their files come back."""

import os
import signal
import tempfile
import threading
import time
import tracemalloc
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker

import mmodels_pymc as mm
from mmodels_pymc import cluster as dispatch
from mmodels_pymc.inference import checkpoint
from mmodels_pymc.inference.nuts import remote
from mmodels_pymc.model.design import Design
from mmodels_pymc.resources import sharing
from mmodels_pymc.study import cluster as runner
from mmodels_pymc.study.plan import plan
from tests.conftest import make_table, short_run
from tests.release import FROZEN
from validation.small_maps import small_study, with_counts

needs_signals = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")


def local_cluster(n_workers=2, threads=1, **options):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    )


@pytest.fixture
def jobs():
    grid = {"spatial": ["iid", "icar", "lcar", "pcar"]}
    return plan({"data": mm.read_data(make_table()), "grid": grid})[1]


@pytest.fixture
def cluster():
    """One worker of four threads, in this process, where a stand-in for the fit reaches it."""
    with local_cluster(1, 4, processes=False, protocol="tcp://") as cluster:
        yield cluster


def sign(job, data, folder, cores):
    (folder / "name").write_text(job.name)


def failures(jobs, out, scheduler):
    return [failure for _, failure in runner.on_cluster(jobs, None, out, scheduler)]


def test_a_cluster_needs_no_default_client(jobs, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "fit_into", sign)
    with Client(cluster, set_as_default=False) as client:
        for scheduler in (cluster.scheduler_address, client):
            assert failures(jobs, tmp_path, scheduler) == [None] * 4


def test_a_late_worker_gets_jobs(jobs, cluster, tmp_path, monkeypatch):
    started, held, takers = threading.Event(), [], Counter()

    def fit(*_):
        started.set()
        while len(cluster.scheduler.workers) < 2:
            time.sleep(0.05)
        time.sleep(0.3)
        held.extend(len(worker.processing) for worker in list(cluster.scheduler.workers.values()))
        takers[get_worker().address] += 1

    monkeypatch.setattr(runner, "fit_into", fit)
    threading.Thread(target=lambda: started.wait() and cluster.scale(2), daemon=True).start()
    assert failures(jobs, tmp_path, cluster.scheduler_address) == [None] * 4
    assert max(held) == 1 and len(takers) == 2


def test_an_adaptive_cluster_grows_from_nothing(jobs, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "fit_into", sign)
    with local_cluster(0, processes=False, protocol="tcp://") as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=50)
        assert failures(jobs, tmp_path, cluster.scheduler_address) == [None] * 4


def test_a_cluster_without_workers_says_so_once(jobs, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(runner, "fit_into", sign)
    monkeypatch.setattr(dispatch, "_PATIENCE", 0)
    with local_cluster(0, processes=False, protocol="tcp://") as cluster:
        advice = f"dask worker {cluster.scheduler_address}"

        def follow_the_advice():
            for _ in range(100):
                time.sleep(0.3)
                if advice in caplog.text:
                    break
            cluster.scale(1)

        threading.Thread(target=follow_the_advice, daemon=True).start()
        assert failures(jobs[:1], tmp_path, cluster.scheduler_address) == [None]
    assert caplog.text.count("has no workers") == caplog.text.count(advice) == 1


def test_draws_that_come_back_to_no_folder_are_rescued(jobs, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "fit_into", lambda _, __, to, ___: write(to / "fit.nc", b"draws"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "out").touch()
    (failure,) = failures(jobs[:1], tmp_path / "out", cluster.scheduler_address)
    (rescued,) = tmp_path.glob("rescued-*.nc")
    assert rescued.read_bytes() == b"draws" and str(rescued) in failure


def test_files_come_back_in_pieces_and_replace_the_old(jobs, cluster, tmp_path, monkeypatch):
    content = os.urandom(40_000_001)
    monkeypatch.setattr(runner, "fit_into", lambda _, __, to, ___: write(to / "fit.nc", content))
    monkeypatch.setattr(runner, "PIECE", 10**6)
    (folder := tmp_path / jobs[0].name).mkdir()
    (folder / "predictions.csv").write_text("of an earlier fit")
    with Client(cluster) as client:
        tracemalloc.start()
        try:
            assert failures(jobs[:1], tmp_path, client) == [None]
            assert tracemalloc.get_traced_memory()[1] < len(content) / 2
        finally:
            tracemalloc.stop()
    assert [(file.name, file.read_bytes() == content) for file in folder.iterdir()] == [
        ("fit.nc", True)
    ]
    assert not list(Path(cluster.workers[0].local_directory).glob("fit-*"))


def write(path, content):
    path.write_bytes(content)


def test_a_folder_that_cannot_be_written_costs_no_draws(jobs, cluster, tmp_path, monkeypatch):
    def fit(job, data, folder, cores):
        mm.load(FROZEN / "default.nc").save(folder / "fit.nc")
        sign(job, data, folder, cores)

    monkeypatch.setattr(runner, "fit_into", fit)
    (tmp_path / "iid" / "name").mkdir(parents=True)
    first, second = failures(jobs[:2], tmp_path, cluster.scheduler_address)
    assert "is a folder" in first and "rescued-1.nc" in first and second is None
    assert mm.load(tmp_path / "iid" / "rescued-1.nc").seed == 1


@pytest.mark.slow
@needs_signals
def test_a_job_is_redone_if_its_worker_dies_but_not_for_ever(jobs, tmp_path, monkeypatch):
    def fit(job, *_):
        if job.name == "icar" or not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return runner.WorkerFiles({}, None)

    monkeypatch.setattr(runner, "_fit", fit)
    monkeypatch.setattr(dispatch, "_MOST_DEATHS", 2)
    with local_cluster(1) as cluster:
        assert failures(jobs[:2], tmp_path, cluster.scheduler_address) == [None, dispatch.DIED]


SMALL = {"seed": 1, "chains": 3, "draws": 40, "tune": 60, "progress": False}


@short_run
@pytest.mark.slow_except("False")
@pytest.mark.parametrize("processes", [False, True])
def test_chains_on_a_cluster_give_the_same_draws(processes, monkeypatch):
    monkeypatch.setattr("mmodels_pymc.inference.settings.DRAWS", 30)  # So there are retries.
    model, data, options = mm.Model(), small_study(1, 2), SMALL | {"draws": None}
    here = model.fit(data, **options)
    with local_cluster(1, 2, processes=processes, protocol="tcp://") as cluster:
        there = model.fit(data, **options, scheduler=cluster.scheduler_address)
    xr.testing.assert_identical(there.tree, here.tree)
    assert there.notes == here.notes and "runs converged" in here.notes[-1]


@short_run
def test_a_chain_whose_worker_has_another_density_is_sampled_here(cluster, monkeypatch):
    data = small_study(1, 1)
    other = with_counts(data, data.observed + 9, data.observed < 0)
    monkeypatch.setattr(remote, "Design", lambda model, _: Design(model, other))
    there = mm.Model().fit(data, **SMALL, scheduler=cluster.scheduler_address)
    xr.testing.assert_identical(there.tree, mm.Model().fit(data, **SMALL).tree)
    assert "sampled here" in there.notes[-1]


def test_folds_on_a_cluster_give_the_same_scores_and_warnings(cluster, monkeypatch):
    model, data, tables, taken = mm.Model("iid", "rw1", "none"), small_study(6, 1), [], []
    monkeypatch.setattr(dispatch, "sharing", lambda n: taken.append(n) or sharing(n))
    with Client(cluster, set_as_default=False) as client:
        for scheduler in (None, client):
            with pytest.warns(mm.ConvergenceWarning):
                tables.append(model.cross_validate(data, folds=2, scheduler=scheduler, **SMALL))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert taken == [4, 4]


def test_a_wrong_scheduler_is_refused():
    with pytest.raises(mm.InputError, match="address or a distributed"):
        mm.Model().fit(small_study(), scheduler=8786)
    with pytest.raises(mm.InputError, match="Laplace fit has no chains"):
        mm.Model().fit(small_study(), method="laplace", scheduler="tcp://127.0.0.1:1")


def test_a_checkpoint_comes_from_one_worker_and_goes_to_the_next(
    jobs, cluster, tmp_path, monkeypatch
):
    name, found = Path(".checkpoint-0123456789abcdef", "000000-0.npz"), []
    copy = tmp_path / jobs[0].name / name

    def fail(job, data, folder, cores):
        (folder / name).parent.mkdir()
        (folder / "scratch").write_bytes(b"chains")
        (folder / "scratch").replace(folder / name)
        for _ in range(200):
            time.sleep(0 if copy.exists() else 0.05)
        return "stopped"

    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(runner, "PIECE", 4)
    monkeypatch.setattr(runner, "fit_into", fail)
    assert failures(jobs[:1], tmp_path, cluster.scheduler_address) == ["stopped"]
    monkeypatch.setattr(
        runner, "fit_into", lambda _, __, to, ___: found.append((to / name).read_bytes())
    )
    assert failures(jobs[:1], tmp_path, cluster.scheduler_address) == [None]
    assert found == [b"chains"] and not copy.parent.exists()
