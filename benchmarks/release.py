"""This checkout beside an earlier commit: python -m benchmarks.release DATA COMMIT

Each command is timed in both by turns, so that a slow spell of the machine falls on both alike.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.__main__ import MAIN
from benchmarks.measure import Timing, fit, python
from validation.harness import DOCS, Row, conclude, publish

MOST_SLOWER = 1.1


def beside(name: str, run: Callable[[Path, int], Timing], earlier: Path, seeds: range) -> Row:
    """The median time and the greatest memory of one command, over some seeds."""
    old, new = zip(*([run(x, seed) for x in (earlier, DOCS.parent)] for seed in seeds), strict=True)
    row, (before, now) = Row(name), (median(each.wall for each in own) for own in (old, new))
    row.cells["Seconds (before)"] = f"{now:.1f} ({before:.1f})"
    row.require(
        "Ratio (target)", f"{now / before:.2f} (≤ {MOST_SLOWER})", now <= MOST_SLOWER * before
    )
    before, now = (max(each.memory for each in own) for own in (old, new))
    row.require("GB (before)", f"{now:.2f} ({before:.2f})", now <= before)
    converged = all(each.figures["converged"] for each in new)
    row.require("Converged", "yes" if converged else "no", converged)
    return row


def main(data: Path, commit: str) -> int:
    """Time the main fit, Spain's three cancers, and the reading of Spain's 25 years."""
    state = [data / "uttar_pradesh" / name for name in ("counts.csv", "map.geojson")]
    cancers, years, polygons = (
        data / "spain" / name
        for name in ("three_cancers.csv", "lung_by_year.csv.gz", "map.parquet")
    )
    check = "-m", "mmodels_pymc", "check", years, "--map", polygons
    cases: dict[str, tuple[Callable[[Path, int], Timing], int]] = {
        "The main fit": (lambda x, seed: fit(*state, *MAIN, "--seed", seed, source=x), 5),
        "Spain, icar": (lambda x, seed: fit(cancers, polygons, "--seed", seed, source=x), 1),
        "Reading 197,675 rows": (lambda x, _: python(*check, source=x), 5),
    }
    archive = subprocess.run(
        ["git", "archive", commit], cwd=DOCS.parent, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier := Path(folder), filter="data")
        for source in (earlier, DOCS.parent):  # To fill the caches.
            fit(*state, *MAIN, "--draws", 20, source=source)
        rows = [beside(x, run, earlier, range(1, n + 1)) for x, (run, n) in cases.items()]
    return conclude(publish("speed.md", "release", rows, "Case"))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]).absolute(), sys.argv[2]))
