"""What the timed parts share: the data, the last release, the main fit, and the form of a row.

A machine's speed drifts, so whatever is compared is timed by turns.
"""

import io
import subprocess
import tarfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from statistics import median

import mmodels_pymc as mm
from benchmarks.measure import Timing, fit
from mmodels_pymc.errors import toml
from validation.harness import DOCS, Row

RELEASE = "3495f5b"
MAIN = ["--spatial", "icar", "--temporal", "rw1", "--interaction", "II", "--effects", "fixed"]
SEEDS = range(1, 6)
# Short fits that compile most of the kernels.
_WARM_UPS = (
    ["--spatial", "bym2", "--family", "negative-binomial", "--draws", 20, "--tune", 20],
    ["--method", "laplace"],
)


@dataclass
class Bench:
    """`data` is the folder of third-party data sets, and `scratch` one that lasts for the run."""

    data: Path
    scratch: Path

    def files(self, folder: str, *names: str) -> list[Path]:
        """Return some files of a data set: by default its counts and its pairs of neighbours."""
        return [self.data / folder / name for name in names or ("counts.csv", "neighbours.csv")]

    def model_flags(self, model: mm.Model) -> list[object]:
        """Return the flags that give the command a model. They hold until the next call."""
        lines = (f"{key} = {toml(value)}" for key, value in model.to_dict().items())
        (path := self.scratch / "model.toml").write_text("\n".join(lines), encoding="utf-8")
        return ["--model", path]

    @cached_property
    def sources(self) -> tuple[Path, Path]:
        """The folders of the last release and of this checkout, with their caches filled."""
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=DOCS.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release := self.scratch / "release", filter="data")
        for source, flags in product((release, DOCS.parent), _WARM_UPS):
            fit(*self.files("uttar_pradesh"), *flags, source=source)
        return release, DOCS.parent

    def main_fit(
        self, source: Path, seed: int, *flags: object, cold: bool = False, out: Path | None = None
    ) -> Timing:
        """Time the main fit by the package in `source`."""
        files = self.files("uttar_pradesh", "counts.csv", "map.geojson")
        return fit(*files, *MAIN, "--seed", seed, *flags, cold=cold, source=source, out=out)

    def by_turns(
        self, run: Callable[[Path, int], Timing], n_seeds: int = 1
    ) -> tuple[list[Timing], list[Timing]]:
        """Return the timings of `run(source, seed)` in this checkout, and in the release."""
        pairs = [[run(source, seed) for source in self.sources] for seed in SEEDS[:n_seeds]]
        return [new for _, new in pairs], [old for old, _ in pairs]

    def in_main_fits(self, timings: Iterable[Timing]) -> Iterator[tuple[Timing, float]]:
        """Pair each lazily made timing with the seconds of the release's main fit around it."""
        before = self.main_fit(self.sources[0], 1)
        for timing in timings:
            after = self.main_fit(self.sources[0], 1)
            yield timing, (before.wall + after.wall) / 2
            before = after


def ratio(
    name: str,
    ours: float,
    theirs: float,
    unit: str = "s",
    most: float | None = None,
    least: float | None = None,
) -> Row:
    """Return a row with two figures, whose ratio may have a target."""
    figures = (f"{x:,.0f} {unit}" if x >= 100 else f"{x:.3g} {unit}" for x in (ours, theirs))
    row = Row(name, dict(zip(("Measured", "Against"), figures, strict=True)))
    target, holds = "", True
    if most is not None:
        target, holds = f" (≤ {most:g})", ours <= most * theirs
    elif least is not None:
        target, holds = f" (≥ {least:g})", ours >= least * theirs
    row.require("Ratio (target)", f"{ours / theirs:.3g}{target}", holds)
    return row


def against(
    name: str,
    timings: Timing | Sequence[Timing],
    seconds: float,
    most: float | None,
    memory: float | None = None,
) -> Row:
    """Return a row for a command whose median may be `most` times some seconds, in `memory` GB."""
    timings = [timings] if isinstance(timings, Timing) else timings
    row = ratio(name, median(each.wall for each in timings), seconds, most=most)
    peak, limit = max(each.memory for each in timings), f" (≤ {memory:.3g})" if memory else ""
    row.require("GB", f"{peak:.2f}{limit}", memory is None or peak <= memory)
    converged = all(each.figures["converged"] for each in timings)
    row.require("Converged", "yes" if converged else "no", converged)
    return row


def ess_per_second(timings: Sequence[Timing]) -> float:
    """Return the median of the least bulk ESS for each second of sampling."""
    return median(each.figures["ess"] / each.figures["sample"] for each in timings)
