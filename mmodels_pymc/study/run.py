"""Run a study, keeping the fits that an earlier run finished."""

import os
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from mmodels_pymc import interrupts
from mmodels_pymc.arguments import whole
from mmodels_pymc.cluster import check_scheduler
from mmodels_pymc.errors import InputError
from mmodels_pymc.store.writing import check_folder, locked, replacing, write_csv
from mmodels_pymc.study.cluster import on_cluster
from mmodels_pymc.study.plan import Job, Study, plan
from mmodels_pymc.study.resume import Fitted, finished, resume, set_aside
from mmodels_pymc.study.verdicts import compared, for_nuts
from mmodels_pymc.study.workers import Finished, fit_into, in_processes

if TYPE_CHECKING:
    from distributed import Client

REPORT = "comparison.html"
_CRITERIA = ("dic", "p_d", "waic", "p_waic", "ls", "bad_k", "delta_ls", "delta_ls_se")
_DIAGNOSTICS = ("converged", "max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences")
_COLUMNS = ("status", *_CRITERIA, *_DIAGNOSTICS, "seed", "seconds", "error", "caution", "method")


def run_study(
    study: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str],
    *,
    workers: int = 1,
    scheduler: "str | Client | None" = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit a grid of models to one data set, and rank them.

    A failed fit is recorded, and the others go on. A rerun redoes only the fits that are missing or
    damaged, or whose data, model or settings changed. A fit that was stopped while it sampled goes
    on from where it was.

    Parameters
    ----------
    study : path or dict
        A TOML file with the tables `data`, `model`, `sampling` and `grid`, or a dict of them. The
        lists in `grid` are crossed. In a dict, `data` may be a `Data`, `model` a `Model`, and grid
        values term objects. The keys `title` and `description` head every report.
    out : path
        The folder for the results. It gets a folder for each fit, comparison.csv, and the study's
        own report, comparison.html.
    workers : int, default 1
        The number of local processes, which share the cores.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on instead.
    progress : bool, default True
        Show the notes on the data, and each fit as it ends.

    Returns
    -------
    DataFrame
        The table in comparison.csv, with a row for each model, best first. Where a log score cannot
        be set against the others, `caution` says why, and no difference is given.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> data = mm.datasets.simulated(where={"time": 2024})
    >>> study = {"data": data, "grid": {"spatial": ["iid", "icar"]}}
    >>> sorted(mm.run_study(study, "study", progress=False)["name"])
    ['icar', 'iid']
    """
    if whole(workers, "workers", least=1) > 1 and scheduler is not None:
        raise InputError("Give either workers or a scheduler, not both.")
    check_scheduler(scheduler)
    folder = check_folder(out)
    planned = plan(study)
    folder.mkdir(parents=True, exist_ok=True)
    console = Console(
        stderr=True, quiet=not progress, markup=False, highlight=False, soft_wrap=True
    )
    for note in planned.data.notes:
        console.print(f"Note: {note}")
    with interrupts.watched(), locked(folder, ".study-lock"):
        run = _Run(planned, folder, workers, scheduler, console)
        run.fit_what_is_missing()
        return run.write_comparison()


@dataclass
class _Run:
    """A study under way, with the fits that are `done` and the reasons for its `failures`."""

    study: Study
    folder: Path
    workers: int
    scheduler: "str | Client | None"
    console: Console
    done: dict[str, Fitted] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def fit_what_is_missing(self) -> None:
        """Keep what an earlier run finished, and fit the rest."""
        waiting = self._resumed(self.study.jobs)
        if not self.study.leaders:
            self._fit(waiting, "Fitting")
            return
        self._fit(self._resumed([self.study.by_laplace[job.name] for job in waiting]), "Screening")
        # A leader may fall back once NUTS has fitted it, and so make room for another.
        left = {job.name for job in waiting}
        while chosen := left & for_nuts(self.done, self.failures, self.study.leaders):
            left -= chosen
            self._fit([job for job in waiting if job.name in chosen], "Fitting by NUTS")

    def write_comparison(self) -> pd.DataFrame:
        """Write the table and the report, and return the table."""
        from mmodels_pymc.study.report import render

        try:
            table = self._write_table()
            with replacing(self.folder / REPORT) as scratch:
                page = render(table, self.study.jobs, self.done, self.study.data, self.folder)
                scratch.write_text(page, encoding="utf-8")
        except OSError as error:
            error.add_note("The fits are kept. Run the study again to write its comparison.")
            raise
        return table

    def _resumed(self, jobs: list[Job]) -> list[Job]:
        """Take up those jobs that the folder has, and return the others."""
        self.done |= resume(jobs, self.study.data, self.folder)
        return [job for job in jobs if job.name not in self.done]

    def _fit(self, batch: list[Job], title: str) -> None:
        if batch:  # A run that is cut short must not leave the report of other fits.
            with suppress(OSError):
                (self.folder / REPORT).unlink()
        for job in batch:
            self.done.pop(job.name, None)
            self.failures.pop(job.name, None)
        columns, n_done = (*Progress.get_default_columns(), MofNCompleteColumn()), len(self.done)
        shown = Progress(*columns, console=self.console, disable=self.console.quiet)
        with closing(self._started(batch)) as results, shown as bar:
            task = bar.add_task(title, total=n_done + len(batch), completed=n_done)
            for job, failure in results:
                self._record(job, failure)
                bar.advance(task)

    def _started(self, batch: list[Job]) -> Finished:
        if self.scheduler is not None:
            return on_cluster(batch, self.study.data, self.folder, self.scheduler)
        if self.workers > 1:
            return in_processes(batch, self.study.data, self.folder, self.workers)
        return ((x, fit_into(x, self.study.data, self.folder / x.name, None)) for x in batch)

    def _record(self, job: Job, failure: str | None) -> None:
        if not failure and (fitted := finished(job, self.folder / job.name)):
            self.done[job.name] = fitted
        else:
            self.failures[job.name] = failure or "Its folder was changed by another program."
            self.failures[job.name] += _without_earlier_fit(self.folder / job.name)
        with suppress(OSError):  # The table may be open in a spreadsheet for now.
            self._write_table()
        self.console.print(f"{job.name}: {self._status(job)}. {self.failures.get(job.name, '')}")

    def _status(self, job: Job) -> str:
        if job.name in self.done:
            return "converged" if self.done[job.name].figures["converged"] else "not converged"
        return "failed" if job.name in self.failures else "pending"

    def _write_table(self) -> pd.DataFrame:
        """The finished fits as `compare` ranks them, and then the rest."""
        jobs, done = self.study.jobs, self.done
        rows: dict[str, dict[str, object]] = {
            job.name: {"name": job.name, **job.point, "status": self._status(job)} for job in jobs
        }
        ranked = compared({name: done[name] for name in rows if name in done})
        ordered = [rows.pop(name) | done[name].figures | ranked[name] for name in ranked]
        for name, row in rows.items():
            error = {"error": self.failures[name]} if name in self.failures else {}
            ordered.append(row | {"converged": False, "caution": ""} | error)
        table = pd.DataFrame(ordered, columns=["name", *jobs[0].point, *_COLUMNS])
        with replacing(self.folder / "comparison.csv") as scratch:
            write_csv(table, scratch)
        return table


def _without_earlier_fit(folder: Path) -> str:
    """Set aside what a failed job's folder holds of an earlier fit, and say so."""
    try:
        aside = set_aside(folder)
    except OSError as error:
        return f" The fit in its folder is an earlier one, which could not be moved: {error}"
    return f" Its earlier fit was moved to {aside}." if aside else ""
