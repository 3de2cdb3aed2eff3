"""Which of an earlier run's fits a study may keep."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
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
    rewrite_tables,
)
from mmodels_pymc.api.loading import load
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.comparison import differences
from mmodels_pymc.store.fit_file import load_scores, load_stamp
from mmodels_pymc.store.staging import MARKER, locked, recover
from mmodels_pymc.store.writing import staged
from mmodels_pymc.study.plan import Job

# Raise this when a result is corrected. The tables and reports of earlier folders are then written
# again, and `_needs_new_draws` says which fits are redone.
REVISION = 2
_ASIDE = "superseded"


@dataclass(frozen=True)
class Fitted:
    """What a finished fit brings to the comparison.

    That is figures for its row, each count's score, and its sampler's problems and its cautions.
    """

    figures: dict[str, Any]
    scores: np.ndarray
    doubts: list[str]


def compared(done: Mapping[str, Fitted]) -> dict[str, dict[str, float | str]]:
    """Each fit's `delta_ls`, `delta_ls_se` and `caution` as `compare` gives them, best first."""
    figures = {name: fitted.figures for name, fitted in done.items()}
    return differences(figures, {name: fitted.scores for name, fitted in done.items()})


def stamp(job: Job) -> dict[str, object]:
    """The keys of fit.json by which a later run knows a job's folder."""
    return {"fingerprint": job.fingerprint, "revision": REVISION}


def finished(job: Job, folder: Path) -> Fitted | None:
    """The job's fit, if a folder has it complete, undamaged and up to date."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        if all(record[key] == value for key, value in stamp(job).items()) and not altered(
            folder, record
        ):
            figures = record["criteria"] | record["diagnostics"]
            figures |= {"seed": record["seed"], "seconds": record["seconds"]["total"]}
            figures["method"] = record.get("method", "nuts")
            doubts = [*figures["problems"], *record["cautions"]]
            return Fitted(figures, load_scores(folder / "fit.nc"), doubts)
    return None


def resume(jobs: list[Job], data: Data, out: Path) -> dict[str, Fitted]:
    """Find the jobs that are done, also where an earlier grid gave a fit another name."""
    for job in jobs:
        recover(out / job.name)
    earlier: dict[str, list[Path]] = {}
    for marker in [*sorted(out.glob(f"*/{MARKER}")), *sorted(out.glob(f"*/{_ASIDE}-*/{MARKER}"))]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            fingerprint = json.loads(marker.read_text(encoding="utf-8"))["fingerprint"]
            earlier.setdefault(fingerprint, []).append(marker.parent)
    done = {}
    for job in jobs:
        own = out / job.name
        for folder in sorted(earlier.get(job.fingerprint, ()), key=lambda folder: folder != own):
            _revise(job, data, folder)
            if fitted := finished(job, folder):
                done[job.name] = fitted
                if folder != own:
                    _copy(folder, own)
                break
        if job.name not in done and (fitted := _from_rescued(job, own)):
            done[job.name] = fitted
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
                finish_from(file, load(file), stamp(job))
                return finished(job, folder)
    return None


def set_aside(
    folder: Path, names: Iterable[str] = (*FILES, *OPTIONAL_FILES, MARKER)
) -> Path | None:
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
    """Write old or damaged tables again, if the folder's draws and criteria still stand."""
    with suppress(FileNotFoundError, InputError, KeyError):
        record = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        revision = record.get("revision", 0)
        changed = altered(folder, record)
        if (
            record["fingerprint"] == job.fingerprint
            and (revision < REVISION or changed)
            and not _needs_new_draws(revision, record["criteria"], job, data)
        ):
            fit, kept = load(folder), [name for name in changed if _has_content(folder / name)]
            set_aside(folder, kept)  # They may hold a user's own work.
            rewrite_tables(fit, folder, stamp(job) | {"seconds": record["seconds"]})


def _has_content(file: Path) -> bool:
    return file.is_file() and file.stat().st_size > 0


def _needs_new_draws(revision: int, criteria: dict[str, float], job: Job, data: Data) -> bool:
    # Before revision 1, cells without an exact count could move the posterior of the others, and
    # some log scores that can be integrated were left with bad Pareto k, or under a shared
    # intercept were integrated roughly.
    has_gaps = not (data.in_likelihood & (data.lower == data.upper)).all()
    is_rough = job.model.intercept.shared if criteria["integrated"] else criteria["bad_k"] > 0
    # Before revision 2, the outcomes shared the linear part of a smooth or a varying slope.
    has_slopes = len(data.outcomes) > 1 and any(term._covariates for term in job.model.terms)
    return (revision < 1 and (has_gaps or is_rough)) or (revision < 2 and has_slopes)


def _copy(source: Path, target: Path) -> None:
    with staged(target, OPTIONAL_FILES) as scratch:
        for name in (*FILES, *OPTIONAL_FILES, MARKER):
            if (source / name).is_file():
                shutil.copyfile(source / name, scratch / name)
