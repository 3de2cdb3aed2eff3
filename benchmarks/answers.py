"""Time life expectancy in every district, sex and year of Bavaria, against the fit that it is of.

python -m benchmarks.answers FOLDER prints the seconds of a saved fit's table as JSON.
"""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mmodels_pymc as mm
from benchmarks.measure import fit, python
from mmodels_pymc.errors import toml
from validation.harness import Row
from validation.life_tables import BAVARIA_MODEL

MOST_SHARE = 0.2  # of the fit's time


def life_expectancy(data: Path) -> Row:
    """Fit Bavaria from the folder of data sets, and hold the table to the fit's time and memory."""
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    saved, start = mm.load(sys.argv[1]), time.perf_counter()
    saved.estimate("life-expectancy").table()
    print(json.dumps({"table": time.perf_counter() - start}))
