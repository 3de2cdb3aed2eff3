import os
import re
import signal
import threading
import time

import pandas as pd
import pytest
from distributed import Client

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.cluster import DIED
from mmodels_pymc.study import workers
from mmodels_pymc.study.plan import plan as plan_study
from tests.study.test_cluster import local_cluster, needs_signals
from validation.small_maps import grid_pairs, small_study

SAMPLING = {"chains": 2, "draws": 60, "tune": 60}


def study(**grid):
    return {
        "data": small_study(n_periods=3),
        "model": mm.Model(interaction="none"),
        "sampling": SAMPLING,
        "grid": grid,
    }


def scores(table):
    return table.set_index("name")["ls"].sort_index()


@pytest.mark.slow
def test_a_rerun_redoes_only_what_is_missing_or_changed(tmp_path):
    counts = small_study(n_periods=3).to_frame()
    counts.to_csv(tmp_path / "counts.csv", index=False)
    grid_pairs(3, 4).to_csv(tmp_path / "pairs.csv", index=False)
    text = """
        [data]
        counts = "counts.csv"
        map = "pairs.csv"
        [sampling]
        draws = 60
        [grid]
        spatial = ["iid", "icar"]
        effects = ["fixed", "random"]
    """
    out = tmp_path / "out"

    def rerun(text):
        before = {path: path.stat().st_mtime_ns for path in out.glob("*/fit.nc")}
        (tmp_path / "study.toml").write_text(text)
        assert main(["run", str(tmp_path / "study.toml"), "--out", str(out), "--quiet"]) == 3
        return sorted(
            path.parent.name
            for path in out.glob("*/fit.nc")
            if before.get(path) != path.stat().st_mtime_ns
        )

    assert rerun(text) == ["icar_random", "iid_random"]
    table = pd.read_csv(out / "comparison.csv")
    assert table["status"].tolist() == ["not converged"] * 2 + ["failed"] * 2
    assert table["error"][2:].str.contains("improper").all()
    assert rerun(text) == []
    (out / "iid_random" / "fit.json").unlink()  # As a kill would leave it.
    assert rerun(text.replace('"iid", "icar"', '"icar", "iid"')) == ["iid_random"]
    pd.testing.assert_series_equal(scores(pd.read_csv(out / "comparison.csv")), scores(table))
    text = text.replace('"iid", ', "")
    text = text.replace("60", "70")
    assert rerun(text) == ["icar_random"]
    counts.assign(observed=counts["observed"] + 1).to_csv(tmp_path / "counts.csv", index=False)
    assert rerun(text) == ["icar_random"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": {"spatial": ["icar", "nope"]}}, "Unknown spatial"),
        ({"grid": {"spatial": "icar"}}, "must be a list"),
        ({"grid": {"spatial": ["icar", "ICAR"]}}, "twice"),
        ({"sampling": {"draw": 5}}, "Did you mean 'draws'"),
        ({"gird": {}}, "Did you mean 'grid'"),
    ],
)
def test_a_bad_study_is_refused_before_any_fit(change, message, tmp_path):
    with pytest.raises(mm.InputError, match=message):
        mm.run_study(study() | change, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    plan = study(spatial=["iid", "icar", "lcar", "pcar"])
    return plan, scores(mm.run_study(plan, tmp_path_factory.mktemp("study"), progress=False))


@pytest.mark.slow
def test_local_workers_give_the_same_fits(reference, tmp_path):
    pd.testing.assert_series_equal(
        scores(mm.run_study(reference[0], tmp_path, workers=2, progress=False)), reference[1]
    )
    page = (tmp_path / "comparison.html").read_text(encoding="utf-8")
    assert all(f'href="{name}/report.html"' in page for name in reference[1].index)


@pytest.mark.slow
def test_a_local_worker_is_reused_until_it_dies_and_then_replaced(tmp_path, monkeypatch):
    def fit(job, *_):
        if job.name == "lcar":
            os._exit(1)
        return os.getpid()

    monkeypatch.setattr(workers, "fit_into", fit)
    jobs = plan_study(study(spatial=["iid", "icar", "lcar", "pcar"])).jobs
    found = {job.name: x for job, x in workers.in_processes(jobs, None, tmp_path, 1)}
    assert found["lcar"] == DIED
    assert found["iid"] == found["icar"] != found["pcar"] != DIED


@pytest.mark.slow
@needs_signals
def test_a_cluster_survives_the_death_of_a_worker(reference, tmp_path):
    with local_cluster() as cluster, Client(cluster) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                if (tmp_path / "comparison.csv").exists() and (
                    busy := [w for w, tasks in client.processing().items() if tasks]
                ):
                    os.kill(pids[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.05)

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        table = mm.run_study(
            reference[0], tmp_path, scheduler=cluster.scheduler_address, progress=False
        )
    assert killed
    pd.testing.assert_series_equal(scores(table), reference[1])
    assert mm.load(tmp_path / "lcar").model.spatial.kind == "lcar"


def test_names_are_readable_where_that_is_safe():
    def names(**grid):
        return [job.name for job in plan_study(study(**grid))[1]]

    assert names(covariates=[[], ["x"], "x,w"]) == [f"covariates-{w}" for w in ("none", "x", "x+w")]
    assert names(spatial=["icar", mm.LCAR(shared_mixing=True)], spatial_lag=[True]) == [
        "icar_spatial_lag-true",
        "spatial-lcar-shared_mixing_spatial_lag-true",
    ]
    for name in names(covariates=[["../x"], ["x" * 50], ["w"], ["W"], [], ["none"]]):
        assert re.fullmatch("covariates-[0-9a-f]{8}", name)


@pytest.mark.slow
def test_a_study_has_the_differences_of_compare_and_reuses_a_renamed_fit(tmp_path, monkeypatch):
    table = mm.run_study(study(covariates=[[], ["x"]]), tmp_path, progress=False).set_index("name")
    wanted = mm.compare({name: mm.load(tmp_path / name) for name in table.index})
    for column in ("delta_ls", "delta_ls_se"):
        assert table[column].tolist() == pytest.approx(wanted[column].tolist(), nan_ok=True)
    monkeypatch.delattr(mm.Model, "fit")
    again = mm.run_study(study(spatial=["icar"], covariates=["x"]), tmp_path, progress=False)
    assert scores(again).to_dict() == {"icar_covariates-x": table.loc["covariates-x", "ls"]}
