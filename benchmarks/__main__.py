"""Measure the targets, and write them into docs/speed.md: python -m benchmarks DATA [PART ...]"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import others, stan, targets, untimed
from benchmarks.bench import Bench
from validation.harness import DOCS, conclude, publish, republish

HEADLINE = ["stan", "main", "families", "gradients", "bavaria", "laplace"]
# The timed parts, by the table of docs/speed.md that has their rows.
TIMED = {
    "stan": {"stan": stan.beside_main_fit},
    "targets": {part.__name__: part for part in targets.PARTS},
    "others": {part.__name__: part for part in others.PARTS},
}


def misses(bench: Bench, parts: list[str]) -> Iterator[str]:
    """Run the untimed parts together and the timed ones in turn. Write each one's rows at once."""
    describe = ["git", "log", "-1", "--format=%h"]
    commit = subprocess.check_output(describe, cwd=DOCS.parent, text=True).strip()
    if "stan" in parts:  # To fail now, and not in an hour.
        stan.cmdstan()
    for name, rows in untimed.tables(parts):
        yield from publish("speed.md", name, rows, f"Case, at {commit}")
    for table, known in TIMED.items():
        for name in filter(parts.__contains__, known):
            rows = known[name](bench)
            for row in rows:
                row.cells = {"Part, commit": f"`{name}`, {commit}"} | row.cells
            yield from republish("speed.md", table, rows, "Case")


if __name__ == "__main__":
    names = [*untimed.PARTS, *(name for known in TIMED.values() for name in known)]
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or not set(sys.argv[2:]) <= set(names):
        sys.exit(
            "Give the folder of data sets that docs/speed.md describes, and any of: "
            f"{', '.join(names)}."
        )
    with tempfile.TemporaryDirectory() as scratch:
        found = misses(Bench(Path(sys.argv[1]).absolute(), Path(scratch)), sys.argv[2:] or HEADLINE)
        sys.exit(conclude(list(found)))
