"""This checkout beside an earlier commit: python -m benchmarks.release DATA COMMIT

Each fit is timed in both by turns, so that a slow spell of the machine falls on both alike.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.__main__ import MAIN
from benchmarks.measure import fit
from validation.harness import DOCS, Row, conclude, publish

MOST_SLOWER = 1.1


def beside(name: str, earlier: Path, files: list[Path], flags: list[str], seeds: range) -> Row:
    """The median time and the greatest memory of one command, over some seeds."""
    sources = earlier, DOCS.parent
    runs = [[fit(*files, *flags, "--seed", seed, source=x) for x in sources] for seed in seeds]
    old, new = zip(*runs, strict=True)
    row, (before, now) = Row(name), (median(run.wall for run in own) for own in (old, new))
    row.cells["Seconds (before)"] = f"{now:.1f} ({before:.1f})"
    row.require(
        "Ratio (target)", f"{now / before:.2f} (≤ {MOST_SLOWER})", now <= MOST_SLOWER * before
    )
    before, now = (max(run.memory for run in own) for own in (old, new))
    row.require("GB (before)", f"{now:.2f} ({before:.2f})", now <= before)
    converged = all(run.figures["converged"] for run in new)
    row.require("Converged", "yes" if converged else "no", converged)
    return row


def main(data: Path, commit: str) -> int:
    """Time the main fit and Spain's three cancers."""
    state = [data / "uttar_pradesh" / name for name in ("counts.csv", "map.geojson")]
    spain = [data / "spain" / name for name in ("three_cancers.csv", "map.parquet")]
    archive = subprocess.run(
        ["git", "archive", commit], cwd=DOCS.parent, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier := Path(folder), filter="data")
        for source in (earlier, DOCS.parent):  # To fill the caches.
            fit(*state, *MAIN, "--draws", 20, source=source)
        rows = [beside("The main fit", earlier, state, MAIN, range(1, 6))]
        for term in ("icar", "lcar", "bym2"):
            rows.append(beside(f"Spain, {term}", earlier, spain, ["--spatial", term], range(1, 2)))
    return conclude(publish("speed.md", "release", rows, "Case"))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]).absolute(), sys.argv[2]))
