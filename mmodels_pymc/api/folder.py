"""A fit's folder of results."""

import json
import os
import time
from typing import Any

from mmodels_pymc.results import predictive, saving, summaries, writing
from mmodels_pymc.results.result import Result


def write_folder(fit: Result, folder: str | os.PathLike[str], extra: dict[str, Any]) -> None:
    """Write the draws, the tables, the report, and fit.json with any `extra` keys."""
    from mmodels_pymc.plots.report import render

    start, folder = time.perf_counter(), writing.check_folder(folder)
    with writing.staged(folder) as scratch:
        saving.save(fit, scratch / "fit.nc")
        with writing.rescuing(scratch / "fit.nc", folder):
            writing.write_csv(summaries.risks(fit, 0.95, None), scratch / "risks.csv")
            writing.write_csv(summaries.summary(fit, 0.95), scratch / "summary.csv")
            has_gaps = (fit.data.lower != fit.data.upper).any()
            if has_gaps or (folder / "predictions.csv").exists():
                writing.write_csv(predictive.predictions(fit, 0.95), scratch / "predictions.csv")
            (scratch / "report.html").write_text(render(fit), encoding="utf-8")
        seconds = {**fit.seconds, "total": fit.seconds["total"] + time.perf_counter() - start}
        record = {**saving.record(fit), "seconds": seconds, **extra}
        (scratch / writing.MARKER).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
