"""Measure the targets, and write them into docs/speed.md: python -m benchmarks DATA [PART ...]

Every ratio is against the main fit or Stan, as measured in this same run. The machine's
speed drifts within a run too, so the main fit is timed again on both sides of what it measures.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import median

import numpy as np

import mmodels_pymc as mm
from benchmarks import answers, hard_cases, incidents, laplace, stan, tables, untimed
from benchmarks.measure import Timing, fit, python
from mmodels_pymc.errors import toml
from mmodels_pymc.inference.chain_statistics import arviz_statistics, chain_statistics
from validation import apulia, lagged_weather, other_packages
from validation.harness import Row, conclude, publish
from validation.small_maps import grid_pairs, small_study

SEEDS = range(1, 6)
# Of about 4,000 normal errors in each of five runs, one is larger in 1% of benchmarks.
MOST_GAP = 5
MAIN = ["--spatial", "icar", "--temporal", "rw1", "--interaction", "II", "--effects", "fixed"]
STUDY = """
[data]
counts = {}
map = {}
[sampling]
method = "{}"
[grid]
spatial = ["icar", "pcar", "lcar", "bym"]
effects = ["fixed", "random"]
interaction = ["none", "I", "II", "III", "IV"]
"""
READ = """
import sys, geopandas, libpysal, pandas
pandas.read_csv(sys.argv[1])
libpysal.graph.Graph.build_contiguity(geopandas.read_parquet(sys.argv[2]), rook=False)
"""


def against(name: str, timing: Timing, unit: float, most: float, memory: float = 24) -> Row:
    """A row for a command that may take at most `most` units of time."""
    row = Row(name, {"Seconds": f"{timing.wall:.0f}"})
    ratio = f"{timing.wall / unit:.{3 if most < 1 else 1}f} (≤ {most:g})"
    row.require("Ratio (target)", ratio, timing.wall <= most * unit)
    row.require("GB", f"{timing.memory:.1f}", timing.memory < memory)
    row.require(
        "Converged", "yes" if timing.figures["converged"] else "no", timing.figures["converged"]
    )
    if "ess" in timing.figures:
        row.cells["R-hat, least bulk ESS"] = "{max_r_hat:.3f}, {ess:.0f}".format(**timing.figures)
    return row


@dataclass
class Benchmarks:
    """Each public method measures one table. `data` is the folder of third-party data sets."""

    data: Path

    @property
    def _stan_model(self) -> Path:
        return self.data.parent / "peers" / "main.stan"

    def _main(self, seed: int, cold: bool = False, out: Path | None = None) -> Timing:
        files = (self.data / "uttar_pradesh" / name for name in ("counts.csv", "map.geojson"))
        return fit(*files, *MAIN, "--seed", seed, cold=cold, out=out)

    def _beside_stan(self) -> tuple[list[Timing], list[Timing]]:
        """The main fit and Stan's, by turns."""
        ours, theirs = [], []
        with tempfile.TemporaryDirectory() as folder:
            program = stan.compiled(self._stan_model, Path(folder))
            self._main(1)  # To fill the caches.
            for seed in SEEDS:
                ours.append(self._main(seed, out=(out := Path(folder, str(seed)))))
                theirs.append(python("-m", "benchmarks.stan", program, out, seed))
        return ours, theirs

    def _in_main_fits(self, timings: Iterable[Timing]) -> Iterator[tuple[Timing, float]]:
        """Pair each lazily made timing with the mean seconds of the main fit before and after."""
        before = self._main(1)
        for timing in timings:
            after = self._main(1)
            yield timing, (before.wall + after.wall) / 2
            before = after

    def main(self) -> list[Row]:
        """The main fit against Stan."""
        both = fits, peers = self._beside_stan()
        measures = {
            "Least bulk ESS": (lambda t: t.figures["ess"], None),
            "Seconds of sampling": (lambda t: t.figures["sample"], None),
            "ESS per second of sampling": (lambda t: t.figures["ess"] / t.figures["sample"], 40),
            "Largest R-hat": (lambda t: t.figures["max_r_hat"], None),
            "Divergences": (lambda t: t.figures["divergences"], None),
        }
        rows = []
        for name, (measure, least) in measures.items():
            ours, theirs = (median(map(measure, timings)) for timings in both)
            rows.append(row := Row(name, {"Main fit": f"{ours:.4g}", "Stan": f"{theirs:.4g}"}))
            if least:
                row.require(
                    "Ratio (target)", f"{ours / theirs:.1f} (≥ {least})", ours >= least * theirs
                )
        gap = max(t.figures["gap"] for t in peers)
        rows.append(row := Row(f"Largest gap in a mean, in standard errors (target: ≤ {MOST_GAP})"))
        row.require("Stan", f"{gap:.1f}", gap <= MOST_GAP)

        wall, cold = median(t.wall for t in fits), self._main(1, cold=True).wall
        share = median(t.wall / t.figures["sample"] for t in fits)
        size, memory = max(t.figures["megabytes"] for t in fits), max(t.memory for t in fits)
        converged = sum(t.figures["converged"] for t in fits)
        for name, text, holds in (
            ("Seconds of the whole command", f"{wall:.1f}", True),
            ("Whole command / own sampling time (target: ≤ 2)", f"{share:.2f}", share <= 2),
            ("Seconds with cold caches, one seed", f"{cold:.0f}", True),
            ("fit.nc, MB (target: under 40)", f"{size:.1f}", size < 40),
            ("Peak GB (target: under 1.5)", f"{memory:.2f}", memory < 1.5),
            ("Seeds that converged", str(converged), converged == len(SEEDS)),
        ):
            rows.append(row := Row(name))
            row.require("Main fit", text, holds)
        return rows

    def _study(self, method: str) -> Timing:
        files = (
            json.dumps(str(self.data / "uttar_pradesh" / name))
            for name in ("counts.csv", "map.geojson")
        )
        with tempfile.TemporaryDirectory() as folder:
            (study := Path(folder) / "study.toml").write_text(STUDY.format(*files, method))
            command = "-m", "mmodels_pymc", "run", study, "--out", folder, "--workers", 2, "--quiet"
            return python(*command)

    def _country(self, method: str, term: str = "icar") -> Timing:
        files = self.data / "spain" / "three_cancers.csv", self.data / "spain" / "map.parquet"
        return fit(*files, "--spatial", term, "--seed", 1, "--method", method)

    @cached_property
    def _study_by_nuts(self) -> tuple[Timing, float]:
        return next(self._in_main_fits(map(self._study, ["nuts"])))

    @cached_property
    def _country_by_nuts(self) -> tuple[Timing, float]:
        return next(self._in_main_fits(map(self._country, ["nuts"])))

    def laplace(self) -> list[Row]:
        """The Laplace fit against NUTS. It precedes the two parts that share its fits by NUTS."""
        pairs = {
            "Spain, iCAR": (self._country_by_nuts[0], self._country("laplace"), 3, True),
            "40 models": (self._study_by_nuts[0], self._study("laplace"), 4, False),
        }
        rows = []
        for name, (exact, quick, times, must_be_leaner) in pairs.items():
            wall, memory = quick.wall, quick.memory
            rows.append(row := Row(name, {"Seconds (NUTS)": f"{wall:.0f} ({exact.wall:.0f})"}))
            ratio = f"{wall / exact.wall:.2f} (≤ 1/{times})"
            row.require("Ratio (target)", ratio, times * wall <= exact.wall)
            is_lean = memory < exact.memory or not must_be_leaner
            row.require("GB (NUTS)", f"{memory:.2f} ({exact.memory:.2f})", is_lean)
            converged = exact.figures["converged"] and quick.figures["converged"]
            row.require("Converged", "yes" if converged else "no", converged)
        return [*rows, laplace.refusal(self.data / "spain")]

    def study(self) -> list[Row]:
        """All 40 models of the paper."""
        return [against("40 models, `mmodels run --workers 2`", *self._study_by_nuts, 80)]

    def country(self) -> list[Row]:
        """Three cancers in 7,907 municipalities."""
        first, terms = against("icar", *self._country_by_nuts, 25, 6), ("lcar", "bym2")
        pairs = self._in_main_fits(self._country("nuts", term) for term in terms)
        return [first, *(against(x, *pair, 50, 12) for x, pair in zip(terms, pairs, strict=True))]

    def years(self) -> list[Row]:
        """197,675 counts with a Type IV interaction, against an hour; and its tables against it."""
        files = self.data / "spain" / "lung_by_year.csv.gz", self.data / "spain" / "map.parquet"
        with tempfile.TemporaryDirectory() as out:
            whole = fit(*files, "--interaction", "IV", "--seed", 1, out=Path(out))
            first = against("iCAR, RW1, Type IV", whole, 3600, 1, 12)
            return [first, *_of_saved_fit(tables.TABLES, out, whole, 0.05)]

    def estimates(self) -> list[Row]:
        """Estimates of three cancers in 7,907 municipalities, against their fit."""
        files = self.data / "spain" / "three_cancers.csv", self.data / "spain" / "map.parquet"
        with tempfile.TemporaryDirectory() as out:
            whole = fit(*files, "--seed", 1, out=Path(out))
            first = Row("The fit", {"Seconds": f"{whole.wall:.0f}", "GB": f"{whole.memory:.1f}"})
            return [first, *_of_saved_fit(tables.ESTIMATES, out, whole, 0.1)]

    def answers(self) -> list[Row]:
        """Life expectancy and alarms, each against its fit."""
        return [answers.life_expectancy(self.data), answers.alarms(self.data)]

    def valencia(self) -> list[Row]:
        """Each spatial prior on the textbook's example. A row has the slowest of three seeds."""
        files = [self.data / "valencia" / name for name in ("counts.csv", "neighbours.csv")]

        def slowest(prior: str) -> Timing:
            timings = [fit(*files, "--spatial", prior, "--seed", seed) for seed in SEEDS[:3]]
            return max(timings, key=lambda t: (not t.figures["converged"], t.wall))

        pairs = self._in_main_fits(map(slowest, hard_cases.PRIORS))
        return [against(x, *pair, 8) for x, pair in zip(hard_cases.PRIORS, pairs, strict=True)]

    def apulia(self) -> list[Row]:
        """The eight fits for 2021–24."""
        folder, cases = self.data / "apulia", [case[:2] for case in apulia.published_slides()]
        flags = ["--outcome", "year", "--rates", "--drop-empty-areas", "--seed", 1]

        def timed(spatial: str, prior: str) -> Timing:
            model = apulia.slide_models(spatial, prior)[0]
            return _fit_model(model, folder / "counts.csv", folder / "map.gpkg", *flags)

        timings = self._in_main_fits(timed(*case) for case in cases)
        return [
            against(", ".join(filter(None, case)), *pair, 4)
            for case, pair in zip(cases, timings, strict=True)
        ]

    def series(self) -> list[Row]:
        """Four years of weekly influenza, and ten times the periods of a simulated series."""
        files = [self.data / "flu" / name for name in ("counts.csv", "neighbours.csv")]
        (pair,) = self._in_main_fits(fit(*files, "--seed", seed) for seed in SEEDS[:1])
        timings = []
        for periods in (52, 520):
            truth = hard_cases.Situation(
                "", 20, 1, 5, periods=periods, trend=0.05, interaction=0.05
            )
            tables = hard_cases.simulate(truth, np.random.default_rng(0))
            with tempfile.TemporaryDirectory() as folder:
                paths = [Path(folder, name) for name in ("counts.csv", "pairs.csv")]
                for table, path in zip(tables, paths, strict=True):
                    table.to_csv(path, index=False)
                timings.append(fit(*paths, "--seed", 1))
        return [
            against("Influenza, against the main fit", *pair, 12),
            against("520 simulated weeks, against 52", timings[1], timings[0].wall, 12),
        ]

    def lagged(self) -> list[Row]:
        """Twelve years of days with a lagged surface, and the dengue study."""
        with tempfile.TemporaryDirectory() as folder:
            london, dengue = Path(folder, "london.csv"), Path(folder, "dengue.csv")
            lagged_weather.london_table(self.data).to_csv(london, index=False)
            lagged_weather.dengue_table(self.data).to_csv(dengue, index=False)
            cases = {
                "London": (lagged_weather.LONDON, london, None, 10),
                "Dengue": (
                    lagged_weather.DENGUE,
                    dengue,
                    self.data / "dengue_ms/neighbours.csv",
                    3,
                ),
            }
            pairs = self._in_main_fits(_fit_model(*x[:-1], "--seed", 1) for x in cases.values())
            return [against(x, *pair, cases[x][-1]) for x, pair in zip(cases, pairs, strict=True)]

    def factor(self) -> list[Row]:
        """The Laplace fit's sparse factor, against CHOLMOD's."""
        return laplace.factors(self.data)

    def further(self) -> list[Row]:
        """The further terms and families, on real data."""
        crossed = [mm.Interaction("II", between=x) for x in (("area", "age"), ("age", "time"))]
        seasonal = mm.Model(interaction=mm.Interaction("II", time="ar1"), terms=[mm.Seasonal(52)])
        cases = {
            "Kenya": ("kenya", other_packages.kenya_model(), ["--trials", "trials"], 3),
            "Glasgow": ("glasgow", other_packages.glasgow_model(), [], 3),
            "Leprosy in Brazil": ("brazil_leprosy", other_packages.leprosy_model(), ["--rates"], 3),
            "Suicides in Spain": (
                "spain_suicides",
                mm.Model(terms=crossed),
                ["--age", "age", "--outcome", "sex"],
                15,
            ),
            "Influenza": ("flu", seasonal, [], 20),
        }

        def timed(name: str, model: mm.Model, flags: list[str]) -> Timing:
            folder = self.data / name
            (map_file,) = (x for x in folder.iterdir() if x.name != "counts.csv")
            return _fit_model(model, folder / "counts.csv", map_file, *flags, "--seed", 1)

        pairs = self._in_main_fits(timed(*case[:-1]) for case in cases.values())
        return [against(x, *pair, cases[x][-1]) for x, pair in zip(cases, pairs, strict=True)]

    def diagnostics(self) -> list[Row]:
        """R-hat and ESS of the main fit's latent arrays, by ArviZ and by our kernel."""
        command, state = self._main(1).wall, self.data / "uttar_pradesh"
        data = mm.read_data(state / "counts.csv", state / "neighbours.csv")
        posterior = mm.Model(effects="fixed").fit(data, seed=1, progress=False).tree["posterior"]
        arrays = [posterior[name].to_numpy() for name in posterior.attrs["fields"].splitlines()]
        seconds = []
        for statistics in (arviz_statistics, chain_statistics):
            start = time.perf_counter()
            for draws in arrays:
                statistics(draws)
            seconds.append(time.perf_counter() - start)
        row = Row(
            "The main fit, on one core", {"ArviZ": f"{seconds[0]:.1f}", "Ours": f"{seconds[1]:.1f}"}
        )
        added = (seconds[0] - seconds[1]) / command
        row.require("ArviZ would add (target)", f"{added:.0%} (> 10%)", added > 0.1)
        return [row]

    def reading(self) -> list[Row]:
        """`mmodels check` on the largest table, against reading it with the usual libraries."""
        files = self.data / "spain" / "lung_by_year.csv.gz", self.data / "spain" / "map.parquet"
        ours, theirs = (
            python("-m", "mmodels_pymc", "check", files[0], "--map", files[1]),
            python("-c", READ, *files),
        )
        row = against("197,675 rows and 7,907 polygons", ours, theirs.wall, 5)
        del row.cells["Converged"]
        return [row]

    def incidents(self) -> list[Row]:
        """`mmodels check` on five million simulated points, against reading and joining them."""
        polygons = self.data / "spain" / "map.parquet"
        with tempfile.TemporaryDirectory() as folder:
            python("-m", "benchmarks.incidents", polygons, points := Path(folder) / "points.csv")
            ours = python(
                "-m", "mmodels_pymc", "check", points, "--map", polygons, *incidents.FLAGS
            )
            theirs = python("-c", incidents.JOIN, points, polygons)
        row = against("5,000,000 incidents and 7,907 polygons", ours, theirs.wall, 3, memory=4)
        del row.cells["Converged"]
        return [row]

    def scaling(self) -> list[Row]:
        """Ten times the areas, ten times the periods, and ten outcomes."""
        costs, rows = python("-m", "benchmarks.scaling").figures, []
        for name in ("areas", "periods"):
            rows.append(row := Row(f"Ten times the {name}"))
            for label, key, most in (("Time for a gradient", "ms", 15), ("Memory", "MB", 12)):
                ratio = costs[name][key] / costs["base"][key]
                row.require(label, f"{ratio:.1f} times (≤ {most})", ratio <= most)
        truth = {
            "intercept": 0,
            "sigma_spatial": 0.5,
            "spatial_correlation": 0.5,
            "sigma_temporal": 0.1,
            "sigma_interaction": 0.1,
        }
        data = mm.Model().simulate(small_study(8, 10, size=20, grid=(7, 7)), 1, **truth).data
        with tempfile.TemporaryDirectory() as folder:
            data.to_frame().to_csv(counts := Path(folder) / "counts.csv", index=False)
            grid_pairs(7, 7).to_csv(pairs := Path(folder) / "pairs.csv", index=False)
            timing = fit(counts, pairs, "--seed", 1)
        rows.append(row := Row("Ten outcomes, 49 areas, 8 periods"))
        row.require(
            "Converged",
            f"{'yes' if timing.figures['converged'] else 'no'}, in {timing.wall:.0f} s",
            timing.figures["converged"],
        )
        return rows

    def forecast(self) -> list[Row]:
        """Three years from the draws, against a refit with empty rows."""
        files = (self.data / "uttar_pradesh" / name for name in ("counts.csv", "neighbours.csv"))
        seconds = python("-m", "benchmarks.tables", *files, "forecast").figures
        row = Row(
            "Uttar Pradesh", {x.capitalize(): f"{seconds[x]:.2f}" for x in ("forecast", "refit")}
        )
        ratio = seconds["forecast"] / seconds["refit"]
        row.require("Ratio (target)", f"{ratio:.3f} (≤ 0.1)", ratio <= 0.1)
        return [row]


