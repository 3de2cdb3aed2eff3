"""The parts that time this checkout beside the last release, or in that release's main fits."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

import mmodels_pymc as mm
from benchmarks import hard_cases, million
from benchmarks.bench import SEEDS, Bench, against, ess_per_second, ratio
from benchmarks.measure import Timing, fit, python
from validation.harness import Row

_STUDY = """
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
_SECOND_FIT = """
import json, sys, time, mmodels_pymc as mm
data = mm.read_data(*sys.argv[1:3])
for seed in (0, int(sys.argv[3])):
    start = time.perf_counter()
    mm.Model(effects="fixed").fit(data, seed=seed, progress=False)
print(json.dumps({"second": time.perf_counter() - start}))
"""
_ONE_CHAIN = """
import json, sys, mmodels_pymc as mm
options = dict(seed=1, chains=1, tune=100, draws=100, cores=int(sys.argv[3]), progress=False)
fit = mm.Model(interaction="IV").fit(mm.read_data(*sys.argv[1:3]), **options)
print(json.dumps({**fit.seconds, "lp": fit.tree["sample_stats"]["lp"].values.tolist()}))
"""


def _beside(name: str, new: list[Timing], old: list[Timing], most: float) -> Row:
    return against(name, new, median(each.wall for each in old), most)


def main(bench: Bench) -> list[Row]:
    """The main fit: its sampling, its whole command, a second fit, and the first of all."""
    files = bench.files("uttar_pradesh")
    new, old = bench.by_turns(bench.main_fit, 5)
    second = bench.by_turns(lambda x, seed: python("-c", _SECOND_FIT, *files, seed, source=x), 2)
    cold = bench.by_turns(lambda x, seed: bench.main_fit(x, seed, cold=True))
    seconds, memory = median(each.wall for each in old), max(each.memory for each in old)
    return [
        ratio(
            "The main fit's sampling", ess_per_second(new), ess_per_second(old), "ESS/s", least=2
        ),
        against("Its whole command", new, seconds, 0.6, memory),
        ratio(
            "A second fit in a process", *(median(x.figures["second"] for x in y) for y in second)
        ),
        _beside("The first fit after installing", *cold, 0.5),
    ]


def families(bench: Bench) -> list[Row]:
    """The main fit's command with other families."""
    cases = {
        "negative-binomial": [],
        "zero-inflated-poisson": [],
        "beta-binomial": ["--trials", "population"],
    }

    def row(family: str) -> Row:
        flags = "--family", family, *cases[family]
        both = bench.by_turns(lambda x, seed: bench.main_fit(x, seed, *flags), 2)
        return _beside(f"The main fit, {family}", *both, 0.5)

    return list(map(row, cases))


def gradients(bench: Bench) -> list[Row]:
    """Each family's gradient on the main fit's data, against the Poisson's."""
    found = python("-m", "benchmarks.gradients", *bench.files("uttar_pradesh")).figures["µs"]
    poisson = found.pop("poisson")
    return [ratio(f"A gradient, {name}", x, poisson, "µs", 1.5) for name, x in found.items()]


def _with_ages(bench: Bench, files: list[Path]) -> tuple[Timing, float]:
    flags = "--age", "age", *bench.model_flags(million.MODEL)
    (pair,) = bench.in_main_fits(fit(*files, *flags, "--seed", seed) for seed in SEEDS[:1])
    return pair


def cohorts(bench: Bench) -> list[Row]:
    """Bavaria with cohorts, against the same model without."""
    plain = million.MODEL
    without, timing = (
        fit(*bench.files("bavaria"), "--age", "age", *bench.model_flags(model), "--seed", 1)
        for model in (plain, replace(plain, terms=(*plain.terms, mm.Cohort())))
    )
    return [against("Bavaria with cohorts, against without", timing, without.wall, 2)]


def bavaria(bench: Bench) -> list[Row]:
    """68,544 counts by district, year, sex and age."""
    timing, unit = _with_ages(bench, bench.files("bavaria"))
    return [
        against("Bavaria, in main fits", timing, unit, 10),
        ratio("Bavaria's fit.nc", timing.figures["megabytes"], 250, "MB", 1),
    ]


def study(bench: Bench, method: str, source: Path | None = None) -> Timing:
    """Time the paper's 40 models on two workers."""
    files = (json.dumps(str(x)) for x in bench.files("uttar_pradesh", "counts.csv", "map.geojson"))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.toml")).write_text(_STUDY.format(*files, method))
        flags = "--out", folder, "--workers", 2, "--quiet"
        return python("-m", "mmodels_pymc", "run", path, *flags, source=source)


def laplace(bench: Bench) -> list[Row]:
    """The 40 models and Spain's three cancers, by the Laplace fit."""
    files = bench.files("spain", "three_cancers.csv", "map.parquet")
    models = bench.by_turns(lambda x, _: study(bench, "laplace", x))
    spain = bench.by_turns(lambda x, n: fit(*files, "--method", "laplace", "--seed", n, source=x))
    return [
        _beside("40 models by Laplace", *models, 0.5),
        _beside("Spain's three cancers by Laplace", *spain, 0.5),
    ]


def valencia(bench: Bench) -> list[Row]:
    """Each spatial prior on the textbook's example. A row has the slowest of three seeds."""

    def slowest(prior: str) -> Timing:
        timings = [
            fit(*bench.files("valencia"), "--spatial", prior, "--seed", x) for x in SEEDS[:3]
        ]
        return max(timings, key=lambda each: (not each.figures["converged"], each.wall))

    pairs = zip(hard_cases.PRIORS, bench.in_main_fits(map(slowest, hard_cases.PRIORS)), strict=True)
    return [against(f"Valencia, {prior}, in main fits", *pair, 4) for prior, pair in pairs]


def years(bench: Bench) -> list[Row]:
    """Spain's 25 years under Type IV."""
    files = bench.files("spain", "lung_by_year.csv.gz", "map.parquet")
    both = bench.by_turns(lambda x, n: fit(*files, "--interaction", "IV", "--seed", n, source=x))
    return [_beside("Spain's 25 years", *both, 0.5)]


def cores(bench: Bench) -> list[Row]:
    """A short chain of Spain's 25 years, on one core and on two."""
    files = bench.files("spain", "lung_by_year.csv.gz", "neighbours.csv")
    one, two = (python("-c", _ONE_CHAIN, *files, n).figures for n in (1, 2))
    if one["lp"] != two["lp"]:
        raise RuntimeError("One seed gave other draws on two cores than on one.")
    return [ratio("A chain on one core, against two", one["sample"], two["sample"], least=1.5)]


def million_counts(bench: Bench) -> list[Row]:
    """A million simulated counts by area, year and age."""
    files = [bench.scratch / name for name in ("million.csv", "pairs.csv")]
    python("-m", "benchmarks.million", *files)
    return [against("A million simulated counts, in main fits", *_with_ages(bench, files), 80, 8)]


PARTS = main, families, gradients, bavaria, cohorts, laplace, valencia, cores, years, million_counts
