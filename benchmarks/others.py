"""The parts that time other models and tables, each against a fit or the usual libraries."""

import tempfile
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from benchmarks import hard_cases, incidents, laplace, tables, targets
from benchmarks.bench import Bench, against, ratio
from benchmarks.measure import Timing, fit, python
from mmodels_pymc.inference.chain_statistics import arviz_statistics, chain_statistics
from validation import apulia as apulia_study
from validation import lagged_weather, other_packages
from validation import surveys as survey_studies
from validation.harness import Row
from validation.life_tables import BAVARIA_MODEL
from validation.small_maps import grid_pairs, small_study

# A model, its command's files and flags, and the most main fits that it may take.
type _Case = tuple[mm.Model, list, float]

_READ = """
import sys, geopandas, libpysal, pandas
pandas.read_csv(sys.argv[1])
libpysal.graph.Graph.build_contiguity(geopandas.read_parquet(sys.argv[2]), rook=False)
"""


def _in_main_fits(
    bench: Bench, cases: Mapping[str, _Case], memory: float | None = None
) -> list[Row]:
    timings = (fit(*x, *bench.model_flags(model), "--seed", 1) for model, x, _ in cases.values())
    return [
        against(f"{name}, in main fits", *pair, cases[name][-1], memory)
        for name, pair in zip(cases, bench.in_main_fits(timings), strict=True)
    ]


def study(bench: Bench) -> list[Row]:
    """All 40 models of the paper, by NUTS."""
    (pair,) = bench.in_main_fits(targets.study(bench, method) for method in ["nuts"])
    return [against("40 models, in main fits", *pair, 80)]


def country(bench: Bench) -> list[Row]:
    """Three cancers in 7,907 municipalities."""
    files = bench.files("spain", "three_cancers.csv", "map.parquet")
    limits = {"icar": 25, "lcar": 50, "bym2": 50}
    cases = {f"Spain's cancers, {x}": (mm.Model(x), files, most) for x, most in limits.items()}
    return _in_main_fits(bench, cases, memory=6)


def apulia(bench: Bench) -> list[Row]:
    """The eight fits for 2021–24."""
    files = bench.files("apulia", "counts.csv", "map.gpkg")
    arguments = [*files, "--outcome", "year", "--rates", "--drop-empty-areas"]
    cases = {}
    for spatial, prior, *_ in apulia_study.published_slides():
        name = ", ".join(filter(None, ["Apulia", spatial, prior]))
        cases[name] = apulia_study.slide_models(spatial, prior)[0], arguments, 4
    return _in_main_fits(bench, cases)


def further(bench: Bench) -> list[Row]:
    """The further terms and families, on real data."""

    def files(name: str) -> list[Path]:
        (map_file,) = (x for x in (bench.data / name).iterdir() if x.name != "counts.csv")
        return bench.files(name, "counts.csv", map_file.name)

    crossed = [mm.Interaction("II", between=x) for x in (("area", "age"), ("age", "time"))]
    seasonal = mm.Model(interaction=mm.Interaction("II", time="ar1"), terms=[mm.Seasonal(52)])
    suicides = [*files("spain_suicides"), "--age", "age", "--outcome", "sex"]
    cases = {
        "Kenya": (other_packages.kenya_model(), [*files("kenya"), "--trials", "trials"], 3),
        "Glasgow": (other_packages.glasgow_model(), files("glasgow"), 3),
        "Leprosy": (other_packages.leprosy_model(), [*files("brazil_leprosy"), "--rates"], 3),
        "Suicides in Spain": (mm.Model(terms=crossed), suicides, 15),
        "Influenza with a season": (seasonal, files("flu"), 20),
    }
    return _in_main_fits(bench, cases)


def surveys(bench: Bench) -> list[Row]:
    """The three published analyses of values."""
    cases = {}
    for name, (place, model, columns) in survey_studies.SURVEYS.items():
        flags = [word for role, column in columns.items() for word in (f"--{role}", column)]
        cases[name] = model, [*survey_studies.files(bench.data / place), *flags], 2
    return _in_main_fits(bench, cases)


def lagged(bench: Bench) -> list[Row]:
    """Twelve years of days with a lagged surface, and the dengue study."""
    lagged_weather.london_table(bench.data).to_csv(london := bench.scratch / "a.csv", index=False)
    lagged_weather.dengue_table(bench.data).to_csv(dengue := bench.scratch / "b.csv", index=False)
    cases = {
        "London's days": (lagged_weather.LONDON, [london, None], 10),
        "Dengue": (lagged_weather.DENGUE, [dengue, *bench.files("dengue_ms", "neighbours.csv")], 3),
    }
    return _in_main_fits(bench, cases)


def series(bench: Bench) -> list[Row]:
    """Four years of weekly influenza, and ten times the periods of a simulated series."""
    rows = _in_main_fits(bench, {"Influenza": (mm.Model(), bench.files("flu"), 12)})
    timings, paths = [], [bench.scratch / name for name in ("counts.csv", "pairs.csv")]
    for periods in (52, 520):
        truth = hard_cases.Situation("", 20, 1, 5, periods=periods, trend=0.05, interaction=0.05)
        simulated = hard_cases.simulate(truth, np.random.default_rng(0))
        for table, path in zip(simulated, paths, strict=True):
            table.to_csv(path, index=False)
        timings.append(fit(*paths, "--seed", 1))
    return [*rows, against("520 simulated weeks, against 52", timings[1], timings[0].wall, 12)]


