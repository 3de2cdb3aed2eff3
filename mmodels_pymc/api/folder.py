"""A fit's folder of results."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, filterfalse
from pathlib import Path

from mmodels_pymc.results import integrity, predictive, saving, staging, summaries, writing
from mmodels_pymc.results.cautions import by_cause, cautions, remember
from mmodels_pymc.results.estimates import shorthands
from mmodels_pymc.results.footnotes import footnotes
from mmodels_pymc.results.result import Result

FILES = ("fit.nc", "risks.csv", "summary.csv", "report.html")
OPTIONAL_FILES = ("predictions.csv",)
_BY_CAUSE = "cautions_by_cause"
_SAFE = "The draws are safe"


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
    try:
        with staged_with_draws(folder) as scratch:
            saving.write(fit, scratch / "fit.nc")
            record = _write_tables(fit, scratch, folder)
            if also:
                also(scratch)
            seconds = {**fit.seconds, "total": fit.seconds["total"] + time.perf_counter() - start}
            _write_record(record | {"seconds": seconds} | extra, scratch)
            saving.let_go(fit, folder / "fit.nc")
    except OSError as error:
        if not any(note.startswith(_SAFE) for note in getattr(error, "__notes__", ())):
            with suppress(Exception):  # The first error is the one to report.
                elsewhere = Path(tempfile.gettempdir(), f"rescued-{os.urandom(4).hex()}.nc")
                saving.save(fit, elsewhere)
                _note_rescue(error, elsewhere)
        raise


@contextmanager
def staged_with_draws(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Like `writing.staged`, but a failure keeps a whole fit.nc, which may have cost hours."""
    with staging.workplace(folder) as scratch:
        try:
            yield scratch
            staging.publish(scratch, obsolete)
        except Exception as error:
            with suppress(OSError, ValueError):
                if integrity.is_sealed(draws := scratch / "fit.nc"):
                    names = (folder / f"rescued-{n}.nc" for n in count(1))
                    _note_rescue(error, draws.rename(next(filterfalse(os.path.lexists, names))))
            raise


def _note_rescue(error: Exception, draws: Path) -> None:
    error.add_note(f"{_SAFE} in {draws}, which `mmodels_pymc.load` opens.")


def rewrite_tables(fit: Result, folder: Path, extra: dict[str, object]) -> None:
    """Write everything again but the draws, which the folder already has."""
    with writing.staged(folder) as scratch:
        _write_record(_write_tables(fit, scratch, folder) | extra, scratch)


def _write_tables(fit: Result, scratch: Path, folder: Path) -> dict[str, object]:
    """Write the tables and the report, and return the record that goes with them."""
    from mmodels_pymc.report.of_fit import render

    writing.write_csv(shorthands.risks(fit), scratch / "risks.csv")
    writing.write_csv(summaries.summary(fit, 0.95), scratch / "summary.csv")
    if (fit.data.lower != fit.data.upper).any() or (folder / "predictions.csv").exists():
        writing.write_csv(predictive.predictions(fit, 0.95), scratch / "predictions.csv")
    (scratch / "report.html").write_text(render(fit), encoding="utf-8")
    found = {"cautions": cautions(fit), "footnotes": footnotes(fit), _BY_CAUSE: by_cause(fit)}
    return saving.record(fit) | found


def recall_cautions(fit: Result, folder: Path) -> None:
    """Take a loaded fit's cautions from the folder's fit.json, if that is of the same draws."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        record = json.loads((folder / staging.MARKER).read_text(encoding="utf-8"))
        if (record["seed"], record["seconds"]["sample"]) == (fit.seed, fit.seconds["sample"]):
            remember(fit, record[_BY_CAUSE])


def _write_record(record: dict[str, object], scratch: Path) -> None:
    (scratch / staging.MARKER).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
