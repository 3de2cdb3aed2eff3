"""Run a study, keeping the fits that an earlier run finished."""

import json
import os
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from mmodels_pymc.arguments import whole
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.comparison import difference
from mmodels_pymc.results.saving import load_scores
from mmodels_pymc.results.staging import MARKER
from mmodels_pymc.results.writing import check_folder, replacing, staged, write_csv
from mmodels_pymc.study.plan import Job, plan
from mmodels_pymc.study.workers import here, in_processes, on_cluster

_CRITERIA = ("dic", "p_d", "waic", "p_waic", "ls", "bad_k")
_DIFFERENCES = ("delta_ls", "delta_ls_se")
_DIAGNOSTICS = ("converged", "max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences")
_FILES = ("fit.nc", "risks.csv", "summary.csv", "report.html")


def run_study(
    study: Any,
    out: str | os.PathLike[str],
    *,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit a grid of models, write a folder for each, and return the table in comparison.csv.

    A failed fit is recorded, and the others go on. A rerun redoes only the fits that are
    missing, or whose data, model or settings changed.

    Parameters
    ----------
    study : path or dict
        A TOML file with the tables `data`, `model`, `sampling` and `grid`, or a dict of them.
        In a dict, `data` may be a `Data`, `model` a `Model`, and grid values term objects.
    workers : int
        The number of local processes, which share the cores.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on instead.
    """
    if whole(workers, "workers", least=1) > 1 and scheduler is not None:
        raise InputError("Give either workers or a scheduler, not both.")
    folder = check_folder(out)
    data, jobs = plan(study)
    for job in jobs:
        _copy_if_fitted(job, folder)
    rows = {job.name: _row(job, folder / job.name) for job in jobs}
    missing = [job for job in jobs if rows[job.name]["status"] == "pending"]
    if scheduler is not None:
        finished = on_cluster(missing, data, folder, scheduler)
    elif workers > 1:
        finished = in_processes(missing, data, folder, workers)
    else:
        finished = here(missing, data, folder)

    scores = cache(lambda name: load_scores(folder / name / "fit.nc"))

    def write() -> pd.DataFrame:
        fitted = [name for name, row in rows.items() if "ls" in row]
        best = min(fitted, key=lambda name: rows[name]["ls"], default=None)
        for name in fitted:
            rows[name] |= dict.fromkeys(_DIFFERENCES, float("nan"))
            with suppress(OSError, ValueError, KeyError):  # A damaged file must not end the study.
                rows[name] |= difference(scores(name), scores(best))
        columns = [
            "name",
            *jobs[0].point,
            "status",
            *_CRITERIA,
            *_DIFFERENCES,
            *_DIAGNOSTICS,
            "seed",
            "seconds",
            "error",
        ]
        table = pd.DataFrame(rows.values(), columns=columns).sort_values(
            "ls", kind="stable", ignore_index=True
        )
        with replacing(folder / "comparison.csv") as scratch:
            write_csv(table, scratch)
        return table

    console = Console(
        stderr=True, quiet=not progress, markup=False, highlight=False, soft_wrap=True
    )
    for note in data.notes:
        console.print(f"Note: {note}")
    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=console, disable=not progress
    ) as bar:
        task = bar.add_task("Fitting", total=len(jobs), completed=len(jobs) - len(missing))
        for job, failure in finished:
            rows[job.name] = _row(job, folder / job.name) | (
                {"status": "failed", "error": failure} if failure else {}
            )
            write()
            console.print(f"{job.name}: {rows[job.name]['status']}. {failure or ''}")
            bar.advance(task)
    return write()


def _copy_if_fitted(job: Job, out: Path) -> None:
    """Reuse the same fit from another folder, where an earlier grid gave it another name."""
    if _row(job, out / job.name)["status"] != "pending":
        return
    for other in sorted(marker.parent for marker in out.glob(f"*/{MARKER}")):
        if _row(job, other)["status"] != "pending":
            with staged(out / job.name) as scratch:
                for name in (*_FILES, "predictions.csv", MARKER):
                    if (other / name).is_file():
                        shutil.copyfile(other / name, scratch / name)
            return


def _row(job: Job, folder: Path) -> dict[str, Any]:
    """A job's row, from a folder if that is complete and up to date."""
    row: dict[str, Any] = {"name": job.name, **job.point, "status": "pending", "converged": False}
    try:
        record = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        if record["fingerprint"] != job.fingerprint or not all(
            (folder / name).is_file() for name in _FILES
        ):
            return row
        figures = record["criteria"] | record["diagnostics"]
        status = "converged" if figures["converged"] else "not converged"
        return (
            row
            | figures
            | {"status": status, "seed": record["seed"], "seconds": record["seconds"]["total"]}
        )
    except (OSError, ValueError, KeyError, TypeError):
        return row