def _of_saved_fit(names: Iterable[str], folder: str, whole: Timing, most: float) -> list[Row]:
    """Some tables of a saved fit, each in a share of the fit's time and within its memory."""
    rows = []
    for name in names:
        timing = python("-m", "benchmarks.tables", folder, name)
        timing = replace(timing, wall=timing.figures["table"])
        rows.append(row := against(f"`{name}`", timing, whole.wall, most, whole.memory))
        del row.cells["Converged"]
    return rows


def _fit_model(model: mm.Model, counts: Path, map_file: Path | None, *flags: object) -> Timing:
    """Time the command, with the model in a TOML file."""
    with tempfile.TemporaryDirectory() as scratch:
        lines = (f"{key} = {toml(value)}" for key, value in model.to_dict().items())
        (path := Path(scratch) / "model.toml").write_text("\n".join(lines))
        return fit(counts, map_file, *flags, "--model", path)


TIMED = [name for name in vars(Benchmarks) if not name.startswith("_")]


def measured(benchmarks: Benchmarks, parts: list[str]) -> Iterator[tuple[str, list[Row]]]:
    """Run the untimed parts together, and then the timed ones one by one, in the class's order."""
    if "main" in parts:  # To fail now, and not in an hour.
        stan.cmdstan(benchmarks._stan_model)
    yield from untimed.tables(parts)
    for part in TIMED:
        if part in parts:
            yield part, getattr(benchmarks, part)()


if __name__ == "__main__":
    known = [*untimed.PARTS, *TIMED]
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or not set(sys.argv[2:]) <= set(known):
        sys.exit(
            "Give the folder of data sets that docs/speed.md describes, and any of: "
            f"{', '.join(known)}."
        )
    found = measured(Benchmarks(Path(sys.argv[1]).absolute()), sys.argv[2:] or known)
    sys.exit(conclude([x for part, rows in found for x in publish("speed.md", part, rows, "Case")]))
