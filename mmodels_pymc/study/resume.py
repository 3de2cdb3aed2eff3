"""Which of an earlier run's fits a study may keep."""

import json
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, filterfalse
from pathlib import Path
from typing import Any

import numpy as np

from mmodels_pymc import interrupts
from mmodels_pymc.api.data import Data
from mmodels_pymc.api.folder import (
    FILES,
    OPTIONAL_FILES,
    altered,
    finish_from,
    heading_in,
    rewrite_tables,
)
from mmodels_pymc.api.loading import load
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference import checkpoint
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.store.fit_file import load_scores, load_stamp
from mmodels_pymc.store.writing import MARKER, locked, recover, staged
from mmodels_pymc.study.plan import Job

# Raise this when a result is corrected. The tables and reports of earlier folders are then written
# again, and `_needs_new_draws` says which fits are redone.
REVISION = 2
_ASIDE = "superseded"
_ALL_FILES = (*FILES, *OPTIONAL_FILES, MARKER)


@dataclass(frozen=True)
class Fitted:
    """A finished fit's criteria and diagnostics, each count's log score, and its cautions."""

    figures: dict[str, Any]
    scores: np.ndarray
    doubts: list[str]
    observation: str = "count"


def stamp(job: Job) -> dict[str, object]:
    """The keys of fit.json by which a later run knows a job's folder."""
    return {"fingerprint": job.fingerprint, "revision": REVISION}


def _record(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / MARKER).read_text(encoding="utf-8")))


def finished(job: Job, folder: Path) -> Fitted | None:
    """The job's fit, if a folder has it complete, undamaged and up to date."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = _record(folder)
        if stamp(job).items() <= record.items() and not altered(folder, record):
            figures = record["criteria"] | record["diagnostics"]
            figures |= {"seed": record["seed"], "seconds": record["seconds"]["total"]}
            figures["method"] = record.get("method", "nuts")
            doubts = [*figures["problems"], *record["cautions"]]
            return Fitted(figures, load_scores(folder / "fit.nc"), doubts, job.observation)
    return None


def resume(jobs: list[Job], data: Data, out: Path) -> dict[str, Fitted]:
    """Find the jobs that are done, also where an earlier grid gave a fit another name."""
    for job in jobs:
        recover(out / job.name)
    earlier: dict[str, list[Path]] = {}
    for marker in [*sorted(out.glob(f"*/{MARKER}")), *sorted(out.glob(f"*/{_ASIDE}-*/{MARKER}"))]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier.setdefault(_record(marker.parent)["fingerprint"], []).append(marker.parent)
    done = {}
    for job in jobs:
        own = out / job.name
        for folder in sorted(earlier.get(job.fingerprint, ()), key=lambda folder: folder != own):
            _revise(job, data, folder)
            if fitted := finished(job, folder):
                done[job.name] = fitted
                if folder != own:
                    _copy(folder, own)
                    _revise(job, data, own)
                break
        if job.name not in done and (fitted := _from_rescued(job, own)):
            done[job.name] = fitted
        if job.name in done and job.sampling.get("method") != "laplace":  # NUTS may follow that.
            checkpoint.clear(own)
    return done


def how_to_finish(folder: Path) -> Callable[[Path], str]:
    """The advice that goes with the rescued draws of the job in a folder."""

    def advice(rescued: Path) -> str:
        if rescued.parent.absolute() == folder.absolute():
            return "Run the study again to finish it from them."
        return f"Move that file into {folder}, and run the study again to finish it from them."

    return advice


def _from_rescued(job: Job, folder: Path) -> Fitted | None:
    """Finish a job whose draws were rescued. If that fails too, the file stays for another try."""
    for file in sorted(folder.glob("rescued-*.nc")):
        with suppress(Exception):  # One failure must not end the study.
            if load_stamp(file) == stamp(job):
                finish_from(file, load(file), stamp(job), job.heading)
                return finished(job, folder)
    return None


def set_aside(folder: Path, names: Iterable[str] = _ALL_FILES) -> Path | None:
    """Move a fit's files to a folder within its own, where they are not taken for current ones."""
    names = [name for name in names if (folder / name).is_file()]
    if not names:
        return None
    with locked(folder), interrupts.watched(deferred=True):
        aside = next(filterfalse(os.path.lexists, (folder / f"{_ASIDE}-{n}" for n in count(1))))
        aside.mkdir()
        for name in names:
            (folder / name).replace(aside / name)
    return aside


def _revise(job: Job, data: Data, folder: Path) -> None:
    """Write old or damaged tables, or a retitled report, again if the draws still stand."""
    with suppress(FileNotFoundError, InputError, KeyError):
        record = _record(folder)
        revision = record.get("revision", 0)
        changed = altered(folder, record)
        # A folder under another name may be another job's too, and keeps its own heading.
        heading = job.heading if folder.name == job.name else heading_in(folder)
        if (
            record["fingerprint"] == job.fingerprint
            and (revision < REVISION or changed or heading != heading_in(folder))
            and not _needs_new_draws(revision, record["criteria"], job, data)
        ):
            fit, files = load(folder), [folder / name for name in changed]
            # A changed file that is not empty may hold a user's own work.
            set_aside(folder, [x.name for x in files if x.is_file() and x.stat().st_size])
            rewrite_tables(fit, folder, stamp(job) | {"seconds": record["seconds"]}, heading)


def _needs_new_draws(revision: int, criteria: dict[str, float], job: Job, data: Data) -> bool:
    """Whether a correction since an earlier revision changes this fit's draws or criteria."""
    # Before revision 1, cells without an exact count could move the posterior of the others, and
    # some log scores that can be integrated were left with bad Pareto k, or under a shared
    # intercept were integrated roughly.
    has_gaps = not (data.in_likelihood & (data.lower == data.upper)).all()
    is_rough = job.model.intercept.shared if criteria["integrated"] else criteria["bad_k"] > 0
    # Before revision 2, the outcomes shared the linear part of a smooth or a varying slope.
    has_slopes = len(data.outcomes) > 1 and any(x.covariates for x in terms_of(job.model).values())
    return (revision < 1 and (has_gaps or is_rough)) or (revision < 2 and has_slopes)


def _copy(source: Path, target: Path) -> None:
    with staged(target, OPTIONAL_FILES) as scratch:
        for name in _ALL_FILES:
            if (source / name).is_file():
                shutil.copyfile(source / name, scratch / name)
