"""A fit's folder of results."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from mmodels_pymc.results import predictive, saving, staging, summaries, writing
from mmodels_pymc.results.cautions import cautions
from mmodels_pymc.results.result import Result

FILES = ("fit.nc", "risks.csv", "summary.csv", "report.html")
OPTIONAL_FILES = ("predictions.csv",)


def write_folder(
    fit: Result,
    folder: str | os.PathLike[str],
    extra: dict[str, object],
    also: Callable[[Path], object] | None = None,
) -> None:
    """Write the draws, the tables, the report, and fit.json with any `extra` keys.

    `also` may add files to the folder that it is given, which then come or fail with the rest.
    """
    start, folder = time.perf_counter(), writing.check_folder(folder)
    with _rescuing(fit, folder) as rescue, staging.workplace(folder) as scratch:
        saving.write(fit, scratch / "fit.nc")
        try:
            record = _write_tables(fit, scratch, folder)
            if also:
                also(scratch)
            seconds = {**fit.seconds, "total": fit.seconds["total"] + time.perf_counter() - start}
            _write_record(record | {"seconds": seconds} | extra, scratch)
            staging.publish(scratch)
        except Exception:
            rescue(scratch / "fit.nc")
            raise


def rewrite_tables(fit: Result, folder: Path, extra: dict[str, object]) -> None:
    """Write everything again but the draws, which the folder already has."""
    with writing.staged(folder) as scratch:
        _write_record(_write_tables(fit, scratch, folder) | extra, scratch)


def _write_tables(fit: Result, scratch: Path, folder: Path) -> dict[str, object]:
    """Write the tables and the report, and return the record that goes with them."""
    from mmodels_pymc.plots.report import render

    writing.write_csv(summaries.risks(fit, 0.95, None), scratch / "risks.csv")
    writing.write_csv(summaries.summary(fit, 0.95), scratch / "summary.csv")
    if (fit.data.lower != fit.data.upper).any() or (folder / "predictions.csv").exists():
        writing.write_csv(predictive.predictions(fit, 0.95), scratch / "predictions.csv")
    (scratch / "report.html").write_text(render(fit), encoding="utf-8")
    return saving.record(fit) | {"cautions": cautions(fit)}


def _write_record(record: dict[str, object], scratch: Path) -> None:
    (scratch / staging.MARKER).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


@contextmanager
def _rescuing(fit: Result, folder: Path) -> Iterator[Callable[[Path], None]]:
    """Keep the draws, which may have cost hours, if the block fails.

    The block may hand over a file of them. Otherwise they go to the temporary folder.
    """
    kept: list[Path] = []

    def rescue(draws: Path) -> None:
        names = (folder / f"rescued-{n}.nc" for n in count(1))
        with suppress(OSError):
            kept.append(draws.rename(next(name for name in names if not os.path.lexists(name))))

    try:
        yield rescue
    except Exception as error:
        if not kept and isinstance(error, OSError):
            elsewhere = Path(tempfile.gettempdir(), f"rescued-{os.urandom(4).hex()}.nc")
            with suppress(Exception):  # The first error is the one to report.
                saving.save(fit, elsewhere)
                kept.append(elsewhere)
        for file in kept:
            error.add_note(f"The draws are safe in {str(file)!r}, which `mmodels_pymc.load` opens.")
        raise
