"""Time a saved fit's tables, and a forecast against its refit. Each prints its seconds as JSON.

python -m benchmarks.tables FOLDER NAME
python -m benchmarks.tables COUNTS MAP forecast
"""

import json
import sys
import time
import warnings
from collections.abc import Callable

import mmodels_pymc as mm
from mmodels_pymc.readers.future import extended

AHEAD = 3
TABLES: dict[str, Callable[[mm.Fit], object]] = {
    'risks(reference="period")': lambda fit: fit.risks(reference="period"),
    'aggregate("time")': lambda fit: fit.aggregate("time"),
    'aggregate("area", "excess")': lambda fit: fit.aggregate("area", "excess"),
    "change(first, last)": lambda fit: fit.change(fit.data.periods[0], fit.data.periods[-1]),
    "ranks()": lambda fit: fit.ranks(),
    "hotspots()": lambda fit: fit.hotspots(),
    "surprises()": lambda fit: fit.surprises(),
    f"forecast({AHEAD})": lambda fit: fit.forecast(AHEAD),
}
ESTIMATES: dict[str, Callable[[mm.Fit], object]] = {
    'estimate("risk").table()': lambda fit: fit.estimate("risk").table(),
    'estimate("risk").relative().hotspots()': lambda fit: fit.estimate().relative().hotspots(),
    'estimate("smr").ranks()': lambda fit: fit.estimate("smr").ranks(),
    'estimate("cases", []).table()': lambda fit: fit.estimate("cases", []).table(),
}
LIFE_TABLES: dict[str, Callable[[mm.Fit], object]] = {
    'estimate("life-expectancy").table()': lambda fit: fit.estimate("life-expectancy").table(),
}


def _seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _of_table(folder: str, name: str) -> dict[str, float]:
    fit = mm.load(folder)
    return {"table": _seconds(lambda: (TABLES | ESTIMATES | LIFE_TABLES)[name](fit))}


def _of_forecast(counts: str, map_file: str) -> dict[str, float]:
    """Both come after a first fit, so neither pays for importing."""
    data, model = mm.read_data(counts, map_file), mm.Model()
    fit, longer = model.fit(data, seed=1, progress=False), extended(data, AHEAD, None, [])
    return {
        "forecast": _seconds(lambda: fit.forecast(AHEAD)),
        "refit": _seconds(lambda: model.fit(longer, seed=1, progress=False).predictions()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    measure = _of_forecast if len(sys.argv) > 3 else _of_table
    print(json.dumps(measure(*sys.argv[1:3])))