def _of_saved_fit(names: Iterable[str], most: float, *arguments: object) -> list[Row]:
    """Some tables of a saved fit, each in a share of the fit's time and within its memory."""
    with tempfile.TemporaryDirectory() as out:
        whole, rows = fit(*arguments, "--seed", 1, out=Path(out)), []
        for name in names:
            timing = python("-m", "benchmarks.tables", out, name)
            timing = replace(timing, wall=timing.figures["table"])
            rows.append(
                _without_fit(f"`{name}`, against its fit", timing, whole, most, whole.memory)
            )
    return rows


def _without_fit(
    name: str, ours: Timing, theirs: Timing, most: float, memory: float | None = None
) -> Row:
    row = against(name, ours, theirs.wall, most, memory)
    del row.cells["Converged"]
    return row


def year_tables(bench: Bench) -> list[Row]:
    """The tables of Spain's 25 years."""
    files = bench.files("spain", "lung_by_year.csv.gz", "map.parquet")
    return _of_saved_fit(tables.TABLES, 0.05, *files, "--interaction", "IV")


def estimates(bench: Bench) -> list[Row]:
    """Estimates of Spain's three cancers, with their predictive tests."""
    files = bench.files("spain", "three_cancers.csv", "map.parquet")
    return _of_saved_fit(tables.ESTIMATES, 0.1, *files)


def answers(bench: Bench) -> list[Row]:
    """Life expectancy in Bavaria, and the command that scores influenza's last week."""
    flags = "--age", "age", *bench.model_flags(BAVARIA_MODEL), "--method", "laplace"
    rows = _of_saved_fit(tables.LIFE_TABLES, 0.2, *bench.files("bavaria"), *flags)
    counts, pairs = bench.files("flu")
    table = pd.read_csv(counts, dtype={"area": str})
    is_new = table["time"] == table["time"].max()
    past, new, out = (bench.scratch / name for name in ("past.csv", "new.csv", "influenza"))
    table[~is_new].to_csv(past, index=False)
    table[is_new].to_csv(new, index=False)
    whole = fit(past, pairs, "--seed", 1, out=out)
    scored = python("-m", "mmodels_pymc", "table", out, "alarms", "--counts", new)
    return [*rows, _without_fit("A week's alarms, against their fit", scored, whole, 0.2)]


def forecast(bench: Bench) -> list[Row]:
    """Three years from the draws, against a refit with empty rows."""
    found = python("-m", "benchmarks.tables", *bench.files("uttar_pradesh"), "forecast").figures
    return [ratio("A forecast, against a refit", found["forecast"], found["refit"], most=0.1)]


def reading(bench: Bench) -> list[Row]:
    """`mmodels check` on the largest table and on simulated points, against the usual libraries."""
    counts, polygons = bench.files("spain", "lung_by_year.csv.gz", "map.parquet")
    check = "-m", "mmodels_pymc", "check", "--map", polygons
    python("-m", "benchmarks.incidents", polygons, points := bench.scratch / "points.csv")
    rows = python(*check, counts), python("-c", _READ, counts, polygons)
    joins = python(*check, points, *incidents.FLAGS), python("-c", incidents.JOIN, points, polygons)
    return [
        _without_fit("Reading 197,675 rows, against libpysal", *rows, 5),
        _without_fit("5,000,000 simulated incidents, against geopandas", *joins, 3, memory=4),
    ]


def scaling(bench: Bench) -> list[Row]:
    """Ten times the areas, ten times the periods, and ten outcomes."""
    costs = python("-m", "benchmarks.scaling").figures
    rows = [
        ratio(f"{what}, ten times the {name}", costs[unit][name], costs[unit]["base"], unit, most)
        for name in ("areas", "periods")
        for what, unit, most in (("A gradient", "µs", 15), ("Memory", "MB", 12))
    ]
    truth = {"intercept": 0, "sigma_spatial": 0.5, "spatial_correlation": 0.5}
    truth |= {"sigma_temporal": 0.1, "sigma_interaction": 0.1}
    data = mm.Model().simulate(small_study(8, 10, size=20, grid=(7, 7)), 1, **truth).data
    data.to_frame().to_csv(counts := bench.scratch / "counts.csv", index=False)
    grid_pairs(7, 7).to_csv(pairs := bench.scratch / "pairs.csv", index=False)
    (pair,) = bench.in_main_fits(fit(counts, pairs, "--seed", seed) for seed in [1])
    return [*rows, against("Ten simulated outcomes, in main fits", *pair, None)]


def kernels(bench: Bench) -> list[Row]:
    """Our R-hat and ESS against ArviZ's, and our sparse factor against CHOLMOD's, on one core."""
    data = mm.read_data(*bench.files("uttar_pradesh"))
    posterior = mm.Model(effects="fixed").fit(data, seed=1, progress=False).tree["posterior"]
    arrays = [posterior[name].to_numpy() for name in posterior.attrs["fields"].splitlines()]
    seconds = []
    for statistics in (chain_statistics, arviz_statistics):
        start = time.perf_counter()
        for draws in arrays:
            statistics(draws)
        seconds.append(time.perf_counter() - start)
    added, command = seconds[1] - seconds[0], bench.main_fit(bench.sources[1], 1).wall
    row = ratio("What ArviZ's R-hat and ESS would add to the main fit", added, command, least=0.1)
    return [row, *laplace.factors(bench.data)]


PARTS = (
    study, country, apulia, further, surveys, lagged, series, year_tables, estimates, answers,
    forecast, reading, scaling, kernels,
)  # fmt: skip
