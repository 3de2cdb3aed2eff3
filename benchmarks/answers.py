"""Time life expectancy and alarms, each against the fit that it is of.

python -m benchmarks.answers FOLDER prints the seconds of a saved fit's table as JSON.
"""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import mmodels_pymc as mm
from benchmarks.measure import fit, python
from mmodels_pymc.errors import toml
from validation.harness import Row
from validation.life_tables import BAVARIA_MODEL

MOST_SHARE = 0.2  # of the fit's time


def life_expectancy(data: Path) -> Row:
    """Every district, sex and year of Bavaria, held to the time and the memory of its fit."""
    files = (data / "bavaria" / name for name in ("counts.csv", "neighbours.csv"))
    with tempfile.TemporaryDirectory() as scratch:
        model, out = Path(scratch, "model.toml"), Path(scratch, "fit")
        lines = (f"{key} = {toml(value)}" for key, value in BAVARIA_MODEL.to_dict().items())
        model.write_text("\n".join(lines), encoding="utf-8")
        flags = "--age", "age", "--model", model, "--method", "laplace", "--seed", 1
        whole = fit(*files, *flags, out=out)
        table = python("-m", "benchmarks.answers", out)
    seconds = table.figures["table"]
    row = Row("Life expectancy in Bavaria", {"Seconds": f"{seconds:.0f}"})
    ratio = seconds / whole.wall
    row.require("Ratio (target)", f"{ratio:.3f} (≤ {MOST_SHARE})", ratio <= MOST_SHARE)
    row.require("GB", f"{table.memory:.1f} (≤ {whole.memory:.1f})", table.memory <= whole.memory)
    return row


def alarms(data: Path) -> Row:
    """The whole command that scores influenza's last week, against a fit to the weeks before."""
    counts = pd.read_csv(data / "flu" / "counts.csv", dtype={"area": str})
    is_new = counts["time"] == counts["time"].max()
    with tempfile.TemporaryDirectory() as scratch:
        past, new, out = (Path(scratch, name) for name in ("past.csv", "new.csv", "fit"))
        counts[~is_new].to_csv(past, index=False)
        counts[is_new].to_csv(new, index=False)
        whole = fit(past, data / "flu" / "neighbours.csv", "--seed", 1, out=out)
        scored = python("-m", "mmodels_pymc", "table", out, "alarms", "--counts", new)
    row = Row("Alarms for a week of influenza", {"Seconds": f"{scored.wall:.0f}"})
    ratio = scored.wall / whole.wall
    row.require("Ratio (target)", f"{ratio:.3f} (≤ {MOST_SHARE})", ratio <= MOST_SHARE)
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    saved, start = mm.load(sys.argv[1]), time.perf_counter()
    saved.estimate("life-expectancy").table()
    print(json.dumps({"table": time.perf_counter() - start}))
