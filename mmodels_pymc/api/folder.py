"""A fit's folder of results."""

import json
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from mmodels_pymc.inference.result import Result
from mmodels_pymc.report.heading import Heading
from mmodels_pymc.results import predictive, summaries
from mmodels_pymc.results.cautions import by_cause, cautions, remember
from mmodels_pymc.results.estimates import shorthands
from mmodels_pymc.results.footnotes import footnotes
from mmodels_pymc.store import fit_file, integrity, writing

FILES = ("fit.nc", "risks.csv", "summary.csv", "report.html")
OPTIONAL_FILES = ("predictions.csv",)
_BY_CAUSE = "cautions_by_cause"
_CHECKSUMS = "checksums"
_HEADING = "report"


def write_folder(
    fit: Result,
    folder: str | os.PathLike[str],
    extra: dict[str, object],
    also: Callable[[Path], object] | None = None,
    advice: Callable[[Path], str] | None = None,
    heading: Heading | None = None,
) -> None:
    """Write the draws, the tables, the report, and fit.json with any `extra` keys.

    `also` may add files to the folder that it is given, which then come or fail with the rest.
    `advice` says how to finish from the draws that a failure has left. The report gets the
    `heading`, which fit.json keeps.
    """
    start, folder = time.perf_counter(), Path(os.path.expanduser(folder))

    def in_python(rescued: Path) -> str:
        return f"To finish, run: mmodels_pymc.load({str(rescued)!r}).write({str(folder)!r})"

    draws = fit_file.draws_of(fit, folder / "fit.nc", advice or in_python, extra or None)
    with writing.staged_with_draws(folder / "fit.nc", draws) as scratch:
        record = _write_tables(fit, scratch, folder, heading or {})
        if also:
            also(scratch)
        seconds = {**fit.seconds, "total": fit.seconds["total"] + time.perf_counter() - start}
        _write_record(record | {"seconds": seconds} | extra, scratch)


def rewrite_tables(fit: Result, folder: Path, extra: dict[str, object], heading: Heading) -> None:
    """Write everything again but the draws, which the folder already has."""
    with writing.staged(folder) as scratch:
        _write_record(_write_tables(fit, scratch, folder, heading) | extra, scratch)


def finish_from(rescued: Path, fit: Result, extra: dict[str, object], heading: Heading) -> None:
    """Make a rescued file its folder's fit.nc, with the tables of the `fit` that it holds."""
    with writing.staged(rescued.parent) as scratch:
        _write_record(_write_tables(fit, scratch, rescued.parent, heading) | extra, scratch)
        fit.tree.close()
        try:
            os.link(rescued, scratch / "fit.nc")
        except OSError:
            shutil.copyfile(rescued, scratch / "fit.nc")
    rescued.unlink()


def _write_tables(fit: Result, scratch: Path, folder: Path, heading: Heading) -> dict[str, object]:
    """Write the tables and the report, and return the record that goes with them."""
    from mmodels_pymc.report.of_fit import render

    writing.write_csv(shorthands.risks(fit), scratch / "risks.csv")
    writing.write_csv(summaries.summary(fit, 0.95), scratch / "summary.csv")
    if (fit.data.lower != fit.data.upper).any() or (folder / "predictions.csv").exists():
        writing.write_csv(predictive.predictions(fit, 0.95), scratch / "predictions.csv")
    (scratch / "report.html").write_text(render(fit, **heading), encoding="utf-8")
    found = {"cautions": cautions(fit), "footnotes": footnotes(fit), _BY_CAUSE: by_cause(fit)}
    if heading:
        found[_HEADING] = heading
    return fit_file.record(fit) | found | {_CHECKSUMS: _checksums(scratch)}


def _checksums(folder: Path) -> dict[str, int]:
    """The CRC-32 of each table and of the report that a folder has, by file name."""
    found = {}
    for path in (folder / name for name in (*FILES, *OPTIONAL_FILES) if name != "fit.nc"):
        if path.is_file():
            with path.open("rb") as file:
                found[path.name] = integrity.crc32(file, path.stat().st_size)
    return found


def altered(folder: Path, record: dict[str, Any]) -> list[str]:
    """The tables and the report that are missing, or not as they were written with this record."""
    found = _checksums(folder)
    return [name for name, then in record.get(_CHECKSUMS, {}).items() if found.get(name) != then]


def heading_in(folder: Path) -> Heading:
    """The heading that a folder's report was written with, which is empty if it had none."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        record = json.loads((folder / writing.MARKER).read_text(encoding="utf-8"))
        known = Heading.__annotations__.keys() & record[_HEADING].keys()
        return cast(Heading, {name: str(record[_HEADING][name]) for name in sorted(known)})
    return {}


def recall_cautions(fit: Result, folder: Path) -> None:
    """Take a loaded fit's cautions from the folder's fit.json, if that is of the same draws."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        record = json.loads((folder / writing.MARKER).read_text(encoding="utf-8"))
        if (record["seed"], record["seconds"]["sample"]) == (fit.seed, fit.seconds["sample"]):
            remember(fit, record[_BY_CAUSE])


def _write_record(record: dict[str, object], scratch: Path) -> None:
    """Write fit.json, which marks a folder as complete."""
    (scratch / writing.MARKER).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
